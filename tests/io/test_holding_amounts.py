"""What the amounts of holdings stand for: percents, contracts, lots, and cash in other tables."""

import openpyxl
import pytest

from r4ts import InputError
from tests.io.test_holdings import held, noted, read
from tests.io.test_holdings_exports import FUND, TWO_VALUES

# Weights


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        ("ticker,name,weight,shares held\nAAA,Alder,7.5,90\nBBB,Birch,6.5,80\n", (0.075, 0.065)),
        ("ticker,weight,shares held\nAAA,17.5,90\nBBB,6.5,80\n", (0.175, 0.065)),
        ("ticker,cusip,weight,value\nAAA,1,7.5,750\nBBB,2,6.5,650\n", (750, 650)),
        ("ticker,weight,shares\nAAA,1.5,90\nBBB,0.5,80\n", (1.5, 0.5)),
        ("ticker,weight,shares\nAAA,6,90\nBBB,-2,-80\n", (6, -2)),
        ("ticker,weight\nAAA,5\nBBB,0.5\n", (5, 0.5)),
        ("ticker,weight,duration\nAAA,8,2\nBBB,4,5\n", (8, 4)),
    ],
)
def test_part_of_a_fund_is_told_from_a_geared_book(text, amounts):
    assert held(read(text)) == dict(zip(("AAA", "BBB"), amounts, strict=True))


def test_absurd_weights_need_their_unit():
    text = "ticker,weight\nAAA,7.5\nBBB,6.5\n"
    with pytest.raises(InputError, match=r"add up to 14.*--units percents"):
        read(text)
    assert held(read(text, "fractions")) == {"AAA": 7.5, "BBB": 6.5}


@pytest.mark.parametrize("beside", ["shares", "value"])
def test_geared_weights_are_not_taken_for_percents(beside):
    text = f"ticker,weight,{beside}\nAAA,2.5,100\nBBB,1.5,50\n"
    with pytest.raises(InputError, match=r"add up to 4.*--units fractions"):
        read(text)
    assert held(read(text, "fractions")) == {"AAA": 2.5, "BBB": 1.5}


@pytest.mark.parametrize(("long", "short"), [(50, -49), (5, -4)])
def test_percents_may_net_to_one(long, short):
    text = f"Ticker,Weight (%)\nAAA,{long}\nBBB,{short}\n"
    assert held(read(text)) == {"AAA": long / 100, "BBB": short / 100}


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("MV USD mn", 6.2, 4),
        ("MV USD mn", 0.6, 0.2),
        ("Lots", 6, 4),
        ("Coins", 0.5, 4),
        ("position", 1.5, 0.8),
    ],
)
def test_an_unknown_heading_needs_its_unit(heading, first, second):
    text = f"ticker,{heading}\nAAA,{first}\nBBB,{second}\n"
    with pytest.raises(InputError, match=f"'{heading}' does not say.*--units"):
        read(text)
    assert held(read(text, "values")) == {"AAA": first, "BBB": second}


@pytest.mark.parametrize(("heading", "second"), [("mine", -0.3), ("target weight", 2), ("0", 2)])
def test_plain_fractions_need_no_known_heading(heading, second):
    holdings = read(f"ticker,{heading}\nAAA,1.3\nBBB,{second}\n")
    assert (holdings.units, held(holdings)) == ("fractions", {"AAA": 1.3, "BBB": second})


@pytest.mark.parametrize("units", ["auto", "percents"])
def test_a_workbooks_percents_may_be_geared(units, tmp_path):
    def saved(first, second):
        book = openpyxl.Workbook()
        for row in (["Ticker", "Name", "Weight (%)"], ["AAA", "Alder 4%", first], ["BBB", "Birch", second]):
            book.active.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    assert held(read(saved(0.9, 0.6), units)) == {"AAA": 0.9, "BBB": 0.6}
    assert held(read(saved(1.3, -0.3), units)) == {"AAA": 1.3, "BBB": -0.3}
    with pytest.raises(InputError, match="If they show as 210%"):
        read(saved(1.5, 0.6), units)


