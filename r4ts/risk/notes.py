"""What a portfolio's figures assume, and the holdings for which they may mislead."""

from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Mask
from r4ts.detect.stale import LONGEST_HOLIDAY
from r4ts.io.groups import UNGROUPED
from r4ts.risk.booking import Booking
from r4ts.risk.carryover import Carryover
from r4ts.risk.days import signed
from r4ts.risk.forecast import PortfolioForecast
from r4ts.risk.known import FactorModel
from r4ts.risk.scenario_text import unmarked
from r4ts.risk.stress import MEDIAN_BETAS
from r4ts.risk.weights import Weights
from r4ts.scanning.result import ScanResult
from r4ts.wording import date_text, listing, some

STAND_IN = "given a volatility near the panel's highest, and the correlations of its average series"


def notes_on_present(
    result: ScanResult,
    forecast: PortfolioForecast,
    weights: Weights,
    model: FactorModel | None,
    groups: "pd.Series[Any] | None",
    had_value: Mask,
) -> list[str]:
    """On the latest row and the next. `had_value` says of each row whether a series had had one by then."""
    returns = result.panel.modelled
    last_date = date_text(returns.index[-1])
    is_held = weights.exposures[-1] != 0
    has_begun = had_value[-1]
    stands_in = _stood_in(forecast, weights)[-1]
    status = result.status["status"].to_numpy()
    is_ungrouped = groups is not None and (groups == UNGROUPED).to_numpy()[: len(status)]
    is_lacking = has_begun & returns.iloc[-1].isna().to_numpy() & (status != "closed")

    concerned = {
        f"No price at all, so {STAND_IN}": stands_in & ~has_begun,
        f"Too little history, or no recent price move, so {STAND_IN}": stands_in & has_begun,
        f"No price on {last_date}, so held at the last one": is_held & is_lacking & ~stands_in,
        "Unchanged of late, so a move may be hidden": is_held & (status == "frozen"),
        MEDIAN_BETAS: is_held & (model is not None and model.is_known.any() and ~model.has_betas),
        "In no group": is_held & is_ungrouped,
    }
    notes = _naming(concerned, returns.columns)
    if np.isnan(forecast.ahead.var[0]):
        notes.append("No series is still moving, so there is no forecast of the risk.")
    return notes


def notes_on_past(
    result: ScanResult,
    forecast: PortfolioForecast,
    weights: Weights,
    booking: Booking,
    had_value: Mask,
    carry: Carryover,
) -> list[str]:
    stood_in = _stood_in(forecast, weights)
    stood_in_as_cash = carry.total("as cash", stood_in[:-1] & ~had_value) > 0
    stood_in_earlier = (carry.total("stood in", stood_in[:-1] & had_value) > LONGEST_HOLIDAY) & ~stood_in[-1]
    concerned = {
        "Held before the first price, and counted as cash until then": stood_in_as_cash & had_value[-1],
        f"On some earlier rows without a prediction, and there {STAND_IN}": stood_in_earlier,
    }
    notes = _naming(concerned, result.panel.modelled.columns)
    is_mended = (booking.given != booking.booked) & (weights.exposures[:-1] != 0)
    n_mended = int(carry.total("mended", is_mended.sum(axis=1) * weights.known[:-1]))
    if n_mended:
        where = "in the table risk_faults"
        notes.append(f"Likely faults of the data that the returns allow for: {n_mended:,}, {where}.")
    return notes


def notes_on_benchmark(
    result: ScanResult, forecast: PortfolioForecast, weights: Weights, of_benchmark: Weights
) -> list[str]:
    """Of what the portfolio does not hold too."""
    returns = result.panel.modelled
    is_its_own = _only_in_benchmark(weights, of_benchmark)[-1]
    is_lacking = returns.iloc[-1].isna().to_numpy() & (result.status["status"].to_numpy() != "closed")
    concerned = {
        f"no price on {date_text(returns.index[-1])}": is_its_own & is_lacking,
        "too little history for a tracking error of its own": is_its_own & forecast.stands_in[-1],
    }
    return [f"Of the benchmark: {note}" for note in _naming(concerned, returns.columns)]


def notes_on_benchmarks_past(
    result: ScanResult, weights: Weights, of_benchmark: Weights, booking: Booking, carry: Carryover
) -> list[str]:
    is_its_own = _only_in_benchmark(weights, of_benchmark)[:-1]
    rows, series = np.nonzero((booking.given != booking.booked) & is_its_own)
    mended = carry.joined("benchmark's faults", np.column_stack([series, booking.given[rows, series]]), rows)
    names = result.panel.modelled.columns
    faults = [
        f"{unmarked(names[int(j)])} on {date_text(result.labels.dates[row])} ({signed(given)})"
        for row, (j, given) in zip(mended.rows[::-1], mended.values[::-1], strict=True)
    ]
    if not faults:
        return []
    return [f"Of the benchmark: its returns allow for likely faults of the data: {some(faults)}."]


def _stood_in(forecast: PortfolioForecast, weights: Weights) -> Mask:
    return np.asarray(forecast.stands_in & (weights.exposures != 0) & weights.known[:, None])


def _only_in_benchmark(weights: Weights, of_benchmark: Weights) -> Mask:
    return np.asarray((of_benchmark.exposures != 0) & (weights.exposures == 0))


def _naming(concerned: dict[str, Any], series: pd.Index) -> list[str]:
    return [
        f"{text}: {listing([unmarked(name) for name in series[marked]])}."
        for text, marked in concerned.items()
        if marked.any()
    ]
