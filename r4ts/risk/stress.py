"""`Stress`: today's holdings under a scenario, or through a past stretch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.errors import InputError
from r4ts.model.known_factors import slopes_on
from r4ts.risk.booking import simple
from r4ts.risk.days import amount, largest, parts_text
from r4ts.risk.exposure import with_stand_ins
from r4ts.risk.known import FactorModel
from r4ts.risk.replay import PastReturns
from r4ts.risk.scenario_text import Period, Shock, as_scenario, shocks_of
from r4ts.scanning.result import ScanResult
from r4ts.scanning.workers import one_thread
from r4ts.wording import date_text, quoted, some

NAMED_HOLDINGS = 8  # in a sentence
COLUMNS = ["weight", "return", "pnl"]
MEDIAN_BETAS = "Too new for betas, so given the panel's median ones"
AVERAGE_SERIES = "Without a forecast, so taken to move with the panel's average series"


class StressResult(NamedTuple):
    name: str  # such as "Mkt-RF -10.0%", or "2020-02-20 to 2020-03-23"
    is_replay: bool
    table: pd.DataFrame  # by holding
    assumed: dict[str, list[Any]]  # by what was assumed: the holdings that it concerns
    value: float  # of the portfolio, if it is in money

    @property
    def earned(self) -> float:
        return float(self.table["pnl"].sum())

    def notes(self, most: int | None = None) -> list[str]:
        """Each names up to `most` holdings, or all of them."""
        return [
            f"{text}: {some(names, most or len(names))}." for text, names in self.assumed.items() if names
        ]

    def sentence(self) -> str:
        what = f"Replay of {self.name}" if self.is_replay else f"Scenario {self.name}"
        moved = f"{'lose' if self.earned < 0 else 'gain'} {amount(abs(self.earned), self.value)}"
        most = largest(self.table["pnl"])
        parts = [f"Largest parts: {parts_text(list(most.index), list(most))}."] if len(most) > 1 else []
        return " ".join([f"{what}: the portfolio would {moved}.", *parts, *self.notes(NAMED_HOLDINGS)])

    def for_users(self) -> pd.DataFrame:
        table = self.table.copy()
        table.attrs["notes"] = self.notes()
        return table


@dataclass(frozen=True, eq=False, kw_only=True)
class Stress:
    result: ScanResult
    model: FactorModel | None
    weights: Floats  # for the next row, in the panel's order
    value: float
    horizon: int  # of the covariance by which series follow each other

    def run(self, given: Any) -> StressResult:
        scenario = as_scenario(given)
        return self.replay(scenario) if isinstance(scenario, Period) else self.scenario(scenario)

    def scenario(self, moves: Any) -> StressResult:
        exog = None if self.model is None else self.model.exposures.factors.exog
        shocks = shocks_of(moves, self.result.scores.columns, exog)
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
            "Where they had no price, these follow their betas on the known factors": found.by_factors,
            "Where they had no price, these follow the other series": found.by_peers,
            MEDIAN_BETAS: found.by_factors & self._lacks_betas,
        }
        name = " to ".join(dict.fromkeys(map(date_text, found.dates[[0, -1]])))
        return self._outcome(name, found.logs, assumed, is_replay=True)

    def implied_by(self, shocks: list[Shock]) -> Floats:
        """Each series' expected log return, given these moves.

        Series alone go by the joint forecast. Factors go by the betas, and by each other's covariance.
        """
        of_factors = [shock for shock in shocks if shock.is_factor]
        of_series = [shock for shock in shocks if not shock.is_factor]
        factors = np.array([shock.place for shock in of_factors], dtype=np.intp)
        series = np.array([shock.place for shock in of_series], dtype=np.intp)
        sizes = np.array([shock.size for shock in (*of_factors, *of_series)])
        if self.model is None or not of_factors:
            with_given = self._covariance[:, series]
            logs = slopes_on(with_given, with_given[series]) @ sizes
        else:
            self._check_known(self.model, of_factors)
            n_factors = len(self.model.names)
            with_given = self.model.covariance_with(factors, series)
            among_given = with_given[np.concatenate([factors, n_factors + series])]
            logs = slopes_on(with_given[n_factors:], among_given) @ sizes
        logs[series] = sizes[len(factors) :]
        return logs

    @cached_property
    def past(self) -> PastReturns:
        return PastReturns(self.result, self.model, self._series_covariance)

    def _series_covariance(self) -> Floats:
        return self._covariance

    @cached_property
    def _covariance(self) -> Floats:
        labels = self.result.labels
        forecasts = with_stand_ins(self.result.joint, self.result.panel.modelled.to_numpy()[:, labels.order])
        with one_thread():
            matrix = forecasts.ahead(forecasts.coming, self.horizon).covariance()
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
        is_held = self.weights != 0
        returns = simple(logs)
        table = pd.DataFrame(
            np.column_stack([self.weights, returns, self.weights * returns]), series, COLUMNS
        )
        names = {heading: list(series[concerned & is_held]) for heading, concerned in assumed.items()}
        return StressResult(name, is_replay, table[is_held], names, self.value)


def scenario_table(outcomes: list[StressResult]) -> pd.DataFrame:
    """One line for each scenario and holding."""
    lines = [
        (outcome.name, series, *figures)
        for outcome in outcomes
        for series, figures in zip(outcome.table.index, outcome.table.to_numpy(), strict=True)
    ]
    return pd.DataFrame(lines, columns=["scenario", "series", *COLUMNS])
