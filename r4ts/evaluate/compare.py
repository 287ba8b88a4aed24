"""`compare`: two sources lined up by name and date, and the differences that are not harmless, in words."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator
from math import exp, expm1, isclose, log
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Ints
from r4ts.detect.rescalings import SPLITS, UNIT_SLIPS
from r4ts.detect.sentences import Wording
from r4ts.errors import InputError
from r4ts.evaluate.coverage import ComparisonRow, Coverage, too_little_overlap
from r4ts.evaluate.disagreements import Disagreement, join_reversals
from r4ts.evaluate.dividends import LARGEST_LONE_DIVIDEND, SmallSteps, find_dividends, hidden_dividends
from r4ts.evaluate.drift import SourceDrift
from r4ts.evaluate.sources import ComparedSource, SeriesPair
from r4ts.panel.joining import of_series
from r4ts.panel.panel import Panel, has_returns, series_in
from r4ts.panel.units import RETURN_UNITS
from r4ts.scanning.scan import as_panel
from r4ts.wording import count, date_text, joined, listing, quoted, span_text

RATIO_TOLERANCE = 0.005  # a step this near to the ratio of a split, or of a change of unit, is named as one
FEWEST_EQUAL = 3  # series,
EQUAL_SHARE = 0.75  # and this share of them, show that two sources have their prices on one basis
NOISE_RATIO = 3.0  # the most that a series' noise may be over that of the others


def compare(first: Any, second: Any) -> pd.DataFrame:
    """List where two sources of the same series disagree, and say which to doubt.

    Moves are compared, so a constant factor between the prices is no disagreement, unless most other
    series are equal. Nor is rounding, the sources' everyday difference, or a dividend that only one has
    adjusted for. A slow drift is one, and so is a source that ends early or has too little to compare. It
    uses hindsight.

    Parameters
    ----------
    first, second : Panel, or anything that `r4ts.read` takes
        Series are matched by name, whatever its case and punctuation, and rows by date.

    Returns
    -------
    DataFrame
        One row per disagreement, on its first date. Columns: date, series, first, second, suspect, detail.
        `first` and `second` are the two values, or log returns if either source holds returns. `suspect`
        is "first", "second" or "unknown". A row on a whole source of several series names no `series`.
        ``attrs["notes"]`` says what was compared and what was not. ``attrs["unchecked"]`` lists the series of
        `first` that could not be compared.

    Raises
    ------
    InputError
        If the sources share no series or too few dates, or if only one holds levels.

    Notes
    -----
    A step between the sources is ignored if it is under a twentieth of the series' usual move, or within 8
    deviations of their everyday difference. If they often differ, a note gives the size that may be missed.

    A series also gets one row for a constant factor of over 3% that is no change of unit, where three
    quarters of the series are equal; for its largest drift, as of a price index from its total return index;
    or for noise that adds up, or is over three times that of the others. Each run of values that one source
    lacks is a row. A series that only begins later is noted, if half of it can be compared.

    A step is excused as a dividend if it matches a listed one. Otherwise it must go the way that most steps
    go, and pass these tests:

    - Three series have such steps, on three dates or more; or one has them on a schedule.
    - It is under 3%, or recurs after a month, a quarter, half a year or a year. From 5% it must recur after
      a year, and from 10% it is never excused. A step of one size in most series must recur too.
    - The payments yield under 20% a year, and no three fall within six weeks.
    - On the first or the last row, it is much like its neighbour.

    For `suspect`, each source is taken in turn to be right. Its moves are weighed beside the panel's median,
    and the volume and range beside those moves. A close outside its own bar, and a repeated value, count
    against a source. It is named at odds of 12 to 1.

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
    first = as_panel(first)
    tables = [_compared(*panels) for panels in _by_kind(first, as_panel(second))]
    table = pd.concat(tables).sort_values("date", kind="stable", ignore_index=True)
    notes = list(dict.fromkeys(note for each in tables for note in each.attrs["notes"]))
    checked = {name for each in tables for name in each.attrs["checked"]}
    table.attrs = {"notes": notes, "unchecked": [name for name in first.table.columns if name not in checked]}
    return table


def _by_kind(first: Panel, second: Panel) -> list[tuple[Panel, Panel]]:
    """Levels are compared apart from prices and returns."""
    ours, theirs = has_returns(first), has_returns(second)
    kinds = [kind for kind in (True, False) if (ours == kind).any() and (theirs == kind).any()]
    if not kinds or not (first.series_units.others or second.series_units.others):
        return [(first, second)]
    return [(of_series(first, ours == kind), of_series(second, theirs == kind)) for kind in kinds]


