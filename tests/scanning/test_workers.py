import os
import signal
import subprocess
import sys
import time

import dask
import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import r4ts
from r4ts.errors import ClusterError
from r4ts.scanning import workers
from r4ts.scanning.cluster import dask_backend, run_all
from r4ts.scanning.result import GRIDS, LISTS
from r4ts.scanning.scan import run_scan
from r4ts.scanning.settings import Settings
from tests.simulated import market, messy

PANEL = r4ts.Panel.from_prices(messy())


def assert_identical(first, second):
    for name in (*GRIDS, *LISTS):
        assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True, obj=name)


@pytest.fixture(scope="module")
def alone():
    return r4ts.scan(PANEL, refit=1)


def test_any_number_of_workers_gives_the_same_digits(alone, monkeypatch):
    monkeypatch.setattr(workers, "WAITING_BYTES", 0)
    assert_identical(r4ts.scan(PANEL, refit=1, jobs=2), alone)


def test_a_task_carries_only_the_rows_of_its_windows(monkeypatch):
    carried, real = [], workers.fit_windows
    monkeypatch.setattr(workers, "fit_windows", lambda z, *rest: carried.append(len(z)) or real(z, *rest))
    r4ts.scan(PANEL, refit=1, window=50)
    assert max(carried) == 50 + max(workers.TASK_WINDOWS) - 1


def test_a_task_of_rare_fits_has_few_so_that_few_rows_wait(monkeypatch):
    counts, real = [], workers.fit_windows
    monkeypatch.setattr(workers, "fit_windows", lambda *task: counts.append(len(task[1])) or real(*task))
    monkeypatch.setattr(workers, "TASK_WINDOWS", (8, 8))
    monkeypatch.setattr(workers, "TASK_CELLS", 0)
    r4ts.scan(PANEL, refit=60)
    assert max(counts) == 3  # within the 168 rows of eight usual fits


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as local:
        yield local


def fits_run(cluster):
    """How many tasks the cluster has finished."""
    return len({change.key for change in list(cluster.scheduler.transition_log) if change.finish == "memory"})


def test_the_command_uses_a_cluster(cluster, alone, tmp_path):
    PANEL.prices.to_csv(tmp_path / "prices.csv")
    command = ["scan", "prices.csv", "--refit", "1", "--out", "out", "--scheduler", cluster.scheduler_address]
    before = fits_run(cluster)
    subprocess.run([sys.executable, "-m", "r4ts", *command], cwd=tmp_path, check=True, capture_output=True)
    assert fits_run(cluster) - before == 6
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/scores.csv", index_col=0), alone.scores, atol=1e-8)


def test_a_cluster_gives_the_same_digits_even_if_a_worker_is_killed(cluster, alone, monkeypatch):
    monkeypatch.setattr(workers, "TASK_WINDOWS", (8, 12))
    monkeypatch.setattr("r4ts.scanning.stretches.STRETCH_ROWS", (64, 64))
    with Client(cluster) as client, joblib.parallel_config(backend="dask"):
        victims, before = list(client.run(os.getpid).values())[:1], fits_run(cluster)

        def kill_once(*_):
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = run_scan(PANEL, Settings(refit=1), kill_once)
        assert fits_run(cluster) - before >= 15
    assert not victims
    for name in ("scores", "forecasts", "fits", "loadings"):
        assert_frame_equal(getattr(result, name), getattr(alone, name), rtol=1e-9)


@pytest.fixture
def small(monkeypatch):
    """A cluster of threads in this process, which a test may break."""
    monkeypatch.setattr("r4ts.scanning.cluster.PATIENCE", 0.3)
    monkeypatch.setattr("r4ts.scanning.cluster.POLL_SECONDS", 0.05)
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        LocalCluster(**options, threads_per_worker=1, dashboard_address="127.0.0.1:0") as local,
        Client(local, timeout=1),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=0),
    ):
        yield local


@pytest.mark.parametrize(("lost", "words"), [("workers", "has had no workers"), ("scheduler", "was lost")])
def test_a_cluster_that_is_lost_ends_the_wait(small, lost, words):
    results = run_all(dask_backend(), abs, range(50), 1)
    assert next(results) == 0
    small.sync((small.workers[0] if lost == "workers" else small.scheduler).close)
    with pytest.raises(ClusterError, match=words):
        list(results)


def test_an_error_in_a_task_is_raised_as_it_is(small):
    with pytest.raises(TypeError, match="bad operand"):
        list(run_all(dask_backend(), abs, ["a"], 1))


def test_a_task_that_kills_its_workers_ends_the_scan(cluster, monkeypatch):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)
    with Client(cluster) as client, joblib.parallel_config(backend="dask"):
        with pytest.raises(ClusterError, match="killed every dask worker"):
            list(run_all(dask_backend(), os._exit, [1], 1))
        client.wait_for_workers(2, timeout=60)


def test_workers_without_this_r4ts_are_named(small, monkeypatch):
    monkeypatch.setattr(r4ts, "__version__", "0.0.0")
    with pytest.raises(ClusterError, match=r"worker at tcp://127.0.0.1:\d+ has r4ts 0.0.0"):
        r4ts.scan(PANEL, refit=1)
    monkeypatch.setattr("r4ts.scanning.cluster.resolve_name", lambda _: __import__("no_such_r4ts"))
    with pytest.raises(ClusterError, match="cannot import r4ts"):
        run_scan(PANEL, Settings(refit=1), None)


def test_an_address_that_is_no_schedulers_is_bad_input(tmp_path):
    command = [sys.executable, "-m", "r4ts", "scan", "prices.csv", "--scheduler", "no-such-scheme://address"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ended.returncode == 2
    assert "No dask scheduler answers" in ended.stderr


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def is_worker(process):
    try:
        return "LokyProcess" in " ".join(process.cmdline())
    except psutil.NoSuchProcess:  # a short-lived one, as when joblib counts the cores
        return False


@pytest.mark.parametrize(("stop", "worked"), [("ctrl-c", 0.1), ("ctrl-c", 1.0), ("terminate", 1.0)])
def test_an_interrupted_scan_leaves_no_process_and_no_file(tmp_path, stop, worked):
    """Ctrl-C reaches the workers too, and does most harm while they start."""
    np.exp(market(0, 1000, 100).cumsum()).to_csv(tmp_path / "prices.csv")
    command = [
        sys.executable,
        "-m",
        "r4ts",
        "scan",
        "prices.csv",
        "--refit",
        "1",
        "--jobs",
        "2",
        "--out",
        "out",
    ]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as scan:
        parent, family = psutil.Process(scan.pid), []
        while sum(child.cpu_times().user > worked for child in family if is_worker(child)) < 2:
            assert scan.poll() is None
            time.sleep(0.02)
            family = parent.children(recursive=True)
        if stop == "ctrl-c":
            os.killpg(scan.pid, signal.SIGINT)
        else:
            scan.terminate()
        errors = scan.communicate(timeout=60)[1]
    assert scan.returncode == (130 if stop == "ctrl-c" else 143)
    assert "Traceback" not in errors
    deadline = time.monotonic() + 5
    while any(map(is_running, family)):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert list((tmp_path / "out").iterdir()) == []
