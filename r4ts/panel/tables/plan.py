"""Which columns become series.

A table is *wide* if each column is a series. It is *long* if its columns are the fields of a quote, of which
one is taken, and a column or the file's name tells the series. Some are both: series by fields.
"""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from r4ts.errors import InputError
from r4ts.panel.cells import headings
from r4ts.panel.cells.headings import Field, field_of, says, split_heading
from r4ts.panel.cells.numbers import is_number
from r4ts.panel.grid import FrameGrid
from r4ts.panel.options import RETURN_UNITS, NoTableError, Options, listing, option
from r4ts.panel.tables.bars import close_by_position
from r4ts.panel.tables.header import clean_name, field_row, name_row, names_in, nearest_block, spread_right
from r4ts.panel.tables.outline import Outline


@dataclass(frozen=True)
class Plan:
    series: list[tuple[Hashable, list[int]]]  # each name, with the columns that could hold it, best first
    fields: dict[int, str] = field(default_factory=dict)  # the headings, where they name fields
    tellers: list[int] = field(default_factory=list)  # columns that could tell a row's series, best first
    field_teller: int | None = None  # a column that tells a row's field
    labels: int | None = None  # the column that labels undated rows
    long: bool = False


def make_plan(outline: Outline, options: Options) -> Plan:
    labels = _row_labels(outline, options)
    used = [j for j, kind in outline.kinds.items() if j != labels and (kind != "empty" or outline.titles(j))]
    tellers = [] if options.layout == "wide" else _tellers(outline, used, labels, options)
    columns = [j for j in used if j not in tellers and not _is_counter(outline, j)]
    numeric = [j for j in columns if outline.kinds[j] != "text"]
    if not columns:
        raise NoTableError(f"{outline.grid.place} has no data beside its dates. Give a column of values.")
    if options.layout == "wide" or not (numeric or options.value_column):
        return Plan(_wide(outline, columns), labels=labels)

    at = field_row(outline, numeric, options.value_column)
    if not tellers and options.layout is None and numeric:
        both = _by_two_rows(outline, numeric, at, options) or _by_compound(outline, numeric, options)
        if both:
            return Plan(*both, labels=labels)
    at = name_row(outline, columns) if at is None else at
    titles = {j: "" if at is None else outline.above[at][j] for j in columns}
    long = options.layout == "long" or options.series_column is not None
    if tellers and not long:
        long = len(numeric) == 1 or bool(best_first(titles, options)) or _keys_repeat(outline, labels)
        long = long or (
            outline.is_titled(tellers[0], headings.TICKER) and len(set(outline.cells(tellers[0]))) > 1
        )
    chosen = _value_columns(outline, titles, options, long)
    if not chosen:
        columns = sorted([*columns, *(j for j in tellers if outline.kinds[j] == "text")])
        return Plan(_wide(outline, columns), labels=labels)
    if outline.date is None and _lists_securities(outline, labels, tellers):
        raise InputError(
            f"{outline.grid.place} has quotes but no dates that r4ts can read. Add a column of dates, or give "
            f"{option('date_column')} and {option('date_format')}."
        )
    field_teller = next((j for j in used if _names_fields(outline, j)), None)
    tellers = [j for j in tellers if j != field_teller and j not in chosen]
    name = _own_name(outline, at, chosen[0]) or outline.grid.name or titles.get(chosen[0]) or "series"
    return Plan([(name, chosen)], titles, tellers, field_teller, labels, long=True)


def _lists_securities(outline: Outline, labels: int | None, tellers: list[int]) -> bool:
    """Whether undated quotes are one day's list of securities, which must not pass for a history."""
    if labels is None:
        return bool(tellers)
    return outline.is_titled(labels, headings.TICKER | headings.IDENTIFIER - headings.ROW_NUMBER)


def best_first(titles: dict[int, str], options: Options) -> list[int]:
    """The columns that could be the value: the adjusted close, else the close, and so on."""
    if options.value_column is not None:
        return [j for j, title in titles.items() if title.casefold() == str(options.value_column).casefold()]
    ranks = {j: rank for j, t in titles.items() if (rank := field_of(t)) is not None and rank < Field.VOLUME}
    if Field.CLOSE in ranks.values():  # beside a close, any wording of "adjusted close" is one
        loose = r"(?!.*(?:prev|unadj|nonadj|notadj|factor))(?=.*adj).*clos"
        ranks |= {j: Field.ADJUSTED for j, t in titles.items() if re.match(loose, headings.key(t))}
    if options.values in RETURN_UNITS:
        returns = {j: rank for j, rank in ranks.items() if rank in (Field.RETURN, Field.LOG_RETURN)}
        logs = options.values == "log_returns"
        return sorted(returns, key=lambda j: (returns[j] == Field.LOG_RETURN) != logs) or sorted(
            ranks, key=ranks.__getitem__
        )
    return sorted(ranks, key=ranks.__getitem__)


