"""Which returns to book, and which to learn from: the ledger of repairs, read as of each date.

A row books the change in each series' level as it was mended on that row. So a likely split is taken out on
its own row, and comes back on the row that shows it was none. A bad tick is known only by the move that
undoes it: both are booked, so that they cancel, and from then on neither is learned from.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.findings import unscored_kinds
from r4ts.detect.jumps import Reversal, Split
from r4ts.panel.adjust import RECENT_SLIP_ROWS
from r4ts.panel.panel import has_returns, real_cells, series_in
from r4ts.panel.repairs import Offset, Repair, Swap
from r4ts.scanning.findings import cells_of
from r4ts.scanning.result import ScanResult

LARGEST_LOG_RETURN = 50.0  # keeps the simple return of a gross error finite
Entry = TypeVar("Entry", bound=Repair)


class LateFault(NamedTuple):
    """A value that a later row showed to be wrong."""

    row: int
    series: int
    known: int


class TakingBack(NamedTuple):
    """A booked return that takes back a wrong value, which was booked on an earlier row."""

    wrong_row: int
    row: int
    series: int


class Booking(NamedTuple):
    """Simple returns, or the changes of levels: rows by series, with zero where there is no value."""

    given: Floats
    booked: Floats
    with_splits: Floats  # as booked, but with each likely split that no list confirms left in its row
    expected: Floats  # what the past and the peers implied
    suspect: Mask  # the booked value was known on its own row to be no plain market move
    causes: dict[tuple[int, int], Repair]  # the repairs that make cells suspect, by row and series
    late_faults: list[LateFault]  # in the order in which they became known
    taken_back: Floats  # the part of a booked return that only undoes a wrong value
    takings_back: list[TakingBack]  # those returns
    rebalanced: (
        Mask  # by series. Then each adds up with the wrong one to the true move; else they compound to it.
    )
    growth: Floats  # per row of prices: the booked log return since the first
    price_errors: Floats  # likewise: the log of how far a swap or a recent unit slip has moved the price
    repairs: list[Repair]  # the ledger's, with rows that count from the result's first
    actions: list[Offset]  # likewise
    withdrawals: list[tuple[Offset, int]]  # the jumps that proved real, each with the row that books it

    @property
    def believed(self) -> Floats:
        """The returns to learn from."""
        return np.where(self.suspect, self.expected, self.booked)


def booking_of(result: ScanResult, rebalanced: Mask) -> Booking:
    """A `rebalanced` holding would trade at a bad tick and profit, unless its undoing is scaled to it."""
    logs = result.panel.modelled.to_numpy()
    n_rows, n_series = logs.shape
    real = real_cells(result.panel)
    is_return = has_returns(result.panel)
    taken_out = np.zeros(logs.shape)
    unconfirmed = np.zeros(logs.shape)
    repairs = list(_on_own_rows(result.ledger.repairs, result))
    price_errors = _swap_errors(repairs, result)
    causes: dict[tuple[int, int], Repair] = {}
    late_faults: dict[tuple[int, int], LateFault] = {}
    withdrawals = []
    stretches = []  # of wrong values that have come to an end

    for repair in repairs:
        row, j = repair.row, repair.series
        known = repair.known
        if row < 0 or repair.screened or known is None or known == repair.withdrawn or real[row, j]:
            continue
        causes[known, j] = repair
        if known > row:
            late_faults.setdefault((row, j), LateFault(row, j, known))
        if isinstance(repair, Offset) and repair.until is None:
            withdrawn = n_rows if repair.withdrawn is None else repair.withdrawn
            taken_out[known, j] += repair.size
            if repair.cause == Split.kind and not repair.listed:
                unconfirmed[known, j] += repair.size
            if withdrawn < n_rows:
                taken_out[withdrawn, j] -= repair.size
                causes.setdefault((withdrawn, j), repair)
                withdrawals.append((repair, withdrawn))
            if repair.cause == "unit":
                price_errors[known + 1 : min(row + RECENT_SLIP_ROWS, withdrawn) + 1, j] += repair.size
        elif repair.until is not None and repair.until < n_rows and repair.until != repair.withdrawn:
            causes.setdefault((repair.until, j), repair)
            stretches.append(repair)

    booked = simple(logs - taken_out, is_return)
    expected = simple(result.expected.to_numpy(), is_return)
    taken_back = np.zeros(logs.shape)
    takings_back = []
    for repair in stretches:
        if not taken_out[repair.row, repair.series]:  # so its first wrong value was booked
            assert repair.until is not None
            cell = repair.until, repair.series
            if rebalanced[repair.series]:
                booked[cell] = simple(logs[cell] - taken_out[cell]) * (1 + booked[repair.row, repair.series])
            taken_back[cell] = booked[cell] - expected[cell]
            takings_back.append(TakingBack(repair.row, *cell))
    suspect = _doubted_on_the_day(result) & ~real
    for cell in causes:
        suspect[cell] = True
    return Booking(
        given=simple(logs, is_return),
        with_splits=np.where(unconfirmed == 0, booked, simple(logs - taken_out + unconfirmed)),
        booked=booked,
        expected=expected,
        suspect=suspect & ~np.isnan(logs),
        causes=causes,
        late_faults=sorted(late_faults.values(), key=lambda fault: fault.known),
        taken_back=taken_back,
        takings_back=takings_back,
        rebalanced=rebalanced,
        growth=np.nancumsum(np.vstack([np.zeros(n_series), logs - taken_out]), axis=0),
        price_errors=price_errors,
        repairs=repairs,
        actions=list(_on_own_rows(result.ledger.actions, result)),
        withdrawals=[(jump, row) for jump, row in withdrawals if _is_last_word(jump, repairs)],
    )


def first_repaired_from(result: ScanResult, row: int) -> int:
    """The earliest row that is repaired on the word of this one or a later one. They count among all rows."""
    repairs = _on_own_rows(result.ledger.repairs, result)
    reaching = [
        each.row for each in repairs if not each.screened and (each.known or 0) >= row - result.first_row
    ]
    return min([row, *(result.first_row + each for each in reaching)])


def _on_own_rows(repairs: Iterable[Entry], result: ScanResult) -> Iterator[Entry]:
    """The ledger of an update reaches back to the earliest value that it repairs."""
    n_earlier = len(result.ledger.panel.modelled) - len(result.scores)
    for repair in repairs:
        rows = {name: getattr(repair, name) for name in ("row", "until", "known", "withdrawn")}
        moved: dict[str, Any] = {name: row - n_earlier for name, row in rows.items() if row is not None}
        yield replace(repair, **moved) if n_earlier else repair


def _is_last_word(jump: Offset, repairs: list[Repair]) -> bool:
    """Whether no other repair, such as a listed split or an undoing, has taken its place."""
    cell = jump.row, jump.series
    return not any(each is not jump and (each.row, each.series) == cell for each in repairs)


def for_holders(booking: Booking, is_held: Mask) -> Booking:
    """Without the jumps that are booked late, where the series was bought only after them."""
    if not booking.withdrawals:
        return booking
    booked, with_splits = booking.booked.copy(), booking.with_splits.copy()
    for jump, row in booking.withdrawals:
        if is_held[row, jump.series] and not is_held[jump.row, jump.series]:
            booked[row, jump.series] = with_splits[row, jump.series] = booking.given[row, jump.series]
    return booking._replace(booked=booked, with_splits=with_splits)


def _swap_errors(repairs: list[Repair], result: ScanResult) -> Floats:
    """For each row of prices, the log of the price in a series' column over its own."""
    n_rows, n_series = result.scores.shape
    errors = np.zeros((n_rows + 1, n_series))
    is_price = series_in(result.panel, "prices")
    for swap in repairs:
        if isinstance(swap, Swap) and is_price[[swap.series, swap.partner]].all():
            rows = slice(max(swap.row + 1, 0), None if swap.until is None else max(swap.until + 1, 0))
            one, other = result.panel.table.iloc[:, [swap.series, swap.partner]].ffill().to_numpy()[rows].T
            errors[rows, swap.series] = np.log(one / other)
            errors[rows, swap.partner] = np.log(other / one)
    return errors


def _doubted_on_the_day(result: ScanResult) -> Mask:
    """The jumps that are likely faults. A reversal may be the first right value, so it goes by the ledger."""
    findings = result.findings
    jumps = findings[findings["fault"] & ~findings["kind"].isin([*unscored_kinds(), Reversal.kind])]
    return cells_of(jumps, result.scores)


def simple(logs: Floats, is_return: Mask | bool = True) -> Floats:
    """The changes of levels stay as they are. `is_return` goes by the last axis."""
    values = np.nan_to_num(logs)
    return np.where(is_return, np.expm1(np.minimum(values, LARGEST_LOG_RETURN)), values)
