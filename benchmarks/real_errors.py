"""How many real wrong closes are found, and whether `p_fault` is a probability on them. It takes 20 seconds.

python benchmarks/real_errors.py DATA_FOLDER

sp505_errors gives the error of each close of sp505 up to 2017-11-10, and so of sp500_ohlcv. The first 120
rows are not counted. A day is sound if fewer than three of its closes are wrong. Some closes that the labels
call right belong to bars that are copies of the next row's, which lowers the share in the highest band.
"""

import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from tabulated import show

import r4ts

Row = dict[str, object]
SOURCES = {"bars": "sp500_ohlcv", "closes": "sp505"}
SKIPPED = 120  # first rows, which are not counted
BAD_SHARE = 0.04  # of a day's closes are off by over 1%, for it to be a bad day
BANDS = [0, 0.03, 0.1, 0.5, 0.9, 1]


def judged_closes(result: r4ts.ScanResult, errors: pd.DataFrame) -> pd.DataFrame:
    """The findings that give a close a `p_fault`, with that close's date and the size of its error.

    A move from a wrong close to a right one counts as wrong.
    """
    found = result.findings.query("kind in ['move', 'reversal', 'revision']")
    dates = found["undoes"].fillna(found["revises"]).fillna(found["date"])
    cells = pd.MultiIndex.from_arrays([dates, found["series"]])
    own = errors.stack().reindex(cells).to_numpy()
    before = errors.shift().fillna(0.0).stack().reindex(cells).to_numpy() * (found["kind"] == "move")
    return found.assign(of=dates, error=own, is_wrong=(own > 0) | (before > 0)).dropna(subset="error")


def detection(result: r4ts.ScanResult, errors: pd.DataFrame) -> Row:
    prices = result.panel.prices
    changes = result.cleaned().changes.query("kind != 'split'")
    changed = pd.DataFrame(False, prices.index, prices.columns)
    for series, first, last in changes[["series", "first", "last"]].itertuples(index=False):
        changed.loc[first:last, series] = True
    mended = changed.to_numpy()
    sizes = errors.to_numpy()

    doubted = judged_closes(result, errors).query("p_fault >= 0.5 and of == date")
    bad_days = errors.index[(errors > 0.01).sum(axis=1) >= BAD_SHARE * errors.count(axis=1).clip(lower=1)]
    bad_rows = result.findings.query("kind == 'bad_row'")
    named = {*bad_rows["start"], *bad_rows["last"]}
    sound_days = errors.index[((errors > 0).sum(axis=1) < 3) & (errors.count(axis=1) > 0)]
    large, small = sizes > 0.03, sizes > 0.01
    n_doubted = (doubted["error"] > 0.03).sum()
    return {
        "Over 3%: doubted on the day": f"{n_doubted / large.sum():.0%} of {large.sum()}",
        "Over 3%: mended or emptied": f"{mended[large].mean():.0%}",
        "Over 1%: mended or emptied": f"{mended[small].mean():.0%} of {small.sum()}",
        "Right closes changed, in 10,000": f"{1e4 * mended[sizes == 0].mean():.1f}",
        "Bad days named": f"{len(named & set(bad_days))} of {len(bad_days)}",
        "Sound days called bad": len(named & set(sound_days)),
    }


def calibration(found: dict[str, pd.DataFrame]) -> Iterator[Row]:
    for low, high in pairwise(BANDS):
        row: Row = {"`p_fault`": f"{low} to {high}"}
        for given, table in found.items():
            band = table[(table["p_fault"] > low) & (table["p_fault"] <= high)]
            row[f"With {given}: findings"] = f"{len(band):,}"
            row[f"With {given}: their mean"] = f"{band['p_fault'].mean():.3f}"
            row[f"With {given}: wrong"] = f"{band['is_wrong'].mean():.3f}"
        yield row


def main(folder: Path) -> None:
    labels = pd.read_csv(folder / "sp505_errors.csv.gz", index_col=0, parse_dates=True).abs()
    labels.iloc[:SKIPPED] = np.nan
    results = {given: r4ts.scan(folder / f"{name}.csv.gz") for given, name in SOURCES.items()}
    errors = {given: labels.reindex_like(result.panel.prices) for given, result in results.items()}
    show("Real errors", ({"Given": given} | detection(results[given], errors[given]) for given in SOURCES))
    show(
        "Calibration", calibration({given: judged_closes(results[given], errors[given]) for given in SOURCES})
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
