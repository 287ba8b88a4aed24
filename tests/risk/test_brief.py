"""The brief in `scan`, `backtest` and `watch`, its files and its plots."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.report.brief import brief_lines
from r4ts.report.page.render import render
from r4ts.risk.annotate import Costs
from r4ts.watch import digest
from tests.simulated import market, scan, scan_prices

RETURNS = market(3, 300, 6)
RETURNS.iloc[-3, :3] += [-0.2, -0.12, 0.3]
PRICES = 100 * np.exp(RETURNS.cumsum())
WEIGHTS = {"S00": 0.1, "S01": 0.6, "S03": 0.3}
HELD = ("--weights", "weights.csv")


@pytest.fixture(autouse=True)
def _files(command):
    Path("weights.csv").write_text("ticker,weight,sector\nS00,0.1,A\nS01,0.6,A\nS03,0.3,=B\n")


def test_scan_tells_the_portfolios_day_and_orders_alerts_by_cost(command):
    PRICES.iloc[:-2].to_csv("prices.csv")
    ended = command("scan", "prices.csv", *HELD, "--groups", "weights.csv", "--out", "out", "--verbose")
    parts = np.expm1(RETURNS.iloc[-3]) * pd.Series(WEIGHTS)
    first, second = ended.out.split("\n\n")[1].splitlines()[:2]
    assert first.startswith(f"Portfolio, 2019-02-20: lost {-parts.sum():.2%}, a BREACH of its 99% value at")
    assert f"S01 {parts['S01']:+.2%}, S00" in second
    assert f"by group, A {parts['S00'] + parts['S01']:+.2%}" in second
    assert "It rose from" in ended.out
    latest = pd.read_csv("out/anomalies.csv").query("date == '2019-02-20'")
    assert latest["series"].tolist() == ["S01", "S00", "S02"]
    np.testing.assert_allclose(latest["cost"], [-parts["S01"], -parts["S00"], 0])
    assert pd.read_csv("out/risk_history.csv")["breach"].iloc[-1]
    assert "'=B" in Path("out/risk_contributions.csv").read_text()
    assert json.loads(Path("out/run.json").read_text())["risk"]["level"] == 0.99


def test_a_breach_alone_is_an_alert(command):
    returns = RETURNS.iloc[:200].copy()
    returns.iloc[-1] = -0.018
    returns.to_csv("returns.csv")
    options = ("scan", "returns.csv", "--values", "log_returns", "--fail-on-alert", "--alerts-from", "latest")
    quiet, breached = command(*options, "--verbose"), command(*options, *HELD, "--var-level", "0.8")
    assert (quiet.status, breached.status) == (0, 3)
    assert "Largest movers: S00 -1.8%" in quiet.out
    assert "no alerts" not in breached.out


def test_backtest_adds_the_tests(command):
    PRICES.to_csv("prices.csv")
    printed = command("backtest", "prices.csv", *HELD, "--var-level", "0.9").out
    assert r4ts.portfolio_risk(scan_prices(PRICES), WEIGHTS, 0.9).verdict in printed
    assert "christoffersen" in printed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--units", "values"), "Give --weights FILE too"),
        ((*HELD, "--var-level", "99"), "--var-level=99.0"),
        (("--weights", "absent.csv"), "absent.csv"),
        (("--weights", "scores.csv", "--out", "."), "would overwrite the input"),
    ],
)
def test_bad_options_are_refused(command, options, words):
    PRICES.to_csv("prices.csv")
    Path("scores.csv").write_text("S00,1\n")
    ended = command("scan", "prices.csv", *options)
    assert (ended.status, words in ended.err) == (2, True)


def test_a_split_and_a_missing_price_are_never_passed_over(command):
    prices = PRICES.iloc[:200].copy()
    prices.iloc[-1, :2] *= [np.nan, 0.5]
    prices.to_csv("prices.csv")
    first = command("scan", "prices.csv", *HELD).out.split("\n\n")[1].splitlines()[0]
    assert "leaves out holdings of 10.0%" in first
    assert "within" not in first
    assert "BREACH" in first
    assert "may not be real" in first
    assert "looks like a split: S01 (split). If it is one, the return is " in first


def test_watch_alerts_once_on_a_breach_with_the_figures_of_a_whole_scan(watch):
    watch(PRICES.iloc[:-4], *HELD)
    found = watch(PRICES.iloc[-5:], *HELD, "--out", "out").alerts
    whole = r4ts.portfolio_risk(scan_prices(PRICES, min_history=30, window=80), WEIGHTS).history
    assert found[0]["kind"] == "breach"
    assert [found[0]["var"], -found[0]["cost"]] == pytest.approx(whole.iloc[-3][["var", "return"]].tolist())
    assert [alert["series"] for alert in found if alert["series"]] == ["S01", "S00", "S02"]
    np.testing.assert_allclose(pd.read_csv("out/risk_history.csv")["es"], whole["es"].tail(250))
    assert len(pd.read_csv("out/scores.csv")) == 250
    again = watch(PRICES, *HELD, json=False).out
    assert again.startswith("No new alerts. No new rows.")
    assert again.splitlines()[1].startswith("Portfolio, 2019-02-22")


def test_only_a_correction_withdraws_a_breach(watch, record):
    def standing():
        return [not alert["withdrawn"] for alert in record() if alert["kind"] == "breach"]

    calm = 100 * np.exp(market(3, 300, 6).cumsum())
    watch(PRICES.iloc[:-3], *HELD)
    watch(PRICES.iloc[:-2], *HELD)
    assert standing() == [True]
    watch(calm.iloc[:-2], *HELD)
    assert standing() == [False]
    watch(PRICES.iloc[:-2], *HELD)
    Path("weights.csv").write_text("S02,1\n")
    revised = PRICES.iloc[:-1].copy()
    revised.iloc[-8, 5] *= 1.01
    watch(revised, *HELD)
    watch(PRICES)
    assert standing()[0]


def test_broken_weights_hold_back_no_alert_and_lose_no_breach(watch):
    watch(PRICES.iloc[:-4], *HELD)
    Path("typo.csv").write_text("SO1,1\n")
    ended = watch(PRICES.iloc[:-1], "--weights", "typo.csv")
    assert (ended.status, ("S00", "move") in ended.found) == (1, True)
    assert "did you mean 'S01'" in ended.err
    assert watch(PRICES, *HELD).found == [(None, "breach")]


def test_the_daily_brief_is_sent_once_and_retried(watch, hook):
    daily = (*HELD, "--notify", hook.url, "--daily")
    hook.failing = True
    assert watch(PRICES.iloc[:-3], *daily).status == 1
    hook.failing = False
    for rows in (-3, -3, -2, -2):
        assert watch(PRICES.iloc[:rows], *daily).status == 0
    quiet, loud = hook.received
    assert quiet["title"] == "r4ts state, 2019-02-19: no new alerts"
    assert quiet["message"].startswith("Portfolio, 2019-02-19")
    assert "Largest movers" in quiet["message"]
    assert loud["message"].startswith("Portfolio, 2019-02-20: lost")
    assert "It cost the portfolio 6." in loud["message"]


@pytest.mark.parametrize("limit", [20, 160, 500])
def test_a_brief_fits_a_short_message(limit):
    ((_, text),) = digest.messages(["a" * 100, "b" * 100], [], ["c" * 50], limit)
    assert text.startswith("a")
    assert len(text) <= limit


def test_groups_name_the_factor_of_a_market_event(command):
    returns, sides = market(rows=300, specific=0.004), np.repeat([1, -1, 0], 4)
    returns += np.outer(np.append(np.random.default_rng(5).normal(0, 0.008, 299), 0.07), sides)
    returns.to_csv("returns.csv")
    pd.Series(np.repeat(["Energy", "Utilities", "Banks"], 4), returns.columns).to_csv("groups.csv")
    command("scan", "returns.csv", "--values", "log_returns", "--groups", "groups.csv", "--out", "out")
    name = pd.read_csv("out/factors.csv").query("model == 'same_day' and factor == 2")["name"].iloc[-1]
    assert set(name.split(" against ")) == {"Energy", "Utilities"}
    assert f"factor 2 ({name})" in pd.read_csv("out/market_events.csv")["detail"].iloc[-1]


def test_the_plots_draw_the_figures():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    risk = r4ts.portfolio_risk(scan(RETURNS), WEIGHTS)
    ax = r4ts.plot.value_at_risk(risk, last=50, ax=figure.add_subplot(211))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), -risk.history["var"].tail(50))
    assert len(ax.collections[1].get_offsets()) == risk.history["breach"].tail(50).sum() > 0
    ax = r4ts.plot.contributions(risk, most=2, ax=figure.add_subplot(212))
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(risk.outlook["var"].iloc[0])
    assert ax.get_yticklabels()[-1].get_text() == "1 more"
    with pytest.raises(r4ts.InputError, match="groups"):
        r4ts.plot.contributions(risk, "group")


def test_an_episode_costs_what_its_holding_lost_since_it_began(tmp_path):
    returns = market(rows=400)
    returns.iloc[350:, 0] -= 0.012
    result = scan(returns)
    r4ts.write(result, tmp_path, risk=r4ts.portfolio_risk(result, WEIGHTS))
    drift = pd.read_csv(tmp_path / "episodes.csv").query("series == 'S00' and kind == 'drift'").iloc[-1]
    parts = np.expm1(returns.loc[drift["start"] : drift["date"], list(WEIGHTS)]) * pd.Series(WEIGHTS)
    value_before = (1 + parts.sum(axis=1)).cumprod().shift(fill_value=1.0)
    lost = -(parts["S00"] * value_before).sum()
    assert drift["cost"] == pytest.approx(lost)


def test_a_frozen_feed_is_no_quiet_day(command):
    prices = PRICES.iloc[:200].copy()
    prices.iloc[-3:] = prices.iloc[-4].to_numpy()
    prices.to_csv("prices.csv")
    printed = command("scan", "prices.csv", *HELD).out
    assert printed.splitlines()[0].endswith("nothing could be judged")
    assert "so the market was closed or the feed is frozen." in printed
    assert "a move may be hidden: 'S00', 'S01', 'S03'" in printed


def test_quantities_follow_a_listed_split_in_the_morning_run(watch):
    true, prices = PRICES.iloc[:150], PRICES.iloc[:150].copy()
    prices.iloc[140:, 0] /= 1.25
    Path("events.csv").write_text(f"date,series,kind,value\n{prices.index[140]:%F},S00,split,5:4\n")
    Path("weights.csv").write_text("date,ticker,shares\n2018-01-01,S00,10\n2018-01-01,S01,5\n")
    options = (*HELD, "--units", "quantities", "--events", "events.csv", "--out", "out")
    watch(prices.iloc[:135], *options)
    watch(prices.iloc[130:], *options)
    value = 10 * true["S00"] + 5 * true["S01"]
    np.testing.assert_allclose(pd.read_csv("out/risk_history.csv")["return"], value.pct_change().iloc[1:])


@pytest.mark.parametrize(
    ("holdings", "remark"),
    [
        ("ticker,weight\nS00,5\nS01,0.5", "net 550%, gross 550%"),
        ("ticker,weight\nS00,0.05\nS01,0.5", "net 55%, gross 55%"),
        ("ticker,weight\nS00,3\nS01,-2", "net 100%, gross 500%"),
        ("ticker,value\nS00,500\nS01,50\ncash,-450", "net 550%, gross 550%"),
        ("ticker,weight\nS00,1.3\nS01,-0.3", None),
        ("ticker,weight\nS00,0.5\nS01,0.2\ncash,0.3", None),
    ],
)
def test_unusual_weights_are_remarked_on(command, holdings, remark):
    Path("weights.csv").write_text(holdings)
    PRICES.iloc[:100].to_csv("prices.csv")
    remarks = re.findall(r"Unusual weights: (.*)\.", command("scan", "prices.csv", *HELD).out)
    assert remarks == ([remark] if remark else [])


def test_the_pages_first_screen_has_that_remark():
    result = scan_prices(PRICES.iloc[:100])
    first_screen, _, rest = render(result, r4ts.portfolio_risk(result, {"S00": 5, "S01": 0.5})).partition(
        'id="risk"'
    )
    assert ("net 550%" in first_screen, "net 550%" in rest) == (True, False)


def test_a_note_on_earlier_rows_is_left_to_verbose(command):
    prices = PRICES.iloc[:200].copy()
    prices.iloc[150, 1] *= 100
    prices.to_csv("prices.csv")
    short, long = (command("scan", "prices.csv", *HELD, *more).out for more in ((), ("--verbose",)))
    assert ("risk_faults" in short, "risk_faults" in long) == (False, True)


def test_what_a_stretch_cost_is_compounded():
    risk = r4ts.portfolio_risk(scan_prices(PRICES), WEIGHTS)
    first, last = PRICES.index[[-20, -1]]
    lost = 1 - (1 + risk.history["return"].loc[first:]).prod()
    costs = Costs(risk)
    assert costs.of("correlation", last, None, first) == pytest.approx(lost)
    assert sum(costs.of("drift", last, name, first) for name in WEIGHTS) == pytest.approx(lost)


def test_a_morning_says_how_the_holdings_were_read_only_when_that_changes(watch):
    Path("weights.csv").write_text("ticker,weight\nS00,60\nS01,40\n")
    said = [watch(PRICES.iloc[:rows], *HELD, json=False).out for rows in (100, 101)]
    said.append(watch(PRICES.iloc[:102], *HELD, "--verbose", json=False).out)
    assert ["percents" in text for text in said] == [True, False, True]


def test_a_holding_whose_prices_have_ended_gets_no_all_clear(command):
    prices = PRICES.iloc[:130].copy()
    prices.iloc[-20:, 0] = np.nan
    prices.to_csv("prices.csv")
    gate = ("scan", "prices.csv", "--fail-on-alert", "--alerts-from", "latest")
    delisted, held = command(*gate), command(*gate, *HELD)
    assert (delisted.status, held.status) == (0, 3)
    assert "among 5 of 6 series\n  No value on this date: S00." in delisted.out
    assert "Held, but without a price: S00." in held.err


def test_the_day_after_a_bad_tick_says_how_much_only_takes_it_back():
    prices = PRICES.iloc[:200].copy()
    prices.iloc[-2, 1] *= 1.3
    risk = r4ts.portfolio_risk(scan_prices(prices), WEIGHTS)
    assert f"Of that, {risk.pnl['S01'].iloc[-1]:.2%} only takes back" in brief_lines(risk)[0]
