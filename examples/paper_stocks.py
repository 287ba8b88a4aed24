"""The stock example of She and Chen (2017), with the published figures beside ours.

    python examples/paper_stocks.py stock04.csv

The data are the weekly log returns of nine stocks in 2004. They come with the R package MRCE, under its
licence: data(stock04, package = "MRCE"); write.csv(stock04, "stock04.csv").
"""

import argparse

import numpy as np
import pandas as pd
from scipy.stats import linregress, trim_mean

from r4ts import RobustRRR

SETTINGS = {
    "Least squares": {"rank": 9, "n_outliers": 0},
    "RRR": {"rank": 1, "n_outliers": 0},
    "R4": {"outliers": "cells"},
}
ERRORS = {"Least squares": (9.97, 5.44), "RRR": (8.85, 4.52), "R4": (6.72, 3.58)}
LOADINGS = {
    "RRR": [0.46, -0.15, 0.96, 1.20, 0.24, -0.04, 0.27, 0.36, 0.19],
    "R4": [0.36, 0.14, 0.90, 0.59, 0.32, 0.36, 0.45, 0.57, 0.58],
}
P_VALUES = {
    "RRR": [0.44, 0.32, 0.42, 0.64, 0.67, 0.19, 0.93, 0.42, 0.01],
    "R4": [0.23, 0.84, 0.02, 0.18, 0.06, 0.08, 0.00, 0.13, 0.00],
}


def errors(stocks: pd.DataFrame, models: dict[str, RobustRRR]) -> pd.DataFrame:
    """Weeks 28 to 52, each forecast from the week before: 1000 times the sum over stocks."""
    lines = {}
    for name, model in models.items():
        squares = 1000 * (stocks.loc[28:].to_numpy() - model.predict(stocks.loc[27:51]).to_numpy()) ** 2
        lines[name] = (
            squares.mean(axis=0).sum(),
            ERRORS[name][0],
            trim_mean(squares, 0.2).sum(),
            ERRORS[name][1],
        )
    return pd.DataFrame(lines, ["error", "published error", "trimmed", "published trimmed"]).T


def factor(stocks: pd.DataFrame, name: str, model: RobustRRR) -> pd.DataFrame:
    """The paper's loadings, and its regressions of each stock on the factor of the same week."""
    loadings = 10 * np.sqrt(len(model.factors_)) * model.loadings_[1]
    later = stocks.loc[27:51]
    series = model.predict(later) @ loadings
    p_values = [linregress(series, later[stock]).pvalue for stock in later]
    columns = {
        "loading": loadings,
        "published loading": LOADINGS[name],
        "p": p_values,
        "published p": P_VALUES[name],
    }
    return pd.DataFrame(columns)


def reproduce(path: str) -> dict[str, pd.DataFrame]:
    stocks = pd.read_csv(path, index_col=0).set_axis(pd.RangeIndex(1, 53, name="week"))
    models = {
        name: RobustRRR(fit_intercept=False, **settings).fit(stocks.loc[:25], stocks.loc[2:26])
        for name, settings in SETTINGS.items()
    }
    shifts = models["R4"].outliers_.stack()
    heading = (
        f"R4 has rank {models['R4'].rank_} (published: 1, with Ford in weeks 5 and 17, and GM in week 5)"
    )
    return {
        heading: shifts[shifts != 0].to_frame("shift"),
        "Forecast errors": errors(stocks, models),
        **{f"The factor of {name}": factor(stocks, name, models[name]) for name in LOADINGS},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", help="a CSV of 52 rows: the week, then the nine stocks")
    for title, table in reproduce(parser.parse_args().path).items():
        print(title, table.round(3).to_string(), sep="\n", end="\n\n")
