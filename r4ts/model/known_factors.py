"""The known factors of each row: which of their values can be used, and what they explain of each series."""

from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.betas import BETA_HALF_LIFE, PRIOR_VALUES, BetaTracker, FactorMoves
from r4ts.model.gaps import HOLIDAY_ROWS
from r4ts.model.running import CLIP, FEWEST_VALUES, LARGEST, Ewma, RunningTotal
from r4ts.model.scaling import Scaled, Scaler, divided
from r4ts.model.state import Recent, Stateful
from r4ts.model.windows import IDLE_ROWS

FROZEN_CHANCE = 1e-3  # a run of unchanged values that is rarer for its factor is no data
LONG_ROW = 5 * 86_400  # seconds, from which a row is a week or more
REPEAT_SHARE = 1e-6  # of the factors' variance: a direction with less only shows that they repeat each other


@dataclass(frozen=True, eq=False)
class Explained:
    """Of some rows. The betas are NaN until they rest on enough values."""

    names: tuple[str, ...]
    moves: Floats  # rows by factors: those that are believed, and are that row's own; or NaN
    contradicted: Mask  # rows by factors: the great moves that the panel did not follow
    all_betas: Floats  # (1 + rows, series, factors): before the first row, and after each
    parts: Floats  # rows by series, in units of the scale: the moves times the earlier betas; zero for NaN
    is_usable: Mask  # rows by series: that part is of every factor, and of the same span as the series' move

    def parts_by_factor(self, i: int, series: int | Ints) -> Floats:
        """Of row i, in the units of the data."""
        return np.nan_to_num(self.all_betas[i, series] * self.moves[i])


