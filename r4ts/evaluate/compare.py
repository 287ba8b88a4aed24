"""`compare`: two sources lined up by name and date, and the differences that are not harmless, in words."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator
from itertools import chain
from math import expm1, isclose, log
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Ints
from r4ts.detect.rescalings import SPLITS, UNIT_SLIPS
from r4ts.detect.sentences import Wording
from r4ts.errors import InputError
from r4ts.evaluate.disagreements import Disagreement, dividend_sign, join_reversals, without_dividends
from r4ts.evaluate.sources import ComparedSource, SeriesPair
from r4ts.panel.panel import RETURN_UNITS, Panel
from r4ts.scanning.scan import as_panel
from r4ts.wording import date_text, listing

RATIO_TOLERANCE = 0.005  # a step this near to the ratio of a split, or of a change of unit, is named as one


class ComparisonRow(NamedTuple):
    """A row of the table that `compare` gives."""

    date: Any
    series: Any
    first: float
    second: float
    suspect: str
    detail: str


def compare(first: Any, second: Any) -> pd.DataFrame:
    """List where two sources of the same series disagree, and say which to doubt.

    Moves are compared, so a constant factor between the prices is no disagreement. Nor is rounding, the
    sources' everyday difference, or a dividend that only one has adjusted for. It uses hindsight.

    Parameters
    ----------
    first, second : Panel, or anything that `r4ts.read` takes
        Series are matched by name, whatever its case and punctuation, and rows by date.

    Returns
    -------
    DataFrame
        One row per disagreement, on its first date. Columns: date, series, first, second, suspect, detail.
        `first` and `second` are the two values, or log returns if either source holds returns. `suspect`
        is "first", "second" or "unknown". ``attrs["notes"]`` says what was compared and what was not.

    Raises
    ------
    InputError
        If the sources share no series or too few dates, or if only one holds levels.

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (100, 2))
    >>> dates = pd.bdate_range("2024-01-01", periods=100)
    >>> ours = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, ["A", "B"])
    >>> theirs = (ours * 100).round(1)  # in pence
    >>> theirs.iloc[50, 1] *= 1.1
    >>> r4ts.compare(ours, theirs)[["series", "suspect"]].to_numpy().tolist()
    [['B', 'second']]
    """
    pairs = _line_up(as_panel(first), as_panel(second))
    by_series = [pair.disagreements() for pair in pairs]
    sign = 0 if pairs[0].levels else dividend_sign(list(chain.from_iterable(by_series)))

    rows: list[ComparisonRow] = []
    n_dividends = 0
    for pair, found in zip(pairs, by_series, strict=True):
        faults = without_dividends(found, sign, pair.dividends())
        n_dividends += len(found) - len(faults)
        rows += [_disagreement_row(pair, fault) for fault in join_reversals(faults)]
        rows += _gap_rows(pair)

    types = {"date": pairs[0].dates.dtype, "first": float, "second": float, "suspect": str, "detail": str}
    table = pd.DataFrame(rows, columns=list(ComparisonRow._fields)).astype(types)
    table = table.sort_values("date", kind="stable", ignore_index=True)
    table.attrs["notes"] = _notes(pairs, sign, n_dividends)
    return table


def _line_up(first: Panel, second: Panel) -> list[SeriesPair]:
    """The series that have values in both sources on two dates or more."""
    first_levels = first.modelled_unit != "returns"
    second_levels = second.modelled_unit != "returns"
    if first_levels != second_levels:
        raise InputError(
            f"The sources hold {first.unit} and {second.unit}, which cannot be compared. "
            "Give both the same values."
        )
    as_returns = first.unit in RETURN_UNITS or second.unit in RETURN_UNITS
    first_rows, second_rows = _shared_dates(first.table.index, second.table.index)
    sources = [
        ComparedSource("first", first, first_rows, as_returns),
        ComparedSource("second", second, second_rows, as_returns),
    ]
    shared_columns = _shared_names(first.table.columns, second.table.columns)
    pairs = [SeriesPair(sources, columns, levels=first_levels) for columns in shared_columns]
    pairs = [pair for pair in pairs if len(pair.complete) > 1]
    if not pairs:
        raise InputError("No series has values in both sources on two dates. Give sources that overlap.")
    return pairs


def _shared_dates(first: pd.Index, second: pd.Index) -> tuple[Ints, Ints]:
    """The places in each of the dates that both have. Unless both have a time zone, local times count."""
    first_span, second_span = _span(first), _span(second)
    if isinstance(first, pd.DatetimeIndex) and isinstance(second, pd.DatetimeIndex):
        if first.tz is None or second.tz is None:
            first, second = first.tz_localize(None), second.tz_localize(None)
        if first.normalize().is_unique and second.normalize().is_unique:  # daily, at whatever hour
            first, second = first.tz_localize(None).normalize(), second.tz_localize(None).normalize()
    # A local time that comes twice, when the clocks go back, matches nothing.
    first_rows = np.flatnonzero(~first.duplicated(keep=False))
    second_rows = np.flatnonzero(~second.duplicated(keep=False))
    places = second[second_rows].get_indexer(first[first_rows])
    shared = places >= 0
    if shared.sum() < 2:
        raise InputError(
            f"The sources share fewer than two dates: the first runs {first_span}, and the second "
            f"{second_span}. Give sources that overlap."
        )
    return first_rows[shared], second_rows[places[shared]]


def _span(dates: pd.Index) -> str:
    return f"from {date_text(dates[0])} to {date_text(dates[-1])}"


def _shared_names(first: pd.Index, second: pd.Index) -> list[tuple[int, int]]:
    """Pairs of columns: of the same name, or else alike but for case and punctuation, as BRK.B and brk-b."""
    matched: dict[int, int] = {}
    for key in (str, _loose_name):
        first_places = _places_by_key(first, key, taken=set(matched))
        second_places = _places_by_key(second, key, taken=set(matched.values()))
        for name in first_places.keys() & second_places.keys():
            matched[first_places[name]] = second_places[name]
    if matched:
        return sorted(matched.items())
    if len(first) == len(second) == 1:
        return [(0, 0)]
    raise InputError(
        f"The sources share no series: the first has {listing(list(first), 3)}, and the second "
        f"{listing(list(second), 3)}. Give the series the same names."
    )


def _loose_name(name: Hashable) -> str:
    return re.sub(r"[\s./_-]+", ".", str(name).strip().casefold())


def _places_by_key(names: pd.Index, key: Callable[[Hashable], str], taken: Collection[int]) -> dict[str, int]:
    """Of the columns that are not `taken`, those that have a key to themselves."""
    keys = {place: key(name) for place, name in enumerate(names) if place not in taken}
    counts = Counter(keys.values())
    return {text: place for place, text in keys.items() if counts[text] == 1}


def _disagreement_row(pair: SeriesPair, found: Disagreement) -> ComparisonRow:
    # A wrong first value shows as a step on the second row, where the values agree.
    on_second_row = found.start == 1 and found.is_lasting_step
    if on_second_row and isclose(pair.values[0, 1], pair.values[1, 1], rel_tol=1e-3):
        row = 0
        text = f"{pair.name} differs on the first shared date alone"
    else:
        row = found.start
        text = _beginning(pair, found) + _sequel(pair, found)

    suspect, reasons = pair.suspect(found)
    if reasons:
        verdict = f"The {suspect} is suspect: {' and '.join(reasons)}."
    else:
        verdict = "Neither peers nor bars show which is wrong."
    return ComparisonRow(
        date=pair.dates[row],
        series=pair.name,
        first=pair.values[0, row],
        second=pair.values[1, row],
        suspect=suspect,
        detail=f"{text}. {verdict}",
    )


def _beginning(pair: SeriesPair, found: Disagreement) -> str:
    if pair.levels and found.start == 0:
        return f"{pair.name} starts at different levels in the two sources"
    words = Wording("differences" if pair.levels else "returns")
    first, second = (words.number(float(move)) for move in pair.moves[:, found.start])
    return f"{pair.name} moved {first} in the first source and {second} in the second"


def _sequel(pair: SeriesPair, found: Disagreement) -> str:
    if found.undone:
        return f", and they agree again on {date_text(pair.dates[found.stop])}"
    if not found.is_lasting_step:
        return f", and their moves differ up to {date_text(pair.dates[found.stop - 1])}"
    if found.stop == len(pair.dates):
        return ""
    if pair.levels:
        return ", and the difference lasts"
    return f", and the difference lasts, as after a {_corporate_action(found)} that only one has adjusted for"


def _corporate_action(step: Disagreement) -> str:
    """What would make a lasting step of this size."""
    for ratio in SPLITS | UNIT_SLIPS:
        if ratio > 1 and abs(expm1(abs(step.size) - log(ratio))) < RATIO_TOLERANCE:
            if ratio in UNIT_SLIPS:
                return f"{ratio}-fold change of unit"
            return f"{ratio.numerator}-for-{ratio.denominator} split"
    return "dividend" if step.is_small_step else "spin-off"


def _gap_rows(pair: SeriesPair) -> Iterator[ComparisonRow]:
    """Runs of shared dates, after the series has begun in both, on which one source alone has a value."""
    dates = pair.sides[0].source.shared_dates
    values = pair.on_shared_dates
    begun = np.arange(len(dates)) > pair.complete[0]
    for side, own, other in zip(pair.sides, values, values[::-1], strict=True):
        lacking = begun & np.isnan(own) & ~np.isnan(other)
        edges = np.flatnonzero(np.diff(lacking, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            detail = f"The {side.source.name} source has no value for {pair.name}"
            if stop - start > 1:
                detail += f" for {stop - start:,} rows, up to {date_text(dates[stop - 1])}"
            yield ComparisonRow(
                date=dates[start],
                series=pair.name,
                first=values[0, start],
                second=values[1, start],
                suspect=side.source.name,
                detail=f"{detail}.",
            )


def _notes(pairs: list[SeriesPair], sign: int, n_dividends: int) -> list[str]:
    """What was compared, and what was not. `sign` is that of the dividends."""
    sources = [side.source for side in pairs[0].sides]
    cells = sum(len(pair.complete) for pair in pairs)
    notes = [f"Compared {cells:,} values of {len(pairs):,} series, {_span(sources[0].shared_dates)}."]
    if n_dividends:
        note = "Steps taken for dividends"
        if sign:
            note += f", for which only the {'first' if sign > 0 else 'second'} source is adjusted"
        notes.append(f"{note}: {n_dividends:,}.")
    for k, source in enumerate(sources):
        table = source.panel.table
        left_out = list(table.columns.delete([pair.sides[k].column for pair in pairs]))
        if left_out:
            notes.append(f"Series of the {source.name} source that were not compared: {listing(left_out)}.")
        own_rows = np.setdiff1d(np.arange(source.shared_rows[0], len(table)), source.shared_rows)
        if len(own_rows):
            dates = listing([date_text(date) for date in table.index[own_rows]])
            notes.append(f"Dates since the first shared one that only the {source.name} source has: {dates}.")
        notes += source.panel.failed
    differing = [pair.name for pair in pairs if pair.mostly_differs()]
    if differing:
        notes.append(
            f"These differ on most dates, so only their largest differences are listed: {listing(differing)}."
        )
    return notes
