"""Two sources of one series, lined up; and which of them a disagreement casts doubt on."""

from functools import cached_property
from math import log
from typing import NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.detect.bars import LOG_ROUNDING
from r4ts.detect.odds import real_move_density
from r4ts.detect.trading import FEWEST_SERIES, Trading, UsualTrading
from r4ts.detect.trading_evidence import TradingEvidence
from r4ts.evaluate.disagreements import Disagreement, find_disagreements, steady_part, step_tolerance
from r4ts.evaluate.drift import Remainder
from r4ts.panel.panel import Panel
from r4ts.panel.rounding import steps
from r4ts.panel.units import RETURN_UNITS
from r4ts.regression.scale import median, robust_scale
from r4ts.scanning.assembly import rows_of

ADJUSTED_ROUNDING = 0.05  # of a series' usual move: prices that were rounded and then adjusted differ by this
NEARBY_ROWS = 60  # on either side of a disagreement, which give the series' usual move
FEWEST_MOVES = 10  # to tell the usual move by, or that a source is a row late
FAT_TAIL_SD = 1.53  # the standard deviation of `real_move_density` over its robust scale
OUTSIDE_BAR_ODDS = 100.0  # against a close that lies outside its own range
LATE_ODDS = 1e4  # against a series that runs a row behind the other
REPEAT_ODDS = 20.0  # against each repeat of a value
MAX_REPEATS = 5  # that count so
SUSPECT_ODDS = 12.0  # from which a source is named
YEAR = pd.Timedelta(days=365.25)
ROWS_A_YEAR = 252  # rows without dates are taken for trading days


class ComparedSource:
    """One source's panel. Its arrays are shaped like the panel's table."""

    def __init__(self, name: str, panel: Panel, shared_rows: Ints, as_returns: bool) -> None:
        self.name = name
        self.panel = panel
        self.shared_rows = shared_rows  # the places of the dates that both sources have
        self.as_returns = as_returns  # whether returns are compared, and not the values as given
        self.given = panel.table.to_numpy()
        self._first_return = len(self.given) - len(panel.modelled)
        self.returns = np.full(self.given.shape, np.nan)
        self.returns[self._first_return :] = panel.modelled.to_numpy()

    @property
    def shared_dates(self) -> pd.Index:
        return self.panel.table.index[self.shared_rows]

    @cached_property
    def shared_years(self) -> Floats:
        """The time of each shared date, in years from the first."""
        dates = self.shared_dates
        if not isinstance(dates, pd.DatetimeIndex):
            return np.arange(len(dates)) / ROWS_A_YEAR
        return np.asarray((dates - dates[0]) / YEAR)

    def shared_values(self, column: int) -> Floats:
        values = self.returns if self.as_returns else self.given
        return values[self.shared_rows, column]

    def market_moves(self, rows: Ints) -> Floats:
        """The median series' log return up to each of these rows; zero for too few series, and for levels."""
        if self.as_returns:
            return self._market[rows]
        log_index = self._market.cumsum()[rows]
        return np.diff(log_index, prepend=log_index[0])

    def trading_evidence(self, row: int, column: int, score: float) -> TradingEvidence | None:
        """What the volume and the range say of a move of this score. None if the source has neither."""
        if self._traded is None or row < self._first_return:
            return None
        return TradingEvidence.at(self._traded, row - self._first_return, column, 0.0, score)

    @cached_property
    def _market(self) -> Floats:
        if self.panel.modelled_unit != "returns":
            return np.zeros(len(self.returns))
        known = ~np.isnan(self.returns)
        enough = known.sum(axis=1, keepdims=True) >= FEWEST_SERIES
        return median(self.returns, known & enough, axis=1)

    @cached_property
    def _traded(self) -> Trading | None:
        """Its rows are those of the returns."""
        n_series = self.given.shape[1]
        rows = rows_of(self.panel, np.arange(n_series))
        if rows.bars is None:
            return None
        closes = self.given[self._first_return :]
        zeros = np.zeros(rows.values.shape)
        usual = UsualTrading(n_series)
        return usual.run(rows.bars, closes, rows.times, rows.values, zeros, zeros.astype(bool))


