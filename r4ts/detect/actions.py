"""Listed corporate actions: whether the prices show them, and those that the prices contradict.

For each action, the row's move is weighed under every reading: it shows, it does not, it shows twice or the
wrong way round, or it showed a row early. The prior comes from how the earlier actions of its class went.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from heapq import heappop, heappush
from itertools import product
from math import exp, hypot, isnan, log, prod
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.detect.causes import noise
from r4ts.detect.details import Wording
from r4ts.detect.evidence import chance
from r4ts.detect.findings import Finding, Kind
from r4ts.detect.observation import Listed
from r4ts.detect.past import ROWS, Past
from r4ts.model.state import Stateful

CLASSES = ("split", "other_ratio", "distribution", "dividend")  # a vendor may adjust for some and not others
FIRST_CASH = 2
SLACK = (0.01, 0.08, 0.08, 0.1)  # how far a move may miss an action of each class, as a share of its size
EXCEPTION = 0.02  # the chance that an action goes against the rest of its class
MISAPPLIED = 0.002  # and that it shows twice, or the wrong way round, or on the row before or after
CONVINCED, MOST_BELIEF = log(9), 12.0  # log odds that a class shows: to act on them, and their limit
REACH = 5.0  # deviations within which a move fits a reading
VISIBLE = 5.0  # deviations: a smaller action cannot be told from an ordinary move, so is never contradicted


class Action(NamedTuple):
    """What became of one listed action."""

    row: int  # on which it showed, or else for which it is listed
    series: int
    kind: int  # a place in `CLASSES`
    value: float
    size: float  # the log return that was taken out for it, or would have been
    shown: bool | None  # None if it was too early to tell

    def words(self) -> str:
        if self.kind >= FIRST_CASH:
            return f"{CLASSES[self.kind]} of {self.value:.6g}"
        ratio = Fraction(self.value).limit_denominator(50)
        if self.kind == 0 and ratio and abs(ratio / self.value - 1) < 1e-4:
            return f"{ratio.numerator}-for-{ratio.denominator} split"
        return f"{'split' if self.kind == 0 else 'adjustment'} of {self.value:.6g} new shares per old"


class Contradiction(NamedTuple):
    """The facts of this kind."""

    actions: tuple[Action, ...]
    problem: str  # a key of `_PROBLEMS`


_PROBLEMS = {
    "absent": "it does not show, though others do, so the list or the price is wrong",
    "doubled": "the move fits only part of that, so the list may count one action twice",
    "unadjusted": "the prices are adjusted for others of its kind, but not for this one",
    "twice": "it seems to have been applied twice",
    "inverted": "the move is the opposite, so the prices were adjusted twice or the ratio is upside down",
    "early": "the price moved by that much on the row before, so one of the two dates is a row off",
    "late": "that was for the row before, so one of the two dates is a row off",
}


def _sentence(found: Finding, words: Wording) -> str:
    listed = " and ".join(
        f"a{'n' * a.words().startswith(('a', '8'))} {a.words()}" for a in found.facts.actions
    )
    return (
        f"{words.moved(found.series, found.observed)}, and the events list {listed}, which implies "
        f"{words.number(found.expected)}: {_PROBLEMS[found.facts.problem]}."
    )


ACTION = Kind("action", _sentence, priority=2, fault=True, scored=False)


class Actions(Stateful):
    """Takes the actions that show out of the moves, so that the model sees what a holder earned."""

    STATE = ("beliefs", "waiting", "explained")

    def __init__(self, series: int, adjusted: bool) -> None:
        self.beliefs = np.full(len(CLASSES), -MOST_BELIEF / 2 * adjusted)  # log odds that each class shows
        self.waiting = np.empty(
            (0, 4)
        )  # for a series' next move: series, class, value, and 1 if it is overdue
        self.explained = np.full(series, -1)  # the last row on which an action showed

    def unadjusted(self) -> Floats:
        """The log odds that each class shows. Prices that show their splits are seldom adjusted otherwise."""
        return self.beliefs + np.clip(self.beliefs[0], 0.0, CONVINCED + 1) * (np.arange(len(CLASSES)) > 0)

    def run(
        self, past: Past, listed: Listed | None, moves: Floats, prices: Floats | None
    ) -> tuple[list[Action], list[Finding]]:
        """Adjust `moves` in place. An action on a row with no value waits for the series' next one."""
        queue: list[tuple[int, int, int, int, float]] = []
        waiting: list[tuple[int, int, float, int]] = []

        def schedule(start: int, j: int, kind: int, value: float, overdue: int) -> None:
            if start < len(moves) and not isnan(moves[start, j]):
                heappush(queue, (start, j, overdue, kind, value))
            elif len(later := np.flatnonzero(~np.isnan(moves[start:, j]))):
                heappush(queue, (start + int(later[0]), j, overdue, kind, value))
            else:
                waiting.append((j, kind, value, overdue))

        for j, kind, value, overdue in self.waiting.tolist():
            schedule(0, int(j), int(kind), value, int(overdue))
        for i, j, kind, value in (
            zip(*(a.tolist() for a in vars(listed).values()), strict=True) if listed else ()
        ):
            begun = not np.isnan(past.moves[i : ROWS + i + (prices is not None), j]).all()
            if begun and (prices is not None or kind < FIRST_CASH):
                schedule(i, j, kind, value, 0)
        actions, findings = list[Action](), list[Finding]()
        while queue:
            i, cells = queue[0][0], dict[tuple[int, int], dict[int, float]]()
            while queue and queue[0][0] == i:
                _, j, overdue, kind, value = heappop(queue)
                values = cells.setdefault((j, overdue), {})
                values[kind] = (
                    values.get(kind, 0.0) + value if kind >= FIRST_CASH else values.get(kind, 1.0) * value
                )
            priors, learned = self.unadjusted().tolist(), np.zeros(len(CLASSES))
            usual = past.usual(np.full(len(cells), i), np.array([j for j, _ in cells]))
            for ((j, overdue), values), middle, sd in zip(cells.items(), *usual, strict=True):
                before = np.nan if prices is None else prices[i, j] / exp(past.moves[ROWS + i, j])
                parts = list(_sized(past.first_row + i, j, values, float(before)))
                earlier = (
                    np.nan if self.explained[j] == past.first_row + i - 1 else past.apart[ROWS + i - 1, j]
                )
                cell = _Cell(parts, float(moves[i, j]), middle, sd, float(earlier))
                verdict = cell.late() if overdue else cell.read(priors, learned)
                for action in verdict.actions:
                    if action.shown and action.row == past.first_row + i:
                        moves[i, j] -= action.size
                        self.explained[j] = action.row
                    elif verdict.overdue and abs(action.size) > VISIBLE * sd:
                        schedule(i + 1, j, action.kind, action.value, 1)
                actions += verdict.actions
                findings += [cell.finding(verdict)] if verdict.problem else []
            self.beliefs = (self.beliefs + learned).clip(-MOST_BELIEF, MOST_BELIEF)
        self.waiting = np.array(sorted(waiting), dtype=float).reshape(-1, 4)
        return actions, findings


