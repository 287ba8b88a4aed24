"""What a column's heading says that it holds."""

import re
from collections.abc import Container, Iterable
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from r4ts.cells.numbers import CURRENCIES
from r4ts.cells.text import fold, has_alphanumeric
from r4ts.io import vocabulary


class Field(IntEnum):
    """The fields of a quote, best first."""

    ADJUSTED = 0
    CLOSE = 1
    SETTLEMENT = 2
    LAST = 3
    PRICE = 4
    RETURN = 5
    LOG_RETURN = 6
    VALUE = 7
    VOLUME = 8
    OTHER = 9  # an open, a bid, a change and the like


RAW_PRICES = frozenset({Field.CLOSE, Field.SETTLEMENT, Field.LAST, Field.PRICE})
PRICES = RAW_PRICES | {Field.ADJUSTED}
CLOSES = frozenset({Field.ADJUSTED, Field.CLOSE})
RETURNS = frozenset({Field.RETURN, Field.LOG_RETURN})
NEVER_READ = frozenset({Field.VOLUME, Field.OTHER})  # as a series' value, unless an option asks for them


@lru_cache(maxsize=1 << 16)
def key(heading: str) -> str:
    """The heading as it is compared: letters and digits only."""
    return re.sub(r"[\W_]", "", fold(heading).replace("%", "pct"))


def keys(*lists: str) -> frozenset[str]:
    return frozenset(key(word) for words in lists for word in words.split())


DATE = keys(vocabulary.DATE)
TIME = keys(vocabulary.TIME)
YEAR = keys(vocabulary.YEAR)
QUARTER = keys(vocabulary.QUARTER)
MONTH = keys(vocabulary.MONTH)
DAY = keys(vocabulary.DAY)
HOUR = keys(vocabulary.HOUR)
CALENDAR = DATE | TIME | YEAR | QUARTER | MONTH | DAY | HOUR | keys(vocabulary.CALENDAR)
BOOKKEEPING = keys(vocabulary.BOOKKEEPING)
TICKER = keys(vocabulary.TICKER)
IDENTIFIER = keys(vocabulary.IDENTIFIER)
SERIES_NAME = TICKER | IDENTIFIER
CURRENCY = keys(vocabulary.CURRENCY)
ROW_NUMBER = keys(vocabulary.ROW_NUMBER)
QUALIFIED_PRICE = keys(vocabulary.QUALIFIED_PRICE)
TOTAL_RETURN = keys(vocabulary.TOTAL_RETURN)
_QUOTE_SIDES = keys(vocabulary.QUOTE_SIDES)
_VAGUE_PRICE = keys(vocabulary.VAGUE_PRICE)

_ADJUSTED = keys(vocabulary.ADJUSTED)
_PREVIOUS = keys(vocabulary.PREVIOUS)
_PRICE = keys(vocabulary.PRICE)
_PRICE_OF = {price + of for price in _PRICE for of in ("de", "di")}  # as in "cours de clôture"
_QUALIFIERS = _ADJUSTED | _PREVIOUS | _PRICE | _PRICE_OF | keys("value index level rate daily today")
_MOST_QUALIFIERS = 3

_WORDS_OF_FIELD = {  # a word that is listed twice counts for the later field
    Field.OTHER: keys(vocabulary.OPEN, vocabulary.HIGH, vocabulary.LOW, vocabulary.OTHER_FIELDS),
    Field.VOLUME: keys(vocabulary.VOLUME),
    Field.VALUE: keys(vocabulary.VALUE),
    Field.LOG_RETURN: keys(vocabulary.LOG_RETURN),
    Field.RETURN: keys(vocabulary.RETURN, vocabulary.TOTAL_RETURN),
    Field.PRICE: _PRICE,
    Field.LAST: keys(vocabulary.LAST),
    Field.SETTLEMENT: keys(vocabulary.SETTLEMENT),
    Field.CLOSE: keys(vocabulary.CLOSE),
    Field.ADJUSTED: keys(vocabulary.ADJUSTED_PRICE),
}
_FIELD_OF_WORD = {word: field for field, words in _WORDS_OF_FIELD.items() for word in words}
_EXTRA_OF_WORD = {word: name for name, words in vocabulary.EXTRAS.items() for word in keys(words)}

_NOT_ADJUSTED_CLOSE = re.compile(
    r"prev|(?:un|non|not)adj|fac|ratio|adjustment|ope?n|high|low|hiprc|loprc|bid|ask|avg|average|chg|change|"
    rf"(?:{'|'.join(_PREVIOUS)})(?:day)?(?:adj|clos|$)"
)
_BRACKETS = re.compile(r"[(\[（][^()]*[)\]）]")
_NUMBERING_OR_UNIT = re.compile(rf"^\d+[a-z]?\. |[ _,]+(?:in )?(?:{CURRENCIES}|руб)\W*$| ?%$", re.IGNORECASE)


def is_one_of(heading: str, words: frozenset[str]) -> bool:
    """Whether the heading, less any remark in brackets, is one of the words."""
    return key(heading) in words or key(_BRACKETS.sub("", heading)) in words


