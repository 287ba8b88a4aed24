"""Runs of unchanged values that are improbable for their series."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from math import log
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Mask
from r4ts.detect.detector import DetectorSettings, Evidence, FaultDetector
from r4ts.detect.episodes import OpenEpisodes
from r4ts.detect.findings import Date, Finding
from r4ts.detect.observation import Observation, tick_sizes
from r4ts.detect.sentences import Wording
from r4ts.model.gaps import HOLIDAY_ROWS, Stillness
from r4ts.model.running import FEWEST_VALUES, Ewma
from r4ts.model.state import Stateful
from r4ts.panel.stillness import unchanged_runs
from r4ts.wording import date_text

STALE_CHANCE = 1e-5  # a run is stale once its chance per row falls below this
P_FAULT_IF_TRADED = 0.95  # a price that trades hardly ever stands still for so long
P_FAULT_IF_NOT = 0.5  # it may as well be a halt
PEG_VOLATILITY = 0.1  # of the panel's median: a series this quiet, which has stood still before, is a peg
RESTING_SHARE = 0.1  # a level that is unchanged more often than this
LONG_RESTS = 10  # is stale only after so many times its usual rest
LONGEST_HOLIDAY = 15  # rows of one run that a closed market can excuse; if it goes on, they count after all
MARKET_PEERS = 5  # the closest, which show whether a series' market is shut
SAME_MARKET = 0.7  # of a still peer's correlation: one that has as much trades in the same market
LEARNED_ROWS = 3  # only the start of a run teaches how runs go on, so that no outage excuses the next
HABIT_MARGIN = 1.5  # a run must be this much longer than a length that the series has reached twice before
SLOW_DECAY = 1 - 1 / 2000  # per value, of how often the series is unchanged
FAST_DECAY = 1 - 1 / 60  # the same of late, for a series that has turned thin or been pegged


@dataclass(frozen=True, kw_only=True)
class Stale(Finding):
    kind = "stale"
    priority = 3
    data_fault = True
    scored = False

    rows: int
    unchanged_from: Date

    def sentence(self, words: Wording) -> str:
        text = f"{self.series} has not changed in the {self.rows} rows from {date_text(self.unchanged_from)}"
        if self.peers:
            text += f", while {words.peers} still move ({words.moves(self.peers, self.peer_moves)})"
        other_cause = "trading halted" if words.unit == "returns" else "its source stuck"
        return f"{text}: the feed may be stale, or {other_cause}."


class Unchanged(NamedTuple):
    """An unchanged value among some rows."""

    i: int
    j: int
    length: int  # of its run so far
    earlier_values: int  # of its series
    chance: float  # that the series would be unchanged here, had it just moved
    lone_before: int  # runs of one value in its series, left out since the last `Unchanged`


@dataclass
class RunModel:
    """One series' runs of unchanged values, as a two-state Markov chain learned from its own past."""

    unchanged: int = 0  # values at the start of its earlier runs
    continued: int = 0  # those of them that another followed
    longest: int = 0
    second_longest: int = 0
    # The current run:
    first_row: int = 0
    earlier_values: int = 0
    length: int = 0
    holidays: int = 0  # rows of it that a closed market has excused
    start_chance: float = 1.0  # of its first value
    raised: bool = False

    @property
    def open_rows(self) -> int:
        return self.length - self.holidays if self.holidays < LONGEST_HOLIDAY else self.length

    def begin(self, first: Unchanged, row: int) -> None:
        self._learn_from_run()
        self.unchanged += first.lone_before
        self.first_row = row
        self.earlier_values = first.earlier_values
        self.start_chance = first.chance
        self.length = 1
        self.holidays = 0
        self.raised = False

    def may_excuse(self, length: int) -> bool:
        """Whether a closed market would excuse the value that gave the run this length."""
        return self.holidays < LONGEST_HOLIDAY and length <= 2 * LONGEST_HOLIDAY

    def chance(self, open_rows: int) -> float:
        """Of a run with so many rows that no closed market excuses."""
        chance_to_go_on = max((self.continued + 1) / (self.unchanged + 6), self.start_chance)
        return self.start_chance * chance_to_go_on ** (open_rows - 1)

    def is_improbable(self, open_rows: int) -> bool:
        is_long = open_rows > HOLIDAY_ROWS
        is_unusual = self.length > HABIT_MARGIN * self.second_longest
        return is_long and is_unusual and self.chance(open_rows) < STALE_CHANCE

    def _learn_from_run(self) -> None:
        """An outage excuses no later one."""
        if self.length and not self.raised:
            self.unchanged += min(self.length, LEARNED_ROWS)
            self.continued += min(self.length - 1, LEARNED_ROWS)
            _, self.second_longest, self.longest = sorted([self.second_longest, self.longest, self.length])


