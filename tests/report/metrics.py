"""A panel of metrics with incidents, for the tests of the views."""

import numpy as np
import pandas as pd

NAMES = ["cpu", "<b>memory</b>", "disk", "$queue$"]


def metrics(rows=700, dated=True):
    """By the minute. The first two series are out on rows 300 to 329, and the third from row 680 on."""
    values = pd.DataFrame(np.random.default_rng(0).normal(50, 1, (rows, len(NAMES))), columns=NAMES)
    values.iloc[300:330, :2] += [40, 20]
    values.iloc[680:700, 2] -= 30
    return values.set_axis(pd.date_range("2024-03-01", periods=rows, freq="min")) if dated else values
