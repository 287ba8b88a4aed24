"""What one row did to a portfolio, as facts and in words. A loss beyond its value at risk is a `breach`."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, log1p, nan
from typing import Any

import numpy as np
import pandas as pd

from r4ts.detect.findings import Finding
from r4ts.detect.jumps import Reversal
from r4ts.detect.sentences import Wording
from r4ts.wording import some

NAMED = 3  # the most names in a list of the largest parts
UNPRICED_WEIGHT = 0.005  # a gross weight without prices, from which the day's verdict is qualified


@dataclass(frozen=True, kw_only=True)
class PortfolioDay(Finding):
    """Returns are simple ones on the portfolio's value. Its `peers` are the holdings that made most of it."""

    family = "portfolio"

    earned: float
    var_level: float
    var: float
    es: float
    value: float  # of the portfolio before the row, if it is in money
    unpriced: float  # the gross weight that had no price
    unchanged: bool  # no holding's price changed
    closed: bool  # by their calendars, all its markets were
    doubtful: bool  # it is a breach only if what looks like a split is a real move
    rows: int  # the most that a holding's move spans, as at the end of a freeze
    currency: str  # of its value, if that has a name
    has_rates: bool  # some holdings are in other currencies
    groups: tuple[str, ...]  # that made most of the return
    group_returns: tuple[float, ...]
    doubted: tuple[str, ...]  # the holdings whose values look wrong, each with the kind
    doubted_return: float  # what was booked from those
    taken_back: float  # and of that, what only undoes wrong values that were booked earlier
    left_out: float  # the part of the data's return that was not booked

    @property
    def has_return(self) -> bool:
        return not (isnan(self.earned) or self.unchanged or self.closed)

    def outcome(self) -> str:
        """The return against the value at risk. If it `has_return`, this can follow "The portfolio"."""
        if self.closed:
            return "its markets were closed"
        if isnan(self.earned):
            return "no holdings count yet" if isnan(self.unpriced) else "no holding has a price, so no return"
        if self.unchanged:
            return "no holding's price changed, so the market was closed or the feed is frozen"
        moved = (
            f"{'lost' if self.earned < 0 else 'gained'} {amount(abs(self.earned), self.value, self.currency)}"
        )
        if isnan(self.var):
            return moved
        measure = var_name(self.var_level)
        limit = amount(self.var, self.value, self.currency)
        if self.doubtful:
            loss = amount(-self.earned - self.left_out, self.value, self.currency)
            return f"lost {loss} as priced, a BREACH of its {measure} of {limit} that may not be real"
        if isinstance(self, Breach):
            shortfall = percent(self.es)
            doubt = " that may not be real" if self.earned - self.doubted_return >= -self.var else ""
            breach = f"a BREACH of its {measure} of {limit}{doubt}"
            return f"{moved}, {breach}; the expected shortfall was {shortfall}"
        if self.earned < -self.var:
            return f"{moved}, which takes back a wrong value and is no breach of its {measure} of {limit}"
        if self.earned < 0 and self.unpriced < UNPRICED_WEIGHT:
            return f"{moved}, within its {measure} of {limit}"
        return f"{moved}; its {measure} was {limit}"

    def caveats(self) -> list[str]:
        """What the outcome leaves out."""
        if isnan(self.earned):
            return []
        if isnan(self.var):
            return ["The history is too short for a value at risk."]
        caveats = []
        if self.rows > 1:
            caveats.append(
                f"Some prices had been unchanged or missing, so their moves span up to {self.rows:,} rows. "
                "That row's value at risk allows for this."
            )
        if self.unpriced >= UNPRICED_WEIGHT and self.has_rates:
            caveats.append(
                f"Holdings of {self.unpriced:.1%} lack a price or a rate of exchange, and keep the last one."
            )
        elif self.unpriced >= UNPRICED_WEIGHT:
            caveats.append(f"That leaves out holdings of {self.unpriced:.1%}, which have no price.")
        return caveats

    def doubts(self) -> list[str]:
        """What of it comes from values that look wrong."""
        if not self.doubted:
            return []
        names = some(self.doubted)
        if self.taken_back and not self.doubtful:
            text = f"Of that, {signed(self.taken_back)} only takes back earlier wrong prices."
            return [f"{text} Likely faults of the data: {names}."]
        if not self.left_out:
            return [f"That includes {signed(self.doubted_return)} from values that look wrong: {names}."]
        if self.doubtful:
            return [
                f"It includes what looks like a split: {names}. If it is one, the return is "
                f"{signed(self.earned)}: list it among the events."
            ]
        as_given = f"As given, the return is {signed(self.earned + self.left_out)}."
        return [f"Likely faults of the data are allowed for: {names}. {as_given}"]

    def drivers(self) -> str:
        text = f"Largest parts: {parts_text(self.peers, self.peer_moves)}"
        if self.groups:
            text += f"; by group, {parts_text(self.groups, self.group_returns)}"
        return f"{text}."

    def sentence(self, words: Wording) -> str:
        return " ".join([f"The portfolio {self.outcome()}.", *self.caveats(), self.drivers(), *self.doubts()])


