import json
import pickle

import numpy as np
import pytest
from click.testing import CliRunner
from reading import Row, describe, read, utc, write

import pycaw
from pycaw import InputError, Layout
from pycaw.cli import main
from pycaw.ticks.rows import Excluded

FEED = "".join(
    f"{kind}|05.03.24 10h{minute:02}m07|{cents}|XSWX\n"
    for minute, (kind, cents) in enumerate(
        [("7", 1000), ("2", 5), ("7", 99999), *[("7", 1010)] * 9]
    )
)
FIELDS = {
    "type_column": 1, "time_column": 2, "price_column": 3, "exchange_column": 4,
    "trade_types": ["7"], "time_format": "%d.%m.%y %Hh%Mm%S", "source_tz": "Europe/Zurich",
    "price_scale": 100, "no_price": 99999, "symbol_pattern": r"^feed\.(\w+)\.",
}  # fmt: skip


def test_a_feed_with_no_header(tmp_path):
    path = write(tmp_path / "feed.NESN.v2.txt", FEED)
    first, other, lacking, *_ = read(path, layout=Layout(**FIELDS), exchanges="XSWX")
    assert first == Row("NESN", utc("2024-03-05T09:00:07"), 10)
    assert other.excluded == Excluded.NOT_A_TRADE
    assert np.isnan(lacking.price)
    assert read(path, layout=Layout(**FIELDS), source_tz="UTC")[0].time == utc(
        "2024-03-05T10:00:07"
    )


@pytest.mark.parametrize("name", ["feed.json", "feed.toml"])
def test_the_command_takes_a_file_and_the_cache_notices_a_change(tmp_path, name):
    for symbol in "ABCDEFGH":
        write(tmp_path / "in" / f"feed.{symbol}.txt", FEED)
    flags = ["--layout", str(tmp_path / name), "--cache", str(tmp_path / "cache")]
    flags += ["--estimator", "rv", "-o", str(tmp_path / "rc.npz")]
    for types, n_kept in ((["7"], 80), (["2", "7"], 88)):
        fields = FIELDS | {"trade_types": types}
        toml = "".join(f"{key} = {json.dumps(value)}\n" for key, value in fields.items())
        write(tmp_path / name, (json.dumps(fields) if "json" in name else toml).encode("utf-8-sig"))
        arguments = [
            "realize",
            str(tmp_path / "in"),
            *flags,
            "--no-check-quality",
            "--outlier-window=0",
        ]
        result = CliRunner().invoke(main, arguments)
        assert f"Kept {n_kept} of 96 rows" in result.output
    assert list(pycaw.load(tmp_path / "rc.npz").assets) == list("ABCDEFGH")


def test_bars_and_quotes(tmp_path):
    path = write(tmp_path / "A.csv", "when,a,b,price\n2024-03-05 10:00,4,5,9\n")
    bars = Layout(open_column="a", price_column="b", bars="end", bar_length="300s")
    found = describe(path, layout=bars)
    assert (found.kind, found.bar_label, found.bar_length) == ("bars", "end", 300e9)
    assert read(path, layout=bars) == [Row("A", utc("2024-03-05T10:00"), 5, 4)]
    assert read(path, layout={"bid_column": "a", "ask_column": "b"})[0].price == 4.5
    with pytest.raises(InputError, match=r"no column 'z'.*bid_column in the layout"):
        read(path, layout=Layout(bid_column="z", ask_column="b"))


def test_equal_layouts_have_one_repr_and_pickle():
    layout = Layout(trade_types={"b", "a"}, price_column=3, bar_length="60s")
    assert repr(layout) == "Layout(trade_types=('a', 'b'), price_column='3', bar_length='1min')"
    assert pickle.loads(pickle.dumps(layout)) == eval(repr(layout)) == layout


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("price = 3", "has no price; it has ask_column"),
        ("price_scale = 0", "price_scale must be"),
        ("bid_column = 3", "both bid_column and ask_column"),
        ("open_column = 3", "needs price_column"),
        ("symbol_pattern = '('", "no regular expression"),
        ("symbol_pattern = 'x'", "one group"),
        ("symbol_pattern = '(x)'", "finds no symbol in A.csv"),
        ("bars = 'middle'", "bars must be"),
        ("source_tz = 'EST'", "abbreviation"),
        ("time_column", "cannot use the layout"),
    ],
)
def test_a_wrong_layout_is_explained(tmp_path, content, message):
    path = write(tmp_path / "A.csv", "time,price\n2024-03-05 10:00,4\n")
    with pytest.raises(InputError, match=message):
        read(path, layout=write(tmp_path / "own.toml", content))
