"""Which columns of a list of events say what happened, and what they say on each row."""

import re
from math import isclose, isnan, nan

from r4ts.cells.currencies import major_unit
from r4ts.cells.markets import listing_of
from r4ts.cells.numbers import is_gap, to_ratio
from r4ts.errors import InputError
from r4ts.io import list_headings
from r4ts.io.bars import ACTIONS
from r4ts.io.event_terms import (
    ACTION_KINDS,
    REVERSE,
    Terms,
    happened,
    speaks_of_action,
    speaks_of_earnings,
    states_direction,
    terms_in_words,
    terms_of,
    usual_name,
    with_value,
)
from r4ts.io.headings import extra_of, key, keys, words_of
from r4ts.io.list_dates import holds_dates
from r4ts.io.list_headings import has_word, is_headed
from r4ts.io.list_tables import ListRow, ListTable
from r4ts.panel.events import CASH, RATIOS
from r4ts.wording import count, listing

_CASH_AMOUNT = keys("cashamount cash divamt disdivamt dividendpershare amountpershare dividendrate dps")
_ADDED_SHARES = keys("facshr disfacshr")  # CRSP's, per share held
_OF_DIVIDEND = keys("cash regular special ordinary income quarterly monthly annual interim final")
_DIRECTIONS = {"forward": "split", "reverse": REVERSE}
_PART_OF_FILE = re.compile(r".*, (?:sheet|key) (.+)")
_NO_SIZE = keys("yield price close id code year frequency volume")
_CENTS = re.compile(r"\b(?:cents?|cps)\b|¢|\(c\)", re.IGNORECASE)
_TERM = "(?:short|long|st|lt)(?:term)?"
_GAIN = "(?:cap|capital)?gains?"
_GAINS = re.compile(f"(?:{_TERM}{_GAIN}|{_GAIN}{_TERM})(?:distributions?|amount|pershare)?")
_INCOME = keys("income ordinaryincome incomedividend dividendincome")
_SHARES = "(?:split|ratio|factor|rate|shares?|quantity|qty|units|facevalue|fv|parvalue)*"
_BEFORE = re.compile(f"{_SHARES}(?:from|for|old|before|pre|denominator){_SHARES}")
_AFTER = re.compile(f"{_SHARES}(?:to|new|after|post|numerator){_SHARES}")


def _kind_in(text: str) -> str | None:
    """The one kind of action that a heading or the name of a file speaks of."""
    kinds = {usual_name(word) for word in words_of(text)} & set(ACTIONS)
    return kinds.pop() if len(kinds) == 1 else None


def _title(table: ListTable) -> str:
    """That of its sheet, or its key in JSON; or ""."""
    found = _PART_OF_FILE.fullmatch(table.grid.place)
    return found[1].strip("'") if found else ""


def kind_of_file(table: ListTable) -> str | None:
    return _kind_in(_title(table)) or _kind_in(table.grid.name or "")


def size_kind(heading: str) -> str | None:
    """The kind of action whose sizes a column is named for."""
    kind = extra_of(heading)
    if kind in ACTIONS:
        return kind
    return "dividend" if is_headed(heading, _CASH_AMOUNT) else None


def _is_other_size(heading: str) -> bool:
    """Whether a column that is not read may hold further actions, and not the same ones in another form."""
    is_restated = has_word(heading, _NO_SIZE | keys("adj adjusted unadjusted total date")) or "%" in heading
    return has_word(heading, keys("gain gains special stock bonus capital")) and not is_restated


