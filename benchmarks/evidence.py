"""What bars, volume, a list of actions and a second source add. It takes about two minutes.

python benchmarks/evidence.py DATA_FOLDER

It needs the panels of docs/measurements.md, and us_5min_ohlcv: half a year of 5-minute bars of 18 US tickers.
The constants were set on the three panels of bars, so no figure is out of sample. In the ranking of news,
volume is its log in deviations of the past 60 rows. The unadjusted spin-offs of sp500_ohlcv count as real
moves, which lowers the planted shares in each band of p_fault when few are planted.
"""

import sys
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import t as student
from sklearn.metrics import average_precision_score
from tabulated import show

import r4ts
from r4ts.panel.panel import make_panel

Row = dict[str, object]
SKIPPED = 250  # first rows, which are not counted
FORMS = ("the close alone", "the whole bar", "a print that stretches the bar")
BANDS = [0, 0.1, 0.5, 0.9, 1]


def on_grid(table: pd.DataFrame, like: pd.DataFrame, values: pd.Series | float = 1.0) -> np.ndarray:
    """A table of dates and series as an array shaped like a frame, and zero elsewhere."""
    grid = np.zeros(like.shape)
    rows, columns = like.index.get_indexer(table["date"]), like.columns.get_indexer(table["series"])
    known = (rows >= SKIPPED) & (columns >= 0)
    np.maximum.at(grid, (rows[known], columns[known]), np.broadcast_to(values, len(table))[known])
    return grid


def earnings(folder: Path, like: pd.DataFrame) -> np.ndarray:
    """The day of each filing and the next."""
    filings = pd.read_csv(folder / "earnings_dates.csv", parse_dates=["date"]).rename(
        columns={"ticker": "series"}
    )
    days = on_grid(filings, like) > 0
    return days | np.roll(days, 1, axis=0)


def ranking(panel: r4ts.Panel, result: r4ts.ScanResult, truth: np.ndarray) -> Iterator[Row]:
    volume = np.log(panel.fields["volume"].iloc[1:].where(lambda volume: volume > 0))
    past = volume.shift().rolling(60, min_periods=20)
    busy, move = ((volume - past.mean()) / past.std()).clip(lower=0), result.scores.abs()
    counted = move.notna().to_numpy() & (np.arange(len(move)) >= SKIPPED)[:, None]
    rankings = {"`activity`": result.activity, "The score": move, "Volume": busy, "Their sum": busy + move}
    for name, values in rankings.items():
        precision = average_precision_score(truth[counted], values.fillna(0).to_numpy()[counted])
        yield {"Ranked by": name, "Average precision": f"{precision:.3f}"}


def spoiled(panel: r4ts.Panel, volatility: pd.DataFrame, rate: float) -> tuple[r4ts.Panel, np.ndarray]:
    """The panel with wrong prices of 6 to 20 volatilities, and the place in FORMS of each; -1 if none."""
    rng, close, bars = np.random.default_rng(0), panel.prices, panel.fields
    sizes = volatility.reindex_like(close) * rng.choice([-1, 1], close.shape)
    sizes *= np.exp(rng.uniform(np.log(6), np.log(20), close.shape))
    forms = np.where(
        (rng.random(close.shape) < rate) & (sizes * close).notna(), rng.integers(3, size=close.shape), -1
    )
    factors = np.exp(sizes.where(forms >= 0, 0.0))
    close = close * factors
    for name, widest in (("open", None), ("high", np.fmax), ("low", np.fmin)):
        bars[name] = bars[name] * factors.where(forms == 1, 1.0)
        if widest:
            bars[name] = bars[name].mask(forms == 2, widest(bars[name], close))
    return make_panel(close, "prices", fields=bars), forms[1:]