class SourceSeries(NamedTuple):
    """A series of one source, on the dates on which the other has a value too."""

    source: ComparedSource
    column: int
    rows: Ints  # in the source's table

    @property
    def given(self) -> Floats:
        return self.source.given[self.rows, self.column]

    @property
    def unit(self) -> str:
        panel = self.source.panel
        return panel.series_units.of(panel.table.columns[self.column])

    def moves(self) -> Floats:
        """Up to each row from the one before: log returns, or the changes of levels."""
        if self.source.as_returns:
            return self.source.returns[self.rows, self.column]
        levels = np.log(self.given) if self.unit == "prices" else self.given
        return np.diff(levels, prepend=levels[0])

    def rounding(self) -> Floats:
        """The most that rounding can add to each move."""
        unit = self.unit
        last_digit = steps(self.given, 0.01 if unit == "prices" else 1e-4)
        if unit in RETURN_UNITS:
            return last_digit / 100 if unit == "percent" else last_digit
        error = last_digit / self.given if unit == "prices" else last_digit
        error_before = np.append(error[0], error[:-1])
        return 0.6 * (error + error_before)  # a little over half a digit at each end

    def dividends(self) -> Floats:
        """The listed cash that was paid up to each row from the one before, as a yield."""
        panel = self.source.panel
        dates = panel.table.index[self.rows]
        events = panel.events
        if events.empty or self.unit != "prices" or not isinstance(dates, pd.DatetimeIndex):
            return np.zeros(len(dates))
        own = events["series"] == panel.table.columns[self.column]
        cash = events[own & events["kind"].isin(["dividend", "distribution"])].dropna()
        places = dates.tz_localize(None).searchsorted(pd.DatetimeIndex(cash["date"]).tz_localize(None))
        paid = np.zeros(len(dates) + 1)  # the last is for what comes after every row
        np.add.at(paid, places, cash["value"].to_numpy())
        return paid[:-1] / self.given

    def is_outside_bar(self, row: int) -> bool:
        """Whether the close lies outside its own bar's range."""
        bars = self.source.panel.bars
        place = self.rows[row], self.column
        close = self.source.given[place]
        above = "high" in bars and close > bars["high"].to_numpy()[place] * (1 + LOG_ROUNDING)
        below = "low" in bars and close < bars["low"].to_numpy()[place] * (1 - LOG_ROUNDING)
        return bool(above or below)


