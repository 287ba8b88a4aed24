"""Taking a source into the history: new rows and series, late cells, corrections and rescalings.

No absent or invalid value replaces a stored one, and no change that someone has undone is made again.
"""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from math import isclose, log

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.errors import InputError
from r4ts.history.cells import SCALE, VALUE
from r4ts.history.changes import Change, Edit, EditedValues, Rescaling
from r4ts.history.events import lists_adjustment, take_events
from r4ts.history.history import MAIN, History
from r4ts.history.revisions import PAST_VALUES, Revision
from r4ts.history.source import check_match, conform, unit_beside, without_rows
from r4ts.history.strays import stray_cells
from r4ts.panel.frames import BadCell
from r4ts.panel.panel import Panel
from r4ts.panel.rounding import finest
from r4ts.panel.units import LEVEL_UNITS
from r4ts.regression.scale import median
from r4ts.scanning.rhythm import future_rows
from r4ts.wording import date_text, listing

LASTING_DECISIONS = ("date_format", "decimal", "times")  # that the first source may have had no need to make
FEWEST_FILLERS = 3  # rows that hold one number, where the stored values all differ from each other
MOST_RESCALINGS = 3  # of one series by one source; any further step is taken as corrections
SAME_BAR = 1e-5  # relative: a bar or volume that differs by less is only rounded
SAME_RESCALED_BAR = 5e-4  # the same, once the stored one has been rescaled


@dataclass
class MergeResult:
    """What became of a source."""

    dates: pd.Index  # its rows, as the history labels them
    new: pd.Index  # those that were not stored before
    changes: list[Change] = field(default_factory=list)
    added: list[Hashable] = field(default_factory=list)  # series that are new to a history that had others
    spoiled: dict[Hashable, int] = field(default_factory=dict)  # stored values that it has as invalid
    declined: list[Hashable] = field(default_factory=list)  # series in which it repeats an undone change
    future: list[Hashable] = field(default_factory=list)  # the dates of rows that were left out
    strays: dict[Hashable, list[Hashable]] = field(default_factory=dict)  # by date: series left out there
    remarks: list[str] = field(default_factory=list)

    def notes(self) -> list[str]:
        def changed(*kinds: str) -> list[Hashable]:
            return list(dict.fromkeys(change.series for change in self.changes if change.kind in kinds))

        spoiled = f"The source has nothing usable for {sum(self.spoiled.values()):,} of the stored values of"
        names_by_sentence: dict[str, Collection[object]] = {
            "Rows dated in the future were left out: {}.": [date_text(date) for date in self.future],
            "Values that seem misdated were left out: those of {}.": [
                date_text(date) for date in self.strays
            ],
            spoiled + " {}. They were kept.": self.spoiled,
            "The source repeats what was undone in {}. The stored values were kept.": self.declined,
            "New series: {}.": self.added,
            "Late or corrected values in {}.": changed("late", "corrected"),
            "Earlier prices were rescaled, as for a dividend or a split: {}.": changed("rescaled"),
            "Events were listed late or restated for {}.": changed("event"),
        }
        notes = [text.format(listing(list(names))) for text, names in names_by_sentence.items() if names]
        return [*self.remarks, *notes]


def take(history: History, panel: Panel, now: pd.Timestamp | None = None) -> MergeResult:
    """Check a source, and merge it into the history. An InputError leaves the history as it was.

    Rows dated after `now` are left out. Without it, only those that leap into the future are.
    """
    if not len(history):
        history.begin(panel)
    panel, remarks = conform(history, panel)
    table = panel.table
    dates = history.comparable(table.index)
    future = future_rows(dates, history.dates, now or pd.Timestamp.now("UTC"), after_leap=now is None)
    if future.all() and not len(history):
        raise InputError(
            f"Every row is dated in the future, from {date_text(dates[0])} on. Check the dates, and this "
            "machine's clock."
        )
    strays = stray_cells(history, table.set_axis(dates)) & ~future[:, None]
    has_values = table.notna().to_numpy()
    is_all_stray = strays.any(axis=1) & (strays == has_values).all(axis=1)
    left_out = future | is_all_stray
    taken = MergeResult(dates[:0], dates[:0])
    if not left_out.all():
        kept = without_rows(panel, left_out) if left_out.any() else panel
        check_match(history, kept)
        taken = merge(history, kept, ignored=strays[~left_out])
    taken.remarks = remarks
    taken.future = list(dates[future & has_values.any(axis=1)])
    for i in np.flatnonzero(strays.any(axis=1)).tolist():
        taken.strays[dates[i]] = list(table.columns[strays[i]])
    return taken


