"""Damaged and odd files give a result or an `InputError`, and the advice in that works."""

import contextlib
import datetime
import random
import sys
import types
import warnings
from pathlib import Path

import click
import numpy as np
import polars as pl
import pytest
from reading import Row, describe, read, utc, write

import pycaw
from pycaw.cli import main

FILES = Path(__file__).parent / "faults"
CELLS = [
    b"", b"NaN", b"inf", b"-1", b"0", b"1e400", b"5e-324", b"9" * 25, b"END", b'"', b"\0", b"\xff",
    b"9999-12-31 23:59:59", b"24:00:00", b"2024-03-10 02:30:00", b"1,5", "\u0663".encode(),
    b"time", b"symbol", b"bid", b"ask", b"type", b"expiry", b"ts_event", b"close",
]  # fmt: skip


def damaged(content, rng):
    lines = content.splitlines()[:70]
    mark = max([b",", b";", b"|", b"\t"], key=lines[0].count)
    rows = [line.split(mark) for line in lines]
    row, column = rng.choice([0, 1, -1, len(rows) // 2]), rng.randrange(len(rows[0]))
    match rng.randrange(5):
        case 0 | 1:
            rows[row][column] = rng.choice(CELLS)
        case 2:
            cell = rng.choice(CELLS)
            rows[1:] = [[*own[:column], cell, *own[column + 1 :]] for own in rows[1:]]
        case 3:
            rows = [own[:column] + own[column + 1 :] for own in rows]
        case _:
            rows = [*rows[:row], rows[row][:column]]
    return b"\n".join(map(mark.join, rows))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_damage_never_ends_in_another_exception(tmp_path, seed):
    rng, n_read = random.Random(seed), 0
    samples = sorted(path for path in FILES.rglob("*") if path.suffix in (".csv", ".txt"))
    for k, sample in enumerate(samples):
        path = write(tmp_path / str(k) / sample.name, damaged(sample.read_bytes(), rng))
        ignoring = warnings.catch_warnings(action="ignore", category=pycaw.DataWarning)
        with ignoring, contextlib.suppress(pycaw.InputError):
            options = {"tz": "America/New_York", "estimator": "rv", "skip_malformed": seed > 1}
            n_read += np.isfinite(pycaw.realized_covariance(path, **options).cov).any()
    assert n_read > len(samples) // 8


TABLE = pl.DataFrame(
    {"time": [datetime.datetime(2024, 3, 5, 10, 0, 1)], "symbol": "A", "price": 5.0}
)
NEVER = pl.lit(2**63 - 1).cast(pl.Datetime("us"))


@pytest.mark.parametrize(
    "odd", [pl.lit(b"\xff"), pl.struct("price"), pl.concat_list(pl.struct("price")), NEVER]
)
def test_a_column_of_an_odd_type_matters_only_if_it_is_needed(odd, capfd):
    wanted = [Row("A", utc("2024-03-05T10:00:01"), 5)]
    assert read(TABLE.with_columns(extra=odd)) == wanted
    for name in TABLE.columns:
        with contextlib.suppress(pycaw.InputError):
            assert not [
                row for row in read(TABLE.with_columns(odd.alias(name))) if row == wanted[0]
            ]
    assert "panicked" not in capfd.readouterr().err


@pytest.mark.parametrize("last", ["END", "END,20240305,1", "EOF,,,", "数据来源:通达信"])
def test_a_closing_line_is_passed_over(tmp_path, last):
    rows = "2024-03-05 10:00:01,A,5,100\n" * 9
    assert len(read(write(tmp_path / "t.csv", f"time,symbol,price,size\n{rows}{last}\n"))) == 9


def test_end_is_a_ticker_too(tmp_path):
    rows = "END,2024-03-05 10:00:01,5\n" * 9
    path = write(tmp_path / "t.csv", f"symbol,time,price\n{rows}END,2024-03-05 10:00:02\n")
    with pytest.raises(pycaw.InputError, match="line 11"):
        read(path)


@pytest.mark.parametrize("date", ["2024/3/5 星期二", "2024/03/05(火)", "2024-03-05 Tue"])
def test_a_weekday_after_the_date(tmp_path, date):
    for content in (f"date,time,price\n{date},10:00,5\n", f"time,price\n{date} 10:00,5\n"):
        assert read(write(tmp_path / "A.csv", content))[0].time == utc("2024-03-05T10:00")


def test_a_pattern_may_span_the_date_and_the_time(tmp_path):
    path = write(tmp_path / "A.csv", "date,time,price\n" + "le 5 du 03 2024,10:00:01,5\n" * 2)
    with pytest.raises(pycaw.InputError, match="--time-format") as refusal:
        read(path)
    assert not {"(--time-unit)", "(--skip-malformed)"} & set(str(refusal.value).split())
    assert read(path, time_format="le %d du %m %Y %H:%M:%S")[0].time == utc("2024-03-05T10:00:01")


def test_packed_times_with_thousands_take_the_suggested_pattern(tmp_path):
    path = write(tmp_path / "A.csv", 'date,time,price\n2024-03-05,"100,001",5\n')
    with pytest.raises(pycaw.InputError, match="such as %H%M%S"):
        read(path)
    assert read(path, time_format="%H%M%S")[0].time == utc("2024-03-05T10:00:01")


def test_the_encoding_that_adjustments_ask_for_applies_to_them(tmp_path):
    times = np.datetime64("2024-03-05T10:00") + np.add.outer([0, 1440], np.arange(20)).ravel()
    prices = {"平安银行": (times, np.repeat([10.0, 5.0], 20) + np.arange(40) % 2 / 100)}
    path = write(tmp_path / "a.csv", "date,symbol,split\n2024-03-06,平安银行,2\n".encode("gbk"))
    with pytest.raises(pycaw.InputError, match="--encoding"):
        pycaw.realized_covariance(prices, adjustments=path)
    series = pycaw.realized_covariance(prices, adjustments=path, encoding="gbk")
    assert series.overnight[1, 0] == pytest.approx(np.log(10 / 10.01))


def ohlc(level):
    closes = np.round(level + np.random.default_rng(level).normal(0, 0.2, 31).cumsum(), 2)
    ends = closes[:-1], closes[1:]
    return {"o": ends[0], "h": np.maximum(*ends) + 0.01, "l": np.minimum(*ends), "c": ends[1]}


def minutes(columns):
    times = np.datetime64("2024-03-05T10:00", "ms") + 60_000 * np.arange(30)
    return pl.DataFrame({"time": times, **columns})


@pytest.mark.parametrize("order", ["ohlc", "ochl"])
def test_bars_are_known_by_their_shape_in_any_language(tmp_path, order):
    own, names = ohlc(50), {"o": "Açılış", "h": "Yüksek", "l": "Düşük", "c": "Kapanış"}  # noqa: RUF001
    table = minutes({**{names[key]: own[key] for key in order}, "Hacim": np.arange(30) + 900})
    path = write(tmp_path / "A.csv", table.write_csv())
    assert describe(path).kind == "bars"
    assert [(row.open, row.price) for row in read(path)] == list(
        zip(own["o"], own["c"], strict=True)
    )


def test_several_assets_bars_side_by_side():
    fields = dict(zip("ohlc", ["open", "high", "low", "close"], strict=True))
    columns = {
        (s, key): own for s, level in (("aa", 50), ("bb", 70)) for key, own in ohlc(level).items()
    }
    named = minutes({f"{symbol}_{fields[key]}": own for (symbol, key), own in columns.items()})
    assert {row.symbol for row in read(named)} == {"aa", "bb"}
    with pytest.raises(pycaw.InputError, match="several series"):
        read(minutes({f"{symbol}{key}x": own for (symbol, key), own in columns.items()}))


def test_orders_are_no_trades(tmp_path):
    rows = "".join(f"2024-03-05 10:00:01,5,{kind}\n" for kind in ("Add", "Cancel", "Executed"))
    path = write(tmp_path / "A.csv", "time,price,event\n" + rows)
    assert [bool(row.excluded) for row in read(path)] == [True, True, False]


def test_lobster_is_known_by_its_names_in_any_order(tmp_path):
    header = "Price;Event Type;Time;Order ID;Size;Direction\n"
    path = write(tmp_path / "A_2024-03-05_1.csv", header + "395900;4;34200,5;7;100;1\n")
    assert read(path) == [Row("A", utc("2024-03-05T14:30:00.5"), 39.59)]


def test_a_star_stays_a_star_on_windows(monkeypatch):
    monkeypatch.setattr(click.core, "os", types.SimpleNamespace(name="nt", environ={}))
    monkeypatch.setattr(sys, "argv", ["pycaw", "inspect", "t.xlsx", "--sheet", "*"])
    monkeypatch.setattr(main, "invoke", lambda context: context.args)
    assert main.main(prog_name="pycaw", standalone_mode=False) == ["t.xlsx", "--sheet", "*"]


def test_like_files_with_a_column_of_correlations(tmp_path):
    for level, symbol in enumerate("ABCDEFGH", 50):
        minutes({"close": ohlc(level)["c"], "corr": 0.25}).write_csv(tmp_path / f"{symbol}.csv")
    assert list(pycaw.realized_covariance(tmp_path).assets) == list("ABCDEFGH")
