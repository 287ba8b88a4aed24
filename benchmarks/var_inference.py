"""The sizes of `RobustVAR`'s tests, and the coverage of its intervals and bands, by simulation.

OPENBLAS_NUM_THREADS=1 python benchmarks/var_inference.py [tests] [errors] [intervals] [bands] [orders]

The model is a VAR(2) of four series, with rank 2, a largest root of 0.8 and shocks correlated at 0.4. In the
weak case there is too little to find the order or the rank: it tests the ridge. The second lag is always
weak, and a BIC that ignores the rank, as statsmodels' does, charges too much for it.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VAR

from r4ts import RobustVAR

Figures = dict[str, float]
NOISES = {  # the shocks, and the shares of the cells that have a gross error and that are missing
    "Normal": ("normal", 0.0, 0.0),
    "t(5)": ("t", 0.0, 0.0),
    "Own GARCH": ("own", 0.0, 0.0),
    "Common GARCH": ("common", 0.0, 0.0),
    "Normal, 1% gross": ("normal", 0.01, 0.0),
    "Common GARCH, 1% gross": ("common", 0.01, 0.0),
    "Normal, 2% gaps": ("normal", 0.0, 0.02),
    "Common GARCH, weak": ("common", 0.0, 0.0),
}
WEAK = 0.2  # the coefficients of the last case over those of the others: there the default takes a ridge
M, LAGS, RANK, BURN, STEPS = 4, 2, 2, 200, 10
SIGMA = 0.4 + 0.6 * np.eye(M)
LOADINGS = np.array([[1.0, 0.0], [0.5, 1.0], [0.6, -0.6], [0.0, 0.8]])
WEIGHTS = np.array([[0.55, 0, 0, 0, 0.2, 0, 0, 0], [0, 0.3, -0.4, 0, 0, 0.15, 0, 0]])
COEF = LOADINGS @ WEIGHTS  # of rank 2, with a largest root of 0.8
NULLS = [(1, 0), (2, 0), (3, 0), (0, 3), (3, 1), (3, 2)]  # (cause, effect)


class Sample(NamedTuple):
    observed: np.ndarray
    future: np.ndarray  # the next rows, with their own gross errors
    var: RobustVAR
    plain: Any  # statsmodels' fit, with each gap at the last value
    coef: np.ndarray  # the true coefficients


@cache
def simulate(noise: str, rows: int, seed: int) -> Sample:
    """A GARCH(0.1, 0.85) follows each independent shock, or the first for all. Gross errors are 10 to 30."""
    (kind, gross, gaps), rng, n = NOISES[noise], np.random.default_rng(seed), BURN + rows + STEPS
    shocks = rng.standard_t(5, (n, M)) * np.sqrt(0.6) if kind == "t" else rng.standard_normal((n, M))
    values, variance, mix = np.zeros((n, M)), np.ones(M), np.linalg.cholesky(SIGMA)
    coef = WEAK * COEF if noise.endswith("weak") else COEF
    for t in range(LAGS, n):
        shock = shocks[t] * np.sqrt(variance)
        values[t] = coef @ values[t - LAGS : t][::-1].ravel() + mix @ shock
        if kind in ("own", "common"):
            variance = 0.05 + 0.1 * (shock if kind == "own" else shock[0]) ** 2 + 0.85 * variance
    values += (rng.random((n, M)) < gross) * rng.choice([-1, 1], (n, M)) * rng.uniform(10, 30, (n, M))
    observed = np.where(rng.random((rows, M)) < gaps, np.nan, values[BURN:-STEPS])
    plain = VAR(pd.DataFrame(observed).ffill().bfill().to_numpy()).fit(LAGS)
    return Sample(observed, values[-STEPS:], RobustVAR(lags=LAGS).fit(observed), plain, coef)


def true_responses(coef: np.ndarray) -> np.ndarray:
    companion = np.vstack([coef, np.eye(M * (LAGS - 1), M * LAGS)])
    return np.array([np.linalg.matrix_power(companion, step)[:M, :M] for step in range(STEPS + 1)])


def tests(sample: Sample) -> Figures:
    """Rejections at 5%."""
    var, plain = sample.var, sample.plain
    table = var.granger_table()
    return {
        "One pair": (table["p_value"][NULLS] < 0.05).mean(),
        "Three causes": var.granger([1, 2, 3], 0).p_value < 0.05,
        "Any false lead, Holm": (table["p_holm"][NULLS] < 0.05).any(),
        "Power": table["p_value"][1, 2] < 0.05,
        "statsmodels, one pair": np.mean([plain.test_causality(e, c).pvalue < 0.05 for c, e in NULLS]),
    }


def errors(sample: Sample) -> Figures:
    """How often 1.96 standard errors reach the true coefficient."""
    figures, plain, full = {}, sample.plain, RobustVAR(lags=LAGS, rank=M).fit(sample.observed)
    for name, var in (("Rank by PIC", sample.var), ("Full rank", full)):
        figures[name] = np.mean(np.abs(var.coef_ - sample.coef) <= 1.96 * var.standard_errors().coef)
    figures["statsmodels"] = np.mean(np.abs(plain.params[1:].T - sample.coef) <= 1.96 * plain.stderr[1:].T)
    return figures


def intervals(sample: Sample) -> Figures:
    """How often the intervals hold the next values."""
    var, future = sample.var, sample.future

    def held(**settings: object) -> np.ndarray:
        _, lower, upper = var.forecast_interval(STEPS, **settings)
        return ((lower <= future) & (future <= upper)).mean(axis=1).to_numpy()

    usual, wide, normal = held(), held(coverage=0.99), held(coverage=0.99, method="normal")
    return {
        "95%, step 1": usual[0],
        "95%, steps 2 to 10": usual[1:].mean(),
        "99%": wide.mean(),
        '99%, `method="normal"`': normal.mean(),
    }


def bands(sample: Sample, draws: int = 199) -> Figures:
    """How often 95% bands hold the truth, over all entries that are not fixed."""
    found, plain = sample.var.bootstrap(draws), true_responses(sample.coef)
    orthogonal, generalised = plain @ np.linalg.cholesky(SIGMA), plain @ SIGMA
    shares, table = (orthogonal[:-1] ** 2).sum(axis=0), (generalised[:-1] ** 2).sum(axis=0)
    shares, table = shares / shares.sum(axis=1)[:, None], 100 * table / table.sum(axis=1)[:, None]

    def held(band: tuple, truth: np.ndarray, part: slice = slice(None)) -> float:
        _, lower, upper = (np.ravel(side)[part] for side in band)
        truth = np.resize(truth, np.size(band[0]))[part]
        return np.mean(((lower <= truth) & (truth <= upper))[lower < upper])

    return {
        "Plain": held(found.impulse_response(STEPS), plain),
        "Orthogonal": held(found.impulse_response(STEPS, kind="orthogonal"), orthogonal),
        "Generalised": held(found.impulse_response(STEPS, kind="generalised"), generalised),
        "Decomposition": held(found.variance_decomposition(STEPS), shares, slice(-M * M, None)),
        "Spillover table": held(found.spillover(STEPS), table),
        "Index": held(found.spillover_index(STEPS), 100 - table.diagonal().mean()),
    }


def orders(sample: Sample) -> Figures:
    """How often the order and the rank are right."""
    var = RobustVAR(lags="auto", max_lags=6).fit(sample.observed)
    return {
        "Order": var.lags_ == LAGS,
        "Rank": var.rank_ == RANK,
        "statsmodels' BIC": sample.plain.model.select_order(6).bic == LAGS,
    }


def average(measure: Callable[[Sample], Figures], noise: str, rows: int, runs: int) -> Figures:
    """In percent, over the seeds from 0."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data reject rank")
        found = [measure(simulate(noise, rows, seed)) for seed in range(runs)]
    return {name: 100 * float(np.mean([figures[name] for figures in found])) for name in found[0]}


def main() -> None:
    from tabulated import show

    runs = {tests: 400, errors: 200, intervals: 300, bands: 100, orders: 50}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--runs", type=int, help="in place of each part's own number")
    given = parser.parse_args()
    for measure, count in runs.items():
        if not given.parts or measure.__name__ in given.parts:
            count = given.runs or count
            lines = ((noise, average(measure, noise, given.rows, count)) for noise in NOISES)
            show(
                f"{measure.__doc__} {given.rows} rows, {count} runs; in percent.",
                ({"Noise": noise} | {k: f"{v:.1f}" for k, v in line.items()} for noise, line in lines),
            )


if __name__ == "__main__":
    main()
