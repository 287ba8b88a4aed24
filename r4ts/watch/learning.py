"""The one exception to sending every finding that is not on record.

An upgrade, `--rebuild`, changed weights or a new series' past changes the basis on which old rows are judged.
What arises on rows already watched from that alone is learned, and not sent. So it is with new known factors,
and with a revision of their old values, which French's library makes with every release.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from hashlib import blake2b

from r4ts.history.changes import Change, Edit, EventEdit, Replacement, Rescaling
from r4ts.history.encoding import label_text
from r4ts.history.factors import FactorChanges
from r4ts.history.history import History
from r4ts.history.record import Alert, Seen
from r4ts.history.undo import without_changes
from r4ts.history.walk import Walk, model_settings
from r4ts.scanning.result import ScanResult

RECENT_ROWS = 20  # watched ones, on which a revised known factor counts as any corrected value does


def basis_of(walk: Walk, *more: object) -> str:
    """A digest of what a history's findings depend on, but for the values of the rows that it has."""
    history = walk.history
    starts = [label_text(history.dates[row]) if row >= 0 else None for row in history.first.tolist()]
    series = sorted(f"{name} {start}" for name, start in zip(history.series, starts, strict=True))
    meaning = history.unit, history.decisions.get("value_column"), label_text(history.dates[0])
    settings = sorted(map(str, model_settings(walk.settings).items()))
    text = repr((walk.fingerprint(), settings, meaning, series, more))
    return blake2b(text.encode(errors="backslashreplace"), digest_size=8).hexdigest()


class Learning:
    """`find` gives the findings of a result. `seen` is how things stood after the last run."""

    def __init__(
        self,
        walk: Walk,
        seen: Seen,
        basis: str,
        find: Callable[[ScanResult], Iterable[Alert]],
        factor_changes: FactorChanges,
    ) -> None:
        self.history = walk.history
        self.settings = walk.settings
        self.factors = walk.factors
        self.find = find
        self.seen = seen
        self.basis = basis
        self.watched = _watched_rows(self.history, seen)
        is_replaced = any(isinstance(change, Replacement) for change in self.changes)
        added, arrived, revised = factor_changes
        first_recent = self.watched - RECENT_ROWS
        is_restated = revised is not None and revised < first_recent
        self.applies = basis != seen.basis or is_replaced or is_restated or added is not None
        self.first_news = self.watched  # the first row on which any finding is news
        if arrived is not None:
            self.first_news = min(self.first_news, arrived)
        if revised is not None:
            self.first_news = min(self.first_news, max(revised, first_recent))

    def now_seen(self) -> Seen:
        history = self.history
        return Seen(history.dates[-1], self.basis, len(history.log), frozenset(history.reviews.faults))

    def is_untouched(self, finding: Alert) -> bool:
        """Whether the basis is all that has changed for the finding: it precedes every changed value."""
        return self.applies and self.history.row_of(finding.date) < min(self.first_news, self._first_changed)

    def covers(self, finding: Alert) -> bool:
        """Whether the finding lies on a watched row, and owes nothing to a value that has changed since."""
        if not self.applies or self.history.row_of(finding.date) >= self.first_news:
            return False
        if self.is_untouched(finding):
            return True
        twin = self._without_changes.get(finding.key)
        return twin is not None and not twin.differs_from(finding)

    @cached_property
    def changed_rows(self) -> set[int]:
        """Those with a value that was corrected, set aside or put back."""
        edits = (change for change in self.changes if isinstance(change, Edit))
        dates = {date for edit in edits for part in edit.values for date in part.dates}
        dates.update(date for date, _ in self.seen.faults ^ self.history.reviews.faults)
        return {self.history.row_of(date) for date in dates}

    @cached_property
    def changes(self) -> list[Change]:
        return [entry.change for entry in self.history.log.since(self.seen.changes)]

    @cached_property
    def _first_changed(self) -> int:
        history = self.history
        reviewed = [row for row, _ in history.places(self.seen.faults ^ history.reviews.faults)]
        changed = [_first_row(history, change) for change in self.changes]
        return min([len(history), *reviewed, *changed])

    @cached_property
    def _without_changes(self) -> dict[tuple[Hashable, Hashable, str], Alert]:
        """This costs a scan, but is needed only if the basis and some values change in the same run."""
        past = without_changes(self.history, self.seen.changes, self.seen.faults)
        return {
            finding.key: finding for finding in self.find(Walk(past, self.settings, self.factors).result(0))
        }


def _watched_rows(history: History, seen: Seen) -> int:
    """The rows that earlier runs have seen. With none to go by, that is all but the latest."""
    rows = None if seen.latest is None else history.rows_through(seen.latest)
    return len(history) - 1 if rows is None else rows


def _first_row(history: History, change: Change) -> int:
    """The first row whose verdict the change may have altered."""
    match change:
        case Edit():
            return min(max(history.row_of(part.dates[0]), 0) for part in change.values)
        case EventEdit():
            return int(history.event_rows([date for date, _ in change.keys]).min())
        case Rescaling():
            return history.rows_through(change.until) or 0
        case Replacement():
            return 0
    return len(history)
