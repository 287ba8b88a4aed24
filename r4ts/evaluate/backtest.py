"""`backtest`: a scan, scored against what really happened and beside simpler models, with a verdict."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.episodes import EPISODE_SHARE
from r4ts.errors import InputError
from r4ts.evaluate.statistics import TEST_LEVEL, christoffersen, clark_west, kupiec, spreads, trimmed_mean
from r4ts.evaluate.variances import score_variances, verdict_on_variances
from r4ts.model.lags import lagged
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Panel, has_returns
from r4ts.panel.stillness import traded
from r4ts.regression.design import factorise
from r4ts.regression.eigen import leading_directions
from r4ts.scanning.engine import Progress
from r4ts.scanning.events import with_events
from r4ts.scanning.result import ScanResult
from r4ts.scanning.scan import as_exog, as_panel, run_scan, with_calendars
from r4ts.scanning.settings import Settings, check_horizon, with_settings

TABLES = ("accuracy", "coverage", "periods", "variances")
RIVALS = ("zero", "mean", "least-squares VAR", "reduced-rank regression")
FEWEST_DATES = 20  # with forecasts: fewer cannot be tested
PERIOD_ROWS = 250  # about a year of trading days
USEFUL = 0.01  # the share of the squared error that a forecast must remove to be worth having
RATE_TOLERANCE = 0.25  # a rate within this share of the asked one holds, however significant the gap


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BacktestResult:
    """What `r4ts.backtest` found. Every forecast, interval and alert in it was made from earlier rows alone.

    Attributes
    ----------
    accuracy : DataFrame
        One-step forecasts beside simpler models. Columns: model, mse, trimmed_mse, r2, clark_west, p_value.
        `r2` is against a forecast of zero, and `trimmed_mse` drops the top and bottom 20% of each series'
        squared errors. The test is that r4ts improves on that model, on each date's mean loss with Newey-West
        errors. Against the two regressions, which are not nested in r4ts, it only shows that r4ts adds
        something. Levels are scored by their changes, each series in its own standard deviations.
    coverage : DataFrame
        How each series' intervals held. Columns: series, rows, coverage, kupiec_p, christoffersen_p.
    periods : DataFrame
        The rates achieved in each 250 rows. Columns: start, end, cells, alerts, alert_rate, coverage,
        episodes.
    variances : DataFrame
        The volatility and the covariance beside an EWMA, on spans that do not overlap. Columns: horizon, of
        ("series", "equal weights" or "long-short"), model, spans, bias, qlike, p_value. A right forecast has
        a `bias` of 1, and a low one more. The test is that r4ts has the lower `qlike`.
    verdict : str
        The answer in plain words. It calls the mean forecastable if r4ts beats both zero and the mean at
        p < 0.01, and by an R² of 1%.
    scan : ScanResult
        What was scored.
    """

    accuracy: pd.DataFrame
    coverage: pd.DataFrame
    periods: pd.DataFrame
    variances: pd.DataFrame
    verdict: str
    scan: ScanResult

    def _repr_html_(self) -> str:
        from r4ts.report.notebook import backtest_html

        return backtest_html(self)

    def __repr__(self) -> str:
        r2 = self.accuracy.set_index("model")["r2"]["r4ts"]
        n_rows, n_series = self.scan.scores.shape
        return f"<BacktestResult: {n_series} series, {n_rows} rows, forecasts with an R² of {r2:+.2%}>"


@with_settings
def backtest(
    panel: Any,
    *,
    events: Any = None,
    exog: Any = None,
    horizons: Iterable[int] | None = None,
    calendars: Any = None,
    **settings: Any,
) -> BacktestResult:
    """Walk forward through a panel, and say whether its forecasts, intervals and alert rate can be trusted.

    The rivals are zero, the mean, a least-squares VAR and plain reduced-rank regression, all on the scan's
    windows; and for the volatility and the covariance, an EWMA.

    Parameters
    ----------
    panel : Panel, or anything that `r4ts.read` takes
        Such as a path or a DataFrame.
    SETTINGS
    events : DataFrame, path or open file, optional
        Known events, as for `r4ts.scan`.
    exog : Panel, anything that `r4ts.read` takes, or a list of those, optional
        Known factors, likewise.
    horizons : list of int, optional
        The numbers of rows over which to score the volatility and the covariance. By default 1 and `horizon`.
    calendars : dict, DataFrame, path or open file, optional
        Exchanges' codes by series, as for `r4ts.scan`.

    Returns
    -------
    BacktestResult
        The scores, the verdict and the scan.

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (400, 3)), columns=["A", "B", "C"])
    >>> r4ts.backtest(r4ts.Panel.from_returns(returns)).accuracy["model"].tolist()[:2]
    ['r4ts', 'zero']
    """
    chosen = Settings.of(settings)
    scored = scored_horizons(horizons, chosen)
    panel = with_calendars(with_events(as_panel(panel), events), calendars)
    return run_backtest(panel, chosen, scored, exog=as_exog(exog))


def scored_horizons(asked: Iterable[int] | None, settings: Settings, name: str = "horizons") -> list[int]:
    if asked is None:
        return sorted({1, settings.horizon})
    horizons = list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
    if not horizons:
        raise InputError(f"{name} is empty. Give numbers of rows, such as 1 and 10.")
    for horizon in horizons:
        check_horizon(horizon, name)
    return sorted(set(map(int, horizons)))


def run_backtest(
    panel: Panel,
    settings: Settings,
    horizons: list[int],
    progress: Progress | None = None,
    exog: Exog | None = None,
) -> BacktestResult:
    result = run_scan(panel, settings, progress, exog)
    returns = result.returns
    values = returns.to_numpy()
    forecasts = result.forecasts.to_numpy()
    scored = ~np.isnan(values + forecasts)
    dates = int(scored.any(axis=1).sum())
    if dates < FEWEST_DATES:
        raise InputError(
            f"A backtest needs forecasts for {FEWEST_DATES} rows, and this panel gives {dates}. Give "
            f"{FEWEST_DATES - dates} more rows of series that move, or lower min_history (--min-history)."
        )
    if panel.unit == "levels":  # forecast the change, so that "zero" means no change
        before = returns.ffill().shift().to_numpy()
        values, forecasts = values - before, forecasts - before
    counted = scored & traded(values)
    missed = ((returns < result.lower) | (returns > result.upper)).to_numpy()
    if not has_returns(panel).all():  # unlike units: weigh each series by its own spread
        spread = spreads(values)
        values, forecasts = values / spread, forecasts / spread

    accuracy = _accuracy(values, np.where(scored, forecasts, np.nan), result, settings.lags)
    coverage = _coverage(missed, counted, returns.columns, settings.coverage)
    periods = _periods(missed, counted, result)
    variances = score_variances(result, horizons)
    alert_rate = float(result.settings.alert_rate)
    verdict = [
        _verdict_on_mean(accuracy, rival_name("zero", result)),
        _verdict_on_intervals(coverage, settings.coverage),
        verdict_on_variances(variances),
        f"{_verdict_on_alerts(periods, alert_rate)} {_verdict_on_episodes(result, periods, alert_rate)}",
    ]
    return BacktestResult(
        accuracy=accuracy,
        coverage=coverage,
        periods=periods,
        variances=variances,
        verdict="\n".join(verdict),
        scan=result,
    )


def rival_forecasts(values: Floats, starts: Ints, stops: Ints, ranks: Ints, lags: int) -> dict[str, Floats]:
    """The one-step forecasts of each simpler model, rows by series, from the values as they are.

    Window k spans the rows from starts[k] to before stops[k], and serves from there to the next one. A
    missing value counts as its series' mean in the window.
    """
    forecasts = {name: np.zeros(values.shape) for name in RIVALS}
    ends = [*stops[1:], len(values)]
    for start, stop, end, rank in zip(starts, stops, ends, ranks, strict=True):
        window = values[start:stop]
        mean = np.nansum(window, axis=0) / np.maximum((~np.isnan(window)).sum(axis=0), 1)
        centred = np.nan_to_num(values[start:end] - mean)
        Y = centred[lags : len(window)]
        X, X_served = np.split(lagged(centred, lags)[:-1], [len(Y)])

        design = factorise(X)
        Z = design.basis.T @ Y
        _, V = leading_directions(Z, int(rank))
        level = mean + Y.mean(axis=0)
        full_rank = (X_served - design.mean) @ design.coefficients(Z)
        forecasts["mean"][stop:end] = mean
        forecasts["least-squares VAR"][stop:end] = level + full_rank
        forecasts["reduced-rank regression"][stop:end] = level + full_rank @ V @ V.T
    return forecasts


def _accuracy(values: Floats, forecasts: Floats, result: ScanResult, lags: int) -> pd.DataFrame:
    dates = result.scores.index
    starts = dates.get_indexer(pd.Index(result.fits["start"]))
    stops = dates.get_indexer(pd.Index(result.fits["end"])) + 1
    rivals = rival_forecasts(values, starts, stops, result.fits["rank"].to_numpy(), lags)

    actual = np.where(np.isnan(forecasts), np.nan, values)
    mse_of_zero = float(np.nanmean(actual**2))
    rows = []
    for model, forecast in {"r4ts": forecasts, **rivals}.items():
        losses = (actual - forecast) ** 2
        mse = float(np.nanmean(losses))
        by_series = [column[~np.isnan(column)] for column in losses.T]
        trimmed = [trimmed_mean(known) for known in by_series if len(known)]
        statistic, p_value = (np.nan, np.nan) if model == "r4ts" else clark_west(actual, forecast, forecasts)
        rows.append(
            {
                "model": model,
                "mse": mse,
                "trimmed_mse": float(np.mean(trimmed)),
                "r2": 1 - mse / mse_of_zero if mse_of_zero else np.nan,
                "clark_west": statistic,
                "p_value": p_value,
            }
        )
    return pd.DataFrame(rows)


def _coverage(missed: Mask, counted: Mask, series: pd.Index, asked: float) -> pd.DataFrame:
    rows = []
    for j, name in enumerate(series):
        own = missed[counted[:, j], j]
        if len(own):
            rows.append(
                {
                    "series": name,
                    "rows": len(own),
                    "coverage": 1 - own.mean(),
                    "kupiec_p": kupiec(int(own.sum()), len(own), 1 - asked),
                    "christoffersen_p": christoffersen(own),
                }
            )
    return pd.DataFrame(rows, columns=["series", "rows", "coverage", "kupiec_p", "christoffersen_p"])


def _periods(missed: Mask, counted: Mask, result: ScanResult) -> pd.DataFrame:
    dates = result.scores.index
    judged = result.scores.notna().to_numpy()
    flags = result.flags.to_numpy()
    episodes = np.bincount(dates.get_indexer(pd.Index(result.episodes["date"])), minlength=len(dates))
    first_judged = int(judged.any(axis=1).argmax())
    rows = []
    for start in range(first_judged, len(dates), PERIOD_ROWS):
        period = slice(start, start + PERIOD_ROWS)
        cells = int(judged[period].sum())
        if not cells:
            continue
        alerts = int(flags[period].sum())
        misses = missed[period][counted[period]]
        rows.append(
            {
                "start": dates[start],
                "end": dates[period][-1],
                "cells": cells,
                "alerts": alerts,
                "alert_rate": alerts / cells,
                "coverage": 1 - misses.mean() if len(misses) else np.nan,
                "episodes": int(episodes[period].sum()),
            }
        )
    return pd.DataFrame(
        rows, columns=["start", "end", "cells", "alerts", "alert_rate", "coverage", "episodes"]
    )


def rival_name(model: str, result: ScanResult) -> str:
    """Of a model in a backtest's table `accuracy`."""
    return "no change" if model == "zero" and result.panel.modelled_unit == "levels" else model


