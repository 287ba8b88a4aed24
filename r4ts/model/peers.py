"""The distribution of each value given the rest of its row, with that row's outliers set aside."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.backlog import Backlog
from r4ts.model.covariance import UNRELATED, Covariance
from r4ts.model.implied import Explainer
from r4ts.model.same_day_fit import SameDayFit
from r4ts.model.scaling import Scaled
from r4ts.model.state import Stateful
from r4ts.model.volatility import Volatility

START_WEIGHTS = (0.5, 0.1, 0.0, 0.15, 0.0)
LONG = 0.25  # of its specific variance: a gap that adds less hardly changes what a series implies
LEAST_CORRELATION = 0.15  # below it a series is not worth calling a peer


@dataclass(frozen=True, eq=False)
class Peers:
    """The series of one window, and their same-day fit if there are two or more."""

    members: Ints
    fit: SameDayFit | None
    turn: Floats  # from the fit's factors by size to their steady numbers

    def spread_over(self, series: int) -> tuple[Mask, Covariance]:
        """Which of the panel's series have peers, and the covariance of them all."""
        members, places = np.zeros(series, bool), self.members[: 0 if self.fit is None else series]
        members[places] = True
        return members, (UNRELATED if self.fit is None else self.fit.covariance).among(series, places)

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
        (carried, unseen), found = (
            np.zeros((2, *forecasts.shape)),
            np.empty((len(peers), 3, len(forecasts.T))),
        )
        specific, backlog, moved, sound = (
            self.specific,
            self.backlog,
            scaled.moved.copy(),
            scaled.moved.copy(),
        )
        judged, scale = scaled.judged * 1.0, np.nan_to_num(scaled.scale, nan=1.0)
        errors, gaps = np.where(scaled.judged, scaled.z * scaled.span - forecasts, 0.0), scaled.span**2 - 1
        silent, gapped = scaled.silence.any(axis=1).tolist(), gaps.any(axis=1).tolist()
        waiting, volatility, none = bool(backlog.moves.any()), specific.predict(), np.zeros(len(forecasts.T))
        for rows, group in stretches(peers):
            members, covariance = group.spread_over(len(none))
            variances, sound[rows] = covariance.specific, sound[rows] & members
            usual, long_from = (
                Explainer(covariance, members, members, variances),
                np.where(members, LONG * variances, np.inf),
            )
            sparse = ((members > sound[rows]).sum(axis=1) > covariance.L.shape[1]).tolist()
            for i, few in enumerate(sparse, rows.start):
                x, used, extra, long, explainer = errors[i], sound[i], none, None, usual
                if waiting or gapped[i]:
                    backlog.predict(scale[i], gaps[i], carried[i], unseen[i])
                    x -= carried[i] * judged[i]
                    long = (extra := unseen[i] * judged[i]) > long_from
                if few or (long is not None and np.count_nonzero(long)):
                    shared = none if long is None else extra * long
                    explainer = Explainer(covariance.spanning(shared, used), used.copy(), members, variances)
                    extra = extra - shared
                explainer.explain(x, used, volatility, extra, row := found[i])
                specific.learn(row[2:], moved[i : i + 1])
                if waiting or silent[i]:
                    news, unsaid = (x - row[0] + carried[i]) * moved[i], forecasts[i] + row[0]
                    waiting = backlog.learn(
                        scaled.informative[i], scaled.silence[i], scale[i], news, unsaid, row[1]
                    )
        return Comparison(carried, unseen, errors, found[:, 0], found[:, 1], sound)


def stretches(peers: Sequence[Peers]) -> Iterator[tuple[slice, Peers]]:
    """The rows that share their peers."""
    start = 0
    for group, rows in groupby(peers):
        yield slice(start, start := start + len(list(rows))), group
