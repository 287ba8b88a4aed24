"""How the sentences of findings write moves, values and spans of time."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import expm1
from statistics import median

import numpy as np
import pandas as pd

from r4ts.wording import count, date_text

PERIOD_DAYS = {"day": (0.9, 3), "week": (6, 8), "month": (28, 31), "quarter": (89, 92)}  # the usual spacing
SPACING_ROWS = 20  # before a finding, which show what a row is to be called


def period_of(dates: pd.Index) -> str:
    """A row is a "day", "week", "month" or "quarter" if that is the dates' usual spacing."""
    if not isinstance(dates, pd.DatetimeIndex):
        return "row"
    return _period_of_steps(_days_between(dates))


def _days_between(dates: pd.Index) -> list[float]:
    return (np.diff(dates.to_numpy("M8[s]")) / np.timedelta64(1, "D")).tolist()


def _period_of_steps(steps: list[float]) -> str:
    days = median(steps) if steps else 0.0
    return next((name for name, (low, high) in PERIOD_DAYS.items() if low <= days <= high), "row")


def as_percent(log_return: float) -> float:
    """The simple percent change, held short of overflow."""
    return 100 * expm1(min(log_return, 700.0))


@dataclass(frozen=True, eq=False)
class Wording:
    """Speaks of log returns as percent changes, and of levels as they are."""

    unit: str  # "returns", "levels" or "differences"
    dates: pd.Index = field(default_factory=lambda: pd.Index([]))  # of the panel's rows
    factor_units: Mapping[str, str] = field(default_factory=dict)  # of the known factors, by name
    level_series: frozenset[Hashable] = frozenset()  # in a panel of returns: those that are changes of levels

    def of(self, series: Hashable) -> "Wording":
        """For the numbers of one series; or with None, of the panel."""
        if not self.level_series:
            return self
        return self._by_unit["differences" if series in self.level_series else "returns"]

    @cached_property
    def _by_unit(self) -> dict[str, "Wording"]:
        return {unit: replace(self, unit=unit) for unit in ("returns", "differences")}

    @property
    def peers(self) -> str:
        return "its peers" if self.unit == "returns" else "related series"

    @property
    def bad_tick(self) -> str:
        return "a bad tick" if self.unit == "returns" else "a wrong value"

    @property
    def closes(self) -> str:
        return "closes" if self.unit == "returns" else "values"

    def period(self, date: Hashable) -> str:
        """What to call a row, by the spacing of the dates up to this one."""
        if not isinstance(self.dates, pd.DatetimeIndex):
            return "row"
        row = self._row_of(date)
        return _period_of_steps(self._steps[max(row - SPACING_ROWS, 0) : row])

    @cached_property
    def _steps(self) -> list[float]:
        return _days_between(self.dates)

    def since(self, start: Hashable, date: Hashable, rows: int, left_out: int = 0) -> str:
        """A figure is of the `rows` up to `date`, less those that are `left_out`."""
        span = f"{rows} {self.period(date)}s"
        text = f"in {span}, since {date_text(start)}"
        if self._row_of(date) - self._row_of(start) >= rows:
            text = f"in the last {span} of a stretch that began on {date_text(start)}"
        return (
            f"{text} (not counting {count(left_out, 'jump or gap', 'jumps or gaps')})" if left_out else text
        )

    def _row_of(self, date: Hashable) -> int:
        row = self.dates.get_loc(date)
        assert isinstance(row, int | np.integer)
        return int(row)

    def number(self, value: float, beside: float = 0.0) -> str:
        """A return too small for two decimals gets more, unless it stands `beside` a much larger one."""
        if self.unit == "levels":
            return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
        if self.unit == "differences":
            return f"{value:+.4g}"
        percent = as_percent(value)
        tiny = 0 < abs(percent) < 0.01 and abs(beside) < 0.001
        if tiny or abs(percent) >= 1e9:
            return f"{percent:+.2g}%"
        decimals = 2 if abs(percent) < 1 or percent < -99 else 1
        return f"{percent:+z,.{decimals}f}%"

    def moved(self, series: Hashable, value: float) -> str:
        if self.unit == "levels":
            return f"{series} was {self.number(value)}"
        if value == 0:
            return f"{series} did not move"
        size = self.number(value)[1:]
        return f"{series} rose {size}" if value > 0 else f"{series} fell {size}"

    def factor_moves(self, names: Sequence[str], moves: Sequence[float]) -> str:
        """Of known factors, each in its own unit."""
        pairs = zip(names, moves, strict=True)
        return ", ".join(
            f"{name} {Wording(self.factor_units[name]).number(move, 1.0)}" for name, move in pairs
        )

    def moves(self, series: Sequence[Hashable], moves: Sequence[float]) -> str:
        largest = max(map(abs, moves), default=0.0)
        texts = []
        for name, move in zip(series, moves, strict=True):
            words = self.of(name)
            texts.append(
                f"{name} {words.number(move, largest)}" if words.unit == "returns" else f"{name} {move:+.4g}"
            )
        return ", ".join(texts)
