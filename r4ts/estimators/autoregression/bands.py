"""`VARBootstrap`: confidence bands for whatever a `RobustVAR` computes from its coefficients."""

from typing import Any, NamedTuple

import numpy as np

from r4ts.errors import InputError, check_number
from r4ts.estimators.autoregression.fitted import FittedVar
from r4ts.estimators.autoregression.labels import Analysis, Labelled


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
    the draws allows for the bias of the estimate. It holds for each entry, not for all at once.

    Attributes
    ----------
    draws : int
        The number of refits.
    block : int
        The rows in each resampled block.
    coverage : float
        The level of the bands.
    """

    def __init__(self, model: Labelled, draws: list[FittedVar], block: int, coverage: float) -> None:
        self._model, self._draws = model, draws
        self.draws, self.block, self.coverage = len(draws), block, coverage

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
        return self._band(self._model.impulse_response(steps, kind, cumulative))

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
        return self._band(self._model.variance_decomposition(steps, kind), 0.0, 1.0)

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
        return self._band(self._model.spillover(steps), 0.0, 100.0)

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
        return self._band(self._model.spillover_index(steps), 0.0, 100.0)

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
        return self._band(self._model.directional_spillover(steps), [0.0, 0.0, -np.inf])

    def __repr__(self) -> str:
        return f"<VARBootstrap: {self.draws} draws in blocks of {self.block}, {100 * self.coverage:g}% bands>"

    def _band(self, analysis: Analysis, low: Any = -np.inf, high: float = np.inf) -> Interval:
        centre = analysis.compute(self._model.fit)
        distances = [np.abs(analysis.compute(draw) - centre) for draw in self._draws]
        reach = np.quantile(distances, self.coverage, axis=0, method="weibull")
        bounds = np.maximum(centre - reach, low), np.minimum(centre + reach, high)
        return Interval(*map(analysis.label, (centre, *bounds)))


def check_draws(draws: int, coverage: float) -> None:
    check_number("coverage", coverage, 0, 1)
    if draws < (fewest := int(np.ceil(coverage / (1 - coverage) - 1e-9))):
        raise InputError(f"coverage={coverage:g} needs {fewest} draws or more, not {draws}. Give more draws.")