class KnownFactors(Stateful):
    """It needs only the rows' values, so it runs before they are compared with their peers."""

    STATE = (
        "scaler",
        "times",
        "skipped",
        "counts",
        "series_counts",
        "products",
        "tracker",
        "betas",
        "lacked",
    )

    def __init__(self, n_series: int, names: tuple[str, ...], spans_gaps: bool, min_history: int) -> None:
        n_factors = len(names)
        self.names = names
        self.fewest = max(min_history - FEWEST_VALUES, PRIOR_VALUES)  # the factors' first values are not used
        self.scaler = Scaler(n_factors, FEWEST_VALUES, levels=False)
        self.times = Recent(1, 1)
        self.skipped = RunningTotal(n_factors)  # rows since each one's last value
        self.counts = RunningTotal(n_factors)
        self.series_counts = RunningTotal(n_series)  # of the values on rows that had the factors
        self.products = Ewma([BETA_HALF_LIFE], n_factors**2, start=0.0, fewest=1)
        self.tracker = BetaTracker(n_series, n_factors, spans_gaps)
        self.betas = np.full((n_series, n_factors), np.nan)  # after the last row
        self.lacked = RunningTotal(n_factors)  # rows since each one's last move in `Explained.moves`

    def run(self, given: Floats, times: Floats | None, scaled: Scaled) -> Explained:
        """`given` are the factors' moves, NaN where they have none."""
        own = self.scaler.run(given, times)
        has_begun = ~np.isnan(own.long_run)
        is_frozen = own.stillness.unchanged_share**own.stillness.run_length < FROZEN_CHANCE
        has_value = ~np.isnan(given) & ~is_frozen
        skipped = self.skipped.run(~has_value, resets=has_value)
        has_stopped = has_begun & (skipped > IDLE_ROWS)
        is_present = has_value & has_begun & ~has_stopped
        factors = self._factor_moves(own, has_begun, is_present, has_stopped)

        moves = (scaled.values - scaled.baseline).clip(-LARGEST, LARGEST) * ~scaled.stillness.unchanged
        found = self.tracker.run(moves, factors)

        of_factors = self._has_enough(self.counts, is_present)
        of_series = self._has_enough(self.series_counts, ~np.isnan(moves) & factors.is_complete[:, None])
        is_known = of_series[:, :, None] & of_factors[:, None]
        all_betas = np.concatenate([self.betas[None], np.where(is_known, found.betas, np.nan)])
        self.betas = all_betas[-1].copy()

        is_believed = has_value & ~found.contradicted & (skipped <= self._rows_to_spare(times, len(given)))
        self.lacked.run(~is_believed, resets=is_believed)
        believed = np.where(is_believed, given, 0.0)
        has_betas = ~np.isnan(all_betas[:-1])
        parts = np.vecdot(np.where(has_betas, all_betas[:-1], 0.0), believed[:, None])
        has_all = (is_believed | ~has_begun).all(axis=1, keepdims=True)
        return Explained(
            names=self.names,
            moves=np.where(is_believed, given, np.nan),
            contradicted=found.contradicted,
            all_betas=all_betas,
            parts=np.nan_to_num(divided(parts, scaled.scale)),
            is_usable=has_all & found.is_comparable & has_betas.any(axis=2),
        )

    def lacking(self) -> Floats:
        """By factor, the rows since its last believed move. One that has not begun is not waited for."""
        has_begun = self.scaler.started
        return self.lacked.totals * (has_begun | ~has_begun.any())

    def _rows_to_spare(self, times: Floats | None, n_rows: int) -> Ints:
        """As a column: how many rows a move may skip and be its row's own. No market is shut for a week."""
        steps = np.zeros((n_rows, 1)) if times is None else np.diff(self.times.extend(times[:, None]), axis=0)
        return np.where(steps >= LONG_ROW, 0, HOLIDAY_ROWS)

    def _has_enough(self, counts: RunningTotal, is_counted: Mask) -> Mask:
        """After each row."""
        return counts.run(is_counted, resets=np.zeros_like(is_counted)) + is_counted >= self.fewest

    def _factor_moves(self, own: Scaled, has_begun: Mask, is_present: Mask, has_stopped: Mask) -> FactorMoves:
        volatility = np.where(has_begun, own.volatility * own.time_factor[:, None], np.inf)
        values = np.where(is_present, own.values, 0.0).clip(-LARGEST, LARGEST)
        has_all = np.asarray((is_present | ~has_begun).all(axis=1) & is_present.any(axis=1))
        covariances = self._covariances(values.clip(-CLIP * volatility, CLIP * volatility), has_all)

        is_complete = np.asarray((is_present | has_stopped | ~has_begun).all(axis=1) & is_present.any(axis=1))
        doubt = np.zeros(covariances.shape)
        for i in np.flatnonzero(is_complete & ~has_all).tolist():
            stopped = has_stopped[i]
            slopes, left = conditional(covariances[i], is_present[i])
            values[i, stopped] = slopes[stopped] @ values[i, is_present[i]]
            doubt[i] = left * np.outer(stopped, stopped)
        return FactorMoves(
            values=values,
            doubt=doubt,
            is_complete=is_complete,
            has_any=np.asarray(has_begun.any(axis=1)),
            volatility=volatility,
            limit=CLIP * volatility * own.gap_factor,
            long_run=np.where(has_begun, own.long_run, 1.0),
        )

    def _covariances(self, values: Floats, counted: Mask) -> Floats:
        """Rows by factors by factors, before each row."""
        n_rows, n_factors = values.shape
        products = (values[:, :, None] * values[:, None]).reshape(1, n_rows, -1)
        means = self.products.run(products, np.broadcast_to(counted[:, None], products.shape[1:]).copy())
        return means.reshape(n_rows, n_factors, n_factors)


def conditional(covariance: Floats, given: Mask) -> tuple[Floats, Floats]:
    """Every variable's slopes on the `given` ones, and the covariance that those leave."""
    slopes = slopes_on(covariance[:, given], covariance[np.ix_(given, given)])
    return slopes, covariance - slopes @ covariance[given]


def slopes_on(with_given: Floats, among_given: Floats) -> Floats:
    """From covariances, or stacks of them.

    Given variables that repeat each other share their slope, whatever their units.
    """
    sd = np.sqrt(among_given.diagonal(axis1=-2, axis2=-1))
    sd = np.where(sd > 0, sd, 1.0)
    scales = sd[..., :, None] * sd[..., None, :]
    return with_given @ (np.linalg.pinv(among_given / scales, rtol=REPEAT_SHARE, hermitian=True) / scales)
