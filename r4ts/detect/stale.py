"""Runs of unchanged values that are improbable for their series."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

CHANCE = 1e-5  # a run is stale once its chance per row falls below this
SHORTEST = 4
PEG_SHARE = 0.6  # a series that is unchanged this often is a peg, or hardly traded
LONGEST_HOLIDAY = 15  # rows of one run that a closed market can excuse
LEARNED_RUN = 3  # only the start of a run teaches how runs go on, so that one outage does not excuse the next
HABIT_MARGIN = 1.5  # a run must be this much longer than a length that the series has reached twice before
SLOW, FAST = 1 - 1 / 2000, 1 - 1 / 60  # memories, per value, of how often the series is unchanged


@dataclass
class Runs:
    """One series' runs of unchanged values, as a two-state Markov chain learned from its own past."""

    last: int = -1  # the place of its last unchanged value among all its values, which count from 1
    slow: float = 0.0  # fading counts of unchanged values
    fast: float = 0.0
    tries: int = 0
    goes_on: int = 0
    longest: tuple[int, int] = (0, 0)
    # The current run:
    since: Hashable = None
    length: int = 0
    excused: int = 0
    start: float = 1.0  # the chance of its first value
    chance: float = 1.0
    settled: bool = False  # it has been raised, or never will be

    def extend(self, place: int, date: Hashable, closed: Callable[[], bool]) -> bool:
        """Take in an unchanged value, and tell whether that makes its run stale.

        `closed` says whether the series' market seems to be shut on this row.
        """
        if place != self.last + 1:
            self._begin(place, date)
        self.last, self.length = place, self.length + 1
        self.slow = self.slow * SLOW + (self.length <= LEARNED_RUN or self.start >= PEG_SHARE)
        self.fast = self.fast * FAST + (self.length <= LEARNED_RUN)
        if self.settled or self.length == 1:
            return False
        if self.excused < LONGEST_HOLIDAY and closed():
            self.excused += 1
            return False
        self.chance *= max((self.goes_on + 1) / (self.tries + 6), self.start)
        long = self.length - self.excused >= SHORTEST and self.length > HABIT_MARGIN * self.longest[1]
        self.settled = long and self.chance < CHANCE
        return self.settled

    def _begin(self, place: int, date: Hashable) -> None:
        if self.length:
            self.tries += min(self.length, LEARNED_RUN)
            self.goes_on += min(self.length - 1, LEARNED_RUN)
            first, second = self.longest
            self.longest = max(first, self.length), max(second, min(first, self.length))
        self.slow *= SLOW ** (place - 1 - self.last)
        self.fast *= FAST ** (place - 1 - self.last)
        values = (1 - SLOW ** (place - 1)) / (1 - SLOW)
        self.start = self.chance = max((self.slow + 0.5) / (values + 1), self.fast * (1 - FAST))
        self.since, self.length, self.excused, self.settled = date, 0, 0, self.start >= PEG_SHARE
