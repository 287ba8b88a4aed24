"""Taking changes back: for good, as `r4ts undo` does; or on a copy, to see what followed from them."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from r4ts.errors import InputError
from r4ts.history.cells import SCALE, VALUE
from r4ts.history.changes import Edit, EventEdit, Renaming, Replacement, Rescaling
from r4ts.history.contents import Contents
from r4ts.history.history import History, kind_of
from r4ts.history.log import Entry
from r4ts.history.reviews import Cell, Review


def undo(history: History, numbers: Iterable[int]) -> list[Entry]:
    """Undo all of these changes or none, the latest first. Gives their entries."""
    wanted = sorted(set(numbers), reverse=True)
    for number in wanted:
        if not 1 <= number <= len(history.log):
            raise InputError(f"There is no change {number}, so nothing was undone. r4ts changes lists them.")
    entries = history.log.since(min(wanted, default=1) - 1)
    by_number, steps = {entry.number: entry for entry in entries}, []
    for number in wanted:
        later = [entry for entry in entries if entry.number > number]
        steps.append(_inverse(history, by_number[number], later))
        entries.append(Entry(len(history.log) + len(steps), "", steps[-1], number))
    for number, step in zip(wanted, steps, strict=True):
        if isinstance(step, Replacement):
            history.replace(step.old, undoes=number)
        else:
            history.apply(step, undoes=number)
            history.declined.append(number)
    return [by_number[number] for number in wanted]


def without_changes(history: History, since: int, faults: Iterable[Cell]) -> History:
    """A copy without the changes after the entry `since`, and with these values set aside.

    It keeps today's names, and whatever was only added: new rows, new series and their pasts.
    """
    past, entries = History(), history.log.since(since)
    past.replace(history.contents())
    for at, entry in reversed(list(enumerate(entries))):
        change, later = entry.change, entries[at + 1 :]
        if isinstance(change, Replacement):
            if (change.old.unit, kind_of(change.old.dates)) != (past.unit, kind_of(past.dates)):
                break
            names = pd.Index([_name_now(name, later) for name in change.old.series], tupleize_cols=False)
            past.replace(_with_old_values(past.contents(), change.old._replace(series=names)))
        elif not isinstance(change, Renaming) and (name := _name_now(change.series, later)) in past.series:
            past.apply(replace(change, series=name).inverse())
    for number, (date, name) in enumerate(faults):
        past.reviews.add(Review(id=str(number), date=date, series=name, verdict="fault", aside=[date]))
    return past


def _inverse(
    history: History, entry: Entry, later: list[Entry]
) -> Edit | Rescaling | EventEdit | Renaming | Replacement:
    """What undoes the entry, in the names and at the scale that the later ones have left."""
    change, number = entry.change, entry.number
    for other in later:
        if other.undoes == number:
            raise InputError(f"Change {number} has been undone. To make it again, undo {other.number}.")
    later = _in_force(later)
    if blocking := [other.number for at, other in enumerate(later) if _rests_on(other, entry, later[:at])]:
        raise InputError(
            f"Change {number} has been overtaken by {', '.join(map(str, blocking))}, so nothing was undone. "
            "Undo those with it."
        )
    if isinstance(change, Replacement):
        return change
    if isinstance(change, Renaming):
        renamed = [other.change.series for other in later if isinstance(other.change, Renaming)]
        parted = change.other is not None and change.other.series == change.series  # it undid a join
        if change.series in history.series and change.series not in renamed and not parted:
            raise InputError(
                f"Change {number} cannot be undone, since there is a series {change.series} again. Give that "
                "one another name first, with --rename."
            )
        return change.inverse()
    for other in later:
        if isinstance(other.change, Renaming) and other.change.series == change.series:
            change = replace(change, series=other.change.name)
        elif isinstance(other.change, Rescaling) and isinstance(change, Edit):
            change = _rescaled(history, change, other.change)
    return change.inverse()


def _in_force(entries: list[Entry]) -> list[Entry]:
    """Those that have not been undone by another of them, and do not undo one."""
    kept: dict[int | None, Entry] = {}
    for entry in entries:
        if kept.pop(entry.undoes, None) is None:
            kept[entry.number] = entry
    return list(kept.values())


def _rests_on(later: Entry, entry: Entry, between: list[Entry]) -> bool:
    first, second = entry.change, later.change
    if isinstance(first, Replacement) or isinstance(second, Replacement):
        return True
    name = _name_now(first.name if isinstance(first, Renaming) else first.series, between)
    if isinstance(second, Renaming):
        return second.name == name or (isinstance(first, Renaming) and second.series == name)
    if isinstance(first, Edit) and isinstance(second, Edit) and second.series == name:
        return _share_a_cell(first, second)
    if isinstance(second, Edit) and second.series == name:
        if isinstance(first, Renaming):  # it may be what the other series brought to a join
            return first.other is not None and _share_a_cell(first.other, second)
        if isinstance(first, Rescaling):  # after an undo, the source's values are stored at the undone scale
            return entry.undoes is not None
    if isinstance(first, EventEdit) and isinstance(second, EventEdit) and second.series == name:
        return bool(first.keys & second.keys)
    return False


def _share_a_cell(first: Edit, second: Edit) -> bool:
    pairs = ((one, other) for one in first.values for other in second.values if one.field == other.field)
    return any(one.dates.isin(other.dates).any() for one, other in pairs)


def _name_now(name: Hashable, later: list[Entry]) -> Hashable:
    for entry in later:
        if isinstance(entry.change, Renaming) and entry.change.series == name:
            name = entry.change.name
    return name


def _rescaled(history: History, edit: Edit, rescaling: Rescaling) -> Edit:
    if rescaling.series != edit.series:
        return edit
    values, stop = [], history.rows_through(rescaling.until) or 0
    for part in edit.values:
        covered = np.array([(history.rows_through(date) or 0) <= stop for date in part.dates])
        factors = np.where(covered, rescaling.factor_of(part.field), 1.0)
        values.append(part._replace(old=part.old * factors, new=part.new * factors))
    return replace(edit, values=tuple(values))


def _with_old_values(new: Contents, old: Contents) -> Contents:
    """The new contents from their first date on, with each series' old values from where both have begun."""
    dates = new.dates
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.union(pd.DatetimeIndex(old.dates[old.dates >= dates[0]]))
    closes = [each.frame(VALUE).reindex(index=dates, columns=new.series) for each in (new, old)]
    replaced = (closes[0].notna().cummax() & closes[1].notna().cummax()).to_numpy()
    factors = (closes[0] / closes[1]).bfill().iloc[0].fillna(1.0).to_numpy()
    arrays = {}
    for field in new.arrays:
        ours = new.frame(field).reindex(dates).to_numpy()
        theirs = old.frame(field).reindex_like(closes[0]).to_numpy() if field in old.arrays else np.nan
        is_price = new.unit == "prices" and field not in (SCALE, "volume")
        arrays[field] = np.where(replaced, theirs * (factors if is_price else 1.0), ours)
    return new._replace(dates=dates, arrays=arrays, events=old.events)
