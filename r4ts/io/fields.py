"""The fields of a quote: which column holds its value, and which hold the extras beside that.

The value is the adjusted close, else the close, and never an open or a previous close. The extras are the
open, high, low, volume, splits and dividends. Headings come as a mapping from each column to its title.
"""

import re
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from r4ts.cells.numbers import ungrouped_number
from r4ts.io import headings
from r4ts.io.bars import ACTIONS
from r4ts.io.candles import BarColumns, find_bar, is_bar, sampled_numbers, volume_after
from r4ts.io.headings import (
    CLOSES,
    NEVER_READ,
    RAW_PRICES,
    RETURNS,
    Field,
    extra_of,
    field_of,
    is_field,
    is_one_of,
)
from r4ts.io.options import NoValueColumnError, Options
from r4ts.io.outline import Outline
from r4ts.panel.panel import FIELDS
from r4ts.panel.units import LEVEL_UNITS, RETURN_UNITS
from r4ts.wording import listing, option

Titles = Mapping[int, str]

_INITIALS = dict(zip("ohlv", FIELDS, strict=True))


# The value


def best_first(titles: Titles, options: Options) -> list[int]:
    """The columns whose headings could be that of the value: the adjusted close, the close, and so on."""
    if options.value_column is not None:
        wanted = str(options.value_column).casefold()
        return [j for j, title in titles.items() if title.casefold() == wanted]

    ranks = {}
    for j, title in titles.items():
        field = field_of(title)
        if field is not None and field not in NEVER_READ:
            ranks[j] = field
    if min(ranks.values(), default=None) in RAW_PRICES:
        # Beside a raw price, any wording of "adjusted price" is one.
        ranks |= {
            j: Field.ADJUSTED for j, title in titles.items() if headings.resembles_adjusted_close(title)
        }

    returns = [j for j in ranks if ranks[j] in RETURNS]
    if options.values in RETURN_UNITS and returns:
        asked_for = Field.LOG_RETURN if options.values == "log_returns" else Field.RETURN
        return sorted(
            returns, key=lambda j: (ranks[j] != asked_for, not is_one_of(titles[j], headings.TOTAL_RETURN))
        )
    return sorted(ranks, key=ranks.__getitem__)


def field_in(outline: Outline, column: int, title: str) -> Field | None:
    """The field that a column holds. A total return that moves as a price does is an index of it."""
    if headings.resembles_adjusted_close(title):
        return Field.ADJUSTED
    if is_one_of(title, headings.TOTAL_RETURN) and _moves_like_a_price(outline.cells(column)[:12]):
        return Field.ADJUSTED
    return field_of(title)


def _moves_like_a_price(cells: list[str]) -> bool:
    if len(cells) < 5:
        return False
    values = sampled_numbers(cells)
    return bool((values > 1).all() and np.median(abs(np.diff(np.log(values)))) < 0.1)


