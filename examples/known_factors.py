"""From prices, factors and holdings to: what would a fall of 10% in the market cost?

Run `python examples/known_factors.py`. A euro investor holds foreign currencies. The known factors are the
currency market as a whole, and carry: high-yielding currencies against low-yielding ones. The rates are the
European Central Bank's. For stocks, give `exog` a daily file from Kenneth French's library as it comes.
"""

from pathlib import Path

import pandas as pd

import r4ts

rates = pd.read_csv(Path(__file__).parents[1] / "data" / "ecb_rates.csv.gz", index_col=0, parse_dates=True)
prices = 1 / rates  # in euros
returns = prices.pct_change()
factors = pd.DataFrame(
    {
        "market": returns.mean(axis=1),
        "carry": returns[["AUD", "NZD", "ZAR"]].mean(axis=1) - returns[["JPY", "CHF"]].mean(axis=1),
    }
)
book = {"USD": 4_000_000, "AUD": 2_000_000, "ZAR": 1_000_000, "JPY": -1_000_000, "cash": 4_000_000}

# The prices begin in 2015, and the factors in 2005.
result = r4ts.scan(r4ts.Panel.from_prices(prices.loc["2015":]), exog=r4ts.Panel.from_returns(factors))
risk = r4ts.portfolio_risk(result, book, units="values")
print("Betas:", result.betas().loc[["USD", "AUD", "ZAR", "JPY"]].round(2), sep="\n", end="\n\n")

fall = risk.scenario({"market": -0.10})
cost = -fall["pnl"].sum()
print(fall.round(4), end="\n\n")
print(f"A fall of 10% in the market would cost {cost:.2%}, or {cost * sum(book.values()):,.0f} euros.")

crisis = risk.replay("2008-09-15", "2008-10-27")
print(f"The six weeks after Lehman Brothers failed would bring {crisis['pnl'].sum():+.2%}.")
print(*crisis.attrs["notes"])

r4ts.plot.betas(result, "JPY").figure.savefig("betas.png")
