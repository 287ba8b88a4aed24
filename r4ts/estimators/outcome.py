"""What every estimator reports of its search: the path, the threshold, and warnings."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from r4ts.estimators.settings import EstimatorSettings
from r4ts.regression.path import Choice, PathLine
from r4ts.regression.rules import Largest, Soft


def keep_search(
    estimator: Any, settings: EstimatorSettings, choice: Choice, rank_thresholds: list[float] | None = None
) -> None:
    """Set `rank_`, `threshold_`, `path_`, `converged_` and `n_iter_`, and warn of a fit to be wary of."""
    point = choice.point
    estimator.rank_, estimator.path_ = point.descent.fit.rank, _path(choice, rank_thresholds)
    estimator.converged_, estimator.n_iter_ = point.descent.converged, point.descent.n_iter
    estimator.threshold_ = float(point.rule.cutoff)
    if isinstance(point.rule, Largest):
        estimator.threshold_ = choice.sweep.lookahead(point).threshold(point.outliers)
    name, slots = type(estimator).__name__, choice.sweep.problem.slots
    if not estimator.converged_:
        remedy = "Raise max_iter, or try" if hasattr(estimator, "max_iter") else "Try"
        message = f"{name} did not converge in {settings.max_iter} rounds. "
        message += f"{remedy} a lower rank or a higher threshold."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if point.outliers > slots / 2 and not isinstance(point.rule, Soft):
        warnings.warn(
            f"{name} flagged {point.outliers} of the {slots} {settings.outliers}, too many to be outliers. "
            f'Raise threshold={estimator.threshold_:g}, or leave it at "auto".',
            stacklevel=3,
        )


def _path(choice: Choice, rank_thresholds: list[float] | None) -> pd.DataFrame:
    columns = dict(zip(PathLine._fields, map(np.array, zip(*choice.path, strict=True)), strict=True))
    model = columns.pop("model")
    columns = {("criterion" if name == "score" else name): values for name, values in columns.items()}
    if rank_thresholds is not None:
        columns = {"rank_threshold": np.array(rank_thresholds)[model], **columns}
    columns["chosen"] = np.arange(len(model)) == choice.chosen
    order = np.lexsort((-columns["threshold"], model))
    return pd.DataFrame({name: values[order] for name, values in columns.items()})
