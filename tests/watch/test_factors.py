"""Known factors in the morning run: they come late, are revised, and sometimes do not come."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from tests.simulated import factor_world, grown

SETTINGS = {"min_history": 30, "window": 80}
EXOG = ("--exog", "factors.csv")
CRASH, NEWS = 250, 255  # rows: a fall with the market, and a small one against it


def world():
    """One series, so that only the factors can tell those two rows apart."""
    returns, factors, _ = factor_world(rows=300, series=1, specific=0.003)
    factors.iloc[CRASH, 0] -= 0.09
    returns.iloc[CRASH] -= 0.09 * 1.5
    returns.iloc[NEWS] -= 0.03
    return grown(returns), (100 * np.expm1(factors)).round(2)


PRICES, FACTORS = world()


def day(row):
    return f"{PRICES.index[row]:%F}"


def days(alerts):
    return [alert["date"][:10] for alert in alerts]


@pytest.fixture
def morning(watch):
    def run(rows, factors, *arguments, **options):
        factors.assign(RF=0.01).to_csv("factors.csv")
        return watch(PRICES.iloc[:rows], *EXOG, "--large-move", "none", *arguments, **options)

    return run


def assert_state_is_a_scan(factors):
    monitor = r4ts.Monitor.load("state.db")
    exog = None if factors is None else r4ts.Panel.from_returns(factors, percent=True)
    update = monitor.update(PRICES)
    assert len(update.scores)
    whole = r4ts.scan(monitor.panel, exog=exog, large_move=None, **SETTINGS)
    assert_frame_equal(update.scores, whole.scores.loc[update.scores.index], atol=1e-8, check_freq=False)


def test_late_factors_withdraw_what_they_explain_and_send_what_they_show(morning, record):
    morning(240, FACTORS.iloc[:240])
    assert days(morning(260, FACTORS.iloc[:240]).alerts) == [day(CRASH)]
    said = morning(261, FACTORS.iloc[:240], json=False).out
    assert f"this row has no usable Mkt, HML. The last row with all of them was {day(239)}." in said

    arrival = morning(262, FACTORS.iloc[238:258])
    assert (arrival.status, days(arrival.alerts)) == (0, [day(NEWS)])
    assert f"Known factors came late, from {day(240)}" in arrival.err
    assert days(alert for alert in record() if alert["withdrawn"]) == [day(CRASH)]
    assert morning(262, FACTORS.iloc[:258]).alerts == []
    assert_state_is_a_scan(FACTORS.iloc[:258])


def test_adding_factors_sends_no_old_alert(watch, morning):
    watch(PRICES.iloc[:270], "--large-move", "none")
    added = morning(271, FACTORS)
    assert (added.status, added.alerts) == (0, [])
    assert "RF is a rate" in added.err
    assert_state_is_a_scan(FACTORS)


def hiding(row):
    """Factors that are wrong on a row, so that they explain the series' move."""
    factors = FACTORS.copy()
    factors.iloc[row, 0] -= 2.0
    return factors


@pytest.mark.parametrize(("rows", "sent"), [(260, [day(NEWS)]), (290, [])], ids=["recent", "old"])
def test_a_revision_is_news_only_for_recent_rows(morning, command, rows, sent):
    morning(rows, hiding(NEWS).iloc[:rows])
    revised = morning(rows + 1, FACTORS.iloc[: rows + 1])
    assert days(revised.alerts) == sent
    assert "see r4ts changes --factors" in revised.err
    (change,) = command("changes", "--state", "state.db", "--factors", "--json").alerts
    assert (change["kind"], change["series"]) == ("corrected", "Mkt")
    assert command("changes", "--state", "state.db", "--json").alerts == []
    assert_state_is_a_scan(FACTORS.iloc[: rows + 1])

    assert command("undo", change["number"], "--state", "state.db", "--factors").status == 0
    assert_state_is_a_scan(hiding(NEWS).iloc[: rows + 1])


