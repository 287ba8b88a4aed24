"""`Request`: the portfolio and the groups that a command was given, to be applied to a result."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from r4ts.io.groups import Grouping, read_grouping
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Panel, amended, has_returns
from r4ts.risk.annotate import with_costs, with_groups
from r4ts.risk.book import Book, read_book
from r4ts.risk.portfolio import portfolio_risk
from r4ts.risk.result import PortfolioRisk
from r4ts.risk.scenario_text import Period, as_scenario, shocks_of
from r4ts.risk.yields import read_as_prices
from r4ts.scanning.result import ScanResult
from r4ts.scanning.scan import named_calendars


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `portfolio_risk`. The weights or the groups, or both, may be None."""

    weights: Any = None
    level: float = 0.99
    groups: Any = None
    units: str = "auto"
    horizon: int = 1
    scenarios: tuple[str, ...] = ()
    currency: str | None = None
    benchmark: Any = None
    weights_column: str | int | None = None

    def checked(self, panel: Panel, exog: Exog | None) -> "Request":
        """With its files read and its names checked, so that a mistake costs no scan."""
        series = panel.table.columns
        grouping = None if self.groups is None else read_grouping(self.groups, series)
        if grouping is not None:
            grouping = grouping._replace(calendars=named_calendars(grouping, series))
        return replace(
            self, weights=None if self.weights is None else self._book(panel, exog), groups=grouping
        )

    def _book(self, panel: Panel, exog: Exog | None) -> Book:
        book = read_book(
            panel,
            exog,
            self.weights,
            units=self.units,
            column=self.weights_column,
            currency=self.currency,
            benchmark=self.benchmark,
        )
        series = pd.Index([*panel.table.columns, *book.further_names], tupleize_cols=False)
        is_return = has_returns(panel) & ~panel.table.columns.isin(read_as_prices(book, panel))
        are_returns = [*is_return, *[True] * len(book.further_names)]
        for scenario in map(as_scenario, self.scenarios):
            if not isinstance(scenario, Period):
                shocks_of(scenario, series, are_returns, exog)
        return book

    # The rest is for a request that was checked.

    @property
    def grouping(self) -> Grouping:
        return self.groups or Grouping(groups=None, calendars={}, notes=[])

    def with_calendars(self, panel: Panel) -> Panel:
        return amended(panel, calendars=self.grouping.calendars) if self.grouping.calendars else panel

    def risk(self, result: ScanResult) -> PortfolioRisk | None:
        if self.weights is None:
            return None
        grouping = self.grouping._replace(notes=[])  # those are among the scan's
        return portfolio_risk(
            result, self.weights, self.level, grouping, horizon=self.horizon, scenarios=self.scenarios
        )

    def annotated(self, result: ScanResult, risk: PortfolioRisk | None) -> ScanResult:
        groups, _, notes = self.grouping
        if notes:
            result = replace(result, panel=amended(result.panel, notes=[*result.panel.notes, *notes]))
        result = result if groups is None else with_groups(result, groups)
        return result if risk is None else with_costs(result, risk)
