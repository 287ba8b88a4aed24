"""Open, high, low and close, known by their numbers where the headings are absent or not understood."""

from itertools import combinations

import numpy as np

from r4ts.errors import InputError
from r4ts.panel.cells.numbers import decimal_mark, to_number
from r4ts.panel.tables.outline import Outline

_MOST_FIELDS = 16


def close_by_position(outline: Outline, columns: list[int], titled: bool, remedy: str) -> int | None:
    """The close, if untitled columns are in the usual order; None if the columns are not one series' bars."""
    columns = [j for j in columns if outline.kinds[j] == "number"]
    if not 4 <= len(columns) <= _MOST_FIELDS:
        return None
    mark = decimal_mark(row[j] for row in outline.sample for j in columns)[0] or "."
    values = np.array([[to_number(row[j], mark) for j in columns] for row in outline.sample])
    for at in range(len(columns) - 3):
        bars = values[:, at : at + 4]
        bars = bars[(bars > 0).all(axis=1)]
        if len(bars) < 3 or np.median(bars.max(axis=1) / bars.min(axis=1)) > 1.25:
            continue
        highs = np.flatnonzero((bars == bars.max(axis=1, keepdims=True)).all(axis=0))
        lows = np.flatnonzero((bars == bars.min(axis=1, keepdims=True)).all(axis=0))
        if not len(highs) or not len(lows) or set(highs) & set(lows):
            continue
        if not titled and 1 in highs and 2 in lows:
            return columns[at + 3]
        # Four separate series may keep their order, but do not swap places daily inside a band that moves.
        for a, b in combinations(sorted(set(range(4)) - {highs[0], lows[0]}), 2):
            swaps = np.count_nonzero(np.diff(bars[:, a] > bars[:, b]))
            if swaps >= max(3, len(bars) / 5):
                raise InputError(
                    f"{outline.grid.place}: columns {columns[at] + 1} to {columns[at + 3] + 1} look like the "
                    "open, high, low and close of one series, but no heading says which is the close. "
                    f"{remedy}"
                )
    return None
