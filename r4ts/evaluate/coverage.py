"""What one source lacks and the other has, so that it could not be compared: dates, or a series' values."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Ints, Mask
from r4ts.evaluate.sources import FEWEST_MOVES, ComparedSource, SeriesPair
from r4ts.model.gaps import HOLIDAY_ROWS
from r4ts.panel.units import RETURN_UNITS
from r4ts.wording import count, date_text, listing

LONGEST_PERIOD = 1.2  # over the usual one, in a source with fewer dates: months have 19 to 23 trading days


class ComparisonRow(NamedTuple):
    """A row of the table that `compare` gives."""

    date: Any
    series: Any
    first: float
    second: float
    suspect: str
    detail: str


class Coverage:
    """What one source, 0 for the first or 1 for the second, lacks of the series that both name."""

    def __init__(self, pairs: list[SeriesPair], side: int) -> None:
        self.pairs = pairs
        self.side = side
        self.source = pairs[0].sides[side].source
        self.other = pairs[0].sides[1 - side].source
        filled = np.any([~np.isnan(pair.on_shared_dates[side]) for pair in pairs], axis=0)
        # The places among the shared dates between which this source has values.
        self.first, self.last = np.flatnonzero(filled)[[0, -1]]

    def rows(self) -> Iterator[ComparisonRow]:
        yield from self._lacking_dates()
        for pair in self.pairs:
            yield from self._lacking_values(pair)

    def notes(self) -> Iterator[str]:
        """What this source has that was not compared."""
        name = self.source.name
        table = self.source.panel.table
        compared = [pair for pair in self.pairs if pair.is_comparable]
        left_out = list(table.columns.delete([pair.sides[self.side].column for pair in compared]))
        if left_out:
            yield f"Series of the {name} source that were not compared: {listing(left_out)}."
        shared = self.source.shared_rows
        if shared[0]:
            yield f"Earlier dates that only the {name} source has: {shared[0]:,}."
        own_rows = np.setdiff1d(np.arange(shared[0], len(table)), shared)
        if len(own_rows):
            dates = listing([date_text(date) for date in table.index[own_rows]])
            yield f"Dates since the first shared one that only the {name} source has: {dates}."
        late = [pair.name for pair in compared if self._begins_late(pair)]
        if late:
            yield f"These begin later in the {name} source, and are compared from then: {listing(late)}."

    def _begins_late(self, pair: SeriesPair) -> bool:
        other = pair.sides[1 - self.side]
        begins = pair.complete[0] - self.source.as_returns  # prices have no return on their first date
        earlier = self.other.shared_rows[: max(begins, 0)]
        return not np.isnan(self.other.given[earlier, other.column]).all()

    def _lacking_values(self, pair: SeriesPair) -> Iterator[ComparisonRow]:
        """Runs of shared dates on which only the other source has a value.

        A series may begin later, as long as most of it can be compared.
        """
        dates = pair.sides[0].source.shared_dates
        values = pair.on_shared_dates
        offered = ~np.isnan(values[1 - self.side])
        offered[: self.first] = offered[self.last + 1 :] = False
        lacking = offered & np.isnan(values[self.side])
        if pair.is_comparable and lacking[: pair.complete[0]].sum() <= offered.sum() / 2:
            lacking[: pair.complete[0]] = False
        edges = np.flatnonzero(np.diff(lacking, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            detail = f"The {self.source.name} source has no value for {pair.name}"
            if stop - start > 1:
                detail += f" for {stop - start:,} rows, up to {date_text(dates[stop - 1])}"
            yield ComparisonRow(
                date=dates[start],
                series=pair.name,
                first=values[0, start],
                second=values[1, start],
                suspect=self.source.name,
                detail=f"{detail}.",
            )

    def _lacking_dates(self) -> Iterator[ComparisonRow]:
        """One row if the source has holes that no holiday explains, and one if it ends early."""
        shared = slice(self.first, self.last + 1)
        other_shared = self.other.shared_rows[shared]
        other_rows = self._unshared_rows(1 - self.side, other_shared)
        own_shared = self.source.shared_rows[shared]
        own_rows = self._unshared_rows(self.side, own_shared)
        # Count each source's own rows after each shared date.
        follows = other_shared.searchsorted(other_rows) - 1
        n_other = np.bincount(follows, minlength=len(other_shared))
        n_own = np.bincount(own_shared.searchsorted(own_rows) - 1, minlength=len(own_shared))
        # A source of weeks or months lacks dates as a habit, and may have a date that the other lacks.
        out_of_step = np.minimum(n_own, n_other) > HOLIDAY_ROWS
        skipped = np.where(out_of_step, n_other, n_other // (n_own + 1))
        habit = np.median(skipped[:-1]) if len(skipped) > FEWEST_MOVES else 0.0

        dates = self.other.panel.table.index
        holes = np.flatnonzero(skipped[:-1] > 2 * habit + HOLIDAY_ROWS)
        if len(holes):
            lacked = other_rows[np.isin(follows, holes)]
            stretches = "" if len(holes) == 1 else f" in {len(holes):,} stretches"
            yield self._row_of_source(dates[lacked], f"lacks {count(len(lacked), 'date')}{stretches}")
        if skipped[-1] > LONGEST_PERIOD * habit:
            lacked = other_rows[follows == len(skipped) - 1]
            problem = f"lacks the last {count(len(lacked), 'date')}"
            if not n_own[-1]:
                end = self.source.panel.table.index[own_shared[-1]]
                problem = f"ends on {date_text(end)}, and {problem}"
            yield self._row_of_source(dates[lacked], problem)

    def _unshared_rows(self, side: int, shared: Ints) -> Ints:
        """A source's rows with a new value that are not among the `shared`, from the first of those on."""
        source = self.pairs[0].sides[side].source
        rows = np.flatnonzero(_has_news(source, [pair.sides[side].column for pair in self.pairs]))
        return np.setdiff1d(rows[rows > shared[0]], shared)

    def _row_of_source(self, lacked: pd.Index, problem: str) -> ComparisonRow:
        detail = (
            f"The {self.source.name} source {problem} of the {self.other.name}, "
            f"up to {date_text(lacked[-1])}. Nothing is compared there."
        )
        return _row_of_all(self.pairs, lacked[0], self.source.name, detail)