class UnchangedValues(Stateful):
    """Follows how often each series is unchanged, and picks the values that its `RunModel` must see."""

    STATE = ("counts", "lengths", "shares")

    def __init__(self, n_series: int) -> None:
        self.counts = np.zeros(n_series, dtype=np.intp)  # of each series' values
        self.lengths = np.zeros(n_series, dtype=np.intp)  # of the runs that are going on
        self.shares = Ewma([log(0.5) / log(decay) for decay in (SLOW_DECAY, FAST_DECAY)], n_series)
        self.shares.counts[:] = np.inf  # as if each series had always moved before

    def run(self, unchanged: Mask, counted: Mask) -> list[Unchanged]:
        """By series and row. Most runs are over after one value, and those are only counted."""
        counts = self.counts + np.cumsum(counted, axis=0)
        lengths = unchanged_runs(unchanged, counted, self.lengths)
        self.counts = counts[-1].copy()
        self.lengths = lengths[-1].copy()
        is_learned = unchanged & (lengths <= LEARNED_ROWS)
        slow, fast = self.shares.run(np.array([is_learned, is_learned], dtype=float), counted)

        series, rows = np.nonzero(unchanged.T)
        is_first = lengths[rows, series] == 1
        is_lone = np.zeros(len(rows), dtype=bool)  # a series' last run may yet go on
        is_lone[:-1] = is_first[:-1] & is_first[1:] & (series[:-1] == series[1:])
        kept = np.flatnonzero(~is_lone)
        lone_before = np.diff(kept, prepend=-1) - 1
        cells = rows[kept], series[kept]

        earlier_values = counts[cells] - 1
        slow_values = (1 - SLOW_DECAY**earlier_values) / (1 - SLOW_DECAY)
        slow_share = (slow[cells] / (1 - SLOW_DECAY) + 0.5) / (slow_values + 1)
        columns = *cells, lengths[cells], earlier_values, np.maximum(slow_share, fast[cells]), lone_before
        return list(map(Unchanged, *(column.tolist() for column in columns)))


class StaleDetector(FaultDetector):
    """Raises a run once, at the value with which it becomes improbable.

    Rows on which much of the panel stands still do not count: they are a holiday, or else a `frozen` feed. So
    a series that stays behind when the feed resumes is raised then.
    """

    STATE = ("values", "saved", "open")

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self.values = UnchangedValues(settings.n_series)
        self.runs = [RunModel() for _ in range(settings.n_series)]
        self.open = OpenEpisodes(Stale)  # those whose series has not moved since

    @property
    def saved(self) -> str:
        return json.dumps([list(vars(run).values()) for run in self.runs])

    @saved.setter
    def saved(self, text: str) -> None:
        self.runs = [RunModel(*fields) for fields in json.loads(text)]

    def evidence(self, seen: Observation) -> Evidence:
        scaled = seen.scaled
        is_shared = scaled.stillness.holiday | (seen.common_runs.lengths > 0)
        filled = scaled.stillness.unchanged & is_shared[:, None]
        unchanged = self.values.run(scaled.stillness.unchanged & ~filled, ~np.isnan(scaled.values) & ~filled)
        is_judged = scaled.live
        if self.settings.unit == "levels":
            is_judged = is_judged & outlasts_its_rests(scaled.stillness)
        findings: list[Stale] = []
        for j, of_series in groupby(unchanged, attrgetter("j")):
            for i in _stale_rows(self.runs[j], of_series, seen, is_judged):
                if self._is_news(seen, i, j):
                    findings.append(_stale(seen, i, j, self.runs[j]))
        findings.sort(key=attrgetter("date"))
        self._follow_open(findings)
        return Evidence(list(findings))

    def ongoing(self) -> list[Finding]:
        return self.open.ongoing()

    def as_of(self, found: Finding, row: int) -> Finding:
        """Its peers' moves were those of one row."""
        assert isinstance(found, Stale)
        return found.with_facts(date=row, rows=row + 1 - found.unchanged_from, peers=(), peer_moves=())

    def _follow_open(self, raised: list[Stale]) -> None:
        for stale in raised:
            self.open.open(stale)
        for j, stale in list(self.open.by_column.items()):
            if not self.values.lengths[j] or self.runs[j].first_row != stale.unchanged_from:
                del self.open.by_column[j]

    def _is_news(self, seen: Observation, i: int, j: int) -> bool:
        """Whether a still series is worth an alert: it usually moves by over a tick, and is no peg."""
        run = self.runs[j]
        if run.earlier_values < FEWEST_VALUES:  # too few before the run to show what is usual
            return False
        volatility = seen.scaled.volatility[i]
        (tick,) = tick_sizes(seen.all_prices, np.array([i]), np.array([j]))
        if not volatility[j] > tick:
            return False
        is_return = self.settings.is_return
        is_quiet = is_return[j] and volatility[j] < PEG_VOLATILITY * np.nanmedian(volatility[is_return])
        return not (is_quiet and run.unchanged)


