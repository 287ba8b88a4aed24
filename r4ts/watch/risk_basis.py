"""What a portfolio's past figures rest on, and the first row on which that differs from the last run's."""

from collections.abc import Iterator
from hashlib import blake2b
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats
from r4ts.history.changes import Rescaling
from r4ts.history.history import EVERYTHING, RISK, History
from r4ts.history.walk import Walk
from r4ts.io.holdings import Holdings
from r4ts.panel.events import RATIOS
from r4ts.risk.book import Book
from r4ts.risk.in_force import in_force
from r4ts.risk.request import Request
from r4ts.watch.learning import RECENT_ROWS, basis_of

DatedList = tuple[int, str]  # the first row on which it counts, and a digest of its amounts


class RiskBasis(NamedTuple):
    """All but the stored values, whose changes the history notes itself. Rows are the history's."""

    model: str  # a digest of the model and the series
    further_names: list[str]  # of the series that the book needs beyond the panel's
    further: Floats  # dates by those
    terms: str  # a digest of what else bears on every row
    lists: list[list[DatedList]]  # of the holdings, and of any benchmark
    real: list[tuple[int, int]]  # the rows and series that a review has called real moves
    n_changes: int  # in the history's log

    @staticmethod
    def of(request: Request, book: Book, main: Walk, covering: History) -> "RiskBasis":
        """`covering` is the `main` walk's history, or one that has the further series too."""
        history = main.history
        further = covering.values()[:, len(history.series) :] if covering is not history else np.empty((0, 0))
        terms = (
            (request.level, request.horizon),
            (book.currency, sorted(book.quoted_in.items()), book.routes, sorted(book.yield_units.items())),
            [_terms_of(holdings, history) for holdings in book.lists],
        )
        return RiskBasis(
            model=basis_of(main, book.further_names, covering.units),
            further_names=book.further_names,
            further=further,
            terms=digest(repr(terms)),
            lists=[list(_dated_lists(holdings, covering)) for holdings in book.lists],
            real=history.places(history.reviews.real),
            n_changes=len(history.log),
        )

    def first_new_value(self, before: "RiskBasis | None", history: History) -> int:
        """The first row that the engine would judge otherwise than it did `before`."""
        if before is None or before.model != self.model:
            return EVERYTHING
        return min(history.changed_from[RISK], self._first_new_further(before, len(history)))

    def first_new_figure(self, before: "RiskBasis | None", book: Book, history: History) -> int:
        """The first row whose risk may differ from what it was `before`."""
        if before is None or before.terms != self.terms:
            return EVERYTHING
        if _has_rescaled_quantities(before, book, history):
            return EVERYTHING
        reviewed = [row for row, _ in set(self.real) ^ set(before.real)]
        relisted = [
            _first_relisted(old, new, len(history)) for old, new in zip(before.lists, self.lists, strict=True)
        ]
        return min([self.first_new_value(before, history), *reviewed, *relisted])

    def revalues(self, before: "RiskBasis | None", book: Book, history: History) -> bool:
        """Whether old rows have other figures than `before`, although no return or holding was corrected.

        After an upgrade there is no `before`, and they may have.
        """
        if before is None:
            return True
        if before.further_names != self.further_names or _has_rescaled_quantities(before, book, history):
            return True
        return self._first_new_further(before, len(history)) < len(before.further) - RECENT_ROWS

    def _first_new_further(self, before: "RiskBasis", n_rows: int) -> int:
        old, new = before.further[: len(self.further)], self.further[: len(before.further)]
        differs = ((old != new) & ~(np.isnan(old) & np.isnan(new))).any(axis=1)
        return int(differs.argmax()) if differs.any() else n_rows


def _has_rescaled_quantities(before: RiskBasis, book: Book, history: History) -> bool:
    """Quantities are valued at the stored prices, so rescaling those changes the weights of the past."""
    changes = (entry.change for entry in history.log.since(before.n_changes))
    has_quantities = any(holdings.units == "quantities" for holdings in book.lists)
    return has_quantities and any(isinstance(change, Rescaling) for change in changes)


def _terms_of(holdings: Holdings, history: History) -> tuple[object, ...]:
    """Dated quantities are put in the terms of the prices by the splits that have come."""
    splits = None
    if holdings.dated and holdings.units == "quantities":
        events = history.events[history.events["kind"].isin(RATIOS)]
        splits = events[history.event_rows(events["date"]) < len(history)].to_csv(index=False)
    return (
        holdings.units,
        holdings.dated,
        holdings.amount_currency,
        sorted(holdings.currencies.items()),
        splits,
    )


def _dated_lists(holdings: Holdings, history: History) -> Iterator[DatedList]:
    """A name that a list does not hold is no part of it, so a later purchase leaves the list as it was."""
    starts = in_force(holdings, history.dates[history.lead :]).starts + history.lead
    amounts = holdings.amounts.sort_index(axis=1)
    names = amounts.columns.to_numpy()
    for k, (start, row) in enumerate(zip(starts.tolist(), amounts.to_numpy(), strict=True)):
        cash = sorted((code, by_date[k]) for code, by_date in holdings.cash.items() if by_date[k])
        durations = sorted((name, by_date[k]) for name, by_date in holdings.durations.items())
        is_held = row != 0
        yield start, digest(repr((names[is_held].tolist(), row[is_held].tobytes().hex(), cash, durations)))


def _first_relisted(old: list[DatedList], new: list[DatedList], n_rows: int) -> int:
    for one, other in zip_longest(old, new):
        if one != other:
            start = min(each[0] for each in (one, other) if each is not None)
            # Before any list counts, the tail is learned from the first.
            return EVERYTHING if start <= max(old[0][0], new[0][0]) else start
    return n_rows


def digest(text: str) -> str:
    return blake2b(text.encode(errors="replace"), digest_size=8).hexdigest()
