"""What some known series of a row say of every series' common part, and so of each series given the others.

Under the same-day model x = Lf + e, a series given the other known ones is normal, with

    mean = (c − hx) / (1 − h),    variance = noise + v / (1 − h).

Here c and v are the mean and the variance of its common part Lf given all the known series, and its leverage
h is v / noise if it is one of them, or else zero. So one posterior of the common parts serves every series.

With M their covariance given the known series, v is its diagonal and c = M diag(known / noise) x. It is kept
as a root A and a few updates of rank one, since most rows lack only a few series:

    M = AA' − Σ gain × uu'.
"""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.covariance import Covariance, common_root, lower_root
from r4ts.regression.eigen import diagonals

LEAST_UPDATES = 16  # for which there is room: with few factors, so many are still quicker than a new root
NO_ROOM = -1


class Root(NamedTuple):
    """AA' is the covariance of the common parts, given the `known` series."""

    A: Floats  # (series, factors)
    At: Floats  # its transpose: the loops are quickest along rows
    variance: Floats  # the diagonal of AA'
    known: Mask

    @staticmethod
    def of(L: Floats, noise: Floats, known: Mask) -> "Root":
        A = common_root(L, known / noise)
        return Root(A=A, At=A.T.copy(), variance=np.vecdot(A, A), known=known.copy())


