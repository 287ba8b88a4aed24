"""The table in a JSON document, wherever it is nested and however it is laid out."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.cells.dates import is_date
from r4ts.cells.numbers import is_number
from r4ts.cells.text import as_text
from r4ts.errors import InputError
from r4ts.io import headings
from r4ts.io.delimited import refuse_settings
from r4ts.io.grid import padded
from r4ts.io.options import NoTableError, check_limit
from r4ts.memory import check_memory
from r4ts.wording import listing, quoted

_START_BYTES = 1 << 16
_BETWEEN_KEYS = "\0"  # of a nested column, since a key may hold a dot
_UNIX_TIME = re.compile(r"-?\d{9,19}")
_FACTS = {"ticker": headings.TICKER, "currency": headings.CURRENCY}  # that may stand once, outside the rows


class _Nested(NamedTuple):
    """A table of a document."""

    frame: pd.DataFrame
    keys: tuple[str, ...]  # that lead to it
    facts: dict[str, str]  # some of `_FACTS`

    @property
    def path(self) -> str:
        return "/".join(filter(None, self.keys))

    @property
    def ticker(self) -> str:
        """As the document gives it, or else the table's key if that is in capitals."""
        key = self.keys[-1] if self.keys else ""
        return self.facts.get("ticker", key if key.isupper() else "")

    @property
    def has_numbers(self) -> bool:
        return any(is_number(as_text(cell)) for cell in self.frame.iloc[len(self.frame) // 2])

    @property
    def merit(self) -> tuple[bool, int, bool, int]:
        """How likely it is to be the data, the weightiest first."""
        has_price = any(headings.field_of(title) in headings.PRICES for title in self.frame.columns)
        return self.has_numbers, len(self.frame), has_price, self.frame.shape[1]

    def is_like(self, other: "_Nested") -> bool:
        own = self.frame.columns
        others = other.frame.columns
        are_named = own.is_unique and others.is_unique
        have_one_layout = own.equals(others) or (
            are_named and (own.isin(others).all() or others.isin(own).all())
        )
        return len(self.keys) == len(other.keys) and bool(have_one_layout)


def is_json(data: bytes) -> bool:
    return re.match(r'\s*(?:\{\s*["}]|\[\s*(?:[\[{]|\]\s*$))', _start(data)) is not None


def _start(data: bytes) -> str:
    return data[:_START_BYTES].decode(json.detect_encoding(data), errors="ignore")


def no_table(data: bytes, place: str) -> NoTableError:
    return NoTableError(
        f"{place} is JSON with no table that r4ts can read: {quoted(' '.join(_start(data).split()))}. "
        "If a download failed, repeat it; otherwise ask for the data as CSV."
    )


def json_frame(data: bytes, place: str, notes: list[str]) -> pd.DataFrame:
    """The document's longest table, with any others like it below. A column's name may be empty."""
    refuse_settings(_start(data), place)
    check_memory(place, 2 * len(data))
    try:
        document = _parsed(data)
        tables = [table for table in _tables(document, (), {}) if not table.frame.empty]
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{place} cannot be read as JSON ({error}). It may be incomplete: fetch it again."
        ) from None
    if not tables:
        raise no_table(data, place)

    best = max(tables, key=lambda table: table.merit)
    alike = _of_the_best_field([table for table in tables if table.is_like(best)])
    taken = {table.keys for table in alike}
    others = [table.path for table in tables if table.has_numbers and table.keys not in taken]
    if others:
        notes.append(f"Read the table under {alike[0].path!r}, and left out {listing(others, 3)}.")
    frame = _stacked(alike)
    check_limit(place, frame.size, "cells")
    return frame


def frames_under(data: bytes, place: str, is_wanted: Callable[[str], bool]) -> dict[str, pd.DataFrame]:
    """The records under each key that is wanted, however deep, by that key."""
    check_memory(place, 2 * len(data))
    by_key: dict[str, list[_Nested]] = {}
    with suppress(ValueError, RecursionError):  # `json_frame` says what is wrong
        for table in _records_under(_parsed(data), is_wanted, {}):
            by_key.setdefault(table.keys[-1], []).append(table)
    frames = {key: _stacked(tables) for key, tables in by_key.items()}
    check_limit(place, sum(frame.size for frame in frames.values()), "cells")
    return frames


def _records_under(node: Any, is_wanted: Callable[[str], bool], facts: dict[str, str]) -> Iterator[_Nested]:
    if isinstance(node, list):
        for item in node:
            yield from _records_under(item, is_wanted, facts)
    elif isinstance(node, dict):
        facts = facts | _facts_in(node)
        for key, child in node.items():
            frame = _dated_records(child) if is_wanted(key) else None
            if frame is not None:
                yield _Nested(frame, (key,), facts)
            else:
                yield from _records_under(
                    child, is_wanted, facts | ({"ticker": key} if key.isupper() else {})
                )


def _dated_records(node: Any) -> pd.DataFrame | None:
    """A list of records, or an object with one for each date."""
    if _are_records(node):
        return _from_records(node)
    is_by_date = isinstance(node, dict) and _are_records(list(node.values())) and _are_stamps(list(node))
    return _by_date(node) if is_by_date else None


def _parsed(data: bytes) -> Any:
    """The document; or the list of them, if there are several, as in JSON lines."""
    text = data.decode(json.detect_encoding(data)).rstrip()
    decoder = json.JSONDecoder()
    next_document = re.compile(r"\S")
    documents = []
    end = 0
    while found := next_document.search(text, end):
        document, end = decoder.raw_decode(text, found.start())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


# Finding the tables


def _tables(node: Any, keys: tuple[str, ...], facts: dict[str, str], parent: Any = None) -> Iterator[_Nested]:
    """The tables in a node. `facts` are what the objects around it say."""
    if not node or _is_cell(node):
        return
    if isinstance(node, list):
        yield from _in_list(node, keys, facts, parent)
        return
    facts = facts | _facts_in(node)
    frame = _by_date(node)
    if frame is None:
        frame = _by_column(node)
    if frame is not None:
        yield _Nested(frame, keys, facts)
        return
    inner = [table for key, child in node.items() for table in _tables(child, (*keys, key), facts, node)]
    yield from inner
    if not inner and not keys and (frame := _by_name(node)) is not None:
        yield _Nested(frame, keys, facts)


def _in_list(
    items: list[Any], keys: tuple[str, ...], facts: dict[str, str], parent: Any
) -> Iterator[_Nested]:
    if all(map(_is_row, items)):
        yield _Nested(_from_rows(items, parent or {}), keys, facts)
    elif _are_records(items) and not _holds_history(items[0]):
        yield _Nested(_from_records(items), keys, facts)
    else:  # pages of one table, or a table for each series
        for item in items:
            yield from _tables(item, (*keys, _name_of(item)), facts)


def _is_cell(node: Any) -> bool:
    return not isinstance(node, list | dict)


def _is_row(node: Any) -> bool:
    return isinstance(node, list) and all(map(_is_cell, node))


def _are_records(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, dict) for item in node)