def _verdict_on_mean(accuracy: pd.DataFrame, zero_name: str) -> str:
    by_model = accuracy.set_index("model")
    r2 = by_model["r2"]
    figures = (
        f"r4ts has an R² of {r2['r4ts']:+.2%} against {zero_name}, the past average {r2['mean']:+.2%}, "
        f"and a least-squares VAR {r2['least-squares VAR']:+.2%}"
    )
    naive = by_model.loc[["zero", "mean"]]
    significant = (naive["p_value"] < TEST_LEVEL).all()
    gain = r2["r4ts"] - naive["r2"].max()
    if not significant or gain <= 0:
        return f"The mean cannot be forecast on this panel: {figures}. Use the intervals, not the forecasts."
    if gain < USEFUL:
        return f"The mean cannot be forecast to any useful degree, though a trace is detectable: {figures}."
    return f"The mean can be forecast in part: {figures}."


def _verdict_on_intervals(coverage: pd.DataFrame, asked: float) -> str:
    rows = int(coverage["rows"].sum())
    if not rows:
        return "No interval could be checked."
    held = float((coverage["coverage"] * coverage["rows"]).sum()) / rows
    misses = round((1 - held) * rows)
    words = {"low": "are too wide", "right": "hold", "high": "are too narrow"}[
        _judge_rate(misses, rows, 1 - asked)
    ]
    wrong_rate = int((coverage["kupiec_p"] < TEST_LEVEL).sum())
    bunched = int((coverage["christoffersen_p"] < TEST_LEVEL).sum())
    return (
        f"The intervals {words}: {held:.1%} of values fell inside, for {100 * asked:g}% asked. "
        f"Of {len(coverage)} series, {wrong_rate} miss at another rate and {bunched} in bunches "
        f"(p < {TEST_LEVEL})."
    )


