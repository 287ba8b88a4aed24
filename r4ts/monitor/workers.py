"""Fitting windows, in this process or on several."""

from collections.abc import Iterable, Iterator

from r4ts.arrays import Floats, Ints
from r4ts.var.window_fit import Recipe, WindowFit, fit_window


def fit_all(windows: Iterable[tuple[Floats, Ints]], recipe: Recipe, jobs: int) -> Iterator[WindowFit]:
    """The fits of the windows, in their order and as they are needed."""
    if jobs == 1:
        return (fit_window(z, joined, recipe) for z, joined in windows)
    from joblib import Parallel, delayed

    tasks = (delayed(fit_window)(z, joined, recipe) for z, joined in windows)
    return Parallel(n_jobs=jobs, return_as="generator", max_nbytes=None)(tasks)
