"""`Request`: the portfolio and the groups that a command was given, to be applied to a result."""

from dataclasses import dataclass, replace
from typing import Any

from r4ts.io.groups import read_groups
from r4ts.io.holdings import read_holdings
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Panel, amended
from r4ts.risk.annotate import with_costs, with_groups
from r4ts.risk.portfolio import PortfolioRisk, check_unit, portfolio_risk
from r4ts.risk.scenario_text import Period, as_scenario, shocks_of
from r4ts.risk.weights import named_amounts
from r4ts.scanning.result import ScanResult


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `portfolio_risk`. The weights or the groups, or both, may be None."""

    weights: Any = None
    level: float = 0.99
    groups: Any = None
    units: str = "fractions"
    horizon: int = 1
    scenarios: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # what was assumed in reading the groups

    def checked(self, panel: Panel, exog: Exog | None) -> "Request":
        """With its files read and its names checked, so that a mistake costs no scan."""
        series = panel.modelled.columns
        weights = groups = None
        notes: list[str] = []
        if self.weights is not None:
            check_unit(panel.unit)
            weights = read_holdings(self.weights, self.units, series)
            named_amounts(weights, series)
            for scenario in map(as_scenario, self.scenarios):
                if not isinstance(scenario, Period):
                    shocks_of(scenario, series, exog)
        if self.groups is not None:
            groups = read_groups(self.groups, series, notes)
        return replace(self, weights=weights, groups=groups, notes=tuple(notes))

    def risk(self, result: ScanResult) -> PortfolioRisk | None:
        if self.weights is None:
            return None
        return portfolio_risk(
            result, self.weights, self.level, self.groups, self.units, self.horizon, self.scenarios
        )

    def annotated(self, result: ScanResult, risk: PortfolioRisk | None) -> ScanResult:
        """For a request that was checked."""
        if self.notes:
            result = replace(result, panel=amended(result.panel, notes=[*result.panel.notes, *self.notes]))
        result = result if self.groups is None else with_groups(result, self.groups)
        return result if risk is None else with_costs(result, risk)
