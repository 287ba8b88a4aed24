"""Taking a source into the history: new rows and series, late cells, corrections and rescalings.

No absent or invalid value replaces a stored one, and a value that is replaced is kept as superseded.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.history.cells import SCALE, VALUE
from r4ts.history.fields import rescale_fields, take_events, take_fields
from r4ts.history.history import History
from r4ts.history.labels import index_to_json
from r4ts.history.matching import check_match
from r4ts.history.reviews import Cell
from r4ts.history.revisions import Revision
from r4ts.history.stored import Superseded
from r4ts.panel.frames import BadCell, show
from r4ts.panel.options import listing
from r4ts.panel.panel import Panel, data_of
from r4ts.panel.rounding import finest

LASTING_DECISIONS = ("date_format", "decimal", "times")  # that the first source may have had no need to make
SAME_RETURN = 1e-11  # rescaling moves a log return by less
CONTEXT = 128  # rows before the source's first, which show a series' rounding and its usual move
FEWEST_FILLERS = 3  # rows that hold one number, where the stored values all differ from each other


@dataclass
class Change:
    """What a source did to the history. The numbers are rows of the history as it now stands."""

    first: int  # from here on, rows must be judged anew
    fresh: int  # from here on, rows are later than any before
    corrected: dict[Hashable, int] = field(default_factory=dict)  # series with late or corrected cells
    added: list[Hashable] = field(default_factory=list)  # series that had no value before
    rescaled: list[Hashable] = field(default_factory=list)
    doubtful: list[Hashable] = field(default_factory=list)  # rescaled on the evidence of one price
    kept: dict[Hashable, int] = field(default_factory=dict)  # stored values that the source has spoiled
    shifts: dict[Cell, float] = field(default_factory=dict)  # by how much a modelled value was corrected
    future: list[Hashable] = field(default_factory=list)  # the dates of rows that were left out
    recounted: bool = False  # earlier volumes were rescaled, so the usual volume must be learned again
    remarks: list[str] = field(default_factory=list)

    def notes(self, dates: pd.Index) -> list[str]:
        notes = list(self.remarks)
        if self.future:
            notes.append(f"Rows dated in the future were left out: {listing([*map(show, self.future)])}.")
        if self.kept:
            notes.append(
                f"The source has nothing usable for {sum(self.kept.values()):,} of the stored values of "
                f"{listing([*self.kept])}. They were kept."
            )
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
    """An InputError leaves the history as it was."""
    check_match(history, panel)
    data = data_of(panel)
    dates = history.comparable(data.table.index)
    columns, old = history.add_series(data.table.columns), len(history)
    rows, new = history.add_dates(dates)
    fresh = len(history) - int(np.count_nonzero(new == len(history) - len(new) + np.arange(len(new))))
    change, past = Change(int(new[0]) if len(new) else old, fresh), int(rows.searchsorted(fresh))
    given, fillers = _without_fillers(history, data.table, rows[:past], columns)
    change.added = list(history.series[columns[(history.last[columns] < 0) & ~np.isnan(given).all(axis=0)]])

    if past:
        _revise(history, panel, rows, columns, given, past, change)
    if past < len(rows):
        history.cells.edit(VALUE, fresh)[np.ix_(rows[past:] - fresh, columns)] = given[past:]
    history.note_values(int(rows[0]))
    _mark_invalid(history, data.table, [*data.invalid, *fillers], rows, columns, given, change)
    change.first = min(
        change.first, take_fields(history, panel, rows, columns, given, past), take_events(history, panel)
    )
    for name in LASTING_DECISIONS:
        if name in data.decisions:
            history.decisions.setdefault(name, data.decisions[name])
    if isinstance(dates, pd.DatetimeIndex) and not dates.is_normalized:
        history.decisions["times"] = "keep"
    return change


def _stored(history: History, rows: Ints, columns: Ints) -> Floats:
    return history.values(int(rows[0]))[np.ix_(rows - rows[0], columns)]


def _without_fillers(
    history: History, table: pd.DataFrame, past: Ints, columns: Ints
) -> tuple[Floats, list[BadCell]]:
    """A column of one number, such as zero, where the stored values moved, stands for no data at all."""
    given = table.to_numpy()
    if len(past) < FEWEST_FILLERS:
        return given, []
    stored, bad = _stored(history, past, columns), list[BadCell]()
    for k in np.flatnonzero(np.fmin.reduce(given) == np.fmax.reduce(given)).tolist():
        present = ~np.isnan(given[:, k])
        replaced = stored[present[: len(past)], k]
        if len(np.unique(replaced[~np.isnan(replaced)])) >= FEWEST_FILLERS:
            problem = f"{given[present, k][0]:g} fills its whole column, where the stored values moved"
            given = given if bad else given.copy()
            bad += [BadCell(date, table.columns[k], problem) for date in table.index[present]]
            given[:, k] = np.nan
    return given, bad


def _revise(
    history: History, panel: Panel, rows: Ints, columns: Ints, given: Floats, past: int, change: Change
) -> None:
    """Take in the source's first `past` rows, which lie within the history."""
    stored = _stored(history, rows[:past], columns)
    differs = ~np.isnan(given[:past]) & (given[:past] != stored)
    if not differs.any():
        return
    step, revised = finest(given), int((differs[0] & ~np.isnan(stored[0])).sum())
    base = max(history.reach(int(rows[0]), columns[differs.any(axis=0)]) - CONTEXT, 0)
    recent, scales, corrected = history.cells.view(VALUE, base), history.cells.view(SCALE, base), set[Cell]()
    for k in np.flatnonzero(differs.any(axis=0)).tolist():
        j, present = int(columns[k]), ~np.isnan(given[:, k])
        name, before = history.series[j], recent[:, j].copy()
        revision = Revision(before.copy(), scales[:, j].copy(), rows[present] - base, given[present, k], step)
        if history.unit == "prices":
            rescaled = revision.take_prices(row_revised=revised > max(2, len(columns) / 2))
            change.rescaled += [name] * (rescaled is not False)
            change.doubtful += [name] * (rescaled is None)
        else:
            revision.take_values(exact=history.unit in ("levels", "differences"))
        late = np.flatnonzero(present[:past] & np.isnan(stored[:, k]))
        revision.values[rows[late] - base], revision.scales[rows[late] - base] = given[late, k], 1.0

        replaced = ~np.isnan(before) & (revision.values != before)
        for stretch in revision.stretches:
            replaced[stretch.rows] &= not stretch.whole
        for row in np.flatnonzero(replaced).tolist():
            date = history.dates[base + row]
            history.superseded.append(Superseded(date, name, VALUE, before[row], revision.values[row]))
            corrected.add((date, name))
        corrected.update((date, name) for date in history.dates[rows[late]])
        _store(history, j, base, int(rows[0]), revision)
        change.recounted |= rescale_fields(history, panel, rows, k, j, base, revision.stretches)
        _note_changes(history, j, base, before, revision.values, change)
    history.reviews.corrected(corrected)


