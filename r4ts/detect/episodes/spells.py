"""What all episodes share: their values, sums over trailing windows, a cutoff, opening and closing."""

from collections.abc import Callable, Iterator
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.findings import Finding, Kind
from r4ts.detect.observation import Observation
from r4ts.model.compiled import compiled
from r4ts.model.lags import THRESHOLD
from r4ts.model.scaling import divided
from r4ts.model.state import Blocks, Recent, Stateful
from r4ts.model.volatility import MOST_LEFT

REACH = 60  # rows: the longest window, and the furthest that an onset can lie back
SHARE = 0.3  # episodes of one kind for each flag asked: by default, one per series in about seven years
DEFAULT_RATE = SHARE * 0.002  # at which the multiples of `Cutoff` were measured on real returns
REVIEW, MEMORY = 30, 0.985  # rows between revisions of a cutoff, and what each keeps
PANEL_MEMORY, PANEL_PRIOR = (
    0.6,
    500.0,
)  # the same for the panel's latest sizes; and in values, an ordinary start
PRIOR_ROWS = 250.0  # what the usual mean size of a statistic is worth
SPARE = 1.0  # episodes beyond those expected of a series, before its cutoff rises
JUMP = 8.0  # deviations
CALM = 0.5  # of the cutoff: an episode ends when its statistic falls below this


class Episode(NamedTuple):
    """The facts of an episode when it was raised. They are numbers, so that the state can hold them."""

    start: float
    score: float = nan
    p_value: float = nan
    change: float = nan  # in percent
    before: float = nan  # what was usual, and what is now, in the kind's own measure
    now: float = nan
    first: float = -1  # series that the sentence names
    second: float = -1
    third: float = -1

    @property
    def named(self) -> list[int]:
        return [int(series) for series in (self.first, self.second, self.third) if series >= 0]


class Spells(Stateful):
    """The open episodes of one kind: at most one a series, or one for the panel if `series` is None."""

    STATE = ("raised", "facts")

    def __init__(self, kind: Kind, series: int | None) -> None:
        self.kind, self.whole = kind, series is None
        self.raised = np.full(series or 1, -1)  # the row on which the open episode was raised
        self.facts = np.zeros((series or 1, len(Episode._fields)))

    @property
    def open(self) -> Mask:
        return self.raised >= 0

    def run(
        self,
        first_row: int,
        begins: Mask,
        ends: Callable[[int], Mask],
        describe: Callable[[int, int], Episode | None],
    ) -> Iterator[Finding]:
        """Give each episode when it is raised, and again, with its `end`, when it is closed.

        `begins` is rows by series. `ends` gives the rows on which a series' open episode would end, and
        `describe` the facts of the episode that begins in a cell, or None if there is none after all.
        """
        for j in np.flatnonzero(self.open | begins.any(axis=0)).tolist():
            i = 0
            while i < len(begins):
                wanted = ends(j)[i:] if self.raised[j] >= 0 else begins[i:, j]
                if not wanted[step := int(wanted.argmax())]:
                    break
                i += step
                if self.raised[j] >= 0:
                    yield self.close(j, first_row + i)
                elif (facts := describe(i, j)) is not None:
                    yield self.begin(j, first_row + i, facts)
                i += 1

    def begin(self, j: int, row: int, facts: Episode) -> Finding:
        self.raised[j], self.facts[j] = row, facts
        return self._finding(j, None)

    def close(self, j: int, row: int) -> Finding:
        found, self.raised[j] = self._finding(j, row), -1
        return found

    def episode(self, j: int) -> Episode:
        return Episode(*self.facts[j].tolist())

    def ongoing(self) -> list[Finding]:
        return [self._finding(j, None) for j in np.flatnonzero(self.open).tolist()]

    def _finding(self, j: int, end: int | None) -> Finding:
        return episode_finding(
            self.kind, int(self.raised[j]), None if self.whole else j, self.episode(j), end
        )


def episode_finding(kind: Kind, row: int, series: int | None, facts: Episode, end: int | None) -> Finding:
    return Finding(
        kind=kind,
        row=row,
        series=series,
        start=int(facts.start),
        end=end,
        score=facts.score,
        p_value=facts.p_value,
        change=nan if kind.fault else facts.change,
        named=tuple((peer, nan) for peer in facts.named),
        facts=facts,
    )


class Law(NamedTuple):
    """How a statistic behaves on real returns."""

    usual: float  # its mean size; a calmer series keeps the cutoff that this gives
    multiple: float  # of that size: the cutoff that gives `DEFAULT_RATE` episodes a value
    slope: float  # episodes grow rarer as this power of the cutoff


