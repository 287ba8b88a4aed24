"""Putting one history in the place of another, as `--replace-history` and `Monitor.save` do."""

from pathlib import Path

import numpy as np
import pandas as pd

from r4ts.errors import InputError
from r4ts.history.cells import SCALE, VALUE
from r4ts.history.changes import Replacement
from r4ts.history.contents import Contents
from r4ts.history.history import ALERTS, History, labelling_of
from r4ts.history.merge import MergeResult, take
from r4ts.history.reviews import Cell
from r4ts.history.walk import Walk, model_settings
from r4ts.panel.panel import Panel
from r4ts.panel.units import RETURN_UNITS, Units
from r4ts.wording import date_text

CHANGED_MOVE = 0.5  # of a series' median move: a replacement that changes less has only rounded it again
NEIGHBOURS = 20  # rows on each side of a price, which show whether it was rescaled with them
SAME_PRICE = 1e-3  # as a log ratio: a reviewed price that differs by less has only been rounded again


def replace_with(history: History, panel: Panel, now: pd.Timestamp) -> MergeResult:
    """Store the source in place of the history. An InputError leaves that as it was."""
    fresh = History()
    taken = take(fresh, panel, now)
    old, new = history.contents(), fresh.contents()
    history.reviews.corrected([cell for cell in history.reviews.cells if _is_corrected(cell, old, new)])
    history.replace(new)
    history.listed = fresh.listed
    comparable = labelling_of(old.dates) == labelling_of(new.dates)
    taken.new = taken.new[~taken.new.isin(old.dates)] if comparable else taken.new[:0]
    return taken


def take_the_place_of(walk: Walk, saved: Walk, path: Path) -> None:
    """Prepare to write a history over the one in a state, so that nothing of that is lost; or refuse."""
    history = walk.history
    stored = saved.history
    if not len(stored):
        return
    remedy = "Nothing was saved. Load it again with Monitor.load, or save to another path."
    if _ends_later(stored, history):
        last = date_text(stored.dates[-1])
        raise InputError(f"The state {path} has newer rows than this monitor, up to {last}. {remedy}")
    if stored.origin != history.origin:
        _continue_log(history, stored)
        _continue_factors(walk.factors, saved.factors)
    elif not _goes_on_from(walk, saved):
        raise InputError(f"The state {path} has changed since this monitor was loaded. {remedy}")
    history.changed_from[ALERTS] = 0


def _continue_log(history: History, stored: History) -> None:
    """Make a history's log go on from that of another, which it then replaces."""
    own = history.log.since(0)
    history.log = stored.log
    history.origin = stored.origin
    old = stored.contents()
    if not _holds_all(history.contents(), old, exactly=True):
        history.log.add(Replacement(old))
    shift = len(history.log)
    for entry in own:
        undoes = None if entry.undoes is None else entry.undoes + shift
        history.log.add(entry.change, undoes, entry.recorded)
    history.declined = [number + shift for number in history.declined]


def _continue_factors(factors: History, stored: History) -> None:
    """A monitor that has no known factors keeps the stored ones, out of use."""
    if not len(stored):
        return
    if not len(factors):
        factors.replace(stored.contents()._replace(descriptions={}))
    _continue_log(factors, stored)


def _goes_on_from(walk: Walk, saved: Walk) -> bool:
    """Whether it has the settings, the changes and the values of a saved copy of itself."""
    return (
        model_settings(walk.settings) == model_settings(saved.settings)
        and _extends(walk.history, saved.history)
        and (not len(saved.factors) or _extends(walk.factors, saved.factors))
    )


def _extends(history: History, saved: History) -> bool:
    return history.log.begins_with(saved.log) and _holds_all(
        history.contents(), saved.contents(), exactly=False
    )


def are_comparable(new: Contents | History, old: Contents) -> bool:
    """Whether their values are in one unit, and their rows are labelled alike."""
    shared = new.series.intersection(old.series)
    have_one_unit = new.unit == old.unit and new.units.by_name(shared) == old.units.by_name(shared)
    return have_one_unit and labelling_of(new.dates) == labelling_of(old.dates)