@dataclass(frozen=True, kw_only=True)
class Breach(PortfolioDay):
    kind = "breach"


def portfolio_day(
    day: "pd.Series[Any]",
    pnl: "pd.Series[float]",
    faults: pd.DataFrame,
    groups: "pd.Series[Any] | None",
    level: float,
    *,
    currency: str,
    closed: bool,
) -> PortfolioDay:
    """From one date's rows of the tables of a `PortfolioRisk`."""
    earned = day["return"]
    shown = earned
    if day["doubtful"]:
        shown += day["set_aside"]
        pnl = pnl + faults.groupby("series")["set_aside"].sum().reindex(pnl.index, fill_value=0.0)
    by_holding = largest(pnl)
    by_group = pnl[:0] if groups is None else largest(pnl.groupby(groups[pnl.index].to_numpy()).sum())
    kind = Breach if day["breach"] else PortfolioDay
    return kind(
        date=day.name,
        observed=log1p(shown) if shown > -1 else nan,
        change_pct=100 * shown,
        score=shown / day["volatility"] if day["volatility"] > 0 else nan,
        peers=tuple(by_holding.index),
        peer_moves=tuple(by_holding),
        earned=earned,
        var_level=level,
        var=day["var"],
        es=day["es"],
        value=day["value"],
        unpriced=day["unpriced"],
        unchanged=bool(day["volatility"] > 0 and not pnl.to_numpy().any()),
        closed=closed,
        doubtful=bool(day["doubtful"]),
        rows=1 if isnan(day["rows"]) else int(day["rows"]),
        currency=currency,
        has_rates="currency" in day,
        groups=tuple(by_group.index),
        group_returns=tuple(by_group),
        doubted=tuple(
            f"{series} ({kind})" for series, kind in zip(faults["series"], faults["kind"], strict=True)
        ),
        doubted_return=float(faults["booked"].sum()),
        taken_back=float(faults["booked"][faults["kind"] == Reversal.kind].sum()),
        left_out=day["set_aside"],
    )


def largest(parts: "pd.Series[float]", most: int = NAMED) -> "pd.Series[float]":
    return parts.iloc[np.argsort(-parts.abs().to_numpy(), kind="stable")[:most]]


def parts_text(names: Sequence[object], parts: Sequence[float]) -> str:
    return ", ".join(f"{name} {signed(part)}" for name, part in zip(names, parts, strict=True))


def var_name(level: float, horizon: int = 1) -> str:
    name = f"{100 * level:g}% value at risk"
    return name if horizon == 1 else f"{name} over {horizon:,} rows"


def percent(share: float, sign: str = "") -> str:
    decimals = 3 if 0 < abs(share) < 0.0005 else 2
    return f"{share:{sign}z,.{decimals}%}"


def signed(share: float) -> str:
    return percent(share, "+")


def amount(share: float, value: float, currency: str = "") -> str:
    """With the amount of money, if the portfolio has a value."""
    money = share * value
    if isnan(money):
        return percent(share)
    decimals = 0 if abs(money) >= 100 else 2
    return f"{percent(share)} ({f'{money:,.{decimals}f} {currency}'.strip()})"
