"""The rows of a VAR as they serve as lags: gaps are filled, bad values replaced, and real shocks kept.

A large residual is either a bad value (an additive outlier) or a shock (an innovation outlier). Only a shock
is passed on to the rows after it, which is how the two are told apart. That takes a persistent series: in
others the sign is faint, and a few bad values that passed for shocks would bend the fit to confirm them.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.estimators.covariance import column_scales
from r4ts.estimators.var_model import lag_matrix, propagate, responses_to
from r4ts.model.lags import UNDONE_WITHIN
from r4ts.regression.rules import Rule
from r4ts.regression.scale import ABS_TO_SD, median, robust_scale
from r4ts.regression.solver import GROSS_DEVIATIONS

PERSISTENT_CORRELATION = 0.5  # of ranks, from one value to the next; changes are then smaller than levels
CHANCE_ERRORS = 3.0  # standard errors: a smaller correlation may be chance
MEDIAN_ROWS = 11  # of the running median that stands for the level of a persistent series
VOLATILITY_ROWS = 10  # from which a series' present volatility is taken
WITNESS_ROWS = 3  # after an outlier, that say if it was passed on: the first may hold a bad value too
TAIL_DEGREES = 4.0  # of the Student's t by which their errors are weighed, as they may be large too
PRECEDENT_SIZE = 0.5  # of an outlier in the last row: earlier ones of at least this size are its precedents


def persistent_series(values: Floats) -> Mask:
    """Those, such as rates and log variances, in which a value says much about the next."""
    ranks = pd.DataFrame(values).rank()
    ranks -= ranks.mean()
    products = (ranks * ranks.ffill().shift()).sum()
    needed = [_persistent_correlation(np.flatnonzero(seen)) for seen in ~np.isnan(values.T)]
    return (products > (ranks**2).sum() * needed).to_numpy()


def _persistent_correlation(rows: Ints) -> float:
    """What successive values must show, in a series that has values in these rows.

    Persistence fades over the rows between them, as in a quarterly series among monthly ones. Were such a
    series not taken for persistent, its gaps would start at its median, and it would never find its own lag.
    """
    if len(rows) < 2:
        return PERSISTENT_CORRELATION
    faded = PERSISTENT_CORRELATION ** float(np.median(np.diff(rows)))
    by_chance = CHANCE_ERRORS / sqrt(len(rows))
    return min(max(faded, by_chance), PERSISTENT_CORRELATION)


def move_scales(values: Floats) -> Floats:
    """A robust standard deviation of each series, or of a persistent one's changes. Zeros do not count."""
    changes = pd.DataFrame(values).ffill().diff().to_numpy()
    of_changes = robust_scale(changes, np.abs(changes) > 0)
    return np.where(persistent_series(values), of_changes, column_scales(values))


def still_cells(values: Floats) -> Mask:
    """Those that repeat the value before, or their series' commonest: a return of 0, or a rate on hold."""
    still = np.zeros(values.shape, dtype=bool)
    still[1:] = values[1:] == values[:-1]
    for j, column in enumerate(values.T):
        distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if counts.max() > 1:
            still[:, j] |= column == distinct[counts.argmax()]
    return still


def filled_gaps(values: Floats) -> Floats:
    """Before there is a fit: a gap takes the median, or in a persistent series a line between its ends."""
    filled = np.where(np.isnan(values), median(values, ~np.isnan(values)), values)
    for j in np.flatnonzero(persistent_series(values)):
        seen = np.flatnonzero(~np.isnan(values[:, j]))
        filled[:, j] = np.interp(np.arange(len(values)), seen, values[seen, j])
    return filled


def without_gross_values(values: Floats) -> Floats:
    """NaN in the cells that are far from their series' median: a running one, if it is persistent."""
    levels = np.tile(median(values, ~np.isnan(values)), (len(values), 1))
    for j in np.flatnonzero(persistent_series(values)):
        seen = ~np.isnan(values[:, j])
        levels[seen, j] = pd.Series(values[seen, j]).rolling(MEDIAN_ROWS, center=True, min_periods=1).median()
    return np.where(np.abs(values - levels) > GROSS_DEVIATIONS * move_scales(values), np.nan, values)


class CleanedHistory(NamedTuple):
    values: Floats  # (lags + n, m), with no gaps
    shocks: Mask  # (lags + n, m): the cells beyond the threshold that were kept