def with_old_values(new: Contents, old: Contents) -> Contents:
    """A replacement, but with the old values of each series that it has changed by more than rounding."""
    dates = new.dates
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.union(pd.DatetimeIndex(old.dates[old.dates >= dates[0]]))

    def aligned(contents: Contents, field: str) -> pd.DataFrame:
        frame = contents.frame(field) if field in contents.arrays else pd.DataFrame(dtype=float)
        return frame.reindex(index=dates, columns=new.series)

    ours = {field: aligned(new, field) for field in new.arrays}
    theirs = {field: aligned(old, field) for field in new.arrays}
    shared = ours[VALUE].notna().cummax() & theirs[VALUE].notna().cummax()
    last_old = np.flatnonzero(dates.isin(old.dates)).max(initial=-1)
    shared.iloc[last_old + 1 :] = False
    changed = pd.Series(False, new.series)
    for field in new.arrays.keys() - {SCALE}:
        one = _modelled(ours, field, new.units).where(shared)
        other = _modelled(theirs, field, new.units).where(shared)
        differs = ((one - other).abs() > CHANGED_MOVE * one.abs().median()) | (one.isna() != other.isna())
        changed |= differs.where(shared.shift(fill_value=False), False).any()

    factors = (ours[VALUE] / theirs[VALUE]).bfill().iloc[0].fillna(1.0)
    arrays = {}
    for field in new.arrays:
        is_price = new.units.among(new.series, ["prices"]) & (field not in (SCALE, "volume"))
        restored = theirs[field] * factors.where(is_price, 1.0)
        arrays[field] = np.where(shared.to_numpy() & changed.to_numpy(), restored, ours[field])
    return new._replace(dates=dates, arrays=arrays, events=old.events)


def _modelled(frames: dict[str, pd.DataFrame], field: str, units: Units) -> pd.DataFrame:
    """A field in a form that no rescaling changes."""
    values = frames[field]
    if field == "volume":
        return values
    before = frames[VALUE].ffill().shift()
    kinds = [units.among(values.columns, RETURN_UNITS), units.among(values.columns, ["prices"])]
    forms = [values.to_numpy(), (values / before - 1).to_numpy()]
    return pd.DataFrame(np.select(kinds, forms, (values - before).to_numpy()), values.index, values.columns)


def _ends_later(one: History, other: History) -> bool:
    if not len(other):
        return True
    if not isinstance(one.dates, pd.DatetimeIndex):
        return len(one) > len(other)
    return labelling_of(one.dates) == labelling_of(other.dates) and one.dates[-1] > other.dates[-1]


def _holds_all(new: Contents, old: Contents, *, exactly: bool) -> bool:
    """Whether the new contents have every event of the old, and a value wherever those have one."""
    if not are_comparable(new, old):
        return False
    for field in old.arrays.keys() - {SCALE}:
        theirs = old.arrays[field]
        ours = new.frame(field).reindex_like(old.frame(field)).to_numpy() if field in new.arrays else np.nan
        held = ours == theirs if exactly else ~np.isnan(ours)
        if not np.all(held | np.isnan(theirs)):
            return False
    columns = ["date", "series", "kind", "value"] if exactly else ["date", "series", "kind"]
    return _row_texts(old.events[columns]) <= _row_texts(new.events[columns])


def _row_texts(table: pd.DataFrame) -> set[str]:
    """As text, a NaN equals another."""
    return {str(row) for row in table.to_numpy().tolist()}


def _is_corrected(cell: Cell, old: Contents, new: Contents) -> bool:
    """Whether a value has changed, other than by a rescaling that it shares with a neighbour."""
    date, name = cell
    if not are_comparable(new, old):
        return False
    if name not in old.series or name not in new.series:
        return False
    both = pd.concat([old.frame(VALUE)[name], new.frame(VALUE)[name]], axis=1, join="inner").dropna()
    if date not in both.index:
        return False
    before, after = both.to_numpy().T
    at = both.index.get_loc(date)
    assert isinstance(at, int | np.integer)
    if old.units.of(name) != "prices":
        return not np.isclose(after[at], before[at], rtol=SAME_PRICE, atol=0)
    shifts = np.log(after / before)
    shared_shift = np.median(shifts[max(at - NEIGHBOURS, 0) : at + NEIGHBOURS + 1])
    return bool(min(abs(shifts[at]), abs(shifts[at] - shared_shift)) > SAME_PRICE)
