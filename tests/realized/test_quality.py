"""Wrong or partial data never passes in silence, and sound data passes in peace."""

import warnings

import markets as m
import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import NEW_YORK

import pycaw
from pycaw import DataWarning, data_quality, realized_covariance
from pycaw.cli import main
from pycaw.series import days_of

DAYS = m.weekdays(12, first="2024-07-08")
BARS = m.make_bars(DAYS, "ABCD")
TRADES = m.make_trades(DAYS, "ABCD", n=600, start="09:30", end="16:00").filter(
    pl.col("price").is_between(1, 55)
)
OPTIONS = {"bars": {**NEW_YORK, "bars": "start"}, "trades": {**NEW_YORK, "estimator": "rv"}}
MINUTE = pl.col("time").dt.hour().cast(pl.Int32) * 60 + pl.col("time").dt.minute() - 570
PRICES = pl.selectors.float()


def run(rows, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        series = realized_covariance(rows, **options)
    return series, " ".join(str(warning.message) for warning in caught)


def times(rows, where, factor):
    return rows.with_columns(PRICES * pl.when(where).then(factor).otherwise(1.0))


def first_from(where):
    return where & (where.cum_sum() == 1)


def spike(rows, own, at, size):
    column = "close" if "close" in rows.columns else "price"
    is_hit = first_from(own & (at <= MINUTE))
    return rows.with_columns(pl.col(column) * pl.when(is_hit).then(size).otherwise(1.0))


def bad_open(rows, own, at, size):
    column = "open" if "open" in rows.columns else "price"
    return rows.with_columns(pl.col(column) * pl.when(first_from(own)).then(size).otherwise(1.0))


def frozen(rows, own, at, size):
    stuck = own & MINUTE.is_between(at // 2, at // 2 + 200)
    return rows.with_columns(
        pl.when(stuck).then(PRICES.filter(stuck).last()).otherwise(PRICES).name.keep()
    )


DAMAGE = {
    "ends early": lambda rows, own, at, size: rows.filter(~(own & (at < MINUTE))),
    "starts late": lambda rows, own, at, size: rows.filter(~(own & (at > MINUTE))),
    "gap": lambda rows, own, at, size: rows.filter(~(own & MINUTE.is_between(at, at + 70))),
    "frozen": frozen,
    "negative": lambda rows, own, at, size: times(rows, own & (at < MINUTE), -1.0),
    "spike": spike,
    "bad open": bad_open,
    "new contract": lambda rows, own, at, size: times(rows, own & (at < MINUTE), size),
    "two instruments": lambda rows, own, at, size: times(rows, own & (MINUTE // 5 % 3 == 0), size),
}


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("kind", OPTIONS)
@given(
    asset=st.sampled_from("ABCD"),
    day=st.sampled_from(DAYS),
    at=st.integers(70, 300),
    size=st.sampled_from([0.01, 0.5, 0.95, 1.05, 1.3, 100.0]),
)
@settings(max_examples=8)
def test_damage_is_undone_or_named(kind, damage, asset, day, at, size):
    rows = {"bars": BARS, "trades": TRADES}[kind]
    clean = realized_covariance(rows, **OPTIONS[kind])
    own = m.on(day) & (pl.col("symbol") == asset)
    series, said = run(DAMAGE[damage](rows, own, at, size), **OPTIONS[kind])
    named = data_quality(series).select(pl.col("date").cast(pl.String), "asset").unique().rows()
    if (day, asset) in named:
        assert f"{asset} on {day}" in said
        assert {name for _, name in named} == {asset}
    else:  # The outlier filter took the one bad trade, and the grid may have met its place.
        assert kind == "trades"
        np.testing.assert_allclose(series.cov, clean.cov, atol=0.1 * clean.cov.max())


def test_an_unfinished_last_day_is_left_out():
    bars = BARS.filter(~m.on(DAYS[-1]) | (MINUTE < 150))
    with pytest.warns(
        DataWarning,
        match=rf"Left out: A, B, C and 1 more on {DAYS[-1]} \(unfinished day: prices end at 12:00",
    ):
        series = realized_covariance(bars, **NEW_YORK)
    np.testing.assert_array_equal(series.cov, realized_covariance(BARS, **NEW_YORK).cov[:-1])
    assert list(series.meta["dropped_days"]) == DAYS[-1:]
    assert pycaw.cleaning_counts(series)["unused"].sum() == 4 * 30
    assert len(realized_covariance(bars, **NEW_YORK, check_quality=False)) == len(DAYS)


def test_one_assets_unfinished_day_is_absent_if_assets_may_be():
    bars = BARS.filter(~(m.on(DAYS[-1]) & (pl.col("symbol") == "B") & (MINUTE > 200)))
    for missing, action in (("keep", "left out"), ("auto", "kept")):
        series, _ = run(bars, **NEW_YORK, missing=missing)
        assert data_quality(series).select("asset", "action").rows() == [("B", action)]
        assert series.active[-1].tolist() == [True, missing != "keep", True, True]


def test_a_half_day_is_no_fault_if_the_calendar_knows_it():
    pytest.importorskip("exchange_calendars")
    bars = m.make_bars(["2024-07-01", "2024-07-02", "2024-07-03", "2024-07-05"])
    bars = bars.filter(~m.on("2024-07-03") | (MINUTE < 210))
    known = realized_covariance(bars, calendar="XNYS")
    with pytest.warns(DataWarning, match=r"kept: A, B on 2024-07-03 \(partial day: .* 54%"):
        guessed = realized_covariance(bars, **NEW_YORK)
    for series in (known, guessed):
        np.testing.assert_allclose(days_of(series).coverage[:, 0], [1, 1, 210 / 390, 1], rtol=1e-6)


def walk(stamps, names, daily=0.005, seed=0):
    steps = np.random.default_rng(seed).normal(0, daily / 288**0.5, (len(names), len(stamps)))
    return {
        name: (stamps, 100 * np.exp(own.cumsum())) for name, own in zip(names, steps, strict=True)
    }


def every_five_minutes(first, last):
    return np.arange(np.datetime64(first, "m"), np.datetime64(last, "m"), np.timedelta64(5, "m"))


def test_sunday_evening_is_not_a_day():
    stamps = every_five_minutes("2023-11-05T22:00", "2023-12-01T21:00")
    into_week = (stamps - stamps[0]).astype(int) % (7 * 1440)
    series, said = run(walk(stamps[into_week < 5 * 1440 - 60], "AB"))
    assert "on 2023-11-05 (partial day" in said
    assert "Doubtful" not in said
    assert len(series) == 20
    assert np.isfinite(series.returns[1:]).all()


def test_markets_whose_hours_hardly_overlap():
    stamps = every_five_minutes("2024-01-08", "2024-01-13")
    hour = stamps.astype(int) % 1440 / 60
    hours = {"NY": (14.5, 21), "NY2": (14.5, 21), "TYO": (0.25, 6)}
    inside = {name: (hour >= first) & (hour <= last) for name, (first, last) in hours.items()}
    data = {
        name: (t[inside[name]], p[inside[name]]) for name, (t, p) in walk(stamps, hours).items()
    }
    with pytest.warns(DataWarning, match=r"kept: TYO .*usually 00:15-06:00, which overlap 0%"):
        realized_covariance(data)


def test_a_price_that_falls_below_zero():
    own = m.on(DAYS[4]) & (pl.col("symbol") == "A")
    _, said = run(times(BARS, own, 1 - MINUTE / 130), **NEW_YORK)
    assert f"A on {DAYS[4]} (dropped prices: 67% are zero, negative" in said


def test_a_close_in_other_units_is_left_out_and_counted():
    own = m.on(DAYS[4]) & (pl.col("symbol") == "A")
    with pytest.warns(DataWarning, match=rf"Left out: A on {DAYS[4]} \(spike"):
        series = realized_covariance(spike(BARS, own, 150, 100.0), **NEW_YORK)
    without = realized_covariance(BARS.filter(~(own & (MINUTE == 150))), **NEW_YORK)
    np.testing.assert_array_equal(series.cov, without.cov)
    assert series.meta["cleaning"]["totals"]["outliers"] == 1


@pytest.mark.parametrize("event", ["crash", "earnings", "takeover overnight", "thin"])
def test_real_events_are_no_faults(event):
    rng, day = np.random.default_rng(1), m.on(DAYS[6])
    own = day & (pl.col("symbol") == "A")
    wild = pl.Series(np.exp(rng.normal(0, 0.006, len(BARS))))
    rows = {
        "crash": times(BARS, day & (MINUTE > 200), 0.93),
        "earnings": times(times(BARS, own & (MINUTE > 200), 0.9), own & (MINUTE > 200), wild),
        "takeover overnight": times(
            BARS, (pl.col("time") > m.at(DAYS[6], "00:00")) & (pl.col("symbol") == "A"), 1.3
        ),
        "thin": pl.concat([TRADES, m.make_trades(DAYS, "EFGH", n=12, start="09:30", end="16:00")]),
    }[event]
    assert data_quality(
        realized_covariance(rows, **OPTIONS["trades" if event == "thin" else "bars"])
    ).is_empty()


def test_a_slice_has_its_own_findings_and_counts():
    series, _ = run(spike(BARS, m.on(DAYS[7]) & (pl.col("symbol") == "A"), 150, 9.0), **NEW_YORK)
    assert [
        len(data_quality(own))
        for own in (series, series[:5], series[5:], series.select(assets=["B"]))
    ] == [1, 0, 1, 0]
    assert (
        pycaw.cleaning_counts(series[:5])["date"].cast(pl.String).unique().sort().to_list()
        == DAYS[:5]
    )


def test_inspect_lists_the_findings(tmp_path):
    own = m.on(DAYS[7]) & (pl.col("symbol") == "C")
    later = (pl.col("time") > m.at(DAYS[9], "00:00")) & (pl.col("symbol") == "D")
    times(spike(BARS, own, 150, 9.0), later, 0.5).write_csv(path := tmp_path / "bars.csv")
    run(path)[0].save(saved := tmp_path / "rc.npz")
    for source in (path, saved):
        lines = CliRunner().invoke(main, ["inspect", str(source)]).stdout.splitlines()
        assert [DAYS[7], "C", "spike:"] in [line.split()[:3] for line in lines]
        assert [DAYS[9], "D", "split:"] in [line.split()[:3] for line in lines]


def test_the_threshold_warns_when_it_erases_strong_correlations():
    scale = np.array([0.01, 0.01, 0.05])
    cov = np.array([[1, 0.7, 0.3], [0.7, 1, 0.3], [0.3, 0.3, 1]]) * np.outer(scale, scale)
    trades = pycaw.simulate.trades(
        pycaw.CovarianceSeries([cov] * 10, assets=list("ABZ")), bad_prints=0
    )
    with pytest.warns(DataWarning, match="erased strong correlations for 1 pair: that of A and B"):
        series = realized_covariance(trades)
    assert series.meta["thresholded_share"] == (series.cov == 0).sum() / 60 > 0.3
    assert len(realized_covariance(trades, symbols=["A", "B"])) == 10


@pytest.mark.parametrize(
    ("folder", "options"),
    [
        ("dow30_5min", NEW_YORK),
        ("us500_5min", NEW_YORK),
        ("uae_trades", {"hours": "10:00-14:45", "tz": "Asia/Dubai"}),
        ("us_trades", NEW_YORK),
    ],
)
def test_few_real_days_are_flagged(unpacked, folder, options):
    series, _ = run(unpacked(folder), **options)
    found = data_quality(series).filter(pl.col("date").cast(pl.String) != "2026-03-23")
    assert found.select("date", "asset").n_unique() <= 0.005 * series.active.sum()


def test_the_unfinished_day_of_a_real_download(unpacked):
    pytest.importorskip("exchange_calendars")
    options = {"calendar": "XNYS", "bars": "start", "missing": "keep"}
    series, said = run(unpacked("us101_5min"), **options)
    assert "on 2026-03-12 (unfinished day" in said
    without, _ = run(unpacked("us101_5min"), **options, last_day="2026-03-11")
    np.testing.assert_array_equal(series.cov, without.cov)
