"""What every estimator reports of its search: the path, the threshold, and warnings."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from r4ts.arrays import Floats
from r4ts.estimators.settings import EstimatorSettings
from r4ts.regression.path import Choice, PathLine
from r4ts.regression.rules import Largest
from r4ts.regression.scale import median, robust_scale

DWARFED = 1e4  # a column whose scale is smaller than another's by this much has no say in a sum of squares


def keep_search(
    estimator: Any, settings: EstimatorSettings, choice: Choice, rank_thresholds: list[float] | None = None
) -> None:
    """Set `rank_`, `threshold_`, `path_`, `converged_` and `n_iter_`, and warn of a fit to be wary of."""
    point = choice.point
    estimator.rank_ = point.descent.fit.rank
    estimator.path_ = path_table(choice.path, choice.chosen, rank_thresholds)
    estimator.converged_, estimator.n_iter_ = point.descent.converged, point.descent.n_iter
    estimator.threshold_ = float(point.rule.cutoff)
    if isinstance(point.rule, Largest):
        estimator.threshold_ = choice.sweep.lookahead(point).threshold(point.outliers)
    warn_if_doubtful(estimator, settings, point.outliers, choice.sweep.problem.slots, stacklevel=4)


def warn_if_doubtful(
    estimator: Any, settings: EstimatorSettings, outliers: int, slots: int, stacklevel: int = 3
) -> None:
    name = type(estimator).__name__
    if not estimator.converged_:
        remedy = "Raise max_iter, or try" if hasattr(estimator, "max_iter") else "Try"
        message = f"{name} did not converge in {settings.max_iter} rounds. "
        message += f"{remedy} a lower rank or a higher threshold."
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
    if outliers > slots / 2 and settings.penalty != "soft":
        warnings.warn(
            f"{name} flagged {outliers} of the {slots} {settings.outliers}, too many to be outliers. "
            f'Raise threshold={estimator.threshold_:g}, or leave it at "auto".',
            stacklevel=stacklevel,
        )


def warn_if_uneven(values: Floats, names: pd.Index, remedy: str) -> None:
    """Warn if the fit, which sums squares over all the columns, cannot see some of them."""
    scales = robust_scale(values - median(values, ~np.isnan(values)))
    smallest, largest = int(np.where(scales > 0, scales, np.inf).argmin()), int(scales.argmax())
    if scales[largest] > DWARFED * scales[smallest] > 0:
        warnings.warn(
            f"The column {names[largest]!r} varies {scales[largest] / scales[smallest]:.0e} times as much as "
            f"{names[smallest]!r}, which therefore has no say in the rank or the outliers. {remedy}",
            stacklevel=3,
        )


def path_table(path: list[PathLine], chosen: int, rank_thresholds: list[float] | None = None) -> pd.DataFrame:
    columns = dict(zip(PathLine._fields, map(np.array, zip(*path, strict=True)), strict=True))
    model = columns.pop("model")
    columns = {("criterion" if name == "score" else name): values for name, values in columns.items()}
    if rank_thresholds is not None:
        columns = {"rank_threshold": np.array(rank_thresholds)[model], **columns}
    columns["chosen"] = np.arange(len(model)) == chosen
    order = np.lexsort((-columns["threshold"], model))
    return pd.DataFrame({name: values[order] for name, values in columns.items()})
