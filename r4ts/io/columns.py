"""A table's layout: which columns become series, and which name a series, label a row or merely count.

A table is *wide* if each column is a series. It is *long* if its columns are the fields of a quote, of which
one is taken, and a column or the file's name tells the series. Some are both: series by fields.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from r4ts.cells.currencies import currency_code
from r4ts.cells.numbers import is_number
from r4ts.errors import InputError
from r4ts.io import headings
from r4ts.io.fields import best_first, find_extras, value_columns
from r4ts.io.headings import CLOSES, PRICES, Field, field_of, is_field, is_one_of
from r4ts.io.options import NoTableError, Options
from r4ts.io.outline import (
    Outline,
    distinct_names,
    field_row,
    fill_right,
    n_filled,
    name_row,
    names_in,
    single_name,
)
from r4ts.panel.units import LEVEL_UNITS
from r4ts.wording import listing, option

_MOST_SERIES_COLUMNS = 5  # each is loaded in full, and tried alone and in a pair


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What each column of a table is read as."""

    series: list[tuple[Hashable, list[int]]]  # each name, with the columns that could hold it, best first
    label_column: int | None  # what labels undated rows
    titles: dict[int, str] = field(default_factory=dict)  # the headings, unless the table is wide
    extras: dict[Hashable, dict[str, int]] = field(default_factory=dict)  # each series' open, high and so on
    long: bool = False
    series_columns: list[int] = field(default_factory=list)  # that could name a row's series, best first
    field_column: int | None = None  # a column that names a row's field
    suffix: str = ""  # that each series' name gets, where a long table has several columns of values
    currency_column: int | None = None  # one that names the currency of a row's price

    @property
    def is_wide(self) -> bool:
        return not self.titles

    @property
    def value_columns(self) -> list[int]:
        return [j for _, columns in self.series for j in columns]

    @property
    def extra_columns(self) -> list[int]:
        columns = [j for found in self.extras.values() for j in found.values()]
        return columns if self.currency_column is None else [*columns, self.currency_column]

    def text_columns(self, outline: Outline) -> list[int]:
        """The columns that say which date, series and field a row is of."""
        optional = [j for j in (self.label_column, self.field_column) if j is not None]
        return [*outline.date_columns, *optional, *self.series_columns]


def unnamed(column: int) -> str:
    return f"column {column + 1}"


def find_layouts(outline: Outline, options: Options) -> list[Layout]:
    """One layout; or one for each column of a table of levels that is known to be long, as by host."""
    is_long_levels = options.layout == "long" and options.values in LEVEL_UNITS
    if is_long_levels and options.value_column is None and not has_prices(outline):
        return _long_levels(outline, options) or [_find_layout(outline, options)]
    return [_find_layout(outline, options)]


def has_prices(outline: Outline) -> bool:
    return any(headings.speaks_of_price(title) for j in outline.kinds for title in outline.titles(j)[:2])


def has_tickers(outline: Outline) -> bool:
    return any(kind == "text" and outline.is_titled(j, headings.TICKER) for j, kind in outline.kinds.items())


def is_long(outline: Outline, options: Options) -> bool:
    """Whether each date has several rows, which some column tells apart."""
    labels = _label_column(outline, options)
    dates_repeat = cache(partial(_dates_repeat, outline, labels))
    used = [j for j in outline.kinds if j != labels and not outline.is_blank(j)]
    return bool(_series_columns(outline, used, dates_repeat, options)) and dates_repeat()


def _long_levels(outline: Outline, options: Options) -> list[Layout]:
    """Beside a column called value, other numbers describe it. Otherwise each column is a metric."""
    labels = _label_column(outline, options)
    used = [j for j in outline.kinds if j != labels and not outline.is_blank(j)]
    series_columns = _series_columns(outline, used, lambda: True, options)
    numeric = [j for j in used if outline.kinds[j] != "text" and j not in series_columns]
    titles = {j: outline.title(j) for j in numeric if not _is_counter(outline, j)}
    values = [j for j in titles if headings.key(titles[j]) == "value"] or list(titles)
    return [
        Layout(
            series=[(titles[j] or unnamed(j), [j])],
            label_column=labels,
            titles=titles if len(values) == 1 else {j: titles[j]},
            long=True,
            series_columns=series_columns[:_MOST_SERIES_COLUMNS],
            suffix="" if len(values) == 1 else f" {titles[j] or unnamed(j)}",
        )
        for j in values
        if series_columns
    ]


