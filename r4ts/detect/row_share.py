"""Each row's own share of wrong closes, and what that makes of each close's chance to be wrong.

Real errors are small, and come by the row. One such value is no outlier, but forty are plain to see. So a
row is either sound, or has a share π of wrong closes, each off by some w deviations:

    P(row | π, w) = Π [(1 − π) right + π wrong(w)],    over its series.

`right` and `wrong` are the densities of what a series shows. They may depend on a condition of the whole row,
such as how wild it is, so that a day on which everything strays is no bad row. π, w and the condition are
summed out over small grids. A close's chance to be wrong is the mean of π wrong / [...] over those.
"""

from collections.abc import Sequence
from math import exp, lgamma, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from r4ts.arrays import Floats

SHARES = np.array([0.015, 0.04, 0.1, 0.25, 0.5])  # π on a bad row, all equally likely
STRAY_SHARE = 0.003  # of a sound row's values look like errors, as news without volume does
FARTHEST = 1e6  # scales, beyond which all values are alike


class Densities(NamedTuple):
    """Of what each series shows. A series for which they are NaN says nothing."""

    right: Floats  # condition by series
    wrong: Floats  # condition by error size by series
    prior: Floats  # of each condition


class Chances(NamedTuple):
    log_odds: float  # that the row is bad
    if_bad: Floats  # for each close, the chance that it is wrong if so

    @property
    def of_row(self) -> float:
        return float(expit(self.log_odds))

    @property
    def of_closes(self) -> Floats:
        return self.of_row * self.if_bad

    def against(self, log_odds: float) -> "Chances":
        """If there is another account of the row, with these log odds against a sound one."""
        return Chances(self.log_odds - float(np.logaddexp(0.0, log_odds)), self.if_bad)


def chances(densities: Densities, prior_odds: float, sound: float, shares: Floats = SHARES) -> Chances:
    """Of a bad row against a sound one, which has the log likelihood `sound`."""
    known = ~np.isnan(densities.right[0] + densities.wrong[0, 0])
    right = densities.right[:, None, None, known]
    of_wrong = shares[:, None] * densities.wrong[:, :, None, known]
    mixed = (1 - shares[:, None]) * right + of_wrong
    logs = np.log(mixed).sum(axis=-1) + np.log(densities.prior)[:, None, None]
    total = _log_sum(logs)
    if_bad = np.zeros(len(known))
    if_bad[known] = np.tensordot(np.exp(logs - total), of_wrong / mixed, axes=3)
    return Chances(total + float(np.log(prior_odds / logs[0].size)) - sound, if_bad)


def sound_log_likelihood(densities: Densities) -> float:
    mixed = (1 - STRAY_SHARE) * densities.right + STRAY_SHARE * densities.wrong.mean(axis=1)
    return _log_sum(np.nansum(np.log(mixed), axis=1) + np.log(densities.prior))


def either(faults: Sequence[Chances]) -> Chances:
    """Of a row that may have one of several faults. Their odds add up."""
    log_odds = np.array([fault.log_odds for fault in faults])
    total = _log_sum(log_odds)
    return Chances(total, np.exp(log_odds - total) @ np.array([fault.if_bad for fault in faults]))


def student(x: Floats, scale: Floats | float, degrees: float) -> Floats:
    """The density of Student's t."""
    peak = exp(lgamma((degrees + 1) / 2) - lgamma(degrees / 2)) / sqrt(pi * degrees)
    z = np.minimum(np.abs(x / scale), FARTHEST)
    return np.asarray(peak / scale * (1 + z * z / degrees) ** (-(degrees + 1) / 2))


def _log_sum(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs, axis=None))
