"""A file without a final line break loads if it is whole, and is refused if it ends inside a number."""

import numpy as np
import pandas as pd
import pytest

from r4ts import InputError, read

WRITERS = {"pandas": None, "fixed": "%.3f", "zeros dropped": "%.10g"}


def feed(seed, rows, writer, long=False, last=None):
    steps = np.random.default_rng(seed).normal(0, 0.01, (rows, 3))
    values = np.exp(steps.cumsum(axis=0) - steps.sum(axis=0) + steps[-1]) * [4.812, 1850.377, 104.519]
    frame = pd.DataFrame(values.round(3), pd.bdate_range("2023-01-02", periods=rows), ["AAA", "BBB", "CCC"])
    frame.iloc[-1, -1] = last or frame.iloc[-1, -1]
    table = frame.rename_axis(index="date", columns="ticker")
    table = table.stack().rename("close") if long else table
    return frame, table.to_csv(float_format=WRITERS[writer], lineterminator="\n").rstrip("\n")


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("rows", [1, 2, 5, 90])
def test_a_number_that_lost_its_decimals_or_more_is_refused(rows, long, writer, save):
    _, text = feed(0, rows, writer, long, last=104.738)
    for lost in range(3, 7):
        with pytest.raises(InputError, match="seems cut off"):
            read(save(text[:-lost]), values="prices")


def test_lost_decimals_that_would_make_a_false_move_are_seen(save):
    rates = ["1.0871", "1.088", "1.0865", "1.0869", "1.0874", "1.0862", "1.0"]
    text = "date,EURUSD\n" + "\n".join(f"2024-01-{n + 10},{rate}" for n, rate in enumerate(rates))
    with pytest.raises(InputError, match=r"line 8: .*cut off"):
        read(save(text))
    assert read(save(text + "\n")).prices.iloc[-1, 0] == 1


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("rows", [1, 2, 6, 90])
@pytest.mark.parametrize("last", [None, 104.73, 104.7, 52.3, 10.47])
def test_a_whole_file_loads_though_it_ends_in_a_short_number_or_a_crash(last, rows, writer, save, same):
    frame, text = feed(rows, rows, writer, last=last)
    same(read(save(text), values="prices").prices, frame)


LAYOUTS = {
    "wide": lambda table: table,
    "long": lambda table: table.stack().rename("value"),
    "across": lambda table: table.T,
}


def written(frame, layout, writer=None):
    table = frame.set_axis(frame.index.strftime("%F")).rename_axis(index="date", columns="ticker")
    return LAYOUTS[layout](table).to_csv(float_format=writer, lineterminator="\n").rstrip("\n")


def test_a_cut_is_seen_where_the_dates_run_across(prices, save, same):
    text = written(prices, "across")
    same(read(save(text)).prices, prices)
    same(read(save(text + "\nSource: a vendor")).prices, prices)
    for lost in (4, 5, 6, 30):
        with pytest.raises(InputError, match=r"line 4: .*cut off"):
            read(save(text[:-lost]))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("values", "writer", "cuts"),
    [
        ("percent", None, ["-25", "-2", "-"]),
        ("percent", "%.2f%%", ["-25.3", "-2"]),
        ("returns", None, ["-0.2", "-0"]),
    ],
)
def test_a_cut_return_is_refused_and_a_whole_one_is_not(layout, values, writer, cuts, prices, save, same):
    returns = prices.pct_change()[1:].round(4)
    returns.iloc[-1, -1] = -0.2537
    frame = (100 * returns).round(2) if values == "percent" else returns
    text = written(frame, layout, writer)
    same(read(save(text), values=values).table, frame)
    start = text[: text.rindex(",") + 1]
    for cut in cuts:
        with pytest.raises(InputError, match="seems cut off"):
            read(save(start + cut), values=values)
    frame.iloc[-1, -1] = 0
    same(read(save(written(frame, layout, writer)), values=values).table, frame)
