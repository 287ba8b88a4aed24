"""Scoring the joint forecast's volatility and covariance beside an EWMA, on spans that do not overlap.

A covariance is scored by the variances that it gives to portfolios, so no matrix is made. Both models see
the data as they came. Both are scored on the cleaned data, since a bad tick is no risk to be forecast.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.evaluate.statistics import TEST_LEVEL, mean_above_zero, spreads
from r4ts.model.state import stretches_of
from r4ts.panel.panel import has_returns
from r4ts.panel.stillness import traded
from r4ts.scanning.result import ScanResult
from r4ts.scanning.workers import one_thread
from r4ts.wording import count

COLUMNS = ["horizon", "of", "model", "spans", "bias", "qlike", "p_value"]
EWMA_DECAY = 0.94  # RiskMetrics'
EWMA_ROWS = 200  # older ones have no weight to speak of
LONG_SHORT_PORTFOLIOS = 6
LARGEST_SQUARE = 100.0  # of an error in volatilities; beyond it the log counts, or one jump would decide all
FEWEST_SPANS = 20  # to be scored
BIAS_TOLERANCE = 1.15  # a forecast within this factor holds, however significant the gap


class SpanErrors(NamedTuple):
    """One model's, spans by series or portfolios."""

    errors: Floats
    variances: Floats


def score_variances(result: ScanResult, horizons: list[int]) -> pd.DataFrame:
    """For each horizon and what is scored, a line for r4ts and then one for the EWMA."""
    given = _changes(result, result.returns)
    cleaned = result.cleaned().panel.returns.reindex(result.returns.index)
    lines = []
    for horizon in horizons:
        with one_thread():
            spans = _ScoredSpans(result, given, cleaned, horizon)
            for name, ours, theirs in spans.compared():
                lines += [{"horizon": horizon, "of": name, **scores} for scores in _scores(ours, theirs)]
    return pd.DataFrame(lines, columns=COLUMNS)


def _changes(result: ScanResult, values: pd.DataFrame) -> Floats:
    """What adds up over a span, with the series in the engine's order."""
    changes = values - values.ffill().shift() if result.panel.unit == "levels" else values
    return changes.to_numpy()[:, result.labels.order]


class _ScoredSpans:
    """Those of one length, from the first row that has a forecast. Arrays are spans by series."""

    def __init__(self, result: ScanResult, given: Floats, cleaned: pd.DataFrame, horizon: int) -> None:
        self.forecasts = result.joint
        self.given = given
        self.horizon = horizon
        first = int(self.forecasts.past.active.any(axis=1).argmax())
        self.starts = range(first, len(given) - horizon + 1, horizon)
        self.active = self.forecasts.past.active[self.starts]

        changes = _changes(result, cleaned)
        rows = np.array(self.starts, dtype=np.intp)[:, None] + np.arange(horizon)
        self.sums = np.nansum(changes[rows], axis=1)
        self.is_whole = self.active & traded(changes)[rows[:, -1]]  # else some of its move shows only later
        self.before: Floats | float = 0.0  # what a forecast's mean starts from
        if result.panel.unit == "levels":
            self.before = cleaned.ffill().shift().to_numpy()[self.starts][:, result.labels.order]
        self.portfolios = _portfolios(given, unlike_units=not has_returns(result.panel).all())
        if result.panel.unit == "levels":
            self.portfolios = self.portfolios[:0]  # nobody holds them

    def compared(self) -> Iterator[tuple[str, SpanErrors, SpanErrors]]:
        """What is scored, with the errors of r4ts and of the EWMA."""
        mean, variances, of_portfolios = self._joint_forecasts()
        errors = self.sums - (mean - self.before)
        of_series = self.horizon * _ewma(self.given**2)[self.starts]
        yield "series", *_where(self.is_whole, (errors, variances), (self.sums, of_series))

        if len(self.portfolios) and self.given.shape[1] > 1:
            ours = np.where(self.active, np.nan_to_num(errors), 0.0) @ self.portfolios.T, of_portfolios
            theirs = (self.sums * self.active) @ self.portfolios.T, self._portfolio_ewmas()
            any_whole = np.asarray(self.is_whole.any(axis=1, keepdims=True))
            both = _where(any_whole, ours, theirs)
            for name, columns in (("equal weights", slice(1)), ("long-short", slice(1, None))):
                one, other = (SpanErrors(e[:, columns], v[:, columns]) for e, v in both)
                yield name, one, other

    def _joint_forecasts(self) -> tuple[Floats, Floats, Floats]:
        """The series' means and variances, and the portfolios' variances."""
        mean, variances = np.empty((2, *self.active.shape))
        of_portfolios = np.empty((len(self.starts), len(self.portfolios)))
        for spans, prediction in self.forecasts.pieces(self.starts, self.horizon):
            joint = self.forecasts.ahead(prediction, self.horizon)
            mean[spans] = joint.mean[0]
            variances[spans] = joint.volatility[0] ** 2
            for k, portfolio in enumerate(self.portfolios):
                weights = portfolio * self.active[spans]
                of_portfolios[spans, k] = np.vecdot(joint.times(weights)[0], weights)
        return mean, variances, of_portfolios

    def _portfolio_ewmas(self) -> Floats:
        """An EWMA covariance gives a portfolio the EWMA of its own squared returns."""
        found = np.empty((len(self.starts), len(self.portfolios)))
        for spans, _ in stretches_of(row.tobytes() for row in self.active):
            starts = self.starts[spans]
            first = max(starts[0] - EWMA_ROWS, 0)
            past = np.nan_to_num(self.given[first : starts[-1] + 1]) * self.active[spans.start]
            found[spans] = _ewma((past @ self.portfolios.T) ** 2)[np.array(starts) - first]
        return self.horizon * found


