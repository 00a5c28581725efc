"""The examples, built against the installed package."""

import importlib.util
import platform
import runpy
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import pycaw
from pycaw import InputError, kernels

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
EIGEN_PREFIX = Path(sysconfig.get_path("purelib")) / "cmeel.prefix"
needs_gcc = pytest.mark.skipif(not shutil.which("g++"), reason="the flags are GCC's")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def gcc(*arguments):
    pytest.importorskip("cmeel")
    folders = [f"-I{pycaw.get_include()}", f"-I{EIGEN_PREFIX / 'include' / 'eigen3'}"]
    run("g++", "-std=c++17", *folders, *arguments)


@pytest.fixture(scope="module")
def cmake():
    pytest.importorskip("cmeel")
    return Path(pytest.importorskip("cmake").CMAKE_BIN_DIR) / "cmake"


def numbers_of_the_cpp_example():
    i, grid, days = np.arange(2000), np.arange(0, 6001, 10), []
    for day in range(20):
        walks = [100 + 0.1 * np.sin(i * i * (1.0 + j + 3 * day)).cumsum() for j in range(3)]
        sampled = [kernels.previous_tick(3 * i + j, walk, grid) for j, walk in enumerate(walks)]
        days.append(kernels.msrvm(np.log(sampled).T, 4))
    return np.r_[kernels.CawLikelihood(days)([10, *[0.01] * 3, *[0.8] * 3, *[0.5] * 3])]


def build_example(cmake, folder, target, *flags, prefixes=()):
    found = ";".join(map(str, [EIGEN_PREFIX, *prefixes]))
    run(
        cmake, "-S", ROOT / "examples" / "cpp", "-B", folder, f"-DCMAKE_PREFIX_PATH={found}", *flags
    )
    run(cmake, "--build", folder, "--target", target)
    return next(p for p in folder.rglob(f"{target}*") if p.suffix in ("", ".exe"))


def test_the_cpp_example_gives_pythons_numbers_from_a_plain_cmake_install(cmake, tmp_path):
    run(cmake, "-S", ROOT, "-B", tmp_path / "library")
    run(cmake, "--install", tmp_path / "library", "--prefix", tmp_path / "prefix")
    # Also tries the packs that compilers without vector extensions get.
    flags = ["-DCMAKE_CXX_FLAGS=-DPYCAW_EIGEN_PACKS", "-DCMAKE_BUILD_TYPE=None"]
    program = build_example(
        cmake, tmp_path / "build", "example", *flags, prefixes=[tmp_path / "prefix"]
    )
    printed = np.array(run(program).split(), float)
    np.testing.assert_allclose(printed, numbers_of_the_cpp_example(), rtol=1e-8)


def as_text(*numbers):
    return " ".join(repr(float(x)).removesuffix(".0") for own in numbers for x in np.ravel(own))


