"""Small files that are read together, large ones that are read in parts, and plans that mislead."""

import gzip
import zipfile

import markets as m
import numpy as np
import polars as pl
import pytest
from markets import NEW_YORK

from pycaw import DataWarning, InputError, realized_covariance
from pycaw.io import frames
from pycaw.series import days_of
from pycaw.ticks import bundles
from pycaw.ticks.reader import Reader

SYMBOLS = [f"S{i:02}" for i in range(20)]
BARS = m.make_bars(3, SYMBOLS)
TRADES = m.make_trades(3, SYMBOLS, n=200)
ODD = "S07"  # Planning does not look at its file.


def stooq(own, period=5):
    warsaw = own["time"].dt.replace_time_zone(NEW_YORK["tz"]).dt.convert_time_zone("Europe/Warsaw")
    columns = {
        "<TICKER>": own["symbol"], "<PER>": period, "<DATE>": warsaw.dt.to_string("%Y%m%d"),
        "<TIME>": warsaw.dt.to_string("%H%M%S"), "<OPEN>": own["open"], "<HIGH>": own["high"],
        "<LOW>": own["low"], "<CLOSE>": own["close"], "<VOL>": 1, "<OPENINT>": 0,
    }  # fmt: skip
    return pl.DataFrame(columns).write_csv(line_terminator="\r\n").encode()


def plain(own, **options):
    return own.drop("symbol").write_csv(**options).encode()


def zipped(own, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("prices.csv", plain(own))


FORMS = {
    "txt": lambda own, path: path.write_bytes(stooq(own)),
    "csv": lambda own, path: path.write_bytes(plain(own)),
    "tsv": lambda own, path: path.write_bytes(plain(own, separator=";", decimal_comma=True)),
    "dat": lambda own, path: path.write_bytes(plain(own, include_header=False).rstrip()),
    "csv.gz": lambda own, path: path.write_bytes(gzip.compress(plain(own))),
    "zip": zipped,
    "parquet": lambda own, path: own.drop("symbol").write_parquet(path),
    "feather": lambda own, path: own.with_columns(pl.col("symbol").cast(pl.Categorical)).write_ipc(
        path
    ),
}


def write(folder, form, rows=BARS):
    for own in rows.partition_by("symbol"):
        FORMS[form](own, folder / f"{own['symbol'][0]}.{form}")
    return folder


@pytest.fixture
def recognised(monkeypatch):
    names, recognise = [], Reader.__init__

    def spy(self, table, *rest):
        names.append(table.name)
        recognise(self, table, *rest)

    monkeypatch.setattr(Reader, "__init__", spy)
    return names


@pytest.fixture(scope="module")
def expected():
    return realized_covariance(BARS, **NEW_YORK)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_like_files_are_recognised_once_and_give_the_tables_result(
    tmp_path, recognised, expected, form
):
    recognised.clear()
    m.assert_same(realized_covariance(write(tmp_path, form), **NEW_YORK), expected)
    assert len(recognised) == len(set(recognised)) <= 6
    assert not any(ODD in name for name in recognised)


OWN = BARS.filter(symbol=ODD)
IN_UTC = OWN.with_columns(pl.col("time").dt.replace_time_zone(NEW_YORK["tz"]))
DIFFERENT = {
    "columns swapped": plain(OWN.select("symbol", "time", "close", "high", "low", "open")),
    "no header": plain(OWN, include_header=False) + b"\n" * 99,
    "decimal commas": plain(OWN, decimal_comma=True, quote_style="always"),
    "a zone": plain(IN_UTC),
    "day first": plain(OWN, datetime_format="%d.%m.%Y %H:%M:%S") + b"\n" * 9999,
    "UTF-16": plain(OWN).decode().encode("utf-16"),
    "blank lines": plain(OWN).replace(b"\n", b"\n\n"),
    "old Mac": plain(OWN).replace(b"\n", b"\r"),
}


@pytest.mark.slow
@pytest.mark.parametrize("difference", DIFFERENT)
def test_a_file_that_differs_is_read_for_itself(tmp_path, expected, difference):
    (write(tmp_path, "csv") / f"{ODD}.csv").write_bytes(DIFFERENT[difference])
    m.assert_same(realized_covariance(tmp_path, **NEW_YORK), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "own",
    [IN_UTC, OWN.select("symbol", "time", "close", "high", "low", "open"), OWN.with_columns(x=1)],
)
def test_so_is_a_typed_file(tmp_path, expected, own):
    FORMS["parquet"](own, write(tmp_path, "parquet") / f"{ODD}.parquet")
    m.assert_same(realized_covariance(tmp_path, **NEW_YORK), expected)


def test_times_in_another_unit_are_noticed(tmp_path, expected):
    for own in BARS.partition_by("symbol"):
        pattern = "%H%M" if own["symbol"][0] == ODD else "%H%M%S"
        time = own["time"].dt.to_string(pattern)
        padding = "x" * (9 if own["symbol"][0] == ODD else 1)  # So that it is not the smallest.
        columns = own.select(
            "open", "close", date=pl.col("time").dt.date(), time=time, id=pl.lit(padding)
        )
        columns.write_csv(tmp_path / f"{own['symbol'][0]}.csv")
    m.assert_same(realized_covariance(tmp_path, **NEW_YORK), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (stooq(OWN, period=10), "mixes bars of 5min, 10min"),
        (stooq(OWN).replace(b",20240103,153500,", b",20240103,15x500,"), rf"{ODD}\.txt, line 81"),
    ],
    ids=["another length", "a bad row"],
)
def test_a_fault_in_one_of_them_is_placed(tmp_path, content, message):
    (write(tmp_path, "txt") / f"{ODD}.txt").write_bytes(content + b"\r\n" * 999)
    with pytest.raises(InputError, match=message):
        realized_covariance(tmp_path, **NEW_YORK)


