"""Lists of holdings as people write them: their units, dates, names, currencies and faults."""

from io import StringIO

import pandas as pd
import pytest

from r4ts import InputError
from r4ts.io.holdings import read_holdings

SERIES = ("AAA", "BBB", "CCC")


def read(source, units="auto", series=SERIES, column=None):
    return read_holdings(
        StringIO(source) if isinstance(source, str) else source, units, pd.Index(series), column
    )


def held(holdings):
    """The last date's amounts, with the cash under its currency in brackets."""
    cash = {f"({currency})": amounts[-1] for currency, amounts in holdings.cash.items()}
    return pytest.approx({**holdings.amounts.iloc[-1], **cash})


def noted(holdings):
    return " ".join(holdings.notes)


@pytest.mark.parametrize(
    ("text", "units", "amount", "column"),
    [
        ("ticker,weight\nAAA,0.6\nBBB,0.4\n", "fractions", 0.6, None),
        ("ticker,value,weight\nAAA,900,0.6\nBBB,600,0.4\n", "fractions", 0.6, None),
        ("ticker,position\nAAA,0.6\nBBB,-0.4\n", "fractions", 0.6, None),
        ("ticker,position\nAAA,1\nBBB,-1\n", "fractions", 1, None),
        ("ticker,mine\nAAA,0.6\nBBB,0.4\n", "fractions", 0.6, None),
        ("ticker,% of fund\nAAA,0.6\nBBB,0.4\n", "fractions", 0.6, None),
        ("ticker,weight\nAAA,60\nBBB,40\n", "fractions", 0.6, "'weight' was read as percents"),
        ("ticker,Weight (%)\nAAA,6\nBBB,4\n", "fractions", 0.06, "'Weight (%)' was read as percents"),
        ("ticker,weight,value\nAAA,60,900\nBBB,40,600\n", "values", 900, "'value' was read as values"),
        ("ticker,qty,% of account,Value $\nAAA,3,60%,900\n", "values", 900, "'Value $' was read as values"),
        (",Weight (%)\nAAA,6\nBBB,4\n", "fractions", 0.06, "'Weight (%)' was read as percents"),
        ("ticker,shares\nAAA,0.5\nBBB,3\n", "quantities", 0.5, "'shares' was read as quantities"),
        ("Navn;Papir;Antal\nAlder;AAA;7\nBirch;BBB;3\n", "quantities", 7, "'Antal' was read as quantities"),
    ],
)
def test_the_headings_say_the_unit(text, units, amount, column):
    holdings = read(text)
    assert holdings.units == units
    assert holdings.amounts["AAA"].item() == pytest.approx(amount)
    assert column in noted(holdings) if column else not holdings.notes


@pytest.mark.parametrize("column", ["ertek", "ERTEK", 4, "4"])
def test_an_option_names_the_column_under_unknown_headings(column):
    text = "Kivonat\nUgyfel,Some Body\n\nPapir,Jel,Darab,Ertek\nAlder,AAA,3,900\nBirch,BBB,2,600\n"
    assert held(read(text, "values", column=column)) == {"AAA": 900, "BBB": 600}
    with pytest.raises(InputError, match="--weights-column"):
        read(text)
    with pytest.raises(InputError, match=r"no column 'other'.*--weights-column"):
        read(text, column="other")


@pytest.mark.parametrize(
    "text",
    [
        "date,ticker,weight\n45322,AAA,1\n45351,BBB,1\n",
        ",ticker,weight\n2024-01-31,AAA,1\n2024-02-29,BBB,1\n",
        "dtae,ticker,weight\n2024-01-31,AAA,1\n2024-02-29,BBB,1\n",
        "ticker,weight,Rebalance Date\nAAA,1,31.01.2024\nBBB,1,29.02.2024\n",
        "index,AAA,BBB\n2024-01-31,1,\n2024-02-29,,1\n",
        ",AAA,BBB\n45322,1,0\n45351,0,1\n",
        "AAA,BBB,date\n1,0,2024-01-31\n0,1,2024-02-29\n",
        "Details,,Values\ndate,ticker,weight\n2024-01-31,AAA,1\n2024-02-29,BBB,1\n",
        "Model book\nMade,2024-03-01\n\nwhen,AAA,BBB,GONE,Total\n"
        "20240131,1,,0,1\n20240229,,1,0,1\n\nSource: us\n",
    ],
)
def test_dates_are_found_under_any_heading(text):
    holdings = read(text)
    assert holdings.dated
    assert list(holdings.amounts.index) == list(pd.to_datetime(["2024-01-31", "2024-02-29"]))
    assert holdings.amounts.to_dict("list") == {"AAA": [1, 0], "BBB": [0, 1]}


