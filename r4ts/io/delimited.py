"""Delimited text as a grid. Rows are indexed with numpy and converted by pandas, so size costs little."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from r4ts.arrays import Ints
from r4ts.cells.dates import is_date
from r4ts.cells.numbers import COMMON_GAPS, is_number
from r4ts.errors import InputError
from r4ts.io.grid import Grid, commonest, padded
from r4ts.io.options import NAMED_SEPARATORS, check_limit
from r4ts.wording import option, quoted

# Without ascii in the list, charset-normalizer does not stop at valid UTF-8, and may prefer a code page.
_UNICODE = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CODE_PAGES = [
    "cp1252",  # Western Europe
    "cp1250",  # Central Europe
    "cp1251",  # Cyrillic
    "cp1253",  # Greek
    "cp1254",  # Turkish
    "cp874",  # Thai
    "gb18030",  # simplified Chinese
    "cp950",  # traditional Chinese
    "cp932",  # Japanese
    "cp949",  # Korean
]
# charset-normalizer expects prose, and takes rows of numbers with currency signs for a mess. So it
# judges by the headings and the first row, and rules little out for its mess alone.
_NAME_BYTES = 128
_MOST_MESS = 1.0
_ENCODING_OPTION = option("encoding")
_SAMPLE_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 18  # indexed at a time, so that the masks stay in the processor's cache
_QUOTE = ord('"')
_NEWLINE = ord("\n")
_WORD = re.compile(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*)?')  # a time of day stays with its date
_CONVERTIBLE = re.compile(r"[-+]?(?:[\d.,]*(?:e[-+]?\d+)?|nan|inf|infinity|true|false)", re.IGNORECASE)
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d", re.ASCII)
_ISO_STAMP_LENGTH = len("2024-01-31 09:30:00")


class TextGrid(Grid):
    """The cells of a text file. A `separator` or an `encoding` that is not given is detected.

    `encoding_option` is how a user gives this file's encoding, for messages.
    """

    separator: str
    widths: Ints

    def __init__(
        self,
        data: bytes,
        place: str,
        name: str | None,
        *,
        separator: str | None = None,
        encoding: str | None = None,
        encoding_option: str = _ENCODING_OPTION,
    ) -> None:
        self.place = place
        self.name = name
        self.code_page: str | None = None  # the encoding that was detected, unless that is Unicode
        if encoding:
            data = _decode_as(encoding, data, place, encoding_option)
        else:
            data, detected = _decode(data, place, encoding_option)
            if detected not in _UNICODE:
                self.code_page = detected
                self.notes = (f"The text was read as {detected}. If that is wrong, give {encoding_option}.",)
        data = _without_control_characters(data)
        _refuse_other_text(data[:_SAMPLE_BYTES].decode(errors="ignore"), place)
        self.ends_mid_line = not data.rstrip(b" ").endswith(b"\n")
        data = _unwrapped(data)

        self.separator = NAMED_SEPARATORS.get(separator, separator) if separator else _find_separator(data)
        if self.separator == " ":
            check_limit(place, data.count(b"\n"), "rows")
            data = "\n".join(map(_spaces_to_tabs, data.decode().split("\n"))).encode()
            self.separator = "\t"
        self._data = data if data.endswith(b"\n") else data + b"\n"  # in UTF-8
        if not self._index_rows():
            self._data = self._requoted()
            self._index_rows()
        self.size = len(self.widths)
        check_limit(place, int(self.widths.max()), "columns")

    def _index_rows(self) -> bool:
        """Find where each row starts and how many cells it has. False if a quote is out of place."""
        text = np.frombuffer(self._data, np.uint8)
        separator = ord(self.separator)
        self.has_quotes = b'"' in self._data
        row_ends = []  # in bytes
        cell_counts = []  # up to the end of each row
        n_cells = n_quotes = n_rows = 0
        for offset in range(0, len(text), _BLOCK_BYTES):
            block = text[offset : offset + _BLOCK_BYTES]
            ends_row = block == _NEWLINE
            ends_cell = ends_row | (block == separator)
            if self.has_quotes:
                quotes = block == _QUOTE
                outside = np.logical_xor.accumulate(quotes) == bool(n_quotes % 2)
                before_opening = text[np.flatnonzero(quotes & ~outside) + offset - 1]
                if not np.isin(before_opening, (separator, _NEWLINE, _QUOTE)).all():
                    return False
                n_quotes += int(np.count_nonzero(quotes))
                ends_cell &= outside
            cell_ends = np.flatnonzero(ends_cell)
            last_cells = np.flatnonzero(ends_row[cell_ends])
            row_ends.append(cell_ends[last_cells] + offset + 1)
            cell_counts.append(last_cells + n_cells + 1)
            n_cells += len(cell_ends)
            n_rows += len(last_cells)
            check_limit(self.place, n_rows, "rows")
        self._starts = np.concatenate([[0], *row_ends])
        self.widths = np.diff(np.concatenate([[0], *cell_counts]))
        return n_quotes % 2 == 0

    def _requoted(self) -> bytes:
        """The same cells on the same lines, with a quote only where CSV's rules put one."""
        check_limit(self.place, self._data.count(b"\n"), "rows")
        rows = list(self._parse([*io.StringIO(self._data.decode()), "end"]))
        if rows.pop() != ["end"]:  # an open quote swallowed the sentinel
            line = len(rows) + 1 + sum(cell.count("\n") for row in rows for cell in row)
            raise InputError(
                f"{self.place}, line {line}: a quote opens and never closes, so the file is incomplete or "
                "damaged. Fetch it again, or remove the quote."
            )
        return self._write(rows)

    def _parse(self, lines: Iterable[str]) -> Iterator[list[str]]:
        try:
            yield from csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        except csv.Error:
            raise InputError(
                f"{self.place} has a cell of enormous length. Look for a quote that never closes, or name "
                f"the {option('separator')}."
            ) from None

    def _write(self, rows: Iterable[list[str]]) -> bytes:
        out = io.StringIO()
        csv.writer(out, delimiter=self.separator, lineterminator="\n").writerows(rows)
        return out.getvalue().encode()

    def rows(self, positions: Iterable[int]) -> list[list[Any]]:
        lines = (self._data[self._starts[i] : self._starts[i + 1]].decode() for i in positions)
        return list(self._parse(lines))

    def texts(self, positions: Iterable[int]) -> list[list[str]]:
        return [list(map(str.strip, row)) for row in self.rows(positions)]

    def line(self, row: int) -> str:
        breaks = self._data.count(b"\n", 0, self._starts[row])
        return f"line {breaks + 1}"

    def load(
        self, start: int, texts: Sequence[int], numbers: Sequence[int] = (), decimal: str | None = "."
    ) -> pd.DataFrame:
        check_limit(self.place, (self.size - start) * (len(texts) + len(numbers)), "cells")
        dtypes: dict[int, Any] = dict.fromkeys(texts, object)
        if decimal is None:  # the numbers stay text until their mark is known
            dtypes |= dict.fromkeys(numbers, object)
        first_row = dict(enumerate(self.texts([start])[0]))
        if len(texts) > 1:
            # Dates and names repeat, and load faster as categories; but pandas would turn 0700 into 700.
            dtypes |= {j: "category" for j in texts if not _CONVERTIBLE.fullmatch(first_row.get(j, ""))}
        elif texts and _ISO_STAMP.fullmatch(first_row.get(texts[0], "")):
            # Stamps are all distinct, and load faster as bytes. One byte to spare shows a longer one.
            as_bytes = f"S{_ISO_STAMP_LENGTH + 1}"
            cells = self._read_csv(start, dtypes | {texts[0]: as_bytes}, numbers, decimal)
            stamps = cells[texts[0]].to_numpy().astype(as_bytes, copy=False)
            if (np.strings.str_len(stamps) == _ISO_STAMP_LENGTH).all():
                return cells
        return self._read_csv(start, dtypes, numbers, decimal)

    def _read_csv(
        self, start: int, dtypes: dict[Any, Any], numbers: Sequence[int], decimal: str | None
    ) -> pd.DataFrame:
        columns = sorted({*dtypes, *numbers})
        width = max(commonest(self.widths[start:]), columns[-1] + 1)
        gaps: dict[Any, list[str]] = dict.fromkeys(numbers, COMMON_GAPS)
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                self._rectangle(start, width),
                sep=self.separator,
                header=None,
                names=range(width),
                usecols=None if len(columns) == width else columns,
                dtype=dtypes,
                decimal=decimal or ".",
                keep_default_na=False,
                na_values=gaps,
                skip_blank_lines=False,
                skipinitialspace=self._data.find(b" ", self._starts[start]) >= 0,
            )

    def _rectangle(self, start: int, width: int) -> io.BytesIO:
        """The rows from `start` on, all `width` cells wide."""
        ragged = (np.flatnonzero(self.widths[start:] != width) + start).tolist()
        if not ragged:
            stream = io.BytesIO(self._data)  # no copy is made
            stream.seek(self._starts[start])
            return stream
        view = memoryview(self._data)
        parts: list[bytes | memoryview] = []
        copied = start
        for i, row in zip(ragged, self.rows(ragged), strict=True):
            parts.append(view[self._starts[copied] : self._starts[i]])
            parts.append(self._write([padded(row, width)[:width]]))
            copied = i + 1
        parts.append(view[self._starts[copied] :])
        return io.BytesIO(b"".join(parts))


