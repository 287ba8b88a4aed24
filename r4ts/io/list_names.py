"""Which of a panel's series a name in a list stands for.

BRK.B, BRK/B, BRK B, BRKB    BRK-B, or any of those
SAP, 700, BP.                SAP.DE, 0700.HK, BP.L, if only one fits the row's exchange and currency
AAPL US, AAPL:US, AAPL.US    AAPL
700 HK, 6254 JP, AEM CN      0700.HK, 6254.T, AEM.TO
BTC/USD                      BTC-USD
Vanguard 500 (VFIAX)         VFIAX, if no column has the bare tickers
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable

from r4ts.cells.currencies import currency_code, major_unit
from r4ts.cells.markets import LISTINGS, UNITED_STATES, listing_of, market_of
from r4ts.cells.text import fold, name_key, written_name

_MARKET_CODE = re.compile(r"(.+?)(?:[ :]([A-Z][A-Z0-9])(?: Equity)?|\.(US))")  # 700 HK, NVDA:US or NVDA.US
_IN_BRACKETS = re.compile(r"\S+ .+ \(([A-Z][A-Z0-9.-]+)\)")
_PAIR_MARK = re.compile(r"/(?=[A-Z]{3}$)")
_SHARE_CLASS = re.compile(r"[-./ ](?=[A-C]$)")
_MARKETS = (UNITED_STATES, *LISTINGS.values())
_MARKET_CODES = {code for market in _MARKETS for code in market.bloomberg.split()}


class SeriesNames:
    """A panel's series. A list may spell a class of shares otherwise, or leave out the exchange's suffix."""

    def __init__(self, series: Iterable[Hashable] = (), *, in_brackets: bool = False) -> None:
        self.in_brackets = in_brackets  # whether a ticker may follow a name, as in "Alder Fund (ALDRX)"
        self.labels = {name_key(label): label for label in series}
        self._by_root: dict[str, list[str]] = defaultdict(list)
        for name in self.labels:
            self._by_root[_root(_without_suffix(name))].append(name)
        self._candidates: dict[str, list[str]] = {}

    def __contains__(self, cell: str) -> bool:
        return bool(self.candidates(cell))

    def candidates(self, cell: str) -> list[str]:
        """The series that a cell may name. One that is spelt just so comes first."""
        if cell not in self._candidates:
            name = name_key(cell) if name_key(cell) in self.labels else written_name(cell)
            exact = [name] if name in self.labels else []
            alike = self._alike(name) if name else []
            self._candidates[cell] = list(dict.fromkeys(exact + alike))
        return self._candidates[cell]

    def _alike(self, name: str) -> list[str]:
        found = _IN_BRACKETS.fullmatch(name) if self.in_brackets else None
        if found and not currency_code(found[1]):
            return self.candidates(found[1])
        ticker, code = _with_market_code(name)
        alike = self._by_root.get(_root(ticker), [])
        return [each for each in alike if not code or code in _market_codes(each)]

    def match(self, name: str, currency: str = "", exchange: str = "") -> str | None:
        """The one series that a name stands for, given what its row says of its listing."""
        candidates = self.candidates(name)
        if candidates == [name]:
            return name
        if len(candidates) == 1 and _with_market_code(name)[1]:
            return candidates[0]
        on_exchange = [each for each in candidates if _is_on_exchange(each, exchange)]
        if len(on_exchange) == 1:
            return on_exchange[0]
        possible = [each for each in candidates if _may_be_listed(each, currency, exchange)]
        if len(possible) == 1:
            return possible[0]
        return name if name in candidates else None


def _without_suffix(name: str) -> str:
    return name.rpartition(".")[0] if listing_of(name) else _with_market_code(name)[0]


def _with_market_code(name: str) -> tuple[str, str]:
    """The ticker, and Bloomberg's code for its market or else ""."""
    found = _MARKET_CODE.fullmatch(name)
    code = "" if found is None else found[2] or found[3]
    return (found[1], code) if found and code in _MARKET_CODES else (name, "")


def _market_codes(series: str) -> list[str]:
    _, own_code = _with_market_code(series)
    markets = [each for each in _MARKETS if own_code in each.bloomberg.split()]
    return [code for each in markets or [market_of(series)] for code in each.bloomberg.split()]


def _root(ticker: str) -> str:
    """BRK.B, BRK-B, BRK/B and BRKB have one root. So have 700 and 0700, and BP and London's "BP."."""
    bare = _SHARE_CLASS.sub("", _PAIR_MARK.sub("-", ticker)).rstrip(".*/")
    return (bare.lstrip("0") or "0") if bare.isdigit() else bare


def _is_on_exchange(series: str, exchange: str) -> bool:
    pattern = market_of(series).exchange
    return re.search(pattern, fold(exchange)) is not None


def foreign_suffix(series: str, currency: str, exchange: str) -> str | None:
    """For a series that has no suffix: that of the market on which a row's exchange and currency put it."""
    if "." in series or _with_market_code(series)[1] or _is_on_exchange(series, exchange):
        return None
    for suffix in LISTINGS:
        listed = f"{series}.{suffix}"
        if _is_on_exchange(listed, exchange) and _may_be_listed(listed, currency, exchange):
            return suffix
    return None


def _may_be_listed(series: str, currency: str, exchange: str) -> bool:
    """Whether neither the currency nor the exchange speaks against it."""
    usual_currency, _ = major_unit(market_of(series).currency)
    if currency and major_unit(currency)[0] != usual_currency:
        return False
    is_known_exchange = any(re.search(each.exchange, fold(exchange)) for each in _MARKETS)
    return not is_known_exchange or _is_on_exchange(series, exchange)