@pytest.mark.parametrize(
    "text",
    [
        "ticker,shares,Date Acquired\nAAA,2,2020-01-31\nAAA,3,2021-05-14\nBBB,1,2021-05-14\n",
        "Symbol,Trade Date,Purchase Price,Quantity\nAAA,20200131,9,2\nAAA,20210514,8,3\nBBB,20210514,7,1\n",
        "ticker,quantity,price,Effective Date\nAAA,5,99,2020-01-31\nBBB,1,98,2021-05-14\n",
        "ticker,quantity,Maturity\nAAA,5,2030-01-31\nBBB,1,2031-05-14\n",
    ],
)
def test_dates_of_purchase_issue_or_maturity_do_not_date_the_holdings(text):
    holdings = read(text)
    assert not holdings.dated
    assert held(holdings) == {"AAA": 5, "BBB": 1}


def test_a_date_on_which_only_cash_is_held_stays():
    holdings = read("date,ticker,value\n2024-01-31,AAA,70\n2024-01-31,cash,30\n2024-02-29,Cash (EUR),90\n")
    assert holdings.amounts.to_dict("list") == {"AAA": [70, 0]}
    assert {code: list(amounts) for code, amounts in holdings.cash.items()} == {"": [30, 0], "EUR": [0, 90]}


def test_a_frame_by_date_has_its_cash_apart():
    frame = pd.DataFrame({"AAA": [60.0], "Cash": [40.0], "Total": [100.0]}, pd.to_datetime(["2024-01-31"]))
    assert held(read(frame, "percents")) == {"AAA": 0.6, "()": 0.4}


@pytest.mark.parametrize(
    ("written", "series"),
    [
        *[(written, "XYZ-B") for written in ("XYZ.B", "XYZ/B", "XYZ B", "XYZB")],
        ("XYZ B", "XYZ-B.CO"),
        ("XY.", "XY.L"),
        ("700", "0700.HK"),
        ("XYZ UW", "XYZ"),
        ("XYZ", "XYZ US Equity"),
        ("XYZ US", "XYZ UW"),
        ("371 HK", "0371.HK"),
        ("6254 JP Equity", "6254.T"),
        ("XY/ LN", "XY.L"),
        ("XYZ/USD", "XYZ-USD"),
    ],
)
def test_a_ticker_may_be_spelt_otherwise(written, series):
    holdings = read(f"ticker,weight\nAAA,0.5\n{written},0.5\n", series=["AAA", series])
    assert held(holdings) == {"AAA": 0.5, series: 0.5}
    assert f"took {written!r} for {series!r}" in noted(holdings)


def test_a_ticker_is_not_taken_for_another_listing():
    assert list(read("ticker,value,currency\nXYZ,5,USD\n", series=["XYZ.DE"]).amounts) == ["XYZ"]
    assert list(read("ticker,value\nXYZ,5\n", series=["XYZ.DE", "XYZ.PA"]).amounts) == ["XYZ"]
    assert list(read("ticker,value\nXY.L,5\n", series=["XYL"]).amounts) == ["XY.L"]


def test_a_code_of_a_market_picks_its_listing():
    assert list(read("ticker,value,currency\nXYZ CN,5,USD\n", series=["XYZ", "XYZ.TO"]).amounts) == ["XYZ.TO"]
    assert list(read("ticker,value\nXYZ CN,5\n", series=["XYZ"]).amounts) == ["XYZ CN"]
    assert list(read("ticker,value\nXYZ US,5\n", series=["XYZ.DE"]).amounts) == ["XYZ US"]


def test_tickers_may_stand_in_brackets_after_the_names():
    text = "Yours,Total Value,Quantity\nA PLAN,\nAlder Fund (AAA),600,3\nBirch Fund (BBB),400,2\n"
    assert held(read(text)) == {"AAA": 600, "BBB": 400}


def test_a_foreign_listing_is_not_silently_taken_for_a_bare_ticker():
    text = "ticker,value,exchange,currency\nAAA,5,Xetra,EUR\n"
    assert "no suffix: 'AAA'" in noted(read(text))
    with pytest.raises(InputError, match=r"line 2: .*'AAA.DE', which the panel lacks"):
        read(text, series=["AAA", "BBB.DE"])


