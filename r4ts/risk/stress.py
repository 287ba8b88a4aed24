"""`Stress`: today's holdings under a scenario, or through a past stretch."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.errors import InputError
from r4ts.model.known_factors import slopes_on
from r4ts.model.running import CLIP
from r4ts.risk.booking import simple
from r4ts.risk.carryover import Carryover
from r4ts.risk.days import amount, largest, parts_text
from r4ts.risk.delays import slopes_over_rows
from r4ts.risk.exposure import with_stand_ins
from r4ts.risk.instruments import NEXT, Instruments
from r4ts.risk.known import FactorModel
from r4ts.risk.replay import PastReturns
from r4ts.risk.scenario_text import Period, Shock, as_scenario, shocks_of, unmarked
from r4ts.scanning.result import ScanResult
from r4ts.scanning.workers import one_thread
from r4ts.wording import date_text, quoted, some

ADVERSE_MOVES = 20.0  # times a factor's mean move, which for a stock market's days is a fall of 10% or more
LARGEST_ADVERSE_RETURN = 0.1
FEWEST_REPLAY_ROWS = 10  # of the covariance by which a replay follows peers, which may react a row late
COLUMNS = ["weight", "return", "pnl"]
MEDIAN_BETAS = "Too new for betas, so given the panel's median ones"
AVERAGE_SERIES = "Without a forecast, so taken to move with the panel's average series"


class StressResult(NamedTuple):
    name: str  # such as "Mkt-RF -10.0%", or "2020-02-20 to 2020-03-23"
    is_replay: bool
    table: pd.DataFrame  # by holding
    assumed: dict[str, list[Any]]  # by what was assumed: the holdings or dates that it concerns
    value: float  # of the portfolio, if it is in money
    currency: str

    @property
    def earned(self) -> float:
        return float(self.table["pnl"].sum())

    def notes(self) -> list[str]:
        return [f"{text}: {some(names, len(names))}." for text, names in self.assumed.items() if names]

    def short_notes(self) -> list[str]:
        """For a place that has the portfolio's own notes too, and so has named the new holdings."""
        notes = []
        for text, names in self.assumed.items():
            if names and text not in (MEDIAN_BETAS, AVERAGE_SERIES):
                are_all = len(names) > 1 and names == list(self.table.index)
                notes.append(f"{text}: {'all the holdings' if are_all else some(names)}.")
        return notes

    def sentence(self, *, with_parts: bool = True) -> str:
        what = f"Replay of {self.name}" if self.is_replay else f"Scenario {self.name}"
        moved = (
            f"{'lose' if self.earned < 0 else 'gain'} {amount(abs(self.earned), self.value, self.currency)}"
        )
        most = largest(self.table["pnl"])
        parts = []
        if with_parts and len(most) > 1:
            parts.append(f"Largest parts: {parts_text(list(most.index), list(most))}.")
        return " ".join([f"{what}: the portfolio would {moved}.", *parts, *self.short_notes()])

    def for_users(self) -> pd.DataFrame:
        table = self.table.copy()
        table.attrs["notes"] = self.notes()
        return table


