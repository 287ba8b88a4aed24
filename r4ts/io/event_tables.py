"""The events in one table of a user's list: a row for each event, or a column for each series."""

import re
from collections.abc import Hashable
from math import isclose, isnan, nan
from typing import NamedTuple

import numpy as np

from r4ts.cells.numbers import is_gap, is_number
from r4ts.errors import InputError
from r4ts.io import headings, list_headings
from r4ts.io.bars import ACTIONS
from r4ts.io.event_terms import (
    ACTION_KINDS,
    REVERSE,
    Terms,
    happened,
    speaks_of_action,
    states_direction,
    terms_in_words,
    terms_of,
    usual_name,
    with_value,
)
from r4ts.io.headings import extra_of, key, words_of
from r4ts.io.list_dates import check_date, holds_dates, read_dates
from r4ts.io.list_headings import has_word, is_headed, is_known, keys
from r4ts.io.list_tables import ListRow, ListTable, respelt_note
from r4ts.io.positions import is_total
from r4ts.panel.events import CASH, RATIOS, SMALLEST_SPLIT
from r4ts.wording import count, listing, quoted, some

_NOT_EX_DATE = headings.BOOKKEEPING | keys(
    "record rcrddt pay payment payable paid paydt declaration declared dclrdt announcement announced start end"
)
_CASH_AMOUNT = keys("cashamount cash divamt disdivamt dividendpershare amountpershare dividendrate dps")
_ADDED_SHARES = keys("facshr disfacshr")  # CRSP's, per share held
_OF_DIVIDEND = keys("cash regular special ordinary income quarterly monthly annual interim final")
_NO_SIZE = keys("yield price close id code year frequency volume")
_SHARES = "(?:split|ratio|factor|rate|shares?|quantity|qty|units|facevalue|fv|parvalue)*"
_BEFORE = re.compile(f"{_SHARES}(?:from|for|old|before|pre|denominator){_SHARES}")
_AFTER = re.compile(f"{_SHARES}(?:to|new|after|post|numerator){_SHARES}")
_IN_FILE_NAMES = re.compile(
    r"[-_ .]*(?:stock[-_ ]?)?(?:splits?|dividends?|divs?|actions|history)(?![a-z])", re.I
)
_SHORTEST_GAP = np.timedelta64(5, "D")  # between a series' dividends; figures that come oftener are prices


class EventRow(NamedTuple):
    date: np.datetime64
    series: Hashable
    kind: str
    value: float


def lists_events(table: ListTable) -> bool:
    if _date_column(table) is None or table.lists_trades():
        return False
    return _name_column(table) is not None or _is_wide(table) or _series_of_file(table) is not None


def refusal(place: str, tables: list[ListTable]) -> str:
    """Why none of a file's tables lists events."""
    if any(table.lists_trades() for table in tables):
        return (
            f"{place} lists an account's trades, not corporate actions. Give a list of splits or dividends."
        )
    among = max((table.among_headings() for table in tables), key=len, default="")
    return (
        f"{place} has no columns of dates and of series{among}. Head the columns date (the ex-date), series "
        "(or ticker), kind and value."
    )


def events_of(table: ListTable, notes: list[str]) -> list[EventRow]:
    """Of a table that `lists_events`. What was assumed is added to `notes`."""
    column = _date_column(table)
    assert column is not None
    if _is_wide(table):
        return _by_columns(table, column, _dated_rows(table, column, notes), notes)
    reader = _TermsReader(table, column, notes)
    names = _name_column(table)
    of_file = _series_of_file(table) if names is None else None
    if of_file is not None:
        notes.append(f"{table.grid.place} names no series, so its events were taken for {quoted(of_file)}'s.")

    events = []
    unnamed = []
    respelt: dict[str, str] = {}
    for row, date in _dated_rows(table, column, notes):
        series = of_file if names is None else _series(table, row, names, respelt)
        if series is None:
            unnamed.append(row)
            continue
        try:
            found = reader.read(row)
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
        events += [EventRow(date, series, terms.kind, terms.value) for terms in found]
    notes += _left_out(table, unnamed, "series") + respelt_note(table.grid.place, respelt) + reader.notes()
    return events


# Dates and names


def _date_column(table: ListTable) -> int | None:
    """The one that is headed so; or else the only one of dates that may be ex-dates."""
    headed = table.column(list_headings.EVENT_DATE)
    if headed is not None:
        return headed
    dated = []
    for j in table.columns:
        heading = table.headings[j]
        is_unnamed = j == table.columns[0] and (not heading or is_headed(heading, list_headings.INDEX))
        as_numbers = is_unnamed or has_word(heading, keys("date"))
        is_name = is_headed(heading, list_headings.TICKER | headings.IDENTIFIER)
        if (
            not is_name
            and not has_word(heading, _NOT_EX_DATE)
            and holds_dates(table, j, as_numbers=as_numbers)
        ):
            dated.append(j)
    return dated[0] if len(dated) == 1 else None