def _find_layout(outline: Outline, options: Options) -> Layout:
    labels = _label_column(outline, options)
    used = [j for j in outline.kinds if j != labels and not outline.is_blank(j)]
    dates_repeat = cache(partial(_dates_repeat, outline, labels))  # it loads whole columns
    series_columns = _series_columns(outline, used, dates_repeat, options)
    columns = [j for j in used if j not in series_columns and not _is_counter(outline, j)]
    if not columns:
        raise NoTableError(f"{outline.grid.place} has no data beside its dates. Give a column of values.")
    numeric = [j for j in columns if outline.kinds[j] != "text"]
    if options.layout == "wide" or not (numeric or options.value_column):
        return _wide(outline, columns, labels)

    fields_row = field_row(outline, numeric, options.value_column)
    if numeric and not series_columns and options.layout is None:
        pairs = _by_two_rows(outline, numeric, fields_row, options) or _by_compound(outline, numeric, options)
        if pairs:
            return _series_by_fields(outline, pairs, labels, options)

    if fields_row is None:
        fields_row = name_row(outline, columns)
    titles = {j: "" if fields_row is None else outline.above[fields_row][j] for j in columns}
    long = options.layout == "long" or options.series_column is not None
    if series_columns and not long:
        first = series_columns[0]
        several_tickers = outline.is_titled(first, headings.TICKER) and outline.n_distinct(first) > 1
        has_one_value = len(numeric) == 1 or bool(best_first(titles, options))
        long = has_one_value or several_tickers or dates_repeat()
    values = value_columns(outline, titles, options, long=long)
    if not values:
        texts = [j for j in series_columns if outline.kinds[j] == "text"]
        return _wide(outline, sorted(columns + texts), labels)

    if outline.date is None:
        _refuse_list_of_securities(outline, labels, series_columns)
    field_column = next((j for j in used if _names_fields(outline, j)), None)
    series_columns = [j for j in series_columns if j != field_column and j not in values]
    name_in_header = single_name(outline, fields_row, values[0])
    name = name_in_header or outline.grid.name or titles.get(values[0]) or "series"
    return Layout(
        series=[(name, values)],
        label_column=labels,
        titles=titles,
        extras={name: find_extras(outline, titles, values[0])},
        long=True,
        series_columns=series_columns[:_MOST_SERIES_COLUMNS],
        field_column=field_column,
        currency_column=_currency_column(outline, used, titles.get(values[0], "")),
    )


def _wide(outline: Outline, columns: list[int], labels: int | None) -> Layout:
    numbers = [j for j in columns if outline.kinds[j] == "number"]
    i = name_row(outline, numbers or columns)
    names = {} if i is None else distinct_names(outline, i, columns)
    blank = filter(outline.is_blank, outline.kinds)  # these may have values outside the sample
    series = [(names.get(j, unnamed(j)), [j]) for j in sorted({*columns, *blank})]
    return Layout(series=series, label_column=labels)


def _refuse_list_of_securities(outline: Outline, labels: int | None, series_columns: list[int]) -> None:
    """Undated quotes that each name a security are one day's list, which must not pass for a history."""
    if labels is None:
        names_securities = bool(series_columns)
    else:
        names_securities = outline.is_titled(labels, headings.SERIES_NAME - headings.ROW_NUMBER)
    if names_securities:
        raise InputError(
            f"{outline.grid.place} has quotes but no dates that r4ts can read. Add a column of dates, or "
            f"give {option('date_column')} and {option('date_format')}."
        )


# Series by fields, with a column for each pair

_Pairs = Mapping[int, tuple[Hashable, str]]  # by column, its series and the title of its field


