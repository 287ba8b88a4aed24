"""The one robust scale: the median size of some deviations, as a normal's standard deviation."""

import numpy as np

from r4ts.arrays import Floats, Mask

MAD_TO_SD = 1.4826  # a normal's standard deviation over its median absolute value
ABS_TO_SD = float(np.sqrt(np.pi / 2))  # and over its mean absolute value


def median(values: Floats, counted: Mask, axis: int = 0) -> Floats:
    """The median along an axis of the `counted` cells, or 0 where there are none."""
    if not values.shape[axis]:
        return values.sum(axis=axis)
    if values.ndim == 1:
        return np.asarray(median_of(values[counted]))
    padded = np.moveaxis(np.where(counted, values, np.inf), axis, -1)  # the other cells sort to the end
    ordered = np.ascontiguousarray(padded).reshape(-1, padded.shape[-1])
    ordered.sort()
    rows = np.arange(len(ordered))
    count = np.count_nonzero(counted, axis).ravel()
    middle = ordered[rows, (count - 1) // 2] / 2 + ordered[rows, count // 2] / 2
    return np.where(count > 0, middle, 0.0).reshape(padded.shape[:-1])


def median_of(values: Floats) -> float:
    """Of one row of values, which it sorts in place; or 0 if there are none."""
    values.sort()
    n = len(values)
    return values.item((n - 1) // 2) / 2 + values.item(n // 2) / 2 if n else 0.0


def robust_scale(deviations: Floats, counted: Mask | None = None, axis: int = 0) -> Floats:
    """A standard deviation along an axis, from the `counted` deviations (by default, those not NaN).

    It is 0 where none is counted, or where most are zero.
    """
    if counted is None:
        counted = ~np.isnan(deviations)
    return MAD_TO_SD * median(np.abs(deviations), counted, axis)