def _stale_rows(
    run: RunModel, values: Iterable[Unchanged], seen: Observation, is_judged: Mask
) -> Iterator[int]:
    """Take in one series' values, and pause at each row that makes a run stale.

    A series too new to be judged is raised once it is. Whether its market was shut takes long to tell, so
    that is asked only of a run that would otherwise be stale, or that may go on after these rows.
    """
    unasked: list[Unchanged] = []
    for value in values:
        if value.length == 1:
            run.begin(value, seen.first_row + value.i)
            unasked.clear()
            continue
        run.length = value.length
        if run.raised:
            continue
        if not (is_judged[value.i, value.j] and run.is_improbable(run.length)):
            unasked.append(value)
            continue
        while unasked:
            _excuse(run, unasked.pop(0), seen)
        if not _excuse(run, value, seen) and run.is_improbable(run.open_rows):
            run.raised = True
            yield value.i
    for value in unasked:
        _excuse(run, value, seen)


def _excuse(run: RunModel, value: Unchanged, seen: Observation) -> bool:
    """Count a value as a holiday if it seems to be one, and tell whether it was."""
    is_holiday = run.may_excuse(value.length) and _seems_closed(seen, value.i, value.j)
    run.holidays += is_holiday
    return is_holiday


def outlasts_its_rests(stillness: Stillness) -> Mask:
    """For a level. One that is often unchanged, as a switch or a rounded reading is, must do so by far."""
    rests_often = stillness.unchanged_share > RESTING_SHARE
    by_far = (stillness.usual_rest > 0) & (stillness.run_length > LONG_RESTS * stillness.usual_rest)
    return np.where(rests_often, by_far, ~stillness.resting)


def _seems_closed(seen: Observation, i: int, j: int) -> bool:
    """By its calendar; or one of its two closest peers has stopped with it, and not just the two of them.

    A peer that stopped well before says nothing. Two may be all that the panel has of their market, but not
    if a peer that is nearly as close still moves.
    """
    if seen.rows.closed is not None and seen.rows.closed[i, j]:
        return True
    stillness = seen.scaled.stillness
    peers, correlations = seen.peers[i].closest(j, MARKET_PEERS)
    is_still = np.isnan(seen.scaled.values[i, peers]) | stillness.unchanged[i, peers]
    has_stopped = is_still & (stillness.previous[i, peers] >= stillness.previous[i, j] - HOLIDAY_ROWS)
    if not has_stopped[:2].any():
        return False
    if has_stopped.sum() > 1:
        return True
    closeness = np.abs(correlations)
    return not (closeness[~is_still] > SAME_MARKET * closeness[has_stopped].item()).any()


def _stale(seen: Observation, i: int, j: int, run: RunModel) -> Stale:
    row = seen.first_row + i
    traded = seen.trading is not None and seen.trading.volume_ratio[i, j] > 0
    peers = seen.peer_moves(i, j, row)
    return Stale(
        date=row,
        series=j,
        observed=seen.scaled.values.item(i, j),
        expected=seen.expected.item(i, j),
        score=seen.scores.item(i, j),
        p_value=run.chance(run.open_rows),
        p_fault=P_FAULT_IF_TRADED if traded else P_FAULT_IF_NOT,
        peers=peers.series,
        peer_moves=peers.moves,
        rows=run.length,
        unchanged_from=run.first_row,
    )