def _value_columns(outline: Outline, titles: dict[int, str], options: Options, long: bool) -> list[int]:
    """The columns that could hold a long table's value; none if the table is wide."""
    if options.value_column is not None:
        return [outline.find(options.value_column, "value_column")]
    numeric = {j: title for j, title in titles.items() if outline.kinds[j] != "text"}
    fields = [found for found in map(field_of, numeric.values()) if found is not None]
    # A close that is mostly text is still the close: it is refused later, not passed over for a worse field.
    closes = {j: t for j, t in titles.items() if field_of(t) in (Field.ADJUSTED, Field.CLOSE)}
    chosen = best_first(numeric | closes, options)
    # OPEN, LOW and NAV are tickers too, so the weaker words count only in company.
    moving = [j for j in numeric if j in chosen or len(outline.sample) < 9 or len(set(outline.cells(j))) > 1]
    quotes = bool(closes) or 2 * len(fields) > len(moving) or len(fields) >= max(3, len(numeric) / 4)
    decoys = [found for found in fields if found >= Field.VOLUME]
    if chosen and decoys and not titles[chosen[0]].isupper() and field_of(titles[chosen[0]]) != Field.VALUE:
        quotes = True
    ask = f"Name the column to read with {option('value_column')}"
    ask += f", or give {option('layout', 'wide')} if each column is a series."
    if chosen and field_of(titles[chosen[0]]) == Field.VALUE and _is_turnover(outline, chosen[0], numeric):
        chosen = []
    if chosen and (quotes or long):
        twins = [j for j in chosen if _stem(titles[j]) == _stem(titles[chosen[0]])]
        if len(twins) == 1:
            return chosen
        if len(twins) == len(numeric) == len({titles[j] for j in twins}) and not long:
            return []
        raise InputError(f"{outline.grid.place} has several columns like {titles[chosen[0]]!r}. {ask}")
    if len(numeric) == 1 and (not decoys or options.values in ("levels", "differences")):
        return list(numeric) if long or not any(numeric.values()) else []
    if (close := close_by_position(outline, list(numeric), any(numeric.values()), ask)) is not None:
        return [close]
    if long or (quotes and (len(decoys) > 2 or any(len(t) > 4 for t in numeric.values() if field_of(t)))):
        found = f" among {listing(list(numeric.values()))}" if any(numeric.values()) else ""
        raise InputError(f"{outline.grid.place}: no closing price was found{found}. {ask}")
    return []


