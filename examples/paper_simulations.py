"""Simulation Models I to III of She and Chen (2017), with the published figures in brackets.

    python examples/paper_simulations.py [--runs 200] [--models I II III] [--methods R4 R4w]

RRR   reduced-rank regression, with the rank from ten-fold cross-validation
RRS   reduced-rank ridge regression, with the rank and the ridge from the same
RRO   RRR again, after dropping as many of its worst rows as there are outliers
R4    RobustRRR as it comes: hard rule, rows, PIC
R4w   with the true inverse noise covariance as its weight
R4e   with that weight estimated, as the paper's R4w does
R4b   R4e, at the rank that PIC chooses without the rows of high leverage; not in the paper

Model I has p = 12, m = 8 and independent noise. In II the noise has a correlation of 0.5. III has that noise,
m = 50, and p = 500 predictors of rank 10. The errors leave out the two leverage rows.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from paper_models import LEVERAGE_ROWS, RANK, Sample, draw
from scipy.stats import trim_mean

from r4ts import RobustRRR

COUNTS = (5, 10, 15)
METHODS = {
    "I": ["RRR", "RRS", "RRO", "R4"],
    "II": ["RRR", "RRS", "RRO", "R4", "R4w", "R4e"],
    "III": ["RRR", "RRS", "RRO", "R4", "R4e", "R4b"],
}
LEGEND = """\
ErrB, ErrBC  mean square of X(B^ - B), and with C^ - C added; 10% trimmed means, divided by 100 in III
ErrW, ErrD   ErrB weighted by the inverse noise covariance, and correlation (published, R4 in II: 0.2 to 0.4)
Mask, Swamp  % of outliers missed, and of good rows flagged; Det: % of runs with neither
Beaten       % of runs in which the true rank and outliers have a lower PIC than the fit: search failures"""
PUBLISHED = {  # ErrB, ErrBC, Rank, Mask and Det, each for 5, 10 and 15 outliers
    ("I", "RRR"): "2.9/5.4/4.4 6.1/15.9/17.9 3.6/3.5/3.8 100/100/100 0/0/0",
    ("I", "RRO"): "0.3/0.3/0.5 1.2/2/2.3 3.1/3/3 18.1/13.3/8.9 28.5/20.5/27.5",
    ("I", "R4"): "0.2/0.2/0.3 0.3/0.4/0.8 3/3/2.9 0/0/0 100/100/100",
    ("II", "RRR"): "2.6/3.6/4.5 9.8/21.7/33.4 4/4.1/4.3 100/100/100 0/0/0",
    ("II", "RRO"): "0.4/0.4/0.4 2.7/4.3/3.3 3/3/3 25.7/16.4/9.4 17/4.5/10",
    ("II", "R4"): "0.2/0.3/0.2 0.3/0.7/0.6 3/3/3 0/0/0.3 84/99.5/95.5",
    ("II", "R4e"): "0.2/0.2/0.2 0.3/0.6/0.5 3/3/3 0/0/0 100/100/100",
    ("III", "RRR"): "2.5/5.4/8.7 15.5/47.5/77 4/4/4 100/100/100 0/0/0",
    ("III", "RRO"): "1/0.8/1.4 3.9/5.1/11.9 3/3/3 11.3/4.9/9.7 67.5/68.5/24",
    ("III", "R4"): "0.9/0.7/0.8 1.6/2.2/3.1 3/3/3.2 1.6/0/3.2 96/100/75.5",
}


def fit(X: np.ndarray, Y: np.ndarray, **settings: Any) -> RobustRRR:
    return RobustRRR(fit_intercept=False, **settings).fit(X, Y)


def criterion(model: RobustRRR) -> float:
    return model.path_["criterion"][model.path_["chosen"]].item()


def plain(sample: Sample, rows: Any = slice(None), ridge: float = 0.0) -> RobustRRR:
    return fit(sample.X[rows], sample.Y[rows], n_outliers=0, criterion="cv", ridge=ridge)


def with_ridge(sample: Sample) -> RobustRRR:
    ridges = np.vdot(sample.X, sample.X) * np.array([1e-4, 1e-3, 1e-2])
    return min((plain(sample, ridge=ridge) for ridge in ridges), key=criterion)


def at_the_rank_of_the_bulk(sample: Sample) -> RobustRRR:
    leverages = np.diag(sample.X @ np.linalg.pinv(sample.X, 1e-10))
    bulk = leverages <= 4 * np.median(leverages)
    rank = fit(sample.X[bulk], sample.Y[bulk], weight="full").rank_
    return fit(sample.X, sample.Y, weight="full", rank=rank)


FITS: dict[str, Callable[[Sample], RobustRRR]] = {
    "RRR": plain,
    "RRS": with_ridge,
    "RRO": plain,
    "R4": lambda sample: fit(sample.X, sample.Y),
    "R4w": lambda sample: fit(sample.X, sample.Y, weight=np.linalg.inv(sample.noise)),
    "R4e": lambda sample: fit(sample.X, sample.Y, weight="full"),
    "R4b": at_the_rank_of_the_bulk,
}


def pic_of_the_truth(sample: Sample, count: int, weight: pd.DataFrame) -> float:
    (n, m), q = sample.Y.shape, np.linalg.matrix_rank(sample.X[count:])
    rss = fit(sample.X[count:], sample.Y[count:], rank=RANK, n_outliers=0, weight=weight).path_["rss"].item()
    freedom = count * m + (m + q - RANK) * RANK
    return np.log(rss) + (7 * freedom + 2 * count * np.log(np.e * n / count)) / (n * m)


def measure(method: str, sample: Sample, count: int) -> dict[str, float]:
    model = FITS[method](sample)
    C = model.outliers_.to_numpy()
    if method == "RRO":
        worst = (
            np.linalg.norm(sample.Y - model.predict(sample.X), axis=1).argsort().argsort() >= len(C) - count
        )
        model = plain(sample, ~worst)
        C = (sample.Y - model.predict(sample.X)) * worst[:, None]
    flagged = C.any(axis=1)
    error = (sample.X @ (model.coef_.to_numpy().T - sample.B))[LEVERAGE_ROWS:]
    unit = 100 if C.shape[1] == 50 else 1
    figures = {
        "ErrB": (error**2).mean() / unit,
        "ErrBC": ((error + (C - sample.C)[LEVERAGE_ROWS:]) ** 2).mean() / unit,
        "ErrW": (error @ np.linalg.inv(sample.noise) * error).mean(),
        "ErrD": (error @ np.linalg.inv(sample.noise / sample.noise[0, 0]) * error).mean() / unit,
        "Rank": model.rank_,
        "Mask": 100 * (~flagged[:count]).mean(),
        "Swamp": 100 * flagged[count:].mean(),
        "Det": 100.0 * (flagged[:count].all() and not flagged[count:].any()),
    }
    if method.startswith("R4"):
        figures["Beaten"] = 100.0 * (pic_of_the_truth(sample, count, model.weight_) < criterion(model) - 1e-6)
    return figures


def simulate(model: str, method: str, count: int, runs: int, design: int | None = None) -> pd.Series:
    """Every method sees the same draws. With a `design`, only the noise changes from run to run."""
    lines = []
    for run in range(runs):
        fixed = None if design is None else np.random.default_rng(design)
        sample = draw(model, count, np.random.default_rng([len(model), count, run]), fixed)
        lines.append(measure(method, sample, count))
    return pd.DataFrame(lines).apply(lambda x: trim_mean(x, 0.1) if x.name.startswith("Err") else x.mean())


def line(model: str, method: str, count: int, ours: pd.Series) -> dict[str, str]:
    text = {name: f"{value:.2f}" if "Err" in name else f"{value:.1f}" for name, value in ours.items()}
    published = PUBLISHED.get((model, method), "").split()
    for name, figures in zip(("ErrB", "ErrBC", "Rank", "Mask", "Det"), published, strict=False):
        text[name] += f" [{figures.split('/')[COUNTS.index(count)]}]"
    return {"Method": method, "Outliers": f"{count}%", **text}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--models", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--methods", nargs="+", choices=FITS)
    parser.add_argument(
        "--designs", type=int, help="instead, Det of R4 at 10%% for this many fixed X, B and C"
    )
    given = parser.parse_args()
    for model in given.models:
        print(f"\nModel {model}, {given.runs} runs; published figures in brackets")
        if given.designs:
            rates = [simulate(model, "R4", 10, given.runs, design)["Det"] for design in range(given.designs)]
            print("Det for each design:", *(f"{rate:.0f}" for rate in sorted(rates)))
            continue
        cases = [(method, count) for method in given.methods or METHODS[model] for count in COUNTS]
        table = pd.DataFrame([line(model, *case, simulate(model, *case, given.runs)) for case in cases])
        print(table.fillna("").to_string(index=False), flush=True)
    print(f"\n{LEGEND}")


if __name__ == "__main__":
    main()
