import bz2
import gzip
import io
import lzma
import math
import zipfile

import pytest
from reading import Row, batches, describe, read, utc, write

from pycaw import InputError
from pycaw.io import csv

CLEAN = (
    "time,symbol,price,size\n2024-01-02 09:30:00,Nestlé,1234.5,10\n"
    "2024-01-02 09:31:00,B,12.125,20\n2024-01-15 15:00:00,Nestlé,1235,30\n"
)
ROWS = [
    Row("Nestlé", utc("2024-01-02T09:30"), 1234.5),
    Row("B", utc("2024-01-02T09:31"), 12.125),
    Row("Nestlé", utc("2024-01-15T15:00"), 1235),
]
HEADER, *LINES = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return packed.getvalue()


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "a stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r", 2),
    "no last line end": CLEAN.rstrip(),
    "empty lines": CLEAN.replace("\n", "\n\n  \n"),
    "empty rows": CLEAN.replace("10\n", "10\n,,,\n") + ",,,\n",
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("123", "1.23"),
    "thousands spaces": EUROPEAN.replace("123", "1\xa023"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1235", '"1,235"'),
    "currency": CLEAN.replace(",12", ",$12"),
    "bars": CLEAN.replace(",", "|"),
    "padding": CLEAN.replace(",", " , "),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "padded quotes": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "a line end in a cell": CLEAN.replace(",20", ',"2,\n0"'),
    "a quote in a cell": CLEAN.replace(",20", ',2" x'),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": CLEAN.replace("0\n", "0,\n"),
    "other names": " Date Time ,TICKER,Trade Price (USD),Qty\n" + "".join(LINES),
    "titles": "Trades, January\nExported:,2024-02-01\n\n" + CLEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "units": HEADER + "local,,USD,shares\n" + "".join(LINES),
    "repeated header": HEADER + HEADER.join(LINES),
    "footer": CLEAN + "Downloaded from somewhere on 1 February\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(a=HEADER + LINES[0], b=HEADER + LINES[1] + LINES[2]),
}


@pytest.mark.slow
@pytest.mark.parametrize("block_bytes", [40, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(tmp_path, monkeypatch, form, block_bytes):
    monkeypatch.setattr(csv, "BLOCK_BYTES", block_bytes)
    assert read(write(tmp_path / "t.csv", FORMS[form])) == ROWS


def test_a_code_page_is_noted_or_asked_for(tmp_path):
    assert "Windows-1252" in describe(write(tmp_path / "a.csv", FORMS["cp1252"])).notes[0]
    path = write(tmp_path / "b.csv", CLEAN.replace("Nestlé", "Пилы").encode("cp1251"))
    with pytest.raises(InputError, match="--encoding"):
        read(path)
    assert read(path, encoding="cp1251")[0].symbol == "Пилы"


def prices(tmp_path, cells, **options):
    rows = "".join(f"2024-01-02 09:30:00;A;{cell}\n" for cell in cells)
    path = write(tmp_path / "t.csv", "time;symbol;price\n" + rows)
    return [row.price for row in read(path, **options)]


def test_the_decimal_mark_is_settled_from_the_whole_column(tmp_path):
    assert prices(tmp_path, ["1,234"] * 200 + ["1,5"])[0] == 1.234
    assert prices(tmp_path, ["1,234"] * 200 + ["999.5"])[0] == 1234
    assert prices(tmp_path, ["1.234"] * 200 + ["999,5"])[0] == 1234
    assert prices(tmp_path, ["1.234", "1.235"]) == [1.234, 1.235]


@pytest.mark.parametrize("cells", [["1,234", "1,235"], ["1.002", "998"]])
def test_a_doubtful_decimal_mark_is_asked_for(tmp_path, cells):
    with pytest.raises(InputError, match="--decimal"):
        prices(tmp_path, cells)
    assert {prices(tmp_path, cells, decimal=mark)[0] > 1000 for mark in ".,"} == {True, False}


def test_a_missing_price_is_not_malformed(tmp_path):
    assert all(map(math.isnan, prices(tmp_path, ["5.5", "", "NA", "#N/A", "nan", "-"])[1:]))


MALFORMED = [
    "2024-01-02 09:30:00,A,12",
    "2024-01-02 09:30:00,A,12,5,100",
    "2024-01-02 09:30:00,A,about 12,100",
    '2024-01-02 09:30:00,A,"12,5",100',
    "2024-01-02 09:30:00,A,#DIV/0!,100",
    "2024-01-02 09:30:00,,12.5,100",
    '2024-01-02 09:30:00,"A,12.5,100',
    "2024-02-30 09:30:00,A,12.5,100",
    "3024-01-02 09:30:00,A,12.5,100",
    "2608-07-22 09:30:00.000000001,A,12.5,100",
    "2024-01-02 09:30:00Z,A,12.5,100",
    ",A,12.5,100",
    "Total,,12.5,100",
]


@pytest.mark.slow
@pytest.mark.parametrize("n_before", [0, 300])
@pytest.mark.parametrize("line", MALFORMED)
def test_a_malformed_row_is_placed_or_counted(tmp_path, monkeypatch, line, n_before):
    monkeypatch.setattr(csv, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(csv, "_PIECE_BYTES", 1000)
    good = "2024-01-02 09:30:00,A,12.5,100\n"
    path = write(tmp_path / "t.csv", f"Title\n{HEADER}\n{good * n_before}{line}\n{good * 9}")
    with pytest.raises(InputError, match=rf"t\.csv, line {n_before + 4}:.*--skip-malformed"):
        read(path)
    found = batches(path, skip_malformed=True)
    assert sum(ticks.malformed for ticks in found) == 1
    assert [price for ticks in found for price in ticks.price] == [12.5] * (n_before + 9)


@pytest.mark.parametrize("position", [0, 99])
@pytest.mark.parametrize("ending", [",12,5", ",12,,5", ""])
def test_a_ragged_row_is_found_when_every_column_is_read(tmp_path, monkeypatch, position, ending):
    monkeypatch.setattr(csv, "BLOCK_BYTES", 27 * 33)
    lines = ["2024-01-02 09:30:00,A,12.5\n"] * 100
    lines.insert(position, f"2024-01-02 09:30:00,A{ending}\n")
    with pytest.raises(InputError, match=f"line {position + 2}: . fields"):
        read(write(tmp_path / "t.csv", "time,symbol,price\n" + "".join(lines)))


def test_a_long_and_a_short_row_do_not_cancel(tmp_path):
    path = write(tmp_path / "t.csv", CLEAN + MALFORMED[1] + "\n" + MALFORMED[0] + "\n")
    assert sum(ticks.malformed for ticks in batches(path, skip_malformed=True)) == 2


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda text: zipped(a=text)])
def test_a_large_file_comes_in_bounded_batches(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(csv, "BLOCK_BYTES", 10_000)
    path = write(tmp_path / "t.csv", pack((HEADER + LINES[1] * 2000).encode()))
    sizes = [len(ticks.time) for ticks in batches(path)]
    assert sum(sizes) == 2000
    assert max(sizes) < 400


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FORMS["gzip"][:-12], "cut short"),
        (FORMS["zip"][:-30], "damaged"),
        (b"PAR1" + bytes(100), "damaged"),
        (bytes(range(256)) * 9, "not a text"),
        (b'{"time": 1}', "JSON"),
        (b"\x28\xb5\x2f\xfd", "Zstandard"),
        (b"", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_hold_no_table(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "t.csv", content))