@pytest.mark.parametrize("units", ["auto", "percents"])
@pytest.mark.parametrize(("style", "stored"), [("0.00%", 0.08), ("0.0%", 0.08), ('0.0"%"', 8), ("0.00", 8)])
def test_a_workbooks_percents_are_read_as_they_are_shown(style, stored, units, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Ticker", "Weight (%)"])
    book.active.append(["AAA", stored])
    book.active["B2"].number_format = style
    book.save(tmp_path / "fund.xlsx")
    assert held(read(tmp_path / "fund.xlsx", units)) == {"AAA": 0.08}


@pytest.mark.parametrize(
    "text",
    [
        "rule,ticker,weight\nbold,AAA,0.7\nbold,BBB,0.3\nshy,AAA,0.2\nshy,BBB,0.8\n",
        "strategy,ticker,percent\nbold,AAA,100\nshy,BBB,100\n",
        "rule,date,ticker,weight\nbold,2024-01-31,AAA,1\nshy,2024-01-31,AAA,1\nshy,2024-02-29,BBB,1\n",
    ],
)
def test_several_strategies_are_not_added(text):
    with pytest.raises(InputError, match="2 whole portfolios, which column 1"):
        read(text)


def test_classes_of_assets_may_each_make_a_whole():
    assert held(read("class,ticker,weight\nshares,AAA,1\nbonds,BBB,1\n")) == {"AAA": 1, "BBB": 1}


def test_percents_of_several_accounts_must_be_of_one_whole():
    text = "account,ticker,value,% of account\n1,AAA,600,6\n2,BBB,400,{}\n"
    assert held(read(text.format(4), "percents")) == {"AAA": 0.06, "BBB": 0.04}
    with pytest.raises(InputError, match="percents of 2 accounts"):
        read(text.format(80), "percents")


def test_one_list_twice_is_counted_once():
    assert held(read(FUND + FUND)) == {"AAA": 6000, "BBB": 3800, "(USD)": 102, "(JPY)": 98}


def test_names_over_one_row_of_weights():
    assert held(read("AAA,BBB,cash\n0.5,0.3,0.2\n")) == {"AAA": 0.5, "BBB": 0.3, "()": 0.2}
    assert held(read("7203,0.6\n6758,0.4\n", series=["7203", "6758"])) == {"7203": 0.6, "6758": 0.4}


# Quantities


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        ("ticker,quantity,multiplier\nAAA,2,50\n", 100),
        ("ticker,quantity,price,value\nAAA,2,5,1000\n", 200),
        ("ticker,par value,price,value\nAAA,10000,95,9620\n", 100),
        ("ticker,quantity,mult,price,value\nAAA,10000,1,95,9500\n", 100),
        ("ticker,quantity,price,value,currency\nAAA,100,250,250,GBp\n", 100),
        ("ticker,quantity,price (p),value\nAAA,100,250,250\n", 100),
        ("ticker,quantity,price,value in USD,currency\nAAA,100,250,250,JPY\n", 100),
        ("ticker,quantity,price,value (base),currency\nAAA,100,250,250,JPY\n", 100),
        ("ticker,par value,price,value in USD,currency\nAAA,10000,95,12000,GBP\n", 100),
        ("ticker,quantity available,quantity long term,quantity pledged\nAAA,5,4,2\n", 7),
    ],
)
def test_quantities_are_in_units_of_the_price(text, amount):
    assert held(read(text, "quantities")) == {"AAA": amount}


@pytest.mark.parametrize(
    ("row", "words"), [("Stock,2,5,250", "25 times its quantity"), ("Futures,2,5,0", "size is not given")]
)
def test_a_doubtful_size_of_contract_is_refused(row, words):
    with pytest.raises(InputError, match=f"line 2: 'AAA' .*{words}.*column multiplier"):
        read(f"ticker,asset class,quantity,price,value\nAAA,{row}\n", "quantities")


def test_a_future_is_exposure_but_no_capital():
    text = "ticker,asset class,quantity,price,value\nAAA,Stock,90,100,9000\nBBB,{},2,400,4000\n"
    assert held(read(text.format("Futures"))) == {"AAA": 9000, "BBB": 4000, "()": -4000}
    assert held(read(text.format("Futures"), "quantities")) == {"AAA": 90, "BBB": 10, "()": -4000}
    assert held(read(text.format("Managed Futures"))) == {"AAA": 9000, "BBB": 4000}