def test_a_release_that_revises_the_past_still_sends_what_its_new_rows_show(morning):
    morning(290, (FACTORS + 0.03).iloc[:245])
    assert days(morning(291, FACTORS.iloc[:280]).alerts) == [day(NEWS)]


@pytest.mark.parametrize("fault", ["gone", "in fractions", "a few in fractions"])
def test_factors_that_cannot_be_used_fail_the_run_and_hold_back_no_alert(morning, watch, fault):
    morning(240, FACTORS.iloc[:240])
    (FACTORS.iloc[239 if "few" in fault else 0 :] / 100).to_csv("factors.csv")
    if fault == "gone":
        Path("factors.csv").unlink()
    ended = watch(PRICES.iloc[:252], *EXOG)
    assert (ended.status, days(ended.alerts)) == (1, [day(CRASH)])
    assert "A file of known factors was not taken in" in ended.err
    assert_state_is_a_scan(FACTORS.iloc[:240])


def test_bad_factors_on_the_first_run_leave_no_state(morning):
    ended = morning(240, FACTORS.shift(-2000, "D"))
    assert ended.status == 2
    assert "no date in common" in ended.err
    assert not Path("state.db").exists()


def test_a_replaced_history_keeps_only_the_factors_that_it_is_given(morning, watch):
    morning(270, FACTORS)
    assert morning(271, FACTORS[["Mkt"]], "--replace-history").alerts == []
    assert_state_is_a_scan(FACTORS[["Mkt"]])
    dropped = watch(PRICES.iloc[:272], "--replace-history")
    assert (dropped.alerts, "no longer used" in dropped.err) == ([], True)
    assert_state_is_a_scan(None)
    assert morning(273, FACTORS[["HML"]]).alerts == []
    assert_state_is_a_scan(FACTORS[["HML"]])


def test_the_brief_and_the_page_are_those_of_a_scan(morning, command):
    Path("book.csv").write_text("series,weight\nS00,1\n")
    portfolio = ("--weights", "book.csv", "--scenario", "Mkt=-10%", "--verbose")
    morning(240, FACTORS.iloc[:200])
    said = morning(270, FACTORS.iloc[:270], *portfolio, "--out", "out", json=False).out
    scanned = command("scan", "prices.csv", *EXOG, *portfolio, "--min-history", 30, "--window", 80).out
    lines = [line.strip() for line in scanned.splitlines() if "Mkt" in line and "%" in line][:3]
    assert len(lines) == 3
    assert all(line in said for line in lines)
    assert {"betas.csv", "risk_scenarios.csv"} <= {path.name for path in Path("out").iterdir()}


def test_one_bad_file_costs_no_other_its_rows(watch):
    both = ("--exog", "market.csv", "--exog", "value.csv", "--large-move", "none")
    for rows, of_value in ((slice(240), slice(240)), (slice(240, 241), slice(0))):
        FACTORS[["Mkt"]].iloc[rows].to_csv("market.csv")
        FACTORS[["HML"]].iloc[of_value].to_csv("value.csv")
        ended = watch(PRICES.iloc[: rows.stop], *both)
    assert (ended.status, "this row has no usable HML." in ended.err) == (1, True)


def test_a_few_rows_are_dated_day_first_if_the_first_file_was(watch):
    row = PRICES.index.get_loc("2018-11-01")
    for rows in (slice(row), slice(row, row + 1)):
        FACTORS.iloc[rows].to_csv("factors.csv", date_format="%d/%m/%Y")
        ended = watch(PRICES.iloc[: rows.stop], *EXOG)
    assert (ended.status, "statistical factors alone" in ended.err) == (0, False)


def test_a_mistyped_scenario_costs_neither_the_brief_nor_a_breach(morning):
    Path("book.csv").write_text("series,weight\nS00,1\n")
    morning(CRASH, FACTORS, "--weights", "book.csv")
    ended = morning(
        CRASH + 1, FACTORS, "--weights", "book.csv", "--scenario", "oil=5%", "--scenario", "Mkt=5%"
    )
    assert (ended.status, ended.found) == (1, [(None, "breach")])
    assert "No figures for a scenario" in ended.err
    assert "Scenario Mkt +5.0%" in ended.err


