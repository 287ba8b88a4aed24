"""How dates, series and numbers are written in the sentences of findings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import expm1
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats

PERIODS = {"day": (0.9, 3), "week": (6, 8), "month": (28, 31), "quarter": (89, 92)}  # the usual gap, in days
Move = tuple[int, float]  # a series, and its value less its baseline


def date_text(date: Hashable) -> str:
    """A date as people write it: with the time only if it has one, and "row 7" if it is only a number."""
    if isinstance(date, pd.Timestamp):
        text = (date if date.tz is None else date.tz_localize(None)).isoformat(sep=" ")
        return text.removesuffix(" 00:00:00").removesuffix(":00")
    return f"row {date}" if pd.api.types.is_number(date) else str(date)


def period_of(dates: pd.Index) -> str:
    """A row is a "day", "week", "month" or "quarter" if that is the dates' usual spacing."""
    return _period(_spacing(dates))


def _spacing(dates: pd.Index) -> Floats:
    """The days between dates; nothing for undated rows."""
    known = dates.to_numpy("M8[s]") if isinstance(dates, pd.DatetimeIndex) else np.empty(0, "M8[s]")
    return np.diff(known) / np.timedelta64(1, "D")


def _period(spacing: Floats) -> str:
    days = median(spacing.tolist()) if len(spacing) else 0.0
    return next((name for name, (low, high) in PERIODS.items() if low <= days <= high), "row")


@dataclass(frozen=True, eq=False)
class Wording:
    """Speaks of log returns as percent changes, and of levels as they are."""

    unit: str  # "returns", "levels" or "differences"
    names: Sequence[Hashable] = ()  # of the engine's series
    dates: Any = ()  # of the engine's rows

    def name(self, series: int | None) -> str:
        return "The panel" if series is None else str(self.names[series])

    def date(self, row: int) -> str:
        return date_text(self.dates[row])

    def period(self, row: int) -> str:
        """What to call a row, by the spacing of the dates up to this one."""
        return _period(self.spacing[max(row - 20, 0) : row])

    @cached_property
    def spacing(self) -> Floats:
        return _spacing(self.dates)

    def since(self, start: int, row: int) -> str:
        return f"in {row - start + 1} {self.period(row)}s, since {self.date(start)}"

    def listed(self, series: Sequence[int]) -> str:
        names = [self.name(j) for j in series]
        return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

    def number(self, value: float, beside: float = 0.0) -> str:
        """A return too small for two decimals gets more, unless it stands `beside` a much larger one."""
        if self.unit == "levels":
            return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
        if self.unit == "differences":
            return f"{value:+.4g}"
        percent = 100 * expm1(min(value, 700.0))
        if abs(percent) >= 1e9 or (0 < abs(percent) < 0.01 and abs(beside) < 0.001):
            return f"{percent:+.2g}%"
        return f"{percent:+z,.{2 if abs(percent) < 1 or percent < -99 else 1}f}%"

    def moved(self, series: int | None, value: float) -> str:
        if self.unit == "levels":
            return f"{self.name(series)} was {self.number(value)}"
        if value == 0:
            return f"{self.name(series)} did not move"
        return f"{self.name(series)} {'rose' if value > 0 else 'fell'} {self.number(value)[1:]}"

    def moves(self, moves: Sequence[Move]) -> str:
        if self.unit != "returns":
            return ", ".join(f"{self.name(series)} {value:+.4g}" for series, value in moves)
        largest = max(abs(value) for _, value in moves)
        return ", ".join(f"{self.name(series)} {self.number(value, largest)}" for series, value in moves)
