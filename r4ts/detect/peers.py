"""What the other series of a row imply for each one, with that row's outliers set aside."""

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.var.covariance import Covariance

REMOVE = 3.5  # deviations from what its peers imply, beyond which a cell no longer speaks for them
JUMP = 6.0  # own volatilities beyond which a few series cannot vouch for one another
NEAR_TIE = 0.9


def explain(covariance: Covariance, x: Floats, usable: Mask, own: Floats) -> tuple[Floats, Floats, Mask]:
    """Each series' expected value and standard deviation given its sound peers; and which peers those are.

    `own` is each series' specific variance now, over that in the window. Outliers go one at a time, worst
    first. In a near tie the larger own move takes the blame, which spares an innocent twin.
    """
    used, sizes = usable.copy(), np.abs(x) * usable
    spare = np.count_nonzero(usable) // 3
    if sizes.max() > JUMP:  # otherwise a shock to two duplicates would explain itself
        jumped = sizes > JUMP * _typical(sizes[usable])
        if np.count_nonzero(jumped) <= spare:
            used &= ~jumped
    extra = covariance.specific * (own - 1)
    for _ in range(max(spare, 1) + 1):
        mean, variance = covariance.given(x, used)
        sd = np.sqrt(variance + extra)
        distance = np.abs(x - mean) / sd * used
        worst = distance.max()
        if worst <= REMOVE or worst <= REMOVE * _typical(distance[used]):
            break
        last = np.argmax(np.where(distance >= NEAR_TIE * worst, sizes, -1.0))
        used[last] = False
    else:
        used[last] = True
    return mean, sd, used


def _typical(sizes: Floats) -> float:
    """A robust standard deviation of a row, never below one. One or two values cannot raise it."""
    if len(sizes) < 3:
        return 1.0
    middle = (len(sizes) - 1) // 2
    return max(1.0, 1.4826 * float(np.partition(sizes, middle)[middle]))
