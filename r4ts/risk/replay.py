"""Each series' return over a past stretch, with an estimate for the rows on which it had no price.

The prices are mended with hindsight, so that no split or bad tick is replayed. Known factors that reach back
further than the panel let a stretch do so too.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.errors import InputError
from r4ts.model.known_factors import conditional, slopes_on
from r4ts.panel.lining_up import plain_dates, span_text
from r4ts.risk.booking import simple
from r4ts.risk.known import FactorModel
from r4ts.risk.scenario_text import Period
from r4ts.scanning.result import ScanResult
from r4ts.wording import date_text, quoted

MOST_PEERS = 50  # that a series follows where there are no known factors
SLACK = pd.Timedelta(days=7)  # by which a stretch may begin before the data do, as on a holiday


class Replayed(NamedTuple):
    """By series."""

    dates: pd.Index  # of the stretch's rows
    logs: Floats
    by_factors: Mask  # on some rows it followed its betas on the known factors
    by_peers: Mask  # or on the series that had prices


@dataclass(frozen=True, eq=False)
class PastReturns:
    """Its rows are the factors' own before the panel's first, and then the panel's."""

    result: ScanResult
    model: FactorModel | None
    covariance: Callable[[], Floats]  # of the series, now

    @cached_property
    def dates(self) -> pd.Index:
        return self._earlier.index.append(self._panel_dates) if len(self._earlier) else self._panel_dates

    @cached_property
    def logs(self) -> Floats:
        """Rows by series."""
        mended = self.result.cleaned().panel.modelled.reindex_like(self.result.panel.modelled).to_numpy()
        return np.vstack([np.full((len(self._earlier), mended.shape[1]), np.nan), mended])

    def over(self, period: Period, wanted: Mask) -> Replayed:
        """Only the `wanted` series are estimated."""
        rows = self._rows_of(period)
        is_priced = self._is_priced(rows)
        logs = np.where(is_priced, np.nan_to_num(self.logs[rows]), 0.0)
        lacking = ~is_priced & wanted
        estimates, has_factors = self._by_factors(rows)
        by_peers = lacking & ~has_factors
        for j in np.flatnonzero(by_peers.any(axis=0)).tolist():
            its_rows = by_peers[:, j]
            if not is_priced[its_rows].any():
                raise self._nothing_to_follow(self.dates[rows][its_rows], j)
            estimates[its_rows, j] = self._by_peers(j, logs[its_rows], is_priced[its_rows])
        return Replayed(
            dates=self.dates[rows],
            logs=np.where(lacking, estimates, logs).sum(axis=0),
            by_factors=np.asarray((lacking & has_factors).any(axis=0)),
            by_peers=np.asarray(by_peers.any(axis=0)),
        )

    def worst(self, weights: Floats, n_rows: int) -> Period | None:
        """The stretch of so many rows of the panel in which today's holdings lost most, by their prices."""
        logs = np.nan_to_num(self.logs[len(self._earlier) :, weights != 0])
        if len(logs) < n_rows:
            return None
        totals = np.vstack([np.zeros(logs.shape[1]), logs.cumsum(axis=0)])
        earned = simple(totals[n_rows:] - totals[:-n_rows]) @ weights[weights != 0]
        first = int(earned.argmin())
        return Period(self._panel_dates[first], self._panel_dates[first + n_rows - 1])

    @cached_property
    def _panel_dates(self) -> pd.Index:
        dates = self.result.scores.index
        if isinstance(dates, pd.DatetimeIndex) and dates.tz is not None:
            wall = dates.tz_localize(None)
            return wall if wall.is_monotonic_increasing else plain_dates(dates)
        return dates

    @cached_property
    def _earlier(self) -> pd.DataFrame:
        """The factors' moves up to where the panel's first return begins."""
        if self.model is None or not isinstance(self._panel_dates, pd.DatetimeIndex):
            return pd.DataFrame()
        factors = self.model.exposures.factors
        moves = factors.exog.moves.dropna(how="all")
        start = plain_dates(factors.dates)[0]
        return moves[moves.index <= start] if factors.lead else moves[moves.index < start]

    def _rows_of(self, period: Period) -> slice:
        dates = self.dates
        rows = slice(0)
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            first, last = (self._label(end) for end in period)
            begins_in_time = (
                not isinstance(dates, pd.DatetimeIndex) or pd.Timestamp(first) >= dates[0] - SLACK
            )
            if begins_in_time:
                rows = dates.slice_indexer(first, last)
        if not len(dates[rows]):
            further = "" if self.model else " Known factors (exog) that reach further back would allow more."
            raise InputError(
                f"The stretch from {date_text(period.first)} to {date_text(period.last)} cannot be replayed. "
                f"Give a first and a last date within {span_text(dates)}.{further}"
            )
        return rows

    def _label(self, end: Any) -> Any:
        """Text is left to pandas, which takes 2020-03 for all of March. It must begin with the year."""
        if isinstance(self.dates, pd.DatetimeIndex):
            moment = pd.to_datetime(str(end), format="ISO8601")
            return end if isinstance(end, str) and moment.tz is None else moment.tz_localize(None)
        return int(end) if isinstance(end, str) and pd.api.types.is_integer_dtype(self.dates) else end

    def _is_priced(self, rows: slice) -> Mask:
        """The rows that a series' own prices cover. A return that began before the stretch is none of it."""
        has_value = ~np.isnan(self.logs[rows])
        is_begun = np.logical_or.accumulate(has_value)
        if self.result.panel.unit == "prices":
            before = np.isnan(self.logs[: rows.start])
            was_in_gap = before[-1:].all(axis=0) & ~before.all(axis=0)
            is_begun &= ~(was_in_gap & has_value & (has_value.cumsum(axis=0) == 1))
        else:
            is_begun = has_value
        is_priced = is_begun & np.logical_or.accumulate(has_value[::-1])[::-1]
        is_blank = ~has_value.any(axis=1) & (np.arange(len(self.dates))[rows] >= len(self._earlier))
        return is_priced | is_blank[:, None] * is_priced.any(axis=0)

    def _by_factors(self, rows: slice) -> tuple[Floats, Mask]:
        """What the known factors imply for each series, and as a column, the rows that have any.

        A factor that had yet to begin, or has ended, moves as the others imply.
        """
        n_rows = len(self.dates[rows])
        if self.model is None or not self.model.is_known.any():
            return np.zeros(self.logs[rows].shape), np.zeros((n_rows, 1), dtype=bool)
        lined_up = self.model.exposures.factors.moves
        whole = np.vstack([self._earlier.to_numpy().reshape(-1, lined_up.shape[1]), lined_up])
        has_value = ~np.isnan(whole) & self.model.is_known
        is_running = (np.logical_or.accumulate(has_value) & np.logical_or.accumulate(has_value[::-1])[::-1])[
            rows
        ]
        moves = np.nan_to_num(whole[rows])
        for given in np.unique(is_running[is_running.any(axis=1)], axis=0):
            alike = (is_running == given).all(axis=1)
            slopes, _ = conditional(self.model.factor_covariance, given)
            moves[alike] = np.where(given, moves[alike], moves[alike][:, given] @ slopes.T)
        return moves @ self.model.betas.T, np.asarray(is_running.any(axis=1, keepdims=True))

    def _by_peers(self, j: int, logs: Floats, is_priced: Mask) -> Floats:
        """What a series' closest peers imply for it on some rows, among those that have most prices there."""
        covariance = self.covariance()
        n_priced = is_priced.sum(axis=0)
        candidates = np.flatnonzero(n_priced == n_priced.max())
        closeness = covariance[j, candidates] ** 2 / (covariance[candidates, candidates] + 1e-300)
        peers = candidates[np.argsort(-closeness, kind="stable")[:MOST_PEERS]]
        return logs[:, peers] @ slopes_on(covariance[j, peers], covariance[np.ix_(peers, peers)])

    def _nothing_to_follow(self, dates: pd.Index, j: int) -> InputError:
        return InputError(
            f"From {span_text(dates)} there are no prices of {quoted(self.result.scores.columns[j])}, and "
            "neither a known factor nor another series for it to follow. Replay another stretch, or give "
            "factors (exog) that cover this one."
        )
