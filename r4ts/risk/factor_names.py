"""The same-day factors in words: what each moves up against what it moves down."""

from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.detect.market import WHOLE_PANEL, factor_sides
from r4ts.io.groups import UNGROUPED
from r4ts.scanning.result import ScanResult
from r4ts.wording import joined

BROAD_SHARE = 0.75  # of the series, which a factor of the whole panel moves one way
LEAST_EXPLAINED = 0.25  # of a factor's squared loadings, by the groups' means, for groups to name it
LEAST_PART = 0.5  # of the largest loading on a side, for another to be named with it


def factor_names(result: ScanResult, row: int, groups: "pd.Series[Any] | None") -> dict[int, str]:
    """By number, the names of the same-day factors that served on a row, or on the one after the last."""
    (peers,) = result.joint.before(row).peers
    if peers.fit is None:
        return {}
    series = result.scores.columns[result.labels.order[peers.members]]
    return dict(enumerate(names_of(peers.fit.loadings @ peers.permutation, series, groups), 1))


def names_of(loadings: Floats, series: pd.Index, groups: "pd.Series[Any] | None") -> list[str]:
    """A name for each column of loadings: from groups if they account for it, or else from its series."""
    of_series: Any = [] if groups is None else groups.to_numpy()[groups.index.get_indexer(series)]
    group_names, codes = np.unique(of_series, return_inverse=True)
    series_names = series.tolist()
    return [_name(column, series_names, group_names.tolist(), codes) for column in loadings.T]


def _name(loadings: Floats, series: list[Any], groups: list[str], codes: Ints) -> str:
    one_way = max((loadings > 0).mean(), (loadings < 0).mean())
    if one_way >= BROAD_SHARE and not all(factor_sides(loadings)):
        return WHOLE_PANEL
    if groups:
        of_groups = np.bincount(codes, loadings) / np.sqrt(np.bincount(codes))
        explained = (of_groups @ of_groups) / (loadings @ loadings)
        by_chance = (len(groups) - 1) / len(loadings)  # what groups drawn by lot would explain
        of_groups *= [group != UNGROUPED for group in groups]
        if explained - by_chance >= LEAST_EXPLAINED * (1 - by_chance) and of_groups.any():
            return _against(of_groups, groups, most=2)
    return _against(loadings, series, most=3)


def _against(loadings: Floats, labels: list[Any], most: int) -> str:
    sides = []
    for side in factor_sides(loadings):
        if side:
            named = [labels[j] for j in side[:most] if loadings[j] / loadings[side[0]] > LEAST_PART]
            sides.append(joined(named))
    return " against ".join(sides)
