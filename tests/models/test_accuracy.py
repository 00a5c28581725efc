"""One-day-ahead losses on the four real panels."""

import numpy as np
import pytest

import pycaw

# The first training length, days between refits, factors; then HAR-DRD's Stein loss, Frobenius
# error and minimum-variance risk, from an independent literal implementation.
PANELS = {
    "dow30": (60, 5, 3, [16.467, 0.0011281, 0.0036726]),
    "us61": (120, 21, 4, [73.118, 124.41, 0.57807]),
    "dj10": (1000, 250, 3, [2.4036, 13.208, 0.89884]),
    "banks6": (1500, 250, 2, [2.6968, 0.00075481, 0.012617]),
}


def losses(panel, name, model):
    start, refit_every, *_ = PANELS[name]
    result = pycaw.backtest(panel(name), {"m": model}, start=start, refit_every=refit_every)
    row = result.summary().row(0, named=True)
    assert row["stein_days"] == len(panel(name)) - start
    return np.array([row["stein"], row["frobenius"], row["min_variance_risk"]])


@pytest.mark.parametrize("name", PANELS)
def test_har_drd_reproduces_its_reference_losses(panel, name):
    np.testing.assert_allclose(losses(panel, name, pycaw.HARDRD()), PANELS[name][-1], rtol=1e-4)


@pytest.mark.parametrize("name", PANELS)
def test_neighbors_reach_their_reference_losses(panel, name):
    stein = {"dow30": 16.12, "us61": 72.19, "dj10": 2.372, "banks6": 2.617}[name]
    assert losses(panel, name, pycaw.HARDRD(neighbors=True))[0] == pytest.approx(stein, rel=5e-4)


def test_blend_beats_har_drd(panel):
    ratios = np.array([losses(panel, name, pycaw.Blend()) / PANELS[name][-1] for name in PANELS])
    stein, frobenius, risk = np.exp(np.log(ratios).mean(axis=0))
    assert ratios[:, 0].max() <= 0.99
    assert stein <= 0.97
    assert frobenius <= 0.99
    assert risk <= 0.995


@pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")
@pytest.mark.parametrize("name", PANELS)
def test_the_dynamic_residual_comes_close_to_har_drd(panel, name):
    *_, n_factors, reference = PANELS[name]
    model = pycaw.FactorCAW(n_factors, residual="dynamic")
    assert losses(panel, name, model)[0] <= 1.25 * reference[0]


def test_blend_beats_har_drd_on_a_thin_market(data):
    with pytest.warns(pycaw.DataWarning):
        series = pycaw.realized_covariance(
            data / "uae_trades", hours="10:00-14:45", tz="Asia/Dubai"
        )
    models = {"har": pycaw.HARDRD(), "blend": pycaw.Blend()}
    with pytest.warns(pycaw.DataWarning, match="negative"):
        table = pycaw.backtest(series, models, start=50, refit_every=5).summary()
    assert table["indefinite"].to_list() == table["failed"].to_list() == [0, 0]
    assert table["qlike"][1] < table["qlike"][0]
