"""What is settled before the model sees a row: listed actions are taken out, and wrong values set aside."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.detect.actions import Action, Actions
from r4ts.detect.bars import BarChecks
from r4ts.detect.feed.rows import Misplaced
from r4ts.detect.findings import Brief, Finding
from r4ts.detect.observation import Rows
from r4ts.detect.past import ROWS, Past
from r4ts.detect.trading import Trading
from r4ts.model.state import Recent, Stateful


class Changes(NamedTuple):
    """The cells that the model sees otherwise than they were given."""

    rows: Ints
    series: Ints
    values: Floats

    @staticmethod
    def of(first_row: int, given: Floats, screened: Floats) -> list["Changes"]:
        rows, series = np.nonzero(given.view(np.int64) != screened.view(np.int64))
        return [Changes(first_row + rows, series, screened[rows, series])] * bool(len(rows))


class Screened(NamedTuple):
    rows: Rows  # as the model is to see them
    findings: list[Finding]
    actions: list[Action]
    changes: list[Changes]


class Screen(Stateful):
    """Sound rows with neither bars nor actions pass unchanged."""

    STATE = ("moves", "misplaced", "actions", "checks", "trading")

    def __init__(self, brief: Brief) -> None:
        self.returns, self.moves = brief.unit == "returns", Recent(ROWS, brief.series)
        self.actions, self.checks = Actions(brief.series, brief.adjusted), BarChecks(brief.series)
        self.trading, self.misplaced = Trading(brief.series), Misplaced(brief.series)

    def run(self, first_row: int, rows: Rows) -> Screened:
        past, moves = Past(first_row, self.moves.extend(rows.values)), rows.values.copy()
        rows = rows._replace(prices=None if rows.prices is None else rows.prices.copy())
        misplaced = list(self.misplaced.run(past, moves, rows.prices))
        given = moves.copy() if rows.bars else moves
        actions, findings = self.actions.run(past, rows.actions if self.returns else None, moves, rows.prices)
        findings += misplaced
        if (bars := rows.bars) is None:
            self.checks.skip(len(moves))
            self.checks.pass_on(moves)
            return Screened(
                rows._replace(values=moves), findings, actions, Changes.of(first_row, rows.values, moves)
            )
        closes = np.full(moves.shape, np.nan) if rows.prices is None else rows.prices.copy()
        impossible, sound = self.checks.check(bars, closes)
        traded = self.trading.run(bars, closes, rows.times, moves, given - moves, sound & self.returns)
        self.checks.pass_on(moves)
        findings += self.checks.judge(past, impossible, bars, closes, moves, traded)
        prices = None if rows.prices is None else closes
        return Screened(
            rows._replace(values=moves, prices=prices, traded=traded),
            findings,
            actions,
            Changes.of(first_row, rows.values, moves),
        )

    def ongoing(self) -> list[Finding]:
        return self.misplaced.ongoing()
