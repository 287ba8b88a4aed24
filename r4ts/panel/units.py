"""What each series' numbers are. Prices, returns and levels may stand side by side in one panel."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from r4ts.arrays import Mask

Unit = Literal["prices", "returns", "percent", "log_returns", "levels", "differences"]
RETURN_UNITS = ("returns", "percent", "log_returns")
LEVEL_UNITS = ("levels", "differences")
DIFFERENCED_UNITS = ("prices", "differences")  # whose first row only starts the moves


@dataclass(frozen=True)
class Units:
    """The unit of most panels is one for all. The `others` are those of the series that differ."""

    main: Unit
    others: Mapping[Hashable, Unit] = field(default_factory=dict)

    @staticmethod
    def of_series(units: Mapping[Hashable, Unit]) -> "Units":
        """Levels that stand beside anything else are modelled as their changes."""
        if len(set(units.values())) > 1:
            units = {name: "differences" if unit == "levels" else unit for name, unit in units.items()}
        counts = Counter(units.values())
        main = max(sorted(counts), key=lambda unit: (unit == "prices", unit in RETURN_UNITS, counts[unit]))
        return Units(main, {name: unit for name, unit in units.items() if unit != main})

    @property
    def distinct(self) -> list[Unit]:
        return [self.main, *sorted(set(self.others.values()) - {self.main})]

    @property
    def lead(self) -> int:
        """The rows of a table before the first that is modelled."""
        return int(any(unit in DIFFERENCED_UNITS for unit in self.distinct))

    def of(self, name: Hashable) -> Unit:
        return self.others.get(name, self.main)

    def by_name(self, names: Iterable[Hashable]) -> dict[Hashable, Unit]:
        return {name: self.of(name) for name in names}

    def of_only(self, names: Collection[Hashable]) -> "Units":
        """Of a table that has just these series."""
        return Units.of_series(self.by_name(names)) if self.others and len(names) else self

    def among(self, names: Collection[Hashable], units: Collection[str]) -> Mask:
        """Which of these series have one of these units."""
        if not self.others:
            return np.full(len(names), self.main in units)
        return np.array([self.of(name) in units for name in names], dtype=bool)


def modelled_unit(unit: str) -> str:
    return unit if unit in LEVEL_UNITS else "returns"
