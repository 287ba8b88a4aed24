"""What an analyst would write instead of using r4ts. None of it looks ahead."""

from collections.abc import Iterator

import numpy as np
import pandas as pd


def windows(rows: int) -> Iterator[tuple[slice, slice]]:
    """The last 500 rows, and the 21 that a fit on them serves."""
    for row in range(100, rows, 21):
        yield slice(max(row - 500, 0), row), slice(row, row + 21)


def over_own_volatility(frame: pd.DataFrame, decay: float) -> pd.DataFrame:
    variance = (frame**2).ewm(alpha=1 - decay, ignore_na=True, min_periods=20).mean().shift()
    return frame / variance.where(variance > 0) ** 0.5


def rolling_z(returns: pd.DataFrame) -> pd.DataFrame:
    year = returns.rolling(250, min_periods=60, closed="left")
    spread = year.std()
    return (returns - year.mean()) / spread.where(spread > 0)


def ewma_z(returns: pd.DataFrame) -> pd.DataFrame:
    return over_own_volatility(returns, 0.94)


def market_model(returns: pd.DataFrame) -> pd.DataFrame:
    """The residual from a one-year beta on the median return."""
    market = returns.median(axis=1).to_numpy()[:, None]
    products, squares = (
        pd.DataFrame(terms, returns.index).rolling(250, min_periods=60, closed="left").mean().to_numpy()
        for terms in (returns.to_numpy() * market, market**2)
    )
    return over_own_volatility(returns - market * products / np.where(squares > 0, squares, np.nan), 0.97)


def peer_residual(returns: pd.DataFrame) -> pd.DataFrame:
    """The residual of each EWMA z-score from a shrunk regression on the others' of the same day."""
    z = ewma_z(returns)
    tame, scores = z.clip(-4, 4).fillna(0.0).to_numpy(), np.full(z.shape, np.nan)
    for past, served in windows(len(z)):
        n, m = tame[past].shape
        pull = min(max(m / n, 0.1), 0.7)
        inverse = np.linalg.inv((1 - pull) * tame[past].T @ tame[past] / n + pull * np.eye(m))
        leave = inverse / inverse.diagonal()  # a row times this is each series' residual
        implied = tame[served] - tame[served] @ leave
        scores[served] = (z.to_numpy()[served] - implied) / (tame[past] @ leave).std(axis=0).clip(min=0.05)
    return pd.DataFrame(scores, z.index, z.columns)


DETECTORS = {detector.__name__: detector for detector in (rolling_z, ewma_z, market_model, peer_residual)}


def ridge_var(returns: pd.DataFrame, ridge: float) -> pd.DataFrame:
    """One-step forecasts of a rolling VAR(1). `ridge` is in mean eigenvalues of X'X."""
    now, before = returns.fillna(0.0).to_numpy(), returns.shift().fillna(0.0).to_numpy()
    forecasts = np.full(now.shape, np.nan)
    for past, served in windows(len(now)):
        mean = now[past].mean(axis=0)
        X = before[past] - mean
        penalty = max(ridge, 1e-10) * (X**2).sum() / len(mean) * np.eye(len(mean))
        B = np.linalg.solve(X.T @ X + penalty, X.T @ (now[past] - mean))
        forecasts[served] = mean + (before[served] - mean) @ B
    return pd.DataFrame(forecasts, returns.index, returns.columns)
