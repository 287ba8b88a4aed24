"""Reading known factors. They often come in several files, each with a unit and a calendar of its own."""

import os
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r4ts.errors import InputError, UndecidedError
from r4ts.io.options import Options, value_options
from r4ts.io.read import read_with
from r4ts.io.samples import are_returns, latest_values
from r4ts.io.units import LEVELS_NOTE_START
from r4ts.panel.exog import Exog, agreed
from r4ts.panel.lining_up import plain_dates
from r4ts.panel.panel import Panel, invalid_note
from r4ts.panel.units import RETURN_UNITS, Unit
from r4ts.wording import count, date_text, quoted, some

RISK_FREE = "rf"  # the heading of the rate that French's library lists beside its factors
FEWEST_LEVELS = 30  # values, to tell levels from returns
LEVEL_STEP = 0.25  # of its mean size, below which a level's steps stay. Those of returns exceed that size.
LEVELS_NOTE = "The values were read as levels, such as interest rates, so their changes are the factors."


def read_exog(source: Any, values: Sequence[str] = (), stored: Exog | None = None) -> Exog | None:
    """`source` is a Panel, anything that `read` takes, or a list of those; or None, for no factors.

    `values` are the units of the sources, if they were given. A few rows cannot show those, nor whether
    times of day matter, so factors that were `stored` are read as they were then.
    """
    if source is None:
        return None
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        return None
    parts = [
        _read_one(one, unit, stored)
        for one, unit in zip(sources, values or ["auto"] * len(sources), strict=True)
    ]
    units: dict[Hashable, Unit] = {}
    for name, unit in (pair for part in parts for pair in part.units.items()):
        if units.setdefault(name, unit) != unit:
            raise InputError(
                f"The known factor {quoted(name)} comes twice, as {units[name]} and as {unit}. Leave one "
                "out, or give it another name."
            )
    if not units:
        raise InputError("The known factors hold only RF, which is a rate and no factor. Add the factors.")
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    return Exog(
        table=_joined([part.table for part in parts]),
        units=units,
        notes=tuple(notes),
        decisions=agreed(part.decisions for part in parts),
    )


def _read_one(source: Any, values: str, stored: Exog | None) -> Exog:
    usual_units = {} if stored is None else stored.units
    has_times = stored is not None and not getattr(stored.table.index, "is_normalized", True)
    options = Options(**value_options(values), times="keep" if has_times else None)
    if options.values == "auto":
        options = replace(options, usual_units=usual_units)
    panel = source if isinstance(source, Panel) else _read(source, options, stored)
    table = panel.table.set_axis(plain_dates(panel.table.index, has_times))
    remarks = _remarks_on(panel)
    if not isinstance(source, Panel):
        _check_levels(panel)

    is_risk_free = np.array([str(name).strip().casefold() == RISK_FREE for name in table.columns])
    if is_risk_free.any() and panel.unit != "prices":  # a price of that name is a stock's
        table = table.loc[:, ~is_risk_free]
        remarks.append("RF is a rate and no factor, so it was left out.")
    units = panel.series_units.by_name(table.columns)
    if panel.series_units.others:
        units = {name: "levels" if unit == "differences" else unit for name, unit in units.items()}
    levels = _levels_among(table.loc[:, panel.series_units.among(table.columns, RETURN_UNITS)], usual_units)
    if levels:
        remarks.append(f"Taken for levels, such as rates, whose changes are the factors: {some(levels)}.")

    place = f" of {os.fsdecode(source)}" if isinstance(source, str | os.PathLike) else ""
    return Exog(
        table=table,
        units=units | dict.fromkeys(levels, "levels"),
        notes=(f"Known factors{place}: {' '.join(remarks)}",) if remarks else (),
        decisions=panel.decisions,
    )


def _check_levels(panel: Panel) -> None:
    """A scan models levels as they are, so returns among them do no harm. A factor would be their changes."""
    if not any(note.startswith(LEVELS_NOTE_START) for note in panel.notes):
        return
    for name, column in panel.table.items():
        values = latest_values(column.to_numpy())
        if len(values) >= FEWEST_LEVELS and are_returns(values):
            raise InputError(
                f"The known factor {quoted(name)} keeps changing sign, as returns do, but those beside it "
                "are levels. Give it a file of its own, or give the units with --exog-values."
            )


def _read_as_before(source: Any, options: Options, stored: Exog | None) -> Panel:
    """The stored decisions serve only a file that is in doubt, since they may be another file's."""
    try:
        return read_with(source, options)
    except UndecidedError:
        if stored is None or not isinstance(source, str | os.PathLike):
            raise
    return read_with(source, replace(options, **stored.decisions))


def _read(source: Any, options: Options, stored: Exog | None) -> Panel:
    """The reader's remedies name the options of the panel, which do not reach the factors."""
    try:
        return _read_as_before(source, options, stored)
    except InputError as error:
        remedy = "In Python, read them with r4ts.read and its options, and give that Panel as exog."
        cause = _with_own_option(str(error))
        if "(--" in cause.replace("(--exog-values", ""):
            remedy += " The command's options for reading apply to the panel alone: save a plainer file."
        message = f"The known factors cannot be read. {cause}"
        raise InputError(f"{message} {remedy}" if "(--" in cause else message) from None


def _with_own_option(text: str) -> str:
    return text.replace("(--values", "(--exog-values")


def _remarks_on(panel: Panel) -> list[str]:
    """Its notes, but for the two that hold only of a panel that is scanned."""
    own = {note: LEVELS_NOTE for note in panel.notes if note.startswith(LEVELS_NOTE_START)}
    if panel.invalid:
        first = panel.invalid[0]
        own[invalid_note(len(panel.invalid))] = (
            f"{count(len(panel.invalid), 'cell')} set aside. In {quoted(first.series)} at "
            f"{date_text(first.date)}, {first.problem}."
        )
    return [_with_own_option(own.get(note, note)) for note in panel.notes]


def _levels_among(returns: pd.DataFrame, usual: Mapping[Hashable, Unit]) -> list[Hashable]:
    """A file of factors' returns often has a level beside them, such as a yield or an index of volatility."""

    def is_level(name: Hashable, values: "pd.Series[float]") -> bool:
        if name in usual:
            return usual[name] == "levels"
        step = values.diff().abs().mean()
        return len(values) >= FEWEST_LEVELS and 0 < step < LEVEL_STEP * values.abs().mean()

    return [name for name, values in returns.items() if is_level(name, values.dropna())]


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Side by side. A factor may be spread over several, as long as they agree."""
    if len({isinstance(table.index, pd.DatetimeIndex) for table in tables}) > 1:
        raise InputError("Some of the known factors have dates, and some have none. Give them all dates.")
    whole = tables[0]
    for table in tables[1:]:
        names = whole.columns.union(table.columns, sort=False)
        ours, theirs = (part.reindex(columns=names) for part in whole.align(table, axis=0))
        differs = (ours - theirs).abs() > 0
        if differs.any(axis=None):
            name = differs.any().idxmax()
            raise InputError(
                f"The known factor {quoted(name)} comes twice, with different values on "
                f"{date_text(differs[name].idxmax())}. Leave one out, or give it another name."
            )
        whole = ours.fillna(theirs)
    twice = [name for name, times in Counter(map(str, whole.columns)).items() if times > 1]
    if twice:
        raise InputError(f"Two known factors are both written {quoted(twice[0])}. Give one another name.")
    return whole
