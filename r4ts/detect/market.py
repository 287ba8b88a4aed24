"""Rows on which the panel as a whole was extreme."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.budget import capped
from r4ts.detect.detector import DetectorSettings, MarketDetector
from r4ts.detect.findings import Finding, Names
from r4ts.detect.observation import Observation
from r4ts.detect.sentences import Wording
from r4ts.model.factors import Peers
from r4ts.model.lags import THRESHOLD
from r4ts.model.state import Blocks, Stateful
from r4ts.model.tails import TailHistogram, share_beyond
from r4ts.regression.scale import ABS_TO_SD, median, median_of
from r4ts.wording import joined

LARGEST_FACTOR, OTHER_FACTOR, DISPERSION = range(3)  # the measures that are watched
RATES = np.array([5.0, 1.0, 2.0])  # of the events of each, in alert rates
HIGHEST_RATE = 0.02  # per row, so that an event stays rare whatever the alert rate
BLOCK_ROWS = 40  # between revisions of their tails
FORGOTTEN_SHARE = 0.016  # at each revision
TAIL_PRIOR_ROWS = 250.0  # that the Student-t is worth
DISPERSION_ROWS = 500  # that the usual dispersion averages
JUMPING_SHARE = 0.25  # when this share of the series jump, the row is an event whatever came before
FEWEST_SERIES = 3  # for that, and for a dispersion
WHOLE_PANEL = "the panel as a whole"
NAMED_MOVERS = 5  # in a sentence
NAMED_PER_SIDE = 3  # of a factor
LEAST_LOADING = 0.25  # of the largest, for a series to be on a factor's side
LEAST_KNOWN_SHARE = 0.2  # of an event, which known factors must explain to be named
LONG_GAP_FACTOR = 2.0  # on its volatility: a return over such a gap or halt is not the day's move
GROSS_SCORE = 20.0  # a mover beyond this score,
GROSS_RETURN = 0.4  # and this log return, is too likely wrong to be named


@dataclass(frozen=True, kw_only=True)
class MarketEvent(Finding):
    """`observed` is the median series' move, and its `peers` are the largest movers."""

    kind = "market"
    family = "market_events"

    dispersion: float  # how far the series strayed from their peers; 1 on an ordinary day
    factor: int | None = None  # its number in the tables; None if the dispersion was what was extreme
    factor_name: str = ""  # which groups of series give it
    up: Names = ()  # the series that this factor alone would have lifted most on that day
    down: Names = ()
    broad: bool = False  # it moved most of the panel, and all one way
    known_share: float = nan  # of it, that its known factors explain

    def sentence(self, words: Wording) -> str:
        moves = words.moves(self.peers, self.peer_moves)
        movers = f"the most unusual moves were {moves}"
        if words.unit == "returns":
            median_move = words.number(self.observed, 1.0)
            movers = f"the median series moved {median_move}, and the largest movers were {moves}"
        if self.factor is None:
            whom = "their peers" if words.unit == "returns" else "each other"
            strayed = f"series strayed from {whom} {self.dispersion:.1f} times as far as usual"
            return f"Extreme dispersion: {strayed}; {movers}.{self._known(words)}"
        size = f"{abs(self.score):.1f} standard deviations"
        factor = f"factor {self.factor} ({self.factor_name or self._sides()})"
        return f"Common move of {size} in {factor}: {movers}.{self._known(words)}"

    def _known(self, words: Wording) -> str:
        if not self.known_factors:
            return ""
        share = "all" if self.known_share >= 1 else f"{self.known_share:.0%}"
        moves = words.factor_moves(self.known_factors, self.known_moves)
        return f" Known factors explain {share} of it: {moves}."

    def _sides(self) -> str:
        """Without a direction, since other factors may have moved these series the other way."""
        if self.broad:
            return WHOLE_PANEL
        return " against ".join(joined(side) for side in (self.up, self.down) if side)


def factor_sides(loadings: Floats) -> tuple[list[int], list[int]]:
    """The places of the series at the top and at the bottom of a factor; none at an end that hardly loads."""
    falling = np.argsort(-loadings.round(9), kind="stable")
    top, bottom = falling[:NAMED_PER_SIDE], falling[::-1][:NAMED_PER_SIDE]
    least = LEAST_LOADING * np.abs(loadings).max()
    return top[loadings[top] > least].tolist(), bottom[loadings[bottom] < -least].tolist()


