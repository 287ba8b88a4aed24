"""A series whose values are dated a row late or early.

Finding one takes about 15 rows at a correlation of 0.9 with its peers, 30 for a typical stock, and 100 at
0.45. A shifted series' closest twin is now and then called shifted the other way.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.detector import DetectorSettings, Evidence, FaultDetector
from r4ts.detect.episodes import FeedFault, OpenEpisodes
from r4ts.detect.findings import Finding, Hindsight
from r4ts.detect.observation import Observation
from r4ts.detect.sentences import Wording
from r4ts.model.compiled import compiled
from r4ts.model.running import Ewma
from r4ts.model.state import Recent
from r4ts.panel.repairs import Repair, Shift
from r4ts.regression.scale import median, robust_scale
from r4ts.wording import date_text

USUAL_HALF_LIFE = 120.0  # rows: of the usual correlations
FEWEST_ROWS = 60  # for those to count
ONSET_ROWS = 200  # the furthest that an onset can lie back
CLIP_VOLATILITIES = 2.0  # the most that a value counts for, so that no one day decides
LEAST_CORRELATION = 0.25  # that a series must usually have with its peers: a lower one may be noise
LEAST_VARIANCE = 0.2  # of a series beside its peers: close ties loosen now and then

# Each test sums the log likelihood ratios of a shift against one alternative. These are lines on the sums.
CUTOFFS = 11.0, 6.0  # against being in place; and against having lost its peers, which is far rarer
SUSPECTED = 3.5, 1.0  # from these, it is not called decoupled meanwhile
ENDED = 4.0  # against being in place
CEILING = 13.0  # so that a long shift is seen to end as soon as a short one
LARGEST_STEP = 2.0  # that one row adds or takes away
MEAN_STANDARD_ERRORS = 2.0  # by which moving a series back must raise its correlation with the mean

LATE, EARLY = 0, 1  # the ways
IN_PLACE, DECOUPLED = 0, 1  # in a way's tests: the sum against each alternative
SAME_ROW, ROW_AWAY = 2, 3  # and the usual correlations that they go by


@dataclass(frozen=True, kw_only=True)
class Shifted(FeedFault):
    kind = "shifted"

    late: bool  # its values are dated a row late, rather than early
    usual_correlation: float  # with its peers
    correlation: float  # since its onset, once it is moved back

    def sentence(self, words: Wording) -> str:
        how, dated = ("follows", "late") if self.late else ("leads", "early")
        return (
            f"{self.series} {how} {words.peers} by one row since {date_text(self.start)}, so its values "
            f"seem to be dated a row {dated}: moved back, its correlation with them is "
            f"{self.correlation:.2f}, and it was {self.usual_correlation:.2f}."
        )

    def repairs(self, panel: Hindsight) -> Iterator[Repair]:
        start = max(self.start, 0)
        until = None if self.end is None else start + self._true_length(panel.moves[start : self.end + 1])
        yield Shift(cause=self.kind, series=self.series, row=start, until=until, known=None, late=self.late)

    def _true_length(self, moves: Floats) -> int:
        """An episode is closed some rows after its end. That end is where moving it back stops to gain."""
        if len(moves) < 3:
            return 0
        sd = robust_scale(moves, np.abs(moves) > 0)
        z = _clipped(moves / np.where(sd > 0, sd, np.nan))
        others = np.delete(z, self.series, axis=1)
        peers = median(others, ~np.isnan(others), axis=1)
        gains = _gains(z[:, self.series], peers, self.late)
        if not self.late:  # it ends as the series waits for the others
            gains[:-1] += _repeat_log_odds(moves[1:, self.series] == 0)
        return 1 + int(gains[:-1].argmax())


class ShiftDetector(FaultDetector):
    """Sequential tests (CUSUM) of whether a series moves with its peers' previous or next row.

    They take as long as they need: a few rows for a series that follows its peers closely, months for one
    that hardly does.
    """

    STATE = ("direction", "own", "means", "peers", "usual_products", "tests", "episodes")

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        n_series = settings.n_series
        self.direction = Ewma([USUAL_HALF_LIFE], n_series, start=0.0)
        self.own = Recent(ONSET_ROWS, n_series)  # zero where a value repeats
        self.means = Recent(ONSET_ROWS, n_series)  # of the other series
        self.peers = Recent(ONSET_ROWS, n_series)
        self.usual_products = Ewma([USUAL_HALF_LIFE] * 5, n_series, fewest=FEWEST_ROWS)
        self.tests = np.zeros((2, 4, n_series))
        self.episodes = OpenEpisodes(Shifted)

    def evidence(self, seen: Observation) -> Evidence:
        unchanged = seen.scaled.stillness.unchanged
        z = np.where(seen.scaled.moved, _clipped(seen.scaled.z), np.nan)
        own = self.own.extend(np.where(unchanged, 0.0, z))
        means = self.means.extend(_mean_of_others(z))
        peers = self.peers.extend(self._peer_moves(means[ONSET_ROWS:], seen.comparison.implied))
        tests = self._test(own[ONSET_ROWS - 1 :], peers[ONSET_ROWS - 1 :])
        passed = _beyond(tests, CUTOFFS) & seen.wanders  # one metric may well follow another

        def describe(i: int, j: int) -> Shifted | None:
            way = int(passed[:, i, j].argmax())
            rows = slice(i + 1, i + 1 + ONSET_ROWS)
            found = _shifted(seen.first_row + i, j, own[rows, j], peers[rows, j], way, tests[way, :, i, j])
            if not found.correlation * found.usual_correlation > 0:  # moving it back restores nothing
                return None
            return found if _is_the_one_astray(found, own[rows, j], means[rows, j]) else None

        def ends(episode: Shifted) -> Mask:
            return np.asarray(tests[LATE if episode.late else EARLY, IN_PLACE, :, episode.series] < ENDED)

        is_shifted = np.zeros(z.shape, dtype=bool)
        is_shifted[:, list(self.episodes.by_column)] = True
        findings: list[Finding] = []
        for episode in self.episodes.follow(seen.first_row, passed[LATE] | passed[EARLY], ends, describe):
            findings.append(episode)
            row = episode.date if episode.end is None else episode.end
            is_shifted[row - seen.first_row :, episode.series] = episode.end is None
        is_suspected = _beyond(tests, SUSPECTED).any(axis=0) & seen.wanders
        return Evidence(findings, (is_shifted | is_suspected) & ~unchanged)  # a stale series is not late

    def ongoing(self) -> list[Finding]:
        return self.episodes.ongoing()

    def _peer_moves(self, mean: Floats, implied: Floats) -> Floats:
        """The mean of the other series, plus what the model makes of them, turned the same way.

        The model knows a series' closest peers, but in time it learns that a shifted series has none.
        """
        implied = _clipped(implied)
        products = implied * mean
        (direction,) = self.direction.run(products[None], ~np.isnan(products))
        return mean + np.where(direction < 0, -implied, implied)

    def _test(self, own: Floats, peers: Floats) -> Floats:
        """The tests after each row but the first: way by entry by row by series."""
        x, x_before = own[1:], own[:-1]
        y, y_before = peers[1:], peers[:-1]
        products = np.stack([x * y, x * y_before, x_before * y, x * x, y * y])
        usual = self.usual_products.run(products, ~np.isnan(y + y_before))
        sd = np.sqrt(np.where(usual[3:] > 0, usual[3:], np.nan))
        correlations = usual[:3] / (sd[0] * sd[1])
        tests = np.empty((*self.tests.shape[:2], *x.shape))
        for way, (value, in_place, row_away) in enumerate([(x, y, y_before), (x_before, y_before, y)]):
            standardised = np.stack([value / sd[0], in_place / sd[1], row_away / sd[1]])
            _run_tests(standardised, correlations[[0, 1 + way]], self.tests[way], tests[way])
        return tests


@compiled
def _run_tests(values: Floats, usual: Floats, tests: Floats, after: Floats) -> None:
    """sum ← sum + log likelihood ratio, kept between 0 and `CEILING`, for a shift in one way.

    With r and a the usual correlations on the same row and a row away, a value x is expected at
    r y' if shifted, at r y + a y' if in place, and at a y' if decoupled.
    A value that is far from both of the first two counts for less: its series may just have grown volatile.
    While both sums are above zero, r and a stay as they were, so that a shift does not become the usual.

    values  (3, rows, series): x, its peers y on its row, and y' a row away; each of unit variance.
    usual   (2, rows, series): r and a before each row.
    tests   (4, series), updated.
    after   (4, rows, series), filled with the tests after each row.
    """
    for i in range(values.shape[1]):
        for j in range(values.shape[2]):
            if tests[IN_PLACE, j] == 0 or tests[DECOUPLED, j] == 0:
                tests[SAME_ROW, j] = usual[0, i, j]
                tests[ROW_AWAY, j] = usual[1, i, j] if usual[0, i, j] * usual[1, i, j] > 0 else 0.0
            r, a = tests[SAME_ROW, j], tests[ROW_AWAY, j]
            x, y, y_away = values[0, i, j], values[1, i, j], values[2, i, j]
            if not abs(r) > LEAST_CORRELATION:
                tests[IN_PLACE, j] = tests[DECOUPLED, j] = 0.0
            elif not isnan(x + y + y_away):
                if_shifted = (x - r * y_away) ** 2
                if_in_place = (x - r * y - a * y_away) ** 2
                if_decoupled = (x - a * y_away) ** 2
                variance = max(1 - r * r, LEAST_VARIANCE, min(if_shifted, if_in_place))
                ratios = (if_in_place - if_shifted) / (2 * variance), (if_decoupled - if_shifted) / 2
                for k in range(2):
                    step = min(max(ratios[k], -LARGEST_STEP), LARGEST_STEP)
                    tests[k, j] = min(max(tests[k, j] + step, 0.0), CEILING)
            for k in range(4):
                after[k, i, j] = tests[k, j]


def _mean_of_others(z: Floats) -> Floats:
    """NaN where the series itself is, or has fewer than two others."""
    n_others = (~np.isnan(z)).sum(axis=1, keepdims=True) - 1
    return np.asarray((np.nansum(z, axis=1, keepdims=True) - z) / np.where(n_others > 1, n_others, np.nan))


def _beyond(tests: Floats, lines: tuple[float, float]) -> Mask:
    return (tests[:, IN_PLACE] > lines[IN_PLACE]) & (tests[:, DECOUPLED] > lines[DECOUPLED])


def _shifted(row: int, series: int, own: Floats, peers: Floats, way: int, tests: Floats) -> Shifted:
    """Its onset is where moving it back gains most. The series' values and its peers' end with `row`."""
    late = way == LATE
    gains = _gains(own[::-1], peers[::-1], not late, tests.item(SAME_ROW))  # backwards in time
    if late:  # it begins as the series waits for a row
        gains += _repeat_log_odds(own[::-1] == 0)
    n_rows = 1 + int(gains.round(9).argmax())
    x, y = _moved_back(own[-n_rows - 1 :], peers[-n_rows - 1 :], late)
    return Shifted(
        date=row,
        series=series,
        start=row + 1 - n_rows,
        score=tests.item(IN_PLACE),
        late=late,
        usual_correlation=tests.item(SAME_ROW),
        correlation=_correlation(x, y),
    )


def _is_the_one_astray(found: Shifted, own: Floats, means: Floats) -> bool:
    """The close peer of a late series seems early beside it, but still moves with the panel's mean."""
    since = slice(found.start - found.date - 1, None)
    x, y = own[since], means[since]
    gain = _correlation(*_moved_back(x, y, found.late)) - _correlation(x, y)
    return bool(np.sign(found.usual_correlation) * gain * np.sqrt(len(x)) > MEAN_STANDARD_ERRORS)


