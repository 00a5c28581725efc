"""A fit that is given one day's prices at a time."""

import runpy
from pathlib import Path

import histories as h
import markets as m
import numpy as np
import polars as pl
import pytest
from histories import HOUR, of, read, scaled, since, told

import pycaw
from pycaw import CloseToClose, DataWarning

DAYS = [day for day in m.weekdays(70) if day != "2024-03-29"]
BARS = h.walk(DAYS)


@pytest.mark.slow
def test_daily_updates_equal_one_update_through_all_that_happens(tmp_path):
    bars = scaled(BARS, of("A") & since(DAYS[50]), 0.5)
    bars = scaled(bars, of("B") & m.on(DAYS[53]) & (HOUR == 10), 2.0, pl.col("open"))
    bars = scaled(bars, of("C") & since(DAYS[55]), 1 / 1.1).filter(
        ~(m.on(DAYS[57]) & (HOUR > 13)), ~(m.on(DAYS[60]) & of("C")), ~of("D") | since(DAYS[48])
    )
    options = {"adjustments": pl.DataFrame({"date": [DAYS[55]], "symbol": "C", "split": 1.1})}
    whole, said = read(bars, **options)[0], ""
    first = CloseToClose().fit(read(bars, last_day=DAYS[44])[0])
    first.save(path := tmp_path / "fit.npz")
    for day in DAYS[45:]:
        fit, more = told(pycaw.load_fit(path).update, read(bars.filter(m.on(day)), **options)[0])
        fit.save(path)
        said += more
    np.testing.assert_allclose(
        fit.forecast(3).cov, first.update(whole[45:]).forecast(3).cov, rtol=1e-9
    )
    for finding in (f"A on {DAYS[50]} (split", f"B on {DAYS[53]} (spike", f"{DAYS[57]} (partial"):
        assert finding in said


def test_a_week_read_by_itself_gets_its_first_night():
    first, whole = CloseToClose().fit(read(BARS, last_day=DAYS[44])[0]), read(BARS)[0]
    week = read(BARS, first_day=DAYS[45], last_day=DAYS[49])[0]
    np.testing.assert_allclose(
        first.update(week).forecast().cov, first.update(whole[45:50]).forecast().cov
    )
    assert np.isnan(week.returns[0]).all()


def test_no_night_spans_a_day_that_was_skipped():
    first, day = (
        CloseToClose().fit(read(BARS, last_day=DAYS[44])[0]),
        {"first_day": DAYS[46], "last_day": DAYS[46]},
    )
    assert np.isnan(first.update(read(BARS, **day)[0])._whole_days.returns[-1]).all()


@pytest.mark.parametrize("other", [{"hours": "11:00-18:00"}, {"estimator": "bipower"}])
def test_other_hours_or_another_estimator_get_a_warning(other):
    fit = pycaw.EWMA().fit(read(BARS, last_day=DAYS[44])[0])
    with pytest.warns(DataWarning, match=f"estimated with {next(iter(other))}="):
        fit.update(read(BARS, first_day=DAYS[45], **other)[0])


def test_returns_that_stop_coming_get_a_warning():
    series = read(BARS)[0]
    fit = CloseToClose().fit(series[:45]).update(series.cov[45]).update(series.cov[46])
    with pytest.warns(DataWarning, match="the last 3 days have no returns"):
        fit.update(series.cov[47])


def test_the_example_gives_the_risk_of_one_run(tmp_path, capsys):
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "daily_risk.py")
    bars = h.walk(DAYS[:33], minutes=30, start="09:30", end="16:00")
    (book := tmp_path / "book.csv").write_text("symbol,value\nA,1000000\nB,-500000\n")
    for rows in (~since(DAYS[30]), *map(m.on, DAYS[30:33])):
        bars.filter(rows).write_csv(prices := tmp_path / "prices.csv")
        example["daily_step"](tmp_path / "fit.npz", book, prices)
    whole = pycaw.realized_covariance(bars, **example["MARKET"])
    fit = CloseToClose().fit(whole[:30]).update(whole[30:])
    risk = pycaw.portfolio_risk(fit, {"A": 1e6, "B": -5e5}, horizon=10)
    assert capsys.readouterr().out.endswith(f"{risk}\n")