def _name_column(table: ListTable) -> int | None:
    """A column of descriptions or currencies names series only if the panel shows that it does."""
    column = table.name_column
    if column is None or table.n_series(column):
        return column
    return table.column((*list_headings.NAMES[:2], list_headings.DESCRIPTION - list_headings.EVENT_WORDS))


def _series_of_file(table: ListTable) -> str | None:
    """The series that a file is named for, as KO_dividends.csv is."""
    name = _IN_FILE_NAMES.sub("", table.grid.name or "").strip("-_ .")
    if table.series.labels:
        return table.series.match(name) or table.series.match(name.upper())
    return name if name.isupper() and " " not in name else None


def _series(table: ListTable, row: ListRow, column: int, respelt: dict[str, str]) -> Hashable | None:
    """The series of a row, or None if it names none. A frame's labels stay as they are."""
    name = table.name(row.cells[column])
    if not name.strip("-"):
        return None
    series = table.series_of(row, column)
    if series is not None and series != name:
        respelt[name] = series
        return series
    return row.stored[column] if table.grid.heading_rows else name


def _dated_rows(table: ListTable, column: int, notes: list[str]) -> list[tuple[ListRow, np.datetime64]]:
    dated = []
    undated = []
    for row, date in zip(table.rows, read_dates(table, table.rows, column), strict=True):
        if np.isnat(date) and (row.in_footer or any(map(is_total, row.cells))):
            continue
        table.check_width(row)
        if is_gap(row.cells[column]):
            undated.append(row)
            continue
        check_date(table, row, column, date)
        dated.append((row, date))
    notes += _left_out(table, undated, "date")
    return dated


def _left_out(table: ListTable, rows: list[ListRow], lacking: str) -> list[str]:
    if not rows:
        return []
    lines = some([table.grid.line(row.position) for row in rows], 4)
    return [f"{table.grid.place}: left out {count(len(rows), 'row')} with no {lacking}: {lines}."]


def _kind_in(text: str) -> str | None:
    """The one kind of action that a heading or the name of a file speaks of."""
    kinds = {usual_name(word) for word in words_of(text)} & set(ACTIONS)
    return kinds.pop() if len(kinds) == 1 else None


def _kind_of_file(table: ListTable) -> str | None:
    _, has_sheets, sheet = table.grid.place.rpartition(", sheet ")
    return (_kind_in(sheet) if has_sheets else None) or _kind_in(table.grid.name or "")


# A column for each series


def _is_wide(table: ListTable) -> bool:
    dates = _date_column(table)
    others = [j for j in table.columns if j != dates]
    if table.top is None or not others or any(table.cells(j) and not _holds_sizes(table, j) for j in others):
        return False
    titles = [table.headings[j] for j in others]
    if table.series.labels:
        return any(title in table.series for title in titles)
    is_ticker = [title.isupper() and len(title) <= 5 for title in titles]  # some are words, such as LOW
    names_figure = [is_known(title) or _size_kind(title) is not None for title in titles]
    n_figures = sum(
        is_figure and not ticker for is_figure, ticker in zip(names_figure, is_ticker, strict=True)
    )
    return all(titles) and not n_figures and not all(names_figure) and _series_of_file(table) is None


def _holds_sizes(table: ListTable, column: int) -> bool:
    return all(is_gap(cell) or cell[0].isdigit() or is_number(cell) for cell in set(table.cells(column)))


def _by_columns(
    table: ListTable, dates: int, rows: list[tuple[ListRow, np.datetime64]], notes: list[str]
) -> list[EventRow]:
    place = table.grid.place
    columns = [j for j in table.columns if j != dates and table.headings[j]]
    numbers = table.numbers(columns, notes)
    cells = [(row, date, j) for row, date in rows for j in columns if not is_gap(row.cells[j])]
    cells = [(row, date, j) for row, date, j in cells if numbers.read(row, j) != 0]
    kind = _kind_of_file(table)
    if kind is None:
        kind = _kind_by_sizes([numbers.read(row, j) for row, _, j in cells], place)
    notes.append(f"{place}: its figures were read as {kind}s, with a column for each series.")

    events = []
    for row, date, j in cells:
        try:
            terms = terms_of(kind, row.cells[j], numbers.mark(row, j))
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
        name = table.name(table.headings[j])
        if happened(kind, terms.value):
            events.append(EventRow(date, table.series.match(name) or name, kind, terms.value))
    _refuse_prices(events, place)
    return events


