"""The portfolio on the first screen: its risk now, what the latest row did to it, and any doubt of either."""

from collections.abc import Iterator
from math import isnan
from typing import Any

import numpy as np
import pandas as pd

from r4ts.report.brief import is_breached, portfolio_details
from r4ts.report.grids import Grids
from r4ts.report.page.findings import WHOLE_PANEL
from r4ts.report.page.trust import latest_feed_faults, open_series_faults
from r4ts.risk.days import amount, percent, var_name
from r4ts.risk.result import PortfolioRisk, day_of
from r4ts.scanning.status import SOUND_STATUSES
from r4ts.wording import count, plain, some


def portfolio_card(grids: Grids, findings: pd.DataFrame, risk: PortfolioRisk) -> dict[str, Any]:
    """A day is in doubt unless it had a value at risk, and every holding a sound, fresh price.

    `details` are the rest of the brief, which the section on risk gives.
    """
    day = day_of(risk, -1)
    doubts = list(_doubts_of_holdings(grids, findings, risk))
    if is_breached(risk):
        state = "alert"
    elif doubts or day.doubted or (isnan(day.earned + day.var) and not day.closed):
        state = "doubt"
    else:
        state = "plain"

    subject = " the portfolio" if day.has_return else ","
    drivers = [day.drivers()] if abs(day.earned) > 0 else []
    told = [*day.doubts(), *drivers]
    return {
        "state": state,
        "headline": _risk_now(grids, risk),
        "text": _beside_risk_now(grids, risk),
        "outcome": plain(" ".join([f"On {grids.date(-1)}{subject} {day.outcome()}.", *drivers])),
        "doubts": [plain(line) for line in (*risk.unusual_size, *day.caveats(), *day.doubts(), *doubts)],
        "notes": [plain(note) for note in risk.notes if note not in risk.unusual_size],
        "details": [plain(line) for line in portfolio_details(grids.result, risk) if line not in told],
    }


def _risk_now(grids: Grids, risk: PortfolioRisk) -> str:
    coming = risk.outlook.iloc[0]
    if coming["volatility"] > 0 and not isnan(coming["var"]):
        size = amount(coming["var"], coming["value"], risk.currency or "")
        return f"Risk now: a {var_name(risk.level)} of {size} for the next {grids.period}"
    return f"Risk now: no value at risk for the next {grids.period}"


def _beside_risk_now(grids: Grids, risk: PortfolioRisk) -> str:
    """The shortfall, and the risk over the user's horizon; or why there is no value at risk."""
    coming = risk.outlook.iloc[0]
    sentences = []
    if coming["volatility"] > 0 and not isnan(coming["es"]):
        sentences.append(f"The expected shortfall is {percent(coming['es'])}.")
    elif (risk.outlook["volatility"] > 0).any() and coming["volatility"] == 0:
        sentences.append("Its markets will be closed.")
    at_horizon = risk.outlook["var"].iloc[risk.horizon - 1]
    if risk.horizon > 1 and at_horizon > 0:
        span = count(risk.horizon, grids.period)
        sentences.append(f"Over {span}, the value at risk is {percent(at_horizon)}.")
    return " ".join(sentences)


def _doubts_of_holdings(grids: Grids, findings: pd.DataFrame, risk: PortfolioRisk) -> Iterator[str]:
    held = np.flatnonzero(risk.stress.weights[: len(grids.series)]).tolist()
    judged = grids.result.status["status"].isin(SOUND_STATUSES).to_numpy()
    faults = open_series_faults(findings)
    fault_of = dict(zip(faults["column"], faults["kind"], strict=True))

    faulty = [f"{grids.names[j]} ({fault_of[j]})" for j in held if j in fault_of]
    if faulty:
        yield f"Held, but with a fault of the feed: {some(faulty)}."
    unjudged = [grids.names[j] for j in held if not judged[j] and j not in fault_of]
    if unjudged:
        yield f"Held, but not judged: {some(unjudged)}."
    others = [j for j in held if judged[j]]
    if others and latest_feed_faults(grids, findings)["column"].isin([WHOLE_PANEL, *others]).any():
        yield f"A fault of the feed reaches this {grids.period}, so the return may be wrong."
