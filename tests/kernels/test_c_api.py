"""The C functions behind Cython and Numba, and with them the C++ fit, against Python's."""

import ctypes
import re

import numpy as np
import pytest

import pycaw
from pycaw import InputError, cython_kernels, kernels

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")

_TYPES = {"int": ctypes.c_int, "double": ctypes.c_double, "Py_ssize_t": ctypes.c_ssize_t}
_TYPES |= {"void": None, "char const *": ctypes.c_char_p}


def call(name, *arguments):
    """By the signature in its capsule. A failure is raised."""
    capsule, api = cython_kernels.__pyx_capi__[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(
        capsule
    )
    find = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = find(("PyCapsule_GetPointer", api))(capsule, signature)
    result, *given = re.split(r" ?\(|, |\)", signature.decode())[: 1 + len(arguments)]
    types = [_TYPES.get(kind, ctypes.c_void_p) for kind in (result, *given)]
    plain = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]
    found = ctypes.CFUNCTYPE(*types)(address)(*plain)
    if found == -1 or (result == "void *" and found is None):
        raise InputError(call("last_error").decode())
    return found


def forecasts(days, n_factors, p=1, q=1, later=(), horizon=3):
    """After the fit, and after the later days; and the fit's checks."""
    days = np.ascontiguousarray(days)
    fit = call("factor_caw_new", days, *days.shape[:2], n_factors or 0, p, q)
    out = np.empty((2, horizon, *days.shape[1:]))
    converged, repaired = np.zeros(1, np.intc), np.zeros(1, np.intp)
    try:
        call("factor_caw_forecast", fit, horizon, out[0])
        for day in later:
            call("factor_caw_update", fit, np.ascontiguousarray(day))
        call("factor_caw_forecast", fit, horizon, out[1])
        call("factor_caw_checks", fit, converged, repaired)
    finally:
        call("factor_caw_free", fit)
    return out, converged[0], repaired[0]


def assert_forecasts_as_python(days, n_factors, p=1, q=1):
    found, converged, repaired = forecasts(days[:-5], n_factors, p, q, days[-5:])
    fit = pycaw.FactorCAW(n_factors, p, q, n_jobs=1).fit(days[:-5])
    wanted = [fit.forecast(3), fit.update(days[-5:]).forecast(3)]
    sd = np.sqrt(wanted[0].cov[0].diagonal())
    errors = (found - [each.cov for each in wanted]) / sd / sd[:, None]
    assert np.abs(errors).max() < 1e-4
    assert converged == fit.converged
    return wanted[0], repaired


@pytest.fixture(scope="module")
def days():
    return pycaw.simulate.factor_caw(7, 150, b=0.6).series.cov


@pytest.mark.parametrize(
    ("n_factors", "p", "q"), [(None, 1, 1), (1, 1, 1), (2, 0, 2), (2, 2, 1), (4, 1, 1)]
)
def test_the_factor_caw_forecasts_as_pythons(days, n_factors, p, q):
    assert_forecasts_as_python(days, n_factors, p, q)


@pytest.mark.parametrize("unit", [1e-200, 1e-12, 1e200])
def test_its_forecasts_are_the_same_in_any_unit(days, unit):
    np.testing.assert_allclose(forecasts(days * unit, 2)[0] / unit, forecasts(days, 2)[0], 1e-5)


def test_it_floors_and_counts_indefinite_days(days):
    days = days.copy()
    days[[20, 90, -2]] -= 0.5 * days.mean(axis=0) + days[[20, 90, -2]] * np.eye(7)
    assert assert_forecasts_as_python(days, 2)[1] == 3


@pytest.mark.parametrize("mean_is_singular", [False, True])
def test_it_takes_the_definite_form_where_the_papers_is_not(panel, mean_is_singular):
    days = panel("dj10").cov[:1200].copy()
    days[-40:] *= 0.02
    if mean_is_singular:
        days = days[:, [*range(10), 0]][:, :, [*range(10), 0]]
    assert assert_forecasts_as_python(days, 2)[0].repaired.all()


def spoiled(days, place, value):
    days = days.copy()
    days[place] = value
    return days


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda x: forecasts(x, 8), "from 1 to 7, not 8"),
        (lambda x: forecasts(x, -1), "from 1 to 7, not -1"),
        (lambda x: forecasts(x[:1], 2), "too few days"),
        (lambda x: forecasts(x[:5], 2), "too few days"),
        (lambda x: forecasts(x, 2, p=2**62), "too few days"),
        (lambda x: forecasts(x, 2, q=0), "q >= 1"),
        (lambda x: forecasts(x[:, :0, :0], 1), "empty"),
        (lambda x: forecasts(x, 1, horizon=0), "horizon"),
        (lambda x: forecasts(spoiled(x, (9, 2, 2), np.nan), 2), "day 9 is NaN"),
        (lambda x: forecasts(spoiled(x, (9, 2, 3), 7), 2), "day 9 is not symmetric"),
        (lambda x: forecasts(x, 1, later=[x[0], x[0] * np.inf]), "day 151 is NaN or infinite"),
        (lambda x: forecasts(x * np.diag(np.arange(7)), 2), "asset 0 is zero on every day"),
        (lambda x: forecasts(x * 1e-300, 2), "too large or too small"),
        (lambda x: call("factor_caw_update", None, x), "null"),
    ],
)
def test_bad_input_is_named(days, attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(days)


def test_a_likelihood_forecasts_at_given_parameters():
    truth, out = pycaw.simulate.factor_caw(3, 60), np.empty((4, 3, 3))
    caw = call("caw_new", np.ascontiguousarray(truth.factors), 60, 3, 1, 1)
    call("caw_forecast", caw, truth.params, len(truth.params), 4, out)
    call("caw_free", caw)
    wanted = pycaw.CAW().fix(truth.params).fit(truth.factors).forecast(4).cov
    np.testing.assert_allclose(out, wanted, rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "given", "options"),
    [
        ("msrvm", (5, 0), {"n_scales": 5, "debias": False}),
        ("subsampled_rv", (5, 0), {"step": 5, "debias": False}),
        ("two_scale", (5, 0), {"scale": 5, "debias": False}),
        ("preaveraging", (5, 0), {"window": 5, "debias": False}),
        ("realized_kernel", (5,), {"bandwidth": 5}),
        ("bipower", (0,), {"debias": False}),
        ("truncated", (9, 2.0, 0), {"window": 9, "multiple": 2, "debias": False}),
        ("semicovariance", (1,), {"signs": "positive"}),
        ("semicovariance", (0,), {"signs": "mixed"}),
    ],
)
def test_each_estimator_takes_its_options(name, given, options):
    y, out = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=0), np.empty((3, 3))
    call(name, y, 200, 3, *given, out)
    np.testing.assert_equal(out, getattr(kernels, name)(y, **options))
