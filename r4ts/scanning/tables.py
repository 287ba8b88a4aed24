"""Putting a panel's labels on the engine's arrays: the grids and the model's tables of a `ScanResult`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.errors import InputError
from r4ts.model.var import Lead
from r4ts.scanning.batch import LAGGED, SAME_DAY, Batch, FactorRows, FitRecord, OutlyingCells, Present
from r4ts.scanning.findings import TEXT
from r4ts.wording import span_text

MODELS = pd.Index(["lagged", "same_day"])
BLOCK_CELLS = 100_000  # that are put in order at a time, which takes little memory


@dataclass(frozen=True, eq=False)
class Labels:
    """The engine sees the series sorted by name, so that no result depends on the order of the columns."""

    dates: pd.Index  # of every row that the engine has seen
    series: pd.Index  # in the user's order

    @cached_property
    def order(self) -> Ints:
        """The engine's series k is the user's series `order[k]`."""
        return name_order(self.series)

    @cached_property
    def places(self) -> Ints:
        """The engine's number for each of the user's series."""
        return np.argsort(self.order)

    def names(self, series: Ints) -> pd.Index:
        """Of some of the engine's series."""
        return self.series[self.order[series]]

    def grid(self, first_row: int, values: Any, *, overwrite: bool = False) -> pd.DataFrame:
        """With `overwrite` the table takes over the array, and puts its columns in the user's order."""
        dates = self.dates[first_row : first_row + len(values)]
        ordered = values if overwrite else np.empty(values.shape, values.dtype)
        length = max(BLOCK_CELLS // len(self.series), 1)
        for start in range(0, len(values), length):
            rows = slice(start, start + length)
            ordered[rows] = values[rows].take(self.places, axis=1)
        return pd.DataFrame(ordered, dates, self.series, copy=False)


def place_of(date: Any, dates: pd.Index) -> int:
    """The row of a user's date among a result's."""
    with suppress(KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        row = dates.get_loc(_as_stored(date, dates) if isinstance(dates, pd.DatetimeIndex) else date)
        if isinstance(row, int):
            return row
    span = f"run from {span_text(dates)}" if len(dates) else "are none"
    raise InputError(f"date={date!r} is not a row of this result. Give one of its dates, which {span}.")


def last_place_by(date: Any, dates: pd.Index) -> int:
    """The last row on or before a user's date. A month or a year counts to its end."""
    if isinstance(dates, pd.DatetimeIndex):
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            if stop := dates.slice_locs(end=slicing_label(date, dates))[1]:
                return int(stop) - 1
    return place_of(date, dates)


def slicing_label(date: Any, dates: pd.Index) -> Any:
    """A user's date as an end of a slice. Text must begin with the year, and 2020-03 is all of March."""
    if not isinstance(dates, pd.DatetimeIndex):
        return int(date) if isinstance(date, str) and pd.api.types.is_integer_dtype(dates) else date
    moment = pd.to_datetime(str(date), format="ISO8601")
    if pd.isna(moment):
        raise ValueError(date)
    return date if isinstance(date, str) and moment.tz is None else _as_stored(moment, dates)


def _as_stored(date: Any, dates: pd.DatetimeIndex) -> pd.Timestamp:
    """A reader drops a zone: it keeps daily dates as they are written, and turns other times to UTC."""
    moment = pd.Timestamp(date)
    if moment.tz is None:
        return moment.tz_localize(dates.tz)
    if dates.tz is not None:
        return moment
    return (
        moment.tz_localize(None).normalize() if dates.normalize().equals(dates) else moment.tz_convert(None)
    )


def name_order(series: pd.Index) -> Ints:
    names = [str(name) for name in series]
    return np.array(sorted(range(len(names)), key=names.__getitem__), dtype=np.intp)


def failed_fits(fits: pd.DataFrame) -> pd.DataFrame:
    return fits[fits["error"] != ""]


def model_tables(labels: Labels, batch: Batch, present: Present) -> dict[str, pd.DataFrame]:
    return {
        "factors": _factors(labels, batch.factors),
        "loadings": _loadings(labels, batch.fits),
        "fits": _fits(labels, batch.fits),
        "fit_outliers": _fit_outliers(labels, present.fit_outliers),
        "leads": _leads(labels, present.leads),
    }


def grids(labels: Labels, batch: Batch, overwrite: bool) -> dict[str, pd.DataFrame]:
    flags = np.zeros(batch.scores.shape, dtype=bool)
    for row, series in batch.flagged:
        flags[row - batch.first_row, series] = True

    arrays = {"expected": batch.expected, "scores": batch.scores, "flags": flags}
    return {
        name: labels.grid(batch.first_row, values, overwrite=overwrite) for name, values in arrays.items()
    }


def _factors(labels: Labels, parts: list[FactorRows]) -> pd.DataFrame:
    part, row, factor, value = _cells([part.values for part in parts])
    rows = _integers([part.first_row for part in parts])[part] + row
    models = _integers([part.model for part in parts])[part]
    order = np.lexsort((factor, models, rows))
    order = order[~np.isnan(value[order])]
    return pd.DataFrame(
        {
            "date": labels.dates[rows[order]],
            "model": MODELS[models[order]],
            "factor": factor[order] + 1,
            "value": value[order],
        }
    )


def _loadings(labels: Labels, fits: list[FitRecord]) -> pd.DataFrame:
    """It is the longest table by far, so its columns are made from one entry for each factor."""
    factors: list[int] = []  # for each, its fit, model, number and count of series
    series = [np.empty(0, dtype=np.intp)]
    values = [np.empty(0)]
    for _, group in groupby(fits, key=lambda fit: fit.members.tobytes()):
        alike = list(group)
        members = labels.order[alike[0].members]
        for fit in alike:
            for model, loadings in enumerate(fit.loadings):
                for number in range(1, loadings.shape[1] + 1):
                    factors += fit.number, model, number, len(members)
        by_factor = np.hstack([loadings for fit in alike for loadings in fit.loadings]).T
        series.append(np.tile(np.sort(members), len(by_factor)))
        values.append(by_factor.take(members.argsort(), axis=1).ravel())
    numbers, models, factor_numbers, counts = _integers(factors).reshape(-1, 4).T
    columns = {
        "fit": numbers.repeat(counts),
        "model": MODELS.take(models.repeat(counts)),
        "factor": factor_numbers.repeat(counts),
        "series": labels.series.take(np.concatenate(series)),
        "loading": np.concatenate(values),
    }
    return pd.DataFrame(columns, copy=False)


def _fits(labels: Labels, fits: list[FitRecord]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "fit": _integers([fit.number for fit in fits]),
            "start": labels.dates[_integers([fit.start for fit in fits])],
            "end": labels.dates[_integers([fit.stop - 1 for fit in fits])],
            "series": _integers([len(fit.members) for fit in fits]),
            "rank": _integers([fit.loadings[LAGGED].shape[1] for fit in fits]),
            "factors": _integers([fit.loadings[SAME_DAY].shape[1] for fit in fits]),
            "outliers": _integers([fit.outliers for fit in fits]),
            "converged": np.array([fit.converged for fit in fits], dtype=bool),
            "error": pd.Index([fit.error for fit in fits], dtype=TEXT),
        }
    )


def _fit_outliers(labels: Labels, cells: OutlyingCells) -> pd.DataFrame:
    order = np.lexsort((labels.order[cells.series], cells.rows))
    return pd.DataFrame(
        {
            "date": labels.dates[cells.rows[order]],
            "series": labels.names(cells.series[order]),
            "shift": cells.sizes[order],
        }
    )


def _leads(labels: Labels, leads: list[Lead]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "leader": labels.names(_integers([lead.leader for lead in leads])),
            "follower": labels.names(_integers([lead.follower for lead in leads])),
            "lag": _integers([lead.lag for lead in leads]),
            "coefficient": np.array([lead.coefficient for lead in leads], dtype=float),
            "share": np.array([lead.share for lead in leads], dtype=float),
            "r2": np.array([lead.r2 for lead in leads], dtype=float),
        }
    )


def _integers(values: Sequence[Any]) -> Ints:
    return np.array(values, dtype=np.intp)


def _cells(matrices: Sequence[Floats]) -> tuple[Ints, Ints, Ints, Floats]:
    """Every cell of some matrices: its matrix, row, column and value."""
    sizes = _integers([matrix.size for matrix in matrices])
    widths = _integers([matrix.shape[1] for matrix in matrices])
    which = np.repeat(np.arange(len(matrices)), sizes)
    starts = np.cumsum(sizes) - sizes
    rows, columns = np.divmod(np.arange(len(which)) - starts[which], widths[which])
    return which, rows, columns, np.concatenate([np.empty(0), *(matrix.ravel() for matrix in matrices)])
