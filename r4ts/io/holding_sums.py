"""Whether an amount in a table of holdings is the sum of other rows."""

from collections import defaultdict

import numpy as np

_TOLERANCE = 1e-4  # for the rounding of each row


def n_summed(amount: float, rows: list[float]) -> int:
    """How many of the rows, from the first on, add up to the amount; or 0."""
    matches = np.flatnonzero(np.isclose(np.nancumsum(rows), amount, rtol=_TOLERANCE, atol=0))
    return int(matches[0]) + 1 if len(matches) else 0


def is_sum_of_accounts(amount: float, values: list[tuple[str, float]]) -> bool:
    """Whether it is the total of one account, or of several in a row. Each value comes with its account."""
    by_account: dict[str, float] = defaultdict(float)
    for account, value in values:
        by_account[account] += np.nan_to_num(value)
    totals = list(by_account.values())
    return any(n_summed(amount, totals[first:]) for first in range(len(totals)))
