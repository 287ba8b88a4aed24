"""`PortfolioRisk`: a portfolio's returns, value at risk and expected shortfall, as tables."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from r4ts.detect.sentences import Wording
from r4ts.risk.days import PortfolioDay, portfolio_day, var_name
from r4ts.risk.scenario_text import Period
from r4ts.risk.stress import Stress, StressResult, scenario_table
from r4ts.scanning.findings import findings_table

DATED = ("history", "attribution", "pnl")
LISTED = ("outlook", "contributions", "change", "tests", "faults")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PortfolioRisk:
    """What `r4ts.portfolio_risk` found.

    Figures are simple returns on the portfolio's value, and `var` and `es` are positive for a loss. Nothing
    dated t uses a later row.

    Attributes
    ----------
    history : DataFrame
        By date. Columns: return; volatility, var and es, as forecast the row before; breach; set_aside, the
        part of the data's return that was left out as a likely fault; unpriced, the gross
        weight that had no price on the row; and value, the portfolio's before the row, if it is in money.
        `doubtful` marks a breach by a loss that was set aside as a likely split, and `rows` is the most that
        a holding's move spans, as at the end of a freeze. With several currencies, `currency` is their part
        of the return. With a benchmark, it has benchmark, that one's return; active; and tracking_error.
        With a `horizon` over 1, it has a line for each span of that many rows, dated by the last of them, and
        the column start. The spans do not overlap.
    outlook : DataFrame
        From the last date to each step ahead. Columns: step, return, volatility, var, es, value; and with a
        benchmark, tracking_error.
    contributions : DataFrame
        Who carries the next row's risk. Columns: by ("series", "group", "factor" or "currency"), name,
        weight, share, volatility, var, es, and change, that of var since the last row. Each `by` adds up to
        the whole. The weight of a known factor is the portfolio's beta on it.
    active : DataFrame
        Who carries the next row's tracking error. Columns: by ("series", "group" or "currency"), name;
        weight, benchmark and active, the two weights and their difference; return, the part of the last row's
        active return; share; tracking_error. It is empty without a benchmark.
    betas : Series
        The portfolio's betas on the known factors, for the next row. It is empty without any.
    scenarios : DataFrame
        Those that `portfolio_risk` was given. Columns: scenario, series, weight, return, pnl.
    change : DataFrame
        Why the next row's value at risk differs from the last's. Columns: cause, var. The causes are the
        volatilities, the correlations, the weights, any calendars, and the calibration: the tail and the
        mean.
    attribution : DataFrame
        By date, parts that add up to the return: "forecast"; each known factor, by its name; "factor 1" and
        so on, for the same-day factors; "currency", if there are several; and under each holding's name, its
        own surprise.
    pnl : DataFrame
        Dates by holdings: the weight times the return. These too add up to the return.
    tests : DataFrame
        Columns: test, rows, observed, expected, p_value, result. The tests are "kupiec" (the number of
        breaches), "christoffersen" (those that follow another), "shortfall" (the mean loss in a breach over
        es) and "traffic_light" (Basel's, on the last 250 rows at 99%). They are of `history`, less
        its doubtful breaches.
    verdict : str
        The tests in plain words.
    faults : DataFrame
        Held values that look wrong. Columns: date, series, kind, booked, set_aside, detail.
    findings : DataFrame
        One row for each breach of a single row's value at risk, in the form of `ScanResult.findings`.
    notes : list of str
        What was assumed, such as the risk of a holding with too little history.
    level : float
        As given.
    horizon : int
        Likewise.
    groups : Series or None
        Each series' group.
    currency : str or None
        In which the portfolio is valued, if any is named.
    benchmark : str or None
        What the benchmark is called, if there is one.
    """

    history: pd.DataFrame
    outlook: pd.DataFrame
    contributions: pd.DataFrame
    betas: "pd.Series[float]"
    change: pd.DataFrame
    attribution: pd.DataFrame
    pnl: pd.DataFrame
    tests: pd.DataFrame
    verdict: str
    faults: pd.DataFrame
    notes: list[str]
    level: float
    horizon: int
    groups: "pd.Series[Any] | None"
    active: pd.DataFrame
    currency: str | None
    benchmark: str | None

    # For the rest of r4ts, and no promise to users:
    unusual_size: list[str]  # the note on the net and gross weight, if there is one
    notes_on_present: list[str]  # those of the notes that concern the latest row or the next
    notes_on_past: list[str]  # and earlier rows; the rest say how the holdings were read
    by_row: pd.DataFrame  # the history at a horizon of 1
    by_rate: pd.DataFrame  # as `pnl`, for the rates of exchange
    closed: pd.Index  # the dates on which all its markets were
    yearly_tracking_error: float
    stress: Stress  # its `result` is the scan that covers the book
    outcomes: list[StressResult]  # of the scenarios that were given
    uncut: "PortfolioRisk | None" = None  # if its tables were cut short: for what reaches further back

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """The scenarios that were given, by holding."""
        return scenario_table(self.outcomes)

    @cached_property
    def findings(self) -> pd.DataFrame:
        """The breaches."""
        breaches = [day_of(self, row) for row in np.flatnonzero(self.by_row["breach"]).tolist()]
        return findings_table(breaches, Wording("returns", self.by_row.index), ["portfolio"])

    def scenario(self, moves: Mapping[Hashable, float]) -> pd.DataFrame:
        """Today's holdings, if some factors or series move so, and the rest as the covariance implies.

        Parameters
        ----------
        moves : dict
            Simple returns by the name of a known factor or a series. For a level, such as a
            yield, give its change in its own unit. To hold a factor still, give it 0. A name that is both
            is written as "CMA (factor)" or "CMA (series)".

        Returns
        -------
        DataFrame
            By holding. Columns: weight; return; and pnl, their product, which adds up to the portfolio's
            return. ``attrs["notes"]`` names the holdings that are too new for their own betas.

        Raises
        ------
        InputError
            If a name is unknown, or a move impossible.

        Examples
        --------
        >>> import numpy as np, pandas as pd, r4ts
        >>> rng = np.random.default_rng(0)
        >>> market = pd.DataFrame({"market": rng.normal(0, 0.01, 300)})
        >>> returns = pd.DataFrame(market.to_numpy() * [0.5, 1.5] + rng.normal(0, 0.001, (300, 2)))
        >>> result = r4ts.scan(r4ts.Panel.from_returns(returns), exog=r4ts.Panel.from_returns(market))
        >>> risk = r4ts.portfolio_risk(result, {0: 0.5, 1: 0.5})
        >>> risk.scenario({"market": -0.10})["return"].round(2).tolist()
        [-0.05, -0.15]
        """
        return self.stress.scenario(moves).for_users()

    def replay(self, first: Any, last: Any) -> pd.DataFrame:
        """Today's holdings, bought before a past stretch and held through it.

        The prices are those of `ScanResult.cleaned`. Where a holding had no price, it follows its betas on
        the known factors, or without those on the other series. So a stretch may lie before the panel's
        first date, if the factors reach back that far.

        Parameters
        ----------
        first, last : date or label
            Of the first and the last row whose returns count. They need not be trading days.

        Returns
        -------
        DataFrame
            As for `scenario`. ``attrs["notes"]`` names the holdings that followed their betas.

        Raises
        ------
        InputError
            If the data do not reach back to `first`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, r4ts
        >>> returns = pd.DataFrame({"A": np.random.default_rng(0).normal(0, 0.01, 300)})
        >>> returns.loc[100:101, "A"] = [-0.02, -0.01]
        >>> risk = r4ts.portfolio_risk(r4ts.scan(r4ts.Panel.from_returns(returns)), {"A": 0.5})
        >>> risk.replay(100, 101)["pnl"].round(4).tolist()
        [-0.0149]
        """
        return self.stress.replay(Period(first, last)).for_users()

    def __repr__(self) -> str:
        var = self.outlook["var"].iloc[self.horizon - 1]
        judged = f"{self.history['var'].count()} {'rows' if self.horizon == 1 else 'spans'}"
        return (
            f"<PortfolioRisk: {self.pnl.shape[1]} holdings, {var_name(self.level, self.horizon)} {var:.2%}, "
            f"breached on {self.history['breach'].sum()} of {judged}>"
        )


def on_dates(risk: PortfolioRisk, dates: pd.Index) -> PortfolioRisk:
    """With its tables by date cut down to these."""
    tables = {name: getattr(risk, name) for name in (*DATED, "by_row", "by_rate")}
    cut = {name: table[table.index.isin(dates)] for name, table in tables.items()}
    faults = risk.faults[risk.faults["date"].isin(dates)].reset_index(drop=True)
    return replace(risk, **cut, faults=faults, uncut=risk.uncut or risk)


def day_of(risk: PortfolioRisk, row: int) -> PortfolioDay:
    day = risk.by_row.iloc[row]
    faults = risk.faults[risk.faults["date"].isin([day.name])]
    return portfolio_day(
        day,
        risk.pnl.iloc[row],
        faults,
        risk.groups,
        risk.level,
        currency=risk.currency or "",
        closed=day.name in risk.closed,
    )
