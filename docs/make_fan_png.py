"""Make docs/fan.png: the pound against the euro, as it was forecast after the referendum of June 2016.

Run `python docs/make_fan_png.py`.
"""

from pathlib import Path

import r4ts
from r4ts.cli.work import demo_panel

ax = r4ts.plot.fan(r4ts.scan(demo_panel()), "GBP", date="2016-06-24", horizon=40)
ax.set_ylabel("pounds per euro")
ax.set_title("Source: European Central Bank", loc="right", fontsize="x-small", color="grey")
ax.figure.savefig(Path(__file__).with_name("fan.png"), dpi=110)
