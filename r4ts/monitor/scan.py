"""`scan`: the engine, given a whole history at once."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.errors import InputError
from r4ts.monitor.batch import Batch
from r4ts.monitor.engine import Engine, Progress
from r4ts.monitor.repairs import Fault
from r4ts.monitor.result import ScanContext, ScanResult
from r4ts.monitor.settings import FEWEST_ROWS, Settings
from r4ts.monitor.tables import Labeller
from r4ts.panel.panel import Panel, data_of


def scan(
    panel: Any,
    *,
    window: int = Settings.window,
    expanding: bool = Settings.expanding,
    lags: int = Settings.lags,
    rank: int | Literal["auto"] = Settings.rank,
    factors: int | Literal["auto"] = Settings.factors,
    penalty: str = Settings.penalty,
    refit: int = Settings.refit,
    min_history: int = Settings.min_history,
    horizon: int = Settings.horizon,
    alert_rate: float = Settings.alert_rate,
    coverage: float = Settings.coverage,
    jobs: int = Settings.jobs,
) -> ScanResult:
    """Walk through a panel, and report its factors, forecasts and anomalous returns.

    Parameters
    ----------
    panel : a `Panel`, or anything that `r4ts.read` takes, such as a path or a DataFrame.
    window : rows in each rolling window.
    expanding : fit on all rows so far instead. Refits then grow rarer: every `max(refit, rows // 50)` rows.
    lags : the order of the VAR.
    rank : the rank of the lagged model, or "auto".
    factors : the number of same-day factors, or "auto".
    penalty : the threshold rule of the lagged model.
    refit : rows between fits.
    min_history : values that a series needs before it is judged. Until then it changes nothing.
    horizon : steps in the outlook.
    alert_rate : the share of cells to flag.
    coverage : the share of returns that the intervals should hold.
    jobs : worker processes for the fits; -1 uses every core. The result does not depend on it.
    """
    settings = Settings(
        window=window,
        expanding=expanding,
        lags=lags,
        rank=rank,
        factors=factors,
        penalty=penalty,
        refit=refit,
        min_history=min_history,
        horizon=horizon,
        alert_rate=alert_rate,
        coverage=coverage,
        jobs=jobs,
    )
    return run_scan(as_panel(panel), settings)


def as_panel(source: Any) -> Panel:
    if isinstance(source, Panel):
        return source
    from r4ts.panel.read import read

    return read(source)


def run_scan(panel: Panel, settings: Settings, progress: Progress | None = None) -> ScanResult:
    returns = data_of(panel).returns
    check_length(panel, settings)
    order = name_order(returns.columns)
    engine = Engine(list(returns.columns[order]), modelled_unit(panel), settings)
    batch = feed(engine, returns, order, progress)
    labeller = Labeller(returns.index, returns.columns, order, modelled_unit(panel))
    return labelled(batch, labeller, panel, settings)


def feed(engine: Engine, returns: pd.DataFrame, order: Ints, progress: Progress | None) -> Batch:
    """Give the engine some labelled rows, with their series in its `order`."""
    values = np.ascontiguousarray(returns.to_numpy()[:, order])
    return engine.update(list(returns.index), values, seconds(returns.index), progress)


def labelled(batch: Batch, labeller: Labeller, panel: Panel, settings: Settings) -> ScanResult:
    """The result of a batch. `panel` holds the batch's own rows."""
    return ScanResult(
        **labeller.tables(batch, data_of(panel).invalid),
        _context=ScanContext(
            panel,
            settings,
            labeller.grid(batch, batch.expected),
            labeller.named(batch),
            _faults(batch, labeller.order.tolist()),
        ),
    )


def _faults(batch: Batch, order: list[int]) -> list[Fault]:
    """The faults that lie wholly within the batch, with rows counted from its first."""
    faults = []
    for anomaly in batch.anomalies:
        cause, then = anomaly.cause, anomaly.cause.undoes
        if then is not None:
            if then.row < batch.first_row:
                continue
            cause = replace(cause, undoes=replace(then, row=then.row - batch.first_row))
        row, surprise = anomaly.row - batch.first_row, anomaly.observed - anomaly.expected
        faults.append(Fault(row, order[anomaly.series], surprise, anomaly.score, cause))
    return faults


def name_order(names: pd.Index) -> Ints:
    """The series by name. Working in this order makes the result independent of the columns' order."""
    return np.array(sorted(range(len(names)), key=lambda j: str(names[j])), dtype=np.intp)


def modelled_unit(panel: Panel) -> str:
    return data_of(panel).unit if data_of(panel).unit in ("levels", "differences") else "returns"


def seconds(dates: pd.Index) -> Floats | None:
    """Local times in seconds, or None for undated rows."""
    if not isinstance(dates, pd.DatetimeIndex):
        return None
    return dates.tz_localize(None).as_unit("ms").to_numpy().astype(np.int64) / 1000


def check_length(panel: Panel, settings: Settings) -> None:
    longest, lost = (
        int(data_of(panel).table.count().max()),
        len(data_of(panel).table) - len(data_of(panel).returns),
    )
    needed = settings.min_history + lost + 1
    if longest >= needed:
        return
    shorter, least = longest - lost - 1, settings.lags + FEWEST_ROWS
    remedy = f"lower min_history (--min-history) to {shorter} or less"
    if shorter < least:
        remedy = (
            f"lower min_history (--min-history), which at its least, {least}, needs {least + lost + 1} rows"
        )
    raise InputError(
        f"The panel is too short to judge: min_history={settings.min_history} needs {needed} rows "
        f"of one series, and the longest has {longest}. Give more rows, or {remedy}."
    )
