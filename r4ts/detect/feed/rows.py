"""Values in the wrong place: an old row under a new date, cells moved a column, and two series swapped.

These are settled before the model sees a row, so they neither flood the alerts nor disturb what it learns.
"""

from collections.abc import Generator, Iterator
from itertools import combinations
from math import log

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.causes import SURE, fat_tail, noise
from r4ts.detect.details import Wording
from r4ts.detect.episodes.spells import Episode, episode_finding
from r4ts.detect.findings import Finding, Kind
from r4ts.detect.past import ROWS, Past
from r4ts.model.state import Recent, Stateful

REMEMBERED = 3000  # rows that a new one is compared with
COINCIDENCE = 1e-6  # the chance of equal values that is too small to believe
GROSS, FITS = 6.0, 5.0  # deviations: a value is too far from its own past; and near enough to another's
MOVED_SHARE, FITTING_SHARE = 0.2, 0.7  # of the series are gross; and of those, fit another series
SCATTER = 15.0  # deviations of the median gross value: in a wide panel, any price lies near some other
SWAP_RATE = 1e-5  # per series and row
LONGEST = 10  # bad rows on end, after which the feed is taken to have changed for good
REPEAT, COLUMNS, CLOSES = range(3)  # what is wrong with a bad row


def _bad_row(found: Finding, words: Wording) -> str:
    facts, date = found.facts, words.date(found.start)
    if facts.before == REPEAT:
        return f"The row of {date} repeats that of {words.date(int(facts.now))}, so it was set aside."
    if facts.before == COLUMNS:
        return (
            f"On {date}, {facts.now:.0f} series, such as {words.listed(facts.named)}, have the prices of "
            "others: cells seem to have moved a column, so the row was set aside."
        )
    why = "on ordinary volume" if found.start == found.row else "and were back on the next row"
    return (
        f"Many closes of {date} seem wrong: {facts.now:.0f} series, such as {words.listed(facts.named)}, "
        f"strayed far from their peers, {why}."
    )


def _swapped(found: Finding, words: Wording) -> str:
    return (
        f"{words.name(found.series)} and {words.listed(found.facts.named)} seem to be swapped from "
        f"{words.date(found.row)}: each jumped to where the other's price had been."
    )


BAD_ROW = Kind("bad_row", _bad_row, table="episodes", priority=0, fault=True, scored=False)
SWAPPED = Kind("swapped", _swapped, table="episodes", priority=0, fault=True, scored=False)


