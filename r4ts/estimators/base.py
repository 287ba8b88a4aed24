"""What every estimator reports: the path of its search, its warnings, and its summary."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from r4ts.arrays import Floats
from r4ts.estimators.settings import CRITERIA, EstimatorSettings
from r4ts.regression.rules import Largest
from r4ts.regression.scale import median, robust_scale
from r4ts.regression.search import PathLine, Selection
from r4ts.regression.thresholds import Lookahead

UNEVEN_SCALES = 1e4  # a column whose scale is smaller than another's by this ratio has no say in the fit
SUMMARY_LINES = 10  # of each table


class RobustEstimator(BaseEstimator):  # type: ignore[misc]
    """The fitted attributes that the estimators share. Each `fit` calls the warnings itself."""

    rank_: int
    threshold_: float
    converged_: bool
    n_iter_: int
    path_: pd.DataFrame
    outliers_: pd.DataFrame

    def _keep_selection(self, selection: Selection, rank_thresholds: list[float] | None = None) -> None:
        point = selection.point
        self.rank_ = point.fit.rank
        self.converged_ = point.state.converged
        self.n_iter_ = point.state.n_iter
        self.path_ = path_table(selection.lines, selection.chosen, rank_thresholds)
        if isinstance(point.rule, Largest):  # the threshold that would flag as many
            self.threshold_ = Lookahead(selection.path, point).threshold(point.n_outliers)
        else:
            self.threshold_ = float(point.rule.cutoff)

    def _chosen_line(self) -> pd.Series:
        return self.path_[self.path_["chosen"]].iloc[0]

    def _warn_if_doubtful(self, settings: EstimatorSettings, slots: int) -> None:
        """Warn if the fit did not converge, or flagged most of the `slots`: the rows, or the cells."""
        name = type(self).__name__
        if not self.converged_:
            remedy = "Raise max_iter, or try" if hasattr(self, "max_iter") else "Try"
            warnings.warn(
                f"{name} did not converge in {self.n_iter_} rounds. "
                f"{remedy} a lower rank or a higher threshold.",
                ConvergenceWarning,
                stacklevel=3,
            )
        n_outliers = self._chosen_line()["n_outliers"]
        if n_outliers > slots / 2 and settings.penalty != "soft":
            warnings.warn(
                f"{name} flagged {n_outliers} of the {slots} {settings.outliers}, too many to be outliers. "
                f'Raise threshold={self.threshold_:g}, or leave it at "auto".',
                stacklevel=3,
            )

    def _summarise(
        self, title: str, own_facts: Mapping[str, object], tables: dict[str, pd.DataFrame], n_real: int = 0
    ) -> str:
        """The title, a list of facts, the estimator's own tables, and the largest outliers.

        `n_real` of the cells that the search set aside are no outliers.
        """
        settings = EstimatorSettings.of(self, ridge=0.0)
        line = self._chosen_line()
        if settings.n_outliers is None:
            rule = f"{settings.penalty} rule, threshold {self.threshold_:.4g}"
        elif settings.n_outliers:
            rule = f"the largest {settings.n_outliers}"
        else:
            rule = "none sought"

        facts = {"Rows": len(self.outliers_), **own_facts, "Rank": self.rank_}
        facts[f"Outlying {settings.outliers}"] = f"{line['n_outliers'] - n_real} ({rule})"
        if not np.isnan(line["criterion"]):  # a scan's model had no search
            facts[CRITERIA[settings.criterion]] = f"{line['criterion']:.5g}"
        facts["Fits compared"] = len(self.path_)
        facts["Converged"] = "yes" if self.converged_ else "NO"
        width = max(map(len, facts)) + 2
        parts = [title, "\n".join(f"{name:<{width}}{value}" for name, value in facts.items())]

        outliers = _outlier_table(self.outliers_, by_rows=settings.by_rows)
        for heading, table in {**tables, "Outliers, largest first": largest_first(outliers)}.items():
            if table.size:
                parts.append(f"{heading}\n{_head_text(table)}")
        return "\n\n".join(parts)


def warn_if_uneven(values: Floats, names: pd.Index, remedy: str) -> None:
    """Warn if the fit, which sums squares over all the columns, cannot see some of them."""
    scales = robust_scale(values - median(values, ~np.isnan(values)))
    smallest = int(np.where(scales > 0, scales, np.inf).argmin())
    largest = int(scales.argmax())
    if scales[largest] > UNEVEN_SCALES * scales[smallest] > 0:
        warnings.warn(
            f"The column {names[largest]!r} varies {scales[largest] / scales[smallest]:.0e} times as much as "
            f"{names[smallest]!r}, which therefore has no say in the rank or the outliers. {remedy}",
            stacklevel=3,
        )


def path_table(
    lines: list[PathLine], chosen: int, rank_thresholds: list[float] | None = None
) -> pd.DataFrame:
    """`path_`: the lines by model, and within each by falling threshold."""
    table = pd.DataFrame(lines)
    models = table.pop("model").to_numpy()
    if rank_thresholds is not None:
        table.insert(0, "rank_threshold", np.array(rank_thresholds)[models])
    table["chosen"] = table.index == chosen
    order = np.lexsort((-table["threshold"].to_numpy(), models))
    return table.iloc[order].reset_index(drop=True)


def largest_first(table: pd.DataFrame) -> pd.DataFrame:
    """The rows in falling order of their norm."""
    return table.iloc[np.argsort(-np.linalg.norm(table, axis=1), kind="stable")]


def _outlier_table(C: pd.DataFrame, *, by_rows: bool) -> pd.DataFrame:
    if by_rows:
        lengths = np.linalg.norm(C, axis=1)
        return pd.DataFrame({"length of shift": lengths}, C.index)[lengths > 0]
    rows, columns = np.nonzero(C.to_numpy())
    labels = [C.index.to_flat_index()[rows], C.columns.to_flat_index()[columns]]
    cells = pd.MultiIndex.from_arrays(labels, names=["row", "column"])
    return pd.DataFrame({"shift": C.to_numpy()[rows, columns]}, cells)


def _head_text(table: pd.DataFrame) -> str:
    text = table.head(SUMMARY_LINES).to_string(float_format="{:.4g}".format, max_cols=SUMMARY_LINES)
    if len(table) > SUMMARY_LINES:
        text += f"\n… and {len(table) - SUMMARY_LINES} more"
    return text
