"""The known factors in a state: a `History` of their own, beside the panel's.

It holds their values as they were given, and each one's unit in its description. One without a description
is no longer in use. They have their own dates, so the rows of the panel that a change concerns are found by
lining them up before it and after.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Mask
from r4ts.errors import InputError
from r4ts.history.changes import Edit, Rescaling
from r4ts.history.history import History, labelling_of
from r4ts.history.merge import merge
from r4ts.history.source import FEWEST_ROWS, UNLIKE_SHARE, share_unlike
from r4ts.panel.exog import Exog, agreed
from r4ts.panel.lining_up import check_overlap, on_rows
from r4ts.panel.panel import Panel, assemble
from r4ts.scanning.known import LinedUpFactors
from r4ts.wording import listing, quoted

FACTORS = "factors"  # the history's name
OTHER_UNIT = 30.0  # times as large or as small as the stored values, in the median
SAME_MOVE = 1e-9  # relative: a move that differs by less has only been added up again
REMEDY = "If it is right, start a new monitor, or give all the data to r4ts watch with --replace-history."


class FactorChanges(NamedTuple):
    """The first stored row of the panel whose known factors changed in each way; or None."""

    added: int | None = None  # there are other factors now, or they reach further back
    arrived: int | None = None  # it had lacked a value
    revised: int | None = None

    @property
    def first(self) -> int | None:
        return min((row for row in self if row is not None), default=None)


def stored_exog(stored: History) -> Exog | None:
    units = {name: each.unit for name, each in stored.descriptions.items() if each.unit is not None}
    if not units:
        return None
    table = pd.DataFrame(stored.values().copy(), stored.dates, stored.series)
    return Exog(
        table=table.loc[:, stored.series.isin(list(units))], units=units, decisions=dict(stored.decisions)
    )


def dates_with(history: History, source: Panel) -> pd.Index:
    """The dates that a history will have once it has taken a source."""
    return history.dates.union(history.comparable(source.table.index)) if len(history) else source.table.index


def check_factors(known: Exog | None, given: Exog, dates: pd.Index, min_history: int) -> None:
    """Raise InputError unless they go with the stored factors, and with a panel of these dates."""
    given = given.dated_as("periods")  # the walk finds out, once it has the rows
    moves = on_rows(given, dates)  # which checks their spacing
    if known is not None:
        _check_continuation(known, given)
    elif len(dates) > min_history:
        check_overlap(given, moves, dates)


def take_factors(stored: History, given: Exog) -> list[str]:
    """Merge factors that were checked, and give what there is to say of that."""
    if len(stored) and not stored.descriptions:
        return replace_factors(stored, given)
    panel = assemble(given.table, "levels", notes=(), invalid=())  # a unit that takes any number as it is
    if not len(stored):
        stored.begin(panel)
    for name, j in zip(given.names, stored.add_series(given.names), strict=True):
        stored.describe(stored.series[j], unit=given.units[name])
    decisions = agreed([stored.decisions, given.decisions])
    taken = merge(stored, panel)
    stored.decisions = decisions

    notes = [f"New known factors: {listing(taken.added)}."] if taken.added else []
    changed = [
        change.series
        for change in taken.changes
        if isinstance(change, Rescaling) or (isinstance(change, Edit) and change.kind == "corrected")
    ]
    if changed:
        names = listing(list(dict.fromkeys(changed)))
        notes.append(f"Stored values of the known factors {names} were revised: see r4ts changes --factors.")
    return notes


def replace_factors(stored: History, given: Exog | None) -> list[str]:
    """Use these in place of the stored ones, which the log keeps."""
    if given is not None:
        fresh = History(FACTORS)
        take_factors(fresh, given)
        stored.replace(fresh.contents())
    elif stored.descriptions:
        stored.replace(stored.contents()._replace(descriptions={}))
        return ["The known factors are no longer used, since the new history came without --exog."]
    return []


def changes_between(before: LinedUpFactors | None, after: LinedUpFactors | None) -> FactorChanges:
    """On the rows that had the same dates before. The panel's own history answers for the others."""
    if before is None or after is None:
        return FactorChanges(added=None if before is after else 0)
    n_rows = max(_common_rows(before.dates, after.dates) - after.lead, 0)
    names = [name for name in after.exog.names if name in before.exog.names]
    old = before.moves[:n_rows, before.exog.names.get_indexer(pd.Index(names, tupleize_cols=False))]
    new = after.moves[:n_rows, after.exog.names.get_indexer(pd.Index(names, tupleize_cols=False))]
    if old.shape != new.shape:  # the panel was replaced by one of another unit
        return FactorChanges(added=0)

    had_begun = np.logical_or.accumulate(~np.isnan(old))
    is_new = np.isnan(old) & ~np.isnan(new)
    is_revised = ~np.isnan(old) & ~np.isclose(new, old, rtol=SAME_MOVE, atol=0)
    are_others = before.units != after.units or (is_new & ~had_begun).any()

    def first_row(cells: Mask) -> int | None:
        return after.lead + int(cells.any(axis=1).argmax()) if cells.any() else None

    return FactorChanges(
        added=0 if are_others else None,
        arrived=first_row(is_new & had_begun),
        revised=first_row(is_revised),
    )


def _common_rows(one: pd.Index, other: pd.Index) -> int:
    n_rows = min(len(one), len(other)) if labelling_of(one) == labelling_of(other) else 0
    differs = np.asarray(one[:n_rows] != other[:n_rows]) if n_rows else np.empty(0, dtype=bool)
    return int(differs.argmax()) if differs.any() else n_rows


def _check_continuation(known: Exog, given: Exog) -> None:
    if labelling_of(known.table.index) != labelling_of(given.table.index):
        raise InputError(f"Only one of the new and the stored known factors have dates. {REMEDY}")
    for name in given.names.intersection(known.names):
        if given.units[name] != known.units[name]:
            raise InputError(
                f"The known factor {quoted(name)} is now in {given.units[name]}, but was stored in "
                f"{known.units[name]}. Give it as before. {REMEDY}"
            )
        if given.units[name] != "prices":  # which a split may rescale
            _check_size(name, known.table[name], given.table[name])
        old, new = known.moves[name].align(given.moves[name], join="inner")
        compared = (old.abs() > 0) & new.notna()
        if compared.sum() < FEWEST_ROWS:
            continue
        share = share_unlike(old[compared].to_numpy(), new[compared].to_numpy())
        if share > UNLIKE_SHARE:
            raise InputError(
                f"The known factor {quoted(name)} is unlike the stored one: {share:.0%} of their "
                f"moves differ. Check its unit and dates. {REMEDY}"
            )


def _check_size(name: Hashable, stored: "pd.Series[float]", given: "pd.Series[float]") -> None:
    ratios = (given / stored).abs()
    ratios = ratios[(ratios > 0) & np.isfinite(ratios)]
    is_far = len(ratios) > 1 and not 1 / OTHER_UNIT < ratios.median() < OTHER_UNIT
    is_hundredfold = np.isclose(ratios.median() if len(ratios) else 1.0, [0.01, 100], rtol=0.01).any()
    if is_far or is_hundredfold:
        raise InputError(
            f"The known factor {quoted(name)} is unlike the stored one: its values are "
            f"{ratios.median():.2g} times as large. Give it in the unit that it had. {REMEDY}"
        )