def _gains(own: Floats, peers: Floats, late: bool, correlation: float | None = None) -> Floats:
    """For each row, the log likelihood ratio of a shift that lasts up to it, against none.

    Without a `correlation`, the series is taken to have the one that it shows when it is moved back.
    """
    if correlation is None:
        correlation = _correlation(*_moved_back(own, peers, late))
    x, y = _standardised(own), _standardised(peers)
    y_away = np.append(np.nan, y[:-1]) if late else np.append(y[1:], np.nan)
    variance = max(1 - correlation**2, LEAST_VARIANCE)
    ratios = ((x - correlation * y) ** 2 - (x - correlation * y_away) ** 2) / (2 * variance)
    return np.nancumsum(ratios)


def _repeat_log_odds(repeats: Mask) -> Floats:
    """A shift makes a series repeat one value. The fewer it repeats otherwise, the more that tells."""
    return np.asarray(repeats * np.log(ONSET_ROWS / max(repeats.sum(), 1)))


def _moved_back(own: Floats, peers: Floats, late: bool) -> tuple[Floats, Floats]:
    return (own[1:], peers[:-1]) if late else (own[:-1], peers[1:])


def _correlation(x: Floats, y: Floats) -> float:
    """About zero, over the rows that have both."""
    both = ~np.isnan(x + y)
    return float(_standardised(x[both]) @ _standardised(y[both]) / max(both.sum(), 1))


def _standardised(values: Floats) -> Floats:
    known = values[~np.isnan(values)]
    return values / np.sqrt(np.mean(known**2)) if known.any() else values


def _clipped(z: Floats) -> Floats:
    return z.clip(-CLIP_VOLATILITIES, CLIP_VOLATILITIES)
