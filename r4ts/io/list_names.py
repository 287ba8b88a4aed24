"""Which of a panel's series a name in a list stands for."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable

from r4ts.cells.currencies import major_unit
from r4ts.cells.markets import LISTINGS, UNITED_STATES, listing_of
from r4ts.cells.text import fold, name_key, written_name

_US_LISTING = re.compile(r" U[SNQW](?: Equity)?$")  # as Bloomberg writes it
_SHARE_CLASS = re.compile(r"[-./ ](?=[A-C]$)")


class SeriesNames:
    """A panel's series. A list may spell a class of shares otherwise, or leave out the exchange's suffix."""

    def __init__(self, series: Iterable[Hashable] = ()) -> None:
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


def _without_suffix(name: str) -> str:
    return name.rpartition(".")[0] if listing_of(name) else name


def _root(ticker: str) -> str:
    """BRK.B, BRK-B, BRK/B and BRKB have one root. So have 700 and 0700, and BP and London's "BP."."""
    bare = _SHARE_CLASS.sub("", _US_LISTING.sub("", ticker)).rstrip(".*")
    return (bare.lstrip("0") or "0") if bare.isdigit() else bare


def _is_on_exchange(series: str, exchange: str) -> bool:
    pattern = (listing_of(series) or UNITED_STATES).exchange
    return re.search(pattern, fold(exchange)) is not None


def _may_be_listed(series: str, currency: str, exchange: str) -> bool:
    """Whether neither the currency nor the exchange speaks against it."""
    usual_currency, _ = major_unit((listing_of(series) or UNITED_STATES).currency)
    if currency and major_unit(currency)[0] != usual_currency:
        return False
    is_known_exchange = any(
        re.search(each.exchange, fold(exchange)) for each in (UNITED_STATES, *LISTINGS.values())
    )
    return not is_known_exchange or _is_on_exchange(series, exchange)
