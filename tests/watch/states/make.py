"""Make the state that pins the current format, from simulated prices: `python -m tests.watch.states.make`.

Run it once, when a format is new. The files of a released format never change.
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from r4ts.monitor.live.store import FORMAT
from tests.monitor.live.feeds import moved, prices
from tests.watch.servers import Hook, serving


def r4ts(*arguments):
    command = [sys.executable, "-m", "r4ts", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True).stdout


def main():
    folder = Path(__file__).parent / f"format-{FORMAT}"
    folder.mkdir()
    feed = moved(moved(prices(140, 4), 60, "AAA", 1.2), 131, "BBB", 1.3, lasting=False)
    feed = moved(moved(feed, 133, "DDD", 1.2), 138, "AAA", 0.8)
    feed.iloc[128, 2], feed.iloc[135, 3] = -1.0, np.nan
    wrong, adjusted = moved(feed, 127, "AAA", 1.25, lasting=False), moved(feed, 0, "CCC", 0.5)
    with TemporaryDirectory() as work, serving(Hook) as hook:
        source, url = Path(work, "prices.csv"), f"json://{hook.address}/hook"
        options = ["--state", folder / "state.db", "--notify", url, "--mute", "DDD=2024-06-20"]
        for rows, hook.failing in ((wrong[:126], False), (wrong[:130], False), (adjusted[125:136], True)):
            rows.to_csv(source, date_format="%d/%m/%Y")
            r4ts("watch", source, *options, "--min-history", 30, "--window", 50, "--alert-rate", 0.001)
    adjusted.to_csv(folder / "prices.csv")
    record = [json.loads(line) for line in r4ts("alerts", *options[:2], "--json").splitlines()]
    (folder / "expected.json").write_text(json.dumps({"url": url, "record": record}, indent=1) + "\n")


if __name__ == "__main__":
    main()