def test_one_ticker_on_several_exchanges():
    text = (
        "Ticker,Name,Weight,Exchange,Market Currency\nXYZ,Alder,0.5,New York Stock Exchange Inc.,USD\n"
        "XYZ,Birch,0.3,Bolsa De Madrid,EUR\nXYZ,Cedar,0.2,Nyse Euronext - Euronext Paris,EUR\n"
    )
    assert held(read(text, series=["XYZ.PA", "XYZ.MC", "XYZ"])) == {"XYZ": 0.5, "XYZ.MC": 0.3, "XYZ.PA": 0.2}
    with pytest.raises(InputError, match="line 3: 'XYZ' is also on line 2"):
        read(text, series=["XYZ"])


def test_a_series_is_cash_only_if_its_row_says_so():
    series = ["CASH", "USD", "AAA"]
    assert held(read({"CASH": 0.5, "USD": 0.5}, series=series)) == {"CASH": 0.5, "USD": 0.5}
    text = "ticker,name,asset class,value\nCASH,A Bank,Equity,5\nUSD,USD CASH,Cash,2\nAAA,Bills,Cash,3\n"
    assert held(read(text, series=series)) == {"CASH": 5, "AAA": 3, "(USD)": 2}


@pytest.mark.parametrize(
    "row",
    ["CASH,A Bank,2,55,110,Cash", "COWS,Cash Cows ETF,2,55,110,Cash", "TMF,Total Market Fund,2,55,110,Cash",
     "AMD,Chips,2,55,110,Cash", "ZZZ,Elm,1.1,100,110,Cash", "PNY,Penny Stock,110,1,110,Cash"],
)  # fmt: skip
def test_a_holding_that_the_panel_lacks_is_neither_cash_nor_a_total(row):
    holdings = read(f"Symbol,Description,Quantity,Price,Value,Type\nAAA,Alder,1,900,900,Cash\n{row}\n")
    assert held(holdings) == {"AAA": 900, row.split(",")[0]: 110}


def test_a_row_that_is_called_cash_is_cash_whatever_its_price():
    assert held(read("ticker,shares,price,value\nAAA,1,900,900\ncash,2,55,110\n")) == {"AAA": 900, "()": 110}


def test_subtotals_are_left_out_with_or_without_a_label():
    text = (
        "ticker,value\nBanks\nAAA,50\nBBB,20\nTotal Banks,70\n\n"
        "Energy\nCCC,25\n,25\n\ncash,5\nGrand total,100\n"
    )
    holdings = read(text, "values")
    assert held(holdings) == {"AAA": 50, "BBB": 20, "CCC": 25, "()": 5}
    assert not holdings.notes


def test_a_name_that_holds_nothing_is_left_out_with_a_note():
    holdings = read("ticker,weight\nAAA,0.5\nZZZ,\nYYY,0\nBBB,0.2\n")
    assert held(holdings) == {"AAA": 0.5, "BBB": 0.2}
    assert "no value: line 3, 'YYY'" in noted(holdings)


def test_a_total_that_the_rows_miss_is_noted():
    assert "add up to 70.00, but its last total is 100.00" in noted(read("ticker,value\nAAA,70\nTotal,100\n"))


def test_cash_above_the_table_is_noted():
    assert "line 1: this cash is outside" in noted(read("Total cash:,30\n\nticker,value\nAAA,70\n"))


def test_sections_may_have_columns_of_their_own():
    text = (
        "Shares\nticker,shares,value\nAAA,2,70\n\nBonds\nTicker,Coupon,Maturity,Value\nBBB,4,2030-01-15,30\n"
    )
    assert held(read(text)) == {"AAA": 70, "BBB": 30}


@pytest.mark.parametrize(
    ("text", "of_values"),
    [
        ("ticker,value,currency\nAAA,100,usd\nBBB,100,EUR\n", None),
        ("ticker,value\nAAA,USD 100\nBBB,€100\n", None),
        ("ticker,Market Value (CHF),ccy\nAAA,100,USD\nBBB,100,EUR\n", "CHF"),
        ("ticker,Value (local),Value (base),ccy\nAAA,100,100,USD\nBBB,90,100,EUR\n", ""),
        ("ticker,value,Currency,Market Currency\nAAA,100,USD,USD\nBBB,100,USD,EUR\n", "USD"),
        ("ticker,value,weight %,currency\nAAA,100,50,USD\nBBB,100,50,EUR\n", ""),
        ("ticker,value,weight %,currency\nAAA,100,47,USD\nBBB,100,53,EUR\n", None),
        ("ticker,shares,price,value,currency\nAAA,4,25,100,USD\nBBB,3,30,100,EUR\n", "USD"),
        ("ticker,shares,price,value,currency\nAAA,4,25,100,USD\nBBB,4,25,100,EUR\n", None),
    ],
)
def test_values_are_in_their_own_currency_unless_the_file_shows_one_for_all(text, of_values):
    holdings = read(text)
    assert held(holdings) == {"AAA": 100, "BBB": 100}
    assert holdings.currencies == {"AAA": "USD", "BBB": "EUR"}
    assert holdings.amount_currency == of_values


