"""Labelling the engine's arrays: the tables of a `ScanResult`."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.detect.details import invalid
from r4ts.monitor.batch import Batch
from r4ts.panel.frames import BadCell

MODELS = pd.Index(["lagged", "same_day"])
NUMBERS = ["observed", "expected", "change_pct", "score", "p_value"]


def identify(date: Hashable, series: Hashable, kind: str) -> str:
    """An id from these three alone. It starts with an x, so that no spreadsheet reads it as a number."""
    when = date.isoformat() if isinstance(date, pd.Timestamp) else str(date)
    text = "\x1f".join([when, str(series), kind]).encode(errors="backslashreplace")
    return "x" + blake2b(text, digest_size=8).hexdigest()


def failed_fits(fits: pd.DataFrame) -> pd.DataFrame:
    return fits[fits["error"] != ""]


@dataclass(frozen=True, eq=False)
class Labeller:
    """The engine sees the series sorted by name; the tables have them in the user's order."""

    dates: pd.Index  # of every row that the engine has seen
    series: pd.Index  # in the user's order
    order: Ints  # the engine's series k is the user's series order[k]
    unit: str

    def tables(self, batch: Batch, bad_cells: Iterable[BadCell]) -> dict[str, pd.DataFrame]:
        return {
            "scores": self.grid(batch, batch.scores),
            "flags": self.grid(batch, batch.flags),
            "forecasts": self.grid(batch, batch.forecasts),
            "lower": self.grid(batch, batch.forecasts - batch.half_widths),
            "upper": self.grid(batch, batch.forecasts + batch.half_widths),
            "anomalies": self._anomalies(batch, list(bad_cells)),
            "market_events": self._events(batch),
            "outlook": self._outlook(batch),
            "factors": self._factors(batch),
            "loadings": self._loadings(batch),
            "fits": self._fits(batch),
            "fit_outliers": self._fit_outliers(batch),
        }

    def grid(self, batch: Batch, values: Any) -> pd.DataFrame:
        dates = self.dates[batch.first_row : batch.first_row + len(values)]
        return pd.DataFrame(values[:, np.argsort(self.order)], dates, self.series)

    def named(self, batch: Batch) -> dict[str, Ints]:
        """By id, the places of the series that each sentence lists as peers or movers."""
        cells = [(a.row, self.series[self.order[a.series]], a.cause.kind, a.named) for a in batch.anomalies]
        cells += [(event.row, "", "market", event.named) for event in batch.events]
        return {identify(self.dates[row], name, kind): self.order[named] for row, name, kind, named in cells}

    def _anomalies(self, batch: Batch, bad_cells: list[BadCell]) -> pd.DataFrame:
        found = batch.anomalies
        dates = self._dates([a.row for a in found])
        if bad_cells:
            dates = dates.append(pd.Index([cell.date for cell in bad_cells], dtype=dates.dtype))
        places = [*self.order[[a.series for a in found]], *(self.series.get_loc(c.series) for c in bad_cells)]
        numbers = np.full((len(dates), len(NUMBERS)), np.nan)
        for row, a in zip(numbers, found, strict=False):
            row[:] = a.observed, a.expected, np.nan, a.score, a.p_value
        if self.unit == "returns":
            numbers[:, 2] = 100 * np.expm1(np.minimum(numbers[:, 0], 700.0))
        names = self.series[np.array(places, dtype=np.intp)]
        kinds = [a.cause.kind for a in found] + ["invalid"] * len(bad_cells)
        details = [a.detail for a in found] + [invalid(cell.series, cell.problem) for cell in bad_cells]
        table = pd.DataFrame(
            {
                "id": _text(map(identify, dates, names, kinds)),
                "date": dates,
                "series": names,
                **dict(zip(NUMBERS, numbers.T, strict=True)),
                "kind": _text(kinds),
                "detail": _text(details),
            }
        )
        rows = self.dates.get_indexer(dates)  # −1 for the first row of prices, which has no return
        order = np.lexsort(
            (np.array([str(name) for name in names], str), -np.abs(numbers[:, 3]).round(9), rows)
        )
        return table.iloc[order].reset_index(drop=True)

    def _events(self, batch: Batch) -> pd.DataFrame:
        events = batch.events
        dates = self._dates([event.row for event in events])
        return pd.DataFrame(
            {
                "id": _text(identify(date, "", "market") for date in dates),
                "date": dates,
                "observed": np.array([event.observed for event in events], dtype=float),
                "score": np.array([event.score for event in events], dtype=float),
                "p_value": np.array([event.p_value for event in events], dtype=float),
                "detail": _text(event.detail for event in events),
            }
        )

    def _outlook(self, batch: Batch) -> pd.DataFrame:
        forecast, half_width = (values[:, np.argsort(self.order)] for values in batch.outlook)
        steps, places = np.nonzero(~np.isnan(forecast))
        middle, reach = forecast[steps, places], half_width[steps, places]
        columns = {"forecast": middle, "lower": middle - reach, "upper": middle + reach}
        return pd.DataFrame({"step": steps + 1, "series": self.series[places], **columns})

    def _factors(self, batch: Batch) -> pd.DataFrame:
        block, row, factor, value = _cells([part.values for part in batch.factors])
        rows = np.array([part.first_row for part in batch.factors], dtype=np.intp)[block] + row
        models = np.array([part.model for part in batch.factors], dtype=np.intp)[block]
        order = np.lexsort((factor, models, rows))
        order = order[~np.isnan(value[order])]
        columns = {"model": MODELS[models[order]], "factor": factor[order] + 1, "value": value[order]}
        return pd.DataFrame({"date": self.dates[rows[order]], **columns})

    def _loadings(self, batch: Batch) -> pd.DataFrame:
        blocks, places = [], [np.empty(0, dtype=np.intp)]
        for fit in batch.fits:
            members = self.order[fit.members]
            order = members.argsort()
            blocks += [loadings[order].T for loadings in fit.loadings]
            places += [members[order]] * sum(loadings.shape[1] for loadings in fit.loadings)
        block, factor, _, loading = _cells(blocks)
        return pd.DataFrame(
            {
                "fit": np.array([fit.number for fit in batch.fits], dtype=np.intp)[block // 2],
                "model": MODELS[block % 2],
                "factor": factor + 1,
                "series": self.series[np.concatenate(places)],
                "loading": loading,
            }
        )

    def _fits(self, batch: Batch) -> pd.DataFrame:
        fits = batch.fits
        counts = [
            (fit.number, len(fit.members), fit.loadings[0].shape[1], fit.loadings[1].shape[1], fit.outliers)
            for fit in fits
        ]
        number, series, rank, factors, outliers = np.array(counts, dtype=np.intp).reshape(-1, 5).T
        return pd.DataFrame(
            {
                "fit": number,
                "start": self._dates([fit.start for fit in fits]),
                "end": self._dates([fit.stop - 1 for fit in fits]),
                "series": series,
                "rank": rank,
                "factors": factors,
                "outliers": outliers,
                "converged": np.array([fit.converged for fit in fits], dtype=bool),
                "error": _text(fit.error for fit in fits),
            }
        )

    def _fit_outliers(self, batch: Batch) -> pd.DataFrame:
        rows, series, sizes = batch.fit_outliers
        order = np.lexsort((self.order[series], rows))
        names = self.series[self.order[series[order]]]
        return pd.DataFrame({"date": self.dates[rows[order]], "series": names, "shift": sizes[order]})

    def _dates(self, rows: list[int]) -> pd.Index:
        return self.dates[np.array(rows, dtype=np.intp)]


def _text(texts: Iterable[str]) -> pd.Index:
    return pd.Index([text.encode(errors="backslashreplace").decode() for text in texts], dtype=MODELS.dtype)


def _cells(blocks: Sequence[Floats]) -> tuple[Ints, Ints, Ints, Floats]:
    """Every cell of some matrices: its matrix, row, column and value."""
    sizes = np.array([block.size for block in blocks], dtype=np.intp)
    widths = np.array([block.shape[1] for block in blocks], dtype=np.intp)
    block = np.repeat(np.arange(len(blocks)), sizes)
    row, column = np.divmod(np.arange(len(block)) - (np.cumsum(sizes) - sizes)[block], widths[block])
    return block, row, column, np.concatenate([np.empty(0), *(block.ravel() for block in blocks)])
