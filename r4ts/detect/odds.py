"""The odds that a value is wrong: the densities that they are made of, and the lines that are drawn on them.

Every line is drawn here. Odds are those of a fault of the data against a real move.
"""

from math import pi
from typing import TypeVar

from r4ts.arrays import Floats

Values = TypeVar("Values", float, Floats)

LIKELY = 0.5  # the chance of a fault, from which a value is taken to be wrong
ODDS_TO_NAME = 3.0  # from these odds, a fault is named as the cause of a value that is an alert anyway
ODDS_TO_REPAIR = 8.0  # from these, a value is changed or set aside
ODDS_BEYOND_DOUBT = 100.0  # from these, no later row takes the repair of a split back
FIT_DEVIATIONS = 5.0  # a cause is ruled out if a value misses its exact size by more
SURPRISE_SCALE = 0.75  # in deviations: of the Student's t (4 degrees of freedom) that real surprises follow

# For --only. A jump between the two concerns both the data team and the desk.
MAY_BE_WRONG = 0.15  # above the chance of a fault that a large move has in a feed with a clean record
SURELY_WRONG = 0.95  # from this chance of a fault, the desk need not hear of it


def chance(odds: float) -> float:
    return 1 - 1 / (1 + odds)


def odds_of(p_fault: float) -> float:
    return p_fault / max(1 - p_fault, 1e-9)


def is_likely(p_fault: float) -> bool:
    return p_fault >= LIKELY


def real_move_density(z: Values) -> Values:
    """Of a real move of z standard deviations: Student's t with 3 degrees of freedom and unit variance."""
    return 2 / pi * (1 + z * z) ** -2 + 1e-200  # never zero, since odds divide by it


def noise_density(z: Values) -> Values:
    """Of the ordinary move that comes on top of a fault: Student's t with 4 degrees of freedom."""
    return 0.375 * (1 + z * z / 4) ** -2.5
