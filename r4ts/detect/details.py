"""The one sentence that explains an anomaly or a market event."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import expm1

import pandas as pd

from r4ts.detect.causes import Cause

Move = tuple[Hashable, float]  # a series' name and its value; for a peer or a mover, less its baseline


def date_text(date: Hashable) -> str:
    """A date as people write it: with the time only if it has one, and "row 7" if it is only a number."""
    if isinstance(date, pd.Timestamp):
        text = date.tz_localize(None).isoformat(sep=" ")
        return text.removesuffix(" 00:00:00") if date == date.normalize() else text.removesuffix(":00")
    return f"row {date}" if pd.api.types.is_number(date) else str(date)


@dataclass(frozen=True)
class Wording:
    """Speaks of log returns as percent changes, and of levels as they are."""

    unit: str  # "returns", "levels" or "differences"

    def number(self, value: float, beside: float = 0.0) -> str:
        """A return too small for two decimals gets more, unless it stands `beside` a much larger one."""
        if self.unit != "returns":
            return _level(value) if self.unit == "levels" else f"{value:+.4g}"
        percent = 100 * expm1(min(value, 700.0))
        if abs(percent) >= 1e9 or (0 < abs(percent) < 0.01 and abs(beside) < 0.001):
            return f"{percent:+.2g}%"
        return f"{percent:+z,.{2 if abs(percent) < 1 or percent < -99 else 1}f}%"

    def anomaly(self, move: Move, expected: float, score: float, peers: Sequence[Move], cause: Cause) -> str:
        implied = self.number(expected, beside=move[1])
        context = f"its peers implied {implied} ({self._list(peers)})" if peers else f"{implied} was expected"
        return f"{self._moved(*move)} while {context}: {self._why(cause, score)}."

    def stale(self, name: Hashable, rows: int, since: Hashable, peers: Sequence[Move]) -> str:
        others = f", while its peers still move ({self._list(peers)})" if peers else ""
        return (
            f"{name} has not changed in the {rows} rows from {date_text(since)}{others}: "
            "that is improbable for this series, so the feed may be stale or trading halted."
        )

    def common_move(self, factor: int, score: float, median: float, movers: Sequence[Move]) -> str:
        return (
            f"Common move of {abs(score):.1f} standard deviations in same-day factor {factor}: "
            f"{self._middle(median)}the factor's largest movers were {self._list(movers)}."
        )

    def dispersion(self, times: float, median: float, movers: Sequence[Move]) -> str:
        return (
            f"Extreme dispersion: series strayed from their peers {times:.1f} times as far as usual; "
            f"{self._middle(median)}the largest movers were {self._list(movers)}."
        )

    def _middle(self, median: float) -> str:
        """Levels come in unlike units, so their median says nothing."""
        return f"the median series moved {self.number(median, 1.0)}, and " if self.unit == "returns" else ""

    def _moved(self, name: Hashable, value: float) -> str:
        if self.unit == "levels":
            return f"{name} was {self.number(value)}"
        if value == 0:
            return f"{name} did not move"
        return f"{name} {'rose' if value > 0 else 'fell'} {self.number(value)[1:]}"

    def _list(self, moves: Sequence[Move]) -> str:
        if self.unit != "returns":
            return ", ".join(f"{name} {value:+.4g}" for name, value in moves)
        largest = max(abs(value) for _, value in moves)
        return ", ".join(f"{name} {self.number(value, largest)}" for name, value in moves)

    def _why(self, cause: Cause, score: float) -> str:
        if cause.undoes is not None:
            return f"this undoes its move of {date_text(cause.undoes.date)}, which may have been a bad tick"
        if cause.ratio is None:
            size = f"{abs(score):,.1f}" if abs(score) < 1e6 else f"{abs(score):.1e}"
            return f"a surprise of {size} times its usual size"
        new, old = cause.ratio.numerator, cause.ratio.denominator
        if cause.kind == "unit":
            return f"this looks like a {max(new, old):,}-fold slip of the unit"
        return f"this looks like an unadjusted {new}-for-{old} {'split' if new > old else 'reverse split'}"


def _level(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"


def invalid(name: Hashable, problem: str) -> str:
    return f"The value of {name} was set aside: {problem}."