class UsualDispersion(Stateful):
    """A running mean and spread of the log dispersion, which no one row moves by much."""

    STATE = ("mean", "spread", "rows")

    def __init__(self) -> None:
        self.mean = 0.0
        self.spread = 0.4
        self.rows = 5  # what that start is worth

    def scores(self, dispersions: Floats) -> Floats:
        """How far above the usual each row's is, in standard deviations; or zero."""
        scores = []
        for value in np.log(dispersions).tolist():
            self.rows += 1
            score = (value - self.mean) / self.spread
            scores.append(score)
            clipped = self.spread * min(max(score, -3.0), 3.0)
            rate = 1 / min(self.rows, DISPERSION_ROWS)
            self.mean += rate * clipped
            self.spread = max(self.spread + rate * (ABS_TO_SD * abs(clipped) - self.spread), 0.01)
        return np.maximum(scores, 0.0)


class MarketEventDetector(MarketDetector):
    """Watches three measures, each against its own past: the largest factor, the others, the dispersion."""

    STATE = ("tails", "blocks", "dispersion")

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self.tails = [TailHistogram(prior=TAIL_PRIOR_ROWS) for _ in RATES]
        self.blocks = Blocks(BLOCK_ROWS)
        self.dispersion = UsualDispersion()

    def detect(self, seen: Observation, feed_faults: Mask) -> Iterator[Finding]:
        n_moved = seen.scaled.moved.sum(axis=1)
        rows = np.flatnonzero((n_moved >= 2) & ~np.isnan(seen.factors[:, 0]))
        n_moved = n_moved[rows]
        scores, other_factor = self._measures(seen, rows, n_moved)
        p = self._p_values(scores)
        rates = np.minimum(RATES * seen.alert_rates[rows, None], HIGHEST_RATE)
        is_extreme = p <= rates

        sizes = np.abs(seen.comparison.errors[rows] / seen.scaled.gap_factor[rows])
        many_jumped = (sizes > THRESHOLD).sum(axis=1) >= np.maximum(FEWEST_SERIES, JUMPING_SHARE * n_moved)
        crowded = seen.crowded[rows]
        has_sound_move = (seen.scaled.moved & ~feed_faults)[rows].any(axis=1)
        is_event = (is_extreme.any(axis=1) | crowded | many_jumped) & has_sound_move
        is_event &= seen.most_wander[rows]  # an extreme row of metrics is an incident
        for k in np.flatnonzero(is_event).tolist():
            most_moved_far = np.count_nonzero(sizes[k] > THRESHOLD / 2) > n_moved[k] / 2
            if is_extreme[k, LARGEST_FACTOR] and most_moved_far:  # a crash disperses too
                measure = LARGEST_FACTOR
            elif crowded[k]:
                measure = DISPERSION
            else:
                measure = int((p[k] / rates[k]).argmin())
            i = rows.item(k)
            wrongly_strayed = feed_faults[i] & (np.abs(seen.surprises[i]) > THRESHOLD * seen.deviation[i])
            if measure != LARGEST_FACTOR and np.count_nonzero(wrongly_strayed) > FEWEST_SERIES:
                continue
            event = self._event(seen, i, scores.item(k, measure), p.item(k, measure))
            if measure == DISPERSION:
                yield _with_known(event, seen, i, *_across_the_row(seen, i))
            else:
                factor = 0 if measure == LARGEST_FACTOR else other_factor.item(k)
                event = _with_factor(event, seen.peers[i], factor)
                yield _with_known(event, seen, i, *_along_factor(seen.peers[i], factor))

    def _measures(self, seen: Observation, rows: Ints, n_moved: Ints) -> tuple[Floats, Ints]:
        """Rows by measure, with their signs; and which of the other factors moved most, or 0 if none did.

        Factors are set against a slower volatility, so that a crash within a crisis still counts.
        """
        factors = np.nan_to_num(seen.factors[rows]) * np.sqrt(seen.scaled.panel_ratio[rows, None])
        others = factors.copy()
        others[:, 0] = 0.0
        other_factor = np.abs(others).argmax(axis=1)
        scores = np.zeros((len(rows), len(RATES)))
        scores[:, LARGEST_FACTOR] = factors[:, 0]
        scores[:, OTHER_FACTOR] = others[np.arange(len(rows)), other_factor]
        has_dispersion = n_moved >= FEWEST_SERIES
        scores[has_dispersion, DISPERSION] = self.dispersion.scores(seen.dispersion[rows[has_dispersion]])
        return scores, other_factor

    def _p_values(self, scores: Floats) -> Floats:
        sizes = np.abs(scores)
        blocks, n_complete = self.blocks.number(len(sizes))
        p = np.empty(sizes.shape)
        for measure, tail in enumerate(self.tails):
            curves = tail.update(sizes[:, measure], blocks, n_complete, FORGOTTEN_SHARE)
            p[:, measure] = share_beyond(curves, blocks, sizes[:, measure])
        return capped(p, sizes)

    def _event(self, seen: Observation, i: int, score: float, p_value: float) -> MarketEvent:
        row = seen.first_row + i
        movers = seen.moves_of(self._largest_movers(seen, i), i, row)
        return MarketEvent(
            date=row,
            observed=float(median(seen.moves[i], seen.scaled.moved[i] & self.settings.is_alike)),
            score=score,
            p_value=p_value,
            peers=movers.series,
            peer_moves=movers.moves,
            dispersion=seen.dispersion.item(i),
        )

    def _largest_movers(self, seen: Observation, i: int) -> Ints:
        """Likely errors, moves over long gaps, and levels among returns come last.

        Levels alone have unlike units, and so go by each series' own scale.
        """
        series = np.flatnonzero(seen.scaled.moved[i])
        gross = np.abs(seen.scores[i, series]) > GROSS_SCORE
        sizes = np.abs(seen.moves[i, series])
        gross &= (sizes > GROSS_RETURN) | ~self.settings.is_return[series]
        if not self.settings.is_return.any():
            sizes = np.abs(seen.scaled.z[i, series])
        comes_last = gross | (seen.scaled.gap_factor[i, series] > LONG_GAP_FACTOR)
        comes_last |= ~self.settings.is_alike[series]
        return series[np.lexsort((-(sizes / sizes.max()).round(9), comes_last))[:NAMED_MOVERS]]


