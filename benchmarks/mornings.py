"""How often the morning run reads a source rightly, on real prices and calendars.

Run `python benchmarks/mornings.py DATA_FOLDER`. The prices come from sp20, eurostoxx50 and hsi50. Adjustments
and errors are planted in one series. Every correction begins on the source's first row, where it looks most
like a dividend.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from r4ts import InputError, Panel
from r4ts.history.history import History
from r4ts.history.merge import MergeResult, take
from r4ts.scanning.rhythm import Rhythm

PANELS, TRIALS, ROWS = ("sp20", "eurostoxx50", "hsi50"), 100, 400
Case = Callable[[pd.DataFrame], tuple[pd.DataFrame, pd.DataFrame]]  # gives what is stored, and the source


def table(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv.gz", index_col=0, parse_dates=True)


def samples(folder: Path) -> Iterator[pd.DataFrame]:
    """Ten series and `ROWS` rows from a random place in each panel, in cents."""
    rng = np.random.default_rng(0)
    for prices in (table(folder, name).loc["2004":] for name in PANELS):
        for stop in rng.integers(ROWS, len(prices), TRIALS):
            part = prices.iloc[stop - ROWS : stop].dropna(axis=1)
            part = part[rng.permutation(part.columns)[:10]]
            yield (100 * part / part.iloc[-1]).round(2)


def times(prices: pd.DataFrame, rows: slice, factor: float) -> pd.DataFrame:
    changed = prices.copy()
    changed.iloc[rows, 0] = (factor * changed.iloc[rows, 0]).round(2)
    return changed


def adjusted(
    prices: pd.DataFrame, factor: float, overlap: int, late: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    return times(prices, slice(-1 - late), 1 / factor).iloc[:-1], prices.iloc[-1 - overlap :]


def mended(prices: pd.DataFrame, factor: float, closes: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    return times(prices, slice(-3 - closes, -3), 1 / factor).iloc[:-1], prices.iloc[-3 - closes :]


def spoiled(prices: pd.DataFrame, factor: float, closes: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    return prices.iloc[:-1], times(prices, slice(-3 - closes, -3), factor).iloc[-3 - closes :]


def stuck(prices: pd.DataFrame, factor: float, closes: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The true price moves by the factor while the stored one stands still."""
    true, stored = times(prices, slice(-2, None), factor), prices.iloc[:-1].copy()
    stored.iloc[-closes:, 0] = stored.iloc[-closes - 1, 0]
    return stored, true.iloc[-1 - closes :]


def misdated(prices: pd.DataFrame, months: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    wrong = {prices.index[-1]: prices.index[-1] - pd.DateOffset(months=months)}
    return prices.iloc[:-1], prices.iloc[-5:].rename(index=wrong).sort_index()


def late_row(prices: pd.DataFrame, back: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    return prices.drop(prices.index[[-back, -1]]), prices.iloc[[-back, -4, -3, -2, -1]]


def share(
    case: Case, parts: list[pd.DataFrame], counts: Callable[[MergeResult], bool], refusal: bool = False
) -> float:
    """Of the sources whose outcome `counts`. One that is refused whole counts as `refusal` says."""
    found = []
    for stored, source in map(case, parts):
        take(history := History(), Panel.from_prices(stored))
        try:
            found.append(counts(take(history, Panel.from_prices(source))))
        except InputError:
            found.append(refusal)
    return float(np.mean(found))


def is_rescaled(taken: MergeResult) -> bool:
    return any(change.kind == "rescaled" for change in taken.changes)


def false_gaps(dates: pd.DatetimeIndex) -> tuple[int, int, int]:
    """After two years of history: the closures, those taken for lost rows, and those for a stopped feed."""
    closures = lost = stopped = 0
    for row in np.flatnonzero(np.busday_count(*(d.to_numpy("M8[D]") for d in (dates[:-1], dates[1:]))) > 1):
        if dates[row] > dates[0] + pd.DateOffset(years=2):
            rhythm, before, after = Rhythm(dates[: row + 1]), dates[row], dates[row + 1]
            closures += 1
            lost += rhythm.is_gap(before, after)
            stopped += rhythm.is_overdue(before, [], after - pd.Timedelta(days=1))
    return closures, lost, stopped


def main(folder: Path) -> None:
    parts, factors = list(samples(folder)), (0.995, 0.97, 0.9, 0.5)
    rescalings = {
        "an adjustment, 3 rows of overlap": partial(adjusted, overlap=3),
        "an adjustment, 1 row of overlap": partial(adjusted, overlap=1),
        "an adjustment a day late, 5 rows": partial(adjusted, overlap=5, late=1),
        "an adjustment a day late, 20 rows": partial(adjusted, overlap=20, late=1),
        "2 stored closes are mended": partial(mended, closes=2),
        "5 stored closes are mended": partial(mended, closes=5),
        "3 stuck closes are mended": partial(stuck, closes=3),
        "2 closes turn wrong": partial(spoiled, closes=2),
    }
    print(f"{'Rescaled, by the factor':40}", *(f"{factor:6}" for factor in factors))
    for name, case in rescalings.items():
        shares = (share(partial(case, factor=factor), parts, is_rescaled) for factor in factors)
        print(f"{name:40}", *(f"{each:6.0%}" for each in shares), flush=True)

    datings = {
        "the wrong year": partial(misdated, months=12),
        "the wrong month": partial(misdated, months=1),
        "a row 10 rows late": partial(late_row, back=10),
        "a row 100 rows late": partial(late_row, back=100),
    }
    for name, case in datings.items():
        left_out = share(case, parts, lambda taken: bool(taken.strays), refusal=True)
        print(f"Left out as misdated, {name}: {left_out:.1%}")

    calendars = {"sp20": table(folder, "sp20").index, "ecb_fx": table(folder, "ecb_fx").index}
    calendars |= {name: series.dropna().index for name, series in table(folder, "world_indices").items()}
    for name in ("sp20", "ecb_fx", "FTSE", "DAX", "NIKKEI", "HSI", "SSEC"):
        print(
            name, "closures: {}, taken for lost rows: {}, for a stop: {}".format(*false_gaps(calendars[name]))
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
