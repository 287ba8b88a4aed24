"""Forecast from a rolling window, check the forecasts against what happened, and draw one as a fan.

Run `python examples/rolling_forecasts.py`. It uses the euro reference rates of the European Central Bank,
needs matplotlib, and writes forecast.png.
"""

from pathlib import Path

import pandas as pd

import r4ts

rates = pd.read_csv(Path(__file__).parents[1] / "data" / "ecb_rates.csv.gz", index_col=0, parse_dates=True)
panel = r4ts.Panel.from_prices(rates.loc["2021":])

# Refit every 10 days on the last 500. Each forecast is made from earlier days alone.
result = r4ts.backtest(panel, window=500, refit=10, horizon=5)
print(result.accuracy[["model", "r2", "p_value"]].round(4).to_string(index=False))
print(result.verdict)

print("\nThe next five days of USD, as log returns:")
print(result.scan.outlook.query("series == 'USD'").round(5).to_string(index=False))

ahead = result.scan.ahead(10)
low, high = (ahead.quantile(q)["USD"].iloc[-1] for q in (0.025, 0.975))
print(f"\nThe sum of the next ten days lies between {low:+.4f} and {high:+.4f}, with a chance of 95%.")
r4ts.plot.fan(result, "USD").figure.savefig("forecast.png")