@dataclass(eq=False, kw_only=True)
class LagCleaner:
    """Takes the rows in order, and judges each against its forecast from the cleaned rows before it.

    What replaces a value never comes from a later row, whose error would then be part of its own predictor.
    """

    values: Floats  # (lags + n, m), NaN in the missing cells
    rough: Floats  # (lags + n, m), with no gaps: the first `lags` rows are taken from it
    left: Floats  # (lags × m, r)
    right: Floats  # (r, m)
    deterministic: Floats  # (lags + n, m): the part of each row due to the intercept and outside variables
    lags: int
    covariance: Floats  # (m, m), of the residuals
    rule: Rule
    persistent: Mask  # (m,)

    def __post_init__(self) -> None:
        lags = self.lags
        self._missing = np.isnan(self.values)
        self._history = np.where(self._missing, self.rough, self.values)
        self._history[:lags] = self.rough[:lags]

        # Until its row is judged, an error is that of a forecast which takes every lag as it is.
        forecasts = self.deterministic[lags:] + lag_matrix(self._history, lags) @ self.left @ self.right
        self._errors = np.zeros(self.values.shape)
        self._errors[lags:] = np.nan_to_num(self.values[lags:] - forecasts)
        self._outlier_sizes = np.zeros(self.values.shape)  # of persistent series only
        self._shocks = np.zeros(self.values.shape, dtype=bool)

    def clean(self) -> CleanedHistory:
        due = np.asarray((self._missing | (np.abs(self._errors) > self.rule.cutoff)).any(axis=1))
        for t in range(self.lags, len(due)):
            if due[t]:
                self._clean_row(t)
                due[t + 1 : t + 1 + self.lags] |= (self._history[t] != self.values[t]).any()
        return CleanedHistory(self._history, self._shocks)

    def _clean_row(self, t: int) -> None:
        missing = self._missing[t]
        recent = self._history[t - self.lags : t][::-1].ravel()
        forecast = self.deterministic[t] + recent @ self.left @ self.right
        errors = np.where(missing, 0.0, self.values[t] - forecast)
        shifts = np.copysign(self.rule.prox(np.abs(errors)), errors)
        if shifts[self.persistent].any():
            rows_since_seen = 1 + self._missing[:t][::-1].argmin(axis=0)
            sizes = np.abs(errors) / np.sqrt(rows_since_seen)
            self._outlier_sizes[t] = np.where(self.persistent & (shifts != 0), sizes, 0.0)
            self._shocks[t] = self._find_shocks(t, forecast + errors - shifts, shifts)

        bad = (shifts != 0) & ~self._shocks[t]
        unknown = missing | (bad & (shifts == errors))
        self._errors[t] = errors - bad * shifts
        replacements = forecast + self._completed(self._errors[t], unknown)
        # Over a long gap, the forecasts of a fit that is not stable would run away.
        self._history[t] = np.where(missing | bad, np.clip(replacements, *self._range), self.values[t])

    def _find_shocks(self, t: int, cleaned: Floats, shifts: Floats) -> Mask:
        """Which outliers of row t are real. `cleaned` is the row without their `shifts`."""
        sizes = self._outlier_sizes[t] / self._turbulence(t)
        doubted = sizes > self.rule.cutoff
        shocks = (sizes > 0) & ~doubted
        seen_later = self._next_seen[t] < len(self.values)
        for j in np.flatnonzero(doubted & ~seen_later).tolist():
            shocks[j] = self._has_precedent(t, j)

        series = np.flatnonzero(doubted & seen_later)
        if not len(series):
            return shocks
        jumps = self._jumps_back(t, series, shifts[series], sizes[series])
        end = max(t + 1 + len(jumps), int(self._next_seen[t, series].max()) + WITNESS_ROWS)
        start = np.vstack([self._history[t + 1 - self.lags : t], cleaned + shocks * shifts])
        path = propagate(self.left, self.right, self.deterministic[t + 1 : end], start)
        departures = self.values[t + 1 : end] - path  # from what would follow without the shifts
        undone = (np.abs(departures[: len(jumps), series]) < UNDONE_WITHIN * jumps).any(axis=0)
        shocks[self._passed_on(t, series[~undone], shifts, departures)] = True
        return shocks

    def _turbulence(self, t: int) -> Floats:
        """The errors before row t over their usual size, and at least 1. One jump alone does not count."""
        recent = np.sort(np.abs(self._errors[max(t - VOLATILITY_ROWS, 0) : t]), axis=0)
        volatilities = ABS_TO_SD * recent[:-1].sum(axis=0) / (VOLATILITY_ROWS - 1)
        return np.maximum(volatilities / self._deviations, 1.0)

    def _has_precedent(self, t: int, j: int) -> bool:
        """Whether most earlier outliers of like size or more were shocks: its series' own, or else all."""
        alike = self._outlier_sizes[:t] >= PRECEDENT_SIZE * self._outlier_sizes[t, j]
        votes = np.where(self._shocks[:t], 1, -1) * alike
        return bool((votes[:, j].sum() or votes.sum()) > 0)

    def _jumps_back(self, t: int, series: Ints, shifts: Floats, sizes: Floats) -> Floats:
        """The later jumps that may end a run of bad values, and zero elsewhere: (rows, series).

        The larger a shift, the less likely its reversal by chance. So it is sought for `sizes` rows.
        """
        jumps = -np.sign(shifts) * self._errors[t + 1 :, series]
        large = jumps > np.maximum(UNDONE_WITHIN * np.abs(shifts), self.rule.cutoff)
        found = large & (np.arange(len(jumps))[:, None] < sizes)
        n_rows = 1 + np.nonzero(found)[0].max(initial=-1)
        return np.where(found, jumps, 0.0)[:n_rows]

    def _passed_on(self, t: int, series: Ints, shifts: Floats, departures: Floats) -> Ints:
        """Those of the `series` whose shifts in row t show in the next rows, counted from any gap's end."""
        if not len(series):
            return series
        n_rows = min(int(self._next_seen[t, series].max()) - t + WITNESS_ROWS - 1, len(departures))
        impulses = np.zeros((len(series), len(shifts)))
        impulses[np.arange(len(series)), series] = shifts[series]
        responses = responses_to(impulses, self.left, self.right, n_rows + 1)[1:] / self._deviations
        effects = responses.swapaxes(0, 1).reshape(len(series), -1)
        errors = (departures[:n_rows] / self._deviations).ravel()

        # Drop the shifts that those rows are likelier without, the worst first.
        kept = np.ones(len(series), dtype=bool)
        while kept.any():
            unexplained = errors - effects[kept].sum(axis=0)
            gains = _student_loss(unexplained) - _student_loss(unexplained + effects)
            gains[~kept] = -np.inf
            if gains.max() < 0:
                break
            kept[gains.argmax()] = False
        return series[kept]

    def _completed(self, errors: Floats, unknown: Mask) -> Floats:
        """A row's errors, with the unknown ones at their expectation given the others."""
        if not unknown.any():
            return errors
        completed = np.where(unknown, 0.0, errors)
        precision = self._precision[unknown]
        completed[unknown] = -np.linalg.solve(precision[:, unknown], precision @ completed)
        return completed

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        return np.nanmin(self.values, axis=0), np.nanmax(self.values, axis=0)

    @cached_property
    def _next_seen(self) -> Ints:
        """For each cell, the next row in which its series has a value; or the number of rows."""
        n, m = self.values.shape
        rows = np.where(np.isnan(self.values), n, np.arange(n)[:, None])
        from_here = np.minimum.accumulate(rows[::-1])[::-1]
        return np.vstack([from_here[1:], np.full(m, n)])

    @cached_property
    def _deviations(self) -> Floats:
        deviations = np.sqrt(self.covariance.diagonal())
        return np.where(deviations > 1e-8 * deviations.max(), deviations, 1.0)

    @cached_property
    def _precision(self) -> Floats:
        """The inverse covariance, with a larger diagonal where the series are many for the rows."""
        n, m = self.values.shape
        return np.linalg.inv(self.covariance + np.diag(m / n * self._deviations**2)).astype(float)


def _student_loss(errors: Floats) -> Floats:
    """Minus the log likelihood of some standardised errors, up to a constant. NaN counts for nothing."""
    return (TAIL_DEGREES + 1) / 2 * np.nansum(np.log1p(errors**2 / TAIL_DEGREES), axis=-1)