def _by_two_rows(outline: Outline, columns: list[int], fields_row: int | None, options: Options) -> _Pairs:
    """The pairs, if one row has the series and another the fields."""
    if fields_row is None:
        return {}
    names_row = name_row(outline, columns, other_than=fields_row)
    if names_row is None:
        return {}
    fields = outline.above[fields_row]
    if all(outline.above[names_row][j] for j in columns):  # so it is the fields whose cells may be merged
        fields = fill_right(fields, columns)
    titles = {j: fields[j] for j in columns}
    if len(set(titles.values())) == len(titles):
        return {}
    if options.value_column is None and sum(map(is_field, titles.values())) < len(titles) / 3:
        return {}

    names = names_in(outline, names_row, list(outline.columns))
    name = names.get(columns[0] - 1)
    pairs = {}
    for j in columns:
        name = names.get(j, name)  # a merged cell spans the columns to its right
        pairs[j] = (name, titles[j])
    one_name = len({name for name, _ in pairs.values()}) == 1
    if one_name and len(best_first(titles, options)) > 1:  # then it is a title, not a series
        return {}
    return pairs


def _by_compound(outline: Outline, columns: list[int], options: Options) -> _Pairs:
    """The pairs, if headings such as AAPL.Close have both."""
    i = name_row(outline, columns)
    if i is None:
        return {}
    row = outline.above[i]
    plain = {j: field_of(row[j]) for j in columns if "(" not in row[j] and is_field(row[j])}
    has_close = not CLOSES.isdisjoint(plain.values())
    has_price = not {Field.LAST, Field.PRICE}.isdisjoint(plain.values())
    if has_close or (has_price and len(plain) > 2):
        return {}  # the columns are the fields of one quote

    splits = {}
    for j in columns:
        split = None if j in plain else headings.split_heading(row[j])
        if split:
            splits[j] = split
    titles = {j: title for j, (_, title) in splits.items()}
    priced = {splits[j][0] for j in best_first(titles, options)}
    n_fields = Counter(name for name, _ in splits.values())
    if not any(n_fields[name] > 1 for name in priced):
        return {}
    if len(priced) == 1 and "(" in row[min(splits)]:  # Open (USD), Close (USD): a unit, not a series
        return {}

    pairs = {}
    for j in columns:
        name, title = splits[j] if j in splits and splits[j][0] in priced else (row[j], "")
        pairs[j] = (outline.clean_name(name), title)
    return pairs


def _series_by_fields(outline: Outline, pairs: _Pairs, labels: int | None, options: Options) -> Layout:
    titles_by_series: dict[Hashable, dict[int, str]] = {}
    for j, (name, title) in pairs.items():
        titles_by_series.setdefault(name, {})[j] = title

    series = []
    extras = {}
    for name, titles in titles_by_series.items():
        words = list(titles.values())
        values = best_first(titles, options)
        if not values and len(words) == 1 and not is_field(words[0]):
            values = list(titles)
        if name is None or not values or words.count(titles[values[0]]) > 1:
            raise InputError(
                f"{outline.grid.place}: {name or 'a series with no name'!r} has no single closing price "
                f"among {listing(words)}. Name the field to read with {option('value_column')}."
            )
        series.append((name, values))
        extras[name] = find_extras(outline, titles, values[0])
    all_titles = {j: title for j, (_, title) in pairs.items()}
    return Layout(series=series, label_column=labels, titles=all_titles, extras=extras)


# Columns that name a row's series or field


def _series_columns(
    outline: Outline, columns: list[int], dates_repeat: Callable[[], bool], options: Options
) -> list[int]:
    """The columns that could say which series a row belongs to: tickers, other identifiers, any text."""
    if options.layout == "wide":
        return []
    if options.series_column is not None:
        return [outline.find(options.series_column, "series_column")]
    tickers = [j for j in columns if outline.is_titled(j, headings.TICKER)]
    identifiers = [j for j in columns if j not in tickers and outline.is_titled(j, headings.IDENTIFIER)]
    rest = [j for j in columns if j not in tickers and j not in identifiers]
    texts = [j for j in rest if outline.kinds[j] == "text" and not _is_titled_as_field(outline, j)]
    numbers = [j for j in rest if outline.kinds[j] == "number"]

    beside_quotes = len(numbers) < 2 or any(_is_titled_as_field(outline, j) for j in numbers)
    titled = [
        j
        for j in tickers + identifiers
        if _holds_names(outline, j, beside_quotes, dates_repeat) and not _identifies_rows(outline, j)
    ]
    if titled:
        return titled + texts
    has_text_before_dates = bool(texts) and texts[0] < outline.label_column
    if has_text_before_dates and not outline.above and outline.n_distinct(texts[0]) == 1:
        return texts  # one series with no header, whose every row starts with its ticker

    untitled = sorted(texts + [j for j in numbers if _is_code(outline, j)])
    untitled = untitled or [j for j in numbers if _looks_like_codes(outline, j)]
    if not untitled or not dates_repeat():
        return []
    untitled = [j for j in untitled if not _identifies_rows(outline, j)]
    return sorted(untitled, key=lambda j: (outline.n_distinct(j) < 2, not _is_code(outline, j)))


