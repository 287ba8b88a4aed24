"""How many splits and bonus issues are named without a list, and how many false ones. About a minute.

python benchmarks/splits.py DATA_FOLDER [SEED]

The constants were chosen on other seeds than the manual's 7, but on the same panel. The others that are named
as splits are mostly the panel's own unadjusted spin-offs.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from tabulated import show

import r4ts
from r4ts.panel.panel import make_panel

Row = dict[str, object]
Bars = dict[str, pd.DataFrame]  # by field
PRICES = ("open", "high", "low", "close")
SKIPPED = 120  # first rows, which are not counted
LEAST_STEP = 0.1  # as a log return, by which mending a split changes its move
RARE = 20  # splits in a panel
ROWS_BETWEEN = 500  # a series' splits, on average, where they are common
# New shares per old, and how often each comes: much as in China's A shares.
BONUSES = {1.2: 10, 1.25: 2, 1.3: 15, 1.4: 8, 1.5: 20, 1.6: 6, 1.7: 3, 1.8: 7, 2: 23, 2.2: 2, 2.5: 3, 3: 1}
# And much as in India, where whole ratios are the rule.
MOSTLY_WHOLE = {
    1.2: 4,
    1.25: 4,
    4 / 3: 4,
    1.4: 2,
    1.5: 12,
    1.6: 1,
    5 / 3: 1,
    2: 37,
    3: 3,
    4: 2,
    5: 15,
    10: 15,
}
AS_GIVEN = (
    "sp500_ohlcv us_5min_ohlcv sp505 sp20 dj30 eurostoxx50 hsi50 ecb_fx us_unadjusted_ohlcv sp452_unadjusted"
)


def scaled(bars: Bars, times: float, limit: float | None = None) -> Bars:
    """The same market with larger moves. With a daily `limit`, a price stops there."""
    before = bars["close"].ffill().shift().fillna(bars["close"])
    moves = {name: (bars[name] / before) ** times for name in PRICES}
    if limit is not None:
        moves = {name: move.clip(1 - limit, 1 + limit) for name, move in moves.items()}
    before = 100 * moves["close"].cumprod() / moves["close"]
    return bars | {name: before * move for name, move in moves.items()}


def planted(
    bars: Bars, count: int, ratios: dict[float, int], seed: int, untidy: bool = False
) -> tuple[Bars, pd.DataFrame]:
    """The bars with splits in them, and a list of those. The volume follows each ratio only roughly.

    If `untidy`, half come with a dividend of 1% on average, and one in ten ends a halt of up to 20 rows.
    """
    rng = np.random.default_rng(seed)
    close = bars["close"]
    arrays = {name: frame.to_numpy(copy=True) for name, frame in bars.items()}
    rows, columns = np.nonzero((close.notna() & close.shift(SKIPPED).notna()).to_numpy())
    shares = np.array(list(ratios.values())) / sum(ratios.values())
    events = []
    for cell in np.sort(rng.choice(len(rows), count, replace=False))[::-1]:
        i, j = rows[cell], columns[cell]
        if np.isnan(arrays["close"][i, j]):
            continue  # within the halt before a later one
        ratio = rng.choice(list(ratios), p=shares)
        dividend = rng.exponential(0.01) if untidy and rng.random() < 0.5 else 0.0
        halt = rng.integers(1, 21) if untidy and rng.random() < 0.1 else 0
        for name in PRICES:
            arrays[name][:i, j] *= ratio / (1 - dividend)
        arrays["volume"][:i, j] /= ratio ** rng.uniform(0.5, 1.2)
        arrays["volume"][i, j] *= rng.lognormal(0, 0.3)
        for values in arrays.values():
            values[i - halt : i, j] = np.nan
        events.append((close.index[i], close.columns[j], ratio))
    frames = {name: pd.DataFrame(values, close.index, close.columns) for name, values in arrays.items()}
    return frames, pd.DataFrame(events, columns=["date", "series", "true_ratio"])


def named_splits(bars: Bars, with_bars: bool) -> pd.DataFrame:
    """With whether `cleaned()` mends each."""
    fields = {name: frame for name, frame in bars.items() if with_bars and name != "close"}
    result = r4ts.scan(make_panel(bars["close"], "prices", fields=fields))
    found = result.findings.query("kind == 'split'")[["date", "series", "ratio"]]
    mended = np.log(result.cleaned()[0].prices / bars["close"]).ffill().diff()
    steps = np.array([mended.at[cell] for cell in zip(found["date"], found["series"], strict=True)])
    return found.assign(mended=np.abs(steps) > LEAST_STEP)


def plantings(bars: Bars, seed: int) -> Iterator[tuple[str, Bars, pd.DataFrame]]:
    for name, ratio in (("6-for-5", 1.2), ("5-for-4", 1.25), ("13-for-10", 1.3), ("3-for-2", 1.5)):
        yield f"Rare, {name}", *planted(bars, RARE, {ratio: 1}, seed)
    yield "Rare, mixed", *planted(bars, RARE, BONUSES, seed)
    occasional = planted(scaled(bars, 1.4), 5 * RARE, MOSTLY_WHOLE, seed, untidy=True)
    yield "Occasional, mostly whole, moves 1.4 times as large", *occasional
    count = bars["close"].size // ROWS_BETWEEN
    markets = {
        "Common": bars,
        "Common, moves 1.7 times as large": scaled(bars, 1.7),
        "Common, those with limits of 10%": scaled(bars, 1.7, 0.1),
        "Common, those with limits of 20%": scaled(bars, 1.7, 0.2),
    }
    for name, market in markets.items():
        yield name, *planted(market, count, BONUSES, seed, untidy=True)


def recall(folder: Path, seed: int) -> Iterator[Row]:
    panel = r4ts.read(folder / "sp500_ohlcv.csv.gz")
    for name, bars, events in plantings({"close": panel.prices, **panel.fields}, seed):
        for given in ("bars", "closes"):
            found = named_splits(bars, given == "bars")
            right = events.merge(found, on=["date", "series"])
            n_small = (events["true_ratio"] <= 1.3).sum()
            yield {
                "Splits": name,
                "Given": given,
                "Named": f"{len(right)} of {len(events)}",
                "Up to 13-for-10": f"{(right['true_ratio'] <= 1.3).sum()} of {n_small}",
                "With the right ratio": np.isclose(right["ratio"].astype(float), right["true_ratio"]).sum(),
                "Mended": right["mended"].sum(),
                "Others named so": len(found) - len(right),
                "Others mended": found["mended"].sum() - right["mended"].sum(),
            }


def as_given(folder: Path) -> Iterator[Row]:
    """Nothing is planted. In the adjusted panels, each is a false split or a fault of the vendor's."""
    for name in AS_GIVEN.split():
        found = r4ts.scan(folder / f"{name}.csv.gz").anomalies
        yield {"Panel": name, "Named as splits": (found["kind"] == "split").sum()}


if __name__ == "__main__":
    data = Path(sys.argv[1])
    show("Planted in sp500_ohlcv", recall(data, int(sys.argv[2]) if len(sys.argv) > 2 else 0))
    show("As given", as_given(data))
