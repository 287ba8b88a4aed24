"""Reading a later source as the first one was read. A few rows cannot show what a whole history did."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from r4ts.errors import InputError
from r4ts.monitor.live.history import History
from r4ts.panel.options import RETURN_UNITS, option
from r4ts.panel.panel import Panel, make_panel
from r4ts.panel.read import read
from r4ts.panel.units import GAP_CODES


def read_again(source: Any, history: History) -> Panel:
    if isinstance(source, Panel):
        return source
    if (table := _plain(source, history)) is not None:
        return make_panel(table, history.unit)
    with naming(history.decisions):
        return read(source, **history.decisions)


@contextmanager
def naming(decisions: dict[str, Any]) -> Iterator[None]:
    """Add to a reader's complaint that it was following earlier decisions."""
    try:
        yield
    except InputError as error:
        if not decisions:
            raise
        made = ", ".join(option(name, value) for name, value in decisions.items())
        raise InputError(f"{error}\nThe source is read as the first one was: {made}.") from None


def _plain(source: Any, history: History) -> pd.DataFrame | None:
    """The source in one block, if it is numbers of known series by date. `read` is slow on wide frames."""
    if not isinstance(source, pd.DataFrame) or not isinstance(dates := source.index, pd.DatetimeIndex):
        return None
    times = history.decisions.get("times")
    if dates.tz is not None or not (times == "keep" or (times is None and dates.is_normalized)):
        return None
    if not (source.columns.equals(history.series) or source.columns.isin(history.series).all()):
        return None
    values = source.to_numpy()
    if values.dtype.kind not in "fiu" or (history.unit in RETURN_UNITS and np.isin(values, GAP_CODES).any()):
        return None
    return pd.DataFrame(values, dates, source.columns, copy=False)
