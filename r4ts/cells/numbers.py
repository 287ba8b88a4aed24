"""Numbers as people write them: with either decimal mark, grouped digits, a currency or a percent sign."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from math import isfinite, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.cells.text import factorize

# The gaps that pandas is told of, so that a column that has them still loads as floats.
COMMON_GAPS = ["", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "#N/A", ".", "-"]
_GAP = re.compile(r"[-.–—―?]*|n[./]? ?[adv]\.?|na[nt]|<na>|null|none|nil|missing|\\n|#n/?[avd]\b.*|#н/д|н/д")

CURRENCIES = (
    "USD|EUR|GBP|GBX|GBp|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|TWD|KRW|INR|IDR|MYR|THB|VND|PHP|SEK|NOK|DKK|"
    "PLN|CZK|HUF|RON|RUB|TRY|BRL|MXN|ZAR|ILS|SAR|AED"
)
_MONEY = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪฿₫₱¢円元원]|{CURRENCIES}|kr\.?|zł|Kč|Ft|Rs\.?|Rp|RM|TL|Fr\.|руб\.?)"
_WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) ?(?:{_MONEY} ?)?(?P<inner_sign>[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    rf"(?P<multiplier>[KMB]?)(?P<trailing_sign>-?) ?(?:(?P<percent>%)|{_MONEY}|p)?"
)
_QUANTITY = re.compile(
    r"-?[0-9][0-9.,]* ?(?:[nµμum]?s|mins?|[kKMGT]i?B|[kKMG]?bps|°[CF]?|[kM]?Wh?|hPa|ppm|rpm|\w+/s)"
    r"|-?[0-9][0-9.,]* (?:K|B|V|Mil|Bil)"
)
_PLAIN = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]*)?")
_LOOK_ALIKES = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200e": None, "\u200f": None, "\u200b": None})
_MULTIPLIERS = {"": 1.0, "K": 1e3, "M": 1e6, "B": 1e9}
_LONGEST_NUMBER = 79  # characters; the patterns are slow on long text
# By decimal mark. Groups are threes, or twos and a last three as in India.
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, group in ((".", ","), (",", r"\."))
}


def is_gap(text: str) -> bool:
    """Whether the text is one of the usual ways of writing "no value"."""
    return not text[:1].isdigit() and _GAP.fullmatch(text.strip().lower()) is not None


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return bool(_PLAIN.fullmatch(text)) or isfinite(to_number(text, ".")) or isfinite(to_number(text, ","))


def has_unit(text: str) -> bool:
    """Whether the text is a number as a dashboard shows it, such as 316 ms or 1.2 GiB."""
    return _QUANTITY.fullmatch(text) is not None


def to_number(text: str, decimal: str) -> float:
    """The number that the text spells, or NaN. A percent sign does not change it."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    if not text.isascii():
        text = re.sub("[¹²³⁰-⁹]", "*", text)  # or normalizing would make a digit of a footnote's mark
        text = unicodedata.normalize("NFKC", text).translate(_LOOK_ALIKES)
    text = text.strip()
    if text.startswith('="') and text.endswith('"'):  # how some exports stop a spreadsheet from rounding
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = f"-{text[1:-1]}"
    if len(text) > _LONGEST_NUMBER:
        return nan
    found = _WRITTEN.fullmatch(text.removeprefix("'"))
    if not found or not _DIGITS[decimal].fullmatch(found["digits"]):
        return nan
    signs = found["sign"] + found["inner_sign"] + found["trailing_sign"]
    if len(signs) > 1:
        return nan
    digits = re.sub(f"[^0-9{decimal}]", "", found["digits"]).replace(",", ".")
    return float(signs + digits + (found["exponent"] or "")) * _MULTIPLIERS[found["multiplier"]]


def ungrouped_number(text: str) -> float:
    """`to_number` for text that groups no digits, so that either mark is the decimal one."""
    return to_number(text.replace(",", "."), ".")


def to_ratio(text: str, decimal: str) -> float:
    """The first number over the second in 2:1, 3-for-2 or 1/10; or NaN."""
    found = re.fullmatch(r"([\d.,]+)[ -]*(?::|/|for)[ -]*([\d.,]+)", text.strip(), re.IGNORECASE)
    if not found:
        return nan
    denominator = to_number(found[2], decimal)
    return to_number(found[1], decimal) / denominator if denominator else nan


def decimal_mark(texts: Iterable[str]) -> tuple[str | None, str | None]:
    """The mark that most of the texts demand, if any does; and a text that reads both ways, like 1.234."""
    votes: Counter[str] = Counter()
    ambiguous = None
    for text in texts:
        if "." not in text and "," not in text:
            continue
        marks = [mark for mark in ".," if isfinite(to_number(text, mark))]
        if len(marks) == 1:
            votes[marks[0]] += 1
        elif marks and ambiguous is None:
            ambiguous = text
    winner = votes.most_common(1)[0][0] if votes else None
    return winner, ambiguous


class Numbers(NamedTuple):
    """A column as floats."""

    values: Floats
    bad: dict[int, str]  # by position, each cell that is neither a number nor a gap
    percent: bool = False  # most cells carry a percent sign

    @property
    def n_valid(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))


def to_numbers(column: "pd.Series[Any]", decimal: str) -> Numbers:
    """Read a column of any type. Only its text is subject to `decimal`."""
    if column.dtype.kind in "fiu":
        return _finite_numbers(column)

    # Each distinct cell is read once. A null has the code -1, and so gets the gap that is put last.
    codes, distinct = factorize(column)
    cells = np.append(distinct, "")
    values = np.array([_cell_number(cell, decimal) for cell in cells])
    valid = np.isfinite(values)
    values[~valid] = nan

    is_bad = np.zeros(len(cells), bool)
    is_bad[~valid] = [not is_gap(str(cell)) for cell in cells[~valid]]
    bad = {int(i): str(cells[codes[i]]).strip() for i in np.flatnonzero(is_bad[codes])}

    has_percent_sign = valid & np.array([isinstance(cell, str) and "%" in cell for cell in cells])
    mostly_percent = has_percent_sign[codes].sum() > valid[codes].sum() / 2
    return Numbers(values[codes], bad, percent=bool(mostly_percent))


def _finite_numbers(column: "pd.Series[Any]") -> Numbers:
    """A column that is numeric already, in which only an infinity is bad."""
    if isinstance(column.dtype, np.dtype):
        values = np.asarray(column.array, float)  # no copy is made
    else:
        values = column.to_numpy(float, na_value=nan)
    infinite = np.isinf(values)
    if not infinite.any():
        return Numbers(values, bad={})
    bad = {int(i): str(values[i]) for i in np.flatnonzero(infinite)}
    return Numbers(np.where(infinite, nan, values), bad)


def _cell_number(cell: Any, decimal: str) -> float:
    if isinstance(cell, bool | np.bool_ | complex | np.datetime64 | np.timedelta64):
        return nan
    is_text = isinstance(cell, str)
    if is_text and (decimal == "," or "_" in cell):  # `float` would take 1.234 and 1_000
        return to_number(cell, decimal)
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return to_number(cell, decimal) if is_text else nan
