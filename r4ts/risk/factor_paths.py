"""What the known factors imply for each series on past rows, those before the panel's first included."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.model.gaps import HOLIDAY_ROWS
from r4ts.model.known_factors import conditional
from r4ts.panel.exog import Exog
from r4ts.panel.lining_up import DAY, ends_of, plain_dates
from r4ts.panel.panel import assemble
from r4ts.panel.units import RETURN_UNITS
from r4ts.risk.known import FactorModel
from r4ts.scanning.known import LinedUpFactors
from r4ts.scanning.scan import run_scan
from r4ts.scanning.settings import Settings

LONGEST_CLOSURE = np.timedelta64(15, "D")  # between a factor's values; over a longer gap its path is unknown
LEAST_COVERED = 0.7  # of the variance that all factors give a series, which those at hand must account for
SUSPECT_MOVE = 0.2  # a log return from which a factor is scanned for splits and ticks
SCANNED_ROWS = 250  # on each side of such moves


class Implied(NamedTuple):
    logs: Floats  # rows by series
    is_known: Mask  # likewise: the factors at hand say most of what all would
    lacking: Mask  # rows by factors
    passed_over: Mask  # likewise: a return is absent, which may be a holiday or a lost value
    mended: Mask  # likewise: a move was taken for a split or a wrong value

    @staticmethod
    def nothing(n_rows: int, n_series: int) -> "Implied":
        none = np.zeros((n_rows, 0), dtype=bool)
        logs = np.zeros((n_rows, n_series))
        return Implied(logs=logs, is_known=logs != 0, lacking=none, passed_over=none, mended=none)


@dataclass(frozen=True, eq=False)
class FactorPaths:
    """Its rows are the `earlier_dates`, and then the panel's."""

    model: FactorModel

    @cached_property
    def earlier_dates(self) -> pd.Index:
        """The factors' own, up to where the panel's first return begins. Daily ones have every weekday."""
        factors = self.model.exposures.factors
        dates = factors.exog.moves.dropna(how="all").index
        if not isinstance(dates, pd.DatetimeIndex) or dates.empty:
            return dates[:0]
        start = plain_dates(factors.dates)[0]
        if ends_of(dates).step == DAY:
            dates = dates.union(pd.bdate_range(dates[0], start))
        return dates[dates <= start] if factors.lead else dates[dates < start]

    def implied(self, dates: pd.Index, rows: slice) -> Implied:
        """On some rows. `dates` are those of all. A factor that is lacking moves as the others imply."""
        model = self.model
        factors = model.exposures.factors
        given_moves = self._moves(factors)
        is_running = _is_running(~np.isnan(given_moves), dates)[rows] & model.is_known
        moves = np.nan_to_num(self._moves(self._mended(dates[rows]))[rows])
        is_mended = np.abs(moves - np.nan_to_num(given_moves[rows])) > SUSPECT_MOVE / 2
        are_returns = np.array([factors.exog.units[name] in RETURN_UNITS for name in factors.exog.names])

        of_all = np.vecdot(model.betas @ model.factor_covariance, model.betas)
        is_known = np.zeros((len(moves), len(of_all)), dtype=bool)
        for given in np.unique(is_running[is_running.any(axis=1)], axis=0):
            alike = (is_running == given).all(axis=1)
            slopes, left = conditional(model.factor_covariance, given)
            moves[alike] = np.where(given, moves[alike], moves[alike][:, given] @ slopes.T)
            is_known[alike] = (
                np.vecdot(model.betas @ left, model.betas) <= (1 - LEAST_COVERED) * of_all + 1e-18
            )
        return Implied(
            logs=moves @ model.settled_betas.T,
            is_known=is_known,
            lacking=model.is_known & ~is_running,
            passed_over=is_running & np.isnan(given_moves[rows]) & are_returns,
            mended=is_mended,
        )

    def _moves(self, factors: LinedUpFactors) -> Floats:
        if self.earlier_dates.empty:
            return factors.moves
        return np.vstack([factors.exog.moves.reindex(self.earlier_dates), factors.moves])

    def _mended(self, dates: pd.Index) -> LinedUpFactors:
        """The factors without the splits and bad ticks that a scan finds around these dates."""
        factors = self.model.exposures.factors
        exog = factors.exog
        is_near = np.ones(len(exog.table), dtype=bool)
        if isinstance(dates, pd.DatetimeIndex):
            month = pd.Timedelta(days=31)
            is_near = (exog.table.index >= dates[0] - month) & (exog.table.index <= dates[-1] + month)
        is_suspect = (exog.moves.abs().to_numpy() > SUSPECT_MOVE) & is_near[:, None]
        if not is_suspect.any():
            return factors
        values = exog.table.to_numpy(copy=True)
        for k, name in enumerate(exog.names):
            if exog.is_return(name) and is_suspect[:, k].any():
                _mend(exog, k, is_suspect[:, k], values[:, k])
        return replace(factors, exog=replace(exog, table=pd.DataFrame(values, exog.table.index, exog.names)))


def _mend(exog: Exog, k: int, is_suspect: Mask, values: Floats) -> None:
    """Write factor k's mended values into `values`, around its suspect rows."""
    first, last = np.flatnonzero(is_suspect)[[0, -1]]
    near = np.arange(max(first - SCANNED_ROWS, 0), min(last + SCANNED_ROWS, len(values)))
    rows = near[~np.isnan(values[near])]
    settings = Settings(rank=0)
    if len(rows) > settings.min_history + 1:
        table = pd.DataFrame(values[rows], exog.table.index[rows])
        panel = assemble(table, exog.units[exog.names[k]], notes=(), invalid=())
        values[rows] = run_scan(panel, settings).cleaned().panel.table.to_numpy()[:, 0]


def _is_running(has_value: Mask, dates: pd.Index) -> Mask:
    """The rows between two values of a factor that are no further apart than a closed market leaves them."""
    rows = np.arange(len(dates))[:, None]
    previous = np.maximum.accumulate(np.where(has_value, rows, -1))
    previous = np.vstack([np.full(has_value.shape[1], -1), previous[:-1]])
    following = np.minimum.accumulate(np.where(has_value, rows, len(dates))[::-1])[::-1]
    is_between = (previous >= 0) & (following < len(dates))
    is_short = following - previous <= HOLIDAY_ROWS + 1
    if isinstance(dates, pd.DatetimeIndex):
        times = dates.to_numpy()
        is_short = times.take(following, mode="clip") - times[previous] <= LONGEST_CLOSURE
    is_first = has_value & (previous < 0)
    return np.asarray(is_first | (is_between & (is_short | (following - previous == 1))))