def _with_factor(event: MarketEvent, peers: Peers, factor: int) -> MarketEvent:
    """`factor` counts by size. The event gets the number and the sign that it has in the tables."""
    if peers.fit is None:
        return event
    pulls = peers.fit.loadings[:, factor] * event.score
    up, down = factor_sides(pulls)
    pulls_most = median_of(np.abs(pulls)) > LEAST_LOADING * np.abs(pulls).max()
    return event.with_facts(
        score=event.score * float(peers.permutation[factor].sum()),
        factor=int(np.abs(peers.permutation[factor]).argmax()) + 1,
        up=tuple(peers.members[up].tolist()),
        down=tuple(peers.members[down].tolist()),
        broad=bool(pulls_most) and not (up and down),
    )


def _along_factor(peers: Peers, factor: int) -> tuple[Ints, Floats]:
    """Some series, and the weights that make a same-day factor of their errors."""
    assert peers.fit is not None
    return peers.members, peers.fit.weights[:, factor]


def _across_the_row(seen: Observation, i: int) -> tuple[Ints, Floats]:
    """Some series, and the weights that make a row's variance across them of their errors."""
    members = seen.peers[i].members
    errors = seen.cleaned_errors[i, members]
    return members, errors - errors.mean()


def _with_known(event: MarketEvent, seen: Observation, i: int, series: Ints, weights: Floats) -> MarketEvent:
    """With the known factors that explain a weighted sum of some series' errors."""
    if seen.explained is None:
        return event
    whole = weights @ seen.cleaned_errors[i, series]
    parts = np.nan_to_num(weights / seen.scaled.scale[i, series]) @ seen.explained.parts_by_factor(i, series)
    named = seen.leading_factors(i, parts / (whole or np.inf))
    if named.part < LEAST_KNOWN_SHARE:
        return event
    return replace(event, known_factors=named.names, known_moves=named.moves, known_share=named.part)
