"""Whatever the feed and the targets do, good history is never lost, and every alert reaches every target."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

import r4ts
from tests.history.feeds import SETTINGS, moved, prices, tracker_in
from tests.watch.servers import Hook, serving

CALM = prices()
SHOCKED = moved(moved(CALM, 144, "BBB", 1.12), 147, "CCC", 0.85)


def history():
    return tracker_in("state.db").history.panel().prices


def misdated(frame):
    return frame.rename({frame.index[-1]: frame.index[-1].replace(year=2124)})


def test_a_column_of_zeros_costs_only_the_new_value(watch):
    watch(CALM.iloc[:-1])
    ended = watch(CALM.assign(AAA=0))
    assert [series for series, _ in ended.found] == ["AAA"]
    pd.testing.assert_frame_equal(history().iloc[:-1], CALM.iloc[:-1], check_index_type=False)


def test_a_url_changed_to_a_wrong_one_and_back_gets_what_was_owed(watch, record, hook):
    with serving(Hook) as wrong:
        wrong.failing, typo = True, f"json://{wrong.address}/"
        watch(SHOCKED.iloc[:140], "--notify", hook.url)
        assert watch(SHOCKED.iloc[:145], "--notify", typo).status == 1
    assert watch(None, "--notify", hook.url).status == 0
    assert "BBB" in hook.received[0]["message"]
    assert not any(alert["pending"] for alert in record())


def test_a_row_from_the_future_is_set_aside_with_one_alert(watch):
    watch(CALM.iloc[:-2])
    assert watch(misdated(CALM.iloc[-5:-1])).found == [(None, "future")]
    assert watch().found == []
    assert watch(misdated(CALM.iloc[-2:-1])).status == 0
    assert set(watch(CALM.drop(columns="EEE"), "--max-age", "4d").found) == {
        ("EEE", "missing"),
        (None, "stopped"),
    }


@pytest.mark.parametrize("options", [(), ("--replace-history",)])
def test_a_future_row_that_was_stored_is_taken_out_and_swallows_no_alert(watch, monkeypatch, options):
    with monkeypatch.context() as patch:
        patch.setattr("r4ts.history.tracker.future_rows", lambda dates, *_, **__: np.zeros(len(dates), bool))
        watch(misdated(SHOCKED.iloc[:141]))
    assert {(None, "future"), ("BBB", "move"), ("CCC", "move")} <= set(watch(SHOCKED, *options).found)
    assert history().index.equals(SHOCKED.index)


@pytest.mark.parametrize("withdrawn", [False, True])
def test_an_alert_corrected_to_another_story_is_sent_again(watch, record, hook, withdrawn):
    watch(CALM.iloc[:-1])
    (first,) = watch(moved(CALM, -1, "AAA", 1.08), "--notify", hook.url).alerts
    assert watch(moved(CALM, -1, "AAA", 1.081), "--notify", hook.url).alerts == []
    if withdrawn:
        watch(CALM)
    (second,) = watch(moved(CALM, -1, "AAA", 0.72), "--notify", hook.url).alerts
    (kept,) = record()
    assert (kept["id"], kept["detail"], kept["withdrawn"]) == (first["id"], second["detail"], None)
    assert (kept["change_pct"] < -25, second["revised"]) == (True, kept["revised"])
    assert second["detail"] in hook.received[1]["message"]
    assert "Corrected: it was +" in hook.received[1]["message"]


def test_a_learned_anomaly_that_is_corrected_is_sent(watch):
    watch(moved(CALM, 120, "AAA", 1.1))
    assert ("AAA", "move") in watch(moved(CALM, 120, "AAA", 0.72)).found


START = 70
FEED = prices(100, 4, end="2024-06-12")
for _row in range(START, 100, 3):
    FEED = moved(FEED, _row, FEED.columns[_row % 4], 1.25 + _row % 5 / 50)
NAMES = st.sampled_from(list(FEED))
BREAKS = {
    "zeros": lambda rows, name: rows.assign(**{name: 0}),
    "text": lambda rows, name: rows.assign(**{name: "error"}),
    "absent": lambda rows, name: rows.drop(columns=name),
    "holes": lambda rows, name: rows.assign(**{name: rows[name].iloc[::2]}),
    "future": lambda rows, _: misdated(rows),
    "stamps": lambda rows, _: rows.set_axis(rows.index + pd.Timedelta(hours=16)),
    "returns": lambda rows, _: rows.pct_change().iloc[1:].clip(upper=0),
    "shifted": lambda rows, _: rows.shift(1),
}


def test_any_sequence_of_feeds_and_failures_loses_nothing(watch, record, hook, monkeypatch):
    monkeypatch.setattr("r4ts.watch.targets._ROUNDS", 1)

    class Mornings(RuleBasedStateMachine):
        @initialize()
        def begin(self):
            Path("state.db").unlink(missing_ok=True)
            hook.received.clear()
            self.true, self.stop, self.printed, self.good = FEED, START, set(), FEED.iloc[:START]
            self.run(self.text(self.true.iloc[:START]))

        def text(self, rows, form="%d/%m/%Y"):
            return rows.to_csv(date_format=form + " %H:%M" * (not rows.index.is_normalized))

        def rows(self, more):
            self.stop = min(self.stop + more, len(FEED))
            return self.true.iloc[max(len(self.good) - 4, 0) : self.stop]

        def run(self, text, paths=("a", "b"), failing=False):
            Path("prices.csv").write_text(text)
            hook.failing = failing or "typo" in paths
            ended = watch(None, *(f"--notify={hook.url}/{path}" for path in paths))
            self.printed |= {alert["id"] for alert in ended.alerts}
            return ended

        @rule(
            more=st.integers(0, 4), failing=st.booleans(), paths=st.sampled_from([("a", "b"), ("a", "typo")])
        )
        def good_feed(self, more, failing, paths):
            assert self.run(self.text(self.rows(more)), paths, failing).status in (0, 1)
            self.good = self.true.iloc[: self.stop]

        @rule(name=NAMES, factor=st.sampled_from([0.8, 1.2]))
        def corrected_feed(self, name, factor):
            self.true = moved(self.true, len(self.good) - 1, name, factor, lasting=False)
            self.good_feed(1, False, ("a", "b"))

        @rule(name=NAMES)
        def dividend(self, name):
            self.true = moved(self.true, 0, name, 0.97)
            self.good_feed(1, False, ("a", "b"))

        @rule(more=st.integers(0, 3), name=NAMES, fault=st.sampled_from(list(BREAKS)))
        def broken_feed(self, more, name, fault):
            self.run(self.text(BREAKS[fault](self.rows(more), name)))

        @rule(more=st.integers(0, 2))
        def month_first_feed(self, more):
            self.run(self.text(self.rows(more).iloc[-3:], "%m/%d/%Y"))

        @rule(more=st.integers(0, 2), lost=st.integers(1, 120))
        def cut_feed(self, more, lost):
            self.run(self.text(self.rows(more))[:-lost])

        @invariant()
        def good_history_is_kept(self):
            stored = history()
            assert stored.index.isin(FEED.index).all()
            np.testing.assert_allclose(stored.iloc[: len(self.good)], self.good, rtol=1e-4)

        def teardown(self):
            assert self.run(self.text(self.rows(0))).status == 0
            np.testing.assert_allclose(history(), self.true.iloc[: self.stop], rtol=1e-4)
            found = r4ts.scan(history(), **SETTINGS).anomalies
            alerts = record()
            standing = {alert["id"] for alert in alerts if not alert["withdrawn"]}
            assert set(found["id"][found["date"] >= FEED.index[START - 1]]) <= standing
            assert {alert["id"] for alert in alerts} == self.printed
            for path in "ab":
                messages = [message for message in hook.received if message["path"].endswith(f"/{path}")]
                assert sum(int(re.search(r"(\d+) alert", m["title"])[1]) for m in messages) >= len(alerts)
                text = " ".join(message["message"] for message in messages)
                assert re.search(r"[aA]nd \d+ more[]:]", text) or all(id_ in text for id_ in self.printed)
            assert not any(alert["pending"] for alert in alerts)

    limits = settings(max_examples=6, stateful_step_count=7, suppress_health_check=list(HealthCheck))
    run_state_machine_as_test(Mornings, settings=limits)