def test_cash_beside_quantities_stays_in_its_currency():
    text = f'{TWO_VALUES}CASH (USD),,,,USD,"110,00","100,00"\n'
    assert held(read(text, "quantities")) == {"AAA": 120, "BBB": 95, "(EUR)": 200, "(USD)": 110}
    assert held(read(FUND, "quantities")) == {"AAA": 120, "BBB": 95, "(USD)": 102, "(JPY)": 14_000}


# Dates

LOTS = "symbol,date,shares,costPerShare\nAAA,2024-03-15,4,90\nBBB,2024-01-15,6,120\n"


def test_lots_with_their_costs_are_all_held():
    holdings = read(LOTS)
    assert not holdings.dated
    assert held(holdings) == {"AAA": 4, "BBB": 6}


def test_dates_beside_costs_are_refused_unless_they_are_plainly_snapshots():
    with pytest.raises(InputError, match="may be those of purchases"):
        read(f"{LOTS}AAA,2024-02-15,1,80\n")
    assert read(f"{LOTS}AAA,2024-02-15,1,80\n".replace("date", "as of")).dated
    assert read(f"{LOTS}AAA,2024-01-15,1,80\nBBB,2024-03-15,6,120\n").dated


def test_dates_of_trades_are_not_those_of_portfolios():
    text = "Trade date,ticker,quantity\n2024-01-31,AAA,100\n2024-02-28,BBB,100\n2024-03-28,AAA,10\n"
    with pytest.raises(InputError, match="'Trade date' may be those of purchases"):
        read(text)
    assert held(read(text.replace("Trade date", "purchased"))) == {"AAA": 110, "BBB": 100}


def test_purchases_beside_a_current_price_are_holdings():
    text = (
        "Symbol,Current Price,Date,Trade Date,Purchase Price,Quantity,Transaction Type\n"
        "AAA,50,2024/06/27,20240102,40,10,BUY\nAAA,50,2024/06/27,20240301,45,5,{}\nBBB,9,2024/06/27,,,,\n"
    )
    holdings = read(text.format("BUY"), series=["AAA"])
    assert not holdings.dated
    assert held(holdings) == {"AAA": 15}
    with pytest.raises(InputError, match="lists trades"):
        read(text.format("SELL"))


def test_the_one_date_of_an_export_may_be_ambiguous():
    holdings = read("Symbol,Quantity,Value,As Of\nAAA,3,300,2/1/2023\nBBB,2,100,2/1/2023\n")
    assert not holdings.dated
    assert held(holdings) == {"AAA": 300, "BBB": 100}


# Cash in other tables

SUMMARY = "Asset Class,Currency,Prior Total,Current Total\nCash,,10,250\nStock,,700,750\nTotal,,710,1000\n\n"
SECTION = "Type,Account Name,Mkt. Value\nCash,Jo Doe,250\nTotal Cash,,250\n\n"
POSITIONS = "Symbol,Quantity,Price,Mkt. Value,As Of\nAAA,15,50,750,2024-06-27\n"


@pytest.mark.parametrize("above", [SUMMARY, SECTION, SUMMARY + SECTION])
@pytest.mark.parametrize(("units", "amount"), [("auto", 750), ("quantities", 15)])
def test_cash_in_another_table_is_counted_once(above, units, amount):
    holdings = read(above + POSITIONS, units)
    assert held(holdings) == {"AAA": amount, "()": 250}
    assert "counted the cash in another table" in noted(holdings)
    assert ("passed over" in noted(holdings)) == (above == SUMMARY + SECTION)
    assert held(read(f"{above}{POSITIONS}SWPXX,250,1,250,2024-06-27\n", units)) == {"AAA": amount, "()": 250}


def test_a_statement_that_names_no_series_still_has_its_holdings_found():
    trades = "Account Number,Trade Date,Type,Symbol,Shares\n1,2024-03-04,Buy,YYY,2\n"
    assert held(read(f"Account Number,Symbol,Shares,Value\n1,ZZZ,3,90\n\n{trades}")) == {"ZZZ": 90}