class Cutoff(Stateful):
    """For each series, a multiple of the mean size of its past statistics, leaving out those beyond it.

    So an episode does not raise the bar for other series, as it would in a budget. A series that keeps having
    them raises its own. In a crisis the whole panel's statistics swell, and every cutoff goes with them.
    """

    STATE = ("values", "sums", "latest", "blocks")

    def __init__(self, law: Law, alert_rate: float, series: int) -> None:
        self.law, self.rate, self.blocks = law, SHARE * alert_rate, Blocks(REVIEW)
        self.sums = np.zeros((4, series))  # fading: sizes within the cutoff, their number, values, episodes
        self.latest = np.zeros((2, series))  # the first two again, but soon forgotten
        self.values = self._revised()

    def p_value(self, score: float, j: int) -> float:
        """About how often a value brings an episode of this score."""
        return float(self.rate * (self.values[j] / abs(score)) ** self.law.slope)

    def run(
        self,
        spells: Spells,
        first_row: int,
        scores: Floats,
        eligible: Mask,
        describe: Callable[[int, int], Episode | None],
    ) -> Iterator[Finding]:
        """Open episodes where a signed score passes the cutoff, and close them where it has fallen back."""
        known, scores = ~np.isnan(scores), np.nan_to_num(scores)
        for rows, complete in self.blocks.cut(len(scores)):
            block, sizes = scores[rows], np.abs(scores[rows])

            def ends(j: int, block: Floats = block) -> Mask:
                return block[:, j] * np.sign(spells.episode(j).score) < CALM * self.values[j]

            def described(i: int, j: int, rows: slice = rows) -> Episode | None:
                score, facts = float(scores[rows.start + i, j]), describe(rows.start + i, j)
                return facts and facts._replace(score=score, p_value=self.p_value(score, j))

            over = sizes > self.values
            found = list(spells.run(first_row + rows.start, over & eligible[rows], ends, described))
            within = known[rows] & ~over
            added = [counted.sum(axis=0) for counted in (sizes * within, within, known[rows])]
            self.sums[:3] += added
            self.latest += added[:2]
            for one in found:
                self.sums[3, one.series or 0] += one.end is None
            yield from found
            if complete:
                self.values = self._revised()
                self.sums *= MEMORY
                self.latest *= PANEL_MEMORY

    def _revised(self) -> Floats:
        (total, count, values, raised), law = self.sums, self.law
        own, prior = (total + PRIOR_ROWS * law.usual) / (count + PRIOR_ROWS), PANEL_PRIOR * law.usual
        swell = (self.latest[0].sum() + prior) / (self.latest[1] @ own + prior)
        sizes = np.maximum(own, law.usual) * max(swell, 0.98)
        excess = np.maximum(raised / (self.rate * values + SPARE), 1.0)
        return sizes * law.multiple * (DEFAULT_RATE / self.rate * excess**2) ** (1 / law.slope)


def trailing(terms: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """Sums over the last `lengths` rows, and how many values they hold, for each row after the first `REACH`.

    `terms` are term by row by series, NaN together. Sums are term by length by row by series, and NaN for
    a window that lacks over three tenths of its values.
    """
    count, rows, series = terms.shape
    sums = np.empty((count + 1, len(lengths), rows - REACH, series))
    _trail(np.ascontiguousarray(terms), lengths, np.zeros((count + 1, rows + 1, series)), sums)
    return sums[1:], sums[0]


@compiled
def _trail(terms: Floats, lengths: Ints, totals: Floats, sums: Floats) -> None:
    """In `totals` and `sums`, the counts come before the terms."""
    count, rows, series = terms.shape
    for t in range(count + 1):
        for i in range(rows):
            for j in range(series):
                totals[t, i + 1, j] = totals[t, i, j] + (
                    0.0 if isnan(terms[0, i, j]) else terms[t - 1, i, j] if t else 1.0
                )
        for k in range(len(lengths)):
            for i in range(rows - REACH):
                end, start = i + REACH + 1, i + REACH + 1 - lengths[k]
                for j in range(series):
                    enough = totals[0, end, j] - totals[0, start, j] >= 0.7 * lengths[k]
                    sums[t, k, i, j] = totals[t, end, j] - totals[t, start, j] if enough else nan


def strongest(scores: Floats) -> Floats:
    """Of the scores by length, the one of largest size; NaN if there is none."""
    high, low = np.fmax.reduce(scores), np.fmin.reduce(scores)
    return np.asarray(np.where(high >= -low, high, low))


def onset(
    statistic: Callable[[Floats, Ints], Floats], terms: Floats, i: int, j: int, sign: float, least: int
) -> int:
    """The length of the window, ending in a cell, in which a statistic is strongest in one direction."""
    lengths = np.arange(least, REACH + 1)
    scores = statistic(terms[:, i : REACH + i + 1, j : j + 1], lengths)[:, 0, 0]
    return int(lengths[np.fmax(sign * scores, -np.inf).round(9).argmax()])


class Steady(Stateful):
    """Picks the values that episodes are made of: one row's own move, and no likely fault.

    So it leaves out unchanged values, values over a gap, a jump that comes alone, and the undoing of a jump.
    """

    STATE = ("sizes", "surprises")

    def __init__(self, series: int) -> None:
        self.sizes, self.surprises = Recent(1, series), Recent(1, series)

    def run(self, seen: Observation) -> tuple[Mask, Mask]:
        """Those values; and the values that follow a jump."""
        scaled = seen.scaled
        sizes = self.sizes.extend(scaled.values - seen.expected)
        surprises = self.surprises.extend(np.abs(divided(sizes[1:], seen.deviation)))
        after_jump = surprises[:-1] > THRESHOLD
        undoing = after_jump & (np.abs(sizes[1:] + sizes[:-1]) < MOST_LEFT * np.abs(sizes[:-1]))
        plain = scaled.moved & scaled.live & (scaled.span == 1)
        return plain & ~undoing & (after_jump | (surprises[1:] < JUMP)), after_jump
