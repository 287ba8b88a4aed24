"""`ScanResult`: the tables that a scan gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.detect.sentences import Wording
from r4ts.errors import InputError
from r4ts.model.forecasts import Forecasts
from r4ts.model.joint import JointForecast
from r4ts.panel.adjust import Cleaned
from r4ts.panel.closures import Closures
from r4ts.panel.panel import Panel, amended
from r4ts.panel.units import LEVEL_UNITS
from r4ts.scanning.ahead import Ahead, check_chance, outlook_table
from r4ts.scanning.findings import view
from r4ts.scanning.known import Exposures
from r4ts.scanning.ledger import Ledger
from r4ts.scanning.settings import Settings, check_horizon
from r4ts.scanning.tables import Labels, failed_fits, last_place_by, place_of

GRIDS = ("scores", "flags", "forecasts", "lower", "upper", "expected", "volatility")
LISTS = (
    *("findings", "anomalies", "market_events", "episodes"),
    *("outlook", "factors", "loadings", "fits", "fit_outliers", "leads"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScanResult:
    """What `r4ts.scan` found.

    Returns are log returns in every table, and nothing dated t uses a later row. The tables up to
    `volatility` have one row per date and one column per series.

    Attributes
    ----------
    returns : DataFrame
        What was modelled: listed actions that show are taken out, and a wrong close or row is left empty.
    scores : DataFrame
        The signed surprise, in units of its usual size. NaN where the value was not judged.
    flags : DataFrame
        Whether the score is beyond the cutoff.
    forecasts, lower, upper : DataFrame
        The mean and the interval that were predicted for that date, the row before.
    expected : DataFrame
        What the past, that day's other series and any known factors implied.
    volatility : DataFrame
        The standard deviation that was predicted for that date, the row before.
    activity : DataFrame or None
        How unusual the trading was, by its volume, range, opening gap and move. It is near 0 on an ordinary
        day, and higher is more. None if the panel has neither volume nor bars.
    row_scores : Series
        By date: how abnormal the row is as a whole, from that row and earlier ones. It is near 1 on ordinary
        rows, and stays high while an incident or a crisis lasts. NaN where nothing could be measured.
    findings : DataFrame
        Everything that was found, by date. Columns: id, date, series, kind, detail; fault, whether the data
        are likely wrong; and the facts from which `detail` is made, each empty where it does not apply.
        `anomalies`, `market_events` and `episodes` are views of it.
    status : DataFrame
        By series, for the latest row. `status` is "judged", "closed", "missing", "invalid", "frozen" or
        "too_new". `since` is the date of its last value if it is missing, of its last move if it is closed or
        frozen, and of the row after its last sound value if it is invalid; `rows` counts those since.
        `in_doubt` says that the series stands in the way of an all-clear, as a delisted one, a peg or a
        closed market does not. `calendar` is the code of its exchange's. With known factors,
        `factors_lacking` names those without which the row was judged, and `factors_until` is the last date
        that had them. Lacking factors do not bar an all-clear.
    anomalies : DataFrame
        Flagged values, large moves and faults of the data. Columns: id, date, series, observed, expected,
        change_pct, score, p_value, kind, detail, p_fault, event, bad_row. `p_fault` is the chance, as of
        that date, that the data are wrong or unadjusted. `event` names the known events that fall on it.
        `bad_row` is the id of the bad row within whose alert it is told, if there is one.
    market_events : DataFrame
        Dates on which the panel as a whole was extreme. Columns: id, date, observed, score, p_value, detail.
    episodes : DataFrame
        Anomalies that last. Columns: id, series, kind, start, date, end, change_pct, score, p_value, detail.
        One is raised on `date`, with the onset `start`. `end` is empty while it lasts, and is the only field
        that a later row fills. `series` is None for the whole panel.
    outlook : DataFrame
        The steps after the last date. Columns: step, series, forecast, lower, upper.
    factors : DataFrame
        Columns: date, model, factor, value. Each has unit variance in its window. The same-day ones are of
        what any known factors leave.
    loadings : DataFrame
        A series' response to one unit of a factor, in its own volatilities. Columns: fit, model, factor,
        series, loading.
    fits : DataFrame
        One row per window. Columns: fit, start, end, series, rank, factors, outliers, converged, error.
        A fit serves from the row after its `end`. After one that failed, the forecasts are zero.
    fit_outliers : DataFrame
        The outlying cells of the latest window's lagged fit. Columns: date, series, shift.
    leads : DataFrame
        Who leads whom after the last date, for the series whose forecasts have beaten zero; so often empty.
        Columns: leader, follower, lag, coefficient, share, r2.
    """

    scores: pd.DataFrame
    flags: pd.DataFrame
    expected: pd.DataFrame
    activity: pd.DataFrame | None
    row_scores: "pd.Series[float]"
    findings: pd.DataFrame
    status: pd.DataFrame
    factors: pd.DataFrame
    loadings: pd.DataFrame
    fits: pd.DataFrame
    fit_outliers: pd.DataFrame
    leads: pd.DataFrame

    # For the rest of r4ts, and no promise to users:
    open_episodes: pd.DataFrame  # like `findings`: those open after the last row, whenever they were raised
    still_open: pd.DataFrame  # those and the stale prices, each with its `detail` as of the last row
    panel: Panel  # as it was modelled
    recent: Panel | None  # for an update: its rows and some before them, to be drawn
    settings: Settings  # with the alert rate and the refit that now hold
    asked_settings: Settings  # as they were given, and so for another scan
    labels: Labels
    first_row: int  # among `labels.dates`
    joint: Forecasts  # with the series in the engine's order
    cutoff: float  # the size of score at which alerts now begin
    ledger: Ledger
    adjustment: tuple[str, ...]  # the note on whether the prices are adjusted, if actions were listed
    exposures: Exposures | None  # None without known factors
    closures: Closures  # its last rows are the result's

    @property
    def returns(self) -> pd.DataFrame:
        """What was modelled: log returns; for a panel of levels, the levels or their changes."""
        return self.panel.returns

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The mean that was predicted for each date, the row before."""
        return self._grid(lambda forecast: forecast.mean)

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """The standard deviation, likewise."""
        return self._grid(lambda forecast: forecast.volatility)

    @cached_property
    def lower(self) -> pd.DataFrame:
        """The lower end of the interval, likewise."""
        return self._quantile((1 - self.settings.coverage) / 2)

    @cached_property
    def upper(self) -> pd.DataFrame:
        """And its upper end."""
        return self._quantile((1 + self.settings.coverage) / 2)

    @cached_property
    def outlook(self) -> pd.DataFrame:
        """Each step after the last date."""
        return outlook_table(self.joint, self.labels, self.settings)

    @cached_property
    def anomalies(self) -> pd.DataFrame:
        """The findings on single values."""
        return view(self.findings, "anomalies", self.labels.series)

    @cached_property
    def market_events(self) -> pd.DataFrame:
        """The findings on dates when the panel as a whole was extreme."""
        return view(self.findings, "market_events", self.labels.series)

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """The findings that last."""
        return view(self.findings, "episodes", self.labels.series)

    def ahead(self, horizon: int = 1) -> Ahead:
        """The joint forecast of the sum of the next rows, as it was made after each date.

        Parameters
        ----------
        horizon : int, default 1
            How many rows. For a panel of levels, the forecast is of the level on the last of them.

        Returns
        -------
        Ahead
            With `mean`, `volatility`, `quantile` and `covariance`. Each is worked out when it is asked for.

        Examples
        --------
        >>> import numpy as np, pandas as pd, r4ts
        >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (500, 2)), columns=["A", "B"])
        >>> ahead = r4ts.scan(r4ts.Panel.from_returns(returns, log=True)).ahead(9)
        >>> ahead.volatility.mean().round(2).tolist()
        [0.03, 0.03]
        """
        check_horizon(horizon)
        return Ahead(self.joint, self.labels, int(horizon))

    def quantile(self, q: float) -> pd.DataFrame:
        """A quantile of each value's predicted distribution, made the row before.

        Each tail has its own width and shape. `lower` and `upper` are two such quantiles.

        Parameters
        ----------
        q : float
            The chance of a value below the quantile, from 0.001 to 0.999.

        Returns
        -------
        DataFrame
            Dates by series.
        """
        check_chance(q)
        return self._quantile(float(q))

    def covariance(self, date: Any = None) -> pd.DataFrame:
        """The predicted covariance of the row after a date, from that date and earlier ones.

        It is ``ahead(1).covariance(date)``. To hold a portfolio for some days, give `ahead` that many.

        Parameters
        ----------
        date : label, optional
            One of the result's dates. By default the last.

        Returns
        -------
        DataFrame
            Series by series. A series that had no prediction then is NaN throughout.
        """
        return self.ahead(1).covariance(date)

    def betas(self, date: Any = None) -> pd.DataFrame:
        """Each series' betas on the known factors, from a date and earlier ones.

        They are rolling least squares with a half-life of 75 rows, without the outliers, and shrunk toward
        the panel's mean as far as they are unsure. A beta is of log returns; on a factor that is a level,
        such as a yield, it is per unit of its change.

        Parameters
        ----------
        date : label, optional
            By default the last. For a date that is no row, such as a Sunday, the last row before it.

        Returns
        -------
        DataFrame
            Series by factors. NaN until the two have about `min_history` values in common.

        Raises
        ------
        InputError
            If the scan was given no `exog`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, r4ts
        >>> rng = np.random.default_rng(0)
        >>> market = pd.DataFrame({"market": rng.normal(0, 0.01, 300)})
        >>> returns = pd.DataFrame(market.to_numpy() * [0.5, 1.5] + rng.normal(0, 0.002, (300, 2)))
        >>> result = r4ts.scan(r4ts.Panel.from_returns(returns), exog=r4ts.Panel.from_returns(market))
        >>> result.betas()["market"].round(1).tolist()
        [0.5, 1.5]
        """
        return exposures_of(self).betas(None if date is None else last_place_by(date, self.scores.index))

    def cleaned(self) -> Cleaned:
        """Mend listed actions, splits, unit slips, bad ticks and feed faults, and leave real moves alone.

        Unlike every other output this uses hindsight: a bad tick is known by the later move that undoes it.
        So the panel of a `Monitor`'s update reaches back to the earliest move that the update undid.

        Returns
        -------
        panel : Panel
            The mended panel, in the unit that it came in. Its bars, volume and events are mended with it.
        changes : DataFrame
            One row for each change. Columns: date, series, kind, first, last, factor, shift, detail.
        """
        return self.ledger.cleaned()

    def _grid(self, figure: Callable[[JointForecast], Floats]) -> pd.DataFrame:
        return self.labels.grid(self.first_row, self.joint.grid(figure), overwrite=True)

    def _quantile(self, q: float) -> pd.DataFrame:
        return self._grid(lambda forecast: forecast.quantile(q))

    def _repr_html_(self) -> str:
        from r4ts.report.notebook import scan_html

        return scan_html(self)

    def __repr__(self) -> str:
        n_rows, n_series = self.scores.shape
        counts = [
            f"{n_series} series, {n_rows} rows, {len(self.anomalies)} anomalies",
            f"{len(self.market_events)} market events, {len(self.episodes)} episodes",
        ]
        if failed := len(failed_fits(self.fits)):
            counts.append(f"{failed} failed windows")
        return f"<ScanResult: {', '.join(counts)}>"