def doubts(
    panel: r4ts.Panel, clean: r4ts.ScanResult, truth: np.ndarray, own_errors: np.ndarray
) -> Iterator[Row]:
    """The shares doubted, and the share of the moves in each band of p_fault that were planted.

    The moves to and from the file's `own_errors` do not count as real.
    """
    for rate in (1e-4, 1e-3):
        wrong, forms = spoiled(panel, clean.volatility, rate)
        after = np.roll(forms >= 0, 1, axis=0) | own_errors | np.roll(own_errors, 1, axis=0)
        forms[:SKIPPED] = -1
        for given, source in (("bars", wrong), ("closes", r4ts.Panel.from_prices(wrong.prices))):
            found = r4ts.scan(source).anomalies
            doubted = on_grid(found, clean.scores, found["p_fault"]) >= 0.5
            real = (on_grid(found, clean.scores) > 0) & truth & (forms < 0) & ~after
            row = {"Wrong prices": f"1 in {1 / rate:,.0f}", "Given": given}
            row |= {form.capitalize(): f"{doubted[forms == k].mean():.0%}" for k, form in enumerate(FORMS)}
            row["Earnings moves"] = f"{doubted[real].mean():.1%}"
            moves = found[found["kind"] == "move"]
            p = on_grid(moves, clean.scores, moves["p_fault"]) * ~after
            for low, high in pairwise(BANDS):
                band = (p > low) & (p <= high)
                row[f"{low} to {high}"] = (
                    f"{(forms[band] >= 0).mean():.0%} of {band.sum()}" if band.any() else "none"
                )
            yield row


def actions(folder: Path) -> Iterator[Row]:
    panel = r4ts.read(folder / "us_unadjusted_ohlcv.csv.gz")
    events = pd.read_csv(folder / "us_unadjusted_actions.csv", parse_dates=["date"]).rename(
        columns={"ticker": "series"}
    )
    splits = events[(events["kind"] == "split") & (events["date"] > panel.returns.index[60])]
    sources = {
        "Closes": (r4ts.Panel.from_prices(panel.prices), None),
        "Bars": (panel, None),
        "Bars and the list": (panel, events),
    }
    for name, (source, known) in sources.items():
        found = r4ts.scan(source, events=known).anomalies
        named = splits.merge(found, on=["date", "series"], suffixes=("_listed", ""))["kind"]
        yield {
            "Given": name,
            f"Alerts on the {len(splits)} splits": len(named),
            "Named as splits": (named == "split").sum(),
            "Others named so": (found["kind"] == "split").sum() - (named == "split").sum(),
            "Actions contradicted": (found["kind"] == "action").sum(),
        }


def costs(folder: Path) -> Iterator[Row]:
    """The gain in a return's log-likelihood, under Student's t with 4 degrees of freedom; and the time."""
    for name in ("sp500", "us_unadjusted", "us_5min"):
        panel, seconds, fits = r4ts.read(folder / f"{name}_ohlcv.csv.gz"), [], []
        for source in (r4ts.Panel.from_prices(panel.prices), panel):
            start = time.process_time()
            volatility = r4ts.scan(source).volatility.iloc[SKIPPED:] * np.sqrt(0.5)
            seconds.append(time.process_time() - start)
            returns = panel.returns.iloc[SKIPPED:].where(lambda returns: returns.abs() < 0.25)
            fits.append(student.logpdf(returns, 4, scale=volatility))
        yield {
            "Panel": name,
            "Gain per return": f"{np.nanmean(fits[1] - fits[0]):.4f}",
            "Time over closes alone": f"{seconds[1] / seconds[0]:.2f}",
        }


def second_sources(folder: Path) -> Iterator[Row]:
    first = r4ts.read(folder / "sp505.csv.gz")
    for name in ("dj30", "sp20"):
        found = r4ts.compare(first, folder / f"{name}.csv.gz")
        suspects = {
            side.capitalize(): (found["suspect"] == side).sum() for side in ("first", "second", "unknown")
        }
        yield {"Against": name, "Disagreements": len(found), **suspects}


def main(folder: Path) -> None:
    panel = r4ts.read(folder / "sp500_ohlcv.csv.gz")
    clean = r4ts.scan(panel)
    truth = earnings(folder, clean.scores)
    show("Earnings days", ranking(panel, clean, truth))
    errors = pd.read_csv(folder / "sp505_errors.csv.gz", index_col=0, parse_dates=True)
    own_errors = (errors.reindex_like(clean.scores).abs() > 0).to_numpy()
    show("Wrong prices", doubts(panel, clean, truth, own_errors))
    show("Splits", actions(folder))
    show("Volatility and time", costs(folder))
    show("sp505 against a second source", second_sources(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