def _compared(first: Panel, second: Panel) -> pd.DataFrame:
    named = _line_up(first, second)
    pairs = [pair for pair in named if pair.is_comparable]
    sign, dividends = _dividends(pairs)
    usual_noise = median_low(pair.relative_noise for pair in pairs)

    rows = list(too_little_overlap(named))
    excused = []  # the pairs without a gradual difference that is listed
    for pair, paid in zip(pairs, dividends, strict=True):
        faults = [found for found in pair.disagreements if found not in paid]
        rows += [_disagreement_row(pair, fault) for fault in join_reversals(faults)]
        if gradual := _gradual_row(pair, sign, usual_noise):
            rows.append(gradual)
        else:
            excused.append(pair)
    rows += _offset_rows(pairs, listed={row.series for row in rows})

    notes = [*_scope_notes(pairs), *_dividend_notes(pairs, sign, dividends)]
    for side in (0, 1):
        coverage = Coverage(named, side)
        rows += coverage.rows()
        notes += [*coverage.notes(), *coverage.source.panel.failed]
    notes += _tolerance_notes(excused)

    types = {"date": pairs[0].dates.dtype, "first": float, "second": float, "suspect": str, "detail": str}
    table = pd.DataFrame(rows, columns=list(ComparisonRow._fields)).astype(types)
    table.attrs = {"notes": notes, "checked": [first.table.columns[pair.sides[0].column] for pair in pairs]}
    return table


def _line_up(first: Panel, second: Panel) -> list[SeriesPair]:
    """The series that both sources name."""
    first_levels = first.modelled_unit != "returns"
    second_levels = second.modelled_unit != "returns"
    if first_levels != second_levels:
        raise InputError(
            f"The sources hold {first.unit} and {second.unit}, which cannot be compared. "
            "Give both the same values."
        )
    as_returns = any(series_in(panel, *RETURN_UNITS).any() for panel in (first, second))
    first_rows, second_rows = _shared_dates(first.table.index, second.table.index)
    sources = [
        ComparedSource("first", first, first_rows, as_returns),
        ComparedSource("second", second, second_rows, as_returns),
    ]
    shared_columns = _shared_names(first.table.columns, second.table.columns)
    pairs = [SeriesPair(sources, columns, levels=first_levels) for columns in shared_columns]
    if not any(pair.is_comparable for pair in pairs):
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
    return f"from {span_text(dates)}"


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


def _dividends(pairs: list[SeriesPair]) -> tuple[int, list[list[Disagreement]]]:
    if pairs[0].levels:
        return 0, [[] for _ in pairs]
    small_steps = [SmallSteps.among(pair.disagreements, pair.years, pair.dividends()) for pair in pairs]
    return find_dividends(small_steps)


def _offset_rows(pairs: list[SeriesPair], listed: set[Hashable]) -> Iterator[ComparisonRow]:
    """Where most prices are equal in the two sources, one that is off throughout is not merely rebased."""
    if pairs[0].levels or pairs[0].sides[0].source.as_returns:
        return
    offsets = np.array([log(pair.values[0, -1] / pair.values[1, -1]) for pair in pairs])
    if (np.abs(offsets) < RATIO_TOLERANCE).sum() < max(FEWEST_EQUAL, EQUAL_SHARE * len(pairs)):
        return
    for pair, offset in zip(pairs, offsets.tolist(), strict=True):
        is_unit = any(abs(offset - log(ratio)) < RATIO_TOLERANCE for ratio in UNIT_SLIPS)
        is_constant = abs(offset - log(pair.values[0, 0] / pair.values[1, 0])) < RATIO_TOLERANCE
        if is_constant and abs(offset) > LARGEST_LONE_DIVIDEND and not is_unit and pair.name not in listed:
            text = f"{pair.name} is {exp(offset):.4g} times as high in the first source as in the second"
            yield _row(pair, 0, "unknown", f"{text} throughout, while most other series are equal.")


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
    return _row(pair, row, suspect, f"{text}. {verdict}")


