"""Whether `RobustGLM` finds the rank and the outliers where the plain reduced-rank GLM breaks.

OPENBLAS_NUM_THREADS=1 python benchmarks/glm_recovery.py [--runs 30]
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from r4ts import RobustGLM

ROWS, PREDICTORS, RESPONSES, RANK = 200, 8, 10, 2
CASES = {
    "Poisson, clean": {"share": 0.0},
    "Poisson, 5% of cells": {},
    "Poisson, 20% of cells": {"share": 0.2},
    "Poisson, 10% of rows": {"share": 0.1, "outliers": "rows"},
    "Poisson, rare events, 2% of cells": {"share": 0.02, "level": -1.0},
    "Overdispersed, 5% of cells": {"shape": 10.0},
    "Binomial of 30, 5% of cells": {"trials": 30},
    "Binary, clean": {"trials": 1, "share": 0.0},
    "Binary, 5% of rows": {"trials": 1, "outliers": "rows"},
}


class Sample(NamedTuple):
    X: np.ndarray
    Y: np.ndarray
    B: np.ndarray
    planted: np.ndarray
    settings: dict


def simulate(
    seed: int,
    share: float = 0.05,
    outliers: str = "cells",
    level: float = 2.0,
    shape: float = 0,
    trials: int = 0,
) -> Sample:
    """An outlying count has 10 times its mean, plus 20. An outlying binomial has its log odds moved 5 across.

    A binary value can be an outlier only where the model is sure of it, so those rows have X four times as
    far out, and their values reversed. `shape` is that of a gamma which multiplies each mean.
    """
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((ROWS, PREDICTORS))
    left, right = (np.linalg.qr(rng.standard_normal((size, RANK)))[0] for size in (PREDICTORS, RESPONSES))
    B = left @ right.T * {0: 1.2, 1: 4.0}.get(trials, 1.5)
    planted = np.broadcast_to(
        rng.random((ROWS, RESPONSES if outliers == "cells" else 1)) < share, (ROWS, RESPONSES)
    )
    settings = {"outliers": outliers} | ({"family": "binomial", "trials": trials} if trials else {})
    if trials == 1:
        X[planted[:, 0]] = 4 * np.sign(X[planted[:, 0]] @ left) @ left.T
        Y = rng.binomial(1, expit(np.where(planted, -1, 1) * (X @ B)))
    elif trials:
        Y = rng.binomial(trials, expit(X @ B - 5 * planted * np.sign(X @ B)))
    else:
        mean = np.exp(level + X @ B) * (rng.gamma(shape, 1 / shape, planted.shape) if shape else 1)
        Y = rng.poisson(np.where(planted, 10 * mean + 20, mean))
    return Sample(X, Y, B, planted, settings)


def measure(runs: int, **case: object) -> dict[str, float]:
    """In percent. The error is ‖B̂ − B‖/‖B‖."""
    lines = []
    for seed in range(runs):
        X, Y, B, planted, settings = simulate(seed, **case)
        robust, plain = (RobustGLM(threshold=cutoff, **settings).fit(X, Y) for cutoff in ("auto", np.inf))
        flagged = robust.outliers_.to_numpy() != 0
        errors = [np.linalg.norm(model.coef_.T - B) / np.linalg.norm(B) for model in (robust, plain)]
        counts = [(flagged & planted).sum(), planted.sum(), (flagged & ~planted).sum(), (~planted).sum()]
        lines.append([robust.rank_ == RANK, plain.rank_ == RANK, *errors, *counts])
    *means, found, outliers, false, good = 100 * np.mean(lines, axis=0)
    figures = dict(zip(("Right rank", "Plain: right rank", "Error", "Plain: error"), means, strict=True))
    return figures | {
        "Found": 100 * found / outliers if outliers else np.nan,
        "Falsely flagged": 100 * false / good,
    }


def main() -> None:
    from tabulated import show

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=30)
    runs = parser.parse_args().runs
    lines = ((name, measure(runs, **case)) for name, case in CASES.items())
    show(
        f"{runs} runs; in percent",
        (
            {"Case": name} | {k: f"{v:.3g}".replace("nan", "") for k, v in line.items()}
            for name, line in lines
        ),
    )


if __name__ == "__main__":
    main()