def _portfolios(changes: Floats, *, unlike_units: bool) -> Floats:
    """Portfolios by series: equal weights, and then random long and short ones."""
    n_series = changes.shape[1]
    long_short = np.random.default_rng(0).standard_normal((LONG_SHORT_PORTFOLIOS, n_series))
    weights = np.vstack([np.ones(n_series), long_short]) / n_series
    if unlike_units:
        weights /= spreads(changes)
    return weights


def _ewma(squares: Floats) -> Floats:
    """Before each row."""
    return pd.DataFrame(squares).ewm(alpha=1 - EWMA_DECAY, ignore_na=True).mean().shift().to_numpy()


def _where(counted: Mask, *models: tuple[Floats, Floats]) -> tuple[SpanErrors, SpanErrors]:
    """Each model's errors and variances, with NaN for a span that does not count or that either lacks."""
    for errors, variances in models:
        counted = counted & (variances > 0) & ~np.isnan(errors)
    ours, theirs = (SpanErrors(*np.where(counted, model, np.nan)) for model in models)
    return ours, theirs


def _scores(ours: SpanErrors, theirs: SpanErrors) -> list[dict[str, Any]]:
    """QLIKE is error² / variance + log variance."""
    n_spans = int((~np.isnan(ours.errors)).any(axis=1).sum())
    lines: list[dict[str, Any]] = [{"model": model, "spans": n_spans} for model in ("r4ts", "EWMA")]
    if n_spans < FEWEST_SPANS:
        return lines
    losses = []
    for line, (errors, variances) in zip(lines, (ours, theirs), strict=True):
        squares = errors**2 / variances
        beyond = np.log(np.maximum(squares / LARGEST_SQUARE, 1.0))
        squares = np.minimum(squares, LARGEST_SQUARE) + LARGEST_SQUARE * beyond
        losses.append(squares + np.log(variances))
        line["bias"] = np.sqrt(np.nanmean(squares))
        line["qlike"] = np.nanmean(losses[-1])
    lines[1]["p_value"] = mean_above_zero(losses[1] - losses[0])[1]
    return lines


def verdict_on_variances(table: pd.DataFrame) -> str:
    return " ".join(_verdict_on_horizon(lines) for _, lines in table.groupby("horizon"))


def _verdict_on_horizon(lines: pd.DataFrame) -> str:
    over = f"Over {count(lines['horizon'].iloc[0], 'row')}"
    ours = lines[lines["model"] == "r4ts"].set_index("of").dropna(subset="bias")
    if ours.empty:
        return f"{over}, the spans are too few to judge the volatility."
    p_values = lines[lines["model"] == "EWMA"].set_index("of")["p_value"][ours.index]

    # The bias of one normal series has a standard error of 1 / √(2 spans). Fat tails double that.
    is_off = np.abs(np.log(ours["bias"])) > np.maximum(np.log(BIAS_TOLERANCE), 4 / np.sqrt(2 * ours["spans"]))
    off = [
        f"too {'low' if bias > 1 else 'high'} for {name} (a bias of {bias:.2f})"
        for name, bias in ours["bias"][is_off].items()
    ]
    level = f"is {' and '.join(off)}" if off else "shows no clear bias"

    rivalry = []
    for outcome, is_clear in (("beats", p_values < TEST_LEVEL), ("loses to", p_values > 1 - TEST_LEVEL)):
        if is_clear.all():
            rivalry.append(f"{outcome} an EWMA")
        elif is_clear.any():
            rivalry.append(f"{outcome} an EWMA for {' and '.join(ours.index[is_clear])}")
    return f"{over}, the volatility {level}; it {', and '.join(rivalry) or 'is level with an EWMA'}."
