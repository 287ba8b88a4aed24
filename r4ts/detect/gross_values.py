"""Values far from their own series' past, and the odds that they belong to another's.

Where series lie close together, any jump lands near some other's past. So a fit is always weighed against the
chance that a real jump of that size lands there.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.moves import ROUNDING, USUAL_ROWS, GivenMoves, sums_before
from r4ts.detect.odds import FIT_DEVIATIONS, ODDS_TO_REPAIR, noise_density, real_move_density
from r4ts.model.running import FEWEST_VALUES

COINCIDENCE = 1e-6  # the chance of a match that is too small to believe
FEWEST_SERIES = 3  # that must show a fault of a whole row
SUSPECT_SIZES = 8.0  # times a series' geometric mean move: 4.2 standard deviations of a normal
GROSS_DEVIATIONS = 6.0  # a value is too far from its own past

FURTHEST_COLUMNS = 3  # by which dropped or inserted cells may have moved the rest
TO_THE_END_ODDS = 100.0  # that a run of moved cells goes on to the row's end, against ending at a given cell
BLANK_ODDS = 100.0  # for a moved run, if the cell that it has vacated is blank
MISFIT_SHARE = 0.05  # of misplaced values fit no past, as they made a real jump too or are new to the row
SCRAMBLED_SHARE = 0.2  # of the series fit another's past, if cells have moved in an unknown order
FITTING_SHARE = 0.7  # and so do this many of the gross values
SCATTER_DEVIATIONS = 15.0  # of the median gross value: a day on which losers rally has smaller ones

SWAP_RATE = 1e-5  # per series and row
SWAP_BACK_RATE = 0.01  # per row of a swap
CONTAGION = 0.3  # further real jumps of its size that one brings on its row


@dataclass(frozen=True, eq=False)
class RowOfValues:
    """Some columns of one row. Methods count among these, and a series' past is its last value."""

    columns: Ints
    levels: Floats  # in logs, if they are prices
    moves: Floats
    expected: Floats  # the move of the median series, for those that go with it
    sd: Floats  # of a move about that; NaN if the series has hardly ever moved
    n_values: int  # in the whole row

    @cached_property
    def z(self) -> Floats:
        return (self.moves - self.expected) / self.sd

    @cached_property
    def misses(self) -> Floats:
        """[a, b]: how far a's value is from b's past, in b's deviations."""
        return np.abs(self.levels[:, None] - self._due) / self.sd

    @cached_property
    def fitting(self) -> Mask:
        return np.asarray((self.misses < FIT_DEVIATIONS).any(axis=1))

    def gross(self) -> "RowOfValues":
        kept = np.abs(self.z) > GROSS_DEVIATIONS
        arrays = {
            name: getattr(self, name)[kept] for name in ("columns", "levels", "moves", "expected", "sd")
        }
        return replace(self, **arrays)

    def exchanged_moves(self, a: int, b: int) -> Floats:
        """The move to each of two values from the other's past."""
        levels, other_levels, other_moves = self.levels[[a, b]], self.levels[[b, a]], self.moves[[b, a]]
        moves = levels - (other_levels - other_moves)
        return np.where(np.abs(moves) > ROUNDING * (np.abs(levels) + np.abs(other_moves)), moves, 0.0)

    def moved_along(self) -> tuple[int, ...]:
        """Of a whole row in the source's order: the columns of a run that holds its neighbours' values."""
        is_gross = np.abs(self.z) > GROSS_DEVIATIONS
        is_blank = np.isnan(self.levels) & ~np.isnan(self.sd)
        best_gain, moved = -log(COINCIDENCE), self.columns[:0]
        for offset in (*range(1, FURTHEST_COLUMNS + 1), *range(-FURTHEST_COLUMNS, 0)):
            sd = _neighbours(self.sd, offset)
            misses = np.abs(self.levels - _neighbours(self._due, offset)) / sd
            gains = _log_ratios(noise_density(misses) / sd, self._if_real)
            gains[-1] += log(TO_THE_END_ODDS)
            gain, run = _best_run(gains)
            vacated = run.stop - 1 if offset > 0 else run.start
            if is_blank[max(vacated - 1, 0) : vacated + 2].any():
                gain += log(BLANK_ODDS)
            elif not _go_both_ways(self.z[is_gross]):
                continue
            showing = self.columns[run][(is_gross & (misses < FIT_DEVIATIONS))[run]]
            if gain > best_gain and len(showing) >= FEWEST_SERIES:
                best_gain, moved = gain, showing
        return tuple(moved.tolist())

    def scrambled(self) -> tuple[int, ...]:
        """Of gross values: the columns that hold others' values in any order, if that is no coincidence."""
        n_others = len(self.columns) - 1
        if self.fitting.sum() < max(FEWEST_SERIES, SCRAMBLED_SHARE * self.n_values, FITTING_SHARE * n_others):
            return ()
        if not _go_both_ways(self.z) or np.median(np.abs(self.z)) <= SCATTER_DEVIATIONS:
            return ()
        if_moved = (noise_density(self.misses) / self.sd).sum(axis=1) / n_others
        if _log_ratios(if_moved, self._if_real).sum() < -log(COINCIDENCE):
            return ()
        return tuple(self.columns[self.fitting].tolist())

    def swapped_pairs(self) -> list[tuple[int, int]]:
        """Of gross values: those that have changed places, the likeliest first."""
        fits = self.misses < FIT_DEVIATIONS
        mutual = fits & fits.T
        jumps = np.abs(self.z[~mutual.any(axis=1)])  # that no swap explains
        odds = {(a, b): self._swap_odds(a, b, jumps) for a, b in np.argwhere(np.triu(mutual)).tolist()}
        pairs: list[tuple[int, int]] = []
        for pair in sorted(odds, key=odds.__getitem__, reverse=True):
            if odds[pair] >= ODDS_TO_REPAIR and all(set(pair).isdisjoint(other) for other in pairs):
                pairs.append(pair)
        return pairs

    def are_swapped_back(self) -> bool:
        """Of two swapped columns. That is expected, so it needs no gross value and no close fit."""
        if_back = real_move_density(self.misses[[0, 1], [1, 0]]).prod()
        return bool(SWAP_BACK_RATE * if_back >= ODDS_TO_REPAIR * real_move_density(self.z).prod())

    @cached_property
    def _due(self) -> Floats:
        """Where each series would be without a move of its own."""
        return self.levels - self.moves + self.expected

    @cached_property
    def _if_real(self) -> Floats:
        """Each value's density. Real series can jump together by any amount, so no size counts against it."""
        return _jump_density(self.z, np.maximum(np.abs(self.z), 1.0)) / self.sd

    def _swap_odds(self, a: int, b: int, jumps: Floats) -> float:
        """The noisier series sets the scale: a calm one may have spikes that its deviation does not show."""
        z = np.abs(self.z[[a, b]]).min()
        if_swapped = noise_density(self.misses[a, b]) * noise_density(self.misses[b, a])
        if_real = real_move_density(z) + CONTAGION / self.n_values * _jump_density(z, jumps).sum()
        return float(SWAP_RATE / self.n_values * if_swapped / if_real**2)


