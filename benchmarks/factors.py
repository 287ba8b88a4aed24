"""Known factors: how well their betas hedge, what they add to detection, and what they cost.

    python benchmarks/factors.py DATA_FOLDER [hedging | detection | speed]...

It prints the tables of docs/factors.md. docs/measurements.md says what the folder holds.
"""

from collections.abc import Iterator
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from quality import PANELS, UNSEEN, Row, load
from sklearn.metrics import average_precision_score
from tabulated import show_chosen

import r4ts

HEDGED = [
    *((name, PANELS[name]) for name in ("sp20", "dj30", "sp505", "ff25_daily")),
    ("sp452_unadjusted", slice(None)),
    *((name, UNSEEN[name]) for name in ("sp20", "dj30")),
]
WINDOWS = (60, 125, 250, 500)  # rows, of the rivals
MONTH = 21  # rows for which a hedge is held
BAD_SHARE, BAD_SIZES = 0.001, (0.2, 0.7)  # of the prices; and the errors' sizes, in logs
LARGEST_MOVE = 0.2  # that counts in the variance, so that no split or takeover decides it


def log_panel(returns: pd.DataFrame) -> r4ts.Panel:
    return r4ts.Panel.from_returns(returns, log=True)


def french(folder: Path) -> pd.DataFrame:
    return r4ts.read(folder / "ff_factors.csv.gz", values="percent").returns


def variance_left(true: pd.DataFrame, seen: pd.DataFrame, factors: pd.DataFrame) -> float:
    """That of r4ts's hedges over that of the best window of least squares: the mean over the series."""
    result = r4ts.scan(log_panel(seen), exog=log_panel(factors))
    X = np.column_stack([factors, np.ones(len(factors))])
    left = np.zeros((1 + len(WINDOWS), true.shape[1]))
    for row in range(max(WINDOWS), len(true), MONTH):
        hedges = [result.betas(true.index[row - 1]).to_numpy().T]
        for length in WINDOWS:
            past = slice(row - length, row)
            hedges.append(np.linalg.lstsq(X[past], seen.iloc[past])[0][:-1])
        coming = true.iloc[row : row + MONTH].clip(-LARGEST_MOVE, LARGEST_MOVE).to_numpy()
        left += np.square(coming - X[row : row + MONTH, :-1] @ np.array(hedges)).sum(axis=1)
    return float((left[0] / left[1:]).mean(axis=1).max())


def hedging(folder: Path) -> Iterator[Row]:
    for name, dates in HEDGED:
        true, factors = load(folder, name, dates).align(french(folder), join="inner", axis=0)
        true = true.loc[:, true.isna().mean() < 0.02].fillna(0.0)
        rng = np.random.default_rng(0)
        errors = rng.uniform(*BAD_SIZES, true.shape) * rng.choice([-1, 1], true.shape)
        errors *= rng.random(true.shape) < BAD_SHARE
        spoiled = true + np.diff(errors, axis=0, prepend=0.0)
        yield {
            "panel": name,
            "years": f"{true.index[0].year} to {true.index[-1].year}",
            "six factors": f"{variance_left(true, true, factors):.3f}",
            "with bad ticks": f"{variance_left(true, spoiled, factors):.3f}",
            "the market alone": f"{variance_left(true, true, factors[['Mkt-RF']]):.3f}",
        }


def earnings_precision(scores: pd.DataFrame, filings: pd.DataFrame) -> float:
    """The average precision with which the scores' sizes find the day of a filing and the next."""
    labels, sizes = [], []
    for ticker, dates in filings[filings["ticker"].isin(scores.columns)].groupby("ticker")["date"]:
        own = scores[ticker].abs().loc[dates.min() : dates.max()].dropna()
        rows = own.index.searchsorted(dates[dates >= own.index.min()])
        labels.append(np.isin(np.arange(len(own)), [*rows, *(rows + 1)]))
        sizes.append(own.to_numpy())
    return float(average_precision_score(np.concatenate(labels), np.concatenate(sizes)))


def detection(folder: Path) -> Iterator[Row]:
    """sp20 is also scanned in smaller panels, whose scores are then pooled."""
    filings = pd.read_csv(folder / "earnings_dates.csv", parse_dates=["date"])
    factors = log_panel(french(folder))
    for name, width in (("sp20", 1), ("sp20", 4), ("sp20", 20), ("sp505", 505)):
        returns = load(folder, name, PANELS[name])
        parts = [log_panel(returns.iloc[:, j : j + width]) for j in range(0, returns.shape[1], width)]
        row: Row = {"panel": name, "series in a scan": width}
        for label, exog in (("without", None), ("with six factors", factors)):
            scores = pd.concat([r4ts.scan(part, exog=exog).scores for part in parts], axis=1)
            row[label] = f"{earnings_precision(scores, filings):.3f}"
        yield row


def speed(folder: Path) -> Iterator[Row]:
    factors = log_panel(french(folder))
    for name in ("sp20", "sp505"):
        panel = r4ts.read(folder / f"{name}.csv.gz")
        seconds = []
        for exog in (None, factors) * 5:
            start = process_time()
            r4ts.scan(panel, exog=exog)
            seconds.append(process_time() - start)
        without, with_factors = np.reshape(seconds, (-1, 2)).min(axis=0)
        yield {"panel": name, "seconds": f"{without:.2f}", "with six factors": f"{with_factors:.2f}"}


if __name__ == "__main__":
    show_chosen(__doc__, hedging, detection, speed)
