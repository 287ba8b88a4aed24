"""Volatility from the past alone: a long-run level, times faster terms of the series and of the panel.

    log(volatility / long run) = w · [log(month / long run), log(week / long run), log(days / long run),
                                      log panel days, log panel weeks, 1]

Every term is a running mean of clipped absolute values. So one outlier can move it only a little, while a
lasting change raises the clip along with it and is soon followed. A clipped value is called a jump. If the
next value undoes it, it was likely a bad tick, and both are forgotten. A listed split adds nothing. One that
is only found counts as a move of six volatilities.

The weights w are shared by all series, and are fitted as the rows come, by a gamma regression.
"""

from math import exp, log, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from r4ts.arrays import Floats, Ints, Mask
from r4ts.model.compiled import compiled, compiled_step
from r4ts.model.running import CLIP, Ewma, rates_of, undoes
from r4ts.model.state import Recent, Stateful
from r4ts.regression.scale import ABS_TO_SD

OWN_RATES = rates_of([250, 30, 6, 1.5])  # from half-lives in rows; the first is the long run's
PANEL_RATES = rates_of([2, 15])  # likewise
N_MEANS = len(OWN_RATES)
N_OWN_TERMS = N_MEANS - 1
N_PANEL_TERMS = len(PANEL_RATES)
N_TERMS = N_OWN_TERMS + N_PANEL_TERMS + 1

LOWEST_RATIO = 0.05  # of a faster mean to the long run, which keeps its log finite
FEW_JUMPS = 0.25  # of a row's values: so many jumps say nothing of the panel
PANEL_PRIOR_SERIES = 2  # a row of so many values moves the panel's means at half their rates

REVISION_ROWS = 21  # between revisions of w
REVISION_DECAY = 0.98  # of the evidence for w, at each revision
START_WEIGHTS = np.array([0.5, 0.2, 0.05, 0.15, 0.0, 0.0])  # w, before any evidence: mostly the last month
PRIOR_ROWS = 30.0  # how much evidence the starting w is worth
LOWEST_WEIGHTS = np.array([0.0, 0.0, 0.0, 0.0, -0.5, -0.5])  # limits on w, which few series would fit wildly
HIGHEST_WEIGHTS = np.array([1.0, 1.0, 1.0, 1.0, 0.5, 0.5])

RANGE_HALF_LIVES = (1.0, 120.0)  # in bars: of the latest ranges, and of the usual ones
RANGE_LIMITS = (-1.5, 2.0)  # on the log of a range over the volatility
RANGE_POWER = 0.3  # a volatility grows by this power of the latest ranges over the usual ones

Records = NDArray[np.void]
SERIES_RECORD = np.dtype(
    [
        ("means", float, N_MEANS),  # of its clipped sizes, as standard deviations; the first is the long run
        ("count", float),  # of the values in them
        ("jump", float),  # the last row's value if that was clipped, or else zero
        ("means_before", float, N_MEANS),  # as they stood before the last value
        ("size", float),  # the last row's clipped size over the long run; NOT_COUNTED if there was none
        ("terms", float, N_TERMS),  # the regressors for the coming row
        ("log_ratio", float),  # w · terms
        ("ratio", float),  # the coming row's volatility over the long run
    ],
    align=True,
)
NOT_COUNTED = -1.0