def merge(history: History, panel: Panel, ignored: Mask | None = None) -> MergeResult:
    """Merge a source that fits the history, less its `ignored` cells."""
    logged = len(history.log)
    taken = _Merge(history, panel, ignored).run()
    taken.changes = [entry.change for entry in history.log.since(logged)]
    return taken


class _Merge:
    """One source on its way into a history. Arrays are the source's rows by its series."""

    def __init__(self, history: History, panel: Panel, ignored: Mask | None) -> None:
        self.history = history
        self.panel = panel
        table = panel.table
        had_rows = len(history) > 0
        dates = history.comparable(table.index)
        is_new = history.columns_of(table.columns) < 0
        self.columns = history.add_series(table.columns)
        self._describe(is_new)
        self.rows, new = history.add_dates(dates)
        appended = np.count_nonzero(new == len(history) - len(new) + np.arange(len(new)))
        self.fresh = len(history) - int(appended)  # from this row on, rows are later than any before
        self.past = int(self.rows.searchsorted(self.fresh))  # how many of the source's rows are earlier
        self.closes = table.to_numpy(float, copy=True)
        if ignored is not None:
            self.closes[ignored] = np.nan
        self.declined = [history.log.get(number).change for number in history.declined]

        begun = history.first[self.columns] >= 0
        # Where a value would be late, rather than new or the past of a series that reaches further back:
        self.within = begun & (self.rows[:, None] >= history.first[self.columns])
        self.within[self.past :] = False
        self.taken = MergeResult(history.dates[self.rows], history.dates[new])
        if had_rows:
            has_values = ~np.isnan(self.closes).all(axis=0)
            self.taken.added = list(history.series[self.columns[~begun & has_values]])
        self.stored = history.at(VALUE, self.rows, self.columns)
        self.invalid = [*self.panel.invalid, *self._remove_fillers()]
        self._decline(VALUE, self.closes)
        self.differs = ~np.isnan(self.stored) & ~np.isnan(self.closes) & (self.stored != self.closes)

    def run(self) -> MergeResult:
        history = self.history
        rows, columns = self.rows, self.columns
        history.add_values(VALUE, rows[self.past :], columns, self.closes[self.past :])
        corrected = np.zeros(self.stored.shape, dtype=bool)
        for k in np.flatnonzero(self.differs.any(axis=0)).tolist():
            corrected[:, k] = np.isin(rows, self._revise(k))

        wanted = corrected | np.isnan(self.stored)
        kept = np.where(wanted, self.closes, history.at(VALUE, rows, columns))
        news = {VALUE: np.where(wanted, self.closes, np.nan)}
        news |= {name: self._new_bars(name, kept) for name in self.panel.bars}
        self._store(news)
        self._mark_invalid()
        take_events(history, self.panel, self.fresh, self.declined)
        for name in LASTING_DECISIONS:
            if name in self.panel.decisions:
                history.decisions.setdefault(name, self.panel.decisions[name])
        if isinstance(self.taken.dates, pd.DatetimeIndex) and not self.taken.dates.is_normalized:
            history.decisions["times"] = "keep"
        return self.taken

    def _describe(self, is_new: Mask) -> None:
        """Note the units of new series, and the currencies that the source gives."""
        history = self.history
        names = self.panel.table.columns
        for name, stored_name in zip(names[is_new], history.series[self.columns[is_new]], strict=True):
            unit = unit_beside(history, self.panel.series_units.of(name))
            if unit != history.unit_of(stored_name) and history.name == MAIN:
                history.describe(stored_name, unit=unit)
        for name, j in zip(names, self.columns, strict=True):
            if name in self.panel.currencies:
                history.describe(history.series[j], currency=self.panel.currencies[name])

    def _remove_fillers(self) -> list[BadCell]:
        """A column of one number, such as zero, where the stored values moved, stands for no data at all."""
        if self.past < FEWEST_FILLERS:
            return []
        table = self.panel.table
        closes = self.closes
        bad: list[BadCell] = []
        for k in np.flatnonzero(np.fmin.reduce(closes) == np.fmax.reduce(closes)).tolist():
            present = ~np.isnan(closes[:, k])
            stored = self.stored[present, k]
            if len(np.unique(stored[~np.isnan(stored)])) >= FEWEST_FILLERS:
                problem = f"{closes[present, k][0]:g} fills its whole column, where the stored values moved"
                bad += [BadCell(date, table.columns[k], problem) for date in table.index[present]]
                closes[:, k] = np.nan
        return bad

    def _decline(self, name: str, given: Floats) -> None:
        """Blank the values of a field that would make an undone change again."""
        for change in self.declined:
            if not isinstance(change, Edit):
                continue
            parts = [part for part in change.values if part.field == name]
            columns = np.flatnonzero(self.history.series[self.columns] == change.series)
            for k, part in product(columns, parts):
                at = self.taken.dates.get_indexer(part.dates)
                again = at[(at >= 0) & np.isclose(given[at, k], part.new, rtol=1e-9, atol=0)]
                given[again, k] = np.nan
                if len(again) and change.series not in self.taken.declined:
                    self.taken.declined.append(change.series)

    @cached_property
    def _base(self) -> int:
        """The first stored row that the revisions look at."""
        columns = self.columns[self.differs.any(axis=0)]
        return max(self.history.reach(int(self.rows[0]), columns) - PAST_VALUES, 0)

    @cached_property
    def _step(self) -> float:
        return finest(self.closes)

    @cached_property
    def _market(self) -> Floats:
        """The median return on each row from `_base` on. Zero, if the revised series would make it."""
        values = self.history.values(self._base)
        revised = np.count_nonzero(self.differs.any(axis=0))
        series = values.shape[1]
        if series < 3 or 2 * revised >= series or self.history.unit != "prices":
            return np.zeros(len(values))
        prices = values[:, self.history.units.among(self.history.series, ["prices"])]
        returns = np.diff(np.log(prices), axis=0, prepend=np.nan)
        return median(returns, ~np.isnan(returns), axis=1)

    def _revision(self, k: int) -> Revision:
        cells = self.history.cells
        base = self._base
        j = self.columns[k]
        present = ~np.isnan(self.closes[:, k])
        return Revision(
            values=cells.view(VALUE, base)[:, j].copy(),
            scales=cells.view(SCALE, base)[:, j].copy(),
            stored=self.fresh - base,
            rows=self.rows[present] - base,
            given=self.closes[present, k],
            step=self._step,
        )

    def _revise(self, k: int) -> Ints:
        """Rescale the source's series `k` as far as there is evidence, and give the rows left to correct."""
        history = self.history
        base = self._base
        revision = self._revision(k)
        name = history.series[self.columns[k]]
        unit = history.unit_of(name)
        if unit != "prices":
            return base + revision.corrected_values(exact=unit in LEVEL_UNITS)
        is_listed = partial(lists_adjustment, history, self.panel.events, name, base)
        undone = [
            change for change in self.declined if isinstance(change, Rescaling) and change.series == name
        ]
        for _ in range(MOST_RESCALINGS):
            found = revision.rescaling(lambda: self._market, is_listed)
            if found is None:
                break
            if any(isclose(log(found.factor), log(change.factor), rel_tol=0.01) for change in undone):
                break
            with_volume = self._volume_follows(k, base + found.stop, found.factor)
            history.apply(Rescaling(name, history.dates[base + found.stop - 1], found.factor, with_volume))
            revision = self._revision(k)
        return base + revision.corrected_prices()

    def _volume_follows(self, k: int, stop: int, factor: float) -> bool:
        """Whether the source has divided its volumes by the factor, as most do for a split."""
        if "volume" not in self.panel.bars:
            return False
        rows = self.rows[self.rows < stop]
        given = self.panel.bars["volume"].iloc[: len(rows), k].to_numpy(float)
        stored = self.history.at("volume", rows, self.columns[[k]])[:, 0]
        both = (given > 0) & (stored > 0)
        if not both.any():
            return False
        shift = np.median(np.log(given[both] / stored[both]))
        return bool(abs(shift + log(factor)) < abs(log(factor)) / 10)

    def _new_bars(self, name: str, kept: Floats) -> Floats:
        """The values of a field to store, and NaN elsewhere. `kept` are the closes as they will be stored."""
        history = self.history
        closes = self.closes
        given = self.panel.bars[name].to_numpy(float, copy=True)
        stored = history.at(name, self.rows, self.columns)
        step = 1.0 if name == "volume" else finest(given)
        is_price = history.units.among(history.series[self.columns], ["prices"])
        if name != "volume":  # a close kept within its rounding keeps its bar
            given *= np.divide(kept, closes, out=np.ones(closes.shape), where=is_price & ~np.isnan(closes))
        self._decline(name, given)
        as_given = (kept == closes) & (history.at(SCALE, self.rows, self.columns) == 1)
        rounding = np.where(
            as_given,
            np.maximum(0.51 * step, SAME_BAR * np.abs(stored)),
            np.maximum(2 * step, SAME_RESCALED_BAR * np.abs(stored)),
        )
        must_be_positive = is_price | (name == "volume")
        usable = ~np.isnan(closes) & ((given > 0) | ~must_be_positive)
        replaced = usable & (np.abs(given - stored) > rounding)
        lacking = np.isnan(stored) & (~np.isnan(closes) | np.isnan(kept))
        return np.where(replaced | lacking, given, np.nan)

    def _store(self, news: dict[str, Floats]) -> None:
        """Log what is late or corrected, as one edit for each series, and add the rest."""
        history = self.history
        olds = {
            name: history.at(name, self.rows, self.columns) for name in news if name in history.cells.names
        }
        edited = {name: self.within & ~np.isnan(news[name]) for name in olds}
        is_edited = np.any([cells.any(axis=0) for cells in edited.values()], axis=0)
        for k in np.flatnonzero(is_edited).tolist():
            parts = []
            for name, cells in edited.items():
                at = cells[:, k]
                if at.any():
                    parts.append(
                        EditedValues(name, self.taken.dates[at], olds[name][at, k], news[name][at, k])
                    )
            history.apply(Edit(history.series[self.columns[k]], tuple(parts)))
        for name, new in news.items():
            history.add_values(name, self.rows, self.columns, new)

    def _mark_invalid(self) -> None:
        """Set aside what the source sets aside, where nothing is stored."""
        history = self.history
        table = self.panel.table
        all_spoiled = np.isnan(self.closes).all(axis=0) & (history.last[self.columns] >= 0)
        for cell in self.invalid:
            k = table.columns.get_loc(cell.series)
            row = int(self.rows[table.index.get_loc(cell.date)])
            j = int(self.columns[k])
            if not np.isnan(history.values(row, row + 1)[0, j]):
                name = history.series[j]
                self.taken.spoiled[name] = self.taken.spoiled.get(name, 0) + 1
            elif row >= self.fresh or not all_spoiled[k]:  # a column that is all spoiled tells of no past
                history.add_invalid(row, j, cell.problem)