# From bytes to lines


def _decode(data: bytes, place: str, encoding_option: str) -> tuple[bytes, str]:
    """The text in UTF-8, and the encoding that was detected."""
    match = from_bytes(
        data, cp_isolation=_UNICODE + _CODE_PAGES, steps=1, chunk_size=_NAME_BYTES, threshold=_MOST_MESS
    ).best()
    if match is None:
        raise InputError(
            f"{place} is not a kind of file that r4ts reads, or is text that is cut off or in an unknown "
            "encoding. Give CSV or other delimited text, a workbook, Parquet, Feather, JSON, or a zip or "
            f"gzip of those. If it is text, fetch it again, save it as UTF-8, or give {encoding_option}."
        )
    is_utf8 = match.encoding in ("ascii", "utf_8")
    text = data if is_utf8 else str(match).encode()
    return text, match.encoding


def _decode_as(encoding: str, data: bytes, place: str, encoding_option: str) -> bytes:
    """The text in UTF-8."""
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Give one such as utf-8 or cp1252.") from None
    except ValueError as error:
        raise InputError(
            f"{place} is not valid {encoding} text, or is incomplete ({error}). Name another with "
            f"{encoding_option}, or save the file as UTF-8."
        ) from None


def _without_control_characters(data: bytes) -> bytes:
    """The text with plain line ends, and without the marks that some programs leave in it."""
    # Looking for one byte is much quicker than replacing nothing.
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        data = data.replace(b"\0", b" ")
    if codecs.BOM_UTF8[:1] in data:
        data = data.replace(codecs.BOM_UTF8, b"")  # files joined end to end have one each
    return data.removesuffix(b"\x1a")  # the end of a file under DOS


