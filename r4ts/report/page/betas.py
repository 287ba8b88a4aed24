"""The betas on the known factors: the latest, and how they moved."""

from math import ceil
from typing import Any

import numpy as np

from r4ts.arrays import Floats, Ints
from r4ts.report.grids import Grids
from r4ts.report.page.packing import rounded_figures
from r4ts.risk.known import with_median_betas
from r4ts.risk.result import PortfolioRisk
from r4ts.scanning.result import exposures_of
from r4ts.wording import plain

MOST_POINTS = 400  # of a beta's path
MOST_VALUES = 300_000  # in all the paths


def betas_data(grids: Grids, risk: PortfolioRisk | None) -> dict[str, Any] | None:
    """For each factor that has betas: every series' path, and that of today's holdings."""
    exposures = grids.result.exposures
    if exposures is None:
        return None
    n_rows, n_series = grids.result.scores.shape
    n_points = min(MOST_POINTS, max(MOST_VALUES // (n_series * len(exposures.names)), 2))
    rows = grids.spaced_rows(ceil(n_rows / n_points))

    factors = []
    for k, (name, unit) in enumerate(exposures.factors.units.items()):
        paths = exposures.betas_on(k)[rows - grids.first_row]
        if np.isnan(paths).all():
            continue
        of_portfolio = None if risk is None else _of_portfolio(risk, k, grids.last_row - rows)
        paths[:-1] = rounded_figures(paths[:-1])
        factors.append(
            {
                "name": plain(name),
                "perUnit": unit != "returns",
                "paths": paths.T,
                "portfolio": of_portfolio,
            }
        )
    return {"rows": rows.tolist(), "factors": factors} if factors else None


def _of_portfolio(risk: PortfolioRisk, factor: int, rows_back: Ints) -> Floats:
    """Its own scan may have more series than the page's, such as rates of exchange."""
    betas = exposures_of(risk.stress.result).betas_on(factor)
    paths = betas.take(len(betas) - 1 - rows_back, axis=0, mode="clip")
    return with_median_betas(paths.T).T @ risk.stress.weights
