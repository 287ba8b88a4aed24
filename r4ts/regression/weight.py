"""The weight Γ in tr{EΓE'}, as a scale for each response and a coupling between them."""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.regression.rules import Largest, Rule

SWEEPS = 30  # in one round of the solver
NEGLIGIBLE = 1e-2  # a gain below this share of its row's largest can wait for the next round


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
        found: list[tuple[Ints, Ints, Floats]] = []
        for index, pattern in enumerate(patterns):
            if len(gaps := np.flatnonzero(pattern)):
                fill = -np.linalg.solve(self.matrix[np.ix_(gaps, gaps)], self.matrix[gaps]).T.astype(float)
                found.append((np.flatnonzero(which.ravel() == index), gaps, fill))
        return found

    def threshold(self, E: Floats, C: Floats, rule: Rule, observed: Mask, cutoff_scale: Floats) -> None:
        """The C-step for cells, in place on C and on E = R − C.

        Θ(R) is no longer the minimum. With the rest of its row held, a cell's best shift is Θ of its entry
        in C + EΓ. Each sweep moves one cell a row, the one that gains most, so no neighbour takes the blame.
        """
        if isinstance(rule, Largest):
            observed = self._choose_cells(E, C, rule, observed)
        rows, enough = np.arange(len(E)), np.zeros(len(E))
        for _ in range(SWEEPS):
            unit = cutoff_scale[rows, None]
            old, slope = C[rows] / unit, E[rows] @ self.matrix / unit
            live = observed[rows] & ((np.abs(slope) > rule.cutoff) | (old != 0))
            before, pull = old[live], slope[live]
            after = np.copysign(rule.prox(np.abs(before + pull)), before + pull)
            change = pull - (before + pull - after)  # after − before, without a huge shift's rounding error
            gain, new, step = np.zeros((3, *old.shape))
            gain[live] = change * (pull - change / 2) + (
                rule.value(np.abs(before)) - rule.value(np.abs(after))
            )
            new[live], step[live] = after, change
            best = np.arange(len(rows)), gain.argmax(axis=1)
            moving = gain[best] > enough[rows]
            if not moving.any():
                return
            rows, columns = rows[moving], best[1][moving]
            enough[rows] = np.maximum(enough[rows], NEGLIGIBLE * gain[best][moving])
            E[rows, columns] -= (step[best] * unit[:, 0])[moving]
            C[rows, columns] = (new[best] * unit[:, 0])[moving]

    def _choose_cells(self, E: Floats, C: Floats, rule: Largest, observed: Mask) -> Mask:
        """A limit on the count ties the rows together, so a projected gradient step chooses the cells."""
        step = E @ self.matrix / self.norm
        chosen = rule.prox(np.where(observed, np.abs(C + step), 0.0).ravel()).reshape(C.shape) > 0
        step = np.where(chosen, step, -C)
        E -= step
        C += step
        return chosen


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
