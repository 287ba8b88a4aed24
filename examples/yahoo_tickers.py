"""Download tickers from Yahoo Finance, scan them, and write the report.

Run `python examples/yahoo_tickers.py AAPL MSFT NVDA`. It needs yfinance, and writes the folder out.
"""

import sys

import r4ts

tickers = sys.argv[1:] or ["AAPL", "MSFT", "NVDA", "JPM", "BAC", "XOM", "CVX", "SPY"]
panel = r4ts.download(tickers, start="2020-01-01")
for note in panel.notes:  # a ticker that could not be downloaded is named here
    print(note)

result = r4ts.scan(panel)
for anomaly in result.anomalies.tail(5).itertuples():
    print(f"{anomaly.date:%Y-%m-%d}  {anomaly.detail}")

r4ts.write(result, "out")
print("Open out/report.html for the rest.")
