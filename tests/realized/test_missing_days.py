import datetime as dt

import markets as m
import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from markets import NEW_YORK

import pycaw
from pycaw import DataWarning, InputError, realized_covariance
from pycaw.cli import main

DAYS = m.weekdays(10)
TRADES = m.make_trades(10, n=120)
OPTIONS = {**NEW_YORK, "estimator": "rv"}


def without(symbol, *positions, trades=TRADES):
    gone = pl.any_horizontal(m.on(DAYS[i]) for i in positions) & (pl.col("symbol") == symbol)
    return trades.filter(~gone)


@pytest.fixture(params=["table", "day", "symbol"])
def run(request, tmp_path):
    def realize(trades, **options):
        given = trades if request.param == "table" else m.write_by(trades, tmp_path, request.param)
        return realized_covariance(given, **OPTIONS, **options)

    return realize


@pytest.fixture(scope="module")
def whole():
    return realized_covariance(TRADES, **OPTIONS)


def test_a_day_is_dropped_with_a_warning_naming_both(run, whole):
    trades = without("B", 4)
    with pytest.warns(DataWarning, match=rf"{DAYS[4]} \(no price for B\)"):
        series = run(trades)
    np.testing.assert_array_equal(series.cov, np.delete(whole.cov, 4, axis=0))
    assert series.meta["dropped_days"] == {DAYS[4]: "no price for B"}
    counts = pycaw.cleaning_counts(series)
    assert counts["rows"].sum() == len(trades)
    assert counts.filter(pl.col("unused") > 0)["date"].cast(pl.String).to_list() == [DAYS[4]] * 2


def test_more_than_a_tenth_stops_and_names_the_fewest_assets_to_exclude():
    trades = without("A", 0, trades=without("C", 3, 4, 5))
    with pytest.raises(InputError, match=r"4 of 10 days.*C \(3\)\. .*--exclude-symbols C\)"):
        realized_covariance(trades, **OPTIONS, missing="drop-day")
    with pytest.raises(InputError, match="4 of 10 days"):
        realized_covariance(trades, **OPTIONS, max_missing=0.1)
    with pytest.warns(DataWarning, match="dropped 1 day"):
        assert len(realized_covariance(trades, **OPTIONS, exclude_symbols=["C"])) == 9
    with pytest.warns(DataWarning, match="dropped 4 days"):
        assert len(realized_covariance(trades, **OPTIONS, max_missing=0.4)) == 6


def test_dropping_the_asset_instead(run, whole):
    with pytest.warns(DataWarning, match="without a price: B"):
        series = run(without("B", 4, 5), missing="drop-asset")
    assert series.assets == ["A", "C"]
    m.assert_close(series.cov, whole.cov[:, ::2, ::2])


def test_keeping_the_day_with_zeros(run, whole):
    with pytest.warns(DataWarning, match=f"B on {DAYS[4]}"):
        series = run(without("B", 4), missing="zero")
    expected = whole.cov.copy()
    expected[4, 1, :] = expected[4, :, 1] = 0
    m.assert_close(series.cov, expected)


def test_refusing_any_gap():
    with pytest.raises(InputError, match=f"{DAYS[4]}: no price for B"):
        realized_covariance(without("B", 4), **OPTIONS, missing="error")


@pytest.mark.parametrize("estimator", ["rv", "msrvm", "kernel", "hayashi-yoshida"])
def test_a_halted_asset_is_named_and_gives_no_nan(estimator):
    halt = pl.when(m.on(DAYS[2]), symbol="C").then(50.0).otherwise("price")
    with pytest.warns(DataWarning, match=f"halted asset, for C on {DAYS[2]}"):
        series = realized_covariance(TRADES.with_columns(price=halt), estimator=estimator)
    assert not series.cov[2, 2].any()
    assert series.meta["halted"] == {DAYS[2]: ["C"]}


def test_one_day_too_thin_for_the_estimator_does_not_lose_the_others():
    thin = m.make_trades([DAYS[3]], n=4, start="10:00", end="15:00")
    trades = pl.concat([TRADES.filter(~m.on(DAYS[3])), thin])
    with pytest.warns(DataWarning, match=rf"{DAYS[3]} \(.*16"):
        series = realized_covariance(trades, **NEW_YORK)
    expected = np.delete(realized_covariance(TRADES, **NEW_YORK).cov, 3, axis=0)
    np.testing.assert_array_equal(series.cov, expected)