def test_one_that_holds_two_assets_is_refused(tmp_path):
    other = BARS.filter(symbol="S00").with_columns(pl.col("open", "close") * 3)
    (write(tmp_path, "csv") / f"{ODD}.csv").write_bytes(plain(pl.concat([OWN, other])))
    with pytest.raises(InputError, match=f"{ODD}.csv .* several assets"):
        realized_covariance(tmp_path, **NEW_YORK)


def test_a_large_stray_among_them_is_named(tmp_path, expected):
    (write(tmp_path, "csv") / "S07 notes.csv").write_text("name,sector\n" + "Acme,Tools\n" * 9999)
    with pytest.warns(DataWarning, match="neither times of day nor prices: .*notes"):
        m.assert_same(realized_covariance(tmp_path, **NEW_YORK), expected)


def test_trades_in_one_file_overrule_the_snapshots_that_planning_saw(tmp_path):
    prices = BARS.select("time", "symbol", price="close")
    late = pl.when(pl.col("symbol") == ODD).then(pl.duration(seconds=1)).otherwise(pl.duration())
    prices = prices.with_columns(pl.col("time") + late)
    series = realized_covariance(write(tmp_path, "csv", prices), **NEW_YORK)
    assert series.meta["settings"]["kind"] == "trades"
    m.assert_same(series, realized_covariance(prices, **NEW_YORK, kind="trades"))


def test_a_label_that_only_all_rows_show(tmp_path):
    bars = m.make_bars(1, [f"S{i:03}" for i in range(120)], label="end").sort("time")
    bars.write_csv(tmp_path / "bars.csv")
    series = realized_covariance(tmp_path, **NEW_YORK)
    assert series.meta["settings"]["bars"] == "end"
    m.assert_close(series.cov[0], m.bar_rv(bars))


@pytest.fixture
def in_parts(monkeypatch):
    monkeypatch.setattr(bundles, "GROUP_BYTES", 0)
    monkeypatch.setattr(bundles, "PART_BYTES", 20_000)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "quoted", "parquet", "feather"])
def test_a_large_file_is_shared_among_threads(tmp_path, in_parts, form):
    path = tmp_path / f"trades.{form.replace('quoted', 'csv')}"
    rows = TRADES.with_columns(note=pl.lit("a,b\nc,d,e,f\ng")) if form == "quoted" else TRADES
    {"parquet": rows.write_parquet, "feather": rows.write_ipc}.get(form, rows.write_csv)(path)
    calls = []
    found = realized_covariance(
        path, **NEW_YORK, n_jobs=3, progress=lambda *call: calls.append(call)
    )
    assert form == "quoted" or calls[0][2] > 3
    m.assert_same(found, realized_covariance(TRADES, **NEW_YORK))


