"""Books in the manner of brokers' and funds' exports. All names and amounts are invented."""

import copy
import csv
import io
import pickle
import re
import warnings

import pytest

import pycaw
from pycaw import InputError
from pycaw.risk import read_positions

# Each has its text, its exposures, its rows' statuses by first letter, and any warning.
BOOKS = {
    "cash and a total": (
        '"Positions for account Joint as of 04:10 PM ET, 2024/04/22",,,,,\n,,,,,\n'
        "Symbol,Description,Qty (Quantity),Price,Mkt Val (Market Value),Security Type\n"
        'AAA,AAA INC,100,$50.00,"$5,000.00",Equity\nBBB,BBB INC,200,$100.00,"$20,000.00",Equity\n'
        'Cash & Cash Investments,--,--,--,"$3,000.00",Cash and Money Market\n'
        'Account Total,--,--,--,"$28,000.00",--\n',
        {"AAA": 5000, "BBB": 20000}, "nppct", None,
    ),
    "cash named like a ticker": (
        "Ticker,Name,Asset Class,Market Value\nAAA,AAA INC,Equity,5000000.00\n"
        "USD,USD CASH,Cash,3000000.00\nCASH,A BANK,Equity,10.00\n",
        {"AAA": 5e6, "CASH": 10}, "pcp", None,
    ),
    "a cash account": (
        "Account Number,Symbol,Description,Quantity,Last Price,Current Value,Gain (USD),Type\n"
        "Z1,MMM**,HELD IN MONEY MARKET,,,$412.50,,Cash,\n"
        "Z1,AAA,AAA INC,20,$300.10,$6002.00,+$5,Cash,\n"
        "Z1,-AAA250117C150,AAA JAN 17 2025 $150 CALL,-1,$2.00,-$200.00,,Margin,\n"
        'Z1,Pending Activity,,,,$120.00,,\n\n"Prices are delayed, and may be wrong."\n\n'
        "Date downloaded 04/22/2024 3:32 PM ET\n",
        {"AAA": 6002}, "cplcnn", "option without a delta",
    ),
    "rates to base": (
        "CurrencyPrimary,FXRateToBase,AssetClass,Symbol,Multiplier,Quantity,MarkPrice,PositionValue\n"
        "USD,1,STK,AAA,1,1000,100,100000\nJPY,0.0065,STK,BBB,1,1000,3000,3000000\n",
        {"AAA": 1e5, "BBB": 19500}, "pp", "currencies' own risk is left out",
    ),
    "rates from base": (
        "Symbol,Currency,FX Rate,Value\nAAA,USD,1,100\nBBB,JPY,160,3200\nCCC,EUR,0.8,80\n",
        {"AAA": 100, "BBB": 20, "CCC": 100}, "ppp", "converted",
    ),
    "weights show the values converted": (
        "Ticker,Market Value,Weight (%),Currency,FX Rate\nAAA,750.00,75.00,USD,1.00\n"
        "BBB,250.00,25.00,JPY,154.20\n",
        {"AAA": 750, "BBB": 250}, "pp", None,
    ),
    "prices show the values converted": (
        "Symbol,Quantity,Price,Currency,Value\nAAA,10,50,USD,500\nBBB,10,100,EUR,1080\n",
        {"AAA": 500, "BBB": 1080}, "pp", None,
    ),
    "the name shows the values converted": (
        "Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR\n"
        "CASH & CASH FUND (EUR),,,,EUR,12.50,12.50\nAAA INC,AAA,10,60.00,USD,600.00,540.00\n",
        {"AAA": 540}, "cp", None,
    ),
    "a future's notional": (
        "Ticker,Asset Class,Market Value,Weight (%),Notional Value\n"
        'AAA,Equity,"1,000,000.00",100.00,"1,000,000.00"\nZZM4,Futures,0.00,0.00,"-1,000,000.00"\n',
        {"AAA": 1e6, "ZZM4": -1e6}, "pp", None,
    ),
    "a future's profit": (
        "Symbol,Type,Quantity,Price,Multiplier,Market Value\nZZM4,Future,-2,5000,50,1250\n"
        "YYM4,Future,1,80,,0\n",
        {"ZZM4": -5e5}, "pl", "YYM4 .a future without a notional",
    ),
    "a multiplier": (
        "Symbol,Quantity,Mult,Close Price\nAAA,1000,1,100\nZZM4,-2,50,5000\n"
        "Total,998,51,5100\n---\n",
        {"AAA": 1e5, "ZZM4": -5e5}, "pptn", None,
    ),
    "a stated value": (
        "Symbol,Quantity,Last Price,Current Value\nAAA,100,50,5000\nBOND1,6000,97.05,5823\n"
        "LON1,1000,243.08,2430.80\nGONE,5,--,--\n",
        {"AAA": 5000, "BOND1": 5823, "LON1": 2430.8}, "pppl", "GONE .the file gives no value",
    ),
    "lots": (
        "AssetClass,Symbol,Quantity,MarkPrice,PositionValue,LevelOfDetail\n"
        "STK,AAA,1000,100,100000,SUMMARY\nSTK,AAA,600,100,60000,LOT\nSTK,AAA,400,100,40000,LOT\n"
        "STK,BBB,1,100,100,LOT\n",
        {"AAA": 1e5, "BBB": 100}, "pnnp", None,
    ),
    "a put": (
        "Issuer,Class,Cusip,Ticker,Value,SharesPrnAmount,Type,PutCall\n"
        "AAA INC,COM,000000001,AAA,1000000,10000,Shares,\n"
        "BBB INC,COM,000000002,BBB,5000000,50000,Shares,Put\n",
        {"AAA": 1e6}, "pl", "BBB .an option without a delta",
    ),
    "deltas": (
        "Symbol,Quantity,Price,Value,Delta,Underlying Price\nAAA,100,50,5000,1,\n"
        "AAA 17JAN25 45 P,2,1.50,300,-0.25,\nBBB 250117C00020000,-3,2,-600,0.5,20\n",
        {"AAA": 2500, "BBB": -3000}, "ppp", None,
    ),
    "a delta and a notional": (
        "Symbol,Underlying,Put/Call,Side,Notional,Delta\nX1,AAA,P,Short,1000,0.4\n",
        {"AAA": 400}, "p", None,
    ),
    "a statement of many tables": (
        "Statement,Header,Field Name,Field Value\nStatement,Data,Title,Activity\n"
        "Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Quantity,Close Price,Value\n"
        "Open Positions,Data,Summary,Stocks,AAA,10,6,60\n"
        "Open Positions,Data,Lot,Stocks,AAA,10,6,60\n"
        "Open Positions,Total,,Stocks,,,,60\n"
        "Transfers,Header,Symbol,Qty,Xfer Price,Market Value\nTransfers,Data,AAA,5,6,30\n",
        {"AAA": 60}, "npntn", "1 row in tables that do not seem to hold positions",
    ),
    "groups with subtotals": (
        "Symbol,Name,Value\nEquities,,\nAAA,A,10\nBBB,Total Market Fund,20\n,Technology,30\n"
        "CCC,C,5\nSubtotal,,5\n,A private loan,7\nTotal,,42\n",
        {"AAA": 10, "BBB": 20, "CCC": 5}, "npptptlt", "loan .the file gives no symbol",
    ),
    "two accounts": (
        "Joint\nSymbol,Type,Value\nAAA,Common,5\nSWEEP,Cash,1\n\nRoth\nSymbol,Type,Value\n"
        "BBB,Options Trading ETF,6\nNet Asset Value,,12\n",
        {"AAA": 5, "BBB": 6}, "npcnpt", None,
    ),
    "weights within each currency": (
        "Currency,FXRateToBase,Symbol,Value,PercentOfNAV\nUSD,1,AAA,100,100\nEUR,1.08,BBB,100,100\n"
        ",,Total,208,\n",
        {"AAA": 100, "BBB": 108}, "ppt", "converted",
    ),
    "a bond without a value": (
        "Symbol,Asset Class,Quantity,Price\nB1,Bond,10,98.5\n", {"B1": 985}, "p", "in percent",
    ),
    "wide characters": (
        "Symbol,Cost,Value\uff08USD\uff09\nAAA,1,\uff15\uff10\n", {"AAA": 50}, "p", None,
    ),
    "an exposure that is no money": (
        "Symbol,Exposure,Value\nAAA,Europe,5\nBBB,Asia,6\n", {"AAA": 5, "BBB": 6}, "pp", None,
    ),
    "no header": (
        "My old book\nAAA,10\nBBB,20\n\nMay be stale.\n", {"AAA": 10, "BBB": 20}, "nppn", None,
    ),
    "notes below": (
        "Fund Name:,Invented ETF\nHoldings:,As of 22-Apr-2024\n\n"
        "Name,Ticker,Weight,Shares Held,Local Currency\nAAA INC,AAA,60,1000,USD\n"
        "BBB INC,BBB,40,2000,JPY\n\n" + "Holdings may change; see the prospectus.\n\n" * 12,
        {"AAA": 60, "BBB": 40}, "nnpp" + "n" * 12, None,
    ),
}  # fmt: skip


