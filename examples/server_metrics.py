"""Find the incidents in a service's metrics, and draw how abnormal each hour was. It needs no prices.

Run `python examples/server_metrics.py`, or give it a file of your own metrics. Without one, it makes up two
months of a web shop, with an outage and a memory leak.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import r4ts


def web_shop() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    hours = pd.date_range("2024-01-01", "2024-02-29 23:00", freq="h")
    is_busy = (hours.hour >= 9) & (hours.hour < 18) & (hours.day_of_week < 5)
    requests = np.where(is_busy, 5000, 1000) + rng.normal(0, 60, len(hours))
    metrics = pd.DataFrame({"requests": requests.round()}, hours)
    metrics["cpu"] = 10 + requests / 100 + rng.normal(0, 1, len(hours))
    metrics["latency_ms"] = rng.normal(120, 6, len(hours))
    metrics["memory_gb"] = rng.normal(24, 0.3, len(hours))

    metrics.loc["2024-02-06 11:00":"2024-02-06 15:00", ["requests", "cpu", "latency_ms"]] *= [0.1, 0.3, 8]
    metrics.loc["2024-02-20":"2024-02-22", "memory_gb"] += np.linspace(0, 8, 72)
    return metrics


panel = r4ts.read(sys.argv[1], values="levels") if len(sys.argv) > 1 else r4ts.Panel.from_levels(web_shop())
result = r4ts.scan(panel)

for incident in result.episodes.query("kind == 'level'").itertuples():
    end = "still open" if pd.isna(incident.end) else incident.end
    print(f"{incident.start} to {end}: {incident.detail}")

figure, axes = plt.subplots(2, figsize=(12, 7), layout="constrained")
r4ts.plot.row_scores(result, ax=axes[0])
r4ts.plot.anomalies(result, panel.returns.columns[0], ax=axes[1])
figure.savefig("metrics.png")
print("The row scores are drawn in metrics.png.")
