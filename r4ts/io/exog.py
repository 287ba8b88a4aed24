"""Reading known factors. They often come in several files, each with a unit and a calendar of its own."""

import os
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from r4ts.errors import InputError
from r4ts.io.options import Options
from r4ts.io.read import read_with
from r4ts.io.units import HIGHEST_RATE_PERCENT
from r4ts.panel.exog import Exog
from r4ts.panel.lining_up import plain_dates
from r4ts.panel.panel import RETURN_UNITS, Panel, Unit
from r4ts.wording import count, date_text, quoted, some

RISK_FREE = "rf"  # the heading of the rate that French's library lists beside its factors
RATE_NAME = re.compile(  # by its maturity, its kind, or its name at FRED or Yahoo
    r"[a-z ]*\d+ ?-?(y|yrs?|years?)|.*\b(yield|spread)s?|dgs\d+(mo)?|\^(irx|fvx|tnx|tyx)", re.IGNORECASE
)
FEWEST_LEVELS = 30  # values, to tell levels from returns
LEVEL_STEP = (
    0.25  # of its mean size, which a level's steps stay below. Those of returns are larger than that size.
)
LEVELS_NOTE = "The values were read as levels, such as interest rates, so their changes are the factors."


def read_exog(source: Any, values: Sequence[str] = (), stored: Exog | None = None) -> Exog | None:
    """`source` is a Panel, anything that `read` takes, or a list of those; or None, for no factors.

    `values` are the units of the sources, if they were given. A few rows cannot show those, nor whether
    times of day matter, so factors that were `stored` are read as they were then.
    """
    if source is None or isinstance(source, Exog):
        return source
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        return None
    usual_units = None if stored is None else stored.units
    has_times = stored is not None and not getattr(stored.table.index, "is_normalized", True)
    times = "keep" if has_times else None
    options = [
        Options(values=unit, times=times, usual_units=usual_units)
        for unit in values or ["auto"] * len(sources)
    ]
    tables = []
    units: dict[Hashable, Unit] = {}
    notes: list[str] = []
    for one, its_options in zip(sources, options, strict=True):
        panel = one if isinstance(one, Panel) else _read(one, its_options)
        table, remarks = _factors_of(panel, has_times)
        is_guessed = panel is not one and its_options.values == "auto"
        levels = _levels_among(table, panel.unit, usual_units or {}, is_guessed)
        if levels:
            remarks.append(f"Taken for levels, such as rates, whose changes are the factors: {some(levels)}.")
        place = f" of {os.fsdecode(one)}" if isinstance(one, str | os.PathLike) else ""
        notes += [f"Known factors{place}: {' '.join(remarks)}"] if remarks else []
        for name in table.columns:
            unit = "levels" if name in levels else panel.unit
            if units.setdefault(name, unit) != unit:
                raise InputError(
                    f"The known factor {quoted(name)} comes twice, as {units[name]} and as {unit}. "
                    "Leave one out, or give it another name."
                )
        tables.append(table)
    if not units:
        raise InputError("The known factors hold only RF, which is a rate and no factor. Add the factors.")
    return Exog(table=_joined(tables), units=units, notes=tuple(dict.fromkeys(notes)))


def _read(source: Any, options: Options) -> Panel:
    """The reader's remedies name the options of the panel, which do not reach the factors."""
    try:
        return read_with(source, options)
    except InputError as error:
        remedy = "In Python, read them with r4ts.read and its options, and give that Panel as exog."
        cause = _with_own_option(str(error))
        if "(--" in cause.replace("(--exog-values", ""):
            remedy += " The command's options for reading apply to the panel alone: save a plainer file."
        message = f"The known factors cannot be read. {cause}"
        raise InputError(f"{message} {remedy}" if "(--" in cause else message) from None


def _with_own_option(text: str) -> str:
    return text.replace("(--values", "(--exog-values")


def _factors_of(panel: Panel, has_times: bool) -> tuple[pd.DataFrame, list[str]]:
    """Its table without a risk-free rate, and what there is to say of it. A price named RF is a stock's."""
    remarks = [_with_own_option(note) for note in panel.notes if "of the kind invalid" not in note]
    if panel.unit == "levels":
        remarks = [LEVELS_NOTE if note.startswith("The values were read as") else note for note in remarks]
    if panel.invalid:
        first = panel.invalid[0]
        remarks.append(
            f"{count(len(panel.invalid), 'cell')} set aside. In {quoted(first.series)} at "
            f"{date_text(first.date)}, {first.problem}."
        )
    table = panel.table.set_axis(plain_dates(panel.table.index, has_times))
    is_rate = table.columns.map(lambda name: str(name).strip().casefold() == RISK_FREE).to_numpy(bool)
    if panel.unit == "prices" or not is_rate.any():
        return table, remarks
    return table.loc[:, ~is_rate], [*remarks, "RF is a rate and no factor, so it was left out."]


def _levels_among(
    table: pd.DataFrame, unit: Unit, usual: Mapping[Hashable, Unit], is_guessed: bool
) -> list[Hashable]:
    """A source has one unit, but a file of factors often has a yield beside its returns or prices."""
    if unit not in ("prices", *RETURN_UNITS):
        return []

    def is_level(name: Hashable, values: "pd.Series[float]") -> bool:
        if name in usual:
            return usual[name] == "levels" and (is_guessed or unit != "prices")
        if unit == "prices":
            is_rate = RATE_NAME.fullmatch(str(name).replace("_", " "))
            return is_guessed and bool(is_rate) and values.median() < HIGHEST_RATE_PERCENT
        return (
            len(values) >= FEWEST_LEVELS and 0 < values.diff().abs().mean() < LEVEL_STEP * values.abs().mean()
        )

    return [name for name, values in table.items() if is_level(name, values.dropna())]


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
