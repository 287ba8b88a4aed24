"""The distribution of each value given the rest of its row, with that row's outliers set aside."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.backlog import Backlog
from r4ts.model.covariance import UNRELATED
from r4ts.model.implied import Explainer
from r4ts.model.same_day_fit import SameDayFit
from r4ts.model.scaling import Scaled
from r4ts.model.state import Stateful
from r4ts.model.volatility import Volatility

START_WEIGHTS = (0.5, 0.1, 0.0, 0.15, 0.0)
LEAST_CORRELATION = 0.15  # below it a series is not worth calling a peer


@dataclass(frozen=True, eq=False)
class Peers:
    """The series of one window, and their same-day fit if there are two or more."""

    members: Ints
    fit: SameDayFit | None
    turn: Floats  # from the fit's factors by size to their steady numbers

    def explainer(self, series: int) -> Explainer:
        """For rows of all the panel's series. Those outside the fit have no peers."""
        members = np.zeros(series, dtype=bool)
        if self.fit is None:
            return Explainer(UNRELATED.among(series, self.members[:0]), members)
        members[self.members] = True
        return Explainer(self.fit.covariance.among(series, self.members), members)

    def closest(self, series: int, count: int) -> tuple[Ints, Floats]:
        """Up to `count` series that are most correlated with this one, and those correlations."""
        place = int(self.members.searchsorted(series))
        if self.fit is None or place == len(self.members) or self.members[place] != series:
            return self.members[:0], np.empty(0)
        correlations = self.fit.covariance.correlations(place)
        sizes, least = np.abs(correlations), LEAST_CORRELATION
        if len(sizes) > 4 * count:
            (ordered := sizes.copy()).partition(-count)
            least = max(least, ordered[-count] - 1e-9)
        strong = (sizes >= least).nonzero()[0]
        chosen = strong[np.rint(sizes[strong] * -1e9).argsort(kind="stable")[:count]]  # twins go by name
        return self.members[chosen], correlations[chosen]


class Comparison(NamedTuple):
    """Rows by series, in units of the scale."""

    carried: Floats  # known before the row: what the peers implied while the series was silent
    unseen: Floats  # and the variance of what it did then
    errors: Floats  # the value less its forecast and what was carried; zero where not judged
    implied: Floats  # what the rest of the row implies for the error
    sd: Floats  # of the error around that
    sound: Mask  # the series that spoke for their peers


class PeerComparison(Stateful):
    """Leave-one-out residuals: each series against what the rest of its row implies.

    A value that ends a gap is compared with its peers over the same span. The series' specific volatilities
    learn from a row only after it is compared.
    """

    STATE = ("specific", "backlog")

    def __init__(self, series: int, spans_gaps: bool) -> None:
        self.specific, self.backlog = Volatility(series, START_WEIGHTS), Backlog(series, spans_gaps)
        self.specific.start(np.arange(series), 1.0, 20.0)

    def run(self, scaled: Scaled, forecasts: Floats, peers: Sequence[Peers]) -> Comparison:
        """`forecasts` are in units of the scale; `peers` has one entry a row."""
        (count, series), specific, backlog = forecasts.shape, self.specific, self.backlog
        (carried, unseen), found = np.zeros((2, count, series)), np.empty((count, 4, series))
        moved = np.ascontiguousarray(scaled.moved)
        sound = moved.copy()
        judged, scale = scaled.judged * 1.0, np.where(np.isnan(scaled.scale), 1.0, scaled.scale)
        errors, gaps = np.where(scaled.judged, scaled.z * scaled.span - forecasts, 0.0), scaled.span**2 - 1
        silent, gapped = scaled.silence.max(axis=1).tolist(), gaps.max(axis=1).tolist()
        waiting, volatility = bool(backlog.moves.any()), specific.predict()
        for rows, group in stretches(peers):
            explainer = group.explainer(series)
            sound[rows] &= explainer.members
            for i in range(rows.start, rows.stop):
                x, row, extra = errors[i], found[i], None
                if waiting or gapped[i]:
                    backlog.predict(scale[i], gaps[i], carried[i], unseen[i])
                    x -= carried[i] * judged[i]
                    extra = unseen[i] * judged[i]
                explainer.explain(x, sound[i], volatility, extra, row)
                specific.learn(row[2:3], moved[i : i + 1])
                if waiting or silent[i]:
                    news, unsaid = (x - row[0] + carried[i]) * moved[i], forecasts[i] + row[0]
                    ended, silence = scaled.informative[i], scaled.silence[i]
                    waiting = backlog.learn(ended, silence, scale[i], news, unsaid, row[1])
        return Comparison(carried, unseen, errors, found[:, 0], found[:, 1], sound)


def stretches(peers: Sequence[Peers]) -> Iterator[tuple[slice, Peers]]:
    """The rows that share their peers."""
    start = 0
    for group, rows in groupby(peers):
        yield slice(start, start := start + len(list(rows))), group
