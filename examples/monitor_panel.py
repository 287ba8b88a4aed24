"""Monitor a panel: learn from its history once, then judge each new day, keeping the state in a file.

Run `python examples/monitor_panel.py`. It replays January 2015 from the euro reference rates of the European
Central Bank, when the Swiss franc left its floor.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import r4ts

rates = pd.read_csv(Path(__file__).parents[1] / "data" / "ecb_rates.csv.gz", index_col=0, parse_dates=True)
history, arriving = rates.loc["2012":"2015-01-09"], rates.loc["2015-01-12":"2015-01-16"]

with TemporaryDirectory() as folder:
    state = Path(folder) / "rates.state"
    monitor = r4ts.Monitor(alert_rate=0.002)
    monitor.update(r4ts.Panel.from_prices(history))
    monitor.save(state)

    for day in arriving.index:  # each turn of this loop could be one morning's job
        monitor = r4ts.Monitor.load(state)
        result = monitor.update(r4ts.Panel.from_prices(arriving.loc[[day]]))
        monitor.save(state)
        alerts = [*result.market_events["detail"], *result.anomalies["detail"]]
        for alert in alerts or ["No alerts."]:
            print(f"{day:%Y-%m-%d}  {alert}")
