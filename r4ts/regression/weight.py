"""The weight Γ in tr{EΓE'}, as a scale for each response and a coupling between them."""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.regression.rules import Largest, Rule

SWEEPS = 30  # in one round of the solver


@dataclass(frozen=True, eq=False)
class Coupling:
    """A weight with a unit diagonal, and its square root."""

    matrix: Floats
    root: Floats
    inverse_root: Floats
    norm: float

    def completions(self, missing: Mask) -> list[tuple[Ints, Ints, Floats]]:
        """For each pattern of gaps: its rows, its columns, and the map from a row of residuals (zero in the
        gaps) to the values there that cost least. The row then counts by the weight of its observed cells."""
        patterns, which = np.unique(missing, axis=0, return_inverse=True)
        found = []
        for index, pattern in enumerate(patterns):
            if len(gaps := np.flatnonzero(pattern)):
                fill = -np.linalg.solve(self.matrix[np.ix_(gaps, gaps)], self.matrix[gaps]).T
                found.append((np.flatnonzero(which.ravel() == index), gaps, fill))
        return found

    def threshold(self, E: Floats, C: Floats, rule: Rule, observed: Mask, leeway: Floats) -> None:
        """The C-step for cells, in place on C and on E = R − C.

        Θ(R) is no longer the minimum. With the rest of its row held, a cell's best shift is Θ of its entry
        in C + EΓ. Each sweep moves one cell a row, the one that gains most, so no neighbour takes the blame.
        """
        if isinstance(rule, Largest):
            observed = self._choose_cells(E, C, rule, observed)
        rows = np.arange(len(E))
        for _ in range(SWEEPS):
            unit = leeway[rows, None]
            old = C[rows] / unit
            pull = np.where(observed[rows], old + E[rows] @ self.matrix / unit, 0.0)
            live = (np.abs(pull) > rule.cutoff) | (old != 0)
            t, before = pull[live], old[live]
            after = np.copysign(rule.prox(np.abs(t)), t)
            gain, new = np.zeros((2, *pull.shape))
            gain[live] = (after - before) * (t - (after + before) / 2)
            gain[live] += rule.value(np.abs(before)) - rule.value(np.abs(after))
            new[live] = after
            columns = gain.argmax(axis=1)
            moving = np.flatnonzero(gain[np.arange(len(rows)), columns] > 0)
            if not len(moving):
                return
            shifts = new[moving, columns[moving]] * unit[moving, 0]
            cells = rows[moving], columns[moving]
            E[cells] += C[cells] - shifts
            C[cells], rows = shifts, rows[moving]

    def _choose_cells(self, E: Floats, C: Floats, rule: Largest, observed: Mask) -> Mask:
        """A limit on the count ties the rows together, so the cells are chosen by a projected gradient step."""
        pull = np.where(observed, C + E @ self.matrix / self.norm, 0.0)
        new = np.copysign(rule.prox(np.abs(pull).ravel()).reshape(C.shape), pull)
        E += C - new
        C[:] = new
        return new != 0


@dataclass(frozen=True, eq=False)
class Weight:
    """Γ = diag(scale) × coupling × diag(scale). The solver is given Y × scale."""

    scale: Floats
    coupling: Coupling | None = None

    @staticmethod
    def of(gamma: Floats) -> "Weight":
        """From a positive definite matrix, or from its diagonal as a vector."""
        if gamma.ndim == 1:
            return Weight(np.sqrt(gamma))
        scale = np.sqrt(gamma.diagonal())
        if np.count_nonzero(gamma) == len(gamma):
            return Weight(scale)
        matrix = gamma / scale / scale[:, None]
        values, vectors = np.linalg.eigh(matrix)
        root, inverse = (vectors * np.sqrt(values)) @ vectors.T, (vectors / np.sqrt(values)) @ vectors.T
        return Weight(scale, Coupling(matrix, root, inverse, float(values[-1])))

    def whiten(self, A: Floats) -> Floats:
        """AΓ^½, for the root that the solver works in."""
        return A * self.scale if self.coupling is None else (A * self.scale) @ self.coupling.root

    def restore(self, A: Floats) -> Floats:
        """AΓ^−½: back to the units of Y."""
        return (A if self.coupling is None else A @ self.coupling.inverse_root) / self.scale
