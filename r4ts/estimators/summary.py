"""A fitted estimator in a screenful of text."""

from typing import Any

import numpy as np
import pandas as pd

from r4ts.estimators.settings import EstimatorSettings

SHOWN = 10
CRITERIA = {"pic": "PIC", "aic": "AIC", "bic": "BIC", "cv": "Cross-validated loss"}


def summarise(estimator: Any, title: str, tables: dict[str, pd.DataFrame], **facts: object) -> str:
    settings, C = EstimatorSettings.of(estimator, ridge=0.0), estimator.outliers_
    line = estimator.path_[estimator.path_["chosen"]].iloc[0]
    if settings.n_outliers is not None:
        rule = f"the largest {settings.n_outliers}" if settings.n_outliers else "none sought"
    else:
        rule = f"{settings.penalty} rule, threshold {estimator.threshold_:.4g}"
    facts = {
        "Rows": len(C),
        **{name.capitalize(): value for name, value in facts.items()},
        "Rank": estimator.rank_,
        f"Outlying {settings.outliers}": f"{line['n_outliers']} ({rule})",
        CRITERIA[settings.criterion]: f"{line['criterion']:.5g}",
        "Fits compared": len(estimator.path_),
        "Converged": "yes" if estimator.converged_ else "NO",
    }
    facts = {name: value for name, value in facts.items() if value != "nan"}  # a scan's model had no search
    width = max(map(len, facts)) + 2
    parts = [title, "\n".join(f"{name:<{width}}{value}" for name, value in facts.items())]
    for heading, table in {**tables, "Outliers, largest first": _outliers(C, settings.outliers)}.items():
        if table.size:
            more = f"\n… and {len(table) - SHOWN} more" if len(table) > SHOWN else ""
            text = table.head(SHOWN).to_string(float_format="{:.4g}".format, max_cols=SHOWN)
            parts.append(f"{heading}\n{text}{more}")
    return "\n\n".join(parts)


def strongest(loadings: pd.DataFrame) -> pd.DataFrame:
    """The rows in falling order of length."""
    return loadings.iloc[np.argsort(-np.linalg.norm(loadings, axis=1), kind="stable")]


def _outliers(C: pd.DataFrame, kind: str) -> pd.DataFrame:
    if kind == "rows":
        lengths = np.linalg.norm(C, axis=1)
        return strongest(pd.DataFrame({"length of shift": lengths}, C.index)[lengths > 0])
    rows, columns = np.nonzero(C.to_numpy())
    labels = [C.index.to_flat_index()[rows], C.columns.to_flat_index()[columns]]
    cells = pd.MultiIndex.from_arrays(labels, names=["row", "column"])
    return strongest(pd.DataFrame({"shift": C.to_numpy()[rows, columns]}, cells))
