"""The series, outside variables and names that users pass to `RobustVAR`, checked."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.errors import InputError
from r4ts.panel.panel import Panel
from r4ts.regression.design import factorise
from r4ts.wording import date_text

NAMES_SHOWN = 10  # in a message


def read_frame(given: Any, name: str) -> pd.DataFrame:
    """The numbers of a Panel, or of anything that `Panel.from_levels` takes, oldest row first."""
    if isinstance(given, Panel):
        return given.returns
    try:
        panel = Panel.from_levels(_booleans_as_numbers(given))
    except InputError as error:
        if name == "exog":
            raise InputError(f"exog cannot be used. {error}") from None
        raise
    if panel.invalid:
        cell = panel.invalid[0]
        remedy = "Correct it." if name == "exog" else "Correct it, or make it NaN."
        raise InputError(f"In {cell.series!r} at {cell.date}, the value {cell.problem}. {remedy}")
    return panel.returns


def _booleans_as_numbers(given: Any) -> Any:
    """So that a dummy may be True and False."""
    if isinstance(given, pd.DataFrame):
        flags = [name for name, kind in given.dtypes.items() if pd.api.types.is_bool_dtype(kind)]
        return given.astype(dict.fromkeys(flags, float)) if flags else given
    if pd.api.types.is_bool_dtype(getattr(given, "dtype", float)):
        return given.astype(float)
    return given


def match_columns(frame: pd.DataFrame, fitted: pd.Index, name: str) -> pd.DataFrame:
    """The columns in the order of the fit: by name if both sides have names, and otherwise by position."""
    unnamed = any(names.equals(pd.RangeIndex(len(names))) for names in (frame.columns, fitted))
    names_differ = not unnamed and set(frame.columns) != set(fitted)
    if len(frame.columns) != len(fitted) or names_differ:
        raise InputError(
            f"{name} has the columns {_listed(frame.columns)}, and the fit had {_listed(fitted)}. "
            "Give the same."
        )
    return frame if unnamed else frame[fitted]


def align_exog(exog: Any, returns: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """The outside variables on the rows of `frame`, which was read from `returns`.

    They are matched by date if both are dated, and otherwise by position.
    """
    table = read_frame(exog, "exog")
    if isinstance(table.index, pd.DatetimeIndex) and isinstance(frame.index, pd.DatetimeIndex):
        if (table.index.tz is None) != (frame.index.tz is None):
            raise InputError("Only one of exog and the series has a time zone. Give it to both, or neither.")
        return table.reindex(frame.index)
    if len(table) != len(frame):
        raise InputError(
            f"exog has {len(table)} rows, and the series have {len(frame)}. Give one row for each, or give "
            "both dates."
        )
    from_pandas = isinstance(getattr(returns, "index", None), pd.Index)
    if from_pandas and isinstance(frame.index, pd.DatetimeIndex):
        table = table.iloc[_order_read(returns)]
    return table.set_axis(frame.index)


def _order_read(returns: Any) -> Ints:
    """The positions of the rows, in the order of dates into which `read_frame` puts them."""
    numbered = pd.DataFrame(returns).copy()
    numbered["position of the row"] = np.arange(len(numbered))
    return read_frame(numbered, "returns").iloc[:, -1].to_numpy(int)


def match_exog(exog: pd.DataFrame | None, fitted: pd.Index) -> pd.DataFrame | None:
    """Require outside variables if, and only if, the fit had them; and put them in its order."""
    if exog is None:
        if len(fitted):
            raise InputError(f"The model was fitted with exog ({_listed(fitted)}). Give their values too.")
        return None
    if not len(fitted):
        raise InputError("The model was fitted without exog. Leave it out, or give it to fit as well.")
    return match_columns(exog, fitted, "exog")


def last_date(frame: pd.DataFrame, exog: Any) -> pd.Timestamp | None:
    """That of the series, or failing that of their outside variables. None if neither has dates."""
    dates = frame.index
    if exog is not None and not isinstance(dates, pd.DatetimeIndex):
        dates = read_frame(exog, "exog").index
    return dates[-1] if isinstance(dates, pd.DatetimeIndex) else None


def future_exog(exog: Any, fitted: pd.Index, steps: int, end: pd.Timestamp | None) -> Floats:
    """The outside variables of the steps ahead, by position. Any dates must come after the sample's `end`."""
    one_row = steps == 1 and len(fitted) > 1 and np.ndim(exog) == 1
    if one_row:
        exog = exog.to_frame().T if isinstance(exog, pd.Series) else [exog]
    frame = match_exog(None if exog is None else read_frame(exog, "exog"), fitted)
    if frame is None:
        return np.empty((steps, 0))
    if len(frame) != steps:
        raise InputError(f"exog has {len(frame)} rows, and steps={steps}. Give one row for each step.")
    if end is not None and isinstance(frame.index, pd.DatetimeIndex):
        _require_later(frame.index[0], end)
    require_complete(frame)
    return frame.to_numpy(float)


