"""`scan`: the engine, given a whole history at once."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from r4ts.cells.currencies import pair_of
from r4ts.detect.rows import Rows
from r4ts.errors import InputError
from r4ts.panel.calendars import all_calendars
from r4ts.panel.closures import Closures
from r4ts.panel.dating import with_datings
from r4ts.panel.exog import Exog
from r4ts.panel.lining_up import check_overlap
from r4ts.panel.panel import Panel, amended, has_returns
from r4ts.panel.units import RETURN_UNITS
from r4ts.scanning.assembly import Provenance, result_of, rows_of
from r4ts.scanning.engine import Engine, Progress
from r4ts.scanning.events import KnownEvents, with_events
from r4ts.scanning.known import LinedUpFactors
from r4ts.scanning.result import ScanResult
from r4ts.scanning.rhythm import lost_row_notes
from r4ts.scanning.settings import FEWEST_ROWS, Settings, with_settings
from r4ts.scanning.status import Arrivals
from r4ts.scanning.tables import Labels


@with_settings
def scan(
    panel: Any,
    *,
    window: int = Settings.window,
    expanding: bool = Settings.expanding,
    lags: int = Settings.lags,
    rank: int | Literal["auto"] = Settings.rank,
    factors: int | Literal["auto"] = Settings.factors,
    penalty: str = Settings.penalty,
    refit: int | Literal["auto"] = Settings.refit,
    min_history: int = Settings.min_history,
    horizon: int = Settings.horizon,
    alert_rate: float | Literal["auto"] = Settings.alert_rate,
    coverage: float = Settings.coverage,
    jobs: int = Settings.jobs,
    large_move: float | Literal["auto"] | None = Settings.large_move,
    events: Any = None,
    exog: Any = None,
    calendars: Any = None,
) -> ScanResult:
    """Walk through a panel, and report its factors, forecasts and anomalous returns.

    Parameters
    ----------
    panel : Panel, or anything that `r4ts.read` takes
        Such as a path or a DataFrame.
    SETTINGS
    events : DataFrame, path or open file, optional
        Known events, with the columns date, series (or ticker), kind and value. A split, bonus or
        other_ratio has new shares per old as its value, and a dividend or distribution has cash per share.
        Those that show in the prices are taken out of the returns. Any other kind labels the anomalies.
    exog : Panel, anything that `r4ts.read` takes, or a list of those, optional
        Known factors, such as the market, value or oil. They explain the same row's returns, ahead of the
        statistical factors, and give `ScanResult.betas`. Each source has its own unit and calendar.
    calendars : dict, DataFrame, path or open file, optional
        Exchanges' codes by series, as in ``{"NIKKEI": "XTKS"}``; or a table of groups with a column
        calendar. By default each series is matched with an exchange by its dates or its suffix.

    Returns
    -------
    ScanResult
        Whatever it reports for a date uses that date and earlier ones only.

    Raises
    ------
    InputError
        If the panel is too short, or a setting cannot be used.

    See Also
    --------
    Monitor : The same, for rows as they come.
    backtest : Whether a scan's forecasts and rates hold on a panel.

    References
    ----------
    She, Y. and Chen, K. (2017). Robust reduced-rank regression. Biometrika 104(3), 633-647.

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> rng = np.random.default_rng(0)
    >>> returns = rng.normal(0, 0.01, (200, 1)) + rng.normal(0, 0.005, (200, 4))
    >>> returns[-1, 2] -= 0.12
    >>> dates = pd.bdate_range("2024-01-01", periods=200)
    >>> prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, ["A", "B", "C", "D"])
    >>> r4ts.scan(prices).anomalies[["series", "kind"]].iloc[-1].tolist()
    ['C', 'move']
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
        large_move=large_move,
    )
    panel = with_calendars(with_events(as_panel(panel), events), calendars)
    return run_scan(panel, settings, exog=as_exog(exog))


def as_panel(source: Any) -> Panel:
    if isinstance(source, Panel):
        return source
    from r4ts.io.read import read

    return read(source)


def named_calendars(source: Any, series: pd.Index) -> dict[Hashable, str]:
    """The codes of those that a user gives some of these series, in a dict or in a table of groups."""
    from r4ts.io.groups import read_grouping

    if isinstance(source, Mapping | pd.Series):
        source = pd.Series(source).rename("calendar").rename_axis("series").reset_index()
    grouping = read_grouping(source, series)
    return {name: all_calendars().code_of(text, name) for name, text in grouping.calendars.items()}


