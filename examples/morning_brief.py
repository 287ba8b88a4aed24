"""From prices and weights to the morning brief, in Python and then with one command.

Run `python examples/morning_brief.py`. A euro investor holds foreign currencies and is short the Swiss franc,
on the day in January 2015 when the franc left its floor. The rates are the European Central Bank's.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import r4ts

rates = pd.read_csv(Path(__file__).parents[1] / "data" / "ecb_rates.csv.gz", index_col=0, parse_dates=True)
prices = 1 / rates.loc["2011":"2015-01-15"]  # in euros
book = pd.DataFrame(
    [
        ("USD", 4_000_000, "Dollars"),
        ("AUD", 1_500_000, "Dollars"),
        ("GBP", 2_000_000, "Europe"),
        ("PLN", 1_500_000, "Europe"),
        ("CHF", -2_000_000, "Funding"),
        ("JPY", -1_000_000, "Funding"),
        ("cash", 4_000_000, ""),
    ],
    columns=["series", "value", "group"],
)

risk = r4ts.portfolio_risk(r4ts.scan(r4ts.Panel.from_prices(prices)), book, groups=book, units="values")
print(risk.history[["return", "var", "es", "breach"]].tail(3), risk.verdict, sep="\n")
print(risk.contributions.query("by == 'group'")[["name", "weight", "share", "var"]], end="\n\n")

with TemporaryDirectory() as folder:
    prices.to_csv(Path(folder) / "prices.csv")
    book.to_csv(Path(folder) / "book.csv", index=False)
    command = "r4ts watch prices.csv --state state.db --weights book.csv --units values --groups book.csv"
    print(subprocess.check_output([sys.executable, "-m", *command.split()], cwd=folder, encoding="utf-8"))