def test_choosing_days(run, whole):
    series = run(without("B", 0, 1, 9), first_day=DAYS[2], last_day=dt.date.fromisoformat(DAYS[5]))
    np.testing.assert_array_equal(series.cov, whole.cov[2:6])
    assert series.meta["cleaning"]["dates"] == DAYS[2:6]


def test_an_asset_with_no_rows_on_the_chosen_days_is_left_out():
    with pytest.warns(DataWarning, match="no rows on these days: B"):
        series = realized_covariance(without("B", 8, 9), **OPTIONS, first_day=DAYS[8])
    assert series.assets == ["A", "C"]


def test_nothing_left_says_why():
    with pytest.raises(InputError, match="no row is left after cleaning: 3,600 invalid price"):
        realized_covariance(TRADES.with_columns(price=-1.0))
    with pytest.raises(InputError, match="same timestamp"):
        realized_covariance(TRADES[:1], estimator="rv")


def test_a_weekday_with_rows_only_outside_the_hours_is_named():
    early = m.make_trades([DAYS[3], "2024-01-06"], n=9, start="07:00", end="08:00")
    with pytest.warns(DataWarning, match=rf"1 day: {DAYS[3]} \(no price for any asset\)"):
        realized_covariance([TRADES.filter(~m.on(DAYS[3])), early], **OPTIONS)


def test_a_file_with_only_a_header_does_not_stop_the_run(tmp_path, whole):
    m.write_by(TRADES, tmp_path, "day")
    TRADES[:0].write_csv(tmp_path / "2024-01-01.csv")
    with pytest.warns(DataWarning, match="2024-01-01"):
        m.assert_same(realized_covariance(tmp_path, **OPTIONS), whole)


def test_keeping_the_day_with_the_asset_absent(run, whole):
    series = run(without("B", 0, 1, 2, 9), missing="keep")
    expected = whole.cov.copy()
    expected[[0, 1, 2, 9], 1, :] = expected[[0, 1, 2, 9], :, 1] = np.nan
    np.testing.assert_allclose(series.cov, expected, rtol=1e-12)
    assert series.active[:, 1].tolist() == [False] * 3 + [True] * 6 + [False]


def test_by_default_days_are_kept_where_too_many_would_be_dropped():
    trades = without("B", 0, 1, 2)
    with pytest.warns(DataWarning, match=r"kept every day.*B \(3 days\)"):
        series = realized_covariance(trades, **OPTIONS)
    m.assert_same(series, realized_covariance(trades, **OPTIONS, missing="keep"))
    assert series.meta["settings"]["missing"] == "keep"


def test_a_forecast_keeps_the_latest_day(tmp_path):
    folder = m.write_by(without("B", 9), tmp_path / "in", "day")
    line = f"{folder} --estimator rv --model ewma -o {tmp_path / 'next.npz'}"
    assert CliRunner().invoke(main, f"forecast {line}").exit_code == 0
    assert str(pycaw.load(tmp_path / "next.npz").dates[0]) == m.weekdays(11)[-1]
    assert (
        "a day already past"
        in CliRunner().invoke(main, f"forecast {line} --missing drop-day").stderr
    )


def test_days_that_are_too_thin_count_towards_an_explicit_limit():
    thin = m.make_trades(DAYS[:4], n=60)
    trades = pl.concat([TRADES.filter(~pl.any_horizontal(map(m.on, DAYS[:4]))), thin])
    with pytest.warns(DataWarning, match="dropped 4 days"):
        realized_covariance(trades, **NEW_YORK, bandwidth=30)
    with pytest.raises(InputError, match=f"cannot estimate {DAYS[0]}"):
        realized_covariance(trades, **NEW_YORK, bandwidth=30, max_missing=0)


@pytest.mark.parametrize("missing", ["zero", "keep"])
def test_the_signature_is_over_the_days_with_prices(missing, whole):
    frame = pycaw.volatility_signature(
        without("B", 4, 5), grids=["5min"], **NEW_YORK, missing=missing
    )
    assert frame["variance"][1] == pytest.approx(np.delete(whole.cov[:, 1, 1], [4, 5]).mean())


@pytest.mark.slow
@pytest.mark.parametrize("rename", [{"OLD": "B"}, "OLD=B", ["OLD=B", "Y=Z"]])
def test_a_renamed_ticker_is_one_asset(run, whole, rename):
    was = pl.when(pl.col("time") < m.at(DAYS[4], "00:00"), symbol="B").then(pl.lit("OLD"))
    trades = TRADES.with_columns(symbol=was.otherwise("symbol"))
    m.assert_same(run(trades, rename=rename), whole)
    assert run(trades, rename=rename, symbols=["B"]).cov.shape == (10, 1, 1)
