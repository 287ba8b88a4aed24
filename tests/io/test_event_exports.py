"""Invented lists of splits and dividends in the shapes that vendors and exchanges give them."""

import json
from io import StringIO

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
        ("Date,Symbol,Type,Split Ratio", "Forward,3 for 1", "Reverse,1 for 10"),
        ("Date,Symbol,Type,Ratio", "Forward,3:1", "Reverse,10:1"),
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
        ("date,ticker,type,split\n2024-04-22,AAA,Stock,3:1\n", ["Stock"], "will only label"),
        ("date,ticker,purpose\n2024-04-22,AAA,Final Dividend\n", ["dividend"], "will only label"),
        ("date,ticker,purpose\n2024-04-22,AAA,Div 30%\n", ["Div 30%"], "will only label"),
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


@pytest.mark.parametrize("name", ["aaa", "AAA:US", "AAA.US", "AAA US Equity"])
def test_a_vendors_spelling_of_a_ticker(name, save):
    path = save(f"date,ticker,ratio\n2024-04-22,{name},3\n")
    assert rows(read_events(path, series=["AAA"])) == SPLITS[:1]


@pytest.mark.parametrize("name", ["AAA.US.csv", "AAA.US_splits.csv", "splits_AAA_2024.csv"])
def test_a_files_name_may_say_more_than_its_series(name, save):
    assert rows(read_events(save("date,split\n2024-04-22,3\n", name), series=["AAA"])) == SPLITS[:1]


def test_a_file_that_is_named_for_two_series_is_refused(save):
    with pytest.raises(InputError, match="no columns of dates and of series"):
        read_events(save("date,split\n2024-04-22,3\n", "AAA_BBB.csv"), series=["AAA", "BBB"])


@with_and_without_series
def test_dates_of_earnings_are_labelled_so(series, save):
    path = save("Earnings Date,EPS Estimate,Reported EPS\n2024-04-22,1.5,1.6\n", "AAA_earnings.csv")
    assert rows(read_events(path, series=series)) == [("2024-04-22", "AAA", "earnings", None)]


def test_figures_with_no_headings_are_noted(save):
    notes = []
    read_events(save("20240422,0.9,0.5\n20240603,1,1\n", "aaa.csv"), notes, ["AAA"])
    assert "'column 2', 'column 3' were not read" in " ".join(notes)


def test_a_ratio_shows_the_decimal_mark(save):
    path = save("Date;Symbol;Splits\n2024-04-22;AAA;1:2.5\n")
    assert rows(read_events(path)) == [("2024-04-22", "AAA", "split", 0.4)]


def json_events(document, save, notes=None):
    return rows(read_events(save(json.dumps(document), "feed.json"), notes, ["AAA", "BBB"]))


def test_json_with_events_beside_its_prices(save):
    first, second = 1713792600, 1717421400
    chart = {
        "meta": {"symbol": "AAA"},
        "timestamp": [first, second],
        "events": {
            "splits": {first: {"date": first, "numerator": 3, "denominator": 1, "splitRatio": "3:1"}},
            "dividends": {second: {"date": second, "amount": 0.25}},
        },
        "indicators": {"quote": [{"close": [50.5, 51.5]}]},
    }
    assert json_events({"result": [chart]}, save) == [SPLITS[0], ("2024-06-03", "AAA", "dividend", 0.25)]


def test_json_with_a_list_for_each_kind(save):
    day = {"symbol": "BBB", "ex_date": "2024-06-03"}
    lists = {
        "forward_splits": [{"symbol": "AAA", "ex_date": "2024-04-22", "new_rate": 3, "old_rate": 1}],
        "reverse_splits": [day | {"ratio": 10}],
        "cash_dividends": [day | {"rate": 0.25}],
        "stock_dividends": [day | {"rate": 0.05}],
    }
    notes = []
    *actions, label = json_events({"actions": lists}, save, notes)
    assert actions == [*SPLITS, DIVIDENDS[1]]
    assert label[2] == "stock_dividends"
    assert "will only label" in " ".join(notes)


@pytest.mark.parametrize("key", ["splits", "splitHistory"])
def test_json_with_lists_for_each_series(key, save):
    document = {name: {key: [{"date": date, "ratio": ratio}]} for date, name, _, ratio in SPLITS}
    assert json_events(document, save) == SPLITS


def test_the_end_of_a_fiscal_period_dates_no_earnings(save):
    period = {"fiscalDateEnding": "2024-03-31", "reportedEPS": "2.5"}
    document = {
        "symbol": "AAA",
        "annualEarnings": [period],
        "quarterlyEarnings": [period | {"reportedDate": "2024-04-22"}],
    }
    assert json_events(document, save) == [("2024-04-22", "AAA", "earnings", None)]


def test_a_stock_dividend_under_one_is_the_shares_that_are_added():
    text = "date,ticker,kind,value\n2024-06-03,BBB,stock dividend,{}\n"
    assert rows(read_events(StringIO(text.format(0.1)))) == [("2024-06-03", "BBB", "bonus", 1.1)]
    with pytest.raises(InputError, match=r"line 2: 0.8 may be.*1.8 or 1.25"):
        read_events(StringIO(text.format(0.8)))


@pytest.mark.parametrize(("name", "cash"), [("AAA", 0.5), ("AAA.JO", 50)])
def test_cents_are_given_in_the_unit_of_the_prices(name, cash):
    events = read_events(StringIO(f"Ticker,Date,Dividend (cents)\n{name},2024-05-02,50\n"))
    assert rows(events) == [("2024-05-02", name, "dividend", cash)]


@pytest.mark.parametrize(
    ("top", "figures"),
    [
        ("Dividend,Short-Term Capital Gain,Long-Term Capital Gain", "0.5,0.25,1.25"),
        ("Dividend,Capital Gains (ST),Capital Gains (LT)", "0.5,0.25,1.25"),
        ("Dividend,ST Cap Gains,LT Cap Gains", "0.5,-,1.5"),
        ("Income,Short-Term Capital Gain,Long-Term Capital Gain,Total Distribution", "0.5,0.25,1.25,2"),
        ("Dividend,Capital Gains,Long-Term Capital Gain", "0.5,1.5,1.25"),
    ],
)
def test_a_funds_gains_are_one_distribution(top, figures):
    events = read_events(StringIO(f"Ticker,Ex-Date,{top}\nAAA,2024-05-02,{figures}\n"))
    assert rows(events) == [
        ("2024-05-02", "AAA", "dividend", 0.5),
        ("2024-05-02", "AAA", "distribution", 1.5),
    ]


def test_a_note_names_other_actions_that_were_not_read():
    notes = []
    read_events(StringIO("Ticker,Date,Dividend,Return of Capital\nAAA,2024-05-02,0.5,1\n"), notes)
    assert "'Return of Capital' were not read" in " ".join(notes)