class SeriesPair:
    """One series in both sources. In each array of two rows, the first is the first source's."""

    def __init__(self, sources: list[ComparedSource], columns: tuple[int, int], levels: bool) -> None:
        self.name = sources[0].panel.table.columns[columns[0]]
        self.levels = levels
        both = list(zip(sources, columns, strict=True))
        self.on_shared_dates = np.array([source.shared_values(column) for source, column in both])
        # The other arrays have only the dates on which both sources have a value.
        self.complete = np.flatnonzero(~np.isnan(self.on_shared_dates).any(axis=0))
        self.values = self.on_shared_dates[:, self.complete]
        self.sides = [
            SourceSeries(source, column, source.shared_rows[self.complete]) for source, column in both
        ]

    @property
    def is_comparable(self) -> bool:
        return len(self.complete) > 1

    @property
    def years(self) -> Floats:
        return self.sides[0].source.shared_years[self.complete]

    @cached_property
    def dates(self) -> pd.Index:
        return self.sides[0].source.shared_dates[self.complete]

    @cached_property
    def moves(self) -> Floats:
        """Those of both sources, in the unit of the first."""
        moves = np.array([side.moves() for side in self.sides])
        if self.levels:
            moves[1] *= self._unit_ratio
            moves[0, 0] = self.values[0, 0] - self._unit_ratio * self.values[1, 0]  # an offset is a step too
        return moves

    @cached_property
    def rounding(self) -> Floats:
        """The most by which rounding can make the two moves differ."""
        first, second = (side.rounding() for side in self.sides)
        if self.levels:
            return first + self._unit_ratio * second + 1e-9 * np.median(np.abs(self.values[0]))
        usual_move = robust_scale(np.abs(self.moves).min(axis=0))
        return first + second + ADJUSTED_ROUNDING * usual_move + 1e-9

    @cached_property
    def usual_move(self) -> float:
        return float(robust_scale(self.moves, axis=1).max())

    @cached_property
    def disagreements(self) -> list[Disagreement]:
        differs = np.abs(self._steps) > self.rounding  # a pause in a drift is no step
        return find_disagreements(self._sudden_steps, np.where(differs, self._tolerance, np.inf))

    @cached_property
    def remainder(self) -> Remainder:
        """What the disagreements leave of the steps."""
        found = np.zeros(len(self.complete), dtype=bool)
        for fault in self.disagreements:
            found[fault.start : fault.stop + fault.undone] = True
        # The error of a rounded price is gone with the next price. That of a rounded return stays.
        carried = sum(side.rounding() for side in self.sides if side.unit in RETURN_UNITS)
        return Remainder(
            steps=self._steady_steps + np.where(found, 0.0, self._sudden_steps),
            rounding=self.rounding,
            tolerance=self._tolerance,
            carried=np.where(found, self._tolerance, carried),
        )

    @property
    def relative_noise(self) -> float:
        """The everyday difference between the sources, over the usual move."""
        return self.remainder.noise / self.usual_move if self.usual_move else 0.0

    def dividends(self) -> Floats:
        """The yields that either source lists."""
        return np.maximum(self.sides[0].dividends(), self.sides[1].dividends())

    def suspect(self, found: Disagreement) -> tuple[str, list[str]]:
        """The source that is likely to be wrong, "first", "second" or "unknown"; and the reasons."""
        doubts = self._doubts(found)
        factors = {reason: float(first / second) for reason, (first, second) in doubts.items()}
        odds = float(np.prod(list(factors.values())))  # that the first is the wrong one
        if 1 / SUSPECT_ODDS < odds < SUSPECT_ODDS:
            return "unknown", []
        sign = 1 if odds > 1 else -1
        reasons = [reason for reason, factor in factors.items() if sign * log(factor) > log(2)]
        return "first" if odds > 1 else "second", reasons or list(factors)[:1]

    @cached_property
    def _steps(self) -> Floats:
        return self.moves[0] - self.moves[1]

    @cached_property
    def _steady_steps(self) -> Floats:
        """A drift, which must not pass for an everyday difference and hide other faults."""
        steady = steady_part(self._steps)
        if not self.sides[0].source.as_returns:
            steady[0] = 0.0  # no time has passed
        return steady

    @cached_property
    def _sudden_steps(self) -> Floats:
        return self._steps - self._steady_steps

    @cached_property
    def _tolerance(self) -> Floats:
        return step_tolerance(self._sudden_steps, self.rounding, self.usual_move)

    @cached_property
    def _unit_ratio(self) -> float:
        """The power of ten by which the first source's levels exceed the second's."""
        sizes = np.median(np.abs(self.values), axis=1)
        return float(10.0 ** np.round(np.log10(sizes[0] / sizes[1]))) if sizes.all() else 1.0

    def _doubts(self, found: Disagreement) -> dict[str, Floats]:
        """For each reason, the factor by which it raises the odds against each source."""
        of_moves, of_trading = self._likelihoods(found)
        outside = [side.is_outside_bar(found.start) for side in self.sides]
        moves = self.moves[:, found.start : found.stop]
        rounding = self.rounding[found.start : found.stop]
        late = [_is_late(moves[0], moves[1], rounding), _is_late(moves[1], moves[0], rounding)]
        repeats = np.logical_and.accumulate(moves == 0, axis=1).sum(axis=1)
        return {
            "its move is the less likely beside its peers' and its own past": 1 / of_moves,
            "the volume and the range fit the other's move": 1 / of_trading,
            "its close lies outside its own bar": np.where(outside, OUTSIDE_BAR_ODDS, 1.0),
            "it has the other's moves a row later": np.where(late, LATE_ODDS, 1.0),
            "it repeats its previous value": REPEAT_ODDS ** np.minimum(repeats, MAX_REPEATS),
        }

    def _likelihoods(self, found: Disagreement) -> tuple[Floats, Floats]:
        """Take each source in turn for the true one. How likely are its moves beside the peers', and how
        likely is the trading beside those moves?"""
        of_moves = np.ones(2)
        of_trading = np.ones(2)
        nearby = slice(max(found.start - NEARBY_ROWS, 1), found.start + NEARBY_ROWS)
        sizes = np.abs(self._residuals[:, nearby]).min(axis=0)
        if (sizes > 0).sum() < FEWEST_MOVES:
            return of_moves, of_trading
        deviation = float(robust_scale(sizes, sizes > 0))
        for row in [found.start, found.stop] if found.undone else [found.start]:
            for k, score in enumerate(self._residuals[:, row] / deviation):
                evidence = self._trading_evidence(row, score)
                standardised = score / evidence.volatility_ratio(0.0) / FAT_TAIL_SD
                of_moves[k] *= max(real_move_density(standardised), 1e-100)
                of_trading[k] /= evidence.for_error()
        return of_moves, of_trading

    @cached_property
    def _residuals(self) -> Floats:
        """Each source's moves, less the series' beta times the market's move in the wider panel."""
        wider = max(self.sides, key=lambda side: side.source.given.shape[1])
        market = wider.source.market_moves(wider.rows)
        if not market.any():
            return self.moves
        first, second = self.moves
        smaller = np.where(np.abs(first) <= np.abs(second), first, second)  # a fault seldom shrinks a move
        reach = 5 * robust_scale(smaller)
        beta = market @ smaller.clip(-reach, reach) / (market @ market)
        return self.moves - beta * market

    def _trading_evidence(self, row: int, score: float) -> TradingEvidence:
        """How much traded is the same whichever close is right, so either source may say."""
        for side in self.sides:
            evidence = side.source.trading_evidence(side.rows[row], side.column, score)
            if evidence is not None:
                return evidence
        return TradingEvidence()


def _is_late(own: Floats, other: Floats, rounding: Floats) -> bool:
    """Whether nearly all of one source's moves are the other's of the row before."""
    matches = np.abs(own[1:] - other[:-1]) <= 2 * rounding[1:]
    return len(matches) >= FEWEST_MOVES and bool(matches.mean() > 0.8)
