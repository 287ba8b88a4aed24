"""The lagged model that served on any row. No fit is kept, so it is fitted again when it is asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.model.combination import Combination
from r4ts.model.factors import Peers
from r4ts.model.lags import clean_lags, lagged
from r4ts.model.var import CombinedVar
from r4ts.model.windows import ModelSpec, Window, WindowFit, WindowFitter


class ScaledRows(NamedTuple):
    """Those of one update, after the window of the fit that was in use before it."""

    first_row: int
    z: Floats
    as_first_seen: Mapping[int, Floats]  # the rows that were scaled again, once the next showed wrong closes

    def followed_by(self, later: "ScaledRows") -> "ScaledRows":
        """As one. They overlap, and there the later ones count."""
        earlier = self.z[: max(later.first_row - self.first_row, 0)]
        z = np.vstack([earlier, later.z]) if len(earlier) else later.z
        return ScaledRows(later.first_row - len(earlier), z, {**self.as_first_seen, **later.as_first_seen})

    def between(self, start: int, stop: int) -> "ScaledRows":
        start = max(start, self.first_row)
        z = self.z[start - self.first_row : stop - self.first_row]
        seen = {row: values for row, values in self.as_first_seen.items() if start <= row < stop - 1}
        return ScaledRows(start, z, seen)


class PastFits:
    """Rows are the engine's, and the `parts` are in their order."""

    def __init__(self, parts: Sequence[ScaledRows], spec: ModelSpec) -> None:
        self.parts = parts
        self.spec = replace(spec, same_day=False)
        # The latest of each is kept, since rows are mostly asked for in their order.
        self._latest_fit: tuple[Peers, WindowFit] | None = None
        self._latest_var: tuple[Peers, Combination, CombinedVar] | None = None

    def scaled(self, rows: range, known_before: int) -> Floats:
        """As they stood before a row."""
        part = next(part for part in self.parts if part.first_row + len(part.z) >= known_before)
        z = part.z[rows.start - part.first_row : rows.stop - part.first_row]
        if rows.stop == known_before and known_before - 1 in part.as_first_seen:
            return np.vstack([z[:-1], part.as_first_seen[known_before - 1]])
        return z

    def fit(self, peers: Peers, row: int) -> WindowFit:
        """That of the `peers` of a row."""
        latest = self._latest_fit
        if latest is None or latest[0] is not peers:
            assert peers.window is not None
            z = self.scaled(peers.window, known_before=row)
            (fit,) = WindowFitter(z, peers.members, self.spec).fit([Window(0, len(z), rows_ahead=0)])
            self._latest_fit = latest = peers, fit
        return latest[1]

    def var(self, peers: Peers, combination: Combination, row: int) -> CombinedVar:
        """That fit's candidates, as they were combined on the row."""
        latest = self._latest_var
        if latest is None or latest[:2] != (peers, combination):
            model = self.fit(peers, row).lagged
            assert model is not None
            self._latest_var = latest = peers, combination, model.combined(combination.weights)
        return latest[2]

    def lags(self, rows: range, members: Ints) -> Floats:
        """Those from which each of some rows was forecast."""
        order = self.spec.lags
        recent = (self.scaled(range(row - order, row), known_before=row) for row in rows)
        return np.vstack([lagged(clean_lags(z[:, members]), order) for z in recent])
