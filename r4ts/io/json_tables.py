"""The table in a JSON document, wherever it is nested and however it is laid out."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from r4ts.cells.dates import is_date
from r4ts.cells.numbers import is_number
from r4ts.cells.text import as_text
from r4ts.errors import InputError
from r4ts.io import headings
from r4ts.io.delimited import refuse_settings
from r4ts.io.options import NoTableError, check_limit
from r4ts.memory import check_memory
from r4ts.wording import listing, quoted

_START_BYTES = 1 << 16
_UNIX_TIME = re.compile(r"-?\d{9,19}")
_FACTS = {"ticker": headings.TICKER, "currency": headings.CURRENCY}  # that may stand once, outside the rows


class _Nested(NamedTuple):
    """A table of a document."""

    frame: pd.DataFrame
    keys: tuple[str, ...]  # that lead to it
    facts: dict[str, str]  # some of `_FACTS`

    @property
    def size(self) -> int:
        """About how many numbers it has."""
        return len(self.frame) * sum(is_number(as_text(cell)) for cell in self.frame.iloc[-1])

    def is_like(self, other: "_Nested") -> bool:
        own = set(self.frame.columns)
        others = set(other.frame.columns)
        return len(self.keys) == len(other.keys) and (own <= others or own >= others)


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
    """The document's largest table, with any others like it below. A column's name may be empty."""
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

    largest = max(tables, key=lambda table: table.size)
    alike = _of_the_best_field([table for table in tables if table.is_like(largest)])
    taken = {table.keys for table in alike}
    others = ["/".join(table.keys) for table in tables if table.size and table.keys not in taken]
    if others:
        notes.append(f"Read the table under {'/'.join(alike[0].keys)!r}, and left out {listing(others, 3)}.")
    frame = _stacked(alike)
    check_limit(place, frame.size, "cells")
    return frame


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
    elif all(isinstance(item, dict) for item in items) and not _holds_history(items[0]):
        yield _Nested(_from_records(items), keys, facts)
    else:  # pages of one table, or a table for each series
        for item in items:
            yield from _tables(item, keys, facts)


def _is_cell(node: Any) -> bool:
    return not isinstance(node, list | dict)


def _is_row(node: Any) -> bool:
    return isinstance(node, list) and all(map(_is_cell, node))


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
    is_flat = all(map(_is_cell, records[0].values()))
    frame = pd.DataFrame(records) if is_flat else pd.json_normalize(records)
    return frame.loc[:, [_is_cell(cell) for cell in frame.iloc[0]]]


def _from_rows(rows: list[list[Any]], parent: dict[str, Any]) -> pd.DataFrame:
    """Arrays of cells. Their names are in the first, or in a list beside them, as may be their index."""
    width = max(map(len, rows))
    beside = (_names_in(value) for key, value in parent.items() if key != "index" and value is not rows)
    names = next((found for found in beside if len(found) == width), None)
    if names is None and len(_names_in(rows[0])) == width and headings.is_known(rows[0][0] if width else ""):
        names, *rows = rows
    frame = pd.DataFrame(rows, columns=names or [""] * width)
    index = parent.get("index", [])
    return _with_index(frame, index) if _is_row(index) and len(index) == len(frame) else frame


def _names_in(node: Any) -> list[str]:
    """The names in a list of texts, or of objects that each have a name."""
    if not isinstance(node, list):
        return []
    names: list[Any] = [item.get("name") if isinstance(item, dict) else item for item in node]
    return names if all(isinstance(name, str) and not is_date(name) for name in names) else []


def _with_index(frame: pd.DataFrame, labels: list[Any]) -> pd.DataFrame:
    """The frame with its rows' dates or names as a first column, unless they merely count the rows."""
    frame = frame.reset_index(drop=True)
    if _are_stamps(labels):
        frame.insert(0, "date", labels, allow_duplicates=True)
    elif not _are_row_numbers(labels):
        frame.insert(0, "name", labels, allow_duplicates=True)
    return frame


def _are_stamps(labels: list[Any]) -> bool:
    return bool(labels) and (_is_stamp(labels[0]) or _is_stamp(labels[-1]))


def _are_row_numbers(labels: list[Any]) -> bool:
    return all(str(label).isdigit() for label in labels)


def _by_date(node: dict[str, Any]) -> pd.DataFrame | None:
    """An object with a value or a record for each date, or with values by date for each column."""
    keys = list(node)
    values = list(node.values())
    are_objects = all(isinstance(value, dict) for value in values)
    if _are_stamps(keys):
        if are_objects:
            return _with_index(_from_records(values), keys)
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
    columns = [(key, array) for key, array in _arrays(node) if len(array) == len(dates)]
    has_rows = any(
        isinstance(value, list) and value and isinstance(value[0], list) for value in node.values()
    )
    if len(columns) < 2 or has_rows:
        return None
    names, cells = zip(*columns, strict=True)
    return pd.DataFrame(dict(enumerate(cells))).set_axis(names, axis=1)


def _arrays(node: dict[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    for key, value in node.items():
        if _is_row(value):
            yield key, value
        else:
            for part in value if isinstance(value, list) else [value]:
                if isinstance(part, dict):
                    yield from _arrays(part)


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
    return _with_index(_from_records(values), list(node))


# Several tables as one


def _labels(tables: list[_Nested]) -> list[str] | None:
    """Each table's key at the first level where they differ."""
    levels = zip(*(table.keys for table in tables), strict=True)
    return next((list(level) for level in levels if len(set(level)) > 1), None)


def _of_the_best_field(tables: list[_Nested]) -> list[_Nested]:
    """All tables; or, if their keys name fields such as prices and volumes, those of the best price."""
    fields = [headings.field_of(label) for label in _labels(tables) or []]
    prices = [field for field in fields if field in headings.PRICES]
    if not prices:
        return tables
    return [table for table, field in zip(tables, fields, strict=True) if field == min(prices)]


def _stacked(tables: list[_Nested]) -> pd.DataFrame:
    """One table below another, with columns for the ticker and the currency if their rows lack those."""
    labels = _labels(tables)
    frames = []
    for k, table in enumerate(tables):
        facts = dict(table.facts)
        if labels:
            facts["ticker"] = labels[k]
        elif table.keys and table.keys[-1].isupper():
            facts.setdefault("ticker", table.keys[-1])
        frame = table.frame.rename(columns=_time_spelled_out(table.frame))
        for name, text in facts.items():
            if not any(headings.is_one_of(title, _FACTS[name]) for title in table.frame.columns):
                frame[name] = text
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def _time_spelled_out(frame: pd.DataFrame) -> dict[str, str]:
    """Keys are in no order, so a t over Unix times cannot be known by its place at the left."""
    return {"t": "time"} if "t" in frame and _are_stamps(frame["t"].tolist()) else {}
