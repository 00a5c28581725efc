"""Returns from close to close, with splits and dividends."""

import markets as m
import numpy as np
import polars as pl
import pytest
from markets import NEW_YORK

import pycaw
from pycaw import DataWarning, InputError, realized_covariance

DAYS = m.weekdays(9)  # From a Tuesday.
BARS = m.make_bars(DAYS, "ABCD")


def literal(bars):
    days = bars.group_by("symbol", day=pl.col("time").dt.date()).agg(
        pl.col("open").first(), pl.col("close").last()
    )
    first, last = (
        np.log(days.sort("day", "symbol")[c]).to_numpy().reshape(-1, 4) for c in ("open", "close")
    )
    before = np.vstack([np.full(4, np.nan), last[:-1]])
    return last - before, first - before


def scaled_from(day, symbol, factor, bars=BARS):
    later = (pl.col("time") >= m.at(day, "00:00")) & (pl.col("symbol") == symbol)
    return bars.with_columns(
        pl.col("open", "high", "low", "close") * pl.when(later).then(factor).otherwise(1)
    )


def test_returns_span_the_night_and_the_weekend():
    series = realized_covariance(BARS, **NEW_YORK)
    for found, wanted in zip((series.returns, series.overnight), literal(BARS), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-14)


def test_the_night_has_whatever_the_hours_leave_out():
    series = realized_covariance(BARS, **NEW_YORK, trim="30min")
    inside = BARS.filter(pl.col("time").dt.time().is_between(pl.time(10), pl.time(15, 25)))
    np.testing.assert_allclose(series.overnight, literal(inside)[1], atol=1e-14)


@pytest.mark.filterwarnings("ignore:dropped 1 day")
@pytest.mark.parametrize(
    ("lost", "market"),
    [
        ("B", NEW_YORK),
        ("BCD", NEW_YORK),
        ("B", {"calendar": "XNYS"}),
        ("ABCD", {"calendar": "XNYS"}),
    ],
)
def test_two_nights_never_pass_for_one(lost, market):
    if "calendar" in market:
        pytest.importorskip("exchange_calendars")
    bars = BARS.filter(~(m.on(DAYS[5]) & pl.col("symbol").is_in(list(lost))))
    series = realized_covariance(bars, **market, max_missing=0.5)
    wanted = np.delete(literal(BARS)[0], 5, axis=0)
    wanted[5] = np.nan
    np.testing.assert_allclose(series.returns, wanted, atol=1e-14)


def test_an_absent_day_costs_only_that_asset_two_returns():
    series = realized_covariance(
        BARS.filter(~(m.on(DAYS[5]) & (pl.col("symbol") == "B"))), **NEW_YORK, missing="keep"
    )
    wanted = literal(BARS)[0]
    wanted[5:7, 1] = np.nan
    np.testing.assert_allclose(series.returns, wanted, atol=1e-14)


@pytest.mark.parametrize("reopening", ["2024-01-16", "2024-02-20"])
def test_without_a_calendar_a_return_spans_any_closure(reopening):
    bars = m.make_bars(["2024-01-12", reopening], "ABCD")
    series = realized_covariance(bars, **NEW_YORK)
    np.testing.assert_allclose(series.returns, literal(bars)[0], atol=1e-14)
    assert "taken for holidays" in " ".join(series.meta["notes"])


def test_a_calendar_tells_a_holiday_from_a_lost_day():
    pytest.importorskip("exchange_calendars")
    bars = m.make_bars(["2024-01-12", "2024-01-16", "2024-01-18"], "ABCD")
    with pytest.warns(DataWarning, match="2024-01-17"):
        returns = realized_covariance(bars, calendar="XNYS").returns
    assert np.isfinite(returns).all(axis=1).tolist() == [False, True, False]


def test_a_market_that_closes_on_fridays():
    days = [str(day) for day in np.busday_offset("2024-01-07", np.arange(12), weekmask="1111001")]
    assert np.isfinite(realized_covariance(m.make_bars(days), **NEW_YORK).returns[1:]).all()


@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 1 / 20, 3, 100])
def test_a_night_that_looks_like_a_split_is_named_and_unknown(factor):
    with pytest.warns(DataWarning, match=rf"C on {DAYS[4]} \(split: .*\n.*--adjustments"):
        series = realized_covariance(scaled_from(DAYS[4], "C", factor), **NEW_YORK)
    wanted = literal(BARS)[0]
    wanted[4, 2] = np.nan
    np.testing.assert_allclose(series.returns, wanted, atol=1e-12)
    assert pycaw.data_quality(series).select("asset", "action").rows() == [("C", "left out")]


@pytest.mark.parametrize("factor", [0.8, 0.6, 1.47])
def test_news_overnight_is_a_return(factor):
    bars = scaled_from(DAYS[4], "C", factor)
    np.testing.assert_allclose(
        realized_covariance(bars, **NEW_YORK).returns, literal(bars)[0], atol=1e-12
    )


def test_a_crash_by_a_third_is_known_by_the_restless_day_after_it():
    is_after = m.on(DAYS[4]) & (pl.col("symbol") == "C")
    wild = (pl.col("open", "close") / 50).pow(pl.when(is_after).then(4).otherwise(1)) * 50
    bars = scaled_from(DAYS[4], "C", 2 / 3, BARS.with_columns(wild))
    assert realized_covariance(bars, **NEW_YORK).overnight[4, 2] == pytest.approx(-0.4, abs=0.03)


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,split,dividend\n2024-01-08,C,4,\n2024-01-10,A,,0.5\n2030-01-01,Z,2,\n",
        "Ticker;Ex-Date;Split ratio;Dividends\nC;06.01.2024;4:1;0\n\nA;10.01.2024;0;0,50\n",
    ],
)
@pytest.mark.parametrize("as_frame", [False, True])
def test_adjustments_undo_a_split_and_add_a_dividend(tmp_path, text, as_frame):
    (path := tmp_path / "events.csv").write_text(text)
    table = pl.read_csv(path, separator=text[4] if "," in text[:9] else ";") if as_frame else path
    series = realized_covariance(scaled_from(DAYS[4], "C", 0.25), **NEW_YORK, adjustments=table)
    wanted = literal(BARS)[1]
    opening = BARS.filter(m.on(DAYS[6]), symbol="A")["open"][0]
    wanted[6, 0] += np.log(1 + 0.5 / opening)
    np.testing.assert_allclose(series.overnight, wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,symbol,note\n2024-01-08,C,4\n", "needs the columns"),
        ("date,symbol,split\n2024-01-08,C,4\n2024-01-09,C,two\n", "line 3: an adjustment needs"),
        ("date,symbol,dividend\n2024-01-08,C,-1\n", "neither negative"),
        (None, "cannot read"),
    ],
)
def test_a_bad_table_of_adjustments_is_refused(tmp_path, text, message):
    if text:
        (tmp_path / "events.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        realized_covariance(BARS, **NEW_YORK, adjustments=tmp_path / "events.csv")
