"""Which rates of exchange turn one currency into another: direct, inverse or crossed."""

from collections import deque
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from r4ts.cells.currencies import pair_of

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