@lru_cache(maxsize=1 << 16)
def words_of(heading: str) -> list[str]:
    """The words of a heading, be it written as "Trade Date", trade_date or TradeDate."""
    return [key(word) for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", heading) if word]


def last_word(heading: str) -> str | None:
    words = words_of(heading)
    return words[-1] if words else None


@lru_cache(maxsize=1 << 16)
def field_of(heading: str) -> Field | None:
    """The field that the whole heading names, if it names one."""
    term = _parse(heading, _FIELD_OF_WORD)
    if term is None:
        return None
    if term.qualifiers & _PREVIOUS:
        return Field.OTHER
    field = _FIELD_OF_WORD[term.word]
    return Field.ADJUSTED if field in PRICES and term.qualifiers & _ADJUSTED else field


def is_field(heading: str) -> bool:
    return field_of(heading) is not None


@lru_cache(maxsize=1 << 16)
def extra_of(heading: str) -> str | None:
    """What a heading names beside a price: "open", "adjusted open", "volume", "split" and so on."""
    term = _parse(heading, _EXTRA_OF_WORD)
    if term is None or term.qualifiers & _PREVIOUS:
        return None
    name = _EXTRA_OF_WORD[term.word]
    return f"adjusted {name}" if term.qualifiers & _ADJUSTED else name


class _Term(NamedTuple):
    """A heading such as "adjusted closing price", taken apart."""

    word: str
    qualifiers: frozenset[str]


def _parse(heading: str, words: Container[str]) -> _Term | None:
    """The heading as one of the words with its qualifiers, if it is made of nothing else."""
    if len(heading) > 60:
        return None
    bare = _NUMBERING_OR_UNIT.sub("", _BRACKETS.sub("", heading).strip())
    return _strip_qualifiers(key(heading), words) or _strip_qualifiers(key(bare), words)


def _strip_qualifiers(text: str, words: Container[str], most: int = _MOST_QUALIFIERS) -> _Term | None:
    """Look the text up, or take a qualifier off either end and look up the rest."""
    if text in words:
        return _Term(text, frozenset())
    if not most:
        return None
    for cut in range(1, len(text)):
        left, right = text[:cut], text[cut:]
        for qualifier, rest in ((left, right), (right, left)):
            if qualifier not in _QUALIFIERS:
                continue
            if term := _strip_qualifiers(rest, words, most - 1):
                return _Term(term.word, term.qualifiers | {qualifier})
    return None


def resembles_adjusted_close(heading: str) -> bool:
    """Whether a heading that is no known word speaks of today's adjusted price, as S_DQ_ADJCLOSE does."""
    word = key(heading)
    return "adj" in word and bool(re.search("clos|prc|price", word)) and not _NOT_ADJUSTED_CLOSE.search(word)


def split_heading(heading: str) -> tuple[str, str] | None:
    """The series and the field of a heading that holds both, such as AAPL.Close or Adj Close_AAPL."""
    if len(heading) >= 120:
        return None
    splits = []
    for gap in re.finditer(r"[\s._:|,/-]+|\(", heading):
        left = heading[: gap.start()].strip("()'\" ")
        right = heading[gap.end() :].strip("()'\" ")
        for name, field in ((left, right), (right, left)):
            if has_alphanumeric(name) and is_field(field) and "(" not in field:
                splits.append((name, field))
    return max(splits, key=lambda split: len(split[1]), default=None)  # Adj Close rather than Close


def bar_by_initials(headings: Iterable[str]) -> list[str]:
    """The headings that end in o, h, l and c, as c or mid_c does, in that order; if there is one of each."""
    by_initial: dict[str, list[str]] = {initial: [] for initial in "ohlc"}
    for heading in headings:
        ending = re.split(r"[\W_]", heading.lower())[-1]
        if ending in by_initial:
            by_initial[ending].append(heading)
    once_each = all(len(found) == 1 for found in by_initial.values())
    return [found[0] for found in by_initial.values()] if once_each else []


def close_by_initial(headings: Iterable[str]) -> str | None:
    bar = bar_by_initials(headings)
    return bar[-1] if bar else None


def close_by_stem(headings: Iterable[str]) -> str | None:
    """The one price that other headings extend by open, high and low: p_price, beside p_price_open."""
    by_key = {key(heading): heading for heading in headings if heading}
    if any("clos" in word for word in by_key):
        return None
    found = [
        heading
        for stem, heading in by_key.items()
        if last_word(heading) in _PRICE and all(stem + end in by_key for end in ("open", "high", "low"))
    ]
    return found[0] if len(found) == 1 else None


def is_volume_or_change(heading: str) -> bool:
    """Whether a heading is that of a volume or a change, and too long for a ticker."""
    if len(heading) <= 5:
        return False
    field = field_of(heading)
    if field == Field.OTHER:
        return re.search("change|chg", key(heading)) is not None
    return field == Field.VOLUME


def speaks_of_price(heading: str) -> bool:
    """Whether the heading, or a word of it, names a price and could hardly name anything else."""
    if key(heading) in _VAGUE_PRICE:
        return False
    words = [word for word in words_of(heading) if word not in _VAGUE_PRICE]
    return any(field_of(word) in PRICES or word in _QUOTE_SIDES for word in (heading, *words))


def speaks_of_volume(heading: str) -> bool:
    return any(field_of(word) == Field.VOLUME for word in words_of(heading))


def is_known(heading: str) -> bool:
    return is_field(heading) or is_one_of(heading, DATE | TIME | SERIES_NAME)
