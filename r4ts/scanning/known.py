"""Known factors at the edges of a walk: on their way to the engine, and with their betas in its result."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.panel.exog import Exog
from r4ts.panel.lining_up import on_rows
from r4ts.scanning.batch import FactorGrids, FactorState
from r4ts.scanning.tables import Labels, name_order

FACTOR_MARK = " (factor)"  # after a name that a series has too
PARTS_OF_RETURNS = re.compile(r"forecast|specific|factor \d+")  # and after a name that risk's tables have


@dataclass(frozen=True, eq=False)
class LinedUpFactors:
    """Known factors beside a panel. The engine sees them sorted by name, as it does the series."""

    exog: Exog
    dates: pd.Index  # of every row of the panel, a first row of prices included
    series: pd.Index
    lead: int  # the rows before the first that is modelled

    @cached_property
    def moves(self) -> Floats:
        """Modelled rows by factors, in the user's order."""
        return on_rows(self.exog, self.dates)[self.lead :]

    @cached_property
    def order(self) -> Ints:
        return name_order(self.exog.names)

    @cached_property
    def texts(self) -> list[str]:
        """How each factor is written wherever series are too."""
        taken = set(map(str, self.series))
        names = map(str, self.exog.names)
        return [
            name + FACTOR_MARK if name in taken or PARTS_OF_RETURNS.fullmatch(name) else name
            for name in names
        ]

    @property
    def engine_names(self) -> tuple[str, ...]:
        return tuple(self.texts[k] for k in self.order)

    @property
    def units(self) -> dict[str, str]:
        """By text: "returns" or "differences"."""
        kinds = ["returns" if self.exog.is_return(name) else "differences" for name in self.exog.names]
        return dict(zip(self.texts, kinds, strict=True))

    def for_engine(self, rows: slice = slice(None)) -> Floats:
        return self.moves[rows].take(self.order, axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Exposures:
    """A result's known factors. What it gives has the series and the factors in the user's order."""

    factors: LinedUpFactors
    labels: Labels
    grids: FactorGrids  # of the result's rows
    latest: FactorState
    notes: tuple[str, ...]

    @property
    def names(self) -> pd.Index:
        return self.factors.exog.names

    @cached_property
    def moves(self) -> Floats:
        """Rows by factors: those that were used, or NaN."""
        return self.grids.moves.take(self._places, axis=1)

    def betas(self, row: int | None = None) -> pd.DataFrame:
        """Series by factors, after one of the result's rows; by default after the panel's last."""
        betas = self.latest.betas if row is None else self.grids.betas[row]
        return pd.DataFrame(betas[np.ix_(self.labels.places, self._places)], self.labels.series, self.names)

    def betas_on(self, factor: int) -> Floats:
        """Rows by series: the betas on one factor, after each row."""
        return self.grids.betas[:, self.labels.places, self._places[factor]]

    def lacking(self) -> dict[Hashable, int]:
        """The factors that the panel's last row lacks, each with the number of rows that do."""
        lacked = self.latest.lacked[self._places].astype(int).tolist()
        return {name: rows for name, rows in zip(self.names, lacked, strict=True) if rows}

    @cached_property
    def _places(self) -> Ints:
        return np.argsort(self.factors.order)
