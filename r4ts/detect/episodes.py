"""What all episodes share: the values that they are made of, their cutoff, and their opening and closing."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from math import copysign
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.alert_rate import USUAL_RATE
from r4ts.detect.findings import Finding
from r4ts.detect.observation import Observation
from r4ts.detect.windows import FULL_SHARE, LONGEST_ROWS
from r4ts.model.compiled import compiled
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import RunningTotal, undoes
from r4ts.model.scaling import divided
from r4ts.model.state import Blocks, Recent, Stateful

EPISODE_SHARE = 0.3  # episodes of one kind for each flag asked: by default, one in seven years a series
DEFAULT_RATE = EPISODE_SHARE * USUAL_RATE  # at which each `CutoffRule` was measured on real returns
BLOCK_ROWS = 30  # between revisions of a cutoff
SERIES_DECAY = 0.985  # of a series' sums, per block
PANEL_DECAY = 0.6  # of the sums that show how the panel stands now
SERIES_PRIOR_ROWS = 250.0  # what the typical size of a statistic is worth, for one series
PANEL_PRIOR_VALUES = 500.0  # and for the panel
SPARE_EPISODES = 1.0  # beyond those expected of a series, before its cutoff rises
END_SHARE = 0.5  # of the cutoff: an episode ends when its statistic falls below this
JUMP_DEVIATIONS = 8.0  # a lone value beyond this is likely a fault or news, and no part of an episode


@dataclass(frozen=True, kw_only=True)
class Episode(Finding):
    """A finding that lasts. Its facts are those of the row on which it was raised."""

    family = "episodes"

    def window_to(self, row: int) -> int:
        """The rows from its onset to a later one, or as many of the last as a detector keeps."""
        return min(row + 1 - int(self.start), LONGEST_ROWS)


@dataclass(frozen=True, kw_only=True)
class FeedFault(Episode):
    """A fault of the feed, which would otherwise be an alert on many values."""

    priority = 0
    data_fault = True
    scored = False


Kind = TypeVar("Kind", bound=Finding)


class OpenEpisodes(Stateful, Generic[Kind]):
    """The open episodes of one kind: at most one in each column. Those of the whole panel have column 0."""

    STATE = ("saved",)

    def __init__(self, kind: type[Kind]) -> None:
        self.kind = kind
        self.by_column: dict[int, Kind] = {}

    @property
    def saved(self) -> str:
        return json.dumps([asdict(episode) for episode in self.ongoing()], default=np.generic.item)

    @saved.setter
    def saved(self, text: str) -> None:
        self.by_column = {}
        for saved in json.loads(text):
            facts: dict[str, Any] = {
                name: tuple(fact) if isinstance(fact, list) else fact for name, fact in saved.items()
            }
            self.open(self.kind(**facts))

    def column_of(self, episode: Kind) -> int:
        return episode.series or 0

    def open(self, episode: Kind) -> Kind:
        self.by_column[self.column_of(episode)] = episode
        return episode

    def close(self, column: int, row: int) -> Kind:
        return self.by_column.pop(column).with_facts(end=row)

    def ongoing(self) -> list[Finding]:
        return [self.by_column[column] for column in sorted(self.by_column)]

    def follow(
        self,
        first_row: int,
        begins: Mask,
        ends: Callable[[Kind], Mask],
        describe: Callable[[int, int], Kind | None],
    ) -> Iterator[Kind]:
        """Give each episode when it is raised, and again, with its `end`, when it is closed.

        `begins` is rows by columns. `ends` gives the rows on which an open episode would end, and `describe`
        the episode that begins in a cell, or None if there is none after all.
        """
        for j in sorted({*self.by_column, *begins.nonzero()[1].tolist()}):
            i = 0
            while i < len(begins):
                is_open = j in self.by_column
                changes = ends(self.by_column[j])[i:] if is_open else begins[i:, j]
                first = int(changes.argmax())
                if not changes[first]:
                    break
                i += first
                if is_open:
                    yield self.close(j, first_row + i)
                elif episode := describe(i, j):
                    yield self.open(episode)
                i += 1


class CutoffRule(NamedTuple):
    """How a statistic behaves on real returns."""

    typical_size: float  # a calmer series keeps the cutoff that this gives
    multiple: float  # of its mean size: the cutoff that gives `DEFAULT_RATE` episodes a value
    exponent: float  # episodes grow rarer as this power of the cutoff


class Cells(NamedTuple):
    """Of a statistic, rows by columns."""

    counted: Mask  # it has taken in a value of this row
    eligible: Mask  # and an episode may begin here
    moved: Mask  # there is a new value, counted or not
    ended: Mask  # the series has ended


def is_sparse(values: Floats) -> bool:
    """Whether a window holds too few values to be described."""
    return bool((~np.isnan(values)).sum() < FULL_SHARE * len(values))


class ScoredEpisodes(Stateful, Generic[Kind]):
    """Opens an episode where a signed statistic passes its cutoff, and closes it where that has fallen back.

    A series' cutoff is a multiple of the mean size of its past statistics, leaving out those beyond it. So an
    episode does not raise the bar for other series, as it would in a budget. A series that keeps having them
    raises its own. In a crisis the whole panel's statistics swell, and every cutoff goes with them.

    An episode stays open while its series is missing or stands still. It closes without evidence only if that
    has ended, or goes on moving too seldom to be scored.
    """

    STATE = ("rate", "episodes", "blocks", "cutoffs", "sums", "latest_sums", "raised", "unscored")

    def __init__(
        self,
        kind: type[Kind],
        rule: CutoffRule,
        alert_rate: float,
        n_series: int,
        share: float = EPISODE_SHARE,
    ) -> None:
        """It aims at `share` times the alert rate."""
        self.rule = rule
        self.share = share
        self.rate = share * alert_rate
        self.episodes = OpenEpisodes(kind)
        self.blocks = Blocks(BLOCK_ROWS)
        # By series, and fading:
        self.sums = np.zeros((3, n_series))  # the sizes within the cutoff, their number, and that of all
        self.latest_sums = np.zeros((2, n_series))  # the first two again, but soon forgotten
        self.raised = np.zeros(n_series)
        self.cutoffs = self._revised_cutoffs()
        self.unscored = RunningTotal(n_series)  # moves, since the last that was evidence

    def run(
        self,
        seen: Observation,
        scores: Floats,
        cells: Cells,
        describe: Callable[[int, int], Kind | None],
    ) -> Iterator[Kind]:
        """`describe` gives all the facts of an episode but its score."""
        known = ~np.isnan(scores)
        is_evidence = known & cells.counted
        is_over = cells.ended | (self.unscored.run(cells.moved, resets=is_evidence) >= LONGEST_ROWS)
        evidence = np.where(is_evidence, scores, np.where(is_over, 0.0, np.nan))
        scores = np.where(known, scores, 0.0)
        sizes = np.abs(scores)
        terms = np.stack([sizes, known, known])
        for block, is_complete in self.blocks.cut(len(scores)):
            beyond = sizes[block] > self.cutoffs
            if self.episodes.by_column or np.count_nonzero(beyond):
                begins = beyond & cells.eligible[block]
                yield from self._follow(seen.first_row, block, evidence, begins, describe)
                np.copyto(terms[:2, block], 0.0, where=beyond)
            added = terms[:, block].sum(axis=1)
            self.sums += added
            self.latest_sums += added[:2]
            if is_complete:
                self.rate = self.share * seen.alert_rates.item(block.stop - 1)
                self.cutoffs = self._revised_cutoffs()
                self.sums *= SERIES_DECAY
                self.raised *= SERIES_DECAY
                self.latest_sums *= PANEL_DECAY

    def ongoing(self) -> list[Finding]:
        return self.episodes.ongoing()

    def _follow(
        self,
        first_row: int,
        block: slice,
        scores: Floats,
        begins: Mask,
        describe: Callable[[int, int], Kind | None],
    ) -> Iterator[Kind]:
        """None ends where `scores` are NaN."""

        def ends(episode: Kind) -> Mask:
            j = episode.series or 0
            return scores[block, j] * copysign(1.0, episode.score) < END_SHARE * self.cutoffs[j]

        def with_score(i: int, j: int) -> Kind | None:
            episode = describe(block.start + i, j)
            if episode is None:
                return None
            self.raised[j] += 1
            score = scores.item(block.start + i, j)
            p_value = self.rate * (self.cutoffs.item(j) / abs(score)) ** self.rule.exponent
            return episode.with_facts(score=score, p_value=p_value)

        return self.episodes.follow(first_row + block.start, begins, ends, with_score)

    def _revised_cutoffs(self) -> Floats:
        typical_size, multiple, exponent = self.rule
        for_rate = multiple * (DEFAULT_RATE / self.rate) ** (1 / exponent)
        cutoffs = np.empty(len(self.raised))
        _usual_sizes(self.sums, self.latest_sums, self.raised, self.rate, typical_size, exponent, cutoffs)
        cutoffs *= for_rate
        return cutoffs


@compiled
def _usual_sizes(
    sums: Floats,
    latest_sums: Floats,
    raised: Floats,
    rate: float,
    typical_size: float,
    exponent: float,
    sizes: Floats,
) -> None:
    """Each series' mean size, raised if it has had too many episodes, and if the panel's sizes have swollen.

    sums, latest_sums, raised, rate  As `ScoredEpisodes` keeps them.
    typical_size, exponent           Of its rule.
    sizes                            (series,), filled.
    """
    latest = expected = PANEL_PRIOR_VALUES * typical_size
    for j in range(len(sizes)):
        total, count, all_values = sums[0, j], sums[1, j], sums[2, j]
        mean_size = (total + SERIES_PRIOR_ROWS * typical_size) / (count + SERIES_PRIOR_ROWS)
        overuse = max(raised[j] / (rate * all_values + SPARE_EPISODES), 1.0)
        sizes[j] = max(mean_size, typical_size) * overuse ** (2 / exponent)
        latest += latest_sums[0, j]
        expected += latest_sums[1, j] * mean_size
    for j in range(len(sizes)):
        sizes[j] *= max(latest / expected, 1.0)


class OrdinaryValues(Stateful):
    """Picks the values that episodes are made of: one row's own move, and no likely fault.

    So it leaves out unchanged values, values over a gap, a jump that comes alone, and the undoing of a jump.
    """

    STATE = ("surprises", "deviations")

    def __init__(self, n_series: int) -> None:
        self.surprises = Recent(1, n_series)
        self.deviations = Recent(1, n_series)  # their sizes, in standard deviations

    def run(self, seen: Observation) -> tuple[Mask, Mask]:
        """Those values; and the values that follow a jump."""
        before = self.surprises.extend(seen.surprises)[:-1]
        deviations = np.abs(divided(seen.surprises, seen.deviation))
        after_jump = self.deviations.extend(deviations)[:-1] > THRESHOLD
        undoes_jump = after_jump & undoes(seen.surprises, before)
        lone_jump = ~after_jump & ~(deviations < JUMP_DEVIATIONS)
        own_move = seen.scaled.moved & seen.scaled.live & (seen.scaled.gap_factor == 1)
        return own_move & ~undoes_jump & ~lone_jump, after_jump