@pytest.mark.slow
def test_a_fault_in_a_part_has_the_files_line_number(tmp_path, in_parts):
    lines = TRADES.write_csv().splitlines()
    lines[9000] += "x"
    (tmp_path / "trades.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match="line 9001:"):
        realized_covariance(tmp_path, **NEW_YORK)
    with pytest.warns(DataWarning, match="malformed rows skipped: 1"):
        series = realized_covariance(tmp_path, **NEW_YORK, skip_malformed=True)
    assert sum(series.meta["cleaning"]["totals"].values()) == len(TRADES) - 1


def test_a_day_has_each_assets_first_and_last_price(expected):
    days = BARS.group_by("symbol", day=pl.col("time").dt.date()).agg(
        pl.col("open").first(), pl.col("close").last()
    )
    for name, column in (("first_price", "open"), ("last_price", "close")):
        wanted = days.sort("day", "symbol")[column].to_numpy().reshape(3, -1)
        np.testing.assert_array_equal(days_of(expected).panel(name), wanted)


def n_tasks_read(data, **options):
    calls = []
    series = realized_covariance(data, **NEW_YORK, progress=lambda *c: calls.append(c), **options)
    return series, [total for stage, done, total in calls if (stage, done) == ("Reading", 0)]


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_small_daily_files_share_a_task_unless_a_cache_must_know_each(tmp_path, n_jobs):
    rows = m.make_trades(48, "ABC", n=40)
    day = pl.col("time").dt.date().rank("dense")
    rows = rows.filter((day != 8) | (pl.col("symbol") != "B"))
    options = {"missing": "keep", "estimator": "rv", "check_quality": False, "n_jobs": n_jobs}
    expected = realized_covariance(rows, **NEW_YORK, **options)
    folder = m.write_by(rows, tmp_path / "in", "day")
    for cache, n_tasks in ((None, 16), (tmp_path / "cache", 48)):
        found, reads = n_tasks_read(folder, cache=cache, **options)
        assert reads == [n_tasks]
        np.testing.assert_array_equal(found.cov, expected.cov)


@pytest.mark.slow
def test_a_day_that_runs_on_into_another_tasks_file_is_read_again_whole(tmp_path):
    rows = m.make_trades(48, "ABC", n=40)
    dates = rows["time"].dt.date()
    third, fourth = dates.unique().sort()[2:4]
    is_late = (pl.col("time").dt.date() == third) & (pl.col("time").dt.hour() > 12)
    named = rows.with_columns(file=pl.when(is_late).then(fourth).otherwise(dates))
    for own in named.partition_by("file"):
        own.drop("file").write_csv(tmp_path / f"{own['file'][0]}.csv")
    found, reads = n_tasks_read(tmp_path, estimator="rv")
    assert reads == [16, 1]
    m.assert_same(found, realized_covariance(rows, **NEW_YORK, estimator="rv"))


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "n_recognised"), [(1 << 21, 6), (100, len(SYMBOLS))])
def test_larger_typed_files_are_read_alike_if_their_rows_fit(
    tmp_path, monkeypatch, recognised, expected, cells, n_recognised
):
    monkeypatch.setattr(bundles, "GROUP_BYTES", 0)
    monkeypatch.setattr(frames, "BATCH_CELLS", cells)
    recognised.clear()
    m.assert_same(realized_covariance(write(tmp_path, "parquet"), **NEW_YORK), expected)
    assert n_recognised - 2 <= len(set(recognised)) <= n_recognised


@pytest.mark.slow
def test_a_file_of_two_assets_is_refused_in_a_group_though_most_prices_are_blank(tmp_path):
    rng, n = np.random.default_rng(0), 6000
    times = m.at("2024-01-02", "09:30") + np.arange(n) * np.timedelta64(3001, "ms")
    for symbol in SYMBOLS:
        prices = (50 + rng.normal(0, 0.02, n).cumsum()).round(2)
        if symbol == ODD:
            prices = np.where(np.arange(n) % 40, np.nan, prices * (1 + np.arange(n) // 40 % 2))
        table = pl.DataFrame({"time": times, "price": prices}, nan_to_null=True)
        table.write_csv(tmp_path / f"{symbol}.csv")
    with pytest.raises(
        InputError, match=f"{ODD}.csv has no column of symbols, yet its prices jump"
    ):
        realized_covariance(tmp_path, **NEW_YORK)