def _holds_names(
    outline: Outline, column: int, beside_quotes: bool, dates_repeat: Callable[[], bool]
) -> bool:
    """Whether a column that is headed as names are does hold them."""
    cells = [row[column] for row in outline.sample if row[column]]
    n_distinct = len(set(cells))
    if outline.kinds[column] == "text":  # a series that never varies is a class of shares, such as EQ
        return n_distinct > 1 or not outline.is_titled(column, frozenset({"series"}))
    if outline.is_titled(column, headings.ROW_NUMBER) and n_distinct == len(cells):
        return False

    # Names may be numbers; but COIN and SYM are tickers, whose columns hold prices.
    mostly_whole = sum(map(str.isalnum, cells)) > len(cells) / 2
    starts_constant = len(cells) > 1 and len(set(cells[:3])) == 1
    hardly_repeats = len(cells) > 2 and n_distinct > 0.9 * len(cells)
    if beside_quotes and (mostly_whole or starts_constant) and not hardly_repeats:
        return True
    return bool(cells) and dates_repeat()


def _is_titled_as_field(outline: Outline, column: int) -> bool:
    return any(map(is_field, outline.titles(column)[:2]))


def _is_code(outline: Outline, column: int) -> bool:
    """Whether a column's heading ends in a word such as code or ID, and its cells could be that."""
    word = headings.last_word(outline.title(column))
    if outline.kinds[column] == "number":  # prices may be whole too, under a heading such as Gold Fund
        return word in ("code", "id") and all(map(str.isalnum, outline.cells(column)))
    return word in headings.SERIES_NAME


def _looks_like_codes(outline: Outline, column: int) -> bool:
    """Whether whole numbers are codes by their looks: they recur, and precede the date or start with 0."""
    cells = outline.cells(column)
    if not _are_whole(cells) or outline.n_distinct(column) == len(cells) or _is_counter(outline, column):
        return False
    return column < outline.label_column or any(cell[0] == "0" and len(cell) > 1 for cell in cells)


def _identifies_rows(outline: Outline, column: int) -> bool:
    """Whether no two rows have the same text, whatever their dates. It would give each row its own series."""
    if outline.date is None or outline.is_titled(column, headings.TICKER):
        return False
    n_cells = len(outline.cells(column))
    too_few_to_tell = n_cells < 3 or outline.n_distinct(outline.date) < 2
    if too_few_to_tell or outline.n_distinct(column) < n_cells:
        return False
    names = outline.grid.load(outline.start, [column])[column].astype(object)
    return names[names.notna() & (names != "")].is_unique


def _dates_repeat(outline: Outline, labels: int | None) -> bool:
    """Whether a quarter of the rows repeat a date or label. No sample can show that, so they are loaded."""
    columns = outline.date_columns if labels is None else [labels]
    if not columns:
        return False
    dates = outline.grid.load(outline.start, columns).astype(object)
    first = dates[columns[0]]
    dates = dates[first.notna() & (first != "")]
    return not dates.empty and bool(dates.duplicated().mean() >= 1 / 4)


def _names_fields(outline: Outline, column: int) -> bool:
    """Whether a column says of each row whether it holds the open, the close and so on."""
    if outline.kinds[column] != "text":
        return False
    words = set(outline.cells(column))
    fields = [field_of(word) for word in words if is_field(word)]
    return len(words) > 1 and len(fields) > len(words) / 2 and not PRICES.isdisjoint(fields)


