"""Detection, alert rates, forecasts and causes on real panels, beside what an analyst would write.

    python benchmarks/quality.py DATA_FOLDER [detection | robustness | rates | forecasts | splits]...

It prints the figures of docs/measurements.md, panel by panel. The folder holds a NAME.csv.gz for each panel
that the page names, with ISO dates in its first column; and the labels earnings_dates.csv, sp452_splits.csv,
sp452_real_drops.csv and sp452_other_jumps.csv. `PANELS` and `UNSEEN` give the rows that are used.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from rivals import DETECTORS, ridge_var
from tabulated import show

import r4ts

PANELS = {
    "sp20": slice("2002", None),
    "dj30": slice("2000", None),
    "eurostoxx50": slice(None),
    "hsi50": slice(None),
    "world_indices": slice(None),
    "ff25_daily": slice("2000", None),
    "ecb_fx": slice("2008", None),
    "sp505": slice(None),
}
UNSEEN = {  # rows that played no part in choosing any constant
    "sp20": slice(None, "2001"),
    "dj30": slice("1985", "1999"),
    "ff25_daily": slice("1980", "1999"),
    "ecb_fx": slice(None, "2007"),
    "ff49_monthly": slice(None),
    "sp452_unadjusted": slice(None),
}
SETTLED = 250  # values of each series that no figure counts
Row = dict[str, object]


def load(folder: Path, name: str, dates: slice) -> pd.DataFrame:
    panel = r4ts.read(folder / f"{name}.csv.gz", values="percent" if name.startswith("ff") else "prices")
    returns = panel.returns.loc[dates].dropna(how="all")
    return returns.loc[:, returns.count() > SETTLED + 50]


def scan(returns: pd.DataFrame, **settings: float) -> r4ts.ScanResult:
    return r4ts.scan(r4ts.Panel.from_returns(returns, log=True), **settings)


def settled(returns: pd.DataFrame) -> np.ndarray:
    return (returns.notna() & (returns.notna().cumsum() > SETTLED)).to_numpy()


def shocks(
    returns: pd.DataFrame, rng: np.random.Generator, share: float, low: float, high: float
) -> np.ndarray:
    """Shocks of either sign in a share of the cells, sized in the volatility of the 61 rows around each."""
    around = np.sqrt(np.pi / 2) * returns.abs().rolling(61, min_periods=20, center=True).mean().to_numpy()
    sizes = around * rng.uniform(low, high, around.shape) * np.sign(rng.standard_normal(around.shape))
    return np.nan_to_num(sizes) * (rng.random(around.shape) < share)


def ranked(scores: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return truth[np.argsort(-np.nan_to_num(np.abs(scores)), kind="stable")]


def average_precision(scores: np.ndarray, truth: np.ndarray) -> float:
    places = np.flatnonzero(ranked(scores, truth)) + 1
    return float(np.mean(np.arange(1, len(places) + 1) / places))


def all_scores(returns: pd.DataFrame) -> dict[str, np.ndarray]:
    rivals = {name: detector(returns).to_numpy() for name, detector in DETECTORS.items()}
    return {"r4ts": scan(returns).scores.to_numpy(), **rivals}


def planted(returns: pd.DataFrame, error_share: float) -> tuple[float, float]:
    """The average precision of r4ts and of the best rival, over enough rounds to plant about 600 shocks."""
    rng, rounds = np.random.default_rng(2024), []
    for _ in range(min(5, 1 + int(600 / (0.002 * settled(returns).sum())))):
        added, errors = shocks(returns, rng, 0.002, 3, 6), shocks(returns, rng, error_share, 10, 30)
        cells = settled(returns) & (errors == 0)
        found = all_scores(returns + added + errors)
        rounds.append({name: average_precision(s[cells], added[cells] != 0) for name, s in found.items()})
    means = pd.DataFrame(rounds).mean()
    return means.pop("r4ts"), means.max()


def on_earnings(folder: Path, returns: pd.DataFrame) -> tuple[float, float] | None:
    """The share of the top 0.5% of scores that fall on a filing's day or the next."""
    filings = pd.read_csv(folder / "earnings_dates.csv", parse_dates=["date"])
    filings = filings[
        filings["ticker"].isin(returns.columns) & filings["date"].between(*returns.index[[0, -3]])
    ]
    truth, covered = np.zeros((2, *returns.shape), dtype=bool)
    for ticker, dates in filings.groupby("ticker")["date"]:
        if len(dates) >= 4:
            rows, j = returns.index.searchsorted(dates), returns.columns.get_loc(ticker)
            truth[[*rows, *(rows + 1)], j] = covered[min(rows) : max(rows) + 2, j] = True
    cells = covered & settled(returns)
    if not cells.any():
        return None
    shares = {
        n: ranked(s[cells], truth[cells])[: cells.sum() // 200].mean() for n, s in all_scores(returns).items()
    }
    return shares.pop("r4ts"), max(shares.values())


def detection(folder: Path) -> Iterator[Row]:
    for label, panels in (("", PANELS), (" (unseen rows)", UNSEEN)):
        ratios: dict[str, list[float]] = {"planted": [], "with gross errors": []}
        for name, dates in panels.items():
            returns = load(folder, name, dates)
            pairs = {"planted": planted(returns, 0.0), "with gross errors": planted(returns, 0.005)}
            for measure, (ours, best) in pairs.items():
                ratios[measure].append(ours / best)
            pairs["earnings days"] = (
                on_earnings(folder, returns) if name[:2] in ("sp", "dj") and not label else None
            )
            cells = {k: f"{v[0]:.3f} / {v[1]:.3f} = {v[0] / v[1]:.2f}" if v else "" for k, v in pairs.items()}
            yield {"panel": name + label, **cells}
        yield {"panel": f"**geometric mean{label}**"} | {
            k: f"**{np.exp(np.log(v).mean()):.2f}**" for k, v in ratios.items()
        }


def listed(result: r4ts.ScanResult, *kinds: str) -> np.ndarray:
    """The cells that are anomalies of these kinds, or of any."""
    found, cells = result.anomalies, np.zeros(result.scores.shape, dtype=bool)
    found = found[found["kind"].isin(kinds)] if kinds else found
    cells[
        result.scores.index.get_indexer(found["date"]), result.scores.columns.get_indexer(found["series"])
    ] = True
    return cells


def real_moves(result: r4ts.ScanResult) -> np.ndarray:
    return listed(result, "move") & ~np.roll(listed(result, "reversal"), -1, axis=0)


def robustness(folder: Path) -> Iterator[Row]:
    """Bad ticks in a quarter of the series, and right prices blanked on large days."""
    for name, dates in PANELS.items():
        returns, rng = load(folder, name, dates), np.random.default_rng(7)
        result, cells = scan(returns), settled(returns)

        sick = np.arange(returns.shape[1]) % 4 == 1
        ticks = (
            shocks(returns, rng, 0.01, 15, 25) * (sick & (returns * returns.shift(-1)).abs().gt(0)).to_numpy()
        )
        spoiled = listed(scan(returns + ticks - np.roll(ticks, 1, axis=0)))

        calm, market = (result.scores.abs() < 2).to_numpy() & cells, returns.median(axis=1).abs()
        blank = calm & np.roll(calm, -1, axis=0) & (rng.random(calm.shape) < 0.08)
        blank &= (market > market.quantile(0.98)).to_numpy()[:, None]
        prices = np.exp(returns.fillna(0.0).cumsum()).where(returns.notna() & ~blank)
        alarms = listed(r4ts.scan(r4ts.Panel.from_prices(prices)))[blank[:-1]]
        yield {
            "panel": name,
            "moves listed, over the asked rate": f"{real_moves(result)[cells].mean() / 0.002:.2f}",
            "bad ticks listed": f"{spoiled[(ticks != 0) & cells].mean():.1%}",
            "others' alerts kept": f"{spoiled[real_moves(result) & cells & ~sick].mean():.1%}",
            "gaps with an alert": f"{alarms.sum()} of {len(alarms)}",
        }


def rates(folder: Path) -> Iterator[Row]:
    """Flags of real moves over the number asked for: in all, and in 2008."""
    for name, dates in PANELS.items():
        returns, row = load(folder, name, dates), {"panel": name}
        cells = pd.DataFrame(settled(returns), returns.index, returns.columns)
        for rate in (0.0005, 0.002, 0.02):
            result = scan(returns, alert_rate=rate)
            flags = (result.flags & real_moves(result) & cells).sum(axis=1)
            row[str(rate)] = f"{flags.sum() / cells.to_numpy().sum() / rate:.2f}"
        in_2008 = cells[cells.index.year == 2008].to_numpy().sum()
        row["0.02, in 2008"] = f"{flags['2008'].sum() / in_2008 / rate:.2f}" if in_2008 > 2000 else ""
        yield row


def coverage_of_sums(result: r4ts.ScanResult, cells: np.ndarray, horizon: int) -> float:
    """The share of the sums of so many rows that lay inside their 95% interval."""
    sums, ahead = result.returns.rolling(horizon).sum(), result.ahead(horizon)
    lower, upper = (ahead.quantile(q).shift(horizon) for q in (0.025, 0.975))
    counted = cells & (sums + lower).notna().to_numpy() & (sums.abs() > 1e-12).to_numpy()
    return (sums.ge(lower) & sums.le(upper)).to_numpy()[counted].mean()


def forecasts(folder: Path) -> Iterator[Row]:
    for name, dates in PANELS.items():
        returns = load(folder, name, dates)
        result, cells = scan(returns), settled(returns) & (returns.abs() < 0.35).to_numpy()
        actual = returns.to_numpy()[cells]
        tried = {"r4ts": result.forecasts} | {
            ridge: ridge_var(returns, ridge) for ridge in (0.0, 0.3, 1.0, 3.0, 10.0)
        }
        r2 = {
            k: 1 - ((actual - f.fillna(0).to_numpy()[cells]) ** 2).sum() / (actual @ actual)
            for k, f in tried.items()
        }
        traded = cells & (returns != 0).to_numpy()
        inside = (returns.ge(result.lower) & returns.le(result.upper) & traded).sum(axis=1)
        counts = pd.Series(traded.sum(axis=1), returns.index)
        inside, counts = inside[counts > 0], counts[counts > 0]
        yield {
            "panel": name,
            "R², r4ts": f"{r2.pop('r4ts'):+.2%}",
            "least-squares VAR": f"{r2[0.0]:+.2%}",
            "best ridge VAR": f"{max(r2.values()):+.2%}",
            "coverage": f"{inside.sum() / counts.sum():.1%}",
            "worst 63 rows": f"{(inside.rolling(63).sum() / counts.rolling(63).sum()).min():.1%}",
            "sums of 5": f"{coverage_of_sums(result, cells, 5):.1%}",
            "sums of 20": f"{coverage_of_sums(result, cells, 20):.1%}",
        }


def splits(folder: Path) -> Iterator[Row]:
    result = r4ts.scan(folder / "sp452_unadjusted.csv.gz")
    kinds, first = result.anomalies.set_index(["date", "series"])["kind"], result.scores.index[120]
    labelled = set()
    for name in ("splits", "real_drops", "other_jumps"):
        labels = pd.read_csv(folder / f"sp452_{name}.csv", parse_dates=["date"])
        cells = [cell for cell in zip(labels["date"], labels["ticker"], strict=True) if cell[0] >= first]
        called = kinds.reindex(cells)
        labelled |= set(cells)
        yield {
            "label": name,
            "cells": len(cells),
            "reported": called.count(),
            "called a split": called.eq("split").sum(),
        }
    rest = kinds[[cell not in labelled and cell[0] >= first for cell in kinds.index]]
    yield {"label": "none", "cells": "", "reported": len(rest), "called a split": rest.eq("split").sum()}


def main() -> None:
    measures = {measure.__name__: measure for measure in (detection, robustness, rates, forecasts, splits)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("measures", nargs="*", help="all of them if none is named")
    options = parser.parse_args()
    if unknown := set(options.measures) - set(measures):
        parser.error(f"unknown measure: {', '.join(unknown)}")
    for name in options.measures or measures:
        show(name, measures[name](options.folder))


if __name__ == "__main__":
    main()
