"""Which rates of exchange turn one currency into another: direct, inverse or crossed."""

from collections import deque
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from r4ts.cells.currencies import pair_of
from r4ts.errors import InputError
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Panel
from r4ts.risk.scenario_text import as_series
from r4ts.wording import joined, option

DOLLAR = "USD"


class Leg(NamedTuple):
    series: Hashable
    power: int  # 1 to multiply by it, and -1 to divide


def route(currency: str, target: str, series: Iterable[Hashable]) -> list[Leg] | None:
    """The fewest of these series that give the price of a currency in the target; None if none do.

    Of equally short crosses, that through the dollar is taken.
    """
    steps: dict[str, list[tuple[str, Leg]]] = {}
    for name in sorted(series, key=str):
        if pair := pair_of(name):
            steps.setdefault(pair.base, []).append((pair.quote, Leg(name, 1)))
            steps.setdefault(pair.quote, []).append((pair.base, Leg(name, -1)))

    routes: dict[str, list[Leg]] = {currency: []}
    waiting = deque([currency])
    while waiting and target not in routes:
        here = waiting.popleft()
        for there, leg in sorted(steps.get(here, ()), key=lambda step: step[0] != DOLLAR):
            if there not in routes:
                routes[there] = [*routes[here], leg]
                waiting.append(there)
    return routes.get(target)


def yahoo_symbol(currency: str) -> str:
    """Yahoo quotes every currency against the dollar, and few of the crosses for as long."""
    return f"{DOLLAR}{currency}=X"


class RateFinder:
    """Finds rates: in the panel if it can, then among the known factors, and last at the prices' vendor."""

    def __init__(self, panel: Panel, exog: Exog | None) -> None:
        self.of_panel = list(panel.table.columns)
        self.of_exog = [] if exog is None else list(exog.names)
        self.can_download = panel.download is not None
        self.factors: list[Hashable] = []  # that were taken
        self.symbols: list[str] = []

    def routes(self, foreign: list[str], base: str) -> dict[str, list[Leg]]:
        found = {currency: self._route(currency, base) for currency in foreign}
        if lacking := [currency for currency, legs in found.items() if legs is None]:
            pairs = [f"{currency}{base}" for currency in lacking]
            raise InputError(
                f"The book is valued in {base}, but also has {joined(lacking)}, and there is no rate for "
                f"{joined(pairs)}. Add one to the prices or to exog (--exog), named as in {pairs[0]} or "
                f"{base}/{lacking[0]}; or two that cross to it. If the prices are in {base} already, say "
                f"so in a column currency. To value it in another, give {option('currency')}."
            )
        return {currency: legs for currency, legs in found.items() if legs is not None}

    def _route(self, currency: str, base: str) -> list[Leg] | None:
        at_hand = [*self.of_panel, *self.of_exog]
        legs = route(currency, base, self.of_panel) or route(currency, base, at_hand)
        if legs is None and self.can_download:
            symbols = [
                yahoo_symbol(code) for code in (currency, base) if route(code, DOLLAR, at_hand) is None
            ]
            legs = route(currency, base, [*at_hand, *symbols])
        return legs and [self._taken(leg) for leg in legs]

    def _taken(self, leg: Leg) -> Leg:
        if leg.series in self.of_panel:
            return leg
        if leg.series in self.of_exog:
            self.factors.append(leg.series)
            return leg._replace(series=as_series(leg.series))
        if leg.series not in self.symbols:
            self.symbols.append(str(leg.series))
        return leg