def _currency_column(outline: Outline, columns: list[int], value_title: str) -> int | None:
    """Beside "Close (USD)", a column of currencies says what is priced, and not in what."""
    if any(map(currency_code, headings.words_of(value_title))):
        return None
    texts = (j for j in columns if outline.kinds[j] == "text")
    return next((j for j in texts if outline.is_titled(j, headings.CURRENCY)), None)


# Columns that count or label the rows


def _is_counter(outline: Outline, column: int) -> bool:
    """Whether a column of a dated table numbers the rows, or repeats a part of the date."""
    cells = outline.cells(column)
    if outline.date is None or outline.kinds[column] != "number" or not _are_whole(cells):
        return False
    counts = _count_by_one(cells, fewest=5)
    before_date = column < outline.date
    # Over a first column there may be a title's words; they stand alone, where a heading has neighbours.
    heading_rows = [row for row in outline.above.values() if row[-1] or n_filled(row) > len(row) / 2]
    title = next((row[column] for row in reversed(heading_rows[-3:]) if row[column]), "")

    if not headings.key(title) or title.startswith("Unnamed: "):
        return counts or before_date
    if is_one_of(title, headings.ROW_NUMBER):
        return counts or (before_date and outline.n_distinct(column) == len(cells))
    like_a_ticker = title.isupper() and len(title) < 4  # DOW, DAY
    if is_one_of(title, headings.CALENDAR) and not like_a_ticker:
        return True
    speaks_of_rows = not headings.ROW_NUMBER.isdisjoint(headings.words_of(title))
    return counts and (before_date or speaks_of_rows)


def _label_column(outline: Outline, options: Options) -> int | None:
    """The column that labels the rows of an undated table, if one does."""
    if outline.date is not None:
        return None
    first = outline.columns[0]
    if options.date_column is not None:
        titled_date: int | None = outline.find(options.date_column, "date_column")
    else:
        titled_date = next((j for j in outline.columns if outline.is_titled(j, headings.DATE)), None)

    if options.date_format not in (None, "none"):
        raise _unreadable_dates(outline, first if titled_date is None else titled_date)
    if titled_date is None:
        return first if _first_column_labels(outline) else None
    cells = outline.cells(titled_date)
    numbers_periods = bool(cells) and all(cell.isdigit() and len(cell) < 6 for cell in cells)
    if options.date_format is None and not numbers_periods:
        raise _unreadable_dates(outline, titled_date)
    return titled_date


def _unreadable_dates(outline: Outline, column: int) -> InputError:
    return InputError(
        f"{outline.grid.where(outline.start)}: {outline.sample[0][column]!r} cannot be read as a date. Give "
        f"the pattern, as in {option('date_format', '%d%m%Y')}, or keep the text as row labels with "
        f"{option('date_format', 'none')}."
    )


def _first_column_labels(outline: Outline) -> bool:
    """Whether the first column of an undated table holds labels rather than a series."""
    if outline.grid.index_columns:
        return True
    first = outline.columns[0]
    is_text = outline.kinds[first] == "text"
    titled_number = outline.is_titled(first, headings.ROW_NUMBER)
    titled_period = outline.is_titled(first, headings.CALENDAR)
    is_frame = outline.grid.heading_rows is not None
    if is_frame and not titled_number and not titled_period:
        return is_text
    if len(outline.columns) == 1 or not outline.cells(first):
        return False
    lacks_its_heading = bool(outline.above) and not outline.titles(first)
    if is_text or titled_period or lacks_its_heading:
        return True
    numbers = list(filter(is_number, outline.cells(first)))
    return _are_whole(numbers) and (titled_number or _count_by_one(numbers, fewest=3))


def _are_whole(cells: list[str]) -> bool:
    """Whether the cells are digits alone, and few enough for an int64."""
    return all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in cells)


def _count_by_one(cells: list[str], fewest: int) -> bool:
    """Whether there are `fewest` whole numbers or more, and the first dozen go up or down by one."""
    steps = np.diff([int(cell) for cell in cells[:12]])
    return len(cells) >= fewest and bool((abs(steps) == 1).all())