def _is_turnover(outline: Outline, column: int, titles: dict[int, str]) -> bool:
    """Whether a column called Value has far more digits than the open, high and low beside it."""

    def digits(j: int) -> int:
        return max(
            (len(re.sub(r"[.,]\d{0,2}$|[.,]\d{4,}$|\D", "", cell)) for cell in outline.cells(j)), default=0
        )

    others = sorted(digits(j) for j, title in titles.items() if field_of(title) == Field.OTHER)
    return len(others) > 2 and digits(column) > others[len(others) // 2] + 1


def _stem(title: str) -> str:
    return title if field_of(title) == Field.ADJUSTED else headings.key(re.sub(r"\(.*\)", "", title))


def _wide(outline: Outline, columns: list[int]) -> list[tuple[Hashable, list[int]]]:
    at = name_row(outline, [j for j in columns if outline.kinds[j] != "text"] or columns)
    names = {} if at is None else names_in(outline, at, columns)
    # A column with no name that is empty in the sample may yet have values.
    unseen = [j for j, kind in outline.kinds.items() if kind == "empty" and not outline.titles(j)]
    return [(names.get(j, unnamed(j)), [j]) for j in sorted({*columns, *unseen})]


def unnamed(column: int) -> str:
    return f"column {column + 1}"


Grouped = tuple[list[tuple[Hashable, list[int]]], dict[int, str]]


def _by_two_rows(outline: Outline, columns: list[int], at: int | None, options: Options) -> Grouped | None:
    """Series by fields, where one row has the series and another the fields."""
    names_at = None if at is None else name_row(outline, columns, other_than=at)
    if at is None or names_at is None:
        return None
    names, fields = outline.above[names_at], outline.above[at]
    if not all(fields[j] for j in columns) and all(names[j] for j in columns):
        fields = spread_right(fields, columns)
    titles = {j: fields[j] for j in columns}
    repeated = len(set(titles.values())) < len(titles)
    known = sum(field_of(title) is not None for title in titles.values())
    if not repeated or (3 * known < len(titles) and options.value_column is None):
        return None
    labels = names_in(outline, names_at, list(outline.columns))
    owners, owner = {}, labels.get(columns[0] - 1)
    for j in columns:
        owners[j] = owner = labels.get(j, owner)
    if len(set(owners.values())) == 1 and len(best_first(titles, options)) > 1:
        return None
    return _grouped(outline, owners, titles, options)


def _by_compound(outline: Outline, columns: list[int], options: Options) -> Grouped | None:
    """Series by fields, where each heading has both."""
    at = name_row(outline, columns)
    if at is None:
        return None
    row = outline.above[at]
    bare = [j for j in columns if "(" not in row[j] and field_of(row[j]) is not None]
    if any(field_of(row[j]) in (Field.ADJUSTED, Field.CLOSE) for j in bare):
        return None
    splits = {j: split for j in columns if j not in bare and (split := split_heading(row[j]))}
    priced = {splits[j][0] for j in best_first({j: split[1] for j, split in splits.items()}, options)}
    shared = {name for name, count in Counter(name for name, _ in splits.values()).items() if count > 1}
    if not priced & shared or (len(priced) == 1 and "(" in row[min(splits)]):
        return None
    splits = {j: split for j, split in splits.items() if split[0] in priced}
    owners = {j: clean_name(splits[j][0] if j in splits else row[j], outline) for j in columns}
    return _grouped(outline, dict(owners), {j: splits[j][1] if j in splits else "" for j in columns}, options)


def _grouped(
    outline: Outline, owners: dict[int, Hashable], titles: dict[int, str], options: Options
) -> Grouped:
    groups: dict[Hashable, dict[int, str]] = {}
    for j, owner in owners.items():
        groups.setdefault(owner, {})[j] = titles[j]
    series = []
    for name, group in groups.items():
        chosen = best_first(group, options)
        if not chosen and len(group) == 1 and field_of(*group.values()) is None:
            chosen = list(group)
        if not chosen or name is None or list(group.values()).count(group[chosen[0]]) > 1:
            raise InputError(
                f"{outline.grid.place}: {name or 'a series with no name'!r} has no single closing price among "
                f"{listing(list(group.values()))}. Name the field to read with {option('value_column')}."
            )
        series.append((name, chosen))
    return series, titles


def _own_name(outline: Outline, fields_at: int | None, column: int) -> Hashable | None:
    """The name that the rows above give to a table of one series."""
    if fields_at is None:
        return None
    corner = outline.date if outline.date is not None else outline.columns[0]
    beside_others = len(outline.columns) < len(outline.above[fields_at])
    block = nearest_block(outline)
    for at in sorted(outline.above, key=lambda at: not says(outline.above[at][corner], headings.TICKER)):
        row = outline.above[at]
        filled = [j for j in outline.columns if row[j]]
        if says(row[corner], headings.TICKER) and at != fields_at:
            filled = [j for j in filled if j != corner]
        elif at not in block or at == fields_at:
            continue
        elif says(row[corner], headings.CALENDAR):
            filled = [j for j in filled if j != corner]
        elif row[corner] and not beside_others:
            continue
        elif at > fields_at and says(outline.above[fields_at][corner], headings.CALENDAR):
            continue  # units
        if len({row[j] for j in filled}) == 1 and field_of(row[filled[0]]) is None:
            return names_in(outline, at, filled)[filled[0]]
    title = outline.above[fields_at][column]
    return names_in(outline, fields_at, [column])[column] if title and field_of(title) is None else None


def _tellers(outline: Outline, columns: list[int], labels: int | None, options: Options) -> list[int]:
    """The columns that could say which series a row belongs to: tickers, other identifiers, any text."""
    if options.series_column is not None:
        return [outline.find(options.series_column, "series_column")]
    words = (headings.TICKER, headings.IDENTIFIER)
    titled = list(dict.fromkeys(j for w in words for j in columns if outline.is_titled(j, w)))
    rest = [j for j in columns if j not in titled]
    texts = [j for j in rest if outline.kinds[j] == "text" and not _is_field(outline, j)]
    numeric = [j for j in rest if outline.kinds[j] == "number"]
    quotes = len(numeric) < 2 or any(_is_field(outline, j) for j in numeric)

    def tells(column: int) -> bool:
        cells = [row[column] for row in outline.sample if row[column]]
        if outline.kinds[column] == "text":  # a series that never varies is a class of shares, such as EQ
            return len(set(cells)) > 1 or not outline.is_titled(column, frozenset({"series"}))
        if outline.is_titled(column, headings.ROW_NUMBER) and len(set(cells)) == len(cells):
            return False
        # Names may be numbers; but COIN and SYM are tickers, whose columns hold prices.
        whole = 2 * sum(map(str.isalnum, cells)) > len(cells) or len(set(cells[:3])) == 1 < len(cells)
        varied = len(set(cells)) > 0.9 * len(cells) > 2
        return (whole and quotes and not varied) or (bool(cells) and _keys_repeat(outline, labels))

    titled = list(filter(tells, titled))
    leads = bool(texts) and not outline.above and texts[0] < (outline.date or 0)
    steady = leads and len(set(outline.cells(texts[0]))) == 1
    return titled + texts if titled or steady or (texts and _keys_repeat(outline, labels)) else []


def _keys_repeat(outline: Outline, labels: int | None) -> bool:
    """Whether many dates have several rows. No sample can show that, so the dates are loaded."""
    parts = [j for j in (outline.date, labels, *outline.date_parts, outline.time) if j is not None]
    if not parts:
        return False
    keys = outline.grid.load(outline.start, parts, [], ".")
    keys = keys[keys[parts[0]].notna() & (keys[parts[0]] != "")]
    return bool(4 * keys.duplicated().sum() >= max(len(keys), 1))


def _is_field(outline: Outline, column: int) -> bool:
    return any(field_of(title) is not None for title in outline.titles(column)[:2])


def _names_fields(outline: Outline, column: int) -> bool:
    cells = set(outline.cells(column)) if outline.kinds[column] == "text" else set()
    fields = [found for found in map(field_of, cells) if found is not None]
    return 2 * len(fields) > len(cells) > 1 and min(fields) <= Field.PRICE


def _is_counter(outline: Outline, column: int) -> bool:
    """Whether a column numbers the rows or repeats a part of the date."""
    if outline.kinds[column] != "number" or outline.date is None:
        return False
    cells = outline.cells(column)
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells[:12]])
    counts = bool((abs(steps) == 1).all())
    # Over a first column there may be a title's words; they stand alone, where a heading has neighbours.
    rows = [row for row in outline.above.values() if row[-1] or 2 * sum(map(bool, row)) > len(row)]
    title = next((row[column] for row in reversed(rows[-3:]) if row[column]), "")
    if not headings.key(title) or title.startswith("Unnamed: "):
        return column < outline.date or (counts and len(steps) > 3)
    if says(title, headings.ROW_NUMBER):
        return (counts and len(steps) > 3) or (column < outline.date and len(set(cells)) == len(cells))
    like_a_ticker = title.isupper() and len(title) < 4  # DOW, DAY
    return (says(title, headings.CALENDAR) and not like_a_ticker) or (
        counts and len(steps) > 3 and column < outline.date
    )


