"""What a portfolio and its groups add to a scan's own tables: each finding's cost, and factors' names."""

from collections.abc import Hashable
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from r4ts.detect.findings import KINDS
from r4ts.detect.market import WHOLE_PANEL, MarketEvent
from r4ts.risk.factor_names import factor_names, names_of
from r4ts.risk.result import PortfolioRisk
from r4ts.scanning.findings import VIEWS, as_row, from_row
from r4ts.scanning.result import ScanResult, row_of, wording_of

FACTOR_KEYS = ["fit", "model", "factor"]


class Costs:
    """What findings cost a portfolio, as shares of its value. A gain is a negative cost."""

    def __init__(self, risk: PortfolioRisk) -> None:
        risk = risk.uncut or risk  # an episode may have begun before its rows
        self.rows = {date: i for i, date in enumerate(risk.by_row.index)}
        self.columns = {name: j for j, name in enumerate(risk.pnl.columns)}
        self.whole = risk.by_row["return"].to_numpy()
        self.given = risk.pnl.to_numpy(copy=True)
        for date, series, size in risk.faults[["date", "series", "set_aside"]].itertuples(index=False):
            if series in self.columns:
                self.given[self.rows[date], self.columns[series]] += size
        self.columns |= {name: len(risk.pnl.columns) + k for k, name in enumerate(risk.by_rate.columns)}
        self.given = np.hstack([self.given, risk.by_rate.to_numpy()])

    def of(self, kind: str, date: Hashable, series: Hashable, start: Hashable = None) -> float:
        """From `start` to `date`, by the data as given, as a share of the portfolio's value before `start`.

        NaN for a value that was frozen or is missing.
        """
        row = self.rows.get(date)
        if row is None or np.isnan(self.whole[row]):
            return nan
        if series is not None and series not in self.columns:
            return 0.0
        if KINDS[kind].data_fault and not KINDS[kind].scored:
            return nan
        returns = self.whole if series is None else self.given[:, self.columns[series]]
        first_row = self.rows.get(start, row)
        growth = np.append(1.0, np.nancumprod(1 + self.whole[first_row:row]))
        return 0.0 - float(np.nansum(growth * returns[first_row : row + 1]))  # a minus alone would give −0


def with_costs(result: ScanResult, risk: PortfolioRisk) -> ScanResult:
    """The result with a column `cost` in its findings, and each family in that order within a date."""
    findings = result.findings
    costs = Costs(risk)
    cells = findings[["kind", "date", "series", "start"]].itertuples(index=False)
    sizes = np.array([costs.of(*cell) for cell in cells], dtype=float)
    families = np.array([list(VIEWS).index(KINDS[kind].family) for kind in findings["kind"]], dtype=int)
    order = np.lexsort((-np.nan_to_num(np.abs(sizes)), families, pd.factorize(findings["date"])[0]))
    return replace(result, findings=findings.assign(cost=sizes).iloc[order].reset_index(drop=True))


def with_groups(result: ScanResult, groups: "pd.Series[Any]") -> ScanResult:
    """The result with its same-day factors named: in a column `name`, and in the market events."""
    if "name" in result.loadings:
        return result
    names = _names_by_fit(result, groups)
    dates = result.scores.index
    good_fits = result.fits[result.fits["error"] == ""]
    fit_ends = dates.get_indexer(pd.Index(good_fits["end"]))
    factor_rows = dates.get_indexer(pd.Index(result.factors["date"]))
    fit_in_use = np.append(0, good_fits["fit"])[fit_ends.searchsorted(factor_rows)]
    return replace(
        result,
        loadings=result.loadings.merge(names, "left", FACTOR_KEYS),
        factors=result.factors.assign(fit=fit_in_use).merge(names, "left", FACTOR_KEYS).drop(columns="fit"),
        findings=with_factor_names(result, groups),
    )


def _names_by_fit(result: ScanResult, groups: "pd.Series[Any]") -> pd.DataFrame:
    same_day = result.loadings[result.loadings["model"] == "same_day"]
    series = pd.Index(same_day["series"])
    values = same_day["loading"].to_numpy()
    n_factors = dict(result.fits[["fit", "factors"]].to_numpy())
    # An update begins with a fit that is not among its own. That has the number 0 here.
    rows: list[tuple[Any, ...]] = [
        (0, "same_day", *named) for named in factor_names(result, 0, groups).items()
    ]
    for fit, places in same_day.groupby("fit").indices.items():  # each factor in turn lists the fit's series
        loadings = values[places].reshape(n_factors[fit], -1).T
        names = names_of(loadings, series[places[: len(loadings)]], groups)
        rows += [(fit, "same_day", number, name) for number, name in enumerate(names, 1)]
    table = pd.DataFrame(rows, columns=[*FACTOR_KEYS, "name"])
    return table.astype(result.loadings.dtypes[FACTOR_KEYS].to_dict())


def with_factor_names(result: ScanResult, groups: "pd.Series[Any]") -> pd.DataFrame:
    """A result's findings, with the name of each market event's factor where groups give it one."""
    findings = result.findings.copy()
    words = wording_of(result.panel, result.labels, result.exposures)
    for place in findings.index[findings["factor"].notna()]:
        event = from_row(findings.loc[place].to_dict())
        assert isinstance(event, MarketEvent)
        row = row_of(result, event.date)
        number = event.factor or 0
        name = factor_names(result, row, groups).get(number)
        without_groups = factor_names(result, row, None).get(number)
        if name and name not in (WHOLE_PANEL, without_groups):
            named = as_row(replace(event, factor_name=name), words)
            findings.loc[place, ["factor_name", "detail"]] = [named["factor_name"], named["detail"]]
    return findings
