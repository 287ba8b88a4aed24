"""`read`: from a file or a frame to a `Panel`."""

from pathlib import Path
from typing import Any, cast, get_args

import pandas as pd

from r4ts.errors import InputError, check_choice
from r4ts.panel.escaping import unescape
from r4ts.panel.frames import numeric_table
from r4ts.panel.panel import Panel, Unit, make_panel


def read(source: Any, *, values: str = "auto") -> Panel:
    """Read a wide CSV file or a DataFrame: one row per date and one column per series."""
    check_choice("values", values, ("auto", *get_args(Unit)))
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    table, notes, bad = numeric_table(_csv(Path(source)) if isinstance(source, str | Path) else source)
    if values == "auto":
        values = "prices"
        if (table < 0).sum().sum() > 0.2 * table.count().sum():
            values = "percent" if table.abs().median().median() > 0.15 else "returns"
        notes.append(f"The values were read as {values}.")
    return make_panel(table, cast(Unit, values), notes, bad)


def _csv(path: Path) -> pd.DataFrame:
    try:
        frame = pd.read_csv(path, index_col=0)
        if not pd.api.types.is_numeric_dtype(frame.index):
            frame.index = pd.to_datetime(frame.index, format="ISO8601")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    return frame.rename(columns=unescape)