def _sized(row: int, series: int, values: dict[int, float], before: float) -> Iterator[Action]:
    """Cash is per share after the row's split, and is set against the price `before`."""
    for kind, value in sorted(values.items()):
        left = 1 / value if kind < FIRST_CASH else 1 - value * values.get(0, 1.0) / before
        yield Action(row, series, kind, value, log(max(left, 1e-3) if kind >= FIRST_CASH else left), None)


class _Verdict(NamedTuple):
    actions: list[Action]
    problem: str = ""
    p_fault: float = 1.0
    overdue: bool = False  # what did not show may yet do so on the next row


class _Cell(NamedTuple):
    """The actions of one series on one row, and its moves."""

    parts: list[Action]
    move: float
    middle: float  # the move of the median series
    sd: float
    earlier: float  # the move of the row before, less its median; NaN if an action explains it

    def read(self, priors: list[float], learned: Floats) -> _Verdict:
        """The likeliest reading. What it says of each class is added to `learned`."""
        parts, apart = self.parts, self.move - self.middle
        if isnan(self.sd):  # nothing to measure by, so only a move that is plainly the action's counts
            total = sum(part.size for part in parts)
            shown = True if abs(total) > log(1.2) and abs(apart - total) < abs(total) / 4 else None
            return _Verdict([part._replace(shown=shown) for part in parts])
        shares = [EXCEPTION + (1 - 2 * EXCEPTION) * chance(exp(priors[part.kind])) for part in parts]
        weights = {
            shown: prod(share if one else 1 - share for share, one in zip(shares, shown, strict=True))
            * self._density(apart, shown)
            for shown in product((False, True), repeat=len(parts))
        }
        total, best = sum(weights.values()), max(weights, key=weights.__getitem__)
        if verdict := self._misapplied(total):
            return verdict
        actions, against = [], []
        for k, (part, share) in enumerate(zip(parts, shares, strict=True)):
            shows = sum(weight for shown, weight in weights.items() if shown[k]) / total
            yes, no = shows / share, (1 - shows) / (1 - share)
            learned[part.kind] += log((yes + EXCEPTION * no) / (no + EXCEPTION * yes))
            visible = abs(part.size) > VISIBLE * self.sd
            settled = visible or max(shows, 1 - shows) > 0.9 or abs(priors[part.kind]) > CONVINCED
            expected = priors[part.kind] > 0
            goes_by_class = not visible and abs(priors[part.kind]) > CONVINCED
            shown = expected if goes_by_class else best[k]
            actions.append(part._replace(shown=shown if settled else None))
            if visible and abs(priors[part.kind]) > CONVINCED and shown != expected:
                against.append(shown)
        if not against:
            return _Verdict(actions, overdue=True)
        others = any(action.shown and abs(action.size) > VISIBLE * self.sd for action in actions)
        problem = "unadjusted" if against[0] else "doubled" if others else "absent"
        sure = (
            sum(w for shown, w in weights.items() if (all(shown), any(shown)) == (all(best), any(best)))
            / total
        )
        return _Verdict(actions, problem, sure, overdue=problem == "absent")

    def late(self) -> _Verdict:
        """For actions that did not show on their own row."""
        apart, count = self.move - self.middle, len(self.parts)
        odds = MISAPPLIED / EXCEPTION * self._density(apart, [1] * count) / self._density(apart, [0] * count)
        if odds > 1 and self._fits(apart, [1] * count):
            return _Verdict([part._replace(shown=True) for part in self.parts], "late", chance(odds))
        return _Verdict([])

    def finding(self, verdict: _Verdict) -> Finding:
        row, series = self.parts[0][:2]
        return Finding(
            kind=ACTION,
            row=row,
            series=series,
            start=row,
            observed=self.move,
            expected=sum(part.size for part in self.parts),
            p_fault=verdict.p_fault,
            facts=Contradiction(tuple(self.parts), verdict.problem),
        )

    def _misapplied(self, usual: float) -> _Verdict | None:
        """A reading in which the action shows, but wrongly, if that outweighs the `usual` ones."""
        apart, count = self.move - self.middle, len(self.parts)
        if not abs(sum(part.size for part in self.parts)) > VISIBLE * self.sd:
            return None
        none, once = [0] * count, [1] * count
        for problem, times in (("twice", 2), ("inverted", -1)):
            odds = MISAPPLIED * self._density(apart, [times] * count) / usual
            if odds > 1 and self._fits(apart, [times] * count):
                parts = [part._replace(size=times * part.size, shown=True) for part in self.parts]
                return _Verdict(parts, problem, chance(odds))
        if self._fits(self.earlier, once):
            odds = MISAPPLIED * self._density(apart, none) / usual
            odds *= self._density(self.earlier, once) / self._density(self.earlier, none)
            if odds > 1:
                return _Verdict(
                    [p._replace(row=p.row - 1, shown=True) for p in self.parts], "early", chance(odds)
                )
        return None

    def _miss(self, move: float, times: Sequence[int]) -> tuple[float, float]:
        """By how many deviations a move misses so many times each action; and that deviation."""
        sizes = [n * part.size for n, part in zip(times, self.parts, strict=True)]
        sd = hypot(self.sd, *(SLACK[part.kind] * size for size, part in zip(sizes, self.parts, strict=True)))
        return min(abs(move - sum(sizes)) / sd, 1e30), sd

    def _density(self, move: float, times: Sequence[int]) -> float:
        miss, sd = self._miss(move, times)
        return noise(miss) / sd

    def _fits(self, move: float, times: Sequence[int]) -> bool:
        return self._miss(move, times)[0] < REACH