def _row(pair: SeriesPair, row: int, suspect: str, detail: str) -> ComparisonRow:
    return ComparisonRow(
        date=pair.dates[row],
        series=pair.name,
        first=pair.values[0, row],
        second=pair.values[1, row],
        suspect=suspect,
        detail=detail,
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


def _gradual_row(pair: SeriesPair, sign: int, usual_noise: float) -> ComparisonRow | None:
    """A drift or noise in this series. `sign` is that of the dividends.

    Noise that most series share and that does not add up, as of different closing hours, is no disagreement.
    """
    remainder = pair.remainder
    if drift := _unexplained_drift(pair, sign):
        verb = "gains" if drift.size < 0 else "loses"
        detail = (
            f"{pair.name} drifts apart: the second source {verb} {_size(pair, -drift.size)} on the first in "
            f"{count(drift.last - drift.start + 1, 'row')}, up to {date_text(pair.dates[drift.last])}."
        )
        return _row(pair, drift.start, "unknown", detail)
    if not remainder.is_noisy:
        return None
    if remainder.adds_up:
        reason = "The differences add up, as between two currencies."
    elif pair.relative_noise > NOISE_RATIO * usual_noise:
        reason = "Most other series agree far more closely."
    else:
        return None
    usual = _size(pair, remainder.noise)
    detail = f"The moves of {pair.name} often differ between the sources, by about {usual}. {reason}"
    return _row(pair, int(remainder.beyond_rounding.argmax()), "unknown", detail)


def _unexplained_drift(pair: SeriesPair, sign: int) -> SourceDrift | None:
    """The larger of the drifts up and down that dividends cannot explain."""
    drifts = []
    for direction in (1, -1):
        may_be_dividends = not pair.levels and sign != -direction
        gains = direction * pair.remainder.steps
        explained = hidden_dividends(gains, pair.years) if may_be_dividends else 0.0
        if drift := pair.remainder.drift(direction, explained):
            drifts.append(drift)
    return max(drifts, key=lambda drift: abs(drift.size), default=None)


def _size(pair: SeriesPair, change: float) -> str:
    """A log return or a change of level, without its sign."""
    return f"{abs(change):.3g}" if pair.levels else _percent(change)


def _percent(log_return: float) -> str:
    return Wording("returns").number(log_return).lstrip("+-")


def _scope_notes(pairs: list[SeriesPair]) -> Iterator[str]:
    sources = [side.source for side in pairs[0].sides]
    cells = sum(len(pair.complete) for pair in pairs)
    first = min(pair.complete[0] for pair in pairs)
    last = max(pair.complete[-1] for pair in pairs)
    span = _span(sources[0].shared_dates[first : last + 1])
    yield f"Compared {cells:,} values of {len(pairs):,} series, {span}."
    if fields := [name for name in sources[0].panel.bars if name in sources[1].panel.bars]:
        yield f"Not compared, though both sources have them: {joined(fields)}."


def _dividend_notes(pairs: list[SeriesPair], sign: int, dividends: list[list[Disagreement]]) -> Iterator[str]:
    if not any(dividends):
        return
    note = "Steps taken for dividends"
    if sign:
        note += f", for which only the {'first' if sign > 0 else 'second'} source is adjusted"
    totals = [sum(abs(step.size) for step in paid) for paid in dividends]
    most = pairs[int(np.argmax(totals))].name
    yield (
        f"{note}: {sum(map(len, dividends)):,}. They come to the most in {quoted(most)}: "
        f"{_percent(max(totals))} in all."
    )


def _tolerance_notes(excused: list[SeriesPair]) -> Iterator[str]:
    """The gradual differences that were let pass."""
    drifting = [pair.name for pair in excused if pair.remainder.drift(1) or pair.remainder.drift(-1)]
    if drifting:
        yield f"These drift apart, by no more than small dividends would explain: {listing(drifting)}."
    coarse = [pair.name for pair in excused if 0 < pair.usual_move < np.median(pair.rounding)]
    if coarse:
        yield f"These are rounded so coarsely that a usual move is lost in it: {listing(coarse)}."
    noisy = [pair for pair in excused if pair.remainder.is_noisy]
    if noisy:
        share = np.mean([pair.remainder.beyond_rounding.mean() for pair in noisy])
        limit = max(float(np.median(pair.remainder.tolerance)) for pair in noisy)
        yield (
            f"These differ on {'most' if share > 0.5 else 'many'} dates, so a difference of up to "
            f"{_size(noisy[0], limit)} may not be listed: {listing([pair.name for pair in noisy])}."
        )
