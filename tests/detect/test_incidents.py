"""Levels that leave what is usual and come back: one finding each."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from tests.simulated import metrics, office, scan_levels


def incidents(result):
    return result.findings.query("kind == 'level'")


def spans(result):
    return incidents(result)[["series", "start", "date", "end"]].to_numpy().tolist()


def of_series(result, name, first, last):
    return result.findings.query("series == @name and @first <= date <= @last")


@pytest.mark.parametrize("size", [9, -9, 1000, -40])
def test_a_step_and_its_end_are_one_finding(size):
    levels = metrics(freq=None, rows=500)
    levels.iloc[300:420, 0] += size
    result = scan_levels(levels)
    assert spans(result) == [["m0", 300, 300, 420]]
    (found,) = of_series(result, "m0", 300, 500).itertuples()
    assert (found.observed, found.expected) == pytest.approx((50 + size, 50), abs=3)
    assert np.sign(found.score) == np.sign(size)
    assert not found.fault
    assert result.flags.loc[300, "m0"]
    assert result.cleaned().changes.empty


def test_the_intervals_are_soon_as_narrow_as_before():
    levels = metrics(freq=None, rows=440)
    levels.iloc[300:420, 0] += 1000
    result = scan_levels(levels)
    widths = (result.upper - result.lower)["m0"]
    assert widths[439] < 3 * widths[299]


def test_the_case_of_one_step(shared):
    (found,) = r4ts.scan(shared / "cases" / "level_step.csv").findings.itertuples()
    assert (found.date, found.end) == (pd.Timestamp("2024-02-14"), pd.Timestamp("2024-06-03"))


def test_it_names_the_series_that_carry_it_and_ends_with_the_last():
    levels = metrics(freq=None, rows=600, series=5)
    levels.iloc[400:403, 3] += 16
    levels.iloc[400:440, 1] -= 10
    (found,) = incidents(scan_levels(levels)).itertuples()
    assert (found.series, found.peers, found.end) == ("m3", ("m1",), 440)
    assert found.peer_values == (levels.loc[400, "m1"],)
    assert re.search(r"m3 rose far above its usual level: 6\d.*also shows in m1 \([34]\d", found.detail)


def spreading():
    """It reaches a further series on each of four rows. One of them is out for that row alone."""
    levels = metrics(freq=None, rows=260, series=4)
    levels.iloc[200:220, 0] += 15
    levels.iloc[201, 1] += 10
    levels.iloc[202:240, 2] -= 14
    levels.iloc[203:230, 3] += 10
    return levels


def test_the_series_that_follow_within_three_rows_are_one_more_incident():
    levels = spreading()
    result = scan_levels(levels)
    assert spans(result) == [["m0", 200, 200, 220], ["m2", 201, 204, 240]]
    _, second = incidents(result).itertuples()
    assert (second.peers, second.peer_values) == (("m1", "m3"), (levels.iat[201, 1], levels.iat[203, 3]))
    assert second.detail.startswith("m2 fell far below its usual level just after the incident of row 200: 3")


def test_those_that_wait_are_named_meanwhile_and_outlast_a_restart(tmp_path):
    levels = spreading()
    monitor = r4ts.Monitor()
    (detail,) = monitor.update(r4ts.Panel.from_levels(levels.loc[:202])).still_open["detail"]
    assert re.findall(r"m\d", detail) == ["m0", "m2"]
    monitor.save(tmp_path / "state.db")
    later = r4ts.Monitor.load(tmp_path / "state.db").update(r4ts.Panel.from_levels(levels))
    assert spans(later) == spans(scan_levels(levels))


def test_an_open_incident_hides_no_other():
    levels = metrics(freq=None, rows=700)
    levels.iloc[400:600, 0] += 8
    levels.iloc[450:470, 1] -= 12
    levels.iloc[500:510, 0] += 60
    assert spans(scan_levels(levels)) == [["m0", 400, 400, 600], ["m1", 450, 450, 470], ["m0", 500, 500, 600]]


def test_one_that_flaps_is_still_one():
    levels = metrics(freq=None, rows=600)
    levels.iloc[400:460:3, 0] += 30
    assert spans(scan_levels(levels)) == [["m0", 400, 400, 458]]


def test_a_shift_that_no_one_value_shows_is_found_with_its_start():
    levels = metrics(freq=None, rows=1300)
    levels.iloc[1000:1150, 0] += 2
    ((name, start, date, end),) = spans(scan_levels(levels))
    assert name == "m0"
    assert 1000 <= start < date < 1040
    assert 1145 <= end < 1170


def test_a_step_that_stays_becomes_normal_but_a_leak_does_not():
    levels = metrics(freq=None, rows=1400)
    levels.iloc[800:, 0] += 10
    levels.iloc[900:, 1] += 0.05 * np.arange(500)
    step, leak = incidents(scan_levels(levels)).itertuples()
    assert 1050 <= step.end < 1200
    assert leak.series == "m1"
    assert pd.isna(leak.end)
    assert spans(scan_levels(levels, window=3000))[0][3] is pd.NA


def test_a_dip_in_a_count_that_grows_is_an_incident():
    levels = 20 * metrics(rows=900, series=1, freq="D").add(np.arange(900) / 2, axis=0)
    levels.iloc[600:640] -= 1000
    result = scan_levels(levels)
    assert spans(result) == [["m0", *levels.index[[600, 600, 640]]]]
    assert not result.findings["fault"].any()


@pytest.mark.parametrize("wrong", [1e300, -9999.0])
def test_a_gross_value_blinds_it_to_nothing(wrong):
    levels = metrics(freq=None)
    levels.iloc[300, 0] = wrong
    levels.iloc[700:750, 0] += 12
    result = scan_levels(levels)
    assert spans(result) == [["m0", 300, 300, 301], ["m0", 700, 700, 750]]
    np.testing.assert_allclose(incidents(result)["expected"], 50, atol=1)


def test_no_value_ends_none():
    levels = metrics(freq=None, rows=460)
    levels.iloc[400:410, 0] += 20
    levels.iloc[410:, 0] = np.nan
    assert incidents(scan_levels(levels))["end"].isna().tolist() == [True]


def test_nor_is_it_a_new_normal_until_the_series_has_ended():
    levels = metrics(rows=460)
    levels.iloc[200:210, 0] += 20
    levels.iloc[210:, 0] = np.nan
    assert incidents(scan_levels(levels, window=90))["end"].tolist() == [levels.index[210 + 10 * 24]]


@pytest.mark.parametrize("seed", range(3))
def test_a_calm_panel_has_none(seed):
    assert incidents(scan_levels(metrics(seed, rows=2000, series=6))).empty


def test_a_service_that_stays_at_zero_in_the_morning_has_one():
    requests = (office() - 100).where(lambda busy: busy > 200, 0.0)
    requests.loc["2024-02-06"] = 0.0
    (found,) = scan_levels(requests).findings.query("date >= '2024-01-15' and kind != 'move'").itertuples()
    assert (found.kind, found.date) == ("level", pd.Timestamp("2024-02-06 09:00"))


@pytest.mark.parametrize(("at_night", "first_hour"), [(100, 0), (0, 100)])
def test_an_idle_night_does_not_end_an_outage(at_night, first_hour):
    requests = (office(weeks=4) - 100).where(lambda busy: busy > 200, 0.0) + at_night
    requests.loc["2024-01-23 11:00":"2024-01-25 15:00"] = 0.0
    requests.loc["2024-01-23 11:00"] = first_hour
    (found,) = incidents(scan_levels(requests, refit=500)).query("date > '2024-01-22'").itertuples()
    assert (found.date, found.end) == (pd.Timestamp("2024-01-23 11:00"), pd.Timestamp("2024-01-25 16:00"))

    at_three = scan_levels(requests.loc[:"2024-01-25 03:00"], refit=500).still_open
    assert at_three.query("kind == 'level'")["detail"].tolist() == [found.detail]


def test_a_counter_that_lies_at_zero_has_no_collapse():
    levels = metrics(freq=None, rows=2500, series=1).assign(errors=0.0)
    levels.loc[100, "errors"] = 3.0
    assert incidents(scan_levels(levels, refit=500)).query("date > 100").empty


def test_a_collapse_is_one_however_heavy_the_tails():
    latency = np.exp(0.3 * np.random.default_rng(0).standard_t(3, (4000, 1)))
    levels = metrics(rows=4000, series=1, freq="5min") * latency
    levels.iloc[3000:3100] /= 100
    start, end = levels.index[[3000, 3100]]
    (found,) = of_series(scan_levels(levels, refit=500), "m0", start, end).itertuples()
    assert (found.kind, found.start, found.end) == ("level", start, end)


def test_a_machine_that_is_often_off_has_none_once_that_is_known():
    levels = metrics(rows=3000, series=1, freq=None)
    levels["m0"] *= np.cumsum(np.random.default_rng(0).random(3000) < 0.03) % 2
    assert incidents(scan_levels(levels)).query("date > 1000").empty


def test_a_dead_series_is_no_new_normal_and_a_return_from_one_no_alert():
    levels = metrics(freq=None, rows=1600)
    levels.iloc[600:1300, 0] = 0.0
    levels.iloc[700:1400, 1] -= 15
    result = scan_levels(levels)
    dead, lower = incidents(result).itertuples()
    assert (dead.date, dead.end, lower.date) == (600, 1300, 700)
    assert lower.end < 1100
    assert of_series(result, "m1", 1400, 1460).empty


def test_an_outage_of_a_level_that_wanders_is_no_wrong_value():
    levels = 60 + 0.1 * (metrics(freq=None) - 50).cumsum()
    levels.iloc[600:700, 0] = 0.0
    (found,) = of_series(scan_levels(levels), "m0", 600, 760).itertuples()
    assert (found.kind, found.end) == ("level", 700)


def test_a_counter_that_stalls_is_one_finding():
    steps = np.random.default_rng(0).poisson(100, 1500) * (np.arange(1500) // 100 != 10)
    result = scan_levels(pd.DataFrame({"bytes": steps.cumsum()}))
    assert of_series(result, "bytes", 1000, 1200)["kind"].tolist() == ["stale"]


def test_a_series_that_has_long_been_out_carries_no_other():
    levels = metrics(freq=None)
    levels.iloc[:, 0] = np.exp(np.arange(1000) / 25)
    levels.iloc[800, 1] += 20
    (found,) = incidents(scan_levels(levels)).query("date == 800").itertuples()
    assert (found.series, found.peers, found.end) == ("m1", (), 801)


def test_nightly_rests_are_judged_but_a_rounded_reading_that_sticks_is_not():
    levels = metrics(rows=24 * 40 + 4, series=4)
    levels.iloc[:, :3] *= (levels.index.hour >= 8)[:, None]
    levels["m3"] = (21 + 0.05 * (levels["m3"] - 50).cumsum()).round(1)
    result = scan_levels(levels)
    assert result.findings.query("fault and date > '2024-01-06'").empty
    assert (result.status["status"] == "judged").all()

    levels.iloc[-300:, 3] = 21.0
    result = scan_levels(levels)
    assert result.findings.query("fault and date > '2024-01-06'")["kind"].tolist() == ["stale"]
    assert result.status["in_doubt"].tolist() == [False, False, False, True]


def shop():
    """Counts that are zero outside working hours."""
    is_open = office(weeks=8) > 300
    return pd.DataFrame(
        is_open.to_numpy() * np.random.default_rng(0).poisson(50, (len(is_open), 3)), is_open.index
    )


def test_a_busy_hour_is_held_to_the_noise_of_busy_hours():
    assert incidents(scan_levels(shop())).query("date > '2024-01-15'").empty


@pytest.mark.parametrize("stuck", [[0], [0, 1, 2]])
def test_rests_at_zero_excuse_no_other(stuck):
    counts = shop().loc[:"2024-02-21 16:00"]
    counts.loc["2024-02-20 12:00":, stuck] = 48
    assert scan_levels(counts).status["in_doubt"].tolist() == [j in stuck for j in range(3)]


def test_a_series_that_dies_during_its_incident_has_another():
    levels = metrics(freq=None)
    levels.iloc[900:, 0] += 60
    levels.iloc[920:, 0] = levels.iloc[920:, 0] / 100
    assert np.sign(incidents(scan_levels(levels))["score"]).tolist() == [1, -1]


def test_a_metric_that_is_missing_for_an_hour_has_not_ended():
    levels = metrics(rows=300, freq="5min")
    levels.iloc[-12:, 2] = np.nan
    assert scan_levels(levels).status["in_doubt"].tolist() == [False, False, True]


def test_spikes_and_switches_are_no_faults_of_the_feed():
    rng = np.random.default_rng(0)
    levels = metrics(rows=3000, freq="min")
    levels["m0"] += 40 * (rng.random(3000) < 0.01)
    levels["switch"] = np.cumsum(rng.random(3000) < 0.01) % 2
    levels["errors"] = rng.poisson(0.02, 3000)
    found = scan_levels(levels).findings
    assert not found["fault"].any()
    assert len(found) < 12 * 3000 / 1440


def test_a_stuck_sensor_is_stale():
    levels = metrics()
    levels.iloc[700:760, 0] = levels.iloc[699, 0]
    (found,) = scan_levels(levels).findings.query("fault").itertuples()
    assert (found.kind, found.series) == ("stale", "m0")


def test_a_wrong_yield_is_still_mended():
    yields = 6 + 0.05 * (metrics(freq="B", rows=600) - 50).cumsum()
    yields.iloc[400, 0] *= 10
    cleaned = scan_levels(yields).cleaned()
    assert cleaned.changes["kind"].tolist() == ["reversal"]
    assert cleaned.panel.returns.iloc[400, 0] == pytest.approx(yields.iloc[400, 0] / 10, abs=0.2)


@pytest.mark.parametrize("difference", [False, True])
def test_no_sentence_speaks_of_a_market(difference):
    rng = np.random.default_rng(0)
    steps = metrics(freq="B", rows=900, series=8) - 50 + rng.standard_t(3, (900, 1))
    steps.iloc[500:540, 1] += 1.5
    steps.iloc[[600, 601], 2] += [30, -30]
    steps.iloc[700:720, 3] = steps.iloc[800:808] = 0.0
    found = r4ts.scan(r4ts.Panel.from_levels(steps.cumsum(), difference=difference)).findings
    assert {"move", "market", "drift", "reversal", "stale", "frozen"} <= set(found["kind"])
    words = "%|peers|market|return|price|close|tick|trad|holiday|diversif|adjust"
    assert found["detail"][found["detail"].str.contains(words)].tolist() == []


def test_a_monitor_raises_and_closes_them_as_a_scan_does(tmp_path):
    levels = office(weeks=4).join(metrics(rows=672))
    levels.loc["2024-01-23", "requests"] = 100.0
    levels.iloc[540:600, 1] += 12
    monitor, parts = r4ts.Monitor(), []
    for stop in (500, *range(536, 556), 602, 672):
        parts.append(monitor.update(r4ts.Panel.from_levels(levels.iloc[:stop])))
        monitor.save(tmp_path / "state.db")
        monitor = r4ts.Monitor.load(tmp_path / "state.db")
    whole = scan_levels(levels)
    given = pd.concat([part.episodes for part in parts]).drop_duplicates("id", keep="last")
    assert len(given.query("date >= '2024-01-23'"))
    assert_frame_equal(given.sort_values("date", ignore_index=True), whole.episodes)
    np.testing.assert_allclose(pd.concat([part.row_scores for part in parts]), whole.row_scores)