def _store(history: History, j: int, base: int, start: int, revision: Revision) -> None:
    """Write a series' revised rows, which begin at `start`. A rescaling carries the earlier ones along."""
    for name, values in ((VALUE, revision.values), (SCALE, revision.scales)):
        for stretch in revision.stretches:
            if stretch.whole:
                history.cells.rescale(name, j, start, stretch.factor)
        stored, values = history.cells.view(name, start)[:, j], values[start - base :]
        for at in np.flatnonzero((stored != values) & ~np.isnan(values))[:1].tolist():
            history.cells.edit(name, start + at)[:, j] = values[at:]


def _note_changes(history: History, j: int, base: int, before: Floats, after: Floats, change: Change) -> None:
    name, known = history.series[j], np.flatnonzero(~np.isnan(before))
    changed = np.flatnonzero(_changed(before, after, history.unit == "prices"))
    change.first = int((base + changed).min(initial=change.first))
    if len(known) and len(changed):  # values from before a series began are history, and no correction
        extended = changed[0] < known[0]
        for row in changed[changed >= known[0] + extended * history.lead][:1]:
            change.corrected[name] = base + int(row)
        shift = (np.log(after / before) if history.unit == "prices" else after - before)[known]
        shift = (
            np.diff(shift, prepend=shift[0])
            if history.lead
            else shift / (100 if history.unit == "percent" else 1)
        )
        moved = np.abs(shift) > SAME_RETURN
        for date, size in zip(history.dates[base + known[moved]], shift[moved].tolist(), strict=True):
            change.shifts[date, name] = size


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


def _mark_invalid(
    history: History,
    table: pd.DataFrame,
    invalid: list[BadCell],
    rows: Ints,
    columns: Ints,
    given: Floats,
    change: Change,
) -> None:
    """Set aside what the source sets aside where nothing is stored, and forget what it now has."""
    for date in history.dates[rows] if history.invalid else ():
        for name in [name for name in history.invalid.get(date, ()) if history.has_value(date, name)]:
            del history.invalid[date][name]
    spoiled = np.isnan(given).all(axis=0) & (history.last[columns] >= 0)  # says nothing of the past
    for cell in invalid:
        k = table.columns.get_loc(cell.series)
        row, j = int(rows[table.index.get_loc(cell.date)]), int(columns[k])
        date, name = history.dates[row], history.series[j]
        if not np.isnan(history.values(row, row + 1)[0, j]):
            change.kept[name] = change.kept.get(name, 0) + 1
        elif row >= change.fresh or not spoiled[k]:
            cells = history.invalid.setdefault(date, {})
            if name not in cells and row < change.fresh:
                change.first = min(change.first, row)
                change.corrected[name] = min(change.corrected.get(name, row), row)
            cells[name] = cell.problem
