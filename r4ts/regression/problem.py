"""The responses, what counts as an outlier in them, and the C-step."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.regression.rules import Rule
from r4ts.regression.weight import Coupling


class Split(NamedTuple):
    """Y − fit as C + residuals, and what the next B-step is to fit."""

    C: Floats
    residuals: Floats  # in a missing cell, the value that costs least: zero, without a coupling
    rss: float  # weighted
    target: Floats  # whitened
    trust: Floats | None  # the weight of each row of the target
    lengths: Floats | None  # of the rows of Y − fit, when outliers are rows


@dataclass(frozen=True, eq=False)
class Problem:
    """Y is finite. Cells marked `missing` are free: they take the fitted value, at no penalty."""

    Y: Floats
    missing: Mask | None = None
    by_rows: bool = False
    coupling: Coupling | None = None
    cutoff_scale: Floats | None = None  # multiplies the cutoff, row by row

    @cached_property
    def cells(self) -> int:
        return self.Y.size - (0 if self.missing is None else int(self.missing.sum()))

    @cached_property
    def slots(self) -> int:
        """How many rows or cells could be outliers."""
        if not self.by_rows:
            return self.cells
        return len(self.Y) - (0 if self.missing is None else int(self.missing.all(axis=1).sum()))

    @cached_property
    def observed(self) -> Mask:
        return np.ones(self.Y.shape, dtype=bool) if self.missing is None else ~self.missing

    @cached_property
    def white(self) -> Floats:
        return self.whiten(self.Y)

    def whiten(self, A: Floats) -> Floats:
        return A if self.coupling is None else A @ self.coupling.root

    def take(self, rows: Mask) -> "Problem":
        missing = None if self.missing is None else self.missing[rows]
        cutoff_scale = None if self.cutoff_scale is None else self.cutoff_scale[rows]
        return Problem(self.Y[rows], missing, self.by_rows, self.coupling, cutoff_scale)

    def split(self, fitted: Floats, rule: Rule, last: Split | None = None) -> Split:
        """The C-step, given the whitened fit."""
        R = self.Y - (fitted if self.coupling is None else fitted @ self.coupling.inverse_root)
        if self.by_rows:
            return self._split_rows(self._complete(R), fitted, rule)
        if self.coupling is None:
            C = self._threshold(self._complete(R), rule)
        else:
            C = np.zeros(R.shape)
            if last is not None:  # R − C comes from the cleaned values, which are exact however large C is
                C = last.C.copy()
                R = np.where(C != 0, (last.target - fitted) @ self.coupling.inverse_root, R)
            self.coupling.threshold(self._complete(R), C, rule, self.observed, self._cutoff_scale)
        white = self.whiten(R)
        return Split(C, R, float(np.vdot(white, white)), fitted + white, None, None)

    def count(self, split: Split) -> int:
        if split.trust is None:
            return int(np.count_nonzero(split.C))
        return int(np.count_nonzero(split.trust < 1))

    def penalty(self, split: Split, rule: Rule) -> float:
        """P(C)."""
        if split.trust is None or split.lengths is None:
            rows, columns = np.nonzero(split.C)
            shifts = np.abs(split.C[rows, columns])
        else:
            rows = np.flatnonzero(split.trust < 1)
            shifts = (split.lengths * (1 - split.trust))[rows]
        cutoff_scale = self._cutoff_scale[rows]
        return float(cutoff_scale**2 @ rule.value(shifts / cutoff_scale))

    def sizes(self, split: Split) -> Floats:
        """What the rule compares with its cutoff: one size a row, (n, 1), or one a cell, (n, m).

        With a coupling, a bad cell disturbs its whole row. So only the largest of a row's unflagged cells
        is given a size.
        """
        if split.lengths is not None:
            sizes = split.lengths[:, None]
        elif self.coupling is None:
            sizes = np.abs(split.C + split.residuals)
        else:
            sizes = np.abs(split.C + split.residuals @ self.coupling.matrix)
            kept = np.where(split.C == 0, sizes, 0.0)
            sizes[(split.C == 0) & (kept < kept.max(axis=1, keepdims=True))] = 0.0
        return sizes if self.cutoff_scale is None else sizes / self.cutoff_scale[:, None]

    @cached_property
    def _cutoff_scale(self) -> Floats:
        return np.ones(len(self.Y)) if self.cutoff_scale is None else self.cutoff_scale

    @cached_property
    def _completions(self) -> list[tuple[Ints, Ints, Floats]]:
        return (
            [] if self.coupling is None or self.missing is None else self.coupling.completions(self.missing)
        )

    def _complete(self, R: Floats) -> Floats:
        if self.missing is not None:
            R[self.missing] = 0.0
            for rows, gaps, fill in self._completions:
                R[rows[:, None], gaps] = R[rows] @ fill
        return R

    def _threshold(self, R: Floats, rule: Rule) -> Floats:
        """Take Θ(R) out of R, cell by cell, and return it. Only cells beyond the cutoff are touched."""
        scaled = R if self.cutoff_scale is None else R / self.cutoff_scale[:, None]
        beyond = ((scaled > rule.cutoff) | (scaled < -rule.cutoff)).ravel().nonzero()[0]
        large, sizes = R.take(beyond), np.abs(scaled.take(beyond))
        C, shifts = np.zeros(R.shape), large * (rule.prox(sizes) / sizes)
        C.put(beyond, shifts)
        R.put(beyond, large - shifts)
        return C

    def _split_rows(self, R: Floats, fitted: Floats, rule: Rule) -> Split:
        """Shorten each row from length t to t − Θ(t). The next B-step trusts it by that share."""
        white = self.whiten(R)
        lengths = np.sqrt(np.vecdot(white, white))
        sizes = lengths if self.cutoff_scale is None else lengths / self.cutoff_scale
        beyond = sizes > rule.cutoff
        trust, large = np.ones(len(R)), sizes[beyond]
        trust[beyond] = 1 - rule.prox(large) / large
        residuals, kept = R * trust[:, None], lengths * trust
        target = self.white if self.missing is None else fitted + white
        return Split(R - residuals, residuals, float(kept @ kept), target, trust, lengths)
