"""Different values for one date, and the tolerant reading that goes on without a few series."""

import numpy as np
import pandas as pd
import pytest

from r4ts import InputError, read
from r4ts.io.options import Options
from r4ts.io.read import read_with

TOLERANT = Options(tolerant=True)


@pytest.fixture(params=["wide", "long", "two files"])
def repeated(request, prices, save):
    """Makes a source of the prices, followed by some of their rows again."""

    def make(again):
        if request.param == "two files":
            return [save(prices.to_csv(), "a.csv"), save(again.to_csv(), "b.csv")]
        both = pd.concat([prices, again]).rename_axis(index="date", columns="ticker")
        return save((both if request.param == "wide" else both.stack().rename("close")).to_csv())

    return make


def test_duplicates_says_which_value_to_keep(repeated, prices, same):
    again = prices.iloc[[3, 9, 39]] + 0.25
    source = repeated(again)
    with pytest.raises(InputError, match=r"2023-01-05 is a duplicate.* 3 dates .*--duplicates last"):
        read(source)
    same(read(source, duplicates="first").prices, prices)
    last = read(source, duplicates="last")
    same(last.prices, again.combine_first(prices))
    assert "Of the different values for 3 dates, such as 2023-01-05, the last were kept." in last.notes


def test_an_empty_cell_is_never_the_value_kept(repeated, prices, same):
    again = (prices.iloc[[9]] + 1).assign(BBB=np.nan)
    same(read(repeated(again), duplicates="last").prices, again.combine_first(prices))


def test_a_tolerant_reading_sets_a_conflict_aside(repeated, prices, same):
    source, given = repeated(prices.iloc[[9]].assign(BBB=7.5)), prices.iloc[9, 1]
    data = read_with(source, TOLERANT)
    prices.iloc[9, 1] = np.nan
    same(data.table, prices)
    assert data.invalid == ((prices.index[9], "BBB", f"the source gives both {given:g} and 7.5"),)
    assert "tolerant" not in data.decisions


def test_conflicts_in_most_series_are_refused_even_so(repeated, prices):
    with pytest.raises(InputError, match="--duplicates"):
        read_with(repeated(prices.iloc[[9]] + 1), TOLERANT)


def test_a_tolerant_reading_goes_on_without_a_bad_column(prices, save, same):
    text = prices.astype(object)
    text.iloc[4:, 1] = "#REF!"
    twins = pd.concat([prices, prices["BBB"] + 1], axis=1)
    for frame, words in ((text, "line 6: '#REF!' is not a number"), (twins, "both named")):
        data = read_with(save(frame.to_csv()), TOLERANT)
        same(data.table, prices.assign(BBB=np.nan))
        (failure,) = data.failed
        assert failure.startswith("BBB was left out.")
        assert words in failure
        assert not data.invalid


def test_a_tolerant_reading_goes_on_without_a_bad_file_but_not_without_most(prices, save, same):
    for name, closes in prices.items():
        folder = save(closes.rename("Close").to_csv(), f"feed/{name}.csv").parent
    save("<html><title>Too many requests</title>", "feed/BBB.csv")
    with pytest.raises(InputError, match=r"BBB\.csv"):
        read(folder)
    data = read_with(folder, TOLERANT)
    same(data.table, prices[["AAA", "CCC"]])
    assert "BBB.csv" in data.failed[0]
    save("", "feed/CCC.csv")
    with pytest.raises(InputError, match=r"BBB\.csv"):
        read_with(folder, TOLERANT)


@pytest.mark.parametrize("long", [False, True])
def test_a_stray_time_does_not_make_daily_rows_intraday(long, prices, save, same):
    def source(again):
        at_the_close = prices.set_axis(prices.index + pd.Timedelta("16h"))
        both = pd.concat([at_the_close, again]).rename_axis(index="date", columns="ticker")
        return save((both.stack().rename("close") if long else both).to_csv())

    same(read(source(prices.iloc[[9, 39]])).prices, prices)
    differing = source(prices.iloc[[9, 39]] + 1)
    with pytest.raises(InputError, match=r"2023-01-13 is a duplicate.*--duplicates last.*--times keep"):
        read(differing)
    same(read(differing, duplicates="first").prices, prices)
    assert len(read(differing, times="keep").prices) == 42
    assert len(read(source(prices + 1)).prices) == 80
