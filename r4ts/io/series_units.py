"""Each series' unit. A file has one for all its series, but for the interest rates among them."""

from collections import Counter
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import cast

import numpy as np
import pandas as pd

from r4ts.errors import InputError
from r4ts.io.options import Options
from r4ts.io.pieces import Piece
from r4ts.io.samples import GAP_CODES, keeps_changing_sign, latest_values
from r4ts.io.units import RATES, guess_unit, rates_among
from r4ts.panel.units import LEVEL_UNITS, RETURN_UNITS, Unit, Units
from r4ts.wording import listing, quoted

FEWEST_ROWS_ALONE = 20  # for a file to be read otherwise than the files beside it
_OTHER_UNIT_NAMES = {
    "returns": "simple returns, as fractions",
    "percent": "simple returns, in percent",
    "log_returns": "log returns",
    "differences": "levels, such as interest rates, whose changes are modelled",
}
Names = list[Hashable]


def with_units(
    table: pd.DataFrame, pieces: list[Piece], options: Options, place: str, notes: list[str]
) -> tuple[pd.DataFrame, Units]:
    """The joined table of the pieces, with its returns written alike; and its units."""
    given = _given_units(table.columns, options, place)
    guesser = _Guesser(table, pieces, place)
    guessed = guesser.units(given, options)
    units = Units.of_series(given | guessed)
    if (
        guessed
        and options.values == "auto"
        and units.main in guessed.values()
        and units.main in guesser.notes
    ):
        notes.append(guesser.notes[units.main])
    notes += other_unit_notes(units, guessed)
    return _tidied_returns(table, units, pieces, notes), units


def other_unit_notes(units: Units, guessed: Mapping[Hashable, Unit]) -> list[str]:
    names = {unit: [name for name in guessed if units.of(name) == unit] for unit in units.distinct[1:]}
    return [f"Read as {_OTHER_UNIT_NAMES[unit]}: {listing(names[unit])}." for unit in names if names[unit]]


def _given_units(series: pd.Index, options: Options, place: str) -> dict[Hashable, Unit]:
    by_text = {str(name): name for name in series}
    usual = {str(name): unit for name, unit in (options.usual_units or {}).items()}
    unknown = [text for text in options.values_by_series if text not in by_text and text not in usual]
    if unknown:
        raise InputError(
            f"values (--values) names {quoted(unknown[0])}, but {place} has no such series. It has "
            f"{listing(list(series))}."
        )
    for_all = options.values if options.usual_units is None else "auto"
    units = {
        name: options.values_by_series.get(str(name)) or usual.get(str(name), for_all) for name in series
    }
    return {name: cast(Unit, unit) for name, unit in units.items() if unit != "auto"}


