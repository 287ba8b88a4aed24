"""`Ahead` and the outlook: the joint forecast, with a panel's labels."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from r4ts.errors import InputError
from r4ts.model.forecasts import Forecasts, Moments
from r4ts.scanning.settings import Settings
from r4ts.scanning.tables import Labels, place_of
from r4ts.scanning.workers import one_thread

RAREST = 0.001  # the chance of the most extreme quantile that the tails are kept for


class Ahead:
    """The forecast of the sum of the next `horizon` rows, as it was made after each date.

    `ScanResult.ahead` gives one. Its tables are dates by series, the last date included. What is dated t uses
    no later row, and is NaN for a series that had no forecast then. Returns are log returns. For a panel of
    levels, it is the forecast of the level on the last of those rows; for differences, of their sum.

    It expects weekends and nights, but no holidays. A result's own grids know their row's date, so after a
    long weekend they are wider than ``ahead(1)`` was.

    Attributes
    ----------
    horizon : int
        How many rows.
    mean : DataFrame
        The expected sum.
    volatility : DataFrame
        Its standard deviation.

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (600, 2)), columns=["NY", "Tokyo"])
    >>> returns["Tokyo"] += returns["NY"].shift(fill_value=0)
    >>> result = r4ts.scan(r4ts.Panel.from_returns(returns, log=True))
    >>> ahead = result.ahead(10)
    >>> bool(ahead.covariance().loc["NY", "Tokyo"] > 0.5 * ahead.volatility.iloc[-1].prod())
    True
    """

    def __init__(self, forecasts: Forecasts, labels: Labels, horizon: int) -> None:
        self.horizon = horizon
        self._forecasts = forecasts
        self._labels = labels
        self._first_row = forecasts.past.rows.start
        self._next_rows = range(1, len(forecasts.past) + 1)

    @cached_property
    def mean(self) -> pd.DataFrame:
        """The expected sum."""
        return self._labels.grid(self._first_row, self._moments.mean)

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """Its standard deviation."""
        return self._labels.grid(self._first_row, self._moments.volatility)

    def quantile(self, q: float) -> pd.DataFrame:
        """A quantile of the sum.

        Parameters
        ----------
        q : float
            The chance of a sum below the quantile, from 0.001 to 0.999.

        Returns
        -------
        DataFrame
            Dates by series.
        """
        check_chance(q)
        mean, volatility = self._moments
        quantiles = np.empty(mean.shape)
        for rows, prediction in self._forecasts.pieces(self._next_rows, 1):
            quantiles[rows] = mean[rows] + prediction.error_quantile(float(q)) * volatility[rows]
        return self._labels.grid(self._first_row, quantiles)

    def covariance(self, date: Any = None) -> pd.DataFrame:
        """The covariance of the sums. Its diagonal is that date's `volatility`, squared.

        Parameters
        ----------
        date : label, optional
            The date after which the forecast was made. By default the last.

        Returns
        -------
        DataFrame
            Series by series. A series that had no forecast then is NaN throughout.
        """
        labels = self._labels
        row = len(self._next_rows) if date is None else place_of(date, self._dates) + 1
        with one_thread():
            matrix = self._forecasts.ahead(self._forecasts.before(row), self.horizon).covariance()
        return pd.DataFrame(matrix[np.ix_(labels.places, labels.places)], labels.series, labels.series)

    @property
    def _dates(self) -> pd.Index:
        return self._labels.dates[self._first_row : self._first_row + len(self._next_rows)]

    @cached_property
    def _moments(self) -> Moments:
        found = Moments(*np.empty((2, len(self._next_rows), len(self._labels.series))))
        with one_thread():
            for rows, prediction in self._forecasts.pieces(self._next_rows, self.horizon):
                joint = self._forecasts.ahead(prediction, self.horizon)
                found.mean[rows] = joint.mean[0]
                found.volatility[rows] = joint.volatility[0]
        return found

    def __repr__(self) -> str:
        rows = "the next row" if self.horizon == 1 else f"the next {self.horizon:,} rows"
        return f"<Ahead: {len(self._labels.series)} series over {rows}, after {len(self._dates)} dates>"


def check_chance(q: float) -> None:
    if isinstance(q, bool) or not isinstance(q, Real) or not RAREST <= float(q) <= 1 - RAREST:
        raise InputError(f"q={q!r} cannot be used. Give a number from {RAREST} to {1 - RAREST}.")


def outlook_table(forecasts: Forecasts, labels: Labels, settings: Settings) -> pd.DataFrame:
    """Each step after the last row, and not the sum up to it."""
    with one_thread():
        joint = forecasts.ahead(forecasts.coming, settings.horizon, by_step=True, summed=False)
        lower = joint.quantile((1 - settings.coverage) / 2)[:, 0]
        upper = joint.quantile((1 + settings.coverage) / 2)[:, 0]
    mean = joint.mean[:, 0]
    steps, columns = np.nonzero(~np.isnan(mean[:, labels.places]))
    cells = steps, labels.places[columns]
    return pd.DataFrame(
        {
            "step": steps + 1,
            "series": labels.series[columns],
            "forecast": mean[cells],
            "lower": lower[cells],
            "upper": upper[cells],
        }
    )