class Volatility(Stateful):
    """Each series' volatility, forecast one row ahead.

    A forecast is an array (2, series): the long-run volatility, and the ratio of the row's to that.
    """

    STATE = ("series", "panel", "weights", "equations", "new_rows")

    def __init__(self, series: int) -> None:
        self.series = np.zeros(series, SERIES_RECORD)
        self.start(np.arange(series), level=1.0, count=1.0)
        self.panel = np.ones(N_PANEL_TERMS)  # running means of the series' sizes over their long runs
        self.weights = START_WEIGHTS.copy()
        self.equations = np.zeros((N_TERMS, N_TERMS + 1))  # the normal equations of w: [X'WX, X'Wy]
        self.prior_equations = PRIOR_ROWS * np.column_stack([np.eye(N_TERMS), self.weights])
        self.new_rows = 0  # in the equations, since the last revision

    def start(self, series: Ints | int, level: float, count: float) -> None:
        """Begin some series at a positive `level`, which rests on `count` values."""
        self.series["means"][series] = level
        self.series["count"][series] = count

    def forecast(self, out: Floats) -> None:
        """Put the coming row's forecast into `out`."""
        _forecast(self.series, self.panel, self.weights, out)

    def learn(self, values: Floats, used: Mask, out: Floats) -> None:
        """Take in rows of finite values, and put the forecast that follows each into that row of `out`.

        The first row must have been forecast. It learns from the `used` values.
        """
        while (n_rows := REVISION_ROWS - self.new_rows) < len(values):
            self._learn_until_revision(values[:n_rows], used[:n_rows], out[:n_rows])
            values, used, out = values[n_rows:], used[n_rows:], out[n_rows:]
        self._learn_until_revision(values, used, out)

    def _learn_until_revision(self, values: Floats, used: Mask, out: Floats) -> None:
        """Only the last row may make one due."""
        self.new_rows += _learn(values, used, self.series, self.panel, self.weights, self.equations, out)
        if self.new_rows == REVISION_ROWS:
            self._revise_weights()
            self.forecast(out[-1])

    def _revise_weights(self) -> None:
        """One step of Fisher scoring."""
        equations = self.equations + self.prior_equations
        weights = lapack.dposv(equations[:, :-1], equations[:, -1])[1]
        self.weights = np.minimum(np.maximum(weights, LOWEST_WEIGHTS), HIGHEST_WEIGHTS)
        self.equations *= REVISION_DECAY
        self.new_rows = 0


@compiled
def _learn(
    values: Floats,
    used: Mask,
    series: Records,
    panel: Floats,
    weights: Floats,
    equations: Floats,
    out: Floats,
) -> int:
    """The recursion. It returns how many rows had a value that counted.

    values     (rows, series)
    used       (rows, series): the values to learn from.
    series     Each one's `SERIES_RECORD`, updated.
    panel      The panel's running means, updated.
    weights    w
    equations  The normal equations of w, updated.
    out        (rows, 2, series), filled with the forecast that follows each row.
    """
    rows = 0
    for i in range(len(values)):
        count = _update_own_means(values[i], used[i], series)
        if count:
            rows += 1
            _update_panel_means(series, count, panel)
            _add_to_equations(series, count, equations)
        _forecast(series, panel, weights, out[i])
    return rows


@compiled_step
def _update_own_means(row: Floats, used: Mask, series: Records) -> int:
    """mean ← mean + rate × (clipped |value| − mean). It returns how many values counted.

    row     (series,)
    used    (series,): the values to learn from.
    series  Each one's record. Its means, count, jump and size are updated.
    """
    count = 0
    for j in range(len(series)):
        own = series[j]
        means = own["means"]
        means_before = own["means_before"]
        undoes_jump = undoes(row[j], own["jump"])
        own["jump"] = 0.0
        own["size"] = NOT_COUNTED
        if not used[j]:
            continue
        if undoes_jump:
            for k in range(N_MEANS):
                means[k] = means_before[k]
            continue

        long_run = means[0]
        size = abs(row[j]) / long_run
        if size > CLIP * own["ratio"]:
            size = CLIP * own["ratio"]
            own["jump"] = row[j]
        own["size"] = size * ABS_TO_SD
        own["count"] += 1
        for k in range(N_MEANS):
            means_before[k] = means[k]
            means[k] += max(OWN_RATES[k], 1 / own["count"]) * (own["size"] * long_run - means[k])
        count += 1
    return count


