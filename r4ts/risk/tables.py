"""The tables of a `PortfolioRisk`, from its weights, its booked returns and its forecast."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.jumps import JUMP_KINDS
from r4ts.panel.repairs import Offset, Repair
from r4ts.risk.booking import Booking
from r4ts.risk.carryover import Carryover
from r4ts.risk.factor_names import factor_names
from r4ts.risk.forecast import PortfolioForecast
from r4ts.risk.instruments import PAST, Instruments
from r4ts.risk.known import FactorModel
from r4ts.risk.weights import Weights
from r4ts.scanning.findings import TEXT
from r4ts.scanning.result import ScanResult, closed_cells
from r4ts.wording import date_text

LOCAL = "local prices"


@dataclass(frozen=True, eq=False)
class RiskTables:
    """Each method makes the table of its name. `PortfolioRisk` describes their columns."""

    result: ScanResult
    model: FactorModel | None
    instruments: Instruments
    weights: Weights
    booking: Booking
    forecast: PortfolioForecast
    groups: "pd.Series[Any] | None"
    carry: Carryover

    def by_row(self) -> pd.DataFrame:
        figures = self.forecast.rows
        returns = self._pnl.sum(axis=1)
        real = np.maximum(returns, returns - self._taken_back.sum(axis=1))
        is_breach = real < -figures.var
        is_doubtful = ~is_breach & (real + self._of_splits < -figures.var)
        is_absent = self.result.panel.modelled.isna().to_numpy() & ~closed_cells(self.result)
        table = pd.DataFrame(
            {
                "return": returns,
                "volatility": figures.volatility,
                "var": figures.var,
                "es": figures.es,
                "breach": is_breach | is_doubtful,
                "set_aside": self._set_aside.sum(axis=1),
                "unpriced": np.vecdot(np.abs(self._shares), self.instruments.lacking(is_absent)),
                "value": self.weights.value[:-1],
                "doubtful": is_doubtful,
                "rows": self.forecast.rows_spanned.astype(float),
            },
            self.result.scores.index,
        )
        if self.instruments.has_foreign:
            table["currency"] = self._of_currencies.sum(axis=1)
        table.loc[~self.weights.known[:-1], table.columns.drop(["breach", "doubtful"])] = np.nan
        return table

    def by_span(self, by_row: pd.DataFrame, horizon: int) -> pd.DataFrame:
        """The rows' history, for spans of so many rows. Each is dated by its last."""
        figures = self.forecast.spans
        starts = self.forecast.span_starts
        rows = starts[:, None] + np.arange(horizon)
        of_rows, taken_back = self._rows_to_compound(by_row["return"].to_numpy(), starts)
        is_closed = np.isnan(of_rows[rows]).all(axis=1)
        returns = np.where(is_closed, np.nan, np.nanprod(1 + of_rows[rows], axis=1) - 1)
        real = np.maximum(returns, returns - taken_back[rows].sum(axis=1))
        is_beyond = real < -figures.var
        set_aside = by_row["set_aside"].to_numpy()[rows].sum(axis=1)
        of_splits = np.maximum(self._of_splits[rows].sum(axis=1), set_aside)  # less those undone in the span
        is_doubtful = ~is_beyond & (real + np.minimum(of_splits, 0.0) < -figures.var)
        has_begun = figures.volatility > 0  # something that was held
        table = pd.DataFrame(
            {
                "return": returns,
                "volatility": figures.volatility,
                "var": figures.var,
                "es": figures.es,
                "breach": (is_beyond | is_doubtful) & has_begun,
                "set_aside": set_aside,
                "unpriced": by_row["unpriced"].to_numpy()[rows[:, -1]],
                "value": self.weights.value[starts],
                "start": by_row.index[starts],
                "doubtful": is_doubtful & has_begun,
            },
            by_row.index[rows[:, -1]],
        )
        if self.instruments.has_foreign:
            local = of_rows - by_row["currency"].to_numpy()
            table["currency"] = returns - (np.nanprod(1 + local[rows], axis=1) - 1)
        return table

    def closed_dates(self) -> pd.Index:
        """Those on which the markets of all the holdings were closed."""
        is_held = self.weights.exposures[PAST] != 0
        is_open = (is_held & ~closed_cells(self.result)).any(axis=1)
        return self.result.scores.index[is_held.any(axis=1) & ~is_open & self.weights.known[PAST]]

    def outlook(self) -> pd.DataFrame:
        ahead = self.forecast.ahead
        return pd.DataFrame(
            {
                "step": np.arange(len(ahead.var)) + 1,
                "return": ahead.mean,
                "volatility": ahead.volatility,
                "var": ahead.var,
                "es": ahead.es,
                "value": self.weights.value[-1],
            }
        )

    def change(self) -> pd.DataFrame:
        table = pd.DataFrame(self.forecast.change.items(), columns=["cause", "var"])
        return table if self.weights.known[-2] else table.assign(var=np.nan)

    def pnl(self) -> pd.DataFrame:
        return pd.DataFrame(self._pnl[:, self._held], self.result.scores.index, self._held_names)

    def by_rate(self) -> pd.DataFrame:
        """Dates by rates of exchange: what each one's move, as it was given, made of the return."""
        instruments, given = self.instruments, self.booking.given
        rates = np.flatnonzero(instruments.is_rate)
        parts = np.empty((len(given), len(rates)))
        for k, j in enumerate(rates.tolist()):
            without = np.where(np.arange(instruments.n_series) == j, 0.0, given)
            parts[:, k] = np.vecdot(self._shares, instruments.returns(given) - instruments.returns(without))
        return pd.DataFrame(parts, self.result.scores.index, instruments.names[rates])

    def attribution(self) -> pd.DataFrame:
        parts = self.forecast.return_parts
        factors = [f"factor {k + 1}" for k in range(parts.factors.shape[1])]
        common = [parts.forecast, parts.known, parts.factors]
        names = ["forecast", *self._known_names, *factors]
        if self.instruments.has_foreign:
            common.append(self._of_currencies.sum(axis=1))
            names.append("currency")
        own = self.instruments.with_cash(parts.own)[:, self._held]
        values = self._where_booked(np.column_stack([*common, own]))
        return pd.DataFrame(values, self.result.scores.index, [*names, *self._held_names])

    def contributions(self) -> pd.DataFrame:
        by_series = self._by_series()
        tables = {"series": by_series.sort_values("share", ascending=False, kind="stable")}
        if self.groups is not None:
            by_group = by_series.groupby(self.groups[by_series.index].to_numpy()).sum(min_count=1)
            tables["group"] = by_group.sort_values("share", ascending=False, kind="stable")
        tables["factor"] = self._by_factor()
        if self.instruments.has_foreign:
            tables["currency"] = self._by_currency()

        named = [table.assign(by=by, name=table.index.astype(object)) for by, table in tables.items()]
        whole = pd.concat(named, ignore_index=True)
        ahead = self.forecast.ahead
        whole["volatility"] = whole["share"] * ahead.volatility[0]
        whole["var"] = whole["share"] * ahead.var[0]
        whole["es"] = whole["share"] * ahead.es[0]
        return whole[["by", "name", "weight", "share", "volatility", "var", "es", "change"]]

    def betas(self) -> "pd.Series[float]":
        if self.model is None:
            return pd.Series(dtype=float)
        return self.model.portfolio_betas(self.weights.exposures[-1])

    def faults(self) -> pd.DataFrame:
        """Each is told by its own finding, or else by the repair that makes it suspect."""
        dates, series = self.result.scores.axes
        findings = self.result.findings
        jumps = findings.loc[findings["kind"].isin(JUMP_KINDS), ["date", "series", "kind", "detail"]]
        told = {(jump.date, jump.series): (jump.kind, jump.detail) for jump in jumps.itertuples()}

        is_held = (self.weights.exposures[PAST] != 0) & self.weights.known[:-1, None]
        rows, columns = np.nonzero(self.booking.suspect & is_held)
        texts = [
            told.get((dates[i], series[j])) or _told_by_repair(self.booking.causes[i, j], i, dates)
            for i, j in zip(rows.tolist(), columns.tolist(), strict=True)
        ]
        return pd.DataFrame(
            {
                "date": dates[rows],
                "series": series[columns],
                "kind": pd.Index([kind for kind, _ in texts], dtype=TEXT),
                "booked": self._by_source(self._pnl, self._of_currencies, rows, columns),
                "set_aside": self._by_source(self._set_aside, self._set_aside_of_currencies, rows, columns),
                "detail": pd.Index([detail for _, detail in texts], dtype=TEXT),
            }
        )

    @property
    def _known_names(self) -> list[str]:
        return [] if self.model is None else self.model.names

    @property
    def _shares(self) -> Floats:
        return self.weights.shares[:-1]

    @cached_property
    def _held(self) -> Ints:
        """The instruments that are held at any time."""
        is_held = (self.weights.shares != 0) & self.weights.known[:, None]
        return np.flatnonzero(self.carry.total("held", is_held))

    @cached_property
    def _pnl(self) -> Floats:
        return self._where_booked(self._shares * self.earned)

    @property
    def _held_names(self) -> pd.Index:
        return self.instruments.names[self._held]

    @cached_property
    def earned(self) -> Floats:
        """Rows by instruments: their booked returns, in the book's currency."""
        return self._returns(self.booking.booked)

    def _returns(self, moves: Floats) -> Floats:
        return self.returns_of(self.instruments, moves)

    def returns_of(self, instruments: Instruments, moves: Floats) -> Floats:
        """Weights that are fractions would trade at a wrong rate of exchange, as at a wrong price."""
        are_fractions = np.isnan(self.weights.value[-1])
        return instruments.returns(moves, PAST, self.booking.takings_back if are_fractions else ())

    @cached_property
    def _of_currencies(self) -> Floats:
        """The part of each holding's return that is its currency's."""
        return self._pnl - self._shares * self.instruments.local_returns(self.booking.booked)

    @cached_property
    def _set_aside(self) -> Floats:
        return self._shares * (self._returns(self.booking.given) - self.earned)

    @property
    def _set_aside_of_currencies(self) -> Floats:
        local = self.instruments.local_returns(self.booking.given - self.booking.booked)
        return self._set_aside - self._shares * local

    @cached_property
    def _of_splits(self) -> Floats:
        """Per row: what the likely splits that were set aside would add, if they are real moves."""
        return np.vecdot(self._shares, self._returns(self.booking.with_splits) - self.earned)

    @cached_property
    def _taken_back(self) -> Floats:
        """The part of each holding's return that only undoes a wrong value."""
        without = self.instruments.returns(self.booking.booked - self.booking.taken_back)
        return self._shares * (self.earned - without)

    def _by_source(self, whole: Floats, of_currencies: Floats, rows: Ints, series: Ints) -> Floats:
        """What some values made of a figure. A rate's part is in the holdings that it converts."""
        instruments = self.instruments
        converts = (instruments.legs[instruments.currency_of] != 0)[:, series].T
        through_rates = np.vecdot(np.nan_to_num(of_currencies[rows]), converts)
        own = whole[rows, series] - np.where(through_rates != 0, of_currencies[rows, series], 0.0)
        return own + through_rates

    def _rows_to_compound(self, returns: Floats, starts: Ints) -> tuple[Floats, Floats]:
        """The rows' returns, such that a wrong value and its undoing in one span cancel.

        Also gives the part of each that takes back a wrong value from before its span.
        """
        returns = returns.copy()
        taken_back = np.zeros(len(returns))
        for wrong_row, row, series in set(self.booking.takings_back):
            size = self._taken_back[row] @ self._moved_by(series)
            if ((wrong_row < starts) & (starts <= row)).any() or np.isnan(returns[wrong_row]):
                taken_back[row] += size
            elif self.booking.rebalanced[series]:
                returns[wrong_row] += size
                returns[row] -= size
        return returns, taken_back

    def _moved_by(self, series: int) -> Mask:
        """The instruments that a series moves."""
        return self.instruments.lacking(np.arange(self.instruments.n_series)[None] == series)[0]

    def _where_booked(self, values: Floats) -> Floats:
        """NaN before the holdings begin, and on rows on which none of them has a price."""
        is_held = self.weights.exposures[PAST] != 0
        is_priced = is_held & self.result.panel.modelled.notna().to_numpy()
        is_closed = is_held.any(axis=1) & ~is_priced.any(axis=1)
        is_booked = self.weights.known[:-1] & ~is_closed
        return np.where(is_booked[:, None], values + 0.0, np.nan)  # adding zero turns −0 into 0

    def _by_series(self) -> pd.DataFrame:
        """Those that are held on the last row or the next."""
        forecast = self.forecast
        last_weights, weights = self.weights.shares[-2:]
        last = last_weights * self.instruments.per_unit(forecast.last_slopes, -2)
        shares = weights * self.instruments.per_unit(forecast.next_slopes, -1)
        table = self._carriers(weights, shares, last, self.instruments.names)
        return table.iloc[np.flatnonzero(self.weights.shares[-2:].any(axis=0))]

    def _by_currency(self) -> pd.DataFrame:
        last_weights, weights = self.weights.shares[-2:]
        last = currency_shares(self.instruments, last_weights, self.forecast.last_slopes, -2)
        table = currency_shares(self.instruments, weights, self.forecast.next_slopes, -1)
        return self._carriers(table["weight"], table["share"], last["share"], table.index)

    def _carriers(self, weights: Any, shares: Any, last_shares: Any, names: pd.Index) -> pd.DataFrame:
        last_var = self.forecast.rows.var[-1] if self.weights.known[-2] else np.nan
        change = shares * self.forecast.ahead.var[0] - last_shares * last_var
        return pd.DataFrame({"weight": weights, "share": shares, "change": change}, names)

    def _by_factor(self) -> pd.DataFrame:
        names = factor_names(self.result, len(self.result.scores), self.groups)
        labels = [f"factor {number}: {name}" for number, name in names.items()]
        shares = self.forecast.factor_shares
        specific = self.forecast.next_slopes @ self.weights.exposures[-1] - shares.sum()
        table = pd.DataFrame({"share": [*shares, specific]}, [*self._known_names, *labels, "specific"])
        return table.assign(weight=[*self.betas(), *[np.nan] * (len(labels) + 1)])


def currency_shares(instruments: Instruments, weights: Floats, slopes: Floats, row: int) -> pd.DataFrame:
    """The weight and the share of the variance: of the local prices, and of each foreign currency."""
    foreign = instruments.by_currency(weights)[1:]
    local = weights[: instruments.n_series] * instruments.sensitivity[row] @ slopes
    return pd.DataFrame(
        {"weight": [np.nan, *foreign], "share": [local, *(foreign * (instruments.legs[1:] @ slopes))]},
        [LOCAL, *instruments.currencies[1:]],
    )


def _told_by_repair(repair: Repair, row: int, dates: pd.Index) -> tuple[str, str]:
    """A kind, and a sentence."""
    date = date_text(dates[repair.row])
    if not isinstance(repair, Offset):
        detail = f"Its close of {date} seems wrong, like many others of that row."
    elif row == repair.withdrawn:
        detail = f"Its move of {date} was taken for {repair.what}, but now seems real, and is booked."
    else:
        detail = f"Its move of {date} is put down to the listed {repair.what}."
    return repair.cause, detail
