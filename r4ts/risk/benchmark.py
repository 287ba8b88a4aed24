"""A portfolio against its benchmark: the active return, the tracking error, and who carries that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.risk.instruments import PAST, Instruments
from r4ts.risk.scenario_text import unmarked
from r4ts.risk.tables import RiskTables, currency_shares
from r4ts.risk.tracking import ActiveForecast
from r4ts.risk.weights import Weights

COLUMNS = ["by", "name", "weight", "benchmark", "active", "return", "share", "tracking_error"]


@dataclass(frozen=True, eq=False)
class ActiveTables:
    """`tables` are the portfolio's, and the `instruments` and `weights` the benchmark's."""

    tables: RiskTables
    instruments: Instruments
    weights: Weights
    forecast: ActiveForecast

    def with_rows(self, by_row: pd.DataFrame) -> pd.DataFrame:
        """The portfolio's history, with the columns benchmark, active and tracking_error."""
        is_known = self.tables.weights.known[PAST] & ~np.isnan(self._returns)
        active = (by_row["return"].fillna(0.0) - self._returns).where(is_known & self._has_news)
        return by_row.assign(
            benchmark=np.where(is_known & self._has_news, self._returns, np.nan),
            active=active,
            tracking_error=np.where(is_known, self.forecast.rows, np.nan),
        )

    def with_spans(self, by_span: pd.DataFrame, horizon: int) -> pd.DataFrame:
        rows = self.tables.forecast.span_starts[:, None] + np.arange(horizon)
        returns = np.prod(1 + self._returns[rows], axis=1) - 1
        tracking_error = np.where(np.isnan(returns), np.nan, self.forecast.spans)
        return by_span.assign(
            benchmark=returns, active=by_span["return"] - returns, tracking_error=tracking_error
        )

    def active(self) -> pd.DataFrame:
        """`PortfolioRisk.active`"""
        instruments = self.tables.instruments
        ours, theirs = self.tables.weights.shares, self.weights.shares
        slopes = self.forecast.next_slopes
        columns = {
            "weight": ours[-1],
            "benchmark": theirs[-1],
            "active": ours[-1] - theirs[-1],
            "return": ours[-2] * self.tables.earned[-1] - theirs[-2] * self._earned[-1],
            "share": ours[-1] * instruments.per_unit(slopes, -1)
            - theirs[-1] * self.instruments.per_unit(slopes, -1),
        }
        is_held = ours[-2:].any(axis=0) | theirs[-2:].any(axis=0)
        by_series = pd.DataFrame(columns, instruments.names).iloc[np.flatnonzero(is_held)]
        tables = {"series": by_series.rename(index=unmarked)}
        if (groups := self.tables.groups) is not None:
            tables["group"] = by_series.groupby(groups[by_series.index].to_numpy()).sum()
        tables = {
            by: table.sort_values("share", ascending=False, kind="stable") for by, table in tables.items()
        }
        if instruments.has_foreign:
            tables["currency"] = self._by_currency()

        named = [
            table.assign(by=by, name=table.index.to_flat_index().astype(object))
            for by, table in tables.items()
        ]
        whole = pd.concat(named, ignore_index=True)
        return whole.assign(tracking_error=whole["share"] * self.forecast.ahead[0])[COLUMNS]

    def _by_currency(self) -> pd.DataFrame:
        slopes = self.forecast.next_slopes
        ours = currency_shares(self.tables.instruments, self.tables.weights.shares[-1], slopes, -1)
        theirs = currency_shares(self.instruments, self.weights.shares[-1], slopes, -1)
        table = (ours - theirs).rename(columns={"weight": "active"})
        return table.assign(weight=ours["weight"], benchmark=theirs["weight"])

    @cached_property
    def _earned(self) -> Floats:
        return self.tables.returns_of(self.instruments, self.tables.booking.booked)

    @cached_property
    def _returns(self) -> Floats:
        """The benchmark's: zero where it is closed, and NaN before it has begun."""
        is_priced = (self.weights.exposures[PAST] != 0) & self.tables.result.panel.modelled.notna().to_numpy()
        own_prices = is_priced & ~self.tables.instruments.is_rate
        has_own_price = self.tables.carry.so_far("benchmark's own prices", own_prices.any(axis=1))
        has_any_price = self.tables.carry.so_far("benchmark's prices", is_priced.any(axis=1))
        has_begun = has_own_price if has_own_price[-1] else has_any_price
        has_begun |= ~self.weights.exposures[PAST].any(axis=1)  # cash needs no price
        returns = np.vecdot(self.weights.shares[PAST], self._earned)
        return np.where(self.weights.known[PAST] & has_begun, returns, np.nan)

    @cached_property
    def _has_news(self) -> Mask:
        """The rows on which something of the portfolio or of the benchmark has a price."""
        is_held = (self.weights.exposures[PAST] != 0) | (self.tables.weights.exposures[PAST] != 0)
        return np.asarray((is_held & self.tables.result.panel.modelled.notna().to_numpy()).any(axis=1))