def _require_later(first: pd.Timestamp, end: pd.Timestamp) -> None:
    if first.tz is None or end.tz is None:
        first = first.tz_localize(None)
        end = end.tz_localize(None)
    if first <= end:
        raise InputError(
            f"exog has a row dated {date_text(first)}, which is not in the future: the fitted sample ends on "
            f"{date_text(end)}. Give the rows of the dates to forecast. To use these values for them, as for "
            "a lagged variable, give exog.to_numpy()."
        )


def require_complete(exog: pd.DataFrame) -> None:
    gaps = np.argwhere(np.isnan(exog.to_numpy(float)))
    if len(gaps):
        row, column = gaps[0]
        raise InputError(
            f"exog has no value for {exog.columns[column]!r} at {date_text(exog.index[row])}. "
            "Fill it in, or drop the row: only the series may have gaps."
        )


def require_distinct(exog: pd.DataFrame, intercept: bool) -> None:
    """Each outside variable must add something to those before it."""
    values = exog.to_numpy(float)
    if factorise(values, 0.0, intercept).rank == values.shape[1]:
        return
    for count, name in enumerate(exog.columns, 1):
        if factorise(values[:, :count], 0.0, intercept).rank < count:
            raise InputError(
                f"The column {name!r} of exog is constant, or repeats those before it, so it can have "
                "no coefficient of its own. Leave it out."
            )


def require_no_lag(exog: pd.DataFrame, frame: pd.DataFrame, lags: int) -> None:
    """A lag of a series that is also an outside variable would leave both coefficients undetermined."""
    for lag in range(1, lags + 1):
        earlier = frame.to_numpy()[lags - lag : len(frame) - lag]
        for name, column in exog.iloc[lags:].items():
            repeated = frame.columns[(earlier == column.to_numpy()[:, None]).all(axis=0)].tolist()
            if repeated:
                raise InputError(
                    f"The column {name!r} of exog repeats lag {lag} of {repeated[0]!r}, which is in the "
                    "model already. Leave it out."
                )


def places_of(names: Any, series: pd.Index, role: str) -> Ints:
    """The positions of one series, or of a list of them."""
    known = series.to_flat_index().tolist()
    # A tuple is one name if some series has it, and otherwise several.
    single = names in known if isinstance(names, tuple | range) else isinstance(names, Hashable)
    wanted = [names] if single else list(names)
    unknown = [name for name in wanted if name not in known]
    if unknown or not wanted:
        name = unknown[0] if unknown else wanted
        raise InputError(f"The {role} {name!r} is not a series. Choose from: {_listed(series)}.")
    places = dict.fromkeys(known.index(name) for name in wanted)  # each once, in the order given
    return np.array(list(places), dtype=np.intp)


def _listed(names: pd.Index) -> str:
    """Unquoted, since the name of a column may be a number."""
    text = ", ".join(map(str, names[:NAMES_SHOWN]))
    if len(names) > NAMES_SHOWN:
        text += f" and {len(names) - NAMES_SHOWN} more"
    return text