def test_an_episode_that_late_factors_move_is_not_sent_again(watch, command, record):
    returns, factors, _ = factor_world(rows=300, series=1, specific=0.003)
    returns.iloc[240:] += 0.045 * np.resize([1, -1, -1, 1], 60)[:, None]
    factors.iloc[:230].to_csv("factors.csv")
    watch(grown(returns).iloc[:235], *EXOG)
    (told,) = [
        alert for alert in watch(grown(returns).iloc[:270], *EXOG).alerts if alert["kind"] == "volatility"
    ]
    command("review", told["id"], "--state", "state.db", "--as", "noted")

    factors.iloc[:270].to_csv("factors.csv")
    arrival = watch(grown(returns).iloc[:271], *EXOG)
    assert ("S00", "volatility") not in arrival.found
    (standing,) = [alert for alert in record() if alert["kind"] == "volatility" and not alert["withdrawn"]]
    assert (standing["date"] != told["date"], standing["review"]) == (True, "noted")
    assert "Withdrawn: S00 volatility" not in arrival.err


def test_a_monitor_refuses_factors_whole_and_leaves_the_history_as_it_was():
    monitor = r4ts.Monitor(**SETTINGS)
    monitor.update(PRICES.iloc[:100], exog=FACTORS.iloc[:100])
    with pytest.raises(r4ts.InputError, match="is now in returns, but was stored in percent"):
        monitor.update(PRICES.iloc[:110], exog=r4ts.Panel.from_returns(FACTORS / 100))
    assert len(monitor.panel.prices) == 100


def test_an_adjusted_price_of_a_factor_is_rescaled_and_no_move():
    levels = grown(np.log1p(FACTORS / 100))
    monitor = r4ts.Monitor(**SETTINGS)
    monitor.update(PRICES.iloc[:200], exog=r4ts.Panel.from_prices(levels.iloc[:200]))
    update = monitor.update(
        PRICES.iloc[:201], exog=r4ts.Panel.from_prices(levels.iloc[195:201] * [0.5, 0.98])
    )
    whole = r4ts.scan(PRICES.iloc[:201], exog=r4ts.Panel.from_prices(levels), **SETTINGS)
    assert len(update.scores) == 1
    assert_frame_equal(update.betas(), whole.betas())


def test_a_monitor_cannot_save_over_factors_that_came_since_it_was_loaded(watch, morning):
    watch(PRICES.iloc[:200], "--large-move", "none")
    monitor = r4ts.Monitor.load("state.db")
    morning(200, FACTORS)
    with pytest.raises(r4ts.InputError, match="has changed since"):
        monitor.save("state.db")


def test_another_monitor_takes_their_place_and_the_log_keeps_them(morning, command):
    morning(200, FACTORS)
    other = r4ts.Monitor(large_move=None, **SETTINGS)
    other.update(PRICES.iloc[:210])
    other.save("state.db")
    assert_state_is_a_scan(None)
    morning(220, FACTORS[["Mkt"]])
    assert_state_is_a_scan(FACTORS[["Mkt"]])


def test_a_pinned_state_with_factors_opens_whole(command):
    folder = Path(__file__).parent / "states" / "format-3-factors"
    shutil.copyfile(folder / "state.db", "state.db")
    table = pd.read_csv(folder / "data.csv", index_col=0, parse_dates=True)
    exog = [r4ts.Panel.from_returns(table[["Mkt"]], percent=True), r4ts.Panel.from_prices(table[["oil"]])]
    update = r4ts.Monitor.load("state.db").update(table[["AAA", "BBB"]])
    whole = r4ts.scan(table[["AAA", "BBB"]], exog=exog, **SETTINGS)
    assert whole.betas().notna().all(axis=None)
    assert_frame_equal(update.betas(), whole.betas())
    (change,) = command("changes", "--state", "state.db", "--factors", "--json").alerts
    assert change["kind"] == "corrected"
