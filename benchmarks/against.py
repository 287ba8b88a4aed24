"""The time and memory of a scan, beside those of another commit.

    python benchmarks/against.py COMMIT

Each scan runs in a process of its own, after a small one that pays for imports and compiling. The two
commits take turns, and the figures are medians.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from speed import Row, simulated
from tabulated import show

ROOT = Path(__file__).resolve().parents[1]
SHAPES = (20_000, 20), (1_260, 470), (1_500, 2_000)
TURNS = 5
SCAN = """
import resource, sys, time
import pandas as pd, r4ts
returns = pd.read_pickle(sys.argv[1])
r4ts.scan(r4ts.Panel.from_returns(returns.iloc[:200, :20], log=True))
before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
r4ts.scan(r4ts.Panel.from_returns(returns, log=True))
print(time.process_time() - start, before / 1024, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def measured(source: Path, panel: Path) -> list[float]:
    """Seconds; and the peak megabytes before the scan, and with it."""
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    # Through a shell's fork, since a process inherits the peak of the one that it replaces.
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c", SCAN, panel]
    return [float(x) for x in subprocess.check_output(command, cwd=source, env=environment).split()]


def compared(commit: str, folder: Path) -> Iterator[Row]:
    archive = subprocess.check_output(["git", "archive", commit, "r4ts"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    for rows, series in SHAPES:
        simulated(rows, series).returns.to_pickle(panel := folder / "panel.pickle")
        runs = [measured(source, panel) for _ in range(TURNS) for source in (folder, ROOT)]
        then, now = np.median(runs[::2], axis=0), np.median(runs[1::2], axis=0)
        yield {
            "rows": f"{rows:,}",
            "series": f"{series:,}",
            "seconds, then": f"{then[0]:.1f}",
            "now": f"{now[0]:.1f}",
            "times as fast": f"{then[0] / now[0]:.2f}",
            "MB at the start and at the peak, then": f"{then[1]:.0f}, {then[2]:.0f}",
            "MB now": f"{now[1]:.0f}, {now[2]:.0f}",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    commit = parser.parse_args().commit
    with tempfile.TemporaryDirectory() as folder:
        show(f"Against {commit}", compared(commit, Path(folder)))


if __name__ == "__main__":
    main()
