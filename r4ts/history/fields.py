"""Keeping what comes with the close: open, high, low and volume, and events such as splits and dividends."""

from math import log

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.history.history import History
from r4ts.history.revisions import Stretch
from r4ts.history.stored import Superseded
from r4ts.panel.panel import Panel, data_of
from r4ts.panel.rounding import finest

CASH = ("dividend", "distribution")  # the events whose value is money per share
SMALLEST_SPLIT = 1.2  # vendors restate cash amounts after a split, but not after a dividend
SAME = 5e-4  # relative: a bar or a volume that differs by less has only been rounded again


def rescale_fields(
    history: History, panel: Panel, rows: Ints, k: int, j: int, base: int, stretches: list[Stretch]
) -> bool:
    """Take a series' bars along with its closes. It is the source's column `k`, and the history's `j`.

    Gives True if its volumes were rescaled.
    """
    recounted = False
    for stretch in stretches:
        start, stop = int(rows[0]) if stretch.whole else base + stretch.rows.start, base + stretch.rows.stop
        for name in history.fields:
            factor = stretch.factor
            if name == "volume":
                if not (stretch.whole and _volume_follows(history, panel, rows[rows < stop], k, j, factor)):
                    continue
                factor, recounted = 1 / factor, True
            if stretch.whole:
                history.cells.rescale(name, j, start, factor)
            history.cells.edit(name, start)[: stop - start, j] *= factor
        if stretch.whole and abs(log(stretch.factor)) > log(SMALLEST_SPLIT) and not history.events.empty:
            events = history.events
            cash = (events["series"] == history.series[j]) & events["kind"].isin(CASH)
            earlier = cash & (history.event_rows(events) < stop)
            history.events = events.assign(
                value=events["value"].mask(earlier, events["value"] * stretch.factor)
            )
    return recounted


def take_fields(history: History, panel: Panel, rows: Ints, columns: Ints, closes: Floats, past: int) -> int:
    """Store the source's bars and volumes, after its closes. Gives the first row that they changed."""
    first, start = len(history), int(rows[0])
    cells = np.ix_(rows - start, columns)
    for name, frame in data_of(panel).fields.items():
        given, kept = frame.to_numpy(float), history.values(start)[cells]
        if name not in history.fields:
            history.cells.edit(name, len(history))
        stored = history.cells.view(name, start)[cells]
        rounding = 1.0 if name == "volume" else 2 * finest(given)
        if name != "volume" and history.unit == "prices":  # a close kept within its rounding keeps its bar
            given = given * np.where(np.isnan(closes), 1.0, kept / closes)
        new = np.isnan(stored) & ~np.isnan(given)
        new[:past] &= ~np.isnan(closes[:past]) | np.isnan(kept[:past])
        usable = ~np.isnan(closes) & ((given > 0) | (history.unit != "prices" and name != "volume"))
        replaced = usable & (np.abs(given - stored) > np.maximum(rounding, SAME * np.abs(stored)))
        for i, j in np.argwhere(replaced).tolist():
            date, series = history.dates[rows[i]], history.series[columns[j]]
            history.superseded.append(Superseded(date, series, name, stored[i, j], given[i, j]))
        at, k = np.nonzero(new | replaced)
        if len(at):
            row = int(rows[at[0]])
            history.cells.edit(name, row)[rows[at] - row, columns[k]] = given[at, k]
            first = min(first, row)
    return first


def take_events(history: History, panel: Panel) -> int:
    """The source's events replace those of their date, series and kind. Gives the first row that changed."""
    given, key = data_of(panel).events, ["date", "series", "kind"]
    columns = history.columns_of(pd.Index(given["series"], tupleize_cols=False))
    if given.empty or columns.max() < 0:
        return len(history)
    given = given[columns >= 0].assign(series=history.series[columns[columns >= 0]].astype(object))
    given, stored = given.reset_index(drop=True), history.events
    news = given
    if not stored.empty:
        pairs = given.reset_index().merge(stored, on=key, suffixes=("", "_stored"))
        same = np.isclose(pairs["value"], pairs["value_stored"], rtol=0.01, equal_nan=True)
        news = given.drop(index=pairs["index"][same].unique())
        restated = pd.MultiIndex.from_frame(stored[key]).isin(pd.MultiIndex.from_frame(given[key]))
        given = pd.concat([stored[~restated], given])
    history.events = given.sort_values("date", kind="stable", ignore_index=True)
    return int(history.event_rows(news).min(initial=len(history)))


def _volume_follows(history: History, panel: Panel, rows: Ints, k: int, j: int, factor: float) -> bool:
    """Whether the source has divided its volumes by the factor, as most do for a split."""
    if "volume" not in data_of(panel).fields:
        return False
    given = data_of(panel).fields["volume"].iloc[: len(rows), k].to_numpy(float)
    stored = history.cells.view("volume", int(rows[0]))[rows - rows[0], j]
    both = (given > 0) & (stored > 0)
    return (
        bool(both.any())
        and abs(np.median(np.log(given[both] / stored[both])) + log(factor)) < abs(log(factor)) / 10
    )