def row_of(result: ScanResult, date: Any) -> int:
    """The place of a user's date among a result's rows."""
    return place_of(date, result.scores.index)


def closed_cells(result: ScanResult) -> Mask:
    """Where a series' market was closed, on a result's rows."""
    closed = result.closures.closed
    return closed[len(closed) - len(result.scores) :]


def exposures_of(result: ScanResult) -> Exposures:
    if result.exposures is None:
        raise InputError("This result has no known factors, and so no betas. Scan with exog (--exog FILE).")
    return result.exposures


def wording_of(panel: Panel, labels: Labels, exposures: Exposures | None) -> Wording:
    """How the sentences of a result with these parts are written."""
    factor_units = {} if exposures is None else exposures.factors.units
    level_series = frozenset(name for name, unit in panel.series_units.others.items() if unit in LEVEL_UNITS)
    return Wording(panel.modelled_unit, labels.dates, factor_units, level_series)


def with_open_episodes(result: ScanResult) -> pd.DataFrame:
    """A result's findings, after the episodes that were raised before its rows and are still open."""
    earlier = result.open_episodes[~result.open_episodes["id"].isin(result.findings["id"])]
    if earlier.empty or result.findings.empty:
        return result.findings if earlier.empty else earlier
    return pd.concat([earlier, result.findings], ignore_index=True)


def as_they_stand(result: ScanResult, findings: pd.DataFrame) -> pd.DataFrame:
    """Some of a result's findings, of which those that are still open are told as of its last row.

    Those lose any `cost`, which is that of the rows until they were raised.
    """
    latest = findings["id"].map(result.still_open.set_index("id")["detail"])
    is_as_raised = latest.isna() | (latest == findings["detail"])
    told = findings.assign(detail=findings["detail"].where(is_as_raised, latest))
    return told.assign(cost=told["cost"].where(is_as_raised)) if "cost" in told else told


def with_notes(result: ScanResult, notes: tuple[str, ...], failed: tuple[str, ...]) -> ScanResult:
    """The result, with what is to be said of the source of its rows."""
    of_factors = () if result.exposures is None else result.exposures.notes
    all_notes = dict.fromkeys((*notes, *result.adjustment, *of_factors))
    return replace(result, panel=amended(result.panel, notes=all_notes, failed=failed))
