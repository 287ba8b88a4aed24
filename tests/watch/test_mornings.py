"""Whatever a feed, its reviewers and the targets do from morning to morning, three rules hold.

1. A stored value equals the latest good one that the source gave, up to a rescaling that is logged.
2. The alerts that are not withdrawn, with the known findings, are those of one scan of the stored history.
3. Every alert that is not muted reaches every target.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import r4ts
from r4ts.scanning.findings import kinds_in
from tests.history.feeds import moved, prices, walk_in

START, OVERLAP, PATHS = 70, 4, ("a", "b")
PRICES = ("close", "open", "high", "low")
FEED = prices(130, 5, end="2024-06-12")
for _row in range(START - 10, 130, 5):
    FEED = moved(FEED, _row, FEED.columns[_row % 4], (1.2, 0.85, 1.12)[_row % 3])
COLUMNS, BACK, MORE = st.integers(0, 3), st.sampled_from([1, 2, 3, 8, 30]), st.integers(0, 3)


def with_last_date(rows, year):
    last = rows["date"].max()
    return rows.assign(date=rows["date"].where(rows["date"] < last, last.replace(year=year)))


BREAKS = {
    "zeros": lambda rows, own: rows.assign(close=rows["close"].mask(own, 0)),
    "text": lambda rows, own: rows.assign(close=rows["close"].astype(object).mask(own, "error")),
    "absent": lambda rows, own: rows[~own],
    "holes": lambda rows, own: rows[~own | (rows["date"].dt.day % 2 == 0)],
    "future": lambda rows, _: with_last_date(rows, 2124),
    "last year": lambda rows, _: with_last_date(rows, 2023),
    "stamps": lambda rows, _: rows.assign(date=rows["date"] + pd.Timedelta(hours=16)),
    "empty": lambda rows, _: rows.iloc[:0],
}


class Mornings(RuleBasedStateMachine):
    """`true` is what the vendor now holds, by field; `given` marks the closes that a good source has had."""

    watch = command = hook = None

    @initialize(bars=st.booleans())
    def begin(self, bars):
        for path in Path().glob("state.db*"):
            path.unlink()
        self.hook.received.clear()
        self.true = {"close": FEED.copy()}
        if bars:
            volume = np.random.default_rng(0).integers(9000, 11000, FEED.shape)
            self.true |= {
                "open": FEED.copy(),
                "high": FEED * 1.01,
                "low": FEED * 0.99,
                "volume": FEED * 0 + volume,
            }
        self.stop, self.width, self.given = START, 4, np.zeros(FEED.shape, dtype=bool)
        self.events, self.renames, self.printed, self.sends = {}, [], set(), 0
        self.stored, self.logged, self.learned, self.adjusted = None, 0, None, set()
        self.deliver(0, first=0)

    # The feed

    @rule(more=MORE, failing=st.booleans(), paths=st.sampled_from([PATHS, ("a", "typo")]))
    def good_feed(self, more, failing, paths):
        self.deliver(more, failing=failing, paths=paths)

    @rule(
        j=COLUMNS,
        back=BACK,
        factor=st.sampled_from([0.8, 0.97, 1.2]),
        rows=st.sampled_from([1, 2, 99]),
        whole_bar=st.booleans(),
    )
    def corrected_closes(self, j, back, factor, rows, whole_bar):
        row = self.stop - back
        self.multiply(
            PRICES if whole_bar else ["close"], slice(row, row + rows if rows < 99 else None), j, factor
        )
        unchanged = np.flatnonzero(self.given[:row, j])[-2]  # without those, it would be a dividend
        self.deliver(1, first=unchanged)

    @precondition(lambda self: "high" in self.true)
    @rule(j=COLUMNS, back=BACK, mended=st.booleans())
    def revised_high(self, j, back, mended):
        row = self.stop - back
        for factor in (0.9, 1 / 0.9) if mended else (0.9,):
            self.multiply(["high"], slice(row, row + 1), j, factor)
            self.deliver(0, first=row - 1)

    @precondition(lambda self: self.given[self.stop - 3 : self.stop, :4].all())
    @rule(j=COLUMNS, factor=st.sampled_from([0.995, 0.97, 0.5]))
    def dividend_or_split(self, j, factor):
        self.multiply(PRICES, slice(None), j, factor)
        self.adjusted.add(self.names[j])
        self.deliver(1)

    @rule(
        j=COLUMNS, back=BACK, event=st.sampled_from(["split,5:4", "split,", "distribution,15", "earnings,"])
    )
    def listed_event(self, j, back, event):
        self.events[FEED.index[self.stop - back], j, event.split(",")[0]] = event
        self.deliver(0)

    @rule(j=COLUMNS, late=st.booleans(), with_past=st.booleans())
    def renamed(self, j, late, with_past):
        old, new = self.names[j], f"N{len(self.renames)}"
        self.true = {field: frame.rename(columns={old: new}) for field, frame in self.true.items()}
        if late:
            self.run(self.rows(1, first=0 if with_past else None), learns=True)
            self.stored = None
        self.renames.append(f"--rename={old}={new}")
        self.deliver(1, learns=late)

    @precondition(lambda self: self.stop < len(FEED) - 10 and self.given[self.stop - 1, :4].all())
    @rule(lost=st.integers(3, 5), backfilled=st.booleans())
    def lost_rows(self, lost, backfilled):
        before = self.stop
        assert self.deliver(lost + OVERLAP, first=before + lost).status == 1
        if backfilled:
            self.deliver(0, first=before - 1)

    @precondition(lambda self: self.width == 4)
    @rule(corrected=st.booleans())
    def new_series(self, corrected):
        self.width = 5
        self.multiply(PRICES, slice(self.stop - 2, None), 0, 0.7 if corrected else 1)
        ended = self.deliver(1, first=0, learns=True)
        assert ended.alerts or not corrected or self.set_aside()

    @rule(more=st.integers(1, 3), j=COLUMNS, fault=st.sampled_from(list(BREAKS)))
    def broken_feed(self, more, j, fault):
        rows = self.rows(more)
        self.run(BREAKS[fault](rows, rows["ticker"] == self.names[j]))
        self.deliver(0, first=self.stop - more - OVERLAP)

    # The people

    @rule(pick=st.integers(0, 99), verdict=st.sampled_from(["real", "fault", "noted", None]))
    def review(self, pick, verdict):
        if alerts := self.record():
            how = ("--undo",) if verdict is None else ("--as", verdict)
            chosen = alerts[pick % len(alerts)]["id"]
            assert self.command("review", chosen, "--state", "state.db", *how).status == 0
            others = [(a["id"], a["review"]) for a in self.record() if a["id"] != chosen]
            assert others == [(a["id"], a["review"]) for a in alerts if a["id"] != chosen]
            self.deliver(0)

    @rule(rate=st.sampled_from([0.002, 0.02]))
    def rebuild(self, rate):
        options = "--rebuild", "--alert-rate", rate
        assert self.deliver(0, first=self.stop - 1, options=options, learns=True).alerts == []

    # The rules

    @invariant()
    def a_stored_value_is_the_latest_good_one(self):
        history = walk_in("state.db").history.contents()
        assert history.dates.isin(FEED.index).all()
        for field, true in self.true.items():
            stored = history.frame(field.replace("close", "value")).reindex_like(true)
            assert stored.notna().to_numpy()[self.given].all()
            np.testing.assert_allclose(stored, true.where(stored.notna()), rtol=2e-4, err_msg=field)

    @invariant()
    def the_record_is_one_scan(self):
        walk = walk_in("state.db")
        scan = r4ts.scan(walk.history.panel(), min_history=30, window=80, alert_rate=walk.settings.alert_rate)
        tables = [scan.anomalies, scan.episodes, scan.market_events.assign(series=None, kind="market")]
        found = [(f"{row.date:%F}", row.series, row.kind) for table in tables for row in table.itertuples()]
        within = {id_ for *_, id_ in self.known()}
        alerts = [
            a
            for a in self.record()
            if not (a["withdrawn"] or a["kind"] in kinds_in("feed") or a["id"] in within)
        ]
        recorded = [(a["date"], a["series"], a["kind"]) for a in alerts] + [row[:3] for row in self.known()]
        assert sorted(recorded, key=str) == sorted(found, key=str)

    def teardown(self):
        ended = self.deliver(0, first=0)
        assert (ended.status, "Failed" in ended.err) == (0, False)
        self.the_record_is_one_scan()
        alerts = self.record()
        assert not any(alert["pending"] for alert in alerts)
        wanted = {alert["id"] for alert in alerts if alert["id"] in self.printed or not alert["review"]}
        for path in PATHS:
            text = " ".join(m["message"] for m in self.hook.received if m["path"].endswith(f"/{path}"))
            assert {id_ for id_ in wanted if id_ in text} == wanted == self.printed

    # The means

    @property
    def names(self):
        return list(self.true["close"])

    def multiply(self, fields, rows, j, factor):
        for field in set(fields) & set(self.true):
            self.true[field].iloc[rows, j] *= factor

    def rows(self, more, first=None):
        """The next rows, from `first` on. They overlap the stored ones, unless `first` lies beyond those."""
        if first is None or first < self.stop:
            first = min(self.stop - OVERLAP, self.stop if first is None else first)
        self.stop = min(self.stop + more, len(FEED))
        self.window = slice(first, self.stop), slice(self.width)
        fields = {field: frame.iloc[self.window].stack() for field, frame in self.true.items()}
        return pd.DataFrame(fields).round(4).rename_axis(["date", "ticker"]).reset_index()

    def deliver(self, more, first=None, **how):
        ended = self.run(self.rows(more, first), **how)
        assert ended.status in (0, 1), ended.err
        self.given[self.window] = True
        return ended

    def run(self, rows, failing=False, paths=PATHS, options=(), learns=False):
        rows.to_csv("prices.csv", index=False)
        lines = [f"{date:%F},{self.names[j]},{event}" for (date, j, _), event in self.events.items()]
        Path("events.csv").write_text("\n".join(["date,ticker,kind,value", *lines]) + "\n")
        self.hook.failing = failing or "typo" in paths
        targets = [f"--notify={self.hook.url}/{path}" for path in paths]
        ended = self.watch(None, "--events", "events.csv", *targets, *self.renames, *options)
        self.printed |= {alert["id"] for alert in ended.alerts}
        self.check_the_log()
        learned = {(row[0], row[2]) for row in self.known("1") if row[2] != "invalid"}
        assert learns or self.learned is None or learned <= self.learned, "a finding was not sent"
        self.learned = learned
        return ended

    def check_the_log(self):
        """The closes that were stored, changed as the log says, are those that are stored now."""
        stored = walk_in("state.db").history.contents().frame("value")
        changes = self.command("changes", "--state", "state.db", "--json").alerts
        if self.stored is not None and not any(
            change["kind"] == "renamed" for change in changes[self.logged :]
        ):
            expected = self.stored.copy()
            for change in changes[self.logged :]:
                if change["kind"] == "rescaled":
                    assert change["series"] in self.adjusted
                    expected.loc[: change["until"], change["series"]] *= change["factor"]
                for cell in change.get("values", ()):
                    if cell["field"] == "value" and cell["old"] is not None:
                        expected.loc[cell["date"], change["series"]] = cell["new"]
            np.testing.assert_allclose(
                stored.reindex_like(expected).where(expected.notna()), expected, rtol=1e-12
            )
        self.stored, self.logged, self.adjusted = stored, len(changes), set()

    def record(self):
        return self.command("alerts", "--state", "state.db", "--json").alerts

    def set_aside(self):
        return walk_in("state.db").history.reviews.faults

    def known(self, where="withdrawn IS NULL"):
        query = f"SELECT date, series, kind, json_extract(extra, '$.within') FROM known WHERE {where}"
        with closing(sqlite3.connect("state.db")) as connection:
            return connection.execute(query).fetchall()


@pytest.fixture
def mornings(watch, command, hook, monkeypatch):
    monkeypatch.setattr("r4ts.watch.targets._ROUNDS", 1)
    for name, value in {"watch": watch, "command": command, "hook": hook}.items():
        monkeypatch.setattr(Mornings, name, staticmethod(value) if callable(value) else value)
    return Mornings


def test_any_sequence_of_mornings_keeps_the_three_rules(mornings):
    limits = settings(
        max_examples=5,
        stateful_step_count=9,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(mornings, settings=limits)