class Misplaced(Stateful):
    """A bad row becomes a blank one, and a swapped series' move is taken from the other's previous price."""

    STATE = ("digests", "equal", "last", "carried", "bad", "partners", "swapped_at")

    def __init__(self, series: int) -> None:
        self.digests = Recent(REMEMBERED, 1)
        self.equal = Recent(ROWS, 2, 0.0)  # per row: values that equal the one before, of how many
        self.last, self.carried = np.full((1, series), np.nan), np.zeros(series)  # moves through bad rows
        self.bad = np.empty(0)  # the open bad row's `Episode`
        self.partners, self.swapped_at = np.full((2, series), -1)

    def run(self, past: Past, moves: Floats, prices: Floats | None) -> Iterator[Finding]:
        """Mend `moves` and `prices` in place."""
        repeats, suspect = self._repeats(moves if prices is None else prices), _suspects(past)
        busy = ((repeats > 0) | ((suspect.sum(axis=1) > 1) & (prices is not None))).tolist()
        waiting = len(self.bad) > 0 or bool(self.carried.any())
        for i, row in enumerate(range(past.first_row, past.first_row + len(moves))):
            if not (busy[i] or waiting):
                continue
            seen, facts = ~np.isnan(moves[i]), None
            moves[i] += self.carried
            self.carried[seen] = 0.0
            if repeats[i] and repeats[i] <= row:
                facts = Episode(row, before=REPEAT, now=row - int(repeats[i]))
            elif prices is not None:
                series = np.flatnonzero(seen if len(self.bad) else suspect[i])
                facts = yield from self._crossed(past, i, series, moves[i], prices[i])
            if facts is not None and not (len(self.bad) and row - self.bad[0] >= LONGEST):
                if not len(self.bad):
                    self.bad = np.array(facts)
                    yield self._bad(None)
                if prices is not None:
                    self.carried[seen], prices[i] = moves[i, seen], np.nan
                moves[i] = np.nan
            elif len(self.bad):
                yield self._bad(row)
                self.bad = self.bad[:0]
            waiting = len(self.bad) > 0 or bool(self.carried.any())

    def ongoing(self) -> list[Finding]:
        swaps = [self._swap(j, None) for j in np.flatnonzero(self.partners >= 0).tolist()]
        return [self._bad(None), *swaps] if len(self.bad) else swaps

    def _repeats(self, values: Floats) -> Ints:
        """How many rows back each row stood before; 0 if it did not, or if that may be chance."""
        previous, self.last = np.concatenate([self.last, values[:-1]]), values[-1:].copy()
        both, same = ~np.isnan(values + previous), values == previous
        counts = np.cumsum(self.equal.extend(np.stack([same.sum(axis=1), both.sum(axis=1)], axis=1)), axis=0)
        equal, compared = (counts[ROWS - 1 : -1] - np.vstack([[0, 0], counts[: -ROWS - 1]])).T
        changed = (~np.isnan(values) & ~same & (values != 0)).sum(axis=1)
        telling = (changed >= 3) & (changed * np.log((equal + 1) / (compared + 2)) < log(COINCIDENCE))
        known = self.digests.extend(_digests(values)[:, None])[:, 0]
        order, back = np.argsort(known, kind="stable"), np.zeros(len(known), dtype=np.intp)
        back[order[1:]] = np.diff(order) * (np.diff(known[order]) == 0)
        return back[REMEMBERED:] * (telling & (back[REMEMBERED:] <= REMEMBERED))

    def _crossed(
        self, past: Past, i: int, series: Ints, moves: Floats, prices: Floats
    ) -> Generator[Finding, None, Episode | None]:
        """Give the swaps among some series of one row; or return the facts of cells that moved a column."""
        row, count = past.first_row + i, np.count_nonzero(~np.isnan(moves))
        middle, sd = np.array(past.usual(np.full(len(series), i), series))
        if len(self.bad) or len(series) > count / 2:  # the median series may be wrong too
            middle, sd = np.zeros(len(series)), 2 * sd
        z = (moves[series] - middle) / sd
        gross = np.flatnonzero(np.abs(z) > GROSS)
        series, z, middle, sd = series[gross], z[gross], middle[gross], sd[gross]
        logs = np.log(prices[series])
        crossed = logs[:, None] - (logs - moves[series])  # from each other's previous price
        misses = np.abs(crossed - middle) / sd
        fitting = (misses < FITS).any(axis=1)
        many = fitting.sum() >= max(3, MOVED_SHARE * count, FITTING_SHARE * (len(series) - 1))
        if many and np.median(np.abs(z)) > SCATTER and np.abs(np.sign(z).sum()) < len(z):  # unlike a crash
            return Episode(row, np.nan, np.nan, np.nan, COLUMNS, fitting.sum(), *series[fitting][:3])
        for a, b in combinations(np.flatnonzero(fitting).tolist(), 2):
            odds = noise(misses[a, b]) * noise(misses[b, a]) / fat_tail(z[a]) / fat_tail(z[b])
            pair, back = series[[a, b]], self.partners[series[a]] == series[b]
            if max(misses[a, b], misses[b, a]) < FITS and (back or odds * SWAP_RATE / count > SURE):
                moves[pair], misses[[a, b]] = (crossed[a, b], crossed[b, a]), np.inf
                yield from (self._swap(j, row) for j in pair.tolist() if self.partners[j] >= 0)
                self.partners[pair], self.swapped_at[pair] = -1 if back else pair[::-1], row
                yield from (self._swap(j, None) for j in pair.tolist() if not back)
        return None

    def _bad(self, end: int | None) -> Finding:
        return episode_finding(BAD_ROW, int(self.bad[0]), None, Episode(*self.bad.tolist()), end)

    def _swap(self, j: int, end: int | None) -> Finding:
        row = int(self.swapped_at[j])
        return episode_finding(SWAPPED, row, j, Episode(row, first=self.partners[j]), end)


def _digests(values: Floats) -> Floats:
    """A number of 52 bits for each row, which rows that differ hardly ever share."""
    bits = np.where(np.isnan(values), 0.0, values).view(np.uint64)
    odd = np.random.default_rng(0).integers(2**63, size=values.shape[1], dtype=np.uint64) * 2 + 1
    return ((bits ^ (bits >> 32)) @ odd >> 12).astype(float)


def _suspects(past: Past) -> Mask:
    """The moves that are large beside the series' mean size of late: a quick first sieve."""
    sizes = np.fmax(np.minimum(np.abs(past.moves), 0.1), 0.0)
    totals = np.cumsum(np.vstack([0 * sizes[:1], sizes]), axis=0)
    return np.abs(past.moves[ROWS:]) > 4 * (totals[ROWS:-1] - totals[: -ROWS - 1]) / ROWS + 1e-9
