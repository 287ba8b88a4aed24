"""Notes on the known factors that explain nothing, repeat each other, or seem misdated or wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Mask
from r4ts.detect.trading import row_medians
from r4ts.model.lags import THRESHOLD
from r4ts.panel.lining_up import datings_of, doubt_on_dating, is_dated_alike, labelled_period
from r4ts.panel.panel import Panel, has_returns
from r4ts.regression.scale import robust_scale
from r4ts.scanning.known import LinedUpFactors
from r4ts.wording import date_text, joined, some, span_text

FEWEST_ROWS = 60  # that show how factors go with each other, or with the panel
REPEATED_SHARE = 0.002  # of a factor's variance: a sum of factors that varies less is only their rounding
LEAST_EXPLAINED = 0.02  # of the panel's variance, beyond what chance gives
LEAST_PART = 0.1  # of that sum, for a factor to be named


def notes_on_factors(factors: LinedUpFactors, panel: Panel, contradicted: Mask) -> tuple[str, ...]:
    """`panel` has the last rows, and `contradicted` those rows by the engine's factors."""
    moves = factors.moves[len(factors.moves) - len(panel.modelled) :]
    return (
        *factors.exog.notes,
        *_periods(factors),
        *_unused(factors),
        *_repeats(factors.exog.names, moves),
        *_misdating(panel, moves),
        *_set_aside(factors, panel.modelled.index, contradicted),
    )


def _periods(factors: LinedUpFactors) -> Iterator[str]:
    exog, dates = factors.exog, factors.dates
    period = labelled_period(dates)
    if period is None:
        return
    if doubt := doubt_on_dating(exog, dates):
        yield f"Some known factors are not used. {doubt}"
    datings = {
        each for name, each in datings_of(exog, dates).items() if not is_dated_alike(exog, name, dates)
    }
    if "periods" in datings:
        yield f"The panel's rows are dated by the start of a {period}, and each got that {period}'s factors."
    if "closes" in datings:
        yield f"The panel's rows move as closes of a {period}'s first day, so the factors end there too."


def _unused(factors: LinedUpFactors) -> Iterator[str]:
    is_matched = np.array([each != "unknown" for each in datings_of(factors.exog, factors.dates).values()])
    for k in np.flatnonzero(np.isnan(factors.moves).all(axis=0) & is_matched).tolist():
        own = factors.exog.moves.iloc[:, k].dropna().index
        cause = f"runs from {span_text(own)}, and has no date of the panel" if len(own) else "is constant"
        yield f"The known factor {factors.exog.names[k]} {cause}, so it has no betas."


def _repeats(names: pd.Index, moves: Floats) -> Iterator[str]:
    has_values = (~np.isnan(moves)).sum(axis=0) >= FEWEST_ROWS
    together = moves[:, has_values]
    together = together[~np.isnan(together).any(axis=1)]
    if has_values.sum() < 2 or len(together) < max(FEWEST_ROWS, 2 * together.shape[1]):
        return
    _, sizes, sums = np.linalg.svd(
        together / (np.linalg.norm(together, axis=0) + 1e-300), full_matrices=False
    )
    parts = np.abs(sums[sizes**2 < REPEATED_SHARE]).max(axis=0, initial=0.0)
    if parts.any():
        repeating = joined(names[has_values][parts > LEAST_PART])
        yield f"The known factors {repeating} repeat each other, so they share their betas."


def _misdating(panel: Panel, moves: Floats) -> Iterator[str]:
    rows = 1 + np.flatnonzero(~np.isnan(moves[1:-1]).all(axis=1))
    if panel.modelled_unit != "returns" or len(rows) < FEWEST_ROWS + 2 * moves.shape[1]:
        return
    medians = row_medians(panel.modelled.to_numpy()[:, has_returns(panel)], fewest=1)
    typical = _limited(medians[rows, None])[:, 0]
    if not typical.any():
        return
    limited = _limited(moves)

    def explained(shift: int) -> float:
        X = limited[rows + shift]
        fitted = X @ np.linalg.lstsq(X, typical)[0]
        return float(fitted @ fitted / (typical @ typical))

    as_dated = explained(0)
    share, side = max((explained(-1), "before"), (explained(1), "after"))
    by_chance = moves.shape[1] / len(rows)
    if share > as_dated + LEAST_EXPLAINED + by_chance:
        yield (
            f"The known factors of the row {side} explain {share:.0%} of the median series' moves, and those "
            f"of the same row {as_dated:.0%}. The betas are of the same row: check the dates, and when each "
            "market closes."
        )
    elif as_dated < LEAST_EXPLAINED + by_chance:
        yield (
            f"The known factors explain only {as_dated:.0%} of the median series' moves. If they should "
            "explain more, check that both are dated alike, and in one time zone."
        )


def _limited(moves: Floats) -> Floats:
    """Without NaN, and with no value so large that it decides a fit."""
    moves = np.nan_to_num(moves)
    limit = THRESHOLD * robust_scale(np.abs(moves), moves != 0)
    return np.nan_to_num(moves.clip(-limit, limit))


def _set_aside(factors: LinedUpFactors, dates: pd.Index, contradicted: Mask) -> Iterator[str]:
    cells = [
        f"{factors.engine_names[k]} on {date_text(dates[i])}" for i, k in np.argwhere(contradicted)[::-1]
    ]
    if cells:
        yield f"Great moves of known factors that the panel did not follow were left out: {some(cells, 4)}."
