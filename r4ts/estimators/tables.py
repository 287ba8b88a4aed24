"""What users pass, as checked arrays with their labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from r4ts.arrays import Floats, Mask
from r4ts.errors import InputError
from r4ts.regression.scale import median

LARGEST = 1e100  # sums of squares must not overflow


@dataclass(frozen=True, eq=False)
class Table:
    values: Floats  # two-dimensional, with NaN in the missing cells
    rows: pd.Index
    columns: pd.Index
    labelled: bool  # it came from pandas
    flat: bool = False  # it had one dimension

    @property
    def missing(self) -> Mask | None:
        gaps = np.isnan(self.values)
        return gaps if gaps.any() else None

    def filled(self) -> Floats:
        """The values, with each gap at its column's median."""
        gaps = self.missing
        return self.values if gaps is None else np.where(gaps, median(self.values, ~gaps), self.values)

    def like(self, values: Floats, columns: pd.Index, *, flat: bool = False) -> Any:
        """A result for each row: labelled if this table was, as scikit-learn wants arrays for arrays."""
        if flat:
            return pd.Series(values[:, 0], self.rows, name=columns[0]) if self.labelled else values[:, 0]
        return pd.DataFrame(values, self.rows, columns) if self.labelled else values


def features(estimator: Any, X: Any, *, fitting: bool = False, gaps: bool = False) -> Table:
    """X. Fitting records its width and names on the estimator, and later calls are held to them."""
    if not fitting:
        check_is_fitted(estimator)
    try:
        values = validate_data(
            estimator,
            X,
            reset=fitting,
            dtype=np.float64,
            ensure_all_finite=False,
            ensure_min_samples=2 if fitting else 1,
        )
    except ValueError as error:
        raise _unreadable("X", X, error) from error
    return _checked("X", X, values, gaps=gaps, fitting=fitting)


def responses(y: Any, X: Table | None, *, fitting: bool = False) -> Table:
    """The responses that go with X, row for row."""
    if y is None:
        raise InputError(
            "This estimator requires y to be passed, but the target y is None. Give the responses."
        )
    try:
        values = check_array(y, dtype=np.float64, ensure_2d=False, ensure_all_finite=False, input_name="y")
    except ValueError as error:
        raise _unreadable("y", y, error) from error
    if X is not None and len(values) != len(X.rows):
        raise InputError(
            f"X has {len(X.rows)} rows and y has {len(values)}. Give one row of y for each row of X."
        )
    table = _checked("y", y, values, gaps=True, fitting=fitting, rows=None if X is None else X.rows)
    if X is not None and X.labelled and not table.rows.equals(X.rows) and set(table.rows) == set(X.rows):
        raise InputError(
            "X and y have the same row labels in different orders, and rows are paired by position. "
            "Align them, as with y.loc[X.index], or pass arrays."
        )
    return table


def same_responses(table: Table, fitted: pd.Index, *, named: bool) -> None:
    """Require the columns that were fitted. Names count if both sides have them."""
    if len(table.columns) != len(fitted):
        raise InputError(
            f"y has {len(table.columns)} columns, and the fit had {len(fitted)}. Give the same responses."
        )
    if named and table.labelled and not table.columns.equals(fitted):
        place = int(np.argmax(table.columns != fitted))
        raise InputError(
            f"y has the column {table.columns[place]!r} where the fit had {fitted[place]!r}. "
            "Give the same responses, in the same order."
        )


def _checked(
    name: str, given: Any, values: Floats, *, gaps: bool, fitting: bool, rows: pd.Index | None = None
) -> Table:
    flat, labelled = values.ndim == 1, isinstance(given, pd.DataFrame | pd.Series)
    values = np.ascontiguousarray(values[:, None] if flat else values)
    if np.ma.isMaskedArray(given):
        values = np.where(np.ma.getmaskarray(given).reshape(values.shape), np.nan, values)
    columns: pd.Index = pd.RangeIndex(values.shape[1])
    if isinstance(given, pd.Series):
        columns = columns if given.name is None else pd.Index([given.name])
    elif hasattr(given, "columns"):
        columns = given.columns if labelled else pd.Index(list(given.columns))
    rows = given.index if labelled else pd.RangeIndex(len(values)) if rows is None else rows
    bad = np.abs(values) > LARGEST if gaps else ~(np.abs(values) <= LARGEST)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        remedy = (
            "Correct it, or make it NaN." if gaps else "Correct it, or drop the row: only y may have gaps."
        )
        value = "NaN" if np.isnan(values[row, column]) else f"{values[row, column]:g}"
        raise InputError(f"{name} holds {value} in row {rows[row]}, column {columns[column]}. {remedy}")
    if gaps and fitting and (empty := np.isnan(values).all(axis=0)).any():
        raise InputError(f"Column {columns[int(empty.argmax())]} of {name} is all NaN. Leave it out.")
    return Table(values, rows, columns, labelled, flat)


def _unreadable(name: str, given: Any, error: ValueError) -> InputError:
    if isinstance(given, pd.DataFrame) and "convert" in str(error):
        for column, kind in given.dtypes.items():
            if not pd.api.types.is_numeric_dtype(kind):
                return InputError(
                    f"Column {column} of {name} is not numeric. Encode it as numbers, or leave it out."
                )
    return InputError(f"{name} cannot be used. {error}")
