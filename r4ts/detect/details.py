"""How dates, series and numbers are written in the sentences of findings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import expm1
from typing import Any

import pandas as pd

Move = tuple[int, float]  # a series, and its value less its baseline


def date_text(date: Hashable) -> str:
    """A date as people write it: with the time only if it has one, and "row 7" if it is only a number."""
    if isinstance(date, pd.Timestamp):
        text = date.tz_localize(None).isoformat(sep=" ")
        return text.removesuffix(" 00:00:00") if date == date.normalize() else text.removesuffix(":00")
    return f"row {date}" if pd.api.types.is_number(date) else str(date)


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
