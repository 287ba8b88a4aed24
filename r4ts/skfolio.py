"""The joint forecast's covariance as an estimator of skfolio, which the extra of that name installs."""

from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from r4ts.arrays import Floats
from r4ts.detect.rows import Rows
from r4ts.errors import InputError
from r4ts.model.earnings import EarningsDates
from r4ts.model.forecasts import Forecasts
from r4ts.model.past_fits import PastFits
from r4ts.model.timetable import Timetable
from r4ts.scanning.engine import Engine
from r4ts.scanning.events import seconds
from r4ts.scanning.settings import FEWEST_ROWS, Settings
from r4ts.scanning.workers import one_thread
from r4ts.wording import date_text

try:
    from skfolio.moments import BaseCovariance
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("r4ts.skfolio needs skfolio. Run: pip install 'r4ts[skfolio]'") from error

__all__ = ["RobustCovariance"]

LEAST_PRICE = 0.01  # no asset returns more than this on every row


class RobustCovariance(BaseCovariance):  # type: ignore[misc]
    """A forecast of the covariance that bad ticks, splits and slips of the unit do not spoil.

    It is ``scan(Panel.from_returns(X)).ahead(horizon).covariance() / horizon``, however the rows are divided
    among calls. Give it to a prior, as in ``EmpiricalPrior(covariance_estimator=RobustCovariance())``.
    For returns with gaps, the prior also needs a mean that allows them, such as ``mu_estimator=EWMu()``.
    ``examples/optimise_portfolio.py`` compares it with Ledoit-Wolf on prices that have bad ticks.

    Parameters
    ----------
    horizon : int, default 1
        The rows for which the portfolio will be held. The covariance is that of their sum, per row, since
        skfolio's other moments are of one row too.
    window, expanding, lags, rank, factors, refit, min_history
        As for `r4ts.scan`.
    nearest : bool, default True
        As for skfolio's own estimators: whether to mend a matrix that is too near to singular.
    higham : bool, default False
        Whether to do that by Higham's method.
    higham_max_iteration : int, default 100
        Its most rounds.

    Attributes
    ----------
    covariance_ : ndarray
        Assets by assets. An asset with too little history, or no return for ten rows, is NaN throughout, and
        skfolio then leaves it out of the portfolio.
    n_features_in_ : int
        The number of assets.
    feature_names_in_ : ndarray
        Their names, if all are text.

    Examples
    --------
    >>> import numpy as np
    >>> from r4ts.skfolio import RobustCovariance
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (500, 3))
    >>> returns[[450, 451], 0] = [1.0, -0.5]  # a price that doubles for one day
    >>> estimator = RobustCovariance().fit(returns[:400]).partial_fit(returns[400:])
    >>> np.sqrt(estimator.covariance_.diagonal()).round(2).tolist()
    [0.01, 0.01, 0.01]
    """

    _engine: Engine
    _times: Floats | None  # of all the rows so far; None if the first had no dates
    _last_date: pd.Timestamp | None

    def __init__(
        self,
        horizon: int = 1,
        *,
        window: int = Settings.window,
        expanding: bool = Settings.expanding,
        lags: int = Settings.lags,
        rank: int | Literal["auto"] = Settings.rank,
        factors: int | Literal["auto"] = Settings.factors,
        refit: int | Literal["auto"] = Settings.refit,
        min_history: int = Settings.min_history,
        nearest: bool = True,
        higham: bool = False,
        higham_max_iteration: int = 100,
    ) -> None:
        super().__init__(nearest=nearest, higham=higham, higham_max_iteration=higham_max_iteration)
        self.horizon = horizon
        self.window = window
        self.expanding = expanding
        self.lags = lags
        self.rank = rank
        self.factors = factors
        self.refit = refit
        self.min_history = min_history

    def fit(self, X: Any, y: None = None, *, active_mask: Any = None) -> Self:
        """Forget any earlier rows, and learn from these.

        Parameters
        ----------
        X : DataFrame or array
            Simple returns, dates by assets, oldest first. NaN is a missing return.
        y : None
            Not used.
        active_mask : array of bool, optional
            Like `X`: False where an asset is not yet, or no longer, in the universe.

        Returns
        -------
        RobustCovariance
            The fitted estimator.

        Raises
        ------
        InputError
            If no asset has `min_history` returns.
        """
        if hasattr(self, "_engine"):
            del self._engine
        self.partial_fit(X, y, active_mask=active_mask)
        if np.isnan(self.covariance_).all():
            raise InputError(
                f"No asset has a covariance: one needs min_history={self.min_history} returns, of which some "
                "move and some are recent. Give more rows, or lower min_history."
            )
        return self

    def partial_fit(self, X: Any, y: None = None, *, active_mask: Any = None) -> Self:
        """Learn from the rows that follow the earlier ones.

        Parameters
        ----------
        X : DataFrame or array
            Simple returns of the same assets. If the earlier rows had dates, these need later ones.
        y : None
            Not used.
        active_mask : array of bool, optional
            As for `fit`.

        Returns
        -------
        RobustCovariance
            The fitted estimator. Until an asset has enough history, its covariance is NaN.
        """
        is_first = not hasattr(self, "_engine")
        values = validate_data(self, X, reset=is_first, dtype=float, ensure_all_finite="allow-nan")
        active = np.ones(values.shape, dtype=bool) if active_mask is None else np.asarray(active_mask, bool)
        if active.shape != values.shape:
            raise InputError(f"active_mask has the shape {active.shape}. Give it that of X, {values.shape}.")
        if is_first:
            _refuse_prices(values)
            self._start(is_dated=isinstance(getattr(X, "index", None), pd.DatetimeIndex))
        times = self._take_dates(getattr(X, "index", None))
        self._engine.update(Rows(_log_returns(np.where(active, values, np.nan)), times))

        covariance = self._forecast() / self.horizon
        covariance[~active[-1]] = covariance[:, ~active[-1]] = np.nan
        self._set_covariance(covariance)
        return self

    def _start(self, *, is_dated: bool) -> None:
        names = ("horizon", "window", "expanding", "lags", "rank", "factors", "refit", "min_history")
        settings = Settings(**{name: getattr(self, name) for name in names})
        self._times = np.empty(0) if is_dated else None
        self._last_date = None
        self._engine = Engine(self.n_features_in_, "returns", settings)

    def _take_dates(self, dates: Any) -> Floats | None:
        """The times of new rows. A row that came twice would be learned from twice, so it is refused."""
        if self._times is None:
            return None
        if not isinstance(dates, pd.DatetimeIndex):
            raise InputError("The earlier rows had dates, and these have none. Give a DataFrame with dates.")
        known = dates.tolist() if self._last_date is None else [self._last_date, *dates]
        for before, date in pairwise(known):
            if not date > before:
                raise InputError(
                    f"The row of {date_text(date)} follows that of {date_text(before)}. Give each date "
                    "once, oldest first; or call fit to start again."
                )
        self._last_date = dates[-1]
        self._times = np.append(self._times, np.asarray(seconds(dates)))
        return self._times[-len(dates) :]

    def _forecast(self) -> Floats:
        present = self._engine.present()
        no_earnings = EarningsDates(self.n_features_in_, times=np.empty(0), series=np.empty(0, np.intp))
        forecasts = Forecasts(
            past=present.prediction[:0],
            coming=present.prediction,
            timetable=Timetable(self._times, no_earnings),
            fits=PastFits([present.scaled], self._engine.settings.model_spec),
        )
        with one_thread():
            return forecasts.ahead(forecasts.coming, self.horizon).covariance()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _refuse_prices(values: Floats) -> None:
    known = values[~np.isnan(values)]
    if len(values) >= FEWEST_ROWS and len(known) and known.min() > LEAST_PRICE:
        raise InputError("Every value of X is far above zero, so they look like prices. Give simple returns.")


def _log_returns(simple: Floats) -> Floats:
    """As in a `Panel`, a loss of everything or more is set aside."""
    return np.log1p(np.where(simple > -1, simple, np.nan))
