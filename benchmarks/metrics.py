"""Series that are not prices: labelled incidents, and forecasts of series that grow.

    python benchmarks/metrics.py DATA_FOLDER [incidents | trends]...

It prints the tables of docs/metrics.md, which also says what the folder holds.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from quality import Row
from sklearn.decomposition import PCA
from sklearn.metrics import average_precision_score
from tabulated import show_chosen

import r4ts

FEWEST_TRAINING_ROWS = 500
RIVALS_HALF_LIFE = 20  # rows
LATE_ROWS = 5  # after an incident, in which a finding still counts for it
GROWING = {"CPIAUCSL": "Consumer prices", "PAYEMS": "Payrolls", "M2SL": "Money", "INDPRO": "Production"}


def labelled(folder: Path) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
    """The rows are dated by the minute."""
    for path in sorted(folder.glob("*_test.csv.gz")):
        values = pd.read_csv(path, index_col=0)
        labels = pd.read_csv(path.with_name(path.name.replace("_test", "_labels")))["label"].to_numpy()
        yield values.set_axis(pd.date_range("2024-01-01", periods=len(values), freq="min")), labels


def rival_scores(values: pd.DataFrame, labels: np.ndarray) -> dict[str, pd.Series]:
    """Each is fitted to the first quarter of the rows, or to those well before the first incident."""
    training = values.iloc[: max(min(len(values) // 4, labels.argmax() - 100), FEWEST_TRAINING_ROWS)]
    spread = training.std(ddof=0)
    z = (values - training.mean()) / spread.where(spread > 1e-9, 1.0)
    residuals = z
    if (spread > 1e-9).any():
        pca = PCA(0.95).fit(z.loc[training.index])
        residuals = z - pca.inverse_transform(pca.transform(z))
    return {
        name: np.sqrt((errors**2).sum(axis=1)).ewm(halflife=RIVALS_HALF_LIFE).mean()
        for name, errors in (("z-score", z), ("PCA", residuals))
    }


def caught(raised: np.ndarray, labels: np.ndarray) -> list[bool]:
    """For each run of labelled rows."""
    edges = np.flatnonzero(np.diff(labels, prepend=0, append=0)).reshape(-1, 2)
    return [raised[start : stop + LATE_ROWS].any() for start, stop in edges]


def incidents(folder: Path) -> Iterator[Row]:
    for source in ("smd", "telemetry"):
        precisions, found, n_findings, days = [], [], 0, 0.0
        for values, labels in labelled(folder / source):
            result = r4ts.scan(r4ts.Panel.from_levels(values))
            scores = {"row_scores": result.row_scores.fillna(0), **rival_scores(values, labels)}
            precisions.append({name: average_precision_score(labels, each) for name, each in scores.items()})
            found += caught(values.index.isin(result.findings["date"]), labels)
            n_findings += len(result.findings)
            days += len(values) / 1440
        yield {
            "data": source,
            "files": len(precisions),
            **pd.DataFrame(precisions).mean().round(2),
            "incidents": len(found),
            "caught": sum(found),
            "findings a day": round(n_findings / days, 1),
        }


def trends(folder: Path) -> Iterator[Row]:
    macro = pd.read_csv(folder / "fred_md.csv.gz", index_col=0, parse_dates=True)
    result = r4ts.scan(r4ts.Panel.from_levels(macro))
    steps = macro.diff()
    errors = {
        "r4ts": macro - result.forecasts,
        "no change": steps,
        "last year's drift": steps - steps.rolling(12).mean().shift(),
    }
    sizes = pd.DataFrame({name: np.sqrt((each["1990":] ** 2).mean()) for name, each in errors.items()})
    ratios = sizes.rdiv(sizes.pop("r4ts"), axis=0)
    for name, title in GROWING.items():
        yield {"series": title, **ratios.loc[name].round(2)}
    yield {"series": f"The median of all {len(ratios)}", **ratios.median().round(2)}


if __name__ == "__main__":
    show_chosen(__doc__, incidents, trends)