def value_columns(outline: Outline, titles: Titles, options: Options, *, long: bool) -> list[int]:
    """The columns that could hold a long table's value, best first; none if the table is wide.

    `long` says that the table is known to be long.
    """
    if options.value_column is not None:
        return [outline.find(options.value_column, "value_column")]
    numeric = {j: title for j, title in titles.items() if outline.kinds[j] != "text"}
    # A close that is mostly text is still the close: it is refused later, not passed over for a worse field.
    closes = {j: title for j, title in titles.items() if field_of(title) in CLOSES}
    candidates = best_first(numeric | closes, options)
    is_quote = bool(closes) or _are_fields_of_a_quote(outline, numeric, candidates)

    n_never_read = sum(field_of(title) in NEVER_READ for title in numeric.values())
    qualified = [j for j, title in numeric.items() if is_one_of(title, headings.QUALIFIED_PRICE)]
    if n_never_read and len(qualified) == 1:
        candidates += qualified
    if candidates and _is_turnover(outline, candidates[0], numeric):
        candidates = []
    if candidates and (is_quote or long):
        return _by_heading(outline, titles, candidates, options, long=long)

    has_titles = any(numeric.values())
    if len(numeric) == 1 and (not n_never_read or options.values in LEVEL_UNITS):
        return list(numeric) if long or not has_titles else []
    if close := headings.close_by_stem(numeric.values()):
        return [j for j, title in numeric.items() if title == close]
    column_of = {title: j for j, title in numeric.items()}
    initialled = [column_of[title] for title in headings.bar_by_initials(numeric.values())]
    if initialled and is_bar(outline, initialled):
        return initialled[-1:]
    if ohlc := find_bar(outline, list(numeric), titled=has_titles):
        return _close_among(outline, ohlc, numeric, candidates)

    # No column is the close. Unless the table is plainly one of quotes, each column is then a series.
    fields = [title for title in numeric.values() if is_field(title)]
    series_with_volumes = len(fields) < len(numeric) and all(map(headings.is_volume_or_change, fields))
    are_no_tickers = n_never_read > 2 or any(len(title) > 4 for title in fields)
    if long or (is_quote and are_no_tickers and not series_with_volumes):
        among = f" among {listing(list(numeric.values()))}" if has_titles else ""
        could_be_metrics = options.values == "auto" and not any(
            map(headings.speaks_of_price, numeric.values())
        )
        hint = f" If they are metrics, give {option('values', 'levels')}." if could_be_metrics else ""
        _ask_for_the_column(f"{outline.grid.place}: no closing price was found{among}.{hint}")
    return []


def _are_fields_of_a_quote(outline: Outline, numeric: Titles, candidates: list[int]) -> bool:
    """OPEN, LOW and NAV are tickers too, so a word that is weaker than Close counts only in company."""
    fields = [field_of(title) for title in numeric.values() if is_field(title)]
    too_short_to_tell = len(outline.sample) < 9
    varying = [j for j in numeric if j in candidates or too_short_to_tell or outline.n_distinct(j) > 1]
    if len(fields) > len(varying) / 2 or len(fields) >= max(3, len(numeric) / 4):
        return True
    if not candidates or NEVER_READ.isdisjoint(fields):
        return False
    best = numeric[candidates[0]]
    return not best.isupper() and field_of(best) != Field.VALUE


