"""Splits, dividends and other events: from a source's own columns, and from a user's table."""

import numpy as np
import pandas as pd
import pytest

from r4ts import InputError, read
from r4ts.io.events import read_events
from r4ts.panel.events import no_events


def rows(events):
    assert events.dtypes.equals(no_events().dtypes)
    return [(f"{d:%F}", s, k, None if np.isnan(v) else v) for d, s, k, v in events.itertuples(index=False)]


@pytest.mark.parametrize(
    ("dividend", "split", "none", "two"),
    [("Dividends", "Stock Splits", 0, 2), ("divCash", "splitFactor", 1, 2), ("Dividend", "Split", "", "2:1")],
)
def test_a_files_own_splits_and_dividends(dividend, split, none, two, prices, save):
    table = prices["AAA"].to_frame("Close").assign(**{dividend: 0.0, split: none}).astype(object)
    table.iloc[20, 1], table.iloc[5, 2] = 0.52, two
    events = read(save(table[::-1].to_csv(), "AAA.csv")).events
    assert rows(events) == [("2023-01-09", "AAA", "split", 2), ("2023-01-30", "AAA", "dividend", 0.52)]


def test_a_running_figure_is_no_event(prices):
    table = (
        prices["AAA"].to_frame("Close").assign(Dividend=prices["AAA"] / 50, split_factor=[2] * 5 + [1] * 35)
    )
    assert rows(read(table).events) == []


@pytest.mark.parametrize(
    ("kind", "value", "wanted"),
    [("split", "2", ("split", 2)), ("Stock Split", "2:1", ("split", 2)), ("SPLIT", "3-for-2", ("split", 1.5)),
     ("split", "1/10", ("split", 0.1)), ("Reverse split", "10:1", ("split", 0.1)),
     ("split", "", ("split", None)),
     ("Bonus issue", "1:4", ("bonus", 1.25)), ("stock dividend", "25%", ("bonus", 1.25)),
     ("bonus", "1.25", ("bonus", 1.25)), ("other_ratio", "1.07", ("other_ratio", 1.07)),
     ("Cash Dividend", "$0.52", ("dividend", 0.52)), ("distribution", "3 EUR", ("distribution", 3)),
     ("Q3 earnings", "beat", ("Q3 earnings", None)), ("", "", ("event", None))],
)  # fmt: skip
def test_kinds_and_values_as_people_write_them(kind, value, wanted, save):
    path = save(f"Our list\n\nSymbol,Pay Date,Ex-Date,Type,Value\nNA,2024-03-01,2024-01-31,{kind},{value}\n")
    assert rows(read_events(path)) == [("2024-01-31", "NA", *wanted)]
    assert read_events(read_events(path)).equals(read_events(path))


def test_frames_workbooks_and_european_files_give_the_same_events(save, tmp_path):
    dates = pd.to_datetime(["2024-02-01", "2024-01-05"])
    frame = pd.DataFrame({"ticker": ["0700", "B"], "kind": ["dividend", "split"], "value": [0.5, 2]}, dates)
    frame.rename_axis("date").to_excel(tmp_path / "events.xlsx")
    text = "Datum;Ticker;Type;Value\n01.02.2024;0700;dividend;0,5\n05.01.2024;B;split;2\n"
    wide = frame[["ticker"]].assign(Dividends=[0.5, 0], Splits=[0, 2])
    for source in (frame, frame.tz_localize("Asia/Tokyo"), tmp_path / "events.xlsx", save(text), wide):
        assert rows(read_events(source)) == [
            ("2024-01-05", "B", "split", 2),
            ("2024-02-01", "0700", "dividend", 0.5),
        ]


def test_lists_of_one_kind_and_empty_ones(save):
    assert rows(read_events(save("ticker,date\nA,2024-01-31\n"))) == [("2024-01-31", "A", "event", None)]
    assert rows(read_events(save("date,ticker,ratio\n2024-01-31,A,3\n"))) == [("2024-01-31", "A", "split", 3)]
    assert rows(read_events(save("date,ticker,kind,value\n"))) == rows(read_events(no_events())) == []


@pytest.mark.parametrize(
    ("row", "words"),
    [("soon,A,split,2", "line 3: 'soon' is not a date"),
     ("2024-01-31,A,split,double", "line 3: 'double' .*new shares per old"),
     ("2024-01-31,A,split,2:0", "line 3"),
     ("2024-01-31,A,dividend,5%", "line 3: .*cash per share"), ("2024-01-31,A,dividend,-1", "line 3"),
     ("2024-01-31,A,dividend,0,52", "line 3: .*more cells"), ("01/02/2024,A,split,2", "ambiguous")],
)  # fmt: skip
def test_a_bad_row_is_named(row, words, save):
    with pytest.raises(InputError, match=words):
        read_events(save(f"date,series,kind,value\n2024-01-02,B,earnings,\n{row}\n"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no columns"),
        ("Pay Date,Symbol,Amount\n2024-01-31,x,1\n", "'Pay Date', 'Symbol', 'Amount'.*ex-date"),
        ("date,ticker,value\n", "column kind"),
    ],
)
def test_a_table_that_lacks_a_column_is_refused(text, words, save):
    with pytest.raises(InputError, match=words):
        read_events(save(text))