def with_decimal_commas(cell):
    is_number = re.fullmatch(r"[-+$\d,.]+", cell)
    return cell.translate(str.maketrans(".,", ",.")) if is_number else cell


SAVINGS = {
    "as it is": (",", str, 0),
    "tabs and a title": ("\t", str, 1),
    "upper case": ("|", str.upper, 0),
    "lower case": (",", str.lower, 0),
    "decimal commas": (";", with_decimal_commas, 1),
    "workbook": (None, str, 1),
}


def save(folder, text, separator=",", change=str, n_titles=0):
    rows = [["My book"]] * n_titles + [list(map(change, r)) for r in csv.reader(io.StringIO(text))]
    if separator is None:
        pytest.importorskip("fastexcel")
        options = {"strings_to_numbers": True}
        with pytest.importorskip("xlsxwriter").Workbook(folder / "book.xlsx", options) as workbook:
            sheet = workbook.add_worksheet()
            for i, row in enumerate(rows):
                sheet.write_row(i, 0, row)
        return folder / "book.xlsx"
    with open(folder / "book.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    return folder / "book.csv"


def fit_of(*assets):
    cov = [[1e-4 * (a == b) for a in assets] for b in assets]
    return pycaw.RandomWalk().fit(pycaw.CovarianceSeries([cov], assets=assets))


@pytest.mark.slow
@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", BOOKS)
def test_every_row_is_settled_however_the_book_was_saved(tmp_path, name, saving):
    text, exposures, statuses, warning = BOOKS[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        held = read_positions(save(tmp_path, text, *SAVINGS[saving]))
    assert {symbol.upper(): x for symbol, x in held.items()} == pytest.approx(exposures)
    found = [bool(re.search(warning or "^$", str(w.message), re.I)) for w in caught]
    assert found == [True] * bool(warning), [str(w.message) for w in caught]
    rows = pycaw.portfolio_risk(fit_of(*held), held).rows
    assert "".join(status[0] for status in rows["status"]) == "n" * SAVINGS[saving][2] + statuses


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Value,Currency\nAAA,100,USD\nBBB,200,EUR\n",
        "Symbol,Value,Currency,FX Rate\nAAA,100,USD,1\nBBB,200,EUR,1.1\n",
        "Symbol,Value\nAAA,$100\nBBB,200 €\n",
        "Symbol,Value\nAAA,USD 100\nBBB,EUR 200\n",
    ],
)
def test_currencies_are_never_just_added(tmp_path, text):
    path = save(tmp_path, text)
    with pytest.raises(InputError, match=r"several currencies \(EUR, USD\).*--rates.*--currency"):
        read_positions(path)
    with pytest.warns(pycaw.DataWarning, match="converted EUR at 1.5"):
        held = read_positions(path, rates={"usd": 1, "EUR": 1.5})
    assert held == {"AAA": 100, "BBB": 300}
    assert "currencies' own risk is left out" in str(pycaw.portfolio_risk(fit_of(*held), held))
    assert read_positions(path, currency="USD") == {"AAA": 100, "BBB": 200}
    with pytest.raises(InputError, match="rate"):
        read_positions(path, rates={"USD": 1, "EUR": 0})