def _is_turnover(outline: Outline, column: int, numeric: Titles) -> bool:
    """Whether a column is called Value, and has far more digits than the open, high and low beside it."""

    def whole_digits(j: int) -> int:
        decimals_and_marks = r"[.,]\d{0,2}$|[.,]\d{4,}$|\D"
        return max((len(re.sub(decimals_and_marks, "", cell)) for cell in outline.cells(j)), default=0)

    if field_of(numeric.get(column, "")) != Field.VALUE:
        return False
    others = sorted(whole_digits(j) for j, title in numeric.items() if field_of(title) == Field.OTHER)
    return len(others) > 2 and whole_digits(column) > others[len(others) // 2] + 1


def _by_heading(
    outline: Outline, titles: Titles, candidates: list[int], options: Options, *, long: bool
) -> list[int]:
    """The candidates, unless the best heading comes several times, as in Close (AAPL), Close (MSFT)."""
    best = titles[candidates[0]]
    alike = [titles[j] for j in candidates if _without_remark(titles[j]) == _without_remark(best)]
    if len(alike) > 1:
        n_numeric = sum(outline.kinds[j] != "text" for j in titles)
        each_is_a_series = len(set(alike)) == len(alike) == n_numeric
        if long or not each_is_a_series:
            _ask_for_the_column(f"{outline.grid.place} has several columns like {best!r}.")
        return []
    if options.values in RETURN_UNITS:
        return candidates
    return sorted(candidates, key=lambda j: field_in(outline, j, titles[j]) != Field.ADJUSTED)


def _without_remark(title: str) -> str:
    if field_of(title) == Field.ADJUSTED:  # the remark may be what says so
        return title
    return headings.key(re.sub(r"\(.*\)", "", title))


def _ask_for_the_column(problem: str) -> NoReturn:
    raise NoValueColumnError(
        f"{problem} Name the column to read with {option('value_column')}, or give "
        f"{option('layout', 'wide')} if each column is a series."
    )


def _close_among(outline: Outline, ohlc: BarColumns, titles: Titles, candidates: list[int]) -> list[int]:
    """The numbers show a quote, so a heading that would be too weak alone may name its close."""
    if ohlc.close is not None:
        return [ohlc.close]
    if candidates and field_of(titles[candidates[0]]) in (Field.SETTLEMENT, Field.LAST):
        return candidates
    initial = headings.close_by_initial(titles.values())
    if closes := [j for j in ohlc.columns if titles[j] == initial]:
        return closes
    _ask_for_the_column(
        f"{outline.grid.place}: columns {ohlc.columns[0] + 1} to {ohlc.columns[-1] + 1} look like the open, "
        "high, low and close of one series, but no heading says which is the close."
    )


# The extras


def find_extras(outline: Outline, titles: Titles, value_column: int) -> dict[str, int]:
    """The columns among `titles` by what they hold, as `extras_by_heading` names it."""
    if not any(titles.values()):
        return _extras_by_position(outline, list(titles), value_column)
    found = extras_by_heading(titles, titles.get(value_column, ""))
    if "volume" in found and _is_volatility(titles[found["volume"]], outline.cells(found["volume"])):
        del found["volume"]
    return found


def _is_volatility(title: str, cells: list[str]) -> bool:
    if headings.key(title) != "vol":
        return False
    sizes = [ungrouped_number(cell) for cell in cells]
    return all(size < 100 for size in sizes) and any(size % 1 for size in sizes)


def extras_by_heading(titles: Titles, value_title: str) -> dict[str, int]:
    """Positions by name: "open", "adjusted open", "split" and so on, and "close" for the best raw price.

    A heading may share a prefix with that of the value, as bid_open does with bid_close.
    """
    value_words = headings.words_of(value_title)
    initials = _INITIALS if headings.last_word(value_title) == "c" else {}
    found: dict[str, int] = {}
    raw_prices: dict[int, Field] = {}
    for j in sorted(titles, key=lambda j: "(" in titles[j]):  # Volume before Volume (EUR)
        title = titles[j]
        words = headings.words_of(title)
        shares_prefix = bool(words) and words[:-1] in (value_words, value_words[:-1])
        suffix = words[-1] if shares_prefix else ""
        if name := extra_of(title) or extra_of(suffix) or initials.get(suffix):
            found.setdefault(name, j)
        field = field_of(title if is_field(title) else suffix)
        if field in RAW_PRICES and not headings.resembles_adjusted_close(title):
            raw_prices[j] = field
    if raw_prices:
        found["close"] = min(raw_prices, key=raw_prices.__getitem__)
    return found


def _extras_by_position(outline: Outline, columns: list[int], close: int) -> dict[str, int]:
    """Without headings: the rest of the bar that the close belongs to, and a volume after it."""
    bar = find_bar(outline, columns, titled=False)
    if bar is None or bar.close != close or bar.open is None:
        return {}
    found = {"open": bar.open, "high": bar.high, "low": bar.low}
    volume = volume_after(outline, bar, columns)
    return found if volume is None else found | {"volume": volume}


def extras_to_keep(found: Mapping[str, int], value: Field | None) -> dict[str, int]:
    """Those to keep beside a value of this field, under the names that `r4ts.io.bars` describes."""
    if value in NEVER_READ:
        return {}
    is_adjusted = value == Field.ADJUSTED
    may_be_adjusted = value in (Field.ADJUSTED, Field.VALUE, None)
    kept = {name: found[name] for name in ACTIONS if name in found}
    for name in FIELDS:
        if is_adjusted and f"adjusted {name}" in found:
            kept[name] = found[f"adjusted {name}"]
        elif name in found:
            kept[f"raw {name}" if may_be_adjusted else name] = found[name]
    if is_adjusted and "close" in found:
        kept["raw close"] = found["close"]
    return kept
