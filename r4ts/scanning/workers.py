"""Fitting windows: in this process, on several, or on whatever backend joblib has been given."""

import signal
import sys
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from r4ts.arrays import Floats, Ints
from r4ts.model.windows import USUAL_REFIT, ModelSpec, Window, WindowFit, fit_windows
from r4ts.scanning import cluster
from r4ts.scanning.settings import Settings

TASK_WINDOWS = (8, 64)  # the fewest and the most in a task, whose windows share their preparation
TASK_SERIES = 10_000  # over all of its windows, within those limits
TASK_CELLS = 200_000  # between its first and last fit, if fits are rare: all are scaled ahead, and must wait
WAITING_BYTES = 1e9  # tasks go out in waves, so that about this much of their fits can wait to be judged
ScaledUntil = Callable[[int], tuple[Floats, Ints]]  # the scaled values up to a row, and when series joined


class Task(NamedTuple):
    """Neighbouring windows, with only the rows that they span and forecast."""

    z: Floats
    windows: list[Window]
    joined_at: Ints
    spec: ModelSpec


def one_thread() -> AbstractContextManager[object]:
    """Keeps BLAS to one thread. Workers then do not crowd each other, and every count of them gives the
    same digits."""
    return _controller().limit(limits=1, user_api="blas")


def task_size(series: int) -> int:
    return int(np.clip(TASK_SERIES // series, *TASK_WINDOWS))


def fit_all(
    scaled: ScaledUntil, windows: list[Window], series: int, settings: Settings
) -> Generator[WindowFit, None, None]:
    """The fits of some windows, in order and as they are needed. Close it after use."""
    size = task_size(series)
    groups = _groups(windows, size, most_rows=max(TASK_CELLS // series, size * USUAL_REFIT))
    tasks = (_task(scaled, group, settings.model_spec) for group in groups)
    jobs = None if settings.jobs == 1 else settings.jobs  # None leaves it to `joblib.parallel_config`
    dask = cluster.dask_backend() if len(groups) > 1 else None
    n_workers = _workers(jobs) if len(groups) > 1 and dask is None else 1
    if n_workers == 1 and dask is None:
        for task in tasks:
            yield from _run(task)
        return

    window_rows = windows[-1].stop - windows[-1].start
    fit_bytes = 16 * series * min(series * settings.lags, window_rows)
    wave_size = max(2 * n_workers, int(WAITING_BYTES / (size * fit_bytes)))
    if dask is None:
        results = _run_with_joblib(tasks, jobs, wave_size)
    else:
        results = cluster.run_all(dask, _run, tasks, wave_size)
    with closing(results):
        for fits in results:
            yield from fits


def _groups(windows: list[Window], size: int, most_rows: int) -> list[list[Window]]:
    """The windows of each task: up to `size` of them, which end within so many rows of the first."""
    groups: list[list[Window]] = []
    for window in windows:
        if groups and len(groups[-1]) < size and window.stop - groups[-1][0].stop < most_rows:
            groups[-1].append(window)
        else:
            groups.append([window])
    return groups


def _run_with_joblib(
    tasks: Iterator[Task], jobs: int | None, wave_size: int
) -> Generator[list[WindowFit], None, None]:
    from joblib import Parallel, delayed

    with Parallel(n_jobs=jobs, return_as="generator", max_nbytes=None, batch_size=1) as parallel:
        while wave := list(islice(tasks, wave_size)):
            with _interrupts_held():
                results = parallel(delayed(_run)(task) for task in wave)
            try:
                for fits in results:  # noqa: UP028 - `yield from` would close them, with the warning below
                    yield fits
            finally:
                with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled, after Ctrl-C
                    results.close()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers that start meanwhile never get Ctrl-C, for which they would print a traceback. We end them."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # the first worker would start it, and that lifts the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _workers(jobs: int | None) -> int:
    if jobs is None and "joblib" not in sys.modules:  # then nobody has chosen a backend either
        return 1
    from joblib import effective_n_jobs

    return int(effective_n_jobs(jobs))


def _task(scaled: ScaledUntil, windows: list[Window], spec: ModelSpec) -> Task:
    first = windows[0].start
    end = windows[-1].stop + max(windows[-1].rows_ahead - 1, 0)  # the last row ahead is no lag
    moved = [window._replace(start=window.start - first, stop=window.stop - first) for window in windows]
    z, joined_at = scaled(end)
    return Task(z[first:end], moved, joined_at - first, spec)


def _run(task: Task) -> list[WindowFit]:
    _reuse_memory()
    with one_thread():
        return fit_windows(*task)


@cache
def _reuse_memory() -> None:
    """Once glibc has freed a block this large, it keeps smaller ones for reuse. A fresh process would
    otherwise hand every temporary back to the kernel, and spend up to a fifth of its time on page faults."""
    np.empty(30 << 20, dtype=np.uint8)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