def _unwrapped(data: bytes) -> bytes:
    """Undo a spreadsheet's saving of each whole line as one quoted cell, after it missed the separator."""
    lines = data[:_SAMPLE_BYTES].split(b"\n", 6)[1:-1]
    if not lines or not all(map(_is_wrapped, lines)):
        return data
    return re.sub(rb'(?m)^"(.*)"$', lambda found: found[1].replace(b'""', b'"'), data)


def _is_wrapped(line: bytes) -> bool:
    found = re.fullmatch(rb'"((?=.*[,;\t])(?:[^"]|"")++)"', line)
    return found is not None and not is_number(found[1].decode(errors="ignore"))


# The separator


def _find_separator(data: bytes) -> str:
    """The separator that leaves the most text in cells that are whole dates or numbers."""
    if declared := re.match(rb'"?sep=([,;|\t])', data):
        return declared[1].decode()
    first_lines = data[: 1 << 20].decode(errors="ignore").split("\n", 400)[:400]
    lines = [line[:400] for line in first_lines if re.search(r"\d", line[:400])]
    sample = lines[:: len(lines) // 25 + 1]

    present = [mark for mark in ",;\t|" if any(mark in line for line in sample)]
    scores = {mark: _characters_understood(sample, mark) for mark in present or ","}
    best = max(scores, key=scores.__getitem__)
    # Spaces also occur inside cells, so they separate only where nothing else comes close.
    if best == "," and _characters_understood(map(_spaces_to_tabs, sample), "\t") > 2 * scores[best]:
        return " "
    return best


def _characters_understood(lines: Iterable[str], separator: str) -> int:
    count = 0
    for line in lines:  # one at a time, since a line may have been cut inside quotes
        cells = next(csv.reader([line], delimiter=separator), [])
        count += sum(len(cell) + 1 for cell in cells if is_number(cell) or is_date(cell))
    return count


def _spaces_to_tabs(line: str) -> str:
    return "\t".join(_WORD.findall(line))


# Text that is no table


def _refuse_other_text(start: str, place: str) -> None:
    """Say what a file is, if its `start` shows that it is not delimited text."""
    refuse_settings(start, place)
    _refuse_markup(start[:2000].strip(), place)
    _refuse_fixed_width(start.split("\n")[1:-1][:20], place)


def refuse_settings(start: str, place: str) -> None:
    """Other errors quote what they cannot read, and settings may hold a notification's secret URL."""
    setting = r"(?:export +)?[\w-]+ *= *(?:[\"'\[]|[^,;\t]*$)|\w{2,}://"
    secret = r"""^\s*(?:["']?notify["']? *[=:]|export +\w+=)|"notify" *:"""
    lines = [line for line in map(str.strip, start.split("\n")) if line and not line.startswith("#")]
    if not lines:
        return
    if all(re.match(setting, line) for line in lines) or re.search(secret, start, re.MULTILINE):
        raise InputError(
            f"{place} holds settings, not a table, and is not shown since it may hold a token. The settings "
            "of r4ts watch go after --config."
        )


def _refuse_markup(start: str, place: str) -> None:
    if re.search(r"<(?:\w+:)?Workbook\b[^>]*office:spreadsheet", start):
        raise InputError(
            f"{place} is an Excel 2003 XML spreadsheet, which r4ts does not read. Open it in a spreadsheet "
            "program, and save it as xlsx or CSV."
        )
    first_tag = r"<(?:!doctype|!--|\?xml|html|head|body|table|div|meta|script|title|h1|p>)"
    if re.match(first_tag, start, re.IGNORECASE):
        title = re.search(r"<title>([^<]+)", start, re.IGNORECASE)
        titled = f" titled {quoted(title[1])}" if title else ""
        raise InputError(
            f"{place}, line 1: this is an HTML or XML page{titled}, not a table. If a download failed, "
            "repeat it; if the page shows a table, save that as CSV."
        )


def _refuse_fixed_width(lines: list[str], place: str) -> None:
    """Records of one length whose numbers run together cannot be split without the layout's description."""
    run_together = r"[^,;|\t]*(?<![.\d])\d{24}[^;|\t]*"
    of_one_length = len(set(map(len, lines))) == 1
    if of_one_length and all(re.fullmatch(run_together, line) for line in lines):
        raise InputError(
            f"{place} is fixed-width text, with no mark between its numbers. Split it by the publisher's "
            "layout, as with pandas.read_fwf, and give the result as a DataFrame or as CSV."
        )
