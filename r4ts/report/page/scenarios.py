"""What the portfolio would lose: the scenarios that were given, some standard ones, and any single move."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from r4ts.errors import InputError
from r4ts.report.grids import Grids, true_minus
from r4ts.risk.days import largest, parts_text, signed
from r4ts.risk.result import PortfolioRisk
from r4ts.risk.scenario_text import Shock, unmarked
from r4ts.risk.stress import StressResult
from r4ts.wording import count, plain

WORST_ROWS = (1, 5, 21)  # the lengths of the worst stretches
MOST_HOLDINGS_TO_MOVE = 20  # the largest, which the reader can give a move


def scenario_lines(grids: Grids, risk: PortfolioRisk) -> list[dict[str, Any]]:
    lines = [_line("As asked.", outcome) for outcome in risk.outcomes]
    asked = {outcome.name for outcome in risk.outcomes}
    lines += [_line("", outcome) for outcome in risk.stress.adverse_moves() if outcome.name not in asked]
    n_shown = len(grids.result.scores)
    among = f" of the last {n_shown:,}" if grids.result.first_row else ""
    for n_rows in WORST_ROWS:
        period = risk.stress.worst(n_rows, among=n_shown)
        with suppress(InputError):  # a holding had nothing to follow then
            if period is not None:
                length = grids.period if n_rows == 1 else count(n_rows, grids.period)
                lines.append(
                    _line(f"The worst {length}{among} for these holdings.", risk.stress.replay(period))
                )
    return lines


def _line(why: str, outcome: StressResult) -> dict[str, Any]:
    most = largest(outcome.table["pnl"])
    money = outcome.earned * outcome.value
    return {
        "name": plain(outcome.name),
        "why": why,
        "earned": true_minus(signed(outcome.earned)),
        "money": "" if np.isnan(money) else true_minus(f"{money:+z,.0f}"),
        "parts": plain(parts_text(list(most.index), list(most))),
        "notes": [plain(note) for note in outcome.short_notes()],
    }


def what_if_data(grids: Grids, risk: PortfolioRisk) -> dict[str, Any] | None:
    """The holdings, and the slopes of their log returns or changes on each factor and large holding."""
    stress = risk.stress
    instruments = stress.instruments
    held = np.flatnonzero(stress.shares)
    drivers = []
    with suppress(InputError):  # no series is still moving
        for shock, is_return in _unit_shocks(risk):
            logs = stress.implied_by([shock])
            slopes = instruments.with_cash(logs)[held]
            of_currencies = (instruments.legs @ logs)[instruments.currency_of[held]]
            drivers.append(
                {"name": shock.text, "isReturn": is_return, "slopes": slopes, "ofCurrencies": of_currencies}
            )
    if not drivers:
        return None
    value = None if np.isnan(stress.value) else float(stress.value)
    return {
        "names": [plain(name) for name in instruments.names[held]],
        "series": grids.columns(instruments.names[held]).tolist(),
        "weights": stress.shares[held],
        "sensitivities": instruments.with_cash(instruments.sensitivity[-1])[held],
        "compounds": instruments.with_cash(instruments.is_return)[held].tolist(),
        "value": value,
        "drivers": drivers,
    }


def _unit_shocks(risk: PortfolioRisk) -> Iterator[tuple[Shock, bool]]:
    """Each with whether it is a return."""
    model = risk.stress.model
    if model is not None:
        for k, (name, unit) in enumerate(model.exposures.factors.units.items()):
            if model.is_known[k]:
                yield Shock(is_factor=True, place=k, size=1.0, text=plain(name)), unit == "returns"
    instruments = risk.stress.instruments
    sizes = np.abs(risk.stress.weights)
    n_moved = min(MOST_HOLDINGS_TO_MOVE, np.count_nonzero(sizes))
    for j in np.argsort(-sizes, kind="stable")[:n_moved].tolist():
        name = plain(unmarked(instruments.names[j]))
        yield Shock(is_factor=False, place=j, size=1.0, text=name), bool(instruments.is_return[j])