@dataclass(frozen=True, eq=False, kw_only=True)
class Stress:
    result: ScanResult
    model: FactorModel | None
    instruments: Instruments
    shares: Floats  # by instrument, for the next row
    value: float
    horizon: int  # of the covariance by which series follow each other
    carry: Carryover

    @cached_property
    def weights(self) -> Floats:
        """By series: the portfolio's exposure to each."""
        return self.instruments.exposures(self.shares[None], NEXT)[0]

    def earned(self, logs: Floats) -> Floats:
        """Rows by instruments, from rows of the series' log returns or changes."""
        return self.instruments.returns(simple(logs, self.instruments.is_return), NEXT)

    def worst(self, n_rows: int, among: int) -> Period | None:
        """The stretch of so many rows, `among` the latest, in which today's holdings lost most."""
        return self.past.worst(lambda logs: self.earned(logs) @ self.shares, n_rows, among)

    def run(self, given: Any) -> StressResult:
        scenario = as_scenario(given)
        return self.replay(scenario) if isinstance(scenario, Period) else self.scenario(scenario)

    def scenario(self, moves: Any) -> StressResult:
        exog = None if self.model is None else self.model.exposures.factors.exog
        shocks = shocks_of(moves, self.result.scores.columns, self.instruments.is_return.tolist(), exog)
        logs = self.implied_by(shocks)
        is_free = ~np.isin(np.arange(len(logs)), [shock.place for shock in shocks if not shock.is_factor])
        if any(shock.is_factor for shock in shocks):
            assumed = {MEDIAN_BETAS: self._lacks_betas & is_free}
        else:
            assumed = {AVERAGE_SERIES: self._is_new & is_free}
        return self._outcome(", ".join(shock.text for shock in shocks), logs, assumed, is_replay=False)

    def replay(self, period: Period) -> StressResult:
        with one_thread():
            found = self.past.over(period, wanted=self.weights != 0)
        assumed = {
            "Estimated from the betas on the known factors, for want of prices": found.by_factors,
            "Estimated from the betas on the other series, for want of prices": found.by_peers,
            "Mended, so without what seemed a split or a wrong price": found.mended,
            "With a jump that looks like a split, but was kept as real": found.doubted,
            MEDIAN_BETAS: found.by_factors & self._lacks_betas,
        }
        name = " to ".join(dict.fromkeys(map(date_text, found.dates[[0, -1]])))
        outcome = self._outcome(name, found.logs, assumed, is_replay=True)
        of_factors = {
            "Taken for holidays, since a known factor has no return": found.factor_holidays,
            "Left out as a split or a wrong value of a known factor": found.factor_faults,
        }
        return outcome._replace(assumed=outcome.assumed | of_factors)

    def adverse_moves(self) -> Iterator[StressResult]:
        """For each known factor, a large move of a round size, in the direction that loses."""
        if self.model is None:
            return
        exog = self.model.exposures.factors.exog
        for k in np.flatnonzero(self.model.is_known).tolist():
            moves = self.model.all_moves[:, k]
            size = float(f"{ADVERSE_MOVES * np.nanmean(np.abs(moves)):.1g}")
            if exog.is_return(exog.names[k]):
                size = min(size, LARGEST_ADVERSE_RETURN)
            outcomes = [self.scenario({self.model.names[k]: move}) for move in (-size, size)]
            yield min(outcomes, key=lambda outcome: outcome.earned)

    def implied_by(self, shocks: list[Shock]) -> Floats:
        """Each series' expected log return, given these moves, once every market has reacted to them.

        Series alone go by the joint forecast. Factors go by the betas, and by each other's covariance.
        """
        of_factors = [shock for shock in shocks if shock.is_factor]
        of_series = [shock for shock in shocks if not shock.is_factor]
        factors = np.array([shock.place for shock in of_factors], dtype=np.intp)
        series = np.array([shock.place for shock in of_series], dtype=np.intp)
        sizes = np.array([shock.size for shock in (*of_factors, *of_series)])
        if self.model is None or not of_factors:
            slopes = self._slopes_on_series(series)
        else:
            self._check_known(self.model, of_factors)
            n_factors = len(self.model.names)
            with_given = self.model.covariance_with(factors, series)
            among_given = with_given[np.concatenate([factors, n_factors + series])]
            slopes = slopes_on(with_given[n_factors:], among_given)
            slopes += self.model.delayed_slopes(factors, series)
        logs = slopes @ sizes
        logs[series] = sizes[len(factors) :]
        return logs

    @cached_property
    def past(self) -> PastReturns:
        return PastReturns(self.result, self.model, self._series_covariance, self.carry)

    def _series_covariance(self) -> Floats:
        """Most replays need none, so it is made only when this is called."""
        return self._replay_covariance

    @cached_property
    def _replay_covariance(self) -> Floats:
        return self._covariance(max(self.horizon, FEWEST_REPLAY_ROWS))

    @cached_property
    def _scenario_covariance(self) -> Floats:
        return self._covariance(self.horizon)

    def _slopes_on_series(self, series: Ints) -> Floats:
        """All series by these. One that trades at other hours goes by the latest fit's rows instead."""
        with_given = self._scenario_covariance[:, series]
        by_forecast = slopes_on(with_given, with_given[series])
        coming, places = self.result.joint.coming, self.result.labels.places
        window = coming.peers[0].window
        if window is None:
            return by_forecast
        z = self.result.joint.fits.scaled(window, known_before=coming.rows.start)
        scale = coming.scale[0, places]
        moves = z[:, places].clip(-CLIP, CLIP) * scale
        past = slopes_over_rows(moves, np.broadcast_to(scale, moves.shape), moves[:, series])
        return np.where(past.delayed != 0, past.same_row + past.delayed, by_forecast)

    def _covariance(self, horizon: int) -> Floats:
        labels = self.result.labels
        forecasts = with_stand_ins(self.result, self.carry)
        with one_thread():
            matrix = forecasts.ahead(forecasts.coming, horizon).covariance()
        if np.isnan(matrix).all():
            raise InputError("No series is still moving, so the holdings have no covariance to follow.")
        return np.nan_to_num(matrix[np.ix_(labels.places, labels.places)])

    @property
    def _is_new(self) -> Mask:
        return ~self.result.joint.coming.active[0, self.result.labels.places]

    @property
    def _lacks_betas(self) -> Mask:
        return np.zeros(len(self.weights), dtype=bool) if self.model is None else ~self.model.has_betas

    def _check_known(self, model: FactorModel, shocks: list[Shock]) -> None:
        for shock in shocks:
            if not model.is_known[shock.place]:
                raise InputError(
                    f"In the scenario, no series has a beta on {quoted(model.names[shock.place])}: it has "
                    "too few moves on the panel's dates. Leave it out, or give more of it."
                )

    def _outcome(self, name: str, logs: Floats, assumed: dict[str, Mask], *, is_replay: bool) -> StressResult:
        series = self.result.scores.columns
        (returns,) = self.earned(logs[None])
        figures = np.column_stack([self.shares, returns, self.shares * returns])
        table = pd.DataFrame(figures, self.instruments.names, COLUMNS)[self.shares != 0]
        counts = self.weights != 0
        names = {heading: list(map(unmarked, series[marked & counts])) for heading, marked in assumed.items()}
        return StressResult(name, is_replay, table, names, self.value, self.instruments.currencies[0])


def scenario_table(outcomes: list[StressResult]) -> pd.DataFrame:
    """One line for each scenario and holding."""
    lines = [
        (outcome.name, series, *figures)
        for outcome in outcomes
        for series, figures in zip(outcome.table.index, outcome.table.to_numpy(), strict=True)
    ]
    return pd.DataFrame(lines, columns=["scenario", "series", *COLUMNS])
