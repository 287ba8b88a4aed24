"""Fitting windows, in this process or on several."""

from collections.abc import Iterator
from itertools import chain

from r4ts.arrays import Floats, Ints
from r4ts.monitor.settings import Settings
from r4ts.var.window_fit import Recipe, WindowFit, fit_windows

Window = tuple[int, int]
Task = tuple[Floats, list[Window], Ints, Recipe]
TASK_WINDOWS, TASK_SERIES = 64, 1500  # a task has at most so many windows, and so many series over them all


def fit_all(z: Floats, windows: list[Window], joined_at: Ints, settings: Settings) -> Iterator[WindowFit]:
    """The fits of the windows (start, stop) of z, in their order and as they are needed."""
    size = max(1, min(TASK_WINDOWS, TASK_SERIES // z.shape[1]))
    groups = [windows[first : first + size] for first in range(0, len(windows), size)]
    tasks = (_task(z, group, joined_at, settings.recipe) for group in groups)
    if settings.jobs == 1 or len(groups) < 2:
        return chain.from_iterable(fit_windows(*task) for task in tasks)
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs=settings.jobs, return_as="generator", max_nbytes=None, batch_size=1)
    return chain.from_iterable(parallel(delayed(fit_windows)(*task) for task in tasks))


def _task(z: Floats, windows: list[Window], joined_at: Ints, recipe: Recipe) -> Task:
    """Neighbouring windows, with only the rows that they span."""
    first, last = windows[0][0], windows[-1][1]
    return (
        z[first:last],
        [(start - first, stop - first) for start, stop in windows],
        joined_at - first,
        recipe,
    )
