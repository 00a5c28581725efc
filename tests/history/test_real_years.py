"""Years of real bars."""

import histories as h
import markets as m
import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import pycaw
from pycaw.cli import main

MOSCOW = {"tz": "Europe/Moscow", "hours": "10:00-19:00", "bars": "start", "missing": "keep"}


def test_crashes_are_kept_and_splits_are_caught(unpacked):
    folder = unpacked("years/lean_us_hour")
    raw, _ = h.told(pycaw.realized_covariance, sorted(folder.glob("*/*/hour/*")))
    adjusted, _ = h.told(pycaw.realized_covariance, folder)

    def on(series, day, asset):
        return series[day:day].select(assets=[asset])

    for day, asset, closes in (
        ("2008-09-16", "aig", (5.09, 3.94)),
        ("2000-09-29", "aapl", (53.38, 25.81)),
    ):
        for series in (raw, adjusted):
            assert on(series, day, asset).returns == pytest.approx(np.diff(np.log(closes))[0])
    assert on(raw, "2002-12-23", "ibm").cov < 0.02**2
    assert on(raw, "2002-12-23", "ibm").returns == pytest.approx(np.log(80.46 / 79.82))
    # The factor files say which nights were splits.
    is_split = ~(np.abs(raw.returns - adjusted.returns)[1:] < 0.2)
    found = {row[:2]: row[2] for row in h.named(raw) if row[2] in ("split", "large night")}
    kinds = [found[str(raw.dates[t + 1]), raw.assets[i]] for t, i in np.argwhere(is_split)]
    assert (len(kinds), kinds.count("split"), [*found.values()].count("split")) == (10, 8, 8)
    assert np.isfinite(adjusted.returns[1:]).all()


def test_moscow_keeps_its_mondays_its_crash_and_its_closure(unpacked):
    files = {own: unpacked("years/moex91_h1") / f"TQBR.{own}_H1.csv" for own in ("BANE", "SBER")}
    series, _ = h.told(pycaw.realized_covariance, files, **MOSCOW, first_day="2017-03-01")
    bars = pl.concat(
        pl.read_csv(path, try_parse_dates=True).select(
            time="datetime", symbol=pl.lit(name), close="close"
        )
        for name, path in files.items()
    ).filter(h.HOUR.is_between(10, 18), h.since("2017-03-01"), ~h.since("2022-04-23"))
    # One file has the first hour of that day, and the other none.
    bars = bars.filter(~m.on("2020-12-25"))
    np.testing.assert_allclose(series.returns, h.closes(bars), atol=1e-13)
    assert series["2022-02-24":].cov[0, 0, 0] > 0.3


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("moex91_h1", ""),
        ("moex91_h1", "--tz Europe/Moscow --hours 10:00-19:00 --bars start"),
        ("cfd10_h1", "--bars start"),
    ],
)
def test_few_days_are_named_in_few_words(unpacked, tmp_path, name, flags):
    line = [
        "realize",
        str(unpacked(f"years/{name}")),
        "-o",
        str(tmp_path / "rc.npz"),
        *flags.split(),
    ]
    said = CliRunner().invoke(main, line, catch_exceptions=False).stderr
    series = pycaw.load(tmp_path / "rc.npz")
    assert len(said) < 1400
    assert (
        pycaw.data_quality(series).select("date", "asset").n_unique() < 0.03 * series.active.sum()
    )


def test_a_real_market_by_the_day_is_one_run(unpacked):
    files = sorted(unpacked("years/moex91_h1").glob("*"))[::3]
    bars = pl.concat(
        pl.read_csv(path, try_parse_dates=True).select(
            "open", "close", time="datetime", symbol=pl.lit(path.stem)
        )
        for path in files
    ).filter(h.since("2022-01-20"))
    options, series = {"bar_length": "1h", "hours": None}, []
    for day in bars.with_columns(day=pl.col("time").dt.date()).sort("day").partition_by("day"):
        series = [h.told(pycaw.concat, [*series, h.read(day.drop("day"), **options)[0]])[0]]
    h.assert_alike(series[0], h.read(bars, **options)[0])