@compiled_step
def _update_panel_means(series: Records, count: int, panel: Floats) -> None:
    """mean ← mean + rate × (the row's mean size − mean)

    series  Each one's record, with its size on this row.
    count   How many have a size.
    panel   The running means, updated.
    """
    total = 0.0
    jumps_total = 0.0
    jumps = 0
    for own in series:
        if own["size"] != NOT_COUNTED:
            total += own["size"]
            if own["jump"]:
                jumps_total += own["size"]
                jumps += 1
    if jumps <= FEW_JUMPS * count:
        total -= jumps_total
        count -= jumps
    for k in range(N_PANEL_TERMS):
        rate = count / (count + PANEL_PRIOR_SERIES) * PANEL_RATES[k]
        panel[k] += rate * (total / count - panel[k])


@compiled_step
def _add_to_equations(series: Records, count: int, equations: Floats) -> None:
    """Add weight × x [x', y] for each value: x are its terms, and y = log ratio + size / ratio − 1.

    That y is the working response of a gamma regression with a log link.

    series     Each one's record, with its size on this row and the forecast that was made for that.
    count      How many have a size. They move together, so a row counts as only √count values.
    equations  [X'WX, X'Wy], updated. Of X'WX only the upper triangle is kept, and read.
    """
    for own in series:
        if own["size"] != NOT_COUNTED:
            terms = own["terms"]
            log_ratio = own["log_ratio"]
            response = log_ratio + own["size"] / own["ratio"] - 1
            weight = 1 / sqrt(count) / (1 + log_ratio * log_ratio) ** 2  # less for points of high leverage
            for a in range(N_TERMS):
                weighted = weight * terms[a]
                for b in range(a, N_TERMS):
                    equations[a, b] += weighted * terms[b]
                equations[a, N_TERMS] += weighted * response


@compiled
def _forecast(series: Records, panel: Floats, weights: Floats, out: Floats) -> None:
    """ratio = exp(w · terms)

    series   Each one's record. Its terms and ratio are renewed.
    panel    The panel's running means.
    weights  w
    out      (2, series), filled with the long-run volatilities and the ratios.
    """
    days = log(max(panel[0], LOWEST_RATIO))
    weeks = log(max(panel[1], LOWEST_RATIO))
    shared = weights[N_OWN_TERMS] * days + weights[N_OWN_TERMS + 1] * weeks + weights[N_OWN_TERMS + 2]
    for j in range(len(series)):
        own = series[j]
        means = own["means"]
        terms = own["terms"]
        log_ratio = shared
        for k in range(N_OWN_TERMS):
            terms[k] = log(max(means[k + 1] / means[0], LOWEST_RATIO))
            log_ratio += weights[k] * terms[k]
        terms[N_OWN_TERMS] = days
        terms[N_OWN_TERMS + 1] = weeks
        terms[N_OWN_TERMS + 2] = 1.0
        own["log_ratio"] = log_ratio
        own["ratio"] = exp(log_ratio)
        out[0, j] = means[0]
        out[1, j] = own["ratio"]


class RangeAdjustment(Stateful):
    """What the ranges of the latest bars add to a volatility that is made from closes.

    A bar's range shows its day's volatility far more exactly than one return does (Parkinson, 1980).
    """

    STATE = ("means", "had_range")

    def __init__(self, series: int) -> None:
        self.means = Ewma(RANGE_HALF_LIVES, series, start=0.0)
        self.had_range = Recent(1, series, blank=0.0)

    def run(self, ranges: Floats | None, volatility: Floats) -> Floats | float:
        """A factor on each row's volatility, from the log ranges before it. It is 1 after a row with none."""
        if ranges is None:
            if not self.had_range.rows.any():
                return 1.0
            ranges = np.full(volatility.shape, np.nan)
        with np.errstate(all="ignore"):
            logs = np.log(ranges / volatility)
        known = np.isfinite(logs)
        logs = logs.clip(*RANGE_LIMITS)
        latest, usual = self.means.run(np.stack([logs, logs]), known)
        follows_range = self.had_range.extend(known.astype(float))[:-1] > 0
        return np.where(follows_range, np.exp(RANGE_POWER * (latest - usual)), 1.0)