def too_little_overlap(pairs: list[SeriesPair]) -> Iterator[ComparisonRow]:
    """One row if the dates compared are too few to judge by, and a small part of a source."""
    compared = np.unique(np.concatenate([pair.complete for pair in pairs]))
    sources = [side.source for side in pairs[0].sides]
    first, second = (int(source.panel.table.notna().any(axis=1).sum()) for source in sources)
    if len(compared) <= FEWEST_MOVES and len(compared) < max(first, second) / 2:
        detail = (
            f"The sources have only {len(compared)} dates to compare, of {first:,} in the first and "
            f"{second:,} in the second. That is too few to show that they agree."
        )
        yield _row_of_all(pairs, sources[0].shared_dates[compared[0]], "unknown", detail)


def _has_news(source: ComparedSource, columns: list[int]) -> Mask:
    """The rows on which one of these series has a new value, as it has not on a holiday that was filled."""
    values = source.given[:, columns]
    before = 0.0 if source.panel.unit in RETURN_UNITS else pd.DataFrame(values).ffill().shift().to_numpy()
    return np.any(~np.isnan(values) & (values != before), axis=1)


def _row_of_all(pairs: list[SeriesPair], date: Hashable, suspect: str, detail: str) -> ComparisonRow:
    """A row on a whole source. Its date, which may be the second's, is put in the first's time zone."""
    if isinstance(date, pd.Timestamp):
        zone = getattr(pairs[0].sides[0].source.shared_dates, "tz", None)
        if zone is None or date.tz is None:
            date = date.tz_localize(None).tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        else:
            date = date.tz_convert(zone)
    series = pairs[0].name if len(pairs) == 1 else None
    return ComparisonRow(date, series, first=np.nan, second=np.nan, suspect=suspect, detail=detail)