def _name_of(item: Any) -> str:
    """What an item of a list calls itself, which serves as its key; or the empty text."""
    texts = (
        {key: value for key, value in item.items() if isinstance(value, str)}
        if isinstance(item, dict)
        else {}
    )
    for words in (headings.TICKER, headings.IDENTIFIER | {"label"}):
        if names := [text for key, text in texts.items() if headings.is_one_of(key, words)]:
            return names[0]
    labels = item.get("metric") if isinstance(item, dict) else None  # as Prometheus names a series
    return " ".join(map(str, labels.values())) if isinstance(labels, dict) else ""


def _is_stamp(cell: Any) -> bool:
    text = as_text(cell)
    return bool(_UNIX_TIME.fullmatch(text)) or is_date(text)


def has_dates(frame: pd.DataFrame) -> bool:
    return any(map(_is_stamp, frame.iloc[len(frame) // 2]))


def _holds_history(record: dict[str, Any]) -> bool:
    """Whether an object is more than one row, since it has a dated table inside."""
    frames = (table.frame for table in _tables(record, ("",), {}) if not table.frame.empty)
    return any(map(has_dates, frames))


def _facts_in(node: dict[str, Any]) -> dict[str, str]:
    """The ticker and the currency that an object gives, itself or in a part such as its "meta"."""
    facts = {}
    for part in (*(child for child in node.values() if isinstance(child, dict)), node):
        texts = {key: value for key, value in part.items() if isinstance(value, str)}
        for name, words in _FACTS.items():
            for key, text in texts.items():
                if headings.is_one_of(key.lstrip("0123456789. "), words):
                    facts[name] = text
    return facts


# Each layout as a frame


def _from_records(records: list[dict[str, Any]]) -> pd.DataFrame:
    """A row for each record; or, if they have no price themselves, for each of the records that they list."""
    first = records[0]
    listing_key = next((key for key, value in first.items() if _are_records(value)), None)
    if listing_key and not any(headings.field_of(key) in headings.PRICES for key in first):
        records = [
            {key: value for key, value in record.items() if key != listing_key} | inner
            for record in records
            for inner in (record[listing_key] if _are_records(record.get(listing_key)) else [{}])
        ]
    if all(_is_cell(value) for record in records for value in record.values()):
        return pd.DataFrame(records)
    frame = pd.json_normalize(records, sep=_BETWEEN_KEYS).dropna(axis=1, how="all")
    frame = frame.loc[:, [all(map(_is_cell, column)) for _, column in frame.items()]]
    return frame.set_axis(_short_names([name.split(_BETWEEN_KEYS) for name in frame.columns]), axis=1)


def _short_names(paths: Sequence[Sequence[str]]) -> list[str]:
    """Each nested column's own key; or, if those repeat, the key before it too, as in AAPL.close."""
    own = [path[-1] for path in paths]
    return own if len(set(own)) == len(own) else [".".join(path[-2:]) for path in paths]


def _from_rows(rows: list[list[Any]], parent: dict[str, Any]) -> pd.DataFrame:
    """Arrays of cells. Their names are in the first, or in a list beside them, as may be their dates."""
    width = max(map(len, rows))
    beside = [value for key, value in parent.items() if key != "index" and value is not rows]
    lists_of_names = [_two_level_names(parent.get("columns")), *map(_names_in, beside)]
    names = next((found for found in lists_of_names if len(found) == width), [])
    top = _names_in(rows[0])
    if not names and len(top) == width and any(map(headings.is_known, top)):
        names = top
        rows = rows[1:]
    frame = pd.DataFrame([padded(row, width) for row in rows], columns=names or [""] * width)
    dates = (value for value in beside if _is_row(value) and _are_stamps(value))
    index: Any = parent.get("index") or next(dates, [])
    return _with_index(frame, index) if _is_row(index) and len(index) == len(frame) else frame


def _names_in(node: Any) -> list[str]:
    """The names in a list of texts, or of objects that each have a name."""
    if not isinstance(node, list):
        return []
    names: list[Any] = [item.get("name") if isinstance(item, dict) else item for item in node]
    return names if all(isinstance(name, str) and not is_date(name) for name in names) else []


def _two_level_names(columns: Any) -> list[str]:
    """pandas writes each of those as an array."""
    are_arrays = isinstance(columns, list) and all(map(_is_row, columns))
    return [".".join(map(str, levels)) for levels in columns] if are_arrays else []


def _with_index(frame: pd.DataFrame, labels: list[Any]) -> pd.DataFrame:
    """The frame with its rows' dates or names as a first column, unless they merely count the rows."""
    frame = frame.reset_index(drop=True)
    if _are_stamps(labels):
        frame.insert(0, "date", labels, allow_duplicates=True)
    elif not _are_row_numbers(labels):
        frame.insert(0, "ticker", labels, allow_duplicates=True)
    return frame


def _are_stamps(labels: list[Any]) -> bool:
    return bool(labels) and (_is_stamp(labels[0]) or _is_stamp(labels[-1]))


def _are_row_numbers(labels: list[Any]) -> bool:
    """Tickers may be digits too, but do not start so low."""
    texts = list(map(str, labels))
    return all(map(str.isdecimal, texts)) and min(map(int, texts), default=0) < len(texts)


def _by_date(node: dict[str, Any]) -> pd.DataFrame | None:
    """An object with a value or a record for each date, or with values by date for each column."""
    keys = list(node)
    values = list(node.values())
    are_objects = all(isinstance(value, dict) for value in values)
    if _are_stamps(keys):
        if are_objects:
            return _from_records([{"date": key} | record for key, record in node.items()])
        if any(map(_are_records, values)):
            return _from_records([{"date": key, "rows": value} for key, value in node.items() if value])
        if all(map(_is_row, values)):
            return _with_index(_from_rows(values, {}), keys)
        return _with_index(pd.DataFrame({"": values}), keys) if _is_row(values) else None
    if not are_objects or not all(_is_row(list(column.values())) for column in values):
        return None
    if not _are_stamps(list(values[0])):
        return None
    frame = pd.DataFrame(node)
    return _with_index(frame, list(frame.index))


def _by_column(node: dict[str, Any]) -> pd.DataFrame | None:
    """An object with an array of dates, and arrays of that length beside it or further in."""
    arrays = (value for value in node.values() if _is_row(value))
    dates = next(filter(_are_stamps, arrays), None)
    if dates is None:
        return None
    columns = [(keys, array) for keys, array in _arrays(node, ()) if len(array) == len(dates)]
    has_rows = any(isinstance(value, list) and any(map(_is_row, value)) for value in node.values())
    if len(columns) < 2 or has_rows:
        return None
    paths, cells = zip(*columns, strict=True)
    return pd.DataFrame(dict(enumerate(cells))).set_axis(_short_names(paths), axis=1)


def _arrays(node: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    """The arrays of cells in a node, each with the keys that lead to it."""
    if _is_row(node):
        yield keys, node
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from _arrays(child, (*keys, key))
    elif isinstance(node, list):
        for item in node:
            yield from _arrays(item, (*keys, _name_of(item)))


def _by_name(node: dict[str, Any]) -> pd.DataFrame | None:
    """A whole document whose keys are no dates: columns, or else a value or a record for each name."""
    values = list(node.values())
    if all(map(_is_row, values)):
        return pd.DataFrame(node) if len(set(map(len, values))) == 1 else None
    if _is_row(values):
        is_one_record = any(headings.is_one_of(key, headings.DATE | headings.TIME) for key in node)
        return _from_records([node]) if is_one_record else _with_index(pd.DataFrame({"": values}), list(node))
    if not all(isinstance(value, dict) for value in values):
        return None
    if _are_row_numbers(list(values[0])):
        return pd.DataFrame(node).reset_index(drop=True)
    if _are_row_numbers(list(node)):
        return _from_records(values)
    return _from_records([{"ticker": key} | record for key, record in node.items()])


# Several tables as one


def _labels(tables: list[_Nested]) -> list[str] | None:
    """Each table's key at the first level where they differ."""
    levels = zip(*(table.keys for table in tables), strict=True)
    return next((list(level) for level in levels if len(set(level)) > 1), None)


def _of_the_best_field(tables: list[_Nested]) -> list[_Nested]:
    """All tables; or, if their keys name fields such as prices and volumes, those of the best price."""
    labels = _labels(tables) or []
    fields = [None if _is_like_a_ticker(label) else headings.field_of(label) for label in labels]
    prices = [field for field in fields if field in headings.PRICES]
    if not prices:
        return tables
    return [table for table, field in zip(tables, fields, strict=True) if field == min(prices)]


def _is_like_a_ticker(key: str) -> bool:
    return key.isupper() and len(key) < 5  # as NAV is


def _stacked(tables: list[_Nested]) -> pd.DataFrame:
    """One table below another, with columns for the ticker and the currency if their rows lack those."""
    frame = pd.concat([table.frame for table in tables], ignore_index=True)
    frame = frame.rename(columns=_dates_spelled_out(frame))
    facts = {
        "ticker": _labels(tables) or [table.ticker for table in tables],
        "currency": [table.facts.get("currency", "") for table in tables],
    }
    for name, texts in facts.items():
        if any(texts) and not any(headings.is_one_of(title, _FACTS[name]) for title in frame.columns):
            frame[name] = np.repeat(texts, [len(table.frame) for table in tables])
    return frame


def _dates_spelled_out(frame: pd.DataFrame) -> dict[str, str]:
    """Keys are in no order, so Unix times under a vague name cannot be known by their place at the left."""
    return {
        str(name): "timestamp"
        for name, cells in frame.items()
        if name in ("t", "index") and _are_stamps(list(cells))
    }
