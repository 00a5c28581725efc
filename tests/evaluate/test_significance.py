import numpy as np
import pytest
from forecasters import Last, Mean, wishart_series
from scipy import stats

import pycaw
from pycaw.evaluate import diebold_mariano, model_confidence_set


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def test_without_lags_diebold_mariano_is_the_paired_t_test():
    first, second = noise(2, 40)
    test, paired = diebold_mariano(first, second, lags=0), stats.ttest_rel(first, second)
    assert (test.statistic, test.p_value) == pytest.approx((paired.statistic, paired.pvalue))


@pytest.mark.slow
@pytest.mark.parametrize(("horizon", "lags"), [(1, 5), (3, 5), (10, 9)])
def test_diebold_mariano_has_the_newey_west_variance(horizon, lags):
    sm = pytest.importorskip("statsmodels.api")
    first, second = noise(2, 100).cumsum(axis=1)
    ols = sm.OLS(first - second, np.ones(100)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    correction = np.sqrt((101 - 2 * horizon + horizon * (horizon - 1) / 100) / 100)
    test = diebold_mariano(first, second, horizon=horizon, lags=lags if horizon > 1 else None)
    assert test.lags == lags
    assert test.statistic == pytest.approx(correction * ols.tvalues[0])


def test_diebold_mariano_keeps_its_size():
    draws = noise(1000, 2, 250)
    rejected = np.mean([diebold_mariano(*pair).p_value < 0.05 for pair in draws])
    assert 0.035 < rejected < 0.075


@pytest.mark.slow
def test_diebold_mariano_keeps_its_size_on_overlapping_losses():
    sums = noise(3000, 1010).cumsum(axis=1)
    overlapping, zero = sums[:, 10:] - sums[:, :-10], np.zeros(1000)
    tests = [diebold_mariano(losses, zero, horizon=10) for losses in overlapping]
    assert 0.035 < np.mean([test.p_value < 0.05 for test in tests]) <= 0.06
    centred = overlapping[0] - overlapping[0].mean()
    variance = centred @ centred + 2 * sum(centred[k:] @ centred[:-k] for k in range(1, 10))
    wanted = overlapping[0].sum() / np.sqrt(variance) * np.sqrt((981 + 0.09) / 1000)
    assert (tests[0].statistic, tests[0].lags) == (pytest.approx(wanted), 9)


def test_diebold_mariano_survives_a_negative_unweighted_variance():
    alternating = np.tile([1.0, -1.0], 20) + 0.1 * noise(40)
    test = diebold_mariano(alternating, np.zeros(40), horizon=2)
    assert test == diebold_mariano(alternating, np.zeros(40), horizon=2, lags=4)


def test_models_with_equal_means_are_both_in_the_confidence_set(monkeypatch):
    bootstrap = pytest.importorskip("arch.bootstrap")

    class WithoutTies(bootstrap.MCS):
        def __init__(self, losses, **options):
            assert len(set(losses.mean(axis=0))) == losses.shape[1], "arch 7.0.0 would fail"
            super().__init__(losses, **options)

    monkeypatch.setattr(bootstrap, "MCS", WithoutTies)
    first = np.arange(40.0) % 7
    found = model_confidence_set({"a": first, "b": first[::-1]}, block_size=6, n_draws=200)
    assert found["p_value"].min() > 0.9


def test_diebold_mariano_at_the_edges():
    first, second = noise(2, 30)
    assert diebold_mariano(first, first).p_value == 1
    gappy = diebold_mariano([None, *first[1:]], second)
    assert gappy == diebold_mariano(first[1:], second[1:])
    for bad, cause in [
        (first[1:], "same days"),
        (first * np.nan, "has 0"),
        (first * np.inf, "inf"),
    ]:
        with pytest.raises(pycaw.InputError, match=cause):
            diebold_mariano(bad, second)


def test_the_bootstrapped_set_is_archs_at_any_scale_and_with_twins():
    bootstrap = pytest.importorskip("arch.bootstrap")
    table = noise(100, 3) + np.array([1.0, 0.0, 0.1])
    reference = bootstrap.MCS(table, size=0.1, reps=300, block_size=10, seed=0)
    reference.compute()
    expected = reference.pvalues["Pvalue"].sort_index().to_list()
    losses = dict(zip("abc", 1e-9 * table.T, strict=True))
    found = model_confidence_set({**losses, "twin": losses["c"]}, block_size=10, n_draws=300)
    assert found["p_value"].to_list() == [*expected, expected[2]]
    assert found["included"].to_list() == [False, True, True, True]
    assert model_confidence_set({"a": table[:, 0], "b": table[:, 0]})["included"].all()


def test_a_backtest_tests_its_own_losses():
    models = {"mean": Mean(), "last": Last()}
    result = pycaw.backtest(wishart_series(300), models, start=100, horizon=2)
    daily = result.losses("stein").filter(horizon=2).partition_by("model")
    expected = diebold_mariano(daily[1]["stein"], daily[0]["stein"], horizon=2)
    row = result.diebold_mariano("mean", loss="stein", horizon=2).row(0, named=True)
    assert (row["model"], row["statistic"]) == ("last", expected.statistic)
    assert expected.statistic < -2
    found = result.model_confidence_set(loss="stein", horizon=2, n_draws=200)
    assert found["included"].to_list() == [False, True]


def overlapping(n_days, n_models, horizon, seed):
    sums = noise(n_days + horizon, n_models, seed=seed).cumsum(axis=0)
    return dict(enumerate((sums[horizon:] - sums[:-horizon]).T))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_days", "n_models", "horizon"), [(20, 5, 1), (250, 20, 1), (100, 5, 5), (250, 5, 22)]
)
def test_the_confidence_set_holds_its_size(n_days, n_models, horizon):
    samples = (overlapping(n_days, n_models, horizon, seed) for seed in range(500))
    sets = [model_confidence_set(one, horizon=horizon, n_draws=300) for one in samples]
    assert 0.06 < np.mean([not found["included"].all() for found in sets]) <= 0.15


