"""Reading known events, such as splits, dividends and earnings: a user's list, or a source's own columns.

A list has the columns date, series (or ticker), kind and value. Any preamble, sections and footer are
skipped. The date is the ex-date, never that of record or payment. In place of kind and value, it may have:

- A column named for its kind: Dividends, Cash Amount, Stock Splits, ratio.
- A column in cents, such as Dividend (cents). They are converted, unless the exchange quotes in cents.
- Columns of short- and long-term capital gains beside the dividend, which add up to a distribution.
- A type that gives only the direction, Forward or Reverse, beside a ratio.
- The shares before and after: split_from and split_to, old_rate and new_rate, numerator and denominator.
- A purpose or description that says the action and no more: "3-for-1 split", "Bonus 1:2", "Dividend - Rs 5".
- An amount, if the date's heading or the file's name says the kind: ex_dividend_date, splits.csv.
- Nothing, if the date's heading or the file's name says earnings: Earnings Date, AAPL_earnings.csv.

Other layouts are:

- JSON with a list for each kind, at any depth: splits, cash_dividends, reverse_splits.
- A row for each date and a column for each series. These are dividends, unless the file is named for splits.
- A file for each series, with no column of names: AAPL.csv, KO_dividends.csv, NVDA.US.json.

Where words such as "3-for-1" show that the figures are old shares per new, the words win. A bonus between 0.5
and 1 may be a factor for prices, and is refused. A row with no series or no date is left out, and an action
whose size cannot be read, such as a rights issue, only labels. A note says so of each.

An event falls on the first row on or after its date. A label holds up to the first row of the next day, since
news often comes after the close. In a panel of levels, every event only labels.

`r4ts.panel.events` describes the frame that results.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.errors import InputError
from r4ts.io.bars import ACTIONS
from r4ts.io.event_tables import EventRow, events_of, lists_events, refusal
from r4ts.io.event_terms import happened, names_events
from r4ts.io.list_names import SeriesNames
from r4ts.io.list_tables import find_tables, joined
from r4ts.io.lists import grids_by_file, notes_of
from r4ts.panel.events import no_events


def _as_frame(events: list[EventRow]) -> pd.DataFrame:
    empty = no_events()
    frame = pd.DataFrame(events, columns=empty.columns, dtype=object).astype(empty.dtypes)
    return frame.sort_values("date", kind="stable", ignore_index=True)


# A source's own columns


def events_in(extras: Mapping[str, pd.DataFrame], *, skip_running_figures: bool = False) -> pd.DataFrame:
    """The events in a source's columns of splits and dividends.

    A file's column may instead hold a running figure, such as the latest dividend or a cumulative factor.
    """
    events = []
    for kind in ACTIONS:
        frame = extras.get(kind)
        if frame is None or not isinstance(frame.index, pd.DatetimeIndex):
            continue
        values = frame.to_numpy()
        is_event = happened(kind, values)
        if skip_running_figures:
            is_event &= ~_is_running_figure(values, is_event)
        rows, columns = np.nonzero(is_event)
        cells = zip(frame.index.to_numpy()[rows], frame.columns[columns], values[is_event], strict=True)
        events += [EventRow(date=date, series=name, kind=kind, value=value) for date, name, value in cells]
    return _as_frame(events)


def _is_running_figure(values: Floats, is_event: Mask) -> Mask:
    """For each series, whether it has a figure on most rows, or the same one on three in a row."""
    on_most_rows = is_event.sum(axis=0) > max(2, len(values) / 2)
    third_in_a_row = is_event[2:] & (values[2:] == values[1:-1]) & (values[2:] == values[:-2])
    return on_most_rows | third_in_a_row.any(axis=0)


# A user's list


def read_events(source: Any, notes: list[str] | None = None, series: Iterable[Hashable] = ()) -> pd.DataFrame:
    """Read a list of events from a frame, a path or an open file. What was assumed is added to `notes`.

    It needs a date and a series (or ticker, or symbol). The kind may be any text, and a value may be written
    as 2, "2:1", "3-for-2", "1/10" or "$0.52". A bonus of "1:4" or "25%" is one more share for four held, so
    1.25. Columns named for their kind, such as Dividends and Splits, serve in place of kind and value.
    The panel's `series` show which column has the names, and how they are spelt.
    """
    if isinstance(source, pd.DataFrame) and not len(source):
        return no_events()
    notes = [] if notes is None else notes
    names = SeriesNames(series)
    events: list[EventRow] = []
    for grids in grids_by_file(source, "events", names_events):
        tables = [table for grid in grids for table in find_tables(grid, names)]
        usable = [table for table in tables if lists_events(table)]  # a workbook may have other sheets
        if grids and not usable:
            with grids[0].notes_in_errors():
                raise InputError(refusal(grids[0].place, tables))
        for grid in grids:
            in_grid = [table for table in usable if table.grid is grid]
            with grid.notes_in_errors():
                for titles in dict.fromkeys(tuple(table.keys) for table in in_grid):
                    sections = [table for table in in_grid if tuple(table.keys) == titles]
                    events += events_of(joined(sections), notes)
            if in_grid or grid.heading_rows:  # other sheets of a workbook need no mention
                passed = [table for table in tables if table.grid is grid and table not in usable]
                notes += [f"{table.place}: this table was passed over." for table in passed if table.rows]
                notes += notes_of(grid)
    return _as_frame(events)