def with_calendars(panel: Panel, source: Any) -> Panel:
    if source is None:
        return panel
    return amended(panel, calendars=named_calendars(source, panel.table.columns))


def as_exog(source: Any) -> Exog | None:
    if source is None:
        return None
    from r4ts.io.exog import read_exog

    return read_exog(source)


def run_scan(
    panel: Panel, settings: Settings, progress: Progress | None = None, exog: Exog | None = None
) -> ScanResult:
    check_length(panel, settings)
    panel = _with_lost_rows_noted(panel)
    factors = None if exog is None else _lined_up(with_datings(exog, panel, settings.min_history), panel)
    labels = Labels(panel.modelled.index, panel.modelled.columns)
    events = KnownEvents(panel.events, labels.dates, labels.series[labels.order])
    closures = Closures.of(panel)
    engine = engine_for(panel, settings, factors)
    # The rows get no name here, so that the engine can let go of them.
    batch = engine.update(_all_rows(panel, labels, events, closures, factors), progress)
    present = engine.present()
    del engine  # to make room for the tables
    source = Provenance(labels, events, _arrivals(panel, closures), panel, repairable=panel, factors=factors)
    return result_of(batch, present, source, settings, overwrite=True)


def _with_lost_rows_noted(panel: Panel) -> Panel:
    dates = panel.table.index
    notes = lost_row_notes(dates, np.ones(len(dates), dtype=bool), panel.calendars.values())
    return amended(panel, notes=[*panel.notes, *notes])


def _all_rows(
    panel: Panel, labels: Labels, events: KnownEvents, closures: Closures, factors: LinedUpFactors | None
) -> Rows:
    return rows_of(panel, labels.order)._replace(
        earnings=events.timetable.occasions(0, len(labels.dates)),
        factors=None if factors is None else factors.for_engine(),
        closed=closures.closed[panel.series_units.lead :].take(labels.order, axis=1),
    )


def _lined_up(exog: Exog, panel: Panel) -> LinedUpFactors:
    lead = len(panel.table) - len(panel.modelled)
    factors = LinedUpFactors(exog, panel.table.index, panel.table.columns, lead)
    check_overlap(exog, factors.moves, factors.dates)
    return factors


def engine_for(panel: Panel, settings: Settings, factors: LinedUpFactors | None = None) -> Engine:
    """A named column of returns in a vendor's table is a total return, which no split distorts."""
    adjusted = panel.unit in RETURN_UNITS and "value_column" in panel.decisions
    labels = Labels(panel.modelled.index, panel.modelled.columns)
    factor_names = () if factors is None else factors.engine_names
    is_pair = np.array([pair_of(name) is not None for name in panel.table.columns], dtype=bool)
    return Engine(
        panel.table.shape[1],
        panel.unit,
        settings,
        adjusted,
        labels.places,
        factor_names,
        is_return=has_returns(panel)[labels.order],
        is_exchange_rate=is_pair[labels.order],
    )


def _arrivals(panel: Panel, closures: Closures) -> Arrivals:
    dates = panel.table.index
    has_value = panel.table.notna().to_numpy()
    last_value = np.where(has_value.any(axis=0), len(dates) - 1 - has_value[::-1].argmax(axis=0), -1)
    return Arrivals(dates, last_value, panel.invalid, closures)


def check_length(panel: Panel, settings: Settings) -> None:
    longest = int(panel.table.count().max())
    unjudged = len(panel.table) - len(panel.modelled) + 1  # rows besides `min_history`, for one to be judged
    needed = settings.min_history + unjudged
    if longest >= needed:
        return
    least = settings.lags + FEWEST_ROWS
    if longest - unjudged >= least:
        remedy = f"lower min_history (--min-history) to {longest - unjudged} or less"
    else:
        remedy = (
            f"lower min_history (--min-history), which at its least, {least}, needs {least + unjudged} rows"
        )
    raise InputError(
        f"The panel is too short to judge: min_history={settings.min_history} needs {needed} rows "
        f"of one series, and the longest has {longest}. Give more rows, or {remedy}."
    )