class TermsReader:
    """Finds the columns that say what happened, and reads each row's."""

    def __init__(self, table: ListTable, dates: int, names: int | None, notes: list[str]) -> None:
        self.table = table
        self.names = names
        titles = ["" if j in (dates, names) else heading for j, heading in enumerate(table.headings)]
        self.kind = list_headings.column_of(titles, [list_headings.EVENT_KIND])
        self.words = list_headings.column_of(titles, [list_headings.EVENT_WORDS])
        self.value = list_headings.column_of(titles, [list_headings.EVENT_VALUE, keys("rate")])
        self.added = list_headings.column_of(titles, [_ADDED_SHARES])
        self.named = {kind: j for j, title in enumerate(titles) if (kind := size_kind(title))}
        self.gains = self._parts_of_gains(titles)
        self.pair = self._pair(titles)
        self.own_kind = _kind_in(table.headings[dates]) or kind_of_file(table)  # of the whole table
        self.titled_kind = self._titled_kind(dates)
        self.unread: list[int] = []
        self._settle_value(titles, [j for j in table.columns if j not in (dates, names)])

        read = (self.value, self.added, *self.named.values(), *self.gains, *(self.pair or ()))
        figures = [j for j in read if j is not None]
        if self.named:
            others = [j for j in table.columns if j not in figures and table.holds_numbers(j)]
            self.unread += [j for j in others if _is_other_size(titles[j])]
        self.numbers = table.numbers(figures, notes)
        self.inverted = self._is_inverted()
        self.labelled: list[str] = []  # what speaks of an action, and has no size that could be read

    def _titled_kind(self, dates: int) -> str:
        """What a table's title says of every row, where that is more than `own_kind` can; or ""."""
        if self.kind is not None or self.words is not None:
            return ""
        title = _title(self.table)
        if self.table.grid.heading_rows:  # a key in JSON
            if usual_name(title) in (REVERSE, "distribution"):
                return usual_name(title)
            is_bonus = usual_name(title.removesuffix("s")) == "bonus"
            if is_bonus or (speaks_of_action(title) and not _kind_in(title)):
                return title  # it only labels, since vendors differ on what the figures mean
        texts = (self.table.headings[dates], title, self.table.grid.name or "")
        has_sizes = self._has_named_columns() or self.own_kind is not None
        return "earnings" if any(map(speaks_of_earnings, texts)) and not has_sizes else ""

    def _parts_of_gains(self, titles: list[str]) -> list[int]:
        """The columns of short- and long-term gains, unless another has their sum. Income is a dividend."""
        gains = [j for j, title in enumerate(titles) if _GAINS.fullmatch(key(title))]
        if not gains or self.kind is not None or self.named.get("distribution") not in (None, *gains):
            return []
        income = list_headings.column_of(titles, [_INCOME])
        if income is not None:
            self.named.setdefault("dividend", income)
        if not self.named:  # an amount beside them may be the whole payment
            return []
        self.named.pop("distribution", None)
        return gains

    def _pair(self, titles: list[str]) -> tuple[int, int] | None:
        """The columns of the new shares and of the old. Face values go the other way."""
        before, after = (
            next((j for j, title in enumerate(titles) if pattern.fullmatch(key(title))), None)
            for pattern in (_BEFORE, _AFTER)
        )
        if before is None or after is None or not any(map(self.table.holds_numbers, (before, after))):
            return None
        is_face_value = re.search("face|fv|parvalue", key(titles[before])) is not None
        return (before, after) if is_face_value else (after, before)

    def _settle_value(self, titles: list[str], others: list[int]) -> None:
        """With no column of kinds, the headings or the file's name must say what the values are."""
        if self.titled_kind == "earnings":
            return
        if self.value is None and not self._has_named_columns():
            figures = [
                j for j in others if (titles[j] or self.table.top is None) and self.table.holds_numbers(j)
            ]
            figures = [j for j in figures if not has_word(titles[j], _NO_SIZE) and "%" not in titles[j]]
            self.unread = [j for j in figures if not holds_dates(self.table, j)]
            if len(self.unread) == 1 and self.own_kind and self.kind is None and self.words is None:
                self.value = self.unread.pop()
        if self.kind is not None or self.titled_kind or self.value is None:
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

    def _check_pair(self, row: ListRow) -> None:
        cells = [row.cells[j] for j in self.pair or ()]
        if isnan(self._pair_ratio(row)) and not all(is_gap(cell) or not cell.strip("0.,") for cell in cells):
            raise InputError(
                f"{listing(cells)} cannot be the shares after and before a split. Give two numbers above 0."
            )

    def read(self, row: ListRow) -> list[Terms]:
        written = self.titled_kind if self.kind is None else row.cells[self.kind]
        words = "" if self.words is None else row.cells[self.words]
        kind = usual_name(written or words)
        if is_headed(written, _OF_DIVIDEND) and "dividend" in (*self.named, self.own_kind):
            kind = "dividend"
        if key(written) in _DIRECTIONS and self._has_ratios():
            kind = _DIRECTIONS[key(written)]

        if kind in ACTION_KINDS:
            found = [self._of_kind(row, kind)]
            if isnan(found[0].value):
                found = terms_in_words(words) or found
        elif written:
            found = terms_in_words(written) or [self._of_kind(row, kind)]
        else:
            found = self._of_named_columns(row) or terms_in_words(words)
            if not found and not (self.kind is None and self._has_named_columns()):
                label = words if self.kind is None else ""
                found = [self._of_kind(row, label or "event")]
        if kind != REVERSE:
            found = [self._the_right_way_up(row, terms) for terms in found]
        self._look_for_lost_sizes(row, found)
        return found

    def _has_named_columns(self) -> bool:
        return bool(self.named or self.pair) or self.added is not None

    def _has_ratios(self) -> bool:
        is_ratio = self.value is not None and has_word(self.table.headings[self.value], keys("ratio factor"))
        return is_ratio or self.pair is not None or "split" in (*self.named, self.own_kind)

    def _of_kind(self, row: ListRow, kind: str) -> Terms:
        """The event of a row that says its kind. Its value is in that kind's column, or else in any."""
        ratio = self._pair_ratio(row)
        if kind in (*RATIOS, REVERSE):
            self._check_pair(row)
            if not isnan(ratio):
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
        terms = terms_of(kind, text, self.numbers.mark(row, column))
        if kind in CASH and _CENTS.search(self.table.headings[column].replace("_", " ")):
            return terms._replace(value=terms.value / self._cents_per_unit(row))
        return terms

    def _cents_per_unit(self, row: ListRow) -> int:
        """Of its series' prices, which some exchanges quote in cents too."""
        if self.names is None:
            return 100
        listed = listing_of(self.table.series_of(row, self.names) or row.cells[self.names])
        return 1 if listed and major_unit(listed.currency)[1] > 1 else 100

    def _of_named_columns(self, row: ListRow) -> list[Terms]:
        """The events of a row whose columns are named for their kinds."""
        added = self.numbers.read(row, self.added)
        if added == -1:  # the shares are gone, and any cash is their price
            return []
        self._check_pair(row)
        ratio = self._pair_ratio(row) if isnan(added) else round(1 + added, 12)
        found = [] if isnan(ratio) else [Terms("split", ratio)]
        for kind, j in self.named.items():
            if row.cells[j].strip("0.,$") and (kind != "split" or isnan(ratio)):
                found.append(self._in_column(row, kind, j))
        paid = [j for j in self.gains if row.cells[j].strip("0.,$")]
        gains = [self._in_column(row, "distribution", j).value for j in paid]
        found.append(Terms("distribution", sum(gain for gain in gains if gain > 0)))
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
        columns = (*self.named.values(), *(self.pair or ()))
        has_figures = any(self.numbers.read(row, j) > 0 or to_ratio(row.cells[j], ".") > 0 for j in columns)
        for terms in found:
            if terms.kind in (*RATIOS, *CASH):
                is_lost = isnan(terms.value) and self.kind is None  # beside a kind, a blank is meant
            else:
                is_lost = has_figures or speaks_of_action(terms.kind)
            if is_lost:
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
            titles = listing([self.table.headings[j] or f"column {j + 1}" for j in self.unread])
            notes.append(
                f"{place}: the figures under {titles} were not read. If they are the sizes of actions, "
                "head them split or dividend."
            )
        return notes
