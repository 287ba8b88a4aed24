"""Each series' return over a past stretch, with an estimate for the rows on which it had no price.

The prices are mended with hindsight, as `cleaned` does. Known factors that reach back further than the panel
let a stretch do so too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.detect.jumps import Move, Split, UnitSlip
from r4ts.errors import InputError
from r4ts.model.gaps import HOLIDAY_ROWS
from r4ts.model.known_factors import slopes_on
from r4ts.panel.lining_up import plain_dates
from r4ts.panel.panel import series_in
from r4ts.panel.stillness import unchanged_runs
from r4ts.panel.units import DIFFERENCED_UNITS
from r4ts.risk.carryover import Carryover, PastPrices
from r4ts.risk.factor_paths import FactorPaths, Implied
from r4ts.risk.known import FactorModel
from r4ts.risk.scenario_text import Period
from r4ts.scanning.findings import cells_of
from r4ts.scanning.result import ScanResult, closed_cells
from r4ts.scanning.tables import slicing_label
from r4ts.wording import date_text, quoted, some, span_text

MOST_PEERS = 50  # that a series follows where there are no known factors
SLACK = pd.Timedelta(days=7)  # by which a stretch may reach beyond the data, as over a holiday
LEAST_MENDING = 0.02  # of a holding's log return, for it to be named


class Replayed(NamedTuple):
    """By series."""

    dates: pd.Index  # of the stretch's rows
    logs: Floats
    by_factors: Mask  # on some rows it followed its betas on the known factors
    by_peers: Mask  # or on the series that had prices
    mended: Mask  # a fault of the data was taken out of its return
    doubted: Mask  # a jump that may be a split was left in
    factor_holidays: list[str]  # the dates on which a factor that was followed has no return
    factor_faults: list[str]  # its moves that were mended


@dataclass(frozen=True, eq=False)
class PastReturns:
    """Its `dates` are the factors' own before the panel's first, and then all the panel's."""

    result: ScanResult
    model: FactorModel | None
    covariance: Callable[[], Floats]  # of the series, now
    carry: Carryover

    @cached_property
    def dates(self) -> pd.Index:
        if not self._n_earlier or self._paths is None:
            return self._panel_dates
        return self._paths.earlier_dates.append(self._panel_dates)

    @cached_property
    def logs(self) -> Floats:
        """The result's rows by series."""
        return self.result.cleaned().panel.modelled.reindex_like(self.result.panel.modelled).to_numpy()

    def over(self, period: Period, wanted: Mask) -> Replayed:
        """Only the `wanted` series are estimated."""
        rows = rows_between(period, self.dates)
        own = self.carry.earlier.replays.get(period.text) or self._own_prices(rows)
        self.carry.later.replays[period.text] = own
        n_before_panel = rows.stop - rows.start - len(own.rows)
        logs = np.pad(own.logs, ((n_before_panel, 0), (0, 0)), constant_values=np.nan)
        is_priced = ~np.isnan(logs)
        logs = np.nan_to_num(logs)
        lacking = ~is_priced & wanted
        implied = Implied.nothing(*logs.shape)
        if self._paths is not None and lacking.any():
            implied = self._paths.implied(self.dates, rows)

        estimates = implied.logs
        by_peers = lacking & ~implied.is_known
        for j in np.flatnonzero(by_peers.any(axis=0)).tolist():
            its_rows = by_peers[:, j]
            is_unknown = its_rows & ~is_priced.any(axis=1)
            if is_unknown.any():
                raise self._nothing_to_follow(self.dates[rows][is_unknown], j, implied.lacking[is_unknown])
            estimates[its_rows, j] = self._by_peers(j, logs[its_rows], is_priced[its_rows])

        by_factors = lacking & implied.is_known
        is_used = by_factors.any(axis=1, keepdims=True)
        holidays = self.dates[rows][np.flatnonzero((implied.passed_over & is_used).any(axis=1))]
        return Replayed(
            dates=self.dates[rows],
            logs=np.where(lacking, estimates, logs).sum(axis=0),
            by_factors=np.asarray(by_factors.any(axis=0)),
            by_peers=np.asarray(by_peers.any(axis=0)),
            mended=own.mended,
            doubted=own.doubted,
            factor_holidays=list(map(date_text, holidays)),
            factor_faults=self._factor_cells(rows, implied.mended & is_used),
        )

    def worst(self, earned_by: Callable[[Floats], Floats], n_rows: int, among: int) -> Period | None:
        """The stretch of so many rows, `among` the latest, whose sums of log returns earned least."""
        logs = np.nan_to_num(self.logs[-among:])
        if len(logs) < n_rows:
            return None
        totals = np.vstack([np.zeros(logs.shape[1]), logs.cumsum(axis=0)])
        earned = earned_by(totals[n_rows:] - totals[:-n_rows])
        first = len(self._panel_dates) - len(logs) + int(earned.argmin())
        return Period(self._panel_dates[first], self._panel_dates[first + n_rows - 1])

    @cached_property
    def _panel_dates(self) -> pd.Index:
        """Without a zone, as the factors' are."""
        dates = self.result.labels.dates
        return dates if getattr(dates, "tz", None) is None else plain_dates(dates)

    @cached_property
    def _paths(self) -> FactorPaths | None:
        return None if self.model is None else FactorPaths(self.model)

    @property
    def _n_earlier(self) -> int:
        return 0 if self._paths is None else len(self._paths.earlier_dates)

    def _factor_cells(self, rows: slice, cells: Mask) -> list[str]:
        names = [] if self.model is None else self.model.names
        return [f"{names[k]} on {date_text(self.dates[rows][i])}" for i, k in np.argwhere(cells)]

    def _own_prices(self, rows: slice) -> PastPrices:
        """Of some rows of its `dates`. Those that are the panel's must be the result's too."""
        of_panel = range(max(rows.start - self._n_earlier, 0), max(rows.stop - self._n_earlier, 0))
        own = slice(of_panel.start - self.result.first_row, of_panel.stop - self.result.first_row)
        logs = np.where(self._is_priced(own), np.nan_to_num(self.logs[own]), np.nan)
        return PastPrices(of_panel, logs, *self._faults(own))

    def _faults(self, own: slice) -> tuple[Mask, Mask]:
        """The series whose return mending has changed, and those with a likely split that was kept."""
        given = self.result.panel.modelled.iloc[own]
        change = np.nan_to_num(self.logs[own]) - np.nan_to_num(given.to_numpy())
        findings = self.result.findings
        jumps = findings[
            findings["kind"].isin([Split.kind, UnitSlip.kind]) & findings["date"].isin(given.index)
        ]
        is_kept = cells_of(jumps, given) & (np.abs(change) < LEAST_MENDING)
        return np.abs(change.sum(axis=0)) > LEAST_MENDING, np.asarray(is_kept.any(axis=0))

    @cached_property
    def _has_price(self) -> Mask:
        """Rows by series. A price that has moved, and then stands still beyond a holiday, is none.

        While a market is closed, its last price holds.
        """
        closed = closed_cells(self.result)
        seen = ~np.isnan(self.logs) & ~closed
        unchanged = (self.logs == 0) & seen
        so_far = unchanged_runs(unchanged, seen)
        to_come = unchanged_runs(unchanged[::-1], seen[::-1])[::-1]
        has_moved = np.logical_or.accumulate(seen & ~unchanged)
        has_price = seen & ~(unchanged & has_moved & (so_far + to_come - 1 > HOLIDAY_ROWS))
        last_open = np.maximum.accumulate(np.where(closed, 0, np.arange(len(closed))[:, None]))
        return np.take_along_axis(has_price, last_open, axis=0)

    @cached_property
    def _is_jump(self) -> Mask:
        findings = self.result.findings
        return cells_of(findings[findings["kind"] == Move.kind], self.result.scores)

    def _is_priced(self, rows: slice) -> Mask:
        """The rows that a series' own prices cover.

        A return that began before the stretch is none of it, unless it is more than its gap can explain.
        """
        has_price = self._has_price[rows]
        is_missing = np.isnan(self.logs)
        spans = ~self._has_price & (~is_missing | series_in(self.result.panel, *DIFFERENCED_UNITS))
        had_price = self._has_price[: rows.start].any(axis=0)
        was_in_gap = spans[: rows.start][-1:].any(axis=0) & had_price
        is_first = has_price & (has_price.cumsum(axis=0) == 1)
        began_before = was_in_gap & ~(is_first & self._is_jump[rows]).any(axis=0)
        has_start = np.logical_or.accumulate(has_price) | (had_price & ~began_before)
        is_between = has_start & np.logical_or.accumulate(has_price[::-1])[::-1]
        is_priced = is_between & (has_price | spans[rows]) & ~(began_before & is_first)
        is_blank = is_missing[rows].all(axis=1, keepdims=True)
        return is_priced | is_blank * is_priced.any(axis=0)

    def _by_peers(self, j: int, logs: Floats, is_priced: Mask) -> Floats:
        """What a series' closest peers imply for it on some rows, among those that have most prices there."""
        covariance = self.covariance()
        n_priced = is_priced.sum(axis=0)
        candidates = np.flatnonzero(n_priced == n_priced.max())
        closeness = covariance[j, candidates] ** 2 / (covariance[candidates, candidates] + 1e-300)
        peers = candidates[np.argsort(-closeness, kind="stable")[:MOST_PEERS]]
        return logs[:, peers] @ slopes_on(covariance[j, peers], covariance[np.ix_(peers, peers)])

    def _nothing_to_follow(self, dates: pd.Index, j: int, lacking: Mask) -> InputError:
        """`lacking` are those dates by the known factors."""
        factors = "known factors"
        if self.model is not None and lacking.any():
            factors = f"values of {some([self.model.names[k] for k in np.flatnonzero(lacking.any(axis=0))])}"
        return InputError(
            f"From {span_text(dates)} there are no prices of {quoted(self.result.scores.columns[j])}, nor of "
            f"another series, and no {factors} for it to follow. Replay another stretch, or give factors "
            "(exog) that cover this one."
        )


def rows_between(period: Period, dates: pd.Index) -> slice:
    """Raises InputError if there are none, or if the data would cut the stretch short."""
    stretch = f"The stretch from {date_text(period.first)} to {date_text(period.last)}"
    try:
        first, last = (slicing_label(end, dates) for end in period)
        start, stop = dates.slice_locs(first, last)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{stretch} cannot be read. Write each end as in {date_text(dates[-1])}.") from None
    if isinstance(dates, pd.DatetimeIndex):
        slack = max(SLACK, *np.diff(dates[:2]), *np.diff(dates[-2:]))
        if pd.Timestamp(first) < dates[0] - slack or pd.Timestamp(last) > dates[-1] + slack:
            raise InputError(
                f"{stretch} reaches beyond the data, which run from {span_text(dates)}. Shorten it; or, to "
                "go further back, give known factors (exog) that do."
            )
    if start >= stop:
        raise InputError(
            f"{stretch} holds no row. Give the earlier date first, and a trading day between them."
        )
    return slice(int(start), int(stop))