class _Guesser:
    def __init__(self, table: pd.DataFrame, pieces: list[Piece], place: str) -> None:
        self.table = table
        self.pieces = pieces
        self.place = place
        self.notes: dict[Unit, str] = {}  # on the latest guess of each unit

    def units(self, given: Mapping[Hashable, Unit], options: Options) -> dict[Hashable, Unit]:
        """Of the series that have none. Those of a file that is too short or too odd follow the others."""
        if len(given) == self.table.shape[1]:
            return {}
        usual = options.usual_units or {}
        found: dict[Hashable, Unit] = {}
        unsure: Names = []
        groups = self._files() if usual else self._pooled(self._files())
        for group in groups:
            free = [name for name in group if name not in given]
            fellows = Counter(usual[name] for name in group if name in usual)
            if fellows:
                found |= self._like(
                    free, max(fellows, key=lambda unit: (unit not in LEVEL_UNITS, fellows[unit]))
                )
                continue
            if (usual or len(groups) > 1) and self._n_rows(free) >= FEWEST_ROWS_ALONE:
                with suppress(InputError):
                    found |= self._guess(free)
            unsure += [name for name in free if name not in found]
        if unsure and options.values != "auto":
            return found | self._like(unsure, cast(Unit, options.values))
        if unsure:
            main = Units.of_series(found).main if found else None
            found |= self._guess([*(name for name in found if found[name] == main), *unsure])
        return found

    def _files(self) -> list[Names]:
        """The series of each file. Files that share a series, as those of several years do, count as one."""
        group_of: dict[Hashable, set[Hashable]] = {}
        for names in self._tables():
            if not names <= group_of.get(next(iter(names), None), set()):
                group = names.union(*(group_of[name] for name in names if name in group_of))
                group_of |= dict.fromkeys(group, group)
        groups: dict[int, Names] = {}
        for name in self.table.columns:
            groups.setdefault(id(group_of.get(name)), []).append(name)
        return list(groups.values())

    def _tables(self) -> list[set[Hashable]]:
        """The series of each piece. The pieces of one long table of metrics count as one."""
        tables: dict[Hashable, set[Hashable]] = {}
        for number, piece in enumerate(self.pieces):
            is_one_column = piece.decisions.get("layout") == "long"
            tables.setdefault(piece.place if is_one_column else number, set()).update(piece.table.columns)
        return list(tables.values())

    def _pooled(self, groups: list[Names]) -> list[Names]:
        """One series says little of its unit. So lone ones go together: those like returns, and the rest."""
        if len(groups) == 1:
            return groups
        pools: dict[bool, Names] = {}
        for (name,) in (group for group in groups if len(group) == 1):
            values = latest_values(self.table[name].to_numpy())
            pools.setdefault(keeps_changing_sign(values), []).append(name)
        return [*pools.values(), *(group for group in groups if len(group) > 1)]

    def _n_rows(self, names: Names) -> int:
        return int(self._columns(names).count().max()) if names else 0

    def _columns(self, names: Names) -> pd.DataFrame:
        return (
            self.table
            if len(names) == self.table.shape[1]
            else self.table.loc[:, self.table.columns.isin(names)]
        )

    def _like(self, names: Names, unit: Unit) -> dict[Hashable, Unit]:
        """New series of a source that was read before."""
        rates = rates_among(self._columns(names)) if unit == "prices" else []
        return dict.fromkeys(names, unit) | dict.fromkeys(rates, "differences")

    def _guess(self, names: Names) -> dict[Hashable, Unit]:
        rates = rates_among(self._columns(names))
        if rates:
            with suppress(InputError):
                if self._unit_of(names) == "levels":
                    return dict.fromkeys(names, "levels")
        rest = [name for name in names if name not in rates]
        if not rest:
            self.notes["levels"] = RATES.note
            return dict.fromkeys(rates, "levels")
        return dict.fromkeys(rest, self._unit_of(rest)) | dict.fromkeys(rates, "levels")

    def _unit_of(self, names: Names) -> Unit:
        wanted = set(names)
        pieces = [piece for piece in self.pieces if not wanted.isdisjoint(piece.table.columns)]
        fields = {field for piece in pieces for field in piece.fields}
        with_sign = wanted & {name for piece in pieces for name in piece.percent}
        guess = guess_unit(self._columns(names), fields, with_sign, self.place)
        self.notes[guess.unit] = guess.note
        return guess.unit


def _tidied_returns(table: pd.DataFrame, units: Units, pieces: list[Piece], notes: list[str]) -> pd.DataFrame:
    """Without the codes for a missing return, and with a percent sign allowed for."""
    is_return = units.among(table.columns, RETURN_UNITS)
    if not is_return.any():
        return table
    is_code = np.isin(table.to_numpy(), GAP_CODES) & is_return
    if is_code.any():
        codes = sorted(set(table.to_numpy()[is_code]), reverse=True)
        notes.append(f"{' and '.join(f'{code:g}' for code in codes)} was taken to mark a missing value.")
        table = table.mask(is_code)
    with_sign = table.columns.isin([name for piece in pieces for name in piece.percent])
    is_divided = with_sign & units.among(table.columns, ("returns", "log_returns"))
    if is_divided.any():
        table = table.div(np.where(is_divided, 100, 1))
        notes.append(
            f"The values with a percent sign were divided by 100: {listing(list(table.columns[is_divided]))}."
        )
    return table
