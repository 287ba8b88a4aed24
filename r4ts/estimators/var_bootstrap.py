"""Confidence bands for a VAR, by the residual block bootstrap of Brüggemann, Jentsch and Trenkler (2016).

The sampling error of a covariance depends on how long volatility lasts. A wild bootstrap misses that
altogether, and blocks catch only what is shorter than they are. So a GARCH filter takes the lasting part out
of each principal component of the residuals, and puts it back into the resampled blocks.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.errors import InputError, check_count, check_number
from r4ts.estimators import var_analysis
from r4ts.estimators.settings import seed_from
from r4ts.estimators.var_analysis import VarAnalysisMixin
from r4ts.estimators.var_fitting import VarRegressors, in_data_units, without_ridge
from r4ts.estimators.var_inference import warn_if_rank_is_rejected
from r4ts.estimators.var_intervals import Garch
from r4ts.estimators.var_model import FittedVar, propagate
from r4ts.regression.problem import RegressionProblem
from r4ts.regression.solver import Start, descend

BATCH_NUMBERS = 2**21  # in the paths that are simulated at once: 16 MB
REFIT_TOLERANCE = 1e-3  # far below the spread of the draws


class Interval(NamedTuple):
    """An estimate or a forecast with its bounds, all three labelled alike.

    Attributes
    ----------
    estimate, lower, upper : DataFrame
        For the spillover index, they are floats.
    """

    estimate: Any
    lower: Any
    upper: Any


class VARBootstrap:
    """Confidence bands from one set of bootstrap draws. `RobustVAR.bootstrap` makes it.

    Each method takes the arguments of the `RobustVAR` method of its name, and gives an `Interval`. A band is
    the estimate plus and minus a quantile of the draws' distance from it, which unlike the percentiles of
    the draws allows for the bias of the estimate. It holds for each entry, not for all at once. With a
    ridge, it is the band of a refit without one, stretched where need be to hold the estimate.

    Attributes
    ----------
    draws : int
        The number of refits.
    block : int
        The rows in each resampled block.
    coverage : float
        The level of the bands.
    """

    def __init__(
        self, var: VarAnalysisMixin, source: FittedVar, refits: list[FittedVar], block: int, coverage: float
    ) -> None:
        self._var = copy(var)  # the original may be fitted again
        self._source = source  # the fit from which the histories were simulated
        self._refits = refits
        self.draws = len(refits)
        self.block = block
        self.coverage = coverage

    def impulse_response(self, steps: int = 10, *, kind: str = "plain", cumulative: bool = False) -> Interval:
        """Bands for `RobustVAR.impulse_response`.

        Parameters
        ----------
        steps : int, default 10
            The last step.
        kind : {"plain", "orthogonal", "generalised"}, default "plain"
            The shocks.
        cumulative : bool, default False
            Whether to sum the responses over the steps.

        Returns
        -------
        Interval
            Frames of (step, response) by shock.
        """
        estimate = self._var.impulse_response(steps, kind=kind, cumulative=cumulative)
        return self._band(estimate, lambda fit: var_analysis.impulse_response(fit, steps, kind, cumulative))

    def variance_decomposition(self, steps: int = 10, *, kind: str = "orthogonal") -> Interval:
        """Bands for `RobustVAR.variance_decomposition`.

        Parameters
        ----------
        steps : int, default 10
            The last step.
        kind : {"orthogonal", "generalised"}, default "orthogonal"
            The shocks.

        Returns
        -------
        Interval
            Frames of (step, response) by shock, as fractions.
        """
        estimate = self._var.variance_decomposition(steps, kind=kind)
        return self._band(
            estimate, lambda fit: var_analysis.variance_decomposition(fit, steps, kind), low=0, high=1
        )

    def spillover(self, steps: int = 10) -> Interval:
        """Bands for `RobustVAR.spillover`.

        Parameters
        ----------
        steps : int, default 10
            The forecast horizon.

        Returns
        -------
        Interval
            Frames of receiver by sender, in percent.
        """
        estimate = self._var.spillover(steps)
        return self._band(estimate, lambda fit: var_analysis.spillover(fit, steps), low=0, high=100)

    def spillover_index(self, steps: int = 10) -> Interval:
        """A band for `RobustVAR.spillover_index`.

        Parameters
        ----------
        steps : int, default 10
            The forecast horizon.

        Returns
        -------
        Interval
            Three floats, in percent.
        """
        estimate = self._var.spillover_index(steps)
        band = self._band(estimate, lambda fit: var_analysis.spillover_index(fit, steps), low=0, high=100)
        return Interval(estimate, lower=float(band.lower), upper=float(band.upper))

    def directional_spillover(self, steps: int = 10) -> Interval:
        """Bands for `RobustVAR.directional_spillover`.

        Parameters
        ----------
        steps : int, default 10
            The forecast horizon.

        Returns
        -------
        Interval
            Frames of series by `sent`, `received` and `net`, in percent.
        """
        estimate = self._var.directional_spillover(steps)
        lowest = np.array([0.0, 0.0, -np.inf])  # only `net` can be negative
        return self._band(estimate, lambda fit: var_analysis.directional_spillover(fit, steps), low=lowest)

    def __repr__(self) -> str:
        return f"<VARBootstrap: {self.draws} draws in blocks of {self.block}, {100 * self.coverage:g}% bands>"

    def _band(
        self,
        estimate: Any,
        statistic: Callable[[FittedVar], Floats | float],
        low: Floats | float = -np.inf,
        high: float = np.inf,
    ) -> Interval:
        """Around the labelled `estimate` of a statistic, whose values lie from `low` to `high`."""
        centre = np.reshape(statistic(self._source), np.shape(estimate))
        distances = [np.abs(np.reshape(statistic(refit), centre.shape) - centre) for refit in self._refits]
        reach = np.quantile(distances, self.coverage, axis=0, method="weibull")
        lower = np.minimum(estimate, np.maximum(centre - reach, low))
        upper = np.maximum(estimate, np.minimum(centre + reach, high))
        return Interval(estimate, lower=lower, upper=upper)


class VarBootstrapMixin(VarAnalysisMixin):
    """`RobustVAR.bootstrap`."""

    def bootstrap(
        self, draws: int = 499, *, coverage: float = 0.95, block: int | None = None, random_state: Any = 0
    ) -> VARBootstrap:
        """Draw refits, for confidence bands around responses, decompositions and spillovers.

        Residuals are resampled in blocks behind a GARCH filter, so the bands allow for changing volatility.
        They take the order and the rank as given, and a warning says if the data reject the rank. Each
        simulated history is refitted, and its outliers found again. A band is the estimate plus and minus a
        quantile of the draws' distance from it. With a ridge, it is the band of a refit without one,
        stretched to hold the estimate; but if the predictors are more than half as many as the rows, there is
        no such refit, and the band leaves out the ridge's bias. A fit that is not stable is refused.

        Parameters
        ----------
        draws : int, default 499
            The number of refits.
        coverage : float, default 0.95
            The level of the bands.
        block : int, optional
            The rows in a block. By default 2 × rows^⅓, and at most a twentieth of the rows.
        random_state : int, Generator, RandomState or None, default 0
            Seeds the draws.

        Returns
        -------
        VARBootstrap
            It has the methods `impulse_response`, `variance_decomposition`, `spillover`, `spillover_index`
            and `directional_spillover`. Each gives `estimate`, `lower` and `upper`.

        References
        ----------
        Brüggemann, R., Jentsch, C. and Trenkler, C. (2016). Inference in VARs with conditional
        heteroskedasticity of unknown form. Journal of Econometrics 191(1), 69–85.

        Examples
        --------
        >>> import numpy as np, r4ts
        >>> data = np.random.default_rng(0).standard_normal((500, 2))
        >>> data[1:, 1] += 0.6 * data[:-1, 0]
        >>> index = r4ts.RobustVAR().fit(data).bootstrap(99).spillover_index()
        >>> 5 < index.lower < index.estimate < index.upper < 25
        True
        """
        fit = without_ridge(self._fitted())
        check_count("draws", draws, 1)
        check_number("coverage", coverage, 0, 1)
        fewest = ceil(coverage / (1 - coverage) - 1e-9)
        if draws < fewest:
            raise InputError(
                f"coverage={coverage:g} needs {fewest} draws or more, not {draws}. Give more draws."
            )

        rows = len(fit.residuals)
        if block is None:
            block = max(1, min(round(2 * rows ** (1 / 3)), rows // 20))
        check_count("block", block, 1)
        if block > rows // 2:
            raise InputError(f"block={block} is more than half of the {rows} rows. Give a shorter block.")
        if fit.largest_root() >= 1:
            raise InputError(
                f"The fit has a root of size {fit.largest_root():.4g}, so it is not stable and the "
                "bootstrap does not hold. Fit the changes of the series instead of their levels."
            )
        warn_if_rank_is_rejected(fit)
        refits = _refits(fit, draws, block, np.random.default_rng(seed_from(random_state)))
        return VARBootstrap(self, fit, refits, block, coverage)


def _refits(fit: FittedVar, draws: int, block: int, rng: np.random.Generator) -> list[FittedVar]:
    """Refits to simulated histories, at the fit's rank, threshold and ridge.

    Gaps and outliers travel with their rows, and each refit has to find the outliers again. A draw has its
    own coefficients and covariance, and shares the fit's other arrays.
    """
    how = fit.require_estimation()
    missing = np.isnan(fit.residuals)
    in_lags = fit.shocks if how.clean_lags else fit.outliers  # the outliers that reach the lags
    deterministic = fit.deterministic(how.exog)[:, None]
    start = fit.history[: fit.lags]
    refits = []
    for orders, shocks in _resampled_shocks(fit, draws, block, rng):
        paths = propagate(fit.left, fit.right, deterministic + shocks + in_lags[orders], start)
        for rows, path in zip(orders.T, paths.swapaxes(0, 1), strict=True):
            history = np.vstack([start, path])
            regressors = VarRegressors.of(fit, history)
            cleaned = (path - in_lags[rows]) / fit.scale
            problem = RegressionProblem(cleaned + fit.outliers[rows] / fit.scale, missing[rows])
            state = descend(problem, regressors.model(fit.rank), how.rule, Start(cleaned), REFIT_TOLERANCE)
            refit = in_data_units(state, regressors, missing[rows], history / fit.scale, fit.scale)
            refits.append(replace(fit, left=refit.left, right=refit.right, covariance=refit.covariance))
    return refits


def _resampled_shocks(
    fit: FittedVar, draws: int, block: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats]]:
    """For a batch of draws at a time: the resampled rows, (n, draws), and their shocks, (n, draws, m).

    Over all the draws, the shocks have the covariance of the residuals.
    """
    n, m = fit.residuals.shape
    components, loadings = _principal_components(fit)
    garch = Garch.fit(components)
    variances = garch.variances(components)[:-1]
    standardised = components / np.sqrt(variances)

    def simulate(block_starts: Ints) -> tuple[Ints, Floats]:
        blocks = (block_starts + np.arange(block)) % n  # they wrap round
        orders = blocks.reshape(len(block_starts), -1)[:, :n].T
        drawn = standardised[orders]
        return orders, drawn * garch.volatilities(drawn, variances[orders[0]])

    block_starts = rng.integers(n, size=(draws, ceil(n / block), 1))
    batch_size = max(1, BATCH_NUMBERS // (n * m))
    batches = np.split(block_starts, range(batch_size, draws, batch_size))

    # A first pass finds the covariance of the simulated components, and the loadings then undo it.
    products = np.zeros((len(loadings), len(loadings)))
    for batch in batches:
        _, paths = simulate(batch)
        products += np.tensordot(paths, paths, ((0, 1), (0, 1)))
    root = np.linalg.cholesky(products / (n * draws))
    loadings = np.linalg.solve(root.T, loadings).astype(float)

    missing = np.isnan(fit.residuals)
    for batch in batches:
        orders, paths = simulate(batch)
        yield orders, np.where(missing[orders], 0.0, paths @ loadings)


def _principal_components(fit: FittedVar) -> tuple[Floats, Floats]:
    """Those of the residuals, with unit variance; and the loadings that turn them into shocks."""
    n = len(fit.residuals)
    centred = np.nan_to_num(fit.residuals - np.nanmean(fit.residuals, axis=0))
    units = np.where(centred.any(axis=0), centred.std(axis=0), 1.0)
    U, s, Vt = np.linalg.svd(centred / units, full_matrices=False)
    kept = s > 1e-8 * s[0]
    loadings = s[kept, None] * Vt[kept] * units / np.sqrt(n) / fit.residual_shrinkage()
    return U[:, kept] * np.sqrt(n), loadings
