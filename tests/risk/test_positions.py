import polars as pl
import pytest

import pycaw
from pycaw import InputError
from pycaw.risk import read_positions

BOOK = {"AAPL.US": 2_000_000.0, "NA": -1250.5, "0005": 300.0}
SPELLINGS = {
    "plain": "symbol,value\nAAPL.US,2000000\nNA,-1250.5\n0005,300\n",
    "no header": "AAPL.US,2e6\nNA,-1250.5\n0005,300",
    "Excel": '\ufeffTicker,Market Value (USD),\r\nAAPL.US,"$2,000,000.00",\r\n'
    'NA,"($1,250.50)",\r\n="0005",$300.00,\r\n,,\r\n',
    "German": "Symbol;Betrag\nAAPL.US;2.000.000,00 €\nNA;-1.250,50 €\n0005;300,00 €\n",
    "report": "My book\n\nName,Symbol,Shares,Value\nApple,AAPL.US,8000,2000000\n"
    "National Bank,NA,-10,-1250.5\nHSBC,0005,5,300\n,Total,,1999049.5\n",
    "pandas": ",asset,position\n0,AAPL.US,2000000.0\n1,NA,-1250.5\n2,0005,300.0\n",
    "quantities": "symbol\tqty\tprice\n AAPL.US \t8000\t250\nNA\t-10\t125.05\n0005\t5\t60\n",
    "sides": "symbol,side,notional\nAAPL.US,Long,2e6\nNA,SHORT,1250.5\n0005,long,300\n",
    "px": "symbol,position,px\nAAPL.US,8000,250\nNA,-10,125.05\n0005,5,60\nTotal,7995,\n",
    "contracts": "symbol,contracts,price,multiplier\nAAPL.US,80,250,100\nNA,-1,125.05,10\n"
    "0005,5,60,1\n",
    "percent": "symbol,weight\nAAPL.US,200000000%\nNA,-125050 %\n0005,30000.00%\n",
}


def written(folder, text, encoding="utf-8"):
    (folder / "book.csv").write_bytes(text.encode(encoding))
    return folder / "book.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_however_it_was_saved_the_book_is_the_same(tmp_path, name, encoding):
    found = read_positions(written(tmp_path, SPELLINGS[name], encoding))
    assert found == pytest.approx(BOOK, rel=1e-15)
    assert list(found) == list(BOOK)


def test_a_quantity_never_passes_for_a_value_unsaid(tmp_path):
    unsigned = written(tmp_path, "symbol,quantity,market value\nA,-10,2500\nB,0,0\n")
    with pytest.raises(InputError, match="line 2: the quantity of 'A' is negative"):
        read_positions(unsigned)
    assert read_positions(unsigned, column="market value") == {"A": 2500, "B": 0}
    with pytest.raises(InputError, match="amount may be money or a number of shares"):
        read_positions(written(tmp_path, "symbol,amount,price\nA,10,250\n"))
    assert read_positions(written(tmp_path, "symbol,qty,amount,price\nA,2,10,5\n")) == {"A": 10}
    with pytest.warns(pycaw.DataWarning, match="took position for the value.*passed over Kurs"):
        assert read_positions(written(tmp_path, "symbol,position,Kurs\nA,10,250\n")) == {"A": 10}


def test_a_gross_total_is_left_out(tmp_path):
    text = "symbol,value,side\nA,100,long\nB,200,short\nTotal,300,\n"
    assert read_positions(written(tmp_path, text)) == {"A": 100, "B": -200}


def test_typed_files_are_read_too(tmp_path):
    frame = pl.DataFrame({"value": list(BOOK.values()), "symbol": list(BOOK)})
    frame.write_parquet(tmp_path / "book.parquet")
    assert read_positions(tmp_path / "book.parquet") == BOOK
    pytest.importorskip("fastexcel")
    frame.write_excel(tmp_path / "book.xlsx")
    assert read_positions(tmp_path / "book.xlsx") == BOOK


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("7203,5\n6758,-2\n", {"7203": 5, "6758": -2}),
        ("A,1", {"A": 1}),
        ("symbol,value\nA,1", {"A": 1}),
        ("symbol,value\nTRUE,1\n1E5,2\nNULL,3\n'=X,4", {"TRUE": 1, "1E5": 2, "NULL": 3, "=X": 4}),
        ("symbol,value\nA,1\nTOTAL,2\n", {"A": 1, "TOTAL": 2}),
        ("date,symbol,value\n2026-06-22,A,1\n2026-06-22,B,2\n", {"A": 1, "B": 2}),
    ],
)
def test_symbols_stay_text(tmp_path, text, wanted):
    assert read_positions(written(tmp_path, text)) == wanted


def test_lots_are_added_and_respellings_matched_with_a_warning(tmp_path):
    with pytest.warns(pycaw.DataWarning, match="added up the several rows of A$"):
        assert read_positions(written(tmp_path, "A,1\nB,5\nA,2\n")) == {"A": 3, "B": 5}
    path = written(tmp_path, "symbol,value\n5,1\naapl.us,2\nab,3\n")
    with pytest.warns(pycaw.DataWarning, match=r"took 5 for 0005, aapl\.us for AAPL\.US$"):
        found = read_positions(path, assets=[*BOOK, "AB", "Ab"])
    assert found == {"0005": 1, "AAPL.US": 2, "ab": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty|no positions"),
        ("symbol,value\n", "no positions"),
        ("symbol,value\nA,1\nB,\nC,2\n", "line 3.* 'B' is '', not a number"),
        ("symbol,value\nA,1\n,5\nC,2\n", "line 3 has a value but no symbol"),
        ("symbol,value\nA,5\nB,1,000\nC,2\n", "line 3.* quotes"),
        ("symbol,value\nA,#N/A\nB,1\nC,2\n", "value of 'A' is not a number"),
        ("symbol,value\nA,\nB,1\nC,2\n", "value of 'A' is not a number"),
        ("symbol,shares\nA,100\n", "add a column named value, or one named price"),
        ("symbol,desk 1,desk 2\nA,1,2\n", "--column"),
        ("symbol,value (USD),value (EUR)\nA,1,2\n", "--column"),
        ("symbol,side,value\nA,long,-1\n", "side 'long'"),
        ("symbol\tvalue\nA\t250,000\n", "--decimal"),
        ("date,symbol,value\n2026-06-19,A,1\n2026-06-22,A,2\n", "several dates"),
        ("symbol,value,currency\nA,1,USD\nB,2,JPY\n", "several currencies"),
        ("symbol\nA\nB\n", "which column|no positions"),
    ],
)
def test_doubt_is_refused_with_its_place_or_cure(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_positions(written(tmp_path, text))


def test_a_doubtful_header_is_named(tmp_path):
    with pytest.warns(pycaw.DataWarning, match="took the row A, #REF! for a header"):
        assert read_positions(written(tmp_path, "A,#REF!\nB,1\nC,2\n")) == {"B": 1, "C": 2}


@pytest.mark.parametrize("text", ['A,"250,000"\nB,"(1,500)"\nC,5', "A;250.000\nB;-1.500 €\nC;5"])
def test_whole_amounts_follow_the_separators_custom_and_say_so(tmp_path, text):
    with pytest.warns(pycaw.DataWarning, match=r"read 250.000 as thousands.*--decimal"):
        assert read_positions(written(tmp_path, text)) == {"A": 250_000, "B": -1500, "C": 5}


def test_the_suggested_options_work(tmp_path):
    path = written(tmp_path, 'symbol,desk 1,desk 2\nA,1,"250,000"\n')
    assert read_positions(path, column="desk 2", decimal=".") == {"A": 250_000}