def _go_both_ways(z: Floats) -> bool:
    """Unlike a crash, or a curve that moves by about the spacing of its points."""
    return bool((z > 0).any() and (z < 0).any())


def _jump_density(z: Floats, size: Floats) -> Floats:
    """Of z, among real moves that have a typical `size`."""
    return real_move_density(z / size) / size


def _log_ratios(if_moved: Floats, otherwise: Floats) -> Floats:
    """Of two densities; zero where either is unknown."""
    return np.nan_to_num(np.log(MISFIT_SHARE + (1 - MISFIT_SHARE) * if_moved / otherwise))


def _neighbours(values: Floats, offset: int) -> Floats:
    """The value so many places further on, or NaN."""
    padded = np.pad(values, abs(offset), constant_values=np.nan)
    return padded[abs(offset) + offset :][: len(values)]


def _best_run(gains: Floats) -> tuple[float, slice]:
    """The consecutive gains with the largest sum."""
    totals = np.append(0.0, gains.cumsum())
    stop = int((totals - np.minimum.accumulate(totals)).argmax())
    start = int(totals[: stop + 1].argmin())
    return float(totals[stop] - totals[start]), slice(start, stop)


def suspects(given: GivenMoves, priced: Mask) -> Mask:
    """The moves that are large for their series, as they are or less the median one's: a quick first sieve.

    Of a series that has hardly moved of late, only a price is suspect.
    """
    moved = np.abs(given.moves) > 0
    counts = sums_before(moved)
    is_large = np.zeros(counts.shape, dtype=bool)
    for moves in (given.moves, given.own):
        counted = moved & (moves != 0)
        logs = np.log(np.abs(moves), out=np.zeros(moves.shape), where=counted)
        mean_logs = sums_before(logs) / np.maximum(sums_before(counted), 1)
        is_large |= counted[USUAL_ROWS:] & (logs[USUAL_ROWS:] > mean_logs + log(SUSPECT_SIZES))
    return np.where(counts >= FEWEST_VALUES, is_large, moved[USUAL_ROWS:] & priced)


def may_be_misplaced(levels: Floats, moves: Floats, suspect: Mask) -> Mask:
    """The rows on which two suspects are each twice as near to some suspect's past as to their own."""
    rows, _ = cells = np.nonzero(suspect)
    values = rows + 1j * levels[cells]  # complex numbers sort by row, and then by level
    pasts = np.sort(values - 1j * moves[cells])
    above = np.searchsorted(pasts, values)
    gaps = pasts.take([above - 1, above], mode="clip") - values
    is_near = ((gaps.real == 0) & (np.abs(gaps.imag) < np.abs(moves[cells]) / 2)).any(axis=0)
    return np.bincount(rows[is_near], minlength=len(suspect)) > 1
