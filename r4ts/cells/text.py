"""Cells of any type as text, and text that a spreadsheet would run as a formula."""

import unicodedata
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r4ts.arrays import Ints

_FORMULA_STARTS = ("=", "+", "-", "@", "'", "\t", "\r")


def as_text(cell: Any) -> str:
    """A cell as a CSV would hold it."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else repr(float(cell)).removesuffix(".0")
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


def fold(text: str) -> str:
    """The text in lower case, without accents or full-width forms."""
    if text.isascii():
        return text.lower()
    lower = text.casefold().replace("ı", "i").replace("ł", "l")  # these two do not decompose
    letters = [letter for letter in unicodedata.normalize("NFKD", lower) if not unicodedata.combining(letter)]
    return unicodedata.normalize("NFC", "".join(letters))


def has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def has_alphanumeric(text: str) -> bool:
    return any(map(str.isalnum, text))


def factorize(column: "pd.Series[Any]") -> tuple[Ints, NDArray[np.object_]]:
    """Each row's position among the distinct cells of a column, or -1 where it is null; and those cells."""
    try:
        codes, cells = pd.factorize(column.astype(object) if column.dtype.kind == "S" else column)
    except TypeError:  # a cell that holds a list or the like
        codes, cells = pd.factorize(column.map(str))
    return codes, np.asarray(cells, dtype=object)


def factorize_as_text(column: "pd.Series[Any]") -> tuple[Ints, list[str]]:
    """`factorize`, with each distinct cell as text. A null is the empty text."""
    codes, cells = factorize(column)
    texts = [as_text(cell) for cell in cells]
    null = codes < 0
    if null.any():
        return np.where(null, len(texts), codes), [*texts, ""]
    return codes, texts


def column_as_text(column: "pd.Series[Any]") -> "pd.Series[str]":
    codes, texts = factorize_as_text(column)
    return pd.Series(np.array(texts, object)[codes], dtype=object)


def encodable(text: str) -> str:
    """`text` with its lone surrogates spelled out, since UTF-8 cannot hold them."""
    return text.encode(errors="backslashreplace").decode()


def escape(text: str) -> str:
    """`text`, with a leading apostrophe if it starts as a formula does, or with an apostrophe of its own."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def unescape(text: str) -> str:
    """The inverse of `escape`. An apostrophe that `escape` cannot have added stays."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def written_name(text: str) -> str:
    """A name from a file, unescaped and with its accents composed, so that it matches in any other file."""
    return name_key(unescape(text))


def name_key(name: object) -> str:
    """The text by which a name in a list is matched with a series, however its accents are stored."""
    return unicodedata.normalize("NFC", str(name))
