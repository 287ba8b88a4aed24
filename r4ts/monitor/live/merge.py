"""Taking a source into the history: new rows and series, late cells, corrections and rescalings."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.monitor.live.history import History
from r4ts.monitor.live.labels import index_to_json
from r4ts.monitor.live.matching import check_match
from r4ts.monitor.live.revisions import Revision
from r4ts.monitor.live.rounding import finest
from r4ts.panel.frames import show
from r4ts.panel.options import listing
from r4ts.panel.panel import Panel, data_of

LASTING_DECISIONS = ("date_format", "decimal", "times")  # that the first source may have had no need to make
SAME_RETURN = 1e-11  # rescaling moves a log return by less


@dataclass
class Change:
    """What a source did to the history. The numbers are rows of the history as it now stands."""

    first: int  # from here on, rows must be judged anew
    fresh: int  # from here on, rows are later than any before
    corrected: dict[Hashable, int] = field(default_factory=dict)  # series with late or corrected cells
    added: list[Hashable] = field(default_factory=list)  # series that had no value before
    rescaled: list[Hashable] = field(default_factory=list)
    doubtful: list[Hashable] = field(default_factory=list)  # rescaled on the evidence of one price

    def notes(self, dates: pd.Index) -> list[str]:
        notes = []
        if self.corrected:
            since = show(dates[min(self.corrected.values())])
            notes.append(
                f"Late or corrected values in {listing([*self.corrected])}: judged again from {since}."
            )
        if self.added and self.fresh:
            notes.append(f"New series: {listing([*self.added])}.")
        if self.rescaled:
            notes.append(
                f"Earlier prices were rescaled, as for a dividend or a split: {listing([*self.rescaled])}."
            )
        if self.doubtful:
            notes.append(
                f"Only one stored price shows that for {listing([*self.doubtful])}, so it could be a "
                "correction instead. Let the source overlap the history by more rows."
            )
        return notes


def begin(panel: Panel) -> History:
    """An empty history that suits the panel."""
    table = data_of(panel).table
    index_to_json(table.columns)
    return History(data_of(panel).unit, table.index[:0], table.columns, dict(data_of(panel).decisions))


def merge(history: History, panel: Panel) -> Change:
    """An empty cell in the source keeps its stored value. An InputError leaves the history as it was."""
    check_match(history, panel)
    dates, given = history.comparable(data_of(panel).table.index), data_of(panel).table.to_numpy()
    columns, old = history.add_series(data_of(panel).table.columns), len(history)
    rows, new = history.add_dates(dates)
    fresh = len(history) - int(np.count_nonzero(new == len(history) - len(new) + np.arange(len(new))))
    change = Change(int(new[0]) if len(new) else old, fresh)
    change.added = list(history.series[columns[(history.last[columns] < 0) & ~np.isnan(given).all(axis=0)]])

    past = int(rows.searchsorted(fresh))
    if past:
        _revise(history, rows, columns, given, past, change)
    history.values[np.ix_(rows[past:], columns)] = given[past:]
    _mark_invalid(history, panel, rows, columns, change)
    history.note_values(rows, columns)
    for name in LASTING_DECISIONS:
        if name in data_of(panel).decisions:
            history.decisions.setdefault(name, data_of(panel).decisions[name])
    if isinstance(dates, pd.DatetimeIndex) and not dates.is_normalized:
        history.decisions["times"] = "keep"
    return change


def _revise(history: History, rows: Ints, columns: Ints, given: Floats, past: int, change: Change) -> None:
    """Take in the source's first `past` rows, which lie within the history."""
    stored = history.values[np.ix_(rows[:past], columns)]
    differs = ~np.isnan(given[:past]) & (given[:past] != stored)
    if not differs.any():
        return
    step, revised = finest(given), int((differs[0] & ~np.isnan(stored[0])).sum())
    for k in np.flatnonzero(differs.any(axis=0)):
        j, present = columns[k], ~np.isnan(given[:, k])
        name, values = history.series[j], history.values[: change.fresh, j]
        before = values.copy()
        revision = Revision(
            history.values[:, j], history.scales[:, j], rows[present], given[present, k], step
        )
        if history.unit == "prices":
            rescaled = revision.take_prices(row_revised=revised > max(2, len(columns) / 2))
            change.rescaled += [name] * (rescaled is not False)
            change.doubtful += [name] * (rescaled is None)
        else:
            revision.take_values(exact=history.unit in ("levels", "differences"))
        late = np.flatnonzero(present[:past] & np.isnan(stored[:, k]))
        values[rows[late]], history.scales[rows[late], j] = given[late, k], 1.0

        changed = np.flatnonzero(_changed(before, values, history.unit == "prices"))
        known = np.flatnonzero(~np.isnan(before))
        change.first = int(changed.min(initial=change.first))
        if len(known):  # values from before a series began are history, and no correction
            extended = bool(len(changed)) and changed[0] < known[0]
            for row in changed[changed >= known[0] + extended * history.lead][:1]:
                change.corrected[name] = int(row)


def _changed(before: Floats, after: Floats, prices: bool) -> Mask:
    """The rows whose value, or for prices whose return, is not what it was."""
    both = ~np.isnan(before) & ~np.isnan(after)
    changed = np.isnan(before) != np.isnan(after)
    if prices:
        shift = np.log(after[both]) - np.log(before[both])
        changed[np.flatnonzero(both)[1:]] = np.abs(np.diff(shift)) > SAME_RETURN
    else:
        changed[both] = after[both] != before[both]
    return changed


def _mark_invalid(history: History, panel: Panel, rows: Ints, columns: Ints, change: Change) -> None:
    """Set aside what the source sets aside, and forget what it has since given a value for."""
    table = data_of(panel).table
    for row, date in zip(rows, history.dates[rows], strict=True) if history.invalid else ():
        for name in list(history.invalid.get(date, ())):
            if not np.isnan(history.values[row, history.series.get_loc(name)]):
                del history.invalid[date][name]
    for cell in data_of(panel).invalid:
        row, j = int(rows[table.index.get_loc(cell.date)]), int(columns[table.columns.get_loc(cell.series)])
        name, cells = history.series[j], history.invalid.setdefault(history.dates[row], {})
        if name not in cells and row < change.fresh:
            change.first = min(change.first, row)
            change.corrected[name] = min(change.corrected.get(name, row), row)
        cells[name], history.values[row, j] = cell.problem, np.nan
        if history.last[j] == row:
            history.last[j] = -1
            history.note_values(slice(None), np.array([j]))
