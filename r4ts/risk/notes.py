"""What a portfolio's figures assume, and the holdings for which they may mislead."""

from typing import Any

import numpy as np
import pandas as pd

from r4ts.detect.stale import LONGEST_HOLIDAY
from r4ts.io.groups import UNGROUPED
from r4ts.risk.booking import Booking
from r4ts.risk.forecast import PortfolioForecast
from r4ts.risk.known import FactorModel
from r4ts.risk.scenario_text import unmarked
from r4ts.risk.stress import MEDIAN_BETAS
from r4ts.risk.weights import Weights
from r4ts.scanning.result import ScanResult
from r4ts.wording import date_text, listing

STAND_IN = "given a volatility near the panel's highest, and the correlations of its average series"


def notes_on(
    result: ScanResult,
    forecast: PortfolioForecast,
    weights: Weights,
    booking: Booking,
    model: FactorModel | None,
    groups: "pd.Series[Any] | None",
    of_benchmark: Weights | None,
) -> list[str]:
    returns = result.panel.modelled
    last_date = date_text(returns.index[-1])
    is_held = weights.exposures[-1] != 0
    in_benchmark = of_benchmark is not None and of_benchmark.exposures[-1] != 0
    has_value = returns.notna().to_numpy()
    had_value = np.logical_or.accumulate(has_value, axis=0)
    has_begun = had_value[-1]
    stood_in = forecast.stood_in & weights.known[:, None]
    stands_in = stood_in[-1]
    stood_in_as_cash = (stood_in[:-1] & ~had_value).any(axis=0)
    stood_in_earlier = ((stood_in[:-1] & had_value).sum(axis=0) > LONGEST_HOLIDAY) & ~stands_in
    status = result.status["status"].to_numpy()
    is_ungrouped = groups is not None and (groups == UNGROUPED).to_numpy()[: len(status)]
    is_lacking = has_begun & ~has_value[-1] & (status != "closed")

    concerned = {
        f"No price at all, so {STAND_IN}": stands_in & ~has_begun,
        f"Too little history, or no recent move, so {STAND_IN}": stands_in & has_begun,
        f"No price on {last_date}, so held at the last one": is_held & is_lacking,
        "Unchanged of late, so a move may be hidden": is_held & (status == "frozen"),
        "Held before the first price, and counted as cash until then": stood_in_as_cash & has_begun,
        f"On some earlier rows without a prediction, and there {STAND_IN}": stood_in_earlier,
        MEDIAN_BETAS: is_held & (model is not None and model.is_known.any() and ~model.has_betas),
        "In no group": is_held & is_ungrouped,
        f"Of the benchmark, with no price on {last_date}": in_benchmark
        & ~is_held
        & ~has_value[-1]
        & (status != "closed"),
    }
    notes = [
        f"{text}: {listing([unmarked(name) for name in returns.columns[series]])}."
        for text, series in concerned.items()
        if series.any()
    ]
    if np.isnan(forecast.ahead.var[0]):
        notes.append("No series is still moving, so there is no forecast of the risk.")
    is_mended = (booking.given != booking.booked) & (weights.exposures[:-1] != 0)
    n_mended = int(is_mended[weights.known[:-1]].sum())
    if n_mended:
        where = "in risk_faults.csv"
        notes.append(f"Likely faults of the data that the returns allow for: {n_mended:,}, {where}.")
    return notes
