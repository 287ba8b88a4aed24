"""Invented lists of splits and dividends in the shapes that vendors and exchanges give them."""

import pytest

from r4ts import InputError
from r4ts.io.events import read_events
from tests.io.test_events import rows

SPLITS = [("2024-04-22", "AAA", "split", 3), ("2024-06-03", "BBB", "split", 0.1)]
DIVIDENDS = [("2024-04-22", "AAA", "dividend", 0.5), ("2024-06-03", "BBB", "dividend", 0.25)]
with_and_without_series = pytest.mark.parametrize("series", [(), ("AAA", "BBB")])


@with_and_without_series
@pytest.mark.parametrize(
    ("top", "first", "second"),
    [
        ("execution_date,ticker,id,split_from,split_to", "E1,1,3", "E2,10,1"),
        ("ex_date,act_symbol,to_factor,for_factor", "3,1", "1,10"),
        ("date,symbol,label,numerator,denominator", "x,3,1", "y,1,10"),
        ("exDate,ticker,splitFrom,splitTo,splitFactor", "1,3,3", "10,1,0.1"),
        ("ex_date,symbol,ca_type,old_rate,new_rate", "forward_split,1,3", "reverse_split,10,1"),
        ("Ex Date,Symbol,Shares Before,Shares After", "100,300", "100,10"),
        ("Ex Date,Symbol,Old Face Value,New Face Value", "6,2", "1,10"),
        ("date,symbol,description,ratio,from_factor,to_factor", "3-for-1 split,0.33333,3,1", ",10,1,10"),
        ("date,symbol,description,ratio", "3-for-1 split,0.33333", "1-for-10 reverse split,10"),
        ("date,symbol,description,ratio", "1:3 split,3", "10:1 split,0.1"),
        ("effective_date,symbol,split_factor", "3.0000", "0.1000"),
        ("Date,Code,Stock Splits", "3.000000/1.000000", "1 : 10"),
        ("exdt,ticker,distcd,divamt,facpr,facshr", "5523,0,2,2", "5523,0,-0.9,-0.9"),
        ("SplitDate,Security,NoofShares", "3", "0.1"),
        ("date,ticker,kind", "3-for-1 stock split", "Reverse split 10:1"),
    ],
)
def test_splits_however_their_ratios_are_given(top, first, second, series, save):
    path = save(f"{top}\n2024-04-22,AAA,{first}\n2024-06-03,BBB,{second}\n")
    assert rows(read_events(path, series=series)) == SPLITS


@with_and_without_series
@pytest.mark.parametrize(
    "text",
    [
        "ticker,ex_dividend_date,pay_date,cash_amount,dividend_type,frequency\n"
        "AAA,2024-04-22,2024-05-01,0.5,CD,4\nBBB,2024-06-03,2024-06-10,0.25,SC,0\n",
        "Symbol,Ex/EFF Date,Type,Cash Amount\nAAA,04/22/2024,Cash,$0.50\nBBB,06/03/2024,Cash,$0.25\n",
        "symbol,ex_dividend_date,amount\nAAA,2024-04-22,0.5\nBBB,2024-06-03,0.25\nBBB,None,0.3\n",
        "exdt,ticker,divamt,facshr\n20240422,AAA,0.5,0\n20240603,BBB,0.25,0\n20240701,BBB,31.5,-1\n",
        "index,ticker,dividend\n45404,AAA,0.5\n45446,BBB,0.25\n",
        "date,ticker,dividend\n1713792600,AAA,0.5\n1717421400,BBB,0.25\n",
        "Our list\nMade on,2024-07-01\n\ndate,ticker,dividend\n2024-04-22,AAA,0.5\n\nSecond quarter\n"
        "date,ticker,dividend\n2024-06-03,BBB,0.25\nTotal,,0.75\n\nSource,our vendor\n",
        "Date,AAA,BBB\n2024-04-22,0.5,0.0\n2024-04-23,0.0,\n2024-06-03,0.0,0.25\n",
        "Paid per share\n\n;AAA;BBB\n22.04.2024;0,5;\n03.06.2024;;0,25\n",
    ],
)
def test_dividends_in_any_layout(text, series, save):
    assert rows(read_events(save(text), series=series)) == DIVIDENDS