def test_a_bare_currency_is_cash_unless_the_data_has_it(tmp_path):
    path = save(tmp_path, "symbol,value\nAAA,1\nUSD,2\n")
    with pytest.warns(pycaw.DataWarning, match="took USD for cash"):
        assert read_positions(path) == {"AAA": 1}
    assert read_positions(path, assets=["AAA"]) == {"AAA": 1}
    with pytest.warns(pycaw.DataWarning, match="took USD for the asset"):
        assert read_positions(path, assets=["AAA", "USD"]) == {"AAA": 1, "USD": 2}
    pair = save(tmp_path, "symbol,asset class,value\nEUR.USD,Forex,5\n")
    assert read_positions(pair) == {"EUR.USD": 5}


@pytest.mark.parametrize(
    "typed", ["ZZZ/B", "ZZZ B", "ZZZ\xa0B", "zzz.b", "ZZZB", "ZZZ/B US Equity"]
)
def test_a_symbol_spelt_another_way_needs_a_single_match(typed):
    with pytest.warns(pycaw.DataWarning, match=f"took {typed} for ZZZ-B"):
        assert pycaw.portfolio_risk(fit_of("ZZZ", "ZZZ-B"), {typed: 5}).positions == {"ZZZ-B": 5}
    with pytest.raises(InputError, match="no forecast"):
        pycaw.portfolio_risk(fit_of("ZZZ_B", "ZZZ-B"), {typed: 5})


