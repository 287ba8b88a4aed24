"""Whether rows that are dated on Mondays, or on the first of a month, hold that day's closes.

They may as well be bars of the whole week or month, as Yahoo's are. The dates cannot tell, so the known
factors are lined up both ways, and the way that explains the panel far better is taken. Only the first rows
count, on which there are no betas yet, so later rows never change the answer.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import betainc

from r4ts.arrays import Floats
from r4ts.panel.exog import Dating, Exog
from r4ts.panel.lining_up import is_dated_alike, labelled_period, on_rows
from r4ts.panel.panel import Panel

TRIAL_ROWS = (30, 60)  # the second trial is made only if the first does not tell
SPARE_ROWS = 2  # that a trial leaves out at its end, as a bar reaches into the row after it
DECISIVE_RATIO = 1000.0  # of the two p-values; factors that explain nothing reach it once in so many trials
PERIOD_FORMATS = ("%Y%m", "%Y")  # dates that name a whole period


def with_datings(exog: Exog, panel: Panel, min_history: int = TRIAL_ROWS[-1]) -> Exog:
    """The factors, with what the rows of a whole panel stand for beside each."""
    dates = panel.table.index
    if labelled_period(dates) is None:
        return exog
    if panel.decisions.get("date_format") in PERIOD_FORMATS:
        return exog.dated_as("periods")
    trials = [n_rows - SPARE_ROWS for n_rows in TRIAL_ROWS if n_rows <= max(min_history, TRIAL_ROWS[0])]
    moves = panel.modelled.diff() if panel.unit == "levels" else panel.modelled
    own = moves.reindex(dates).to_numpy()
    as_closes = on_rows(exog.dated_as("closes"), dates)
    as_periods = on_rows(exog.dated_as("periods"), dates)
    is_alike = np.array([is_dated_alike(exog, name, dates) for name in exog.names])

    of_others = _shown_dating(own, as_closes[:, ~is_alike], as_periods[:, ~is_alike], trials)
    datings: dict[Hashable, Dating] = dict.fromkeys(exog.names[~is_alike], of_others)
    # Equal dates mean the same, unless returns follow the row before. Other series may well lag so.
    of_alike = _shown_dating(own, as_closes[:, is_alike], as_periods[:, is_alike], trials)
    if of_alike == "closes" and panel.modelled_unit == "returns":
        datings |= dict.fromkeys(exog.names[is_alike], "unknown")
    return replace(exog, datings=datings)


def _shown_dating(own: Floats, as_closes: Floats, as_periods: Floats, trials: list[int]) -> Dating:
    """From the moves of the panel's series, and those of some factors under each dating."""
    has_factor = ~np.isnan(np.hstack([as_closes, as_periods])).all(axis=1)
    if not has_factor.any():
        return "periods"  # they give no row a move either way
    shared = np.flatnonzero(has_factor & ~np.isnan(own).all(axis=1))
    for n_rows in trials:
        if len(shared) < n_rows:
            break
        rows = shared[:n_rows]
        typical = _ranks(own[rows]).mean(axis=1)
        of_closes = _p_value(typical, _ranks(as_closes[rows]))
        of_periods = _p_value(typical, _ranks(as_periods[rows]))
        if of_closes * DECISIVE_RATIO < of_periods:
            return "closes"
        if of_periods * DECISIVE_RATIO < of_closes:
            return "periods"
    return "unknown"


def _ranks(moves: Floats) -> Floats:
    """Within each column, around zero, which is also given for NaN. No unit or bad tick sways them."""
    ranks = pd.DataFrame(moves).rank()
    return (ranks - ranks.mean()).fillna(0.0).to_numpy()


def _p_value(y: Floats, X: Floats) -> float:
    """Of the F-test that X explains nothing of y. Both are centred."""
    slopes = np.linalg.lstsq(X, y)[0]
    rank = int(np.linalg.matrix_rank(X))
    n_free = len(y) - 1 - rank
    if not (rank and n_free and y.any()):
        return 1.0
    errors = y - X @ slopes
    left_share = float(errors @ errors / (y @ y))
    return float(betainc(n_free / 2, rank / 2, min(left_share, 1.0)))