def test_the_set_of_two_models_is_a_t_test_on_cosines():
    first, second = noise(2, 250) + np.array([[0.15], [0]])
    cosines = np.sqrt(2 / 250) * np.cos(np.pi * np.outer(range(1, 16), np.arange(250) + 0.5) / 250)
    error = np.sqrt(np.mean((cosines @ (first - second)) ** 2) / 250)
    wanted = 2 * stats.t.sf(abs(np.mean(first - second)) / error, 15)
    found = model_confidence_set({"a": first, "b": second}, n_draws=200_000)
    assert sorted(found["p_value"]) == pytest.approx([wanted, 1], abs=0.003)


def test_the_set_drops_worse_models_on_overlapping_losses():
    losses = overlapping(1000, 4, 22, seed=1)
    losses[1] = losses[1] + 6
    found = model_confidence_set(losses, horizon=22)
    assert found["included"].to_list() == [True, False, True, True]


def test_the_set_warns_of_a_short_sample_and_of_lost_days():
    with pytest.warns(pycaw.DataWarning, match="200 days are too few .* needs 220"):
        model_confidence_set(overlapping(200, 3, 22, seed=0), horizon=22)
    models = {"mean": Mean(), "last": Last(), "odd": Last(negated_at=range(30, 40))}
    with pytest.warns(pycaw.DataWarning, match="not positive definite"):
        result = pycaw.backtest(wishart_series(), models, start=20, horizon=2)
    with pytest.warns(pycaw.DataWarning, match="only 29 of 39 days.* odd on 10 days"):
        result.model_confidence_set(horizon=2)
    assert result.model_confidence_set(models=["mean", "last"])["days"][0] == 40


def test_losses_that_differ_by_rounding_are_twins():
    losses = noise(200) - 30
    assert (losses != (again := losses * 1.1 / 1.1)).any()
    assert diebold_mariano(losses, again).p_value == 1
    assert model_confidence_set({"a": losses, "b": again})["p_value"].to_list() == [1, 1]


def test_labelled_losses_are_matched_by_date():
    pd = pytest.importorskip("pandas")
    first, second = (pd.Series(row, pd.bdate_range("2024", periods=60)) for row in noise(2, 60))
    plain = first.to_numpy()[1:-1], second.to_numpy()[1:-1]
    assert diebold_mariano(first[1:], second[:-1][::-1]) == diebold_mariano(*plain)
    with pytest.warns(pycaw.DataWarning, match="only 58 of 60"):
        found = model_confidence_set({"a": first[1:], "b": second[:-1]})
    assert found.equals(model_confidence_set(dict(zip("ab", plain, strict=True))))
    cut = pd.Series(np.concatenate(plain))
    assert diebold_mariano(cut[:58], cut[58:]) == diebold_mariano(*plain)
    with pytest.warns(pycaw.DataWarning, match="row numbers differ"):
        diebold_mariano(cut[1:], cut[:-1])
    with pytest.raises(pycaw.InputError, match="more than once"):
        diebold_mariano(pd.concat([first, first]), second)
    with pytest.raises(pycaw.InputError, match="some have none"):
        model_confidence_set({"a": first[1:], "b": second[:-1], "c": noise(59)})


def test_unknown_breaches_do_not_count():
    pd = pytest.importorskip("pandas")
    known = [False] * 97 + [True] * 2
    masked = np.ma.array([*known, True], mask=[False] * 99 + [True])
    for breaches in (pd.Series([*known, None], dtype="boolean"), masked):
        assert pycaw.evaluate.breach_tests(breaches) == pycaw.evaluate.breach_tests(known)
