"""Find the portfolio of least variance with skfolio, from prices that have bad ticks.

Run `python examples/optimise_portfolio.py`, after `pip install 'r4ts[skfolio]'`. The assets are currencies,
by the reference rates of the European Central Bank. One price in 500 is made wrong for a day.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from skfolio.moments import BaseCovariance, EmpiricalCovariance, LedoitWolf
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior

from r4ts.skfolio import RobustCovariance

HELD = 126  # days, between one optimisation and the next
WINDOW = 500

rates = pd.read_csv(Path(__file__).parents[1] / "data" / "ecb_rates.csv.gz", index_col=0, parse_dates=True)
prices = 1 / rates.loc["2018":].dropna(axis=1)
rng = np.random.default_rng(0)
ticks = np.where(rng.random(prices.shape) < 0.002, rng.choice([0.8, 1.25], prices.shape), 1.0)
true = prices.pct_change().iloc[1:]
given = (prices * ticks).pct_change().iloc[1:]


def volatility(estimator: BaseCovariance, returns: pd.DataFrame) -> float:
    """Of what the portfolios really earned, each after the days that it was chosen from."""
    model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=estimator))
    earned = []
    for day in range(WINDOW, len(returns), HELD):
        model.fit(returns.iloc[day - WINDOW : day])
        earned.append(true.iloc[day : day + HELD] @ model.weights_)
    return pd.concat(earned).std() * np.sqrt(252)


print(f"{'Volatility a year':20}{'true prices':>14}{'with bad ticks':>16}")
for estimator in (EmpiricalCovariance(), LedoitWolf(), RobustCovariance(horizon=HELD)):
    clean, spoiled = volatility(estimator, true), volatility(estimator, given)
    print(f"{type(estimator).__name__:20}{clean:14.2%}{spoiled:16.2%}")
