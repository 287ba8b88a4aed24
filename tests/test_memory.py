import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts import memory
from tests.simulated import market

MACHINE = {"meminfo": "MemTotal: 9000 kB\nMemAvailable:   8000 kB\nSwapFree: 100 kB\n"}


def scattered(path, rows, series):
    """A small long file whose table of dates by series is large."""
    dates = pd.date_range("1950", periods=rows)
    own = np.repeat(np.arange(series), 3)
    places = np.r_[np.arange(rows), own % (rows - 3) + np.arange(len(own)) % 3]
    names = ["ALL"] * rows + [f"T{j}" for j in own]
    closes = 100 + np.random.default_rng(0).random(len(places)).round(2)
    pd.DataFrame({"date": dates[places], "ticker": names, "close": closes}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, np.inf),
        (MACHINE, 8100 * 1024),
        (
            MACHINE | {"memory.max": "max\n", "self/limits": "Max address space   unlimited  unlimited"},
            8100 * 1024,
        ),
        ({"self/limits": "Max address space   5000  9000 bytes", "self/status": "VmSize:\t  2 kB"}, 2952),
        ({"memory.max": "7000\n", "memory.stat": "anon_thp 5\nanon 1000\nfile 4000\n"}, 6000),
        ({"memory/memory.limit_in_bytes": "7000\n", "memory/memory.stat": "total_rss 3000\n"}, 4000),
    ],
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "PROC", tmp_path)
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    assert memory.available() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked")
def test_a_table_beyond_the_process_limit_is_refused_by_name(tmp_path):
    path = scattered(tmp_path / "long.csv", 15_000, 16_000)
    command = f'ulimit -v 2000000; exec "{sys.executable}" -m r4ts scan "{path}"'
    ended = subprocess.run(["bash", "-c", command], capture_output=True, text=True, check=False)
    assert ended.returncode == 2
    assert "long.csv, as 15,000 dates by 16,001 series, needs at least" in " ".join(ended.stderr.split())


@pytest.mark.parametrize("work", ["prices", "returns", "log_returns", "levels", "scan"])
def test_it_refuses_only_what_would_not_have_fitted(tmp_path, monkeypatch, work):
    path, panel = scattered(tmp_path / "long.csv", 1500, 1500), r4ts.Panel.from_returns(market(rows=1500))

    def peak(cap):
        monkeypatch.setattr(memory, "available", lambda: cap - tracemalloc.get_traced_memory()[0])
        tracemalloc.start()
        try:
            r4ts.scan(panel, refit=500) if work == "scan" else r4ts.read(path, values=work)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    r4ts.scan(panel, refit=500) if work == "scan" else r4ts.read(path)  # so that imports do not count
    monkeypatch.setattr(memory, "SMALL_BYTES", 0)
    needed = peak(np.inf)
    peak(needed * 1.03)  # two runs differ a little
    with pytest.raises(r4ts.InputError, match="more memory"):
        peak(needed * (0.04 if work == "scan" else 0.75))