def _verdict_on_alerts(periods: pd.DataFrame, asked: float) -> str:
    alerts = int(periods["alerts"].sum())
    cells = int(periods["cells"].sum())
    words = {"low": "is too low", "right": "holds", "high": "is too high"}[_judge_rate(alerts, cells, asked)]
    text = f"The alert rate {words}: {alerts / cells:.3%} of {cells:,} cells, for {100 * asked:g}% asked."
    if cells * asked < 10:
        text += " That is too few cells to tell much."
    return text


def _verdict_on_episodes(result: ScanResult, periods: pd.DataFrame, alert_rate: float) -> str:
    episodes = result.episodes
    cells = periods["cells"].sum()
    counts = episodes["kind"][episodes["series"].notna()].value_counts()
    rates = ", ".join(f"{kind} {1e4 * count / cells:.1f}" for kind, count in counts.items())
    text = f"Episodes per 10,000 cells: {rates or 'none'}"
    if not has_returns(result.panel).any():
        return f"{text}."
    return f"{text}; about {1e4 * EPISODE_SHARE * alert_rate:.2g} of each kind are usual for real returns."


def _judge_rate(count: int, trials: int, asked: float) -> str:
    """Whether the count is "low", "high" or "right" for the rate asked, by Kupiec's test."""
    significant = kupiec(count, trials, asked) < TEST_LEVEL
    gap = count / (trials * asked) - 1
    if significant and abs(gap) > RATE_TOLERANCE:
        return "low" if gap < 0 else "high"
    return "right"
