"""How messages write settings, names and dates."""

import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime
from numbers import Number
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_URL = re.compile(r"(?<=\w\w)://.*", re.DOTALL)  # one letter before the colon would be a drive on Windows
CONTROL_CATEGORIES = ("Cc", "Cf", "Cs")  # Unicode's controls, invisible formats and surrogates
WORD = re.compile(r"[^\s_./-]+[\s_./-]*")  # of a name, with the separators after it


def option(name: str, value: str | int | None = None) -> str:
    """A setting as both Python and the command line spell it."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    literal = f'"{value}"' if isinstance(value, str) else value
    return f"{name}={literal} ({flag} {shlex.quote(str(value))})"


def listing(names: list[object] | list[str], most: int = 6) -> str:
    """The first few names, quoted, for a message."""
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def holds_url(value: object) -> bool:
    """Whether there is a URL anywhere in a text, or in nested lists and tables of texts."""
    return bool(_URL.search(str(value)))


def without_url(text: str) -> str:
    """The text up to and including the scheme of its first URL. The rest may hold a token."""
    return _URL.sub("://...", text)


def quoted(cell: object) -> str:
    """A cell for a message, of which no URL is shown."""
    text = without_url(str(cell))
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def date_text(date: Hashable) -> str:
    """A date as people write it: with the time only if it has one, and "row 7" if it is only a number."""
    if isinstance(date, datetime):
        text = date.replace(tzinfo=None).isoformat(sep=" ")
        return text.removesuffix(" 00:00:00").removesuffix(":00")
    return f"row {date}" if isinstance(date, Number) else str(date)


def span_text(dates: "pd.Index") -> str:
    return f"{date_text(dates[0])} to {date_text(dates[-1])}"


def joined(names: Iterable[object]) -> str:
    """Such as "A, B and C"."""
    texts = [str(name) for name in names]
    if len(texts) < 2:
        return "".join(texts)
    return f"{', '.join(texts[:-1])} and {texts[-1]}"


def count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def some(names: Sequence[object], most: int = 8) -> str:
    """The first few names as they are, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def plain(text: object) -> str:
    """`text` with its control characters spelled out, so that a name cannot steer the terminal."""
    text = str(text)
    if text.isprintable():
        return text
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in CONTROL_CATEGORIES else character
        for character in text
    )


def abbreviated(names: Sequence[str], length: int) -> list[str]:
    """Names cut to `length`, such that they can still be told apart.

    The words that most names share go first. Names that would come out alike get their number.
    """
    uses = Counter(word for name in names for word in set(WORD.findall(name)))
    short = [_without_common_words(name, uses, length) for name in names]
    times = Counter(short)
    for j, name in enumerate(names):
        if short[j] != name and times[short[j]] > 1:
            number = f" #{j + 1}"
            short[j] = _without_middle(short[j], length - len(number)) + number
    return short


def _without_common_words(name: str, uses: Counter[str], length: int) -> str:
    words = WORD.findall(name)
    commonest_first = sorted(range(len(words)), key=lambda k: (-uses[words[k]], -len(words[k])))
    text = name
    for k in commonest_first[:-1]:
        if len(text) <= length or uses[words[k]] == 1:
            break
        words[k] = "…"
        text = re.sub(r"\s*(…\s*)+", "…", "".join(words))
    return _without_middle(text, length)


def _without_middle(text: str, length: int) -> str:
    if len(text) <= length:
        return text
    head = length // 2
    tail = length - head - 1
    return f"{text[:head]}…{text[-tail:]}"
