"""What the decision remembers of a panel: the surprises that may yet be undone, and what became of others.

So faults are expected more in a dirty feed or series, and volume that ignores news soon counts for little.
"""

import json
from collections.abc import Sequence
from math import isnan, log

import numpy as np

from r4ts.detect.causes import AFTERSHOCK_ROWS, Surprise
from r4ts.detect.trading_evidence import QUIET_SHARE
from r4ts.model.running import undoes
from r4ts.model.state import Stateful

UNDO_ROWS = 250  # for which a flagged move can be undone
PANEL_DECAY = 0.997  # of the counts, per alert in the panel
SERIES_DECAY = 0.9  # and per alert of the series
LEAST_FACTOR = 0.1  # a clean record lowers the odds of a fault no further
LEAST_LASTING_FACTOR = 1 / 3  # or of a jump that may be an unadjusted action, which is never undone,
LASTING_JUMP = log(1.25)  # from this log return
QUIET_PRIOR_ALERTS = 10.0  # what `QUIET_SHARE` is worth
PANEL = -1  # its place among the counts of the series


class OpenSurprises(Stateful):
    """Each series' surprises that a later one may yet undo."""

    STATE = ("saved",)

    def __init__(self) -> None:
        self._by_series: dict[int, list[Surprise]] = {}

    @property
    def saved(self) -> str:
        return json.dumps([then for _, earlier in sorted(self._by_series.items()) for then in earlier])

    @saved.setter
    def saved(self, text: str) -> None:
        self._by_series = {}
        for then in map(Surprise._make, json.loads(text)):
            self._by_series.setdefault(then.series, []).append(then)

    def before(self, row: int, series: int) -> list[Surprise]:
        return [then for then in self._by_series.get(series, ()) if _is_remembered(then, row)]

    def may_be_undone_by(self, row: int, series: int, size: float) -> bool:
        for then in self._by_series.get(series, ()):
            if size * then.size < 0 and _is_remembered(then, row) and undoes(size, then.size):
                return True
        return False

    def add(self, now: Surprise) -> None:
        self._by_series[now.series] = [*self.before(now.row, now.series), now]

    def pop(self, row: int, series: int) -> Surprise | None:
        earlier = self._by_series.get(series, [])
        self._by_series[series] = [then for then in earlier if then.row != row]
        return next((then for then in earlier if then.row == row), None)


def _is_remembered(then: Surprise, row: int) -> bool:
    return row - then.row <= (UNDO_ROWS if then.flagged else AFTERSHOCK_ROWS)


class TrackRecord(Stateful):
    """What became of a panel's earlier alerts."""

    STATE = ("undone", "foreseen", "quiet", "traded", "bad_ticks")

    def __init__(self, n_series: int) -> None:
        # Counts that fade, for each series and last for the panel:
        self.undone = np.zeros(n_series + 1)  # alerts that were undone
        self.foreseen = np.zeros(n_series + 1)  # how many their sizes led to expect
        # And for the panel alone:
        self.traded = 0.0  # real alerts whose trading is known
        self.quiet = 0.0  # those of them that came with ordinary trading
        # Over all rows:
        self.bad_ticks = np.zeros(n_series, dtype=np.intp)  # moves that were surely undone, and soon

    @property
    def quiet_share(self) -> float:
        """Of the real alerts, the share that come with ordinary trading."""
        return min((self.quiet + QUIET_SHARE * QUIET_PRIOR_ALERTS) / (self.traded + QUIET_PRIOR_ALERTS), 1.0)

    @property
    def panel_factor(self) -> float:
        """On the odds of a wrong value: the faults that the panel has shown, over those expected."""
        return max((self.undone.item(PANEL) + 1) / (self.foreseen.item(PANEL) + 1), LEAST_FACTOR)

    def error_factor(self, series: int, log_return: float) -> float:
        """The same for one move, given its series' own faults too."""
        of_panel = self.panel_factor
        of_series = max((self.undone[series] + 1) / (of_panel * self.foreseen[series] + 1), 1.0)
        return max(
            float(of_panel * of_series), LEAST_LASTING_FACTOR if abs(log_return) > LASTING_JUMP else 0.0
        )

    def count_alerts(self, alerts: Sequence[Surprise], undone: Sequence[Surprise]) -> None:
        """Take in one row: its flagged moves, and the earlier ones that it undid."""
        self._fade(alerts)
        for alert in alerts:
            self._count(alert, 1)
        for alert in undone:
            self._count(alert, -1)
            self.undone[[alert.series, PANEL]] += 1
        self.quiet = max(self.quiet, 0.0)
        self.traded = max(self.traded, 0.0)

    def forget(self, alert: Surprise) -> None:
        """An alert was of a bad row, which says nothing of the values that are wrong alone."""
        if not isnan(alert.error_prior):
            self._count(alert, -1)

    def _fade(self, alerts: Sequence[Surprise]) -> None:
        decay = PANEL_DECAY ** len(alerts)
        self.quiet *= decay
        self.traded *= decay
        for counts in (self.undone, self.foreseen):
            counts[PANEL] *= decay
            for alert in alerts:
                counts[alert.series] *= SERIES_DECAY

    def _count(self, alert: Surprise, sign: int) -> None:
        """Count an alert as a real move, or with a negative sign take that back."""
        for place in (alert.series, PANEL):
            self.foreseen[place] = max(self.foreseen[place] + sign * min(alert.error_prior, 1.0), 0.0)
        if not isnan(alert.quiet_chance):
            self.quiet += sign * alert.quiet_chance
            self.traded += sign
