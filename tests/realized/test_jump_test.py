import numpy as np
import polars as pl
import pytest
import twins
from jumpy_days import jumpy_days, thin_days
from scipy import special, stats

import pycaw
from pycaw import DataWarning, InputError, jump_test, kernels
from pycaw.series import series_from_parts
from pycaw.series.files import open_writer


def series_of(days):
    """From each day's (n, 3) returns, in which a column of NaN is an absent asset."""
    writer = open_writer()
    for t, returns in enumerate(days):
        present = ~np.isnan(returns[0])
        names = np.array(["A", "B", "C"])[present].tolist()
        writer.append(
            np.datetime64("2026-01-01") + np.timedelta64(t, "D"),
            names,
            intraday=returns[:, present],
        )
    return series_from_parts(writer.finish({}))


def calm(n_days, n_returns=78, **options):
    return np.diff(jumpy_days(n_days, n_returns, jumps_a_day=0, **options), axis=1)


def test_one_day_gives_the_textbook_statistic():
    returns = calm(1, seed=2)[0]
    returns[30, 0] = 0.01
    found, n = jump_test(series_of([returns])), 78
    y = np.r_[np.zeros((1, 3)), returns.cumsum(axis=0)]
    rv, bv = np.diag(kernels.rv(y)), np.diag(kernels.bipower(y))
    mu = 2 ** (2 / 3) * special.gamma(7 / 6) / special.gamma(0.5)
    triples = sum(np.abs(returns[k - 2 : k + 1].prod(axis=0)) ** (4 / 3) for k in range(2, n))
    quarticity = n * n / (n - 2) * triples / mu**3
    z = (1 - bv / rv) / np.sqrt(
        ((np.pi / 2) ** 2 + np.pi - 5) / n * np.maximum(1, quarticity / bv**2)
    )
    np.testing.assert_allclose(found["z"], z)
    np.testing.assert_allclose(found["p_value"], stats.norm.sf(z))
    np.testing.assert_allclose(found["jump_share"], np.maximum(0, 1 - bv / rv))
    assert found["jump"].to_list() == list(z > 1.645)
    assert found["jump"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_returns", "opening", "stale"), [(78, 0, 0), (78, 8, 0), (78, 1.5, 0.4), (26, 1.5, 0)]
)
def test_without_jumps_it_rejects_at_about_its_level(n_returns, opening, stale):
    returns = calm(700, n_returns, opening=opening)
    returns[:, 0] *= 1 + opening / 4
    returns *= np.random.default_rng(1).random(returns.shape) >= stale
    found = jump_test(series_of(returns))
    assert 0.03 < found["jump"].mean() < 0.08
    assert found["jump_share"].median() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("trades_a_day", [45, 80, 200])
def test_it_holds_its_level_on_thin_stocks(trades_a_day):
    assert 0.03 < jump_test(series_of(thin_days(400, trades_a_day)))["jump"].mean() < 0.08


@pytest.mark.slow
def test_noise_and_coarse_ticks_add_no_false_jumps():
    returns = thin_days(300, 80, noise=0.5, tick=0.3)
    assert jump_test(series_of(returns))["jump"].mean() < 0.05


@pytest.mark.slow
def test_zeros_from_rounding_cost_no_power():
    returns = thin_days(150, 5000, jumps_a_day=1, tick=0.4)
    # With each day's zeros at its end, no move follows a wait.
    packed = np.take_along_axis(returns, np.argsort(returns == 0, axis=1, kind="stable"), axis=1)
    found, wanted = (jump_test(series_of(own))["jump"].mean() for own in (returns, packed))
    assert (returns == 0).mean() > 0.1
    assert found > 0.9 * wanted > 0.1


@pytest.mark.parametrize("returns", [lambda: thin_days(60, 20), lambda: calm(20, 7)])
def test_it_says_when_it_cannot_judge_very_thin_stocks_or_hourly_bars(returns):
    with pytest.warns(DataWarning, match="cannot judge most days of A, B, C"):
        assert jump_test(series_of(returns()))["jump"].is_null().all()


def test_a_jump_of_the_whole_market_is_found_with_its_share():
    returns = calm(40)
    returns[7, 40] = 3 * np.linalg.norm(returns[7], axis=0)
    found = jump_test(series_of(returns), level=1e-4).filter("jump")
    assert found["date"].cast(pl.String).to_list() == ["2026-01-08"] * 3
    assert found["jump_share"].min() > 0.7


def test_absent_and_unmoving_assets_and_days_of_any_length():
    first, short, last = calm(3)
    first[:, 2], last[5:, 1] = np.nan, 0
    found = jump_test(series_of([first, short[:42], np.r_[short, short], last]))
    assert found["asset"].to_list() == [*"AB", *"ABC" * 3]
    assert found.null_count().row(0) == (0, 0, 1, 1, 1, 1)
    assert found["z"][-2] is None


def test_bare_matrices_are_refused():
    with pytest.raises(InputError, match="needs intraday returns"):
        jump_test(pycaw.simulate.factor_caw(3, 5).series)


def test_the_study_has_a_section_on_jumps():
    pytest.importorskip("matplotlib")
    returns = calm(12)
    returns[7, 40, 1] = 0.05
    series = series_of(returns)
    study = pycaw.report.study(series, n_factors=1)
    assert study.tables["jumps"].equals(jump_test(series))
    by_day = study.tables["jumps_by_day"]
    assert by_day["percent_of_variance"].arg_max() == 7
    assert len(study.figure("jumps").axes[0].collections[0].get_segments()) == len(by_day) == 12


@pytest.mark.parametrize("debias", [True, False])
def test_the_estimators_from_prices_match_their_twins(debias):
    days = jumpy_days(3, 78, jumps_a_day=1)
    opens = np.arange("2026-01-05", "2026-01-08", dtype="datetime64[D]") + np.timedelta64(570, "m")
    times = (opens[:, None] + np.timedelta64(5, "m") * np.arange(79)).ravel()
    trades = {name: (times, 50 * np.exp(days[..., i].ravel())) for i, name in enumerate("ABC")}
    wanted = {
        "bipower": lambda y: twins.bipower(y, debias),
        "truncated": lambda y: twins.truncated(y, debias=debias),
        "semicov-positive": lambda y: twins.semicovariance(y, "positive"),
        "semicov-negative": lambda y: twins.semicovariance(y, "negative"),
        "semicov-mixed": lambda y: twins.semicovariance(y, "mixed"),
    }
    options = {"hours": "09:30-16:00", "outlier_window": 0, "debias": debias}
    for name, twin in wanted.items():
        series = pycaw.realized_covariance(trades, estimator=name, **options)
        np.testing.assert_allclose(series.cov, [twin(y) for y in days], rtol=0, atol=1e-15)
        assert not series.meta["halted"]
    with pytest.raises(InputError, match="mixed semicovariances have no variances"):
        pycaw.FactorCAW(1).fit(series)
    from_returns = jump_test(series_of(np.diff(days, axis=1)))
    np.testing.assert_allclose(jump_test(series)["z"], from_returns["z"])
