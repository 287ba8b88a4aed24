"""Scenarios as people give them: moves by name, or the first and last date of a past stretch."""

import re
from collections.abc import Hashable, Mapping, Sequence
from difflib import get_close_matches
from math import isfinite, log1p
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from r4ts.cells.currencies import Pair, pair_of
from r4ts.detect.sentences import Wording
from r4ts.errors import InputError
from r4ts.panel.exog import Exog
from r4ts.scanning.known import FACTOR_MARK
from r4ts.wording import listing, quoted

SERIES_MARK = " (series)"
MOVE = re.compile(r"\s*(.+?)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)\s*%?)\s*(?:,|$)")


class Period(NamedTuple):
    first: Any
    last: Any

    @property
    def text(self) -> str:
        return f"{self.first} to {self.last}"


class Shock(NamedTuple):
    """The move that a scenario gives one factor or series."""

    is_factor: bool
    place: int  # among those
    size: float  # a log return, or a change in the factor's own unit
    text: str  # such as "Mkt-RF -10.0%"


Scenario = Mapping[Hashable, float | str] | Period


def as_series(factor: Hashable) -> str:
    """The name of a known factor that a book needs as a series too."""
    return f"{factor}{SERIES_MARK}"


def unmarked(name: Any) -> Any:
    return name.removesuffix(SERIES_MARK) if isinstance(name, str) else name


def as_scenario(given: Any) -> Scenario:
    """From a mapping, a pair of dates, or the text of --scenario."""
    if isinstance(given, pd.Series):
        return given.to_dict()
    if isinstance(given, Mapping):
        return given
    if isinstance(given, tuple) and len(given) == 2:
        return Period(*given)
    text = given.replace("\N{MINUS SIGN}", "-") if isinstance(given, str) else ""
    moves = MOVE.findall(text)
    if moves and not MOVE.sub("", text) and len(dict(moves)) == len(moves):
        return dict(moves)
    if "=" not in text and text.count("..") == 1:
        return Period(*(part.strip() for part in text.split("..")))
    raise InputError(
        f"{quoted(given)} is not a scenario. Give each name one move, as in Mkt-RF=-10%,oil=+20%; or a past "
        "stretch, as in 2020-02-20..2020-03-23."
    )


def shocks_of(moves: Any, series: pd.Index, are_returns: Sequence[bool], exog: Exog | None) -> list[Shock]:
    """`moves` are simple returns, or changes for a factor or a series that is a level."""
    moves = as_scenario(moves)
    if isinstance(moves, Period) or not moves:
        raise InputError('A scenario needs moves by name, such as {"Mkt-RF": -0.10}. For dates, use replay.')
    factors = [] if exog is None else list(exog.names)
    shocks = []
    for name, move in moves.items():
        respelt, power = _as_given(str(name), [*map(str, series), *map(str, factors)])
        is_factor, place = _find(respelt, list(map(str, factors)), list(map(str, series)))
        is_return = exog.is_return(factors[place]) if exog and is_factor else are_returns[place]
        size = log1p(_return(name, move)) if is_return else _change(name, move)
        text = f"{name} {Wording('returns' if is_return else 'differences').number(size)}"
        shocks.append(Shock(is_factor, place, power * size, text))
    if len({(shock.is_factor, shock.place) for shock in shocks}) < len(shocks):
        raise InputError("The scenario names one factor or series twice. Give each one move.")
    return shocks


def _as_given(name: str, names: list[str]) -> tuple[str, int]:
    """A rate of exchange by the name that it has among these, and -1 if that is of the inverse."""
    pair = pair_of(name)
    rates = {found: each for each in names[::-1] if (found := pair_of(unmarked(each)))}
    if pair is None or not rates or name in names:
        return name, 1
    for power in (1, -1):
        if pair[::power] in rates:
            return rates[Pair(*pair[::power])], power
    given = listing([unmarked(each) for each in reversed(rates.values())])
    raise InputError(f"In the scenario, {quoted(name)} is no rate that was given. Move one of {given}.")


def _find(name: str, factors: list[str], series: list[str]) -> tuple[bool, int]:
    """Whether the name is a factor's, and its place."""
    if name in factors and name in series:
        raise InputError(
            f"In the scenario, {quoted(name)} is both a known factor and a series. Write "
            f"{quoted(name + FACTOR_MARK)} or {quoted(name + SERIES_MARK)}."
        )
    factor_places = {factor + mark: k for mark in (FACTOR_MARK, "") for k, factor in enumerate(factors)}
    series_places = {each + mark: j for mark in (SERIES_MARK, "") for j, each in enumerate(series)}
    series_places = {
        unmarked(each): j for j, each in enumerate(series) if unmarked(each) not in factors
    } | series_places
    if name in series_places:
        return False, series_places[name]
    if name in factor_places:
        return True, factor_places[name]

    by_key = {each.casefold(): each for each in (*series, *factors)}
    near = get_close_matches(name.casefold(), by_key, n=1)
    remedy = (
        f"The known factors are {listing(factors)}." if factors else "For factors, scan with exog (--exog)."
    )
    hint = f" Did you mean {quoted(by_key[near[0]])}?" if near else ""
    raise InputError(
        f"In the scenario, {quoted(name)} is neither a known factor nor a series.{hint} {remedy}"
    )


def _number(name: Hashable, move: Any) -> float:
    number = float("nan")
    if isinstance(move, str) and MOVE.fullmatch(f"x={move}"):
        number = float(move.strip(" ,%"))
    elif isinstance(move, Real) and not isinstance(move, bool):
        number = float(move)
    if not isfinite(number):
        raise InputError(
            f"In the scenario, the move of {quoted(name)} is {move!r}. Give a number, such as -0.1."
        )
    return number


def _return(name: Hashable, move: Any) -> float:
    """A bare number beyond 1 is likelier a percent that has lost its sign."""
    number = _number(name, move)
    in_percent = isinstance(move, str) and "%" in move
    share = number / 100 if in_percent else number
    if in_percent and share <= -1:
        raise InputError(f"In the scenario, {quoted(name)} falls by {-share:.0%}. Give a fall of under 100%.")
    if not in_percent and not -1 < share <= 1:
        raise InputError(
            f"In the scenario, {quoted(name)} has a return of {share:+,.0%}. For {number:g} percent, give "
            f'{number / 100:g} or "{number:g}%".'
        )
    return share


def _change(name: Hashable, move: Any) -> float:
    if isinstance(move, str) and "%" in move:
        raise InputError(
            f"In the scenario, {quoted(name)} is a level, so {move} is ambiguous. Give its change in its own "
            "unit, such as 0.5 for a yield in percent that rises by half a point."
        )
    return _number(name, move)
