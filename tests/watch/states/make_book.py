"""Make the state that pins units, currencies and calendars: `python -m tests.watch.states.make_book`.

Its files never change.
"""

from pathlib import Path

import r4ts
from r4ts.panel.panel import amended
from tests.risk.books import world, yields


def main():
    folder = Path(__file__).parent / "format-3-book"
    folder.mkdir()
    table = world(100)[0].round(2).join(yields(100)["10y"])
    table.to_csv(folder / "data.csv")
    monitor = r4ts.Monitor(min_history=30, window=80)
    monitor.update(amended(r4ts.read(table.iloc[:90]), currencies={"DE": "GBp"}), calendars={"JP": "XTKS"})
    monitor._walk.checkpoints.clear()  # they are only a cache
    monitor.save(folder / "state.db")


if __name__ == "__main__":
    main()
