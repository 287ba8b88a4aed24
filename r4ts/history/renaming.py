"""Giving a series another name, as FB became META, so that it keeps its history."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from r4ts.errors import InputError
from r4ts.history.cells import VALUE
from r4ts.history.changes import Renaming
from r4ts.history.history import History
from r4ts.history.merge import merge
from r4ts.panel.panel import Panel, amended, assemble
from r4ts.panel.units import RETURN_UNITS, Units

SAME_MOVE = 0.25  # of the usual move: two names for one series move alike, but for rounding and corrections
FEWEST_SHARED = 4  # dates, to go by that alone
SAME_LEVEL = 0.01  # relative: where they share fewer


@dataclass(frozen=True)
class Renames:
    """What `--rename` asks for."""

    pairs: list[str]  # each as OLD=NEW

    @staticmethod
    def parse(texts: Iterable[str]) -> "Renames":
        pairs = list(texts)
        for text in pairs:
            if not (_readings(text) and text.isprintable()):
                raise InputError("--rename needs an old name and another new one. Write it as in FB=META.")
        return Renames(pairs)

    def check(self, panel: Panel, history: History, *, with_stored: bool) -> None:
        """Refuse a pair of names that stand for two different series, as after a slip of the keys."""
        if not with_stored:
            history = History()
        names = pd.Index([*history.series, *panel.table.columns], tupleize_cols=False)
        for text in self.pairs:
            if found := _find(text, names):
                old, new = found
                _check_pair(
                    history, panel.table, panel.series_units.of(old if old in panel.table else new), old, new
                )

    def apply(self, history: History, *, join: bool) -> list[str]:
        """Rename what is still stored under an old name. Gives a note on each."""
        notes = []
        for text in self.pairs:
            if found := _find(text, history.series):
                old, new = found
                rename(history, old, new, join=join)
                notes.append(f"{old} is now {new}, with its history, alerts and reviews.")
        return notes

    def of_events(self, events: pd.DataFrame) -> pd.DataFrame:
        for text in self.pairs:
            if found := _find(text, pd.Index(events["series"], tupleize_cols=False)):
                old, new = found
                names = [new if name == old else name for name in events["series"]]
                events = events.assign(series=pd.Series(names, events.index, object))
        return events

    def unknown(self, series: pd.Index) -> list[str]:
        names = set(map(str, series))
        return [text for text in self.pairs if not any(names & {*pair} for pair in _readings(text))]

    def of_panel(self, panel: Panel) -> Panel:
        """A source under the new names. Where it has both, the new name's value counts."""
        for text in self.pairs:
            if found := _find(text, panel.table.columns):
                old, new = found
                table = _joined(panel.table, old, new)
                bad = [cell._replace(series=new) if cell.series == old else cell for cell in panel.invalid]
                panel = amended(
                    panel,
                    table=table,
                    series_units=Units(panel.unit, _renamed(panel.series_units.others, old, new)),
                    currencies=_renamed(panel.currencies, old, new),
                    invalid=tuple(cell for cell in bad if pd.isna(table.at[cell.date, cell.series])),
                    bars={name: _joined(frame, old, new) for name, frame in panel.bars.items()},
                )
        return amended(panel, events=self.of_events(panel.events)) if self.pairs else panel


def _readings(text: str) -> list[tuple[str, str]]:
    """Every way to part the two names, since a name may hold the sign too, as EURUSD=X does."""
    pairs = [(text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign == "="]
    return [(old, new) for old, new in pairs if old and new and old != new]


def _find(text: str, series: pd.Index) -> tuple[Hashable, Hashable] | None:
    names = {str(name): name for name in series}
    found = [(names[old], names.get(new, new)) for old, new in _readings(text) if old in names]
    return found[-1] if found else None


def _renamed(by_series: Mapping[Hashable, Any], old: Hashable, new: Hashable) -> dict[Hashable, Any]:
    return {new if name == old else name: fact for name, fact in by_series.items()}


def _joined(frame: pd.DataFrame, old: Hashable, new: Hashable) -> pd.DataFrame:
    if new not in frame.columns:
        return frame.rename(columns={old: new})
    joined = frame.drop(columns=[old])
    joined[new] = frame[new].fillna(frame[old])
    return joined


def _check_pair(history: History, source: pd.DataFrame, unit: str, old: Hashable, new: Hashable) -> None:
    """Refuse to join two series that move differently on the same dates, whether stored or in the source."""

    def versions(name: Hashable) -> list["pd.Series[float]"]:
        found = [source[name]] if name in source.columns else []
        if name in history.series and history.unit_of(name) == unit:
            found.append(pd.Series(history.values()[:, history.column_of(name)], history.dates))
        return found

    olds = versions(old)
    if not olds:
        return
    for one, other in product(olds, versions(new)):
        if _disagree(one, other, unit):
            raise InputError(
                f"--rename {old}={new} would join two series that have different values on the same dates. "
                "Check the names. If they are right, give the whole history with --replace-history."
            )


def rename(history: History, old: Hashable, new: Hashable, *, join: bool = True) -> None:
    """If the new name is stored too, then with `join` that series continues the old one as a source would."""
    later = _one_series(history, new) if join and new in history.series else None
    history.apply(Renaming(old, new))
    if later is not None:
        merge(history, later)


def _one_series(history: History, name: Hashable) -> Panel | None:
    j = history.column_of(name)
    if history.first[j] < 0:
        return None
    rows = np.arange(history.first[j], history.last[j] + 1)
    columns = np.array([j])
    frames = {
        field: pd.DataFrame(history.at(field, rows, columns), history.dates[rows], history.series[columns])
        for field in (VALUE, *history.fields)
    }
    return assemble(frames.pop(VALUE), history.unit_of(name), (), (), fields=frames)


def _disagree(old: "pd.Series[float]", new: "pd.Series[float]", unit: str) -> bool:
    """An old name that stands still says nothing: a vendor may go on repeating its last price."""
    old = old.dropna()
    old = old[old != (0 if unit in RETURN_UNITS else old.shift())]
    at = new.index.get_indexer(old.index)
    both = np.column_stack([old.to_numpy(), new.to_numpy()[at]])[at >= 0]
    both = both[~np.isnan(both).any(axis=1)]
    if not len(both):
        return False
    if unit not in RETURN_UNITS:
        same_level = np.isclose(both[:, 0], both[:, 1], rtol=SAME_LEVEL, atol=0).mean() > 0.5
        if same_level and len(both) < FEWEST_SHARED:
            return False
        if len(both) == 1:
            return True
        both = np.diff(np.log(both) if unit == "prices" else both, axis=0)
    return bool(np.median(np.abs(both[:, 0] - both[:, 1])) > SAME_MOVE * np.median(np.abs(both[:, 0])))
