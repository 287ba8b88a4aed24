"""The latest fit's factors: their paths, their loadings, and how much of the panel they explain."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats
from r4ts.report.grids import Grids, factor_paths, latest_loadings, ratio
from r4ts.risk.factor_names import names_of
from r4ts.wording import plain

MOST_POINTS = 1500  # of a factor's path
SHARE_ROWS = 250  # the latest, on which the variance explained is measured
LARGEST_MOVE = 2.0  # half-widths of the interval, so that one bad cell is not most of a series' variance


def factors_data(grids: Grids) -> list[dict[str, Any]]:
    """One entry for each of the two models that has factors."""
    loadings = {"same_day": _loadings_in_use(grids), "lagged": latest_loadings(grids.result, "lagged")}
    return [_model_data(grids, model, table) for model, table in loadings.items() if not table.empty]


def _model_data(grids: Grids, model: str, loadings: pd.DataFrame) -> dict[str, Any]:
    values = factor_paths(grids.result, model).reindex(grids.dates, columns=loadings.columns).to_numpy(float)
    running_sums = np.where(np.isnan(values), np.nan, np.nancumsum(values, axis=0))
    rows = grids.spaced_rows(ceil((len(grids.dates) - grids.first_row) / MOST_POINTS))
    recent = slice(-SHARE_ROWS, None)
    half_widths = (grids.upper[recent] - grids.lower[recent]) / 2
    moves = ratio(grids.observed[recent] - grids.naive[recent], half_widths).clip(-LARGEST_MOVE, LARGEST_MOVE)
    has_factors = ~np.isnan(values).all(axis=1)
    return {
        "model": model,
        "rows": rows.tolist(),
        "paths": list(running_sums[rows].T),
        "series": grids.columns(loadings.index).tolist(),
        "loadings": list(loadings.to_numpy().T),
        "titles": _titles(grids, model, loadings),
        "shares": variance_shares(values[recent], moves),
        "shareRows": min(SHARE_ROWS, int(has_factors.sum())),
    }


def _loadings_in_use(grids: Grids) -> pd.DataFrame:
    """Series by same-day factor. An update has them even if no window fell due on its rows."""
    peers = grids.result.joint.coming.peers[0]
    if peers.fit is None:
        return pd.DataFrame()
    series = grids.series[grids.result.labels.order[peers.members]]
    table = peers.fit.loadings @ peers.permutation
    return pd.DataFrame(table, series, pd.RangeIndex(1, table.shape[1] + 1, name="factor"))


def variance_shares(factors: Floats, moves: Floats) -> Floats:
    """For each factor in turn, the mean share of a series' variance that it adds to the ones before it.

    Both have the same rows, and NaN counts as zero. What a factor would explain by chance is taken off.
    """
    has_factors = ~np.isnan(factors).all(axis=1)
    factors = np.nan_to_num(factors[has_factors])
    moves = np.nan_to_num(moves[has_factors])
    n_rows, n_factors = factors.shape
    totals = (moves**2).sum(axis=0)
    if n_rows <= 2 * n_factors or not totals.any():
        return np.full(n_factors, np.nan)
    basis, triangle = np.linalg.qr(factors)
    shares = np.nanmean(ratio((basis.T @ moves) ** 2, totals), axis=1)
    shares[triangle.diagonal() == 0] = 0.0  # such a factor adds no direction
    by_chance = (1 - shares.sum()) / (n_rows - n_factors)
    return np.maximum(shares - by_chance, 0.0)


def _titles(grids: Grids, model: str, loadings: pd.DataFrame) -> list[str]:
    """The factors in words: as groups have named them, or else by the short names of their end series."""
    given = _given_names(grids.result.loadings, model)
    short_names = pd.Index(grids.short_names)[grids.columns(loadings.index)]
    by_full_names = names_of(loadings.to_numpy(), loadings.index, None)
    by_short_names = names_of(loadings.to_numpy(), short_names, None)
    titles = []
    for factor, full, short in zip(loadings.columns, by_full_names, by_short_names, strict=True):
        name = given.get(factor, full)
        titles.append(short if name == full else plain(name))
    return titles


def _given_names(loadings: pd.DataFrame, model: str) -> dict[Any, str]:
    """Each factor's latest name, in a result that has been given groups."""
    if "name" not in loadings:
        return {}
    named = loadings[loadings["model"] == model].dropna(subset="name")
    latest = named.drop_duplicates("factor", keep="last")
    return dict(zip(latest["factor"], latest["name"], strict=True))