def _kind_by_sizes(sizes: list[float], place: str) -> str:
    """Of a table that does not say. Splits are written as ratios, or with 1 where there was none."""
    if any(map(isnan, sizes)) or (len(sizes) > 4 and sizes.count(1.0) > 0.9 * len(sizes)):
        return "split"
    may_be_splits = [
        max(size, 1 / size) >= SMALLEST_SPLIT and (2 * max(size, 1 / size)) % 1 == 0 for size in sizes
    ]
    if sum(may_be_splits) >= len(sizes) / 2 and any(size >= 1.5 for size in sizes):
        raise InputError(
            f"{place} does not say whether its figures are dividends or splits. Put that word in the file's "
            "name, or give the columns date, series, kind and value."
        )
    return "dividend"


def _refuse_prices(events: list[EventRow], place: str) -> None:
    by_series: dict[Hashable, list[np.datetime64]] = {}
    for event in events:
        by_series.setdefault(event.series, []).append(event.date)
    gaps = [gap for dates in by_series.values() for gap in np.diff(np.sort(dates))]
    if len(gaps) > 4 and sum(gap < _SHORTEST_GAP for gap in gaps) > len(gaps) / 2:
        raise InputError(
            f"{place} has a figure for nearly every day, as prices have. Give each event once, on its ex-date."
        )


# A row for each event


def _size_kind(heading: str) -> str | None:
    """The kind of action whose sizes a column is named for."""
    kind = extra_of(heading)
    if kind in ACTIONS:
        return kind
    return "dividend" if is_headed(heading, _CASH_AMOUNT) else None