@pytest.mark.parametrize(
    ("purpose", "wanted"),
    [
        ("Stock  Split From Rs.10/- to Rs.2/-", [("split", 5)]),
        ("Face Value Split (Sub-Division) - From Rs10/- Per Share To Re 1/- Per Share", [("split", 10)]),
        ("Bonus issue 1:4", [("bonus", 1.25)]),
        ("Bonus 1:1/Face Value Split From Rs 10 To Rs 5", [("split", 4)]),
        ("Final Dividend - Rs. - 2.5000", [("dividend", 2.5)]),
        ("Interim Dividend - Rs 2 Per Share / Special Dividend - Re 0.50 Per Share", [("dividend", 2.5)]),
        ("General Meeting/Dividend - Rs 3 Per Share", [("dividend", 3), ("General Meeting", None)]),
        ("Bonus Debentures 1:1", [("Bonus Debentures 1:1", None)]),
        ("Dividend 50%", [("Dividend 50%", None)]),
        ("2-for-1 split announced", [("2-for-1 split announced", None)]),
    ],
)
def test_purposes_in_words(purpose, wanted, save):
    notes = []
    path = save(f"SYMBOL,SERIES,PURPOSE,FACE VALUE,EX-DATE,RECORD DATE\nAAA,EQ,{purpose},2,22-Apr-2024,-\n")
    assert [row[2:] for row in rows(read_events(path, notes))] == wanted
    assert ("will only label" in " ".join(notes)) == (wanted[0][1] is None)


def test_the_series_show_which_column_names_them_and_how_they_are_spelt(save):
    path = save("Code,Papir,Ex Date,Purpose\n900001,AAA,22 Apr 2024,Bonus 1:1\n")
    assert rows(read_events(path, series=["AAA.BO"])) == [("2024-04-22", "AAA.BO", "bonus", 2)]


@with_and_without_series
def test_a_file_for_each_series_goes_by_its_name(series, save):
    save("Date,Dividends\n2024-04-22,0.5\n", "events/AAA.csv")
    folder = save("ex_date,amount\n2024-06-03,0.25\n", "events/BBB_dividends.csv").parent
    assert rows(read_events(folder, series=series)) == DIVIDENDS


def test_a_column_for_each_series_has_splits_only_if_it_says_so(save):
    text = "date,AAA,BBB\n2024-04-22,3,0\n2024-06-03,0,0.1\n"
    assert rows(read_events(save(text, "stock_splits.csv"))) == SPLITS
    with pytest.raises(InputError, match="dividends or splits"):
        read_events(save(text))


def test_prices_are_not_taken_for_dividends(prices, save):
    with pytest.raises(InputError, match="nearly every day"):
        read_events(save(prices.to_csv()))


def test_another_column_of_dates_shows_the_order_of_day_and_month(save):
    path = save("ticker,ex date,pay date,dividend\nAAA,04/05/2024,04/19/2024,1\n")
    assert rows(read_events(path)) == [("2024-04-05", "AAA", "dividend", 1)]


@pytest.mark.parametrize(
    ("text", "kinds", "note"),
    [
        ("date,ticker,split\n2024-04-22,AAA,3\n2024-04-23,,2\n", ["split"], "1 row with no series: line 3"),
        ("date,ticker,split\n2024-04-22,AAA,3\n-,BBB,2\n", ["split"], "1 row with no date: line 3"),
        ("date,ticker,type,old,new\n2024-04-22,AAA,merger,1,3\n", ["merger"], "will only label"),
        ("date,ticker,kind,mult\n2024-04-22,AAA,split,3\n", ["split"], "under 'mult' were not read"),
    ],
)
def test_nothing_is_lost_without_a_note(text, kinds, note, save):
    notes = []
    assert list(read_events(save(text), notes)["kind"]) == kinds
    assert note in " ".join(notes)


def test_an_accounts_dividends_are_not_taken_per_share(save):
    text = "Date,Action,Symbol,Quantity,Amount\n2024-04-22,Buy,AAA,10,-500\n2024-06-03,Dividend,AAA,,12\n"
    with pytest.raises(InputError, match="trades, not corporate actions"):
        read_events(save(text))


def test_shares_before_a_split_that_are_no_number_are_refused(save):
    with pytest.raises(InputError, match="line 3: '11', 'ten' cannot be the shares"):
        read_events(save("date,ticker,from,to\n2024-04-22,AAA,1,3\n2024-06-03,BBB,ten,11\n"))
