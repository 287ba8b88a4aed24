"""Which of a panel's series a name in a list stands for."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable

from r4ts.cells.currencies import major_unit
from r4ts.cells.text import fold, name_key, written_name

# Yahoo's suffixes, each with its currency and a pattern for the name of its exchange.
_MARKETS = {
    "": ("USD", "new york|nyse$|nasdaq$"),
    "AS": ("EUR", "amsterdam"),
    "AX": ("AUD", "asx"),
    "BO": ("INR", "bse|bombay"),
    "BR": ("EUR", "brussels"),
    "CO": ("DKK", "copenhagen"),
    "DE": ("EUR", "xetra"),
    "F": ("EUR", "frankfurt"),
    "HE": ("EUR", "helsinki"),
    "HK": ("HKD", "hong kong"),
    "IR": ("EUR", "irish|dublin"),
    "KS": ("KRW", "korea"),
    "L": ("GBP", "london"),
    "LS": ("EUR", "lisbon"),
    "MC": ("EUR", "madrid"),
    "MI": ("EUR", "italiana|milan"),
    "NS": ("INR", "nse|india"),
    "OL": ("NOK", "oslo"),
    "PA": ("EUR", "paris"),
    "SA": ("BRL", "bovespa|xbsp"),
    "SI": ("SGD", "singapore"),
    "SS": ("CNY", "shanghai"),
    "ST": ("SEK", "stockholm"),
    "SW": ("CHF", "swiss"),
    "SZ": ("CNY", "shenzhen"),
    "T": ("JPY", "tokyo"),
    "TO": ("CAD", "toronto"),
    "TW": ("TWD", "taiwan"),
    "VI": ("EUR", "wien|vienna"),
}
_US_LISTING = re.compile(r" U[SNQW](?: Equity)?$")  # as Bloomberg writes it
_SHARE_CLASS = re.compile(r"[-./ ](?=[A-C]$)")


class SeriesNames:
    """A panel's series. A list may spell a class of shares otherwise, or leave out the exchange's suffix."""

    def __init__(self, series: Iterable[Hashable] = ()) -> None:
        self.labels = {name_key(label): label for label in series}
        self._by_root: dict[str, list[str]] = defaultdict(list)
        for name in self.labels:
            self._by_root[_root(_without_suffix(name)[0])].append(name)
        self._candidates: dict[str, list[str]] = {}

    def __contains__(self, cell: str) -> bool:
        return bool(self.candidates(cell))

    def candidates(self, cell: str) -> list[str]:
        """The series that a cell may name. One that is spelt just so comes first."""
        if cell not in self._candidates:
            name = name_key(cell) if name_key(cell) in self.labels else written_name(cell)
            exact = [name] if name in self.labels else []
            alike = self._by_root.get(_root(name), []) if name else []
            self._candidates[cell] = list(dict.fromkeys(exact + alike))
        return self._candidates[cell]

    def match(self, name: str, currency: str = "", exchange: str = "") -> str | None:
        """The one series that a name stands for, given what its row says of its listing."""
        candidates = self.candidates(name)
        if candidates == [name]:
            return name
        on_exchange = [each for each in candidates if _is_on_exchange(each, exchange)]
        if len(on_exchange) == 1:
            return on_exchange[0]
        possible = [each for each in candidates if _may_be_listed(each, currency, exchange)]
        if len(possible) == 1:
            return possible[0]
        return name if name in candidates else None


def _without_suffix(name: str) -> tuple[str, str]:
    root, _, suffix = name.rpartition(".")
    return (root, suffix) if root and suffix and suffix in _MARKETS else (name, "")


def _root(ticker: str) -> str:
    """BRK.B, BRK-B, BRK/B and BRKB have one root. So have 700 and 0700, and BP and London's "BP."."""
    bare = _SHARE_CLASS.sub("", _US_LISTING.sub("", ticker)).rstrip(".*")
    return (bare.lstrip("0") or "0") if bare.isdigit() else bare


def _is_on_exchange(series: str, exchange: str) -> bool:
    _, pattern = _MARKETS[_without_suffix(series)[1]]
    return re.search(pattern, fold(exchange)) is not None


def _may_be_listed(series: str, currency: str, exchange: str) -> bool:
    """Whether neither the currency nor the exchange speaks against it."""
    usual_currency, _ = _MARKETS[_without_suffix(series)[1]]
    if currency and major_unit(currency)[0] != usual_currency:
        return False
    is_known_exchange = any(re.search(pattern, fold(exchange)) for _, pattern in _MARKETS.values())
    return not is_known_exchange or _is_on_exchange(series, exchange)
