"""Table 2 of Diebold and Yilmaz (2012), with the published figures beside ours, and their rolling index.

    python examples/diebold_yilmaz.py dy2012.csv

The data are the daily log variances of US stocks, bonds, commodities and the dollar, from 1999 to January
2010. They come with the R package ConnectednessApproach, under its licence:
data(dy2012, package = "ConnectednessApproach"); zoo::write.zoo(dy2012, "dy2012.csv", sep = ",").
The rolling index needs matplotlib, and is saved as spillover.png.
"""

import argparse
import math

import numpy as np
import pandas as pd

from r4ts import RobustVAR

LAGS, STEPS, WINDOW = 4, 10, 200
PUBLISHED = [88.76, 81.45, 93.69, 85.73, 12.6]  # the own shares, then the index
METHODS = {"least squares": math.inf, "robust": "auto"}  # their thresholds


def with_gross_errors(data: pd.DataFrame) -> pd.DataFrame:
    """One cell in a hundred is moved up or down by 20 of its series' standard deviations."""
    rng = np.random.default_rng(0)
    return data + (rng.random(data.shape) < 0.01) * rng.choice([-20, 20], data.shape) * data.std().to_numpy()


def fit(data: pd.DataFrame, method: str) -> RobustVAR:
    """The paper's VAR has no rank limit."""
    return RobustVAR(lags=LAGS, rank=data.shape[1], threshold=METHODS[method]).fit(data)


def table(samples: dict[str, pd.DataFrame]) -> pd.DataFrame:
    lines = {"published": PUBLISHED}
    for name, data in samples.items():
        for method in METHODS:
            var = fit(data, method)
            lines[f"{name}, {method}"] = [*np.diag(var.spillover(STEPS)), var.spillover_index(STEPS)]
    return pd.DataFrame(lines, [*data.columns, "index"]).T


def rolling_index(data: pd.DataFrame, method: str, every: int) -> pd.Series:
    """Each value is dated by the last row of its window."""
    ends = range(WINDOW, len(data) + 1, every)
    values = [fit(data.iloc[end - WINDOW : end], method).spillover_index(STEPS) for end in ends]
    return pd.Series(values, data.index[WINDOW - 1 :: every])


def draw(samples: dict[str, pd.DataFrame], every: int, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6), layout="constrained")
    for ax, (name, data) in zip(figure.subplots(2, sharex=True, sharey=True), samples.items(), strict=True):
        for method, colour in zip(METHODS, ("#c75300", "#1768b3"), strict=True):
            ax.plot(rolling_index(data, method, every), color=colour, linewidth=1.1, label=method)
        ax.set_title(f"Spillover index on {WINDOW} rows: {name}", loc="left")
        ax.set_ylabel("percent")
        ax.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=120)


def read(path: str) -> dict[str, pd.DataFrame]:
    data = pd.read_csv(path, index_col=0, parse_dates=True)
    return {"clean": data, "gross errors": with_gross_errors(data)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", help="a CSV: the date, then the four series")
    parser.add_argument("--every", type=int, default=10, help="rows between the rolling windows (10)")
    given = parser.parse_args()
    samples = read(given.path)
    print("Own shares and the spillover index, in percent", table(samples).round(2), sep="\n", flush=True)
    draw(samples, given.every, "spillover.png")
    print("\nThe rolling index is in spillover.png.")