def test_a_value_in_pounds_beside_a_price_in_pence_is_given_in_pence():
    holdings = read("ticker,shares,price,value,currency\nAAA,10,250,25,GBX\nBBB,10,250,2500,GBp\n")
    assert held(holdings) == {"AAA": 2500, "BBB": 2500}
    assert holdings.currencies == {"AAA": "GBp", "BBB": "GBp"}


def test_currencies_may_be_the_series_themselves():
    series = ["EUR", "USD", "AAA"]
    holdings = read("currency,value\nEUR,5\nUSD,3\n", series=series)
    assert (held(holdings), holdings.currencies) == ({"EUR": 5, "USD": 3}, {})
    holdings = read("asset,value,currency\nAAA,5,EUR\ncash,3,USD\n", series=series)
    assert (held(holdings), holdings.currencies) == ({"AAA": 5, "(USD)": 3}, {"AAA": "EUR"})


def test_durations_are_read_where_they_are_given():
    holdings = read("ticker;Mod. Duration;weight\nAAA;8,5;0,5\nBBB;-;0,3\nCCC;;0,2\n")
    assert {name: years.tolist() for name, years in holdings.durations.items()} == {"AAA": [8.5]}
    assert held(read("ticker,duration,mine\nAAA,8,0.5\n")) == {"AAA": 0.5}


def test_other_columns_show_the_decimal_mark_or_a_note_gives_the_guess():
    assert held(read("ticker;shares;price\nAAA;1,500;20.25\n")) == {"AAA": 1500}
    assert "'1.500' was read as 1500" in noted(read("ticker;shares\nAAA;1.500\n"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("AAA,O.5\nBBB,0.5\n", "line 1: 'O.5' cannot be the amount of 'AAA'"),
        ("ZZZ,O.5\nBBB,0.5\n", "line 1: the amount is no number"),
        ("ticker,weight\nAAA,0.5\nBBB 0.5\n", "line 3"),
        ("ticker,weight\nAAA,0.5\nBBB\n", "line 3"),
        ("ticker,weight\nAAA,0.5\n,0.2\n", "line 3 does not name"),
        ("ticker,weight\nAAA,60\nBBB,20\n", "too much for fractions"),
        ("when,ticker,weight\n2024-01-31,AAA,1\n2024-02-29,AAA,1\n", "'when' has several dates"),
        ("when,ticker,weight\n45322,AAA,1\n45351,BBB,1\n", "'when' has several dates"),
        ("ticker,weight\n2024-01-31\nAAA,1\n2024-02-29\nBBB,1\n", "sections under different dates"),
        ("ticker,weight\nAAA,1\n\nticker,weight\nBBB,1\n", "2 whole portfolios"),
        ("ticker,value\nAAA,6\n\nname,market value\nBBB,3\n", "line 4: more holdings follow"),
        ("ticker,value,sector\nAAA,600,Banks\nBBB,38", "line 3: the file ends"),
        ("date,ticker,weight\n01/02/2024,AAA,1\n", "ambiguous"),
        ("ticker,value,currency\nAAA,5,Dollar\n", "line 2: 'Dollar' is not a currency"),
        ("ticker,value\nAAA,$5\nBBB,€5\n", "several currencies"),
        ("ticker,weight,duration\nAAA,1,long\n", "line 2: 'long' cannot be a duration"),
        ("Action,Time,Ticker,No. of shares\nMarket buy,2024-01-31 10:00:00,AAA,2\n", "lists trades"),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    "table",
    [
        "",
        "Papir,Darab,Ertek\nAAA,3,900\n",
        "Papir,Darab,Ertek\nZZZ,3,900\n",
        "Account Name,Symbol,Value\nJo Doe,AAA,x\n",
        "Account Name,Symbol,Value\nJo Doe,AAA,900\nJo Doe,,900\nJo Doe,,70\n",
    ],
)
def test_no_error_shows_the_holder_or_the_account(table):
    with pytest.raises(InputError) as error:
        read(f"Name,Jo Doe\nAccount,X-98765\n\n{table}", "values")
    assert "Doe" not in str(error.value)
    assert "98765" not in str(error.value)
