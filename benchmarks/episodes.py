"""How often episodes are raised on real panels, and how many planted ones are caught.

    python benchmarks/episodes.py DATA_FOLDER

It prints figures of docs/measurements.md, which also says what the folder holds. Episodes are planted in up
to 60 series of each panel: a drift of 1.25 specific volatilities a row for 15 rows; noise of two such
volatilities for 40 rows; and random signs for 60 rows. One is caught if it is raised while it lasts.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from quality import PANELS, UNSEEN, Row, load, scan, settled
from tabulated import show

ROWS = {"drift": 15, "volatility": 40, "decoupling": 60}  # for which a planted episode lasts
EVERY = 1200  # rows between those of one series


def raised(returns: pd.DataFrame) -> dict[str, np.ndarray]:
    """By kind, the cells in which an episode was raised."""
    episodes, found = scan(returns).episodes, {}
    for kind in ROWS:
        own, found[kind] = episodes[episodes["kind"] == kind], np.zeros(returns.shape, dtype=bool)
        found[kind][returns.index.get_indexer(own["date"]), returns.columns.get_indexer(own["series"])] = True
    return found | {"correlation": returns.index.isin(episodes["date"][episodes["kind"] == "correlation"])}


def rates(folder: Path) -> Iterator[Row]:
    for name, dates in PANELS.items():
        returns = load(folder, name, dates)
        found, cells, crisis = raised(returns), settled(returns), (returns.index.year == 2008)[:, None]
        row: Row = {"panel": name}
        for kind in ROWS:
            row[kind] = f"{1e4 * found[kind][cells].mean():.1f}"
        if (cells & crisis).sum() > 2000:
            row["each, in 2008"] = f"{1e4 * np.mean([found[kind][cells & crisis] for kind in ROWS]):.1f}"
        yield row | {"correlation, a decade": f"{2520 * found['correlation'].mean():.1f}"}


def apart(returns: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Returns less their beta of the past year times the median series; and that median."""
    market = returns.median(axis=1)
    betas = returns.rolling(250, min_periods=100).cov(market).div(market.rolling(250).var(), axis=0)
    return returns - betas.shift().mul(market, axis=0), market


def plant(returns: pd.DataFrame, kind: str) -> tuple[pd.DataFrame, list[tuple[slice, int]]]:
    rng, (residuals, market) = np.random.default_rng(11), apart(returns)
    sizes = (np.sqrt(np.pi / 2) * residuals.abs().rolling(120, min_periods=60, center=True).mean()).to_numpy()
    coupled = (returns.rolling(250, min_periods=100).corr(market) > 0.6).to_numpy() | (kind != "decoupling")
    values, trading, spans = returns.to_numpy(copy=True), settled(returns) & returns.ne(0).to_numpy(), []
    for j in range(returns.shape[1]):
        for start in range(350 + rng.integers(EVERY), len(returns) - ROWS[kind], EVERY):
            rows, noise = slice(start, start + ROWS[kind]), rng.standard_normal(ROWS[kind])
            if trading[rows, j].mean() > 0.9 and coupled[start, j] and sizes[start, j] > 0:
                spans.append((rows, j))
                values[rows, j] += {
                    "drift": 1.25 * np.sign(noise[0]) * sizes[start, j],
                    "volatility": 2 * noise * sizes[start, j],
                    "decoupling": -2 * (noise < 0) * values[rows, j],
                }[kind]
    return pd.DataFrame(values, returns.index, returns.columns), spans


def rolling(returns: pd.DataFrame, kind: str) -> np.ndarray:
    """What an analyst would write, given the right length."""
    (residuals, market), rows = apart(returns), ROWS[kind]
    if kind == "decoupling":
        usual, now = (returns.rolling(n, min_periods=n // 2).corr(market) for n in (250, rows))
        return (usual.shift(rows) - now).to_numpy()
    z = (residuals / residuals.rolling(250, min_periods=100).std().shift(rows)).clip(-3, 3)
    window = z.rolling(rows, min_periods=rows - 2)
    return (window.sum().abs() if kind == "drift" else window.std()).to_numpy()


def crossings(statistic: np.ndarray, cutoff: float) -> np.ndarray:
    """The first cell beyond the cutoff, after a month within it."""
    over = pd.DataFrame(statistic > cutoff)
    return (over & over.rolling(21, min_periods=1).sum().eq(1)).to_numpy()


def planted(folder: Path) -> Iterator[Row]:
    for label, panels in (("the eight", PANELS), ("unseen rows", UNSEEN)):
        delays: dict[str, list[tuple[float, bool]]] = {kind: [] for kind in ROWS}
        for name, dates in panels.items():
            returns = load(folder, name, dates).iloc[:, :60]
            untouched, cells = raised(returns), settled(returns)
            for kind in ROWS:
                before, (changed, spans) = (
                    np.where(cells, rolling(returns, kind), np.nan),
                    plant(returns, kind),
                )
                cutoffs = np.nanquantile(before, 1 - np.geomspace(1e-4, 0.2, 80))
                allowed = untouched[kind][cells].sum()
                cutoff = next((c for c in cutoffs if crossings(before, c).sum() >= allowed), cutoffs[-1])
                ours, theirs = raised(changed)[kind], crossings(rolling(changed, kind), cutoff)
                delays[kind] += [
                    (ours[s].argmax() if ours[s].any() else np.nan, theirs[s].any()) for s in spans
                ]
        for kind, found in delays.items():
            delay, rival = np.array(found).T
            shares = {"caught": f"{np.mean(delay >= 0):.0%}", "by the rival": f"{rival.mean():.0%}"}
            yield {
                "panels": label,
                "kind": kind,
                "planted": len(delay),
                **shares,
                "delay": f"{np.nanmedian(delay):.0f}",
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for measure in (rates, planted):
        show(measure.__name__, measure(folder))


if __name__ == "__main__":
    main()
