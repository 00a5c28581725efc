import numpy as np
import pytest
from forecasters import Last, Mean, wishart_series
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pycaw
from pycaw.evaluate import LOSSES, losses


def literal(f, x):
    inv = np.linalg.inv
    qlike = np.log(np.linalg.det(f)) + np.trace(inv(f) @ x)
    ones = np.ones(len(f))
    weights = inv(f) @ ones / (ones @ inv(f) @ ones)
    norms = [np.linalg.norm(e, kind) for e in (f - x, inv(f) - inv(x)) for kind in ("fro", 2)]
    return [*norms, qlike, qlike - np.log(np.linalg.det(x)) - len(f), weights @ x @ weights]


@pytest.mark.slow
@given(n_assets=st.integers(1, 12), seed=st.integers(0, 1000), scale=st.sampled_from([1e-8, 1e4]))
def test_losses_match_their_definitions(n_assets, seed, scale):
    cov = scale * wishart_series(8, n_assets, seed=seed).cov
    expected = [literal(f, x) for f, x in zip(cov[:4], cov[4:], strict=True)]
    assert_allclose(losses(cov[:4], cov[4:]).select(LOSSES).to_numpy(), expected, rtol=1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_losses_of_many_assets_match_their_definitions(scale):
    cov = wishart_series(3, 160, returns=400).cov * 1e4
    expected = np.array([literal(cov[0], x) for x in cov])
    expected *= [scale, scale, 1 / scale, 1 / scale, 1, 1, scale]
    expected[:, 4] += 160 * np.log(scale)
    found = losses(scale * cov[[0, 0, 0]], scale * cov).select(LOSSES).to_numpy()
    assert_allclose(found[1:], expected[1:], rtol=1e-9)
    assert (found[0, :4] == 0).all()


GOOD = np.array([[2.0, 0.5], [0.5, 1.0]])
SINGULAR = np.array([[0.1, 0.3], [0.3, 0.9]])
HALTED = np.diag([1.0, 0.0])
INDEFINITE = np.array([[1.0, 2.0], [2.0, 1.0]])
INVERSES = {"frobenius_inverse", "spectral_inverse"}


@pytest.mark.parametrize(
    ("forecast", "realized", "undefined"),
    [
        (GOOD, SINGULAR, {*INVERSES, "stein"}),
        (GOOD, HALTED, {*INVERSES, "stein"}),
        (GOOD, np.zeros((2, 2)), {*INVERSES, "stein"}),
        (GOOD, INDEFINITE, {"stein"}),
        (GOOD, np.diag([1e-20, -1.0]), {"stein"}),
        (INDEFINITE, GOOD, {"qlike", "stein", "min_variance"}),
        (-GOOD, GOOD, {"qlike", "stein", "min_variance"}),
        (SINGULAR, GOOD, {*INVERSES, "qlike", "stein", "min_variance"}),
    ],
)
def test_undefined_losses_are_null(forecast, realized, undefined):
    table = losses([GOOD, forecast], [GOOD, realized])
    assert {name for name in LOSSES if table[name][1] is None} == undefined
    assert table["stein"][0] == pytest.approx(0, abs=1e-14)


def test_dated_forecasts_meet_their_own_days():
    series = wishart_series(30)
    result = pycaw.backtest(series, {"m": Last()}, start=20, horizon=2)
    table = losses(result.forecasts("m", 2), series)
    assert table.equals(result.losses().filter(horizon=2).select(table.columns))


@pytest.mark.slow
def test_a_backtest_in_many_chunks_has_the_same_losses():
    series = wishart_series(30, 260, returns=300)
    result = pycaw.backtest(series, {"m": Mean()}, start=12, horizon=2)
    found = result.losses().filter(horizon=2)
    forecasts = result.forecasts("m", 2).cov
    errors = [(f - x, f, x) for f, x in zip(forecasts, series.cov[13:], strict=True)]
    assert_allclose(found["spectral"], [np.linalg.norm(e, 2) for e, _, _ in errors], rtol=1e-9)
    qlike = [np.linalg.slogdet(f)[1] + np.trace(np.linalg.solve(f, x)) for _, f, x in errors]
    assert_allclose(found["qlike"], qlike, rtol=1e-9)


def test_mismatched_series_are_refused():
    series = wishart_series(30, assets=["a", "b", "c"])
    for forecasts, cause in [
        (series.cov[:5], "cannot be matched"),
        (wishart_series(31), "no realized matrix for 2024-02-13"),
        (wishart_series(30, 4), "4 assets"),
        (wishart_series(30, assets=["a", "c", "b"]), "c for b"),
    ]:
        with pytest.raises(pycaw.InputError, match=cause):
            losses(forecasts, series)
    with pytest.raises(pycaw.InputError, match="one of frobenius"):
        losses(series, series, losses="mse")
