"""Seeded prices in several currencies, with a yield."""

import numpy as np
import pandas as pd

from tests.simulated import grown, market

BOOK = pd.DataFrame(
    {
        "ticker": ["US", "DE", "JP", "cash"],
        "value": [1000, 500, 60_000, 200],
        "currency": ["USD", "EUR", "JPY", "EUR"],
    }
)


def world(rows=260):
    """Three stocks, and the euro and the yen against the dollar."""
    stocks = grown(market(0, rows, 3)).set_axis(["US", "DE", "JP"], axis=1)
    rates = grown(market(1, rows, 2, common=0.002, specific=0.005)) * [0.012, 1.1]
    return stocks, rates.set_axis(["EURUSD", "USDJPY"], axis=1)


def yields(rows=260, seed=2):
    changes = np.random.default_rng(seed).normal(0, 0.04, (rows, 2))
    return pd.DataFrame(3 + changes.cumsum(axis=0), market(rows=rows).index, ["2y", "10y"]).round(3)


def carried(risk, by):
    return risk.contributions[risk.contributions["by"] == by].set_index("name")