class Posterior:
    """Of one row at a time. Series can be taken in and out of the `known` ones."""

    known: Mask
    variance: Floats  # of each series' common part
    n_updates: int

    def __init__(self, model: Covariance, known: Mask) -> None:
        """`known` are at first the series that the `model` was fitted to."""
        n_series, n_factors = model.L.shape
        n_updates = max(n_factors, LEAST_UPDATES)  # as many as factors take about as long as a new root
        n_updates = min(n_updates, n_series - n_series // 4)  # taking out nearly all would lose digits
        self.model = model
        if model.root is None:
            self.first_root = Root.of(model.L, model.noise, known)
        else:
            self.first_root = Root(model.root, model.root.T.copy(), model.common_variance, known)
        self.updates = np.empty((n_updates, n_series))  # each u
        self.gains = np.empty(n_updates)
        self.work = np.empty((2, n_series + n_factors))  # gaps add at most a factor for each series
        self.reset()

    def reset(self) -> None:
        """Begin a row, with no gaps and the series that were known at first."""
        self.noise = self.model.noise
        self.gap_loadings: Floats | None = None  # (factors, series)
        self._start_from(self.first_root)

    def condition_on(self, known: Mask) -> None:
        A, At, _, _ = self.root
        if self.known is self.root.known:  # the arrays are still the root's
            self.known = self.known.copy()
            self.variance = self.variance.copy()
        self.n_updates = _condition_on(
            known, A, At, self.noise, self.known, self.variance, self.updates, self.gains, self.n_updates
        )
        if self.n_updates == NO_ROOM:
            self._start_afresh(known)

    def condition_after_gaps(self, known: Mask, gap_variance: Floats) -> None:
        """Just after a `reset`, for a row in which some values span a gap and so have more variance.

        That variance is of the part of their moves in the gap that the other series did not show. Series
        that were shut together share it, so it enters as further factors.
        """
        shut = gap_variance.nonzero()[0]
        self.condition_on(self.known & (gap_variance == 0))
        hidden_root, hidden_noise = self._hidden(shut)
        gap_rows = gap_variance[shut] / (self.variance[shut] + self.noise[shut])

        loadings = np.zeros((hidden_root.shape[1], len(known)))
        loadings[:, shut] = hidden_root.T * np.sqrt(gap_rows)
        self.gap_loadings = loadings
        self.noise = self.noise.copy()
        self.noise[shut] += gap_rows * hidden_noise

        added = slice(self.n_updates, self.n_updates + len(loadings))
        if added.stop > len(self.gains):
            self._start_afresh(known)
            return
        self.updates[added] = loadings  # the open series say nothing of these factors, so M gains all of them
        self.gains[added] = -1.0
        self.n_updates = added.stop
        self.variance = self.variance + np.vecdot(loadings.T, loadings.T)
        self.condition_on(known)

    def leave_one_out(self, x: Floats, mean: Floats, variance: Floats) -> None:
        """Fill in each series' `mean` and `variance`, given the other known ones."""
        A, At, _, _ = self.root
        _leave_one_out(
            x,
            self.known,
            self.noise,
            A,
            At,
            self.variance,
            self.updates,
            self.gains,
            self.n_updates,
            self.work,
            mean,
            variance,
        )

    def _hidden(self, unknown: Ints) -> tuple[Floats, Floats]:
        """The loadings and the noise of some series given the known ones, on as few factors as is quick."""
        A = self.root.A[unknown]
        noise = self.noise[unknown]
        if not self.n_updates and A.shape[1] <= len(unknown):
            return A, noise
        updates = self.updates[: self.n_updates, unknown]
        common = A @ A.T - (updates.T * self.gains[: self.n_updates]) @ updates
        diagonals(common)[:] += noise / 2  # so that it has a root even with twins among them
        return lower_root(common), noise / 2

    def _start_afresh(self, known: Mask) -> None:
        L = self.model.L if self.gap_loadings is None else np.hstack([self.model.L, self.gap_loadings.T])
        self._start_from(Root.of(L, self.noise, known))

    def _start_from(self, root: Root) -> None:
        self.root = root
        self.known = root.known
        self.variance = root.variance
        self.n_updates = 0


@compiled
def _condition_on(
    wanted: Mask,
    A: Floats,
    At: Floats,
    noise: Floats,
    known: Mask,
    variance: Floats,
    updates: Floats,
    gains: Floats,
    n_updates: int,
) -> int:
    """Take series in or out by Sherman and Morrison's formula, until the `wanted` ones are known.

    For series j, u is column j of M and gain = 1 / (u[j] ± noise): plus to take it in, and minus to take it
    out. It returns how many updates there are then; or NO_ROOM, with nothing changed.

    wanted     (series,)
    A, At      The root, and its transpose.
    noise      (series,)
    known      (series,), updated.
    variance   (series,): the diagonal of M, updated.
    updates    (room, series): each u, added to.
    gains      (room,), likewise.
    n_updates  How many there are.
    """
    needed = n_updates
    for j in range(len(known)):
        needed += wanted[j] != known[j]
    if needed > len(gains):
        return NO_ROOM

    for j in range(len(known)):
        if wanted[j] == known[j]:
            continue
        u = updates[n_updates]
        _multiply(A[j], At, u)
        for k in range(n_updates):
            _add(-gains[k] * updates[k, j], updates[k], u)
        gain = 1 / (variance[j] + (noise[j] if wanted[j] else -noise[j]))
        for i in range(len(known)):
            variance[i] -= gain * u[i] * u[i]
        gains[n_updates] = gain
        known[j] = wanted[j]
        n_updates += 1
    return n_updates


@compiled
def _leave_one_out(
    x: Floats,
    known: Mask,
    noise: Floats,
    A: Floats,
    At: Floats,
    common_variance: Floats,
    updates: Floats,
    gains: Floats,
    n_updates: int,
    work: Floats,
    mean: Floats,
    variance: Floats,
) -> None:
    """The formulas at the top of this module.

    x                (series,): the row.
    known            (series,)
    noise            (series,)
    A, At            The root, and its transpose.
    common_variance  (series,): the diagonal of M.
    updates, gains   As for `_condition_on`, with `n_updates` in use.
    work             (2, series or factors): scratch space.
    mean, variance   (series,), filled.
    """
    weighted = work[0]
    scores = work[1]
    for j in range(len(x)):
        weighted[j] = x[j] / noise[j] if known[j] else 0.0
    _multiply(weighted, A, scores)
    _multiply(scores, At, mean)
    for k in range(n_updates):
        score = 0.0
        for j in range(len(x)):
            score += updates[k, j] * weighted[j]
        _add(-gains[k] * score, updates[k], mean)

    for j in range(len(x)):
        leverage = common_variance[j] / noise[j] if known[j] else 0.0
        mean[j] = (mean[j] - leverage * x[j]) / (1 - leverage)
        variance[j] = noise[j] + common_variance[j] / (1 - leverage)


@compiled_step
def _multiply(vector: Floats, matrix: Floats, out: Floats) -> None:
    """out ← vector @ matrix. Both vectors may be longer than is needed."""
    for b in range(matrix.shape[1]):
        out[b] = 0.0
    for a in range(len(matrix)):
        _add(vector[a], matrix[a], out)


@compiled_step
def _add(weight: float, vector: Floats, out: Floats) -> None:
    """out ← out + weight × vector"""
    for b in range(len(vector)):
        out[b] += weight * vector[b]