@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
def test_the_cpp_forecast_from_the_wheel_is_pythons(cmake, tmp_path, panel):
    program = build_example(cmake, tmp_path, "forecast", f"-Dpycaw_DIR={pycaw.get_cmake_dir()}")
    for name, n_factors in [("dj10", 3), ("dow30", 2)]:
        days = panel(name).cov
        printed = run(program, input=as_text(days.shape[:2], n_factors, days))
        wanted = pycaw.FactorCAW(n_factors).fit(days).forecast().cov[0]
        np.testing.assert_allclose(np.loadtxt(printed.splitlines()), wanted, rtol=1e-3)
    for text, message in [
        ("", "must start with"),
        ("2 1 1 0.5", "1 entries"),
        ("2 1 1 0.5 x", "no number"),
        ("2 1 2 0.5 0.7", "number of factors"),
    ]:
        done = subprocess.run([program], input=text, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (1, "")
        assert message in done.stderr


@needs_gcc
def test_the_cpp_fit_takes_each_kind_of_model(tmp_path):
    gcc(ROOT / "tests" / "caw_options.cpp", "-o", tmp_path / "options")
    days = pycaw.simulate.factor_caw(2, 200, n_factors=2, b=0.6).factors
    *rows, last = np.loadtxt(run(tmp_path / "options", input=as_text(days)).splitlines())
    models = [
        pycaw.CAW(form="scalar", intercept="full", n_starts=1),
        pycaw.CAW(form="full", intercept="full", n_starts=1),
        pycaw.CAW(intercept="target", n_starts=1),
        pycaw.CAW(0, components=(1, 5), initial="mean", n_starts=1),
    ]
    for row, model in zip(rows, models, strict=True):
        fit = model.fit(days)
        wanted = np.r_[fit.params[0], fit.mean_loglik, fit.forecast(2).cov.ravel()]
        np.testing.assert_allclose(row, wanted, rtol=1e-4)
    parts = pycaw.decompose(days, 2)
    wanted = np.r_[parts.eigenvalues, parts.loadings.ravel(), parts.mean.ravel()]
    np.testing.assert_allclose(last, wanted, rtol=1e-9)


def test_a_missing_eigen_is_named(cmake, tmp_path):
    flags = [f"-Dpycaw_DIR={pycaw.get_cmake_dir()}", "-DCMAKE_DISABLE_FIND_PACKAGE_Eigen3=ON"]
    with pytest.raises(AssertionError, match=r"pycaw needs Eigen 3\.4"):
        run(cmake, "-S", ROOT / "examples" / "cpp", "-B", tmp_path, *flags)


def test_the_cython_example_gives_pythons_numbers(tmp_path, monkeypatch):
    pytest.importorskip("Cython")
    monkeypatch.setenv("CFLAGS", "-O0")  # It builds sooner, and the kernels are pycaw's own.
    shutil.copy(ROOT / "examples" / "cython" / "example.pyx", tmp_path)
    run(sys.executable, "-m", "Cython.Build.Cythonize", "-i", "example.pyx", cwd=tmp_path)
    built = tmp_path / f"example{sysconfig.get_config_var('EXT_SUFFIX')}"
    spec = importlib.util.spec_from_file_location("example", built)
    example = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(example)

    rng, truth = np.random.default_rng(0), pycaw.simulate.factor_caw()
    times, prices, grid = np.arange(0, 900, 7), rng.random(129), np.arange(0, 900, 10)
    y = rng.normal(size=(500, 6)).cumsum(axis=0)
    same = np.testing.assert_equal
    same(example.sample(times, prices, grid), kernels.previous_tick(times, prices, grid))
    same(example.covariance(y), kernels.msrvm(y))
    wanted = kernels.CawLikelihood(truth.factors)(truth.params)
    same(example.loglik(truth.factors, truth.params), wanted)
    with pytest.raises(ValueError, match="at least 16"):
        example.covariance(y[:9])
    with pytest.raises(ValueError, match="positive definite"):
        example.loglik(-truth.factors, truth.params)

    found = example.estimates(y)
    same(found.pop("semicovariance"), kernels.semicovariance(y, "negative"))
    same(found, {name: getattr(kernels, name)(y) for name in found})
    ticks = [times, grid], [prices, y[:90, 0]]
    same(example.hayashi_yoshida(*ticks), kernels.hayashi_yoshida(*ticks))
    days = pycaw.simulate.factor_caw(5, 150, b=0.6).series.cov
    fit = example.FactorCAW(days[:-1], 2)
    fit.update(days[-1])
    assert fit.checks() == (True, 0)
    wanted = pycaw.FactorCAW(2).fit(days[:-1]).update(days[-1:]).forecast(2).cov
    np.testing.assert_allclose(fit.forecast(2), wanted, rtol=1e-3)
    with pytest.raises(ValueError, match="too few days"):
        example.FactorCAW(days[:3])


def test_the_numba_example_gives_pythons_numbers():
    pytest.importorskip("numba")
    found = runpy.run_path(ROOT / "examples" / "numba_kernels.py", run_name="__main__")
    log_prices, realize, walk_forward = map(found.get, ["log_prices", "realize", "walk_forward"])
    days = realize(log_prices)
    np.testing.assert_equal(days, [kernels.msrvm(day) for day in log_prices])
    fit = pycaw.FactorCAW(2).fit(days[:300])
    wanted = [fit.forecast().cov[0], fit.update(days[300:-1]).forecast().cov[0]]
    np.testing.assert_allclose(walk_forward(days, 300, 2)[[0, -1]], wanted, rtol=1e-3)
    with pytest.raises(ValueError, match="number of factors"):
        walk_forward(days, 300, 5)


@pytest.mark.filterwarnings("ignore")
def test_the_skfolio_example_trades_on_each_windows_own_forecast():
    pytest.importorskip("skfolio")
    found = runpy.run_path(ROOT / "examples" / "skfolio_walk_forward.py")
    assert len(found["held"]) == 5
    cov = pycaw.FactorCAW(3).fit(found["series"][80:280]).forecast(20).cov.mean(axis=0)
    weights = found["held"][-1].weights
    marginal = (cov @ weights)[weights > 1e-2]
    np.testing.assert_allclose(marginal, weights @ cov @ weights, rtol=5e-3)


@pytest.mark.filterwarnings("ignore")
def test_the_skfolio_estimator_lines_up_labels_and_hands_over_a_copy():
    pytest.importorskip("skfolio")
    import pandas as pd
    from sklearn.base import clone

    from pycaw.skfolio import ForecastCovariance

    series = pycaw.simulate.factor_caw(4, 60).series
    returns = pd.DataFrame(0.0, index=series.dates[:50], columns=["A02", "A00"])
    estimator = clone(ForecastCovariance(pycaw.RandomWalk(), scale=2))
    estimator.fit(returns, realized_cov=series)
    wanted = series.cov[49][np.ix_([2, 0], [2, 0])]
    np.testing.assert_allclose(estimator.covariance_, 2 * wanted)
    estimator.covariance_ *= 252
    np.testing.assert_allclose(estimator.fit_.forecast().cov[0], wanted)
    for given, message in [
        (None, "metadata_routing"),
        (series.cov, "shape"),
        (series[1:], "no day"),
    ]:
        with pytest.raises(InputError, match=message):
            estimator.fit(returns, realized_cov=given)


@needs_gcc
def test_the_headers_compile_in_other_programs_settings(tmp_path):
    flags = ["-Dnear=", "-Dfar=", "-Dsmall=char", "-Dinterface=struct"]  # As windows.h has them.
    if platform.machine() == "x86_64":
        flags += ["-mavx2", "-DEIGEN_DONT_VECTORIZE"]  # Eigen then includes no intrinsics.
    (tmp_path / "use.cpp").write_text("#include <pycaw/pycaw.hpp>\n")
    gcc("-fsyntax-only", *flags, tmp_path / "use.cpp")