class _TermsReader:
    """Finds the columns that say what happened, and reads each row's."""

    def __init__(self, table: ListTable, dates: int, notes: list[str]) -> None:
        self.table = table
        names = _name_column(table)
        titles = ["" if j in (dates, names) else heading for j, heading in enumerate(table.headings)]
        self.kind = list_headings.column_of(titles, [list_headings.EVENT_KIND])
        self.words = list_headings.column_of(titles, [list_headings.EVENT_WORDS])
        self.value = list_headings.column_of(titles, [list_headings.EVENT_VALUE, keys("rate")])
        self.added = list_headings.column_of(titles, [_ADDED_SHARES])
        self.named = {kind: j for j, title in enumerate(titles) if (kind := _size_kind(title))}
        self.pair = self._pair(titles)
        self.own_kind = _kind_in(table.headings[dates]) or _kind_of_file(table)  # of the whole table
        self.unread: list[int] = []
        self._settle_value(titles)

        figures = [
            j for j in (self.value, self.added, *self.named.values(), *(self.pair or ())) if j is not None
        ]
        self.numbers = table.numbers(figures, notes)
        self.inverted = self._is_inverted()
        self.labelled: list[str] = []  # what speaks of an action, and has no size that could be read

    def _pair(self, titles: list[str]) -> tuple[int, int] | None:
        """The columns of the new shares and of the old. Face values go the other way."""
        before, after = (
            next((j for j, title in enumerate(titles) if pattern.fullmatch(key(title))), None)
            for pattern in (_BEFORE, _AFTER)
        )
        if before is None or after is None or not self.table.holds_numbers(before):
            return None
        is_face_value = re.search("face|fv|parvalue", key(titles[before])) is not None
        return (before, after) if is_face_value else (after, before)

    def _settle_value(self, titles: list[str]) -> None:
        """With no column of kinds, the headings or the file's name must say what the values are."""
        has_sizes = bool(self.named or self.pair) or self.added is not None
        if self.value is None and not has_sizes:
            figures = [j for j, title in enumerate(titles) if title and self.table.holds_numbers(j)]
            figures = [j for j in figures if not has_word(titles[j], _NO_SIZE) and "%" not in titles[j]]
            self.unread = [j for j in figures if not holds_dates(self.table, j)]
            if len(self.unread) == 1 and self.own_kind and self.kind is None and self.words is None:
                self.value = self.unread.pop()
        if self.kind is not None or self.value is None:
            return
        kind = "split" if key(titles[self.value]) == "ratio" or self.pair else self.own_kind
        if kind is not None:
            self.named.setdefault(kind, self.value)
            self.value = None
        elif self.words is None:
            raise InputError(
                f"{self.table.grid.place} does not say what its values are. Add a column kind: split, "
                "dividend..."
            )

    def _is_inverted(self) -> bool:
        """Whether the columns give old shares per new, as the rows that also say it in words show."""
        if self.words is None:
            return False
        votes = []
        for row in self.table.rows:
            stated = self._stated_ratio(row)
            figure = (
                self._pair_ratio(row)
                if self.pair
                else self.numbers.read(row, self.named.get("split", self.value))
            )
            if stated is not None and figure > 0:
                votes.append(isclose(stated.value * figure, 1, rel_tol=0.01))
        return bool(votes) and all(votes)

    def _stated_ratio(self, row: ListRow) -> Terms | None:
        text = "" if self.words is None else row.cells[self.words]
        found = terms_in_words(text) if states_direction(text) else []
        return next((terms for terms in found if terms.kind == "split"), None)

    def _pair_ratio(self, row: ListRow) -> float:
        new, old = (self.numbers.read(row, j) for j in self.pair or (None, None))
        return new / old if new > 0 and old > 0 else nan

    def read(self, row: ListRow) -> list[Terms]:
        written = "" if self.kind is None else row.cells[self.kind]
        words = "" if self.words is None else row.cells[self.words]
        kind = usual_name(written or words)
        if is_headed(written, _OF_DIVIDEND) and "dividend" in (*self.named, self.own_kind):
            kind = "dividend"

        if kind in ACTION_KINDS:
            found = [self._of_kind(row, kind)]
            if isnan(found[0].value):
                found = terms_in_words(words) or found
        elif written:
            found = terms_in_words(written) or [self._of_kind(row, kind)]
        else:
            found = self._of_named_columns(row) or terms_in_words(words)
            if not found and not (self.kind is None and self._has_named_columns()):
                found = [self._of_kind(row, words or "event")]
        if kind != REVERSE:
            found = [self._the_right_way_up(row, terms) for terms in found]
        self._look_for_lost_sizes(row, found)
        return found

    def _has_named_columns(self) -> bool:
        return bool(self.named or self.pair) or self.added is not None

    def _of_kind(self, row: ListRow, kind: str) -> Terms:
        """The event of a row that says its kind. Its value is in that kind's column, or else in any."""
        ratio = self._pair_ratio(row)
        if kind in (*RATIOS, REVERSE) and not isnan(ratio):
            return with_value(kind, ratio)
        column = self.named.get(kind.removeprefix("reverse "))
        if column is None:
            columns = [j for j in (self.value, *self.named.values()) if j is not None]
            column = next((j for j in columns if not is_gap(row.cells[j]) and row.cells[j] != "0"), None)
        return with_value(kind, nan) if column is None else self._in_column(row, kind, column)

    def _in_column(self, row: ListRow, kind: str, column: int) -> Terms:
        text = row.cells[column]
        if kind == "split" and "%" in text and self.kind is None:  # a dividend in shares, among splits
            kind = "bonus"
        return terms_of(kind, text, self.numbers.mark(row, column))

    def _of_named_columns(self, row: ListRow) -> list[Terms]:
        """The events of a row whose columns are named for their kinds."""
        added = self.numbers.read(row, self.added)
        if added == -1:  # the shares are gone, and any cash is their price
            return []
        ratio = self._pair_ratio(row) if isnan(added) else 1 + added
        found = [] if isnan(ratio) else [Terms("split", ratio)]
        for kind, j in self.named.items():
            if row.cells[j].strip("0.,$") and (kind != "split" or isnan(ratio)):
                found.append(self._in_column(row, kind, j))
        return [terms for terms in found if happened(terms.kind, terms.value)]

    def _the_right_way_up(self, row: ListRow, terms: Terms) -> Terms:
        """What a row says in words wins over its figures, where those are upside down."""
        if terms.kind != "split" or isnan(terms.value):
            return terms
        stated = self._stated_ratio(row)
        if stated is None:
            return Terms("split", 1 / terms.value) if self.inverted else terms
        return stated if isclose(stated.value * terms.value, 1, rel_tol=0.01) else terms

    def _look_for_lost_sizes(self, row: ListRow, found: list[Terms]) -> None:
        has_figures = any(self.numbers.read(row, j) > 0 for j in (*self.named.values(), *(self.pair or ())))
        for terms in found:
            if terms.kind not in (*RATIOS, *CASH) and (has_figures or speaks_of_action(terms.kind)):
                self.labelled.append(terms.kind)

    def notes(self) -> list[str]:
        place = self.table.grid.place
        notes = []
        if self.inverted:
            notes.append(
                f"{place}: its figures are old shares per new, as its words show, and were inverted."
            )
        if self.labelled:
            notes.append(
                f"{place}: {count(len(self.labelled), 'event')} will only label, and adjust no price: "
                f"{listing(list(dict.fromkeys(self.labelled)), 3)}."
            )
        if self.unread and self.words is None:
            titles = listing([self.table.headings[j] for j in self.unread])
            notes.append(
                f"{place}: the figures under {titles} were not read. Head the sizes of actions split or dividend."
            )
        return notes
