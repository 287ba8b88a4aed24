"""`ScanResult`: the tables that a scan gives."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import pandas as pd

from r4ts.arrays import Ints
from r4ts.monitor.display import scan_html
from r4ts.monitor.repairs import Cleaned, Fault, mend
from r4ts.monitor.settings import Settings
from r4ts.monitor.tables import failed_fits
from r4ts.panel.panel import Panel, PanelData, amended, data_of

GRIDS = ("scores", "flags", "forecasts", "lower", "upper")
LISTS = ("anomalies", "market_events", "outlook", "factors", "loadings", "fits", "fit_outliers")


@dataclass(frozen=True, eq=False)
class ScanContext:
    """What the rest of r4ts needs of a scan beyond its tables. `context_of` gives it."""

    panel: Panel
    settings: Settings
    expected: pd.DataFrame  # dates by series: what the past and the peers implied
    named: dict[str, Ints]  # by id: the places of the series that a detail lists
    faults: list[Fault]

    @property
    def data(self) -> PanelData:
        return data_of(self.panel)

    @property
    def real(self) -> frozenset[tuple[Hashable, Hashable]]:
        """The dates and series of the moves that were reviewed as real, and are never mended."""
        return self.data.real


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScanResult:
    """What `r4ts.scan` found. Returns are log returns in every table, and nothing dated t uses a later row.

    Attributes
    ----------
    scores, flags : dates by series. A score is signed, and NaN where the cell was not judged.
    forecasts, lower, upper : dates by series: the forecast for that date, made the row before.
    anomalies : id, date, series, observed, expected, change_pct, score, p_value, kind, detail.
    market_events : id, date, observed, score, p_value, detail.
    outlook : step, series, forecast, lower, upper, for the steps after the last date.
    factors : date, model, factor, value.
    loadings : fit, model, factor, series, loading.
    fits : fit, start, end, series, rank, factors, outliers, converged, error: one row per window.
    fit_outliers : date, series, shift: the outlying cells of the latest window's lagged fit.
    """

    scores: pd.DataFrame
    flags: pd.DataFrame
    forecasts: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    anomalies: pd.DataFrame
    market_events: pd.DataFrame
    outlook: pd.DataFrame
    factors: pd.DataFrame
    loadings: pd.DataFrame
    fits: pd.DataFrame
    fit_outliers: pd.DataFrame
    _context: ScanContext

    def cleaned(self) -> Cleaned:
        """The panel with splits, unit slips and bad ticks mended, and a log of each change.

        Unlike every other output this uses hindsight: a bad tick is known by the later move that undoes it.
        """
        context = self._context
        return mend(context.panel, context.expected.to_numpy(), context.faults, context.real)

    def _repr_html_(self) -> str:
        return scan_html(self)

    def __repr__(self) -> str:
        rows, series = self.scores.shape
        failed = len(failed_fits(self.fits))
        return (
            f"<ScanResult: {series} series, {rows} rows, {len(self.anomalies)} anomalies, "
            f"{len(self.market_events)} market events{f', {failed} failed windows' * bool(failed)}>"
        )


def context_of(result: ScanResult) -> ScanContext:
    return result._context


def with_notes(result: ScanResult, notes: tuple[str, ...], failed: tuple[str, ...]) -> ScanResult:
    """The result, with what is to be said of the source of its rows."""
    panel = amended(result._context.panel, notes=notes, failed=failed)
    return replace(result, _context=replace(result._context, panel=panel))
