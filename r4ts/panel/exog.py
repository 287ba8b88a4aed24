"""`Exog`: known factors as they were given, each in its own unit and on its own calendar."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from r4ts.panel.panel import modelled_values
from r4ts.panel.units import Unit, Units, modelled_unit

# What a panel's rows hold, if they are dated by the first day of a week or month: see `dating.py`.
Dating = Literal["closes", "periods", "unknown"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Exog:
    table: pd.DataFrame  # dates by factors, as given
    units: Mapping[Hashable, Unit]
    notes: tuple[str, ...] = ()  # what was assumed in reading them
    decisions: Mapping[str, Any] = field(default_factory=dict)  # the reader's; see `agreed`
    datings: Mapping[Hashable, Dating] = field(default_factory=dict)  # of the panel, beside each factor

    @property
    def names(self) -> pd.Index:
        return self.table.columns

    def dated_as(self, dating: Dating) -> "Exog":
        return replace(self, datings=dict.fromkeys(self.names, dating))

    def is_return(self, name: Hashable) -> bool:
        """Whether a factor moves by returns. If not, it moves by changes, as a yield does."""
        return modelled_unit(self.units[name]) == "returns"

    @cached_property
    def moves(self) -> pd.DataFrame:
        """Log returns or changes, on the factors' own dates. A constant factor has none."""
        moves = np.column_stack([self._moves_of(name, values) for name, values in self.table.items()])
        has_varied = np.fmin.accumulate(moves) < np.fmax.accumulate(moves)
        return pd.DataFrame(np.where(has_varied, moves, np.nan), self.table.index, self.names)

    def _moves_of(self, name: Hashable, values: "pd.Series[float]") -> "pd.Series[float]":
        unit = self.units[name] if self.is_return(name) else "differences"
        return modelled_values(values.to_frame(), Units(unit)).iloc[:, 0].reindex(self.table.index)


def agreed(decisions: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """How several sources write their dates and numbers, with None where they differ."""
    found: dict[str, Any] = {}
    for each in decisions:
        for name in ("date_format", "decimal"):
            if name in each and (name != "date_format" or each[name] in ("dmy", "mdy", None)):
                found[name] = each[name] if found.get(name, each[name]) == each[name] else None
    return found