def test_a_book_works_as_a_dict_and_its_edits_count(tmp_path):
    held = read_positions(save(tmp_path, BOOKS["cash and a total"][0]))
    assert isinstance(held, dict)
    assert repr(held) == "{'AAA': 5000.0, 'BBB': 20000.0}"
    for twin in (pickle.loads(pickle.dumps(held)), copy.deepcopy(held)):
        del twin["BBB"]
        twin["AAA"] = 100
        risk = pycaw.portfolio_risk(fit_of("AAA"), twin)
        assert risk.volatility == pytest.approx(1)
        assert risk.rows.filter(status="cash")["amount"].to_list() == [3000]


def test_the_column_of_symbols_can_be_named(tmp_path):
    path = save(tmp_path, "Name,Kennung,Value\nA Inc,AAA,5\n")
    assert read_positions(path, symbol_column="Kennung") == {"AAA": 5}


def test_damage_is_never_taken_for_a_header_or_a_position(tmp_path):
    text = "Asset,Type,Currency,Value\nAAA,Stock,USD,5\nBBB,Stock,USD,\nCCC,Stock,USD,5\n"
    with pytest.raises(InputError, match="line 3: the value of 'BBB'"):
        read_positions(save(tmp_path, text))
    with pytest.warns(pycaw.DataWarning, match="line 3: the total is not the sum"):
        assert read_positions(save(tmp_path, "Symbol,Value\nAAA,10\nTotal,40\n")) == {"AAA": 10}


def test_long_notes_do_not_hide_a_sheet(tmp_path):
    pytest.importorskip("fastexcel")
    with pytest.importorskip("xlsxwriter").Workbook(tmp_path / "book.xlsx") as workbook:
        workbook.add_worksheet().write_row(0, 0, ["A cover"])
        sheet = workbook.add_worksheet()
        for i, row in enumerate(
            [["Ticker", "Value"], ["A", 1], ["B", 2], *[["Not insured."]] * 12]
        ):
            sheet.write_row(i, 0, row)
    assert read_positions(tmp_path / "book.xlsx") == {"A": 1, "B": 2}
