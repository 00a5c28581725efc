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


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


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


@pytest.mark.parametrize("source", ["wheel", "plain CMake"])
def test_the_cpp_example_gives_pythons_numbers(cmake, tmp_path, source):
    prefixes, flags = [Path(sysconfig.get_path("purelib")) / "cmeel.prefix"], []
    if source == "wheel":
        assert (Path(pycaw.get_include()) / "pycaw" / "pycaw.hpp").is_file()
        flags = [f"-Dpycaw_DIR={pycaw.get_cmake_dir()}"]
    else:
        run(cmake, "-S", ROOT, "-B", tmp_path / "library")
        run(cmake, "--install", tmp_path / "library", "--prefix", tmp_path / "prefix")
        prefixes.append(tmp_path / "prefix")
        # Also tries the packs that compilers without vector extensions get.
        flags = ["-DCMAKE_CXX_FLAGS=-DPYCAW_EIGEN_PACKS"]
    flags.append(f"-DCMAKE_PREFIX_PATH={';'.join(map(str, prefixes))}")
    run(cmake, "-S", ROOT / "examples" / "cpp", "-B", tmp_path / "build", *flags)
    run(cmake, "--build", tmp_path / "build")
    program = next(p for p in (tmp_path / "build").rglob("example*") if p.suffix in ("", ".exe"))
    printed = np.array(run(program).split(), float)
    np.testing.assert_allclose(printed, numbers_of_the_cpp_example(), rtol=1e-8)


def test_a_missing_eigen_is_named(cmake, tmp_path):
    flags = [f"-Dpycaw_DIR={pycaw.get_cmake_dir()}", "-DCMAKE_DISABLE_FIND_PACKAGE_Eigen3=ON"]
    with pytest.raises(AssertionError, match=r"pycaw needs Eigen 3\.4"):
        run(cmake, "-S", ROOT / "examples" / "cpp", "-B", tmp_path, *flags)


def test_the_cython_example_gives_pythons_numbers(tmp_path):
    pytest.importorskip("Cython")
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


@pytest.mark.skipif(not shutil.which("g++"), reason="the flags are GCC's")
def test_the_headers_compile_in_other_programs_settings(tmp_path):
    pytest.importorskip("cmeel")
    flags = ["-Dnear=", "-Dfar=", "-Dsmall=char", "-Dinterface=struct"]  # As windows.h has them.
    if platform.machine() == "x86_64":
        flags += ["-mavx2", "-DEIGEN_DONT_VECTORIZE"]  # Eigen then includes no intrinsics.
    eigen = Path(sysconfig.get_path("purelib")) / "cmeel.prefix" / "include" / "eigen3"
    (tmp_path / "use.cpp").write_text("#include <pycaw/pycaw.hpp>\n")
    folders = [f"-I{pycaw.get_include()}", f"-I{eigen}"]
    run("g++", "-std=c++17", "-fsyntax-only", *flags, *folders, tmp_path / "use.cpp")
