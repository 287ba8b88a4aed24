"""Rows that have stood before, under another date."""

from math import log

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.gross_values import COINCIDENCE, FEWEST_SERIES
from r4ts.detect.moves import USUAL_ROWS, sums_before
from r4ts.model.state import Recent, Stateful

REMEMBERED_ROWS = 3000  # that a new one is compared with


class RepeatedRows(Stateful):
    STATE = ("hashes", "counts", "previous")

    def __init__(self, n_series: int) -> None:
        self.hashes = Recent(REMEMBERED_ROWS, 1)
        self.counts = Recent(USUAL_ROWS, 2, 0.0)  # per row: values that equal the one before, of how many
        self.previous = Recent(1, n_series)

    def run(self, values: Floats) -> Ints:
        """How many rows back each row stood before; 0 if it did not, or if that may be chance."""
        hashes = self.hashes.extend(_hashes(values)[:, None])[:, 0]
        order = np.argsort(hashes, kind="stable")
        rows_back = np.zeros(len(hashes), dtype=np.intp)
        rows_back[order[1:]] = np.where(np.diff(hashes[order]) == 0, np.diff(order), 0)
        rows_back = rows_back[REMEMBERED_ROWS:]
        return np.where(self._is_distinctive(values) & (rows_back <= REMEMBERED_ROWS), rows_back, 0)

    def _is_distinctive(self, values: Floats) -> Mask:
        """Whether so many values of a row have changed that they would hardly all match by chance."""
        previous = self.previous.extend(values)[:-1]
        same = values == previous
        new_counts = np.column_stack([same.sum(axis=1), (~np.isnan(values + previous)).sum(axis=1)])
        equal, compared = sums_before(self.counts.extend(new_counts)).T
        chance_of_one = (equal + 1) / (compared + 2)
        changed = (~np.isnan(values) & ~same & (values != 0)).sum(axis=1)
        return (changed >= FEWEST_SERIES) & (changed * np.log(chance_of_one) < log(COINCIDENCE))


def _hashes(values: Floats) -> Floats:
    """A number of 52 bits for each row, which rows that differ hardly ever share."""
    bits = np.where(np.isnan(values), 0.0, values).view(np.uint64)
    odd_multipliers = np.random.default_rng(0).integers(2**63, size=values.shape[1], dtype=np.uint64) * 2 + 1
    mixed = bits ^ (bits >> 32)
    return ((mixed @ odd_multipliers) >> 12).astype(float)
