"""Ways in which a price or an alert could be lost."""

import pandas as pd
import pytest

from tests.history.feeds import moved, prices, walk_in
from tests.watch.servers import Hook, serving

CALM = prices()
SHOCKED = moved(moved(CALM, 144, "BBB", 1.12), 147, "CCC", 0.85)


def history():
    return walk_in("state.db").history.panel().prices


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
