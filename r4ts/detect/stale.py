"""Runs of unchanged values that are improbable for their series."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from r4ts.arrays import Mask
from r4ts.detect.detector import DetectorSettings, Evidence, FaultDetector
from r4ts.detect.findings import Date, Finding
from r4ts.detect.observation import Observation, tick_sizes
from r4ts.detect.sentences import Wording
from r4ts.model.gaps import HOLIDAY_ROWS, Stillness
from r4ts.model.running import FEWEST_VALUES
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
        return f"{text}: that is improbable for this series, so the feed may be stale or {other_cause}."


@dataclass
class RunModel:
    """One series' runs of unchanged values, as a two-state Markov chain learned from its own past."""

    last_place: int = -1  # of its last unchanged value among all its values, which count from 1
    slow_count: float = 0.0  # of unchanged values, fading
    fast_count: float = 0.0
    unchanged: int = 0  # values at the start of its earlier runs
    continued: int = 0  # those of them that another followed
    longest: int = 0
    second_longest: int = 0
    # The current run:
    first_row: int = 0
    length: int = 0
    holidays: int = 0  # rows of it that a closed market has excused
    start_chance: float = 1.0  # of its first value
    chance: float = 1.0
    raised: bool = False

    def extend(self, place: int, row: int, is_judged: bool, is_closed: Callable[[], bool]) -> bool:
        """Take in an unchanged value, and tell whether that makes its run stale.

        A series too new to be judged is raised once it is. `is_closed` says whether its market seems to be
        shut on this row.
        """
        if place != self.last_place + 1:
            self._learn_from_run()
            self._begin_run(place, row)
        self.last_place = place
        self.length += 1
        self.slow_count *= SLOW_DECAY
        self.fast_count *= FAST_DECAY
        if self.length <= LEARNED_ROWS:
            self.slow_count += 1
            self.fast_count += 1

        if self.raised or self.length == 1:
            return False
        may_be_holiday = self.holidays < LONGEST_HOLIDAY and self.length <= 2 * LONGEST_HOLIDAY
        if may_be_holiday and is_closed():
            self.holidays += 1
            return False
        open_rows = self.length - self.holidays if self.holidays < LONGEST_HOLIDAY else self.length
        chance_to_go_on = max((self.continued + 1) / (self.unchanged + 6), self.start_chance)
        self.chance = self.start_chance * chance_to_go_on ** (open_rows - 1)
        is_long = open_rows > HOLIDAY_ROWS
        is_unusual = self.length > HABIT_MARGIN * self.second_longest
        self.raised = is_judged and is_long and is_unusual and self.chance < STALE_CHANCE
        return self.raised

    def _learn_from_run(self) -> None:
        """An outage excuses no later one."""
        if self.length and not self.raised:
            self.unchanged += min(self.length, LEARNED_ROWS)
            self.continued += min(self.length - 1, LEARNED_ROWS)
            _, self.second_longest, self.longest = sorted([self.second_longest, self.longest, self.length])

    def _begin_run(self, place: int, row: int) -> None:
        moves_since = place - 1 - self.last_place
        self.slow_count *= SLOW_DECAY**moves_since
        self.fast_count *= FAST_DECAY**moves_since
        slow_values = (1 - SLOW_DECAY ** (place - 1)) / (1 - SLOW_DECAY)
        slow_share = (self.slow_count + 0.5) / (slow_values + 1)
        fast_share = self.fast_count * (1 - FAST_DECAY)
        self.start_chance = self.chance = max(slow_share, fast_share)
        self.first_row = row
        self.length = self.holidays = 0
        self.raised = False


class StaleDetector(FaultDetector):
    """Raises a run once, at the value with which it becomes improbable.

    Rows on which much of the panel stands still do not count: they are a holiday, or else a `frozen` feed. So
    a series that stays behind when the feed resumes is raised then.
    """

    STATE = ("counts", "saved")

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self.counts = np.zeros(settings.n_series, dtype=np.intp)  # of each series' values
        self.runs = [RunModel() for _ in range(settings.n_series)]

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
        places = self.counts + np.cumsum(~np.isnan(scaled.values) & ~filled, axis=0)
        self.counts = places[-1].copy()
        unchanged = scaled.stillness.unchanged & ~filled
        is_judged = scaled.live
        if self.settings.unit == "levels":
            is_judged = is_judged & outlasts_its_rests(scaled.stillness)
        findings: list[Finding] = []
        for (i, j), place in zip(np.argwhere(unchanged).tolist(), places[unchanged].tolist(), strict=True):
            is_closed = partial(_seems_closed, seen, i, j)
            is_stale = self.runs[j].extend(place, seen.first_row + i, is_judged.item(i, j), is_closed)
            if is_stale and self._is_news(seen, i, j):
                findings.append(_stale(seen, i, j, self.runs[j]))
        return Evidence(findings)

    def _is_news(self, seen: Observation, i: int, j: int) -> bool:
        """Whether a still series is worth an alert: it usually moves by over a tick, and is no peg."""
        run = self.runs[j]
        if run.last_place - run.length < FEWEST_VALUES:  # too few before the run to show what is usual
            return False
        volatility = seen.scaled.volatility[i]
        (tick,) = tick_sizes(seen.all_prices, np.array([i]), np.array([j]))
        if not volatility[j] > tick:
            return False
        is_return = self.settings.is_return
        is_quiet = is_return[j] and volatility[j] < PEG_VOLATILITY * np.nanmedian(volatility[is_return])
        return not (is_quiet and run.unchanged)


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
        p_value=run.chance,
        p_fault=P_FAULT_IF_TRADED if traded else P_FAULT_IF_NOT,
        peers=peers.series,
        peer_moves=peers.moves,
        rows=run.length,
        unchanged_from=run.first_row,
    )
