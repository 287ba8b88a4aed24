"""Taking changes back: for good, as `r4ts undo` does; or on a copy, to see what followed from them.

An old value comes back at today's scale and under today's name. A change that a later one rests on, such as a
value that was corrected twice, is undone only together with that one. A source that repeats an undone
rescaling changes only the prices that it gives. A review that a correction ended stays ended.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from r4ts.errors import InputError
from r4ts.history.changes import Change, Edit, EventEdit, LogEntry, Renaming, Replacement, Rescaling
from r4ts.history.history import History
from r4ts.history.replacing import are_comparable, with_old_values
from r4ts.history.reviews import Cell, Review


def undo(history: History, numbers: Iterable[int]) -> list[LogEntry]:
    """Undo all of these changes or none, the latest first. Gives their entries."""
    wanted = sorted(set(numbers), reverse=True)
    for number in wanted:
        if not 1 <= number <= len(history.log):
            raise InputError(f"There is no change {number}, so nothing was undone. r4ts changes lists them.")
    entries = history.log.since(min(wanted, default=1) - 1)
    by_number = {entry.number: entry for entry in entries}
    names = set(history.series)
    steps = []
    for number in wanted:
        step = _inverse(history, by_number[number], [entry for entry in entries if entry.number > number])
        names = _names_after(step, names, number)
        steps.append(step)
        entries.append(LogEntry(len(history.log) + len(steps), "", step, number))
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
    entries = history.log.since(since)
    past = History()
    past.replace(history.contents())
    for at in reversed(range(len(entries))):
        change = entries[at].change
        later = entries[at + 1 :]
        if isinstance(change, Replacement):
            if not are_comparable(past, change.old):
                break
            names = pd.Index([name_now(name, later) for name in change.old.series], tupleize_cols=False)
            past.replace(with_old_values(past.contents(), change.old._replace(series=names)))
        elif not isinstance(change, Renaming):
            name = name_now(change.series, later)
            if name in past.series:
                past.apply(replace(change, series=name).inverse())
    for number, (date, name) in enumerate(faults):
        past.reviews.add(Review(id=str(number), date=date, series=name, verdict="fault", aside=[date]))
    return past


def _inverse(history: History, entry: LogEntry, later: list[LogEntry]) -> Change:
    """What undoes the entry, in the names and at the scale that the later ones have left."""
    change = entry.change
    number = entry.number
    for other in later:
        if other.undoes == number:
            raise InputError(f"Change {number} has been undone. To make it again, undo {other.number}.")
    later = standing(later)
    name = change.name if isinstance(change, Renaming) else change.series
    blocking = []
    for other in later:
        if _rests_on(other.change, entry, name):
            blocking.append(other.number)
        name = name_now(name, [other])
    if blocking:
        raise InputError(
            f"Change {number} has been overtaken by {_numbers(blocking)}, so nothing was undone. "
            "Undo those with it."
        )
    if isinstance(change, Replacement):
        return change
    if isinstance(change, Renaming):
        return change.inverse()
    for other in later:
        if isinstance(other.change, Renaming) and other.change.series == change.series:
            change = replace(change, series=other.change.name)
        elif isinstance(other.change, Rescaling) and isinstance(change, Edit):
            change = _rescaled(history, change, other.change)
    return change.inverse()


def _names_after(step: Change, names: set[Hashable], number: int) -> set[Hashable]:
    """The series that there will be after this step, which undoes the change `number`."""
    if isinstance(step, Replacement):
        return set(step.old.series)
    if not isinstance(step, Renaming):
        return names
    other = step.other and step.other.series  # the series that it joins again, or parts with
    if step.name in names and other != step.name:
        raise InputError(
            f"Change {number} cannot be undone, since there is a series {step.name} again. Give that one "
            "another name first, with --rename."
        )
    if other != step.series:
        names = names - {step.series}
    return names | {step.name}


def standing(entries: list[LogEntry]) -> list[LogEntry]:
    """Those that have not been undone by another of them, and do not undo one."""
    kept: dict[int | None, LogEntry] = {}
    for entry in entries:
        if kept.pop(entry.undoes, None) is None:
            kept[entry.number] = entry
    return list(kept.values())


def _rests_on(later: Change, entry: LogEntry, name: Hashable) -> bool:
    """`name` is what the entry's series was called when the later change was made."""
    first = entry.change
    if isinstance(first, Replacement) or isinstance(later, Replacement):
        return True
    if isinstance(later, Renaming) and later.name == name:
        return True
    if later.series != name:
        return False
    match first, later:
        case Renaming(), Renaming():
            return True
        case Edit(), Edit():
            return _share_a_cell(first, later)
        case Renaming(other=Edit() as joined), Edit():  # what the other series brought to a join
            return _share_a_cell(joined, later)
        case Rescaling(), Edit():  # after an undo, the source's values are stored at the undone scale
            return entry.undoes is not None
        case EventEdit(), EventEdit():
            return bool(first.keys & later.keys)
    return False


def _numbers(numbers: list[int]) -> str:
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{numbers[0]}-{numbers[-1]}"
    return ", ".join(map(str, numbers))


def _share_a_cell(first: Edit, second: Edit) -> bool:
    pairs = ((one, other) for one in first.values for other in second.values if one.field == other.field)
    return any(one.dates.isin(other.dates).any() for one, other in pairs)


def name_now(name: Hashable, later: list[LogEntry]) -> Hashable:
    for entry in later:
        if isinstance(entry.change, Renaming) and entry.change.series == name:
            name = entry.change.name
    return name


def _rescaled(history: History, edit: Edit, rescaling: Rescaling) -> Edit:
    if rescaling.series != edit.series:
        return edit
    stop = history.rows_through(rescaling.until) or 0
    values = []
    for part in edit.values:
        covered = np.array([history.row_of(date) < stop for date in part.dates])
        factors = np.where(covered, rescaling.factor_of(part.field), 1.0)
        values.append(part._replace(old=part.old * factors, new=part.new * factors))
    return replace(edit, values=tuple(values))