def _row_labels(outline: Outline, options: Options) -> int | None:
    """The column that labels the rows of an undated table, if one does."""
    if outline.date is not None:
        return None
    first = outline.columns[0]
    if options.date_column is not None:
        first = outline.find(options.date_column, "date_column")
    suspects = [first] if options.date_column is not None else outline.columns
    dated = [j for j in suspects if outline.is_titled(j, headings.DATE) or options.date_column is not None]
    if options.date_format != "none" and (dated or options.date_format):
        column = dated[0] if dated else first
        cells = outline.cells(column)
        if not cells or options.date_format or not all(cell.isdigit() and len(cell) < 6 for cell in cells):
            raise InputError(
                f"{outline.grid.where(outline.start)}: {outline.sample[0][column]!r} cannot be read as a date. "
                f"Give the pattern, as in {option('date_format', '%d%m%Y')}, or keep the text as row labels "
                f"with {option('date_format', 'none')}."
            )
    if dated or (isinstance(outline.grid, FrameGrid) and outline.grid.labels):
        return dated[0] if dated else first
    cells = outline.cells(first)
    if outline.grid.heading_rows and not outline.is_titled(first, headings.ROW_NUMBER | headings.CALENDAR):
        return first if outline.kinds[first] == "text" else None
    if len(outline.columns) == 1 or not cells or outline.kinds[first] == "text":
        return first if len(outline.columns) > 1 and cells else None
    if not all(map(is_number, cells)):
        return None
    whole = all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in cells)
    steps = np.diff([int(cell) for cell in cells[:12]]) if whole else np.zeros(0)
    if outline.is_titled(first, headings.CALENDAR) or (outline.above and not outline.titles(first)):
        return first
    counts = len(steps) > 1 and bool((abs(steps) == 1).all())
    return first if counts or (whole and outline.is_titled(first, headings.ROW_NUMBER)) else None
