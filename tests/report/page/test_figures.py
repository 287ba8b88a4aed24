"""What the page says, checked without a browser."""

import html
import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.panel.panel import amended
from r4ts.report.grids import Grids, latest_loadings, pooled
from r4ts.report.page import findings, portfolio, trust
from r4ts.report.page.charts import MOST_MAP_CELLS
from r4ts.report.page.factors import factors_data, variance_shares
from r4ts.report.page.health import forecast_gains, health_data, health_summary
from r4ts.report.page.latest import alerts_card, scores_card, tiles
from r4ts.report.page.packing import rounded_values
from r4ts.report.page.render import render
from r4ts.report.page.surroundings import peer_columns
from r4ts.report.write import file_names
from r4ts.risk.annotate import with_groups
from r4ts.scanning.result import with_notes
from r4ts.wording import abbreviated
from tests.simulated import market, messy, scan, scan_prices


def first_screen(result):
    """What its cards hold, with the one on trust under "data"."""
    grids = Grids(result, earlier_rows=True)
    placed = findings.placed_findings(grids)
    data = trust.trust_card(grids, placed)
    return (
        alerts_card(grids, placed, data["state"])
        | scores_card(grids)
        | tiles(grids, placed, placed)
        | {"data": data}
    )


def portfolio_card(result, weights):
    grids = Grids(result)
    return portfolio.portfolio_card(
        grids, findings.placed_findings(grids), r4ts.portfolio_risk(result, weights)
    )


def last_update(returns):
    monitor = r4ts.Monitor(refit=100)
    monitor.update(r4ts.Panel.from_returns(returns[:-1], log=True))
    return monitor.update(r4ts.Panel.from_returns(returns[-1:], log=True))


def words(result):
    page = re.sub(r"<(script|style)\b.*?</\1>", "", render(result), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


def test_write_adds_the_same_page_every_time(result, tmp_path):
    r4ts.write(result, tmp_path)
    assert "report.html" in file_names("csv")
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == render(scan_prices(messy()))


def test_a_scan_and_its_page_never_import_matplotlib(tmp_path):
    code = (
        "import sys, r4ts, numpy as np;"
        "panel = r4ts.Panel.from_returns(np.random.default_rng(0).normal(0, 0.01, (90, 3)));"
        "r4ts.write(r4ts.scan(panel), sys.argv[1]); print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True).strip() == "False"


def test_the_headline_counts_the_latest_date_alone():
    returns = market(rows=500)
    returns.iloc[-2, 3] += 0.2
    quiet = first_screen(scan(returns))
    assert (quiet["state"], quiet["headline"], quiet["moves"]) == ("calm", "No new alerts", [])
    assert quiet["earlier"][0]["name"] == quiet["largest"][0]["name"] == "S03"
    returns.iloc[-1, [5, 7]] += [0.15, -0.3]
    loud = first_screen(scan(returns))
    assert (loud["state"], loud["headline"]) == ("alert", "2 anomalies")
    assert [item["name"] for item in loud["moves"]] == ["S07", "S05"]
    assert [(bar["name"], bar["side"]) for bar in loud["bars"] if bar["flagged"]] == [
        ("S07", "down"),
        ("S05", "up"),
    ]
    assert all((bar["length"] >= loud["cutoff_length"]) == bar["flagged"] for bar in loud["bars"])


def test_the_all_clear_is_only_of_new_alerts_while_an_episode_is_open():
    returns = market(1, rows=500)
    returns.iloc[-2, 5] += 0.2
    assert first_screen(scan(returns))["headline"] == "No alerts"
    returns.iloc[-20:, 3] -= 0.02
    screen = first_screen(scan(returns))
    assert screen["headline"] == "No new alerts"
    assert [item["name"] for item in screen["open"]] == ["S03"]


def test_a_crash_is_a_market_event():
    returns = market(rows=200)
    returns.iloc[-1] -= 0.12
    assert first_screen(scan(returns))["headline"] == "A market event"


def test_a_day_that_could_not_be_judged_is_not_called_quiet():
    returns = market(rows=100, series=3)
    returns.iloc[-1, 0] = np.nan
    partly = first_screen(scan(returns))
    assert (partly["state"], partly["headline"]) == ("doubt", "No alerts in 2 of 3 series")
    returns.iloc[-1] = np.nan
    blank = first_screen(scan(returns))
    assert (blank["state"], blank["headline"]) == ("doubt", "Nothing could be judged")


@pytest.mark.parametrize("rows", [1, 10])
def test_a_frozen_feed_gets_no_all_clear(rows):
    returns = market(rows=120, series=5)
    returns.iloc[-rows:] = 0.0
    result = scan(returns)
    screen = first_screen(result)
    assert (screen["data"]["state"], screen["bars"]) == ("alert", [])
    assert screen["state"] != "calm"
    text = words(result)
    assert "0 of 5 series could be judged" in text
    assert f"S03, S04 (since {returns.index[-1 - rows]:%Y-%m-%d})" in text


@pytest.mark.parametrize(("habit", "state"), [(0.0, "doubt"), (0.3, "calm")])
def test_many_series_unchanged_for_one_row_are_frozen_unless_that_is_their_habit(habit, state):
    returns = market(rows=130, series=20)
    returns = returns.mask(np.random.default_rng(0).random(returns.shape) < habit, 0.0)
    returns.iloc[-2:] = [[0.001], [0.002]]
    returns.iloc[-1, :8] = 0.0
    for result in (scan(returns), last_update(returns)):
        assert first_screen(result)["data"]["state"] == state


@pytest.mark.parametrize(("value", "text"), [(0.0, "or a peg"), (np.nan, "No value")])
@pytest.mark.parametrize("update", [False, True])
def test_a_series_that_is_still_frozen_or_missing_is_named(value, text, update):
    returns = market(rows=130, series=5)
    returns.iloc[-9:, 2] = value
    result = last_update(returns) if update else scan(returns)
    assert first_screen(result)["state"] == "doubt"
    assert f"{text}: S02 (since {returns.index[-10]:%Y-%m-%d})." in words(result)


def test_a_series_that_has_ended_is_named_and_gets_no_tick():
    returns = market(rows=130, series=5)
    returns.iloc[-30:, 2] = np.nan
    result = scan(returns)
    screen = first_screen(result)
    assert not result.status["in_doubt"].any()
    assert screen["data"]["state"] == "doubt"
    assert screen["data"]["headline"] == "Part of the data was not judged"
    assert screen["headline"].endswith("alerts in 4 of 5 series")
    assert f"No value: S02 (since {returns.index[-31]:%Y-%m-%d})." in words(result)


def test_likely_faults_stand_apart_from_moves():
    returns = market(rows=200)
    returns.iloc[-1, :2] += [np.log(100), 0.15]
    screen = first_screen(scan(returns))
    assert [[item["name"] for item in screen[group]] for group in ("faults", "moves")] == [["S00"], ["S01"]]
    assert screen["data"]["state"] == "doubt"


def test_the_page_shows_where_alerts_begin():
    returns = market(rows=500, series=30)
    returns.iloc[-1, 0] += 0.4
    assert first_screen(last_update(returns))["cutoff"] == pytest.approx(3.1, abs=0.4)  # of a normal, at 0.2%
    short = scan(returns.iloc[-70:, :3])
    assert first_screen(short)["cutoff"] == short.cutoff


def test_the_first_screen_tells_of_the_data_then_the_portfolio_then_the_alerts(tmp_path):
    returns = market(rows=300, series=8, common=0.004, specific=0.004)
    returns.iloc[:, :4] += market(1, 300, 1).to_numpy()
    returns.iloc[:, 4:] -= market(1, 300, 1).to_numpy()
    returns.iloc[-1, 0] -= 0.2
    result = scan(returns, refit=100)
    groups = dict(zip(returns, ["Oil"] * 4 + ["Airlines"] * 4, strict=True))
    risk = r4ts.portfolio_risk(result, {"S00": 0.5, "S05": 0.5}, groups=groups)
    r4ts.write(result, tmp_path, risk=risk)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    lost, cost = -risk.history["return"].iloc[-1], -risk.pnl["S00"].iloc[-1]
    texts = (
        "series could be judged",
        "Risk now",
        f"lost {lost:.2%}",
        f"the portfolio {cost:.2%}",
        risk.verdict,
    )
    assert sorted(places := [page.index(text) for text in texts]) == places
    titles = factors_data(Grids(with_groups(result, risk.groups)))[0]["titles"]
    assert titles[0] in ("Oil against Airlines", "Airlines against Oil")


@pytest.mark.parametrize(("value", "state"), [(0.001, "plain"), (0.0, "doubt"), (np.nan, "doubt")])
def test_a_portfolio_with_a_frozen_or_missing_holding_gets_no_all_clear(value, state):
    returns = market(rows=130, series=4)
    returns.iloc[-1], returns.iloc[-3:, 1] = 0.002, value
    card = portfolio_card(scan(returns), {"S00": 0.5, "S01": 0.5})
    assert card["state"] == state
    assert ("Held, but not judged: S01." in card["doubts"]) == (state == "doubt")


def test_a_backtest_opens_with_its_verdict_and_keeps_the_word_mean_for_what_is_forecast():
    page = words(r4ts.backtest(r4ts.Panel.from_returns(market(rows=130, series=3))))
    assert page.startswith("Backtest to 2018")
    assert page.index("The intervals") < page.index("series could be judged")
    verdict = page[page.index("Verdict of the backtest") : page.index("Intervals farthest")]
    assert (verdict.count("mean"), verdict.count("past average")) == (1, 2)


def test_failed_windows_and_downloads_are_on_the_first_screen():
    result = with_notes(scan(market(rows=130, series=3)), (), ("ZZZ could not be downloaded.",))
    failed = replace(result, fits=result.fits.assign(error=["", "", "", "LinAlgError: <no>"]))
    assert first_screen(failed)["state"] == "doubt"
    page = words(failed)
    for text in ("ZZZ could not", "1 of 4 windows failed, the latest among them", "LinAlgError: <no>"):
        assert text in page


def test_a_card_draws_the_first_peers_of_its_finding():
    returns = market(rows=300, series=5, specific=0.003)
    returns.iloc[[100, 150, 200], [0, 2, 3]] += 0.1 * np.eye(3)
    returns.iloc[250] -= 0.1
    grids = Grids(scan(returns))
    found = findings.placed_findings(grids)
    assert {100, 150, 200, 250} <= set(found["row"])
    drawn = [tuple(returns.columns[peers]) for peers in peer_columns(grids, found)]
    assert drawn == [peers[:3] for peers in found["peers"]]


def test_the_most_recent_findings_include_an_episode_that_has_ended():
    returns = market(1, rows=500)
    returns.iloc[-90, 5] += 0.2
    returns.iloc[-70:-50, 3] -= 0.02
    assert ("S03", "drift") in [
        (item["name"], item["kind"]) for item in first_screen(scan(returns))["earlier"]
    ]


def test_the_page_claims_nothing_of_the_tables_or_of_large_moves(result):
    text = words(result)
    assert "log returns" not in text
    assert "whatever its score" not in text


def test_closed_markets_get_no_tick():
    result = scan(market(rows=130, series=3))
    closed = replace(result, status=result.status.assign(status="closed"), findings=result.findings[:0])
    text = words(closed)
    assert "✓" not in text
    assert text.count("The markets were closed") == 2  # in the title, and on one card


def test_the_risk_now_is_also_given_over_the_horizon():
    result = scan(market(rows=300, series=3), refit=100)
    risk = r4ts.portfolio_risk(result, {"S00": 1.0}, horizon=10)
    grids = Grids(result)
    card = portfolio.portfolio_card(grids, findings.placed_findings(grids), risk)
    assert f"{risk.outlook['var'].iloc[0]:.2%} for the next day" in card["headline"]
    assert f"Over 10 days, the value at risk is {risk.outlook['var'].iloc[9]:.2%}." in card["text"]


def test_too_many_findings_leave_the_latest_and_the_largest(result, monkeypatch):
    grids = Grids(result)
    every = findings.placed_findings(grids)
    monkeypatch.setitem(findings.MOST_LISTED, "returns", 10)
    kept, rest = findings.listed_findings(grids, every), every[5:].assign(size=every["score"].abs().fillna(0))
    assert list(kept["id"][:5]) == list(every["id"][:5])
    assert len(kept) == 10 < len(every)
    largest = rest.loc[rest.groupby("kind")["size"].idxmax()].nlargest(5, "size")
    assert set(kept["id"][5:]) >= set(largest["id"][largest["size"] > 0])
    assert kept["kind"][5:].nunique() == min(5, rest["kind"].nunique())
    text = words(result)
    assert "This page holds 10: the open, the latest, and the largest of each kind." in text
    assert "Only the 10 findings that this page holds have marks." in text


@pytest.mark.parametrize("make", [r4ts.Panel.from_prices, r4ts.Panel.from_levels])
def test_the_record_agrees_with_the_backtest(make):
    tested = r4ts.backtest(make(messy(rows=420)))
    grids, periods, coverage = Grids(tested.scan), tested.periods, tested.coverage
    assert forecast_gains(grids).overall == pytest.approx(tested.accuracy["r2"][0], abs=1e-12)
    assert health_summary(grids)["alert_rate"] == pytest.approx(
        periods["alerts"].sum() / periods["cells"].sum()
    )
    assert health_summary(grids)["coverage"] == pytest.approx(
        np.average(coverage["coverage"], weights=coverage["rows"])
    )
    assert " ".join(tested.verdict.split()) in words(tested)


def test_periods_share_out_all_the_alerts(result):
    periods, judged = health_data(Grids(result)), result.scores.count(axis=1).to_numpy()
    cells = np.add.reduceat(judged, periods["edges"][:-1])
    assert periods["alertRate"] @ cells == pytest.approx(result.flags.sum().sum())


def test_a_factor_explains_its_true_share_and_noise_explains_none():
    same_day, lagged = factors_data(Grids(scan(market(rows=600, series=40, common=0.01, specific=0.01))))
    assert same_day["shares"] == pytest.approx([0.5], abs=0.06)
    assert lagged["shares"].sum() < 0.02
    rng = np.random.default_rng(0)
    assert variance_shares(rng.normal(size=(30, 5)), rng.normal(size=(30, 2000))).sum() < 0.01


def test_loadings_are_those_of_the_latest_fit(result):
    table, loadings = latest_loadings(result, "same_day"), result.loadings
    latest = loadings[(loadings["model"] == "same_day") & (loadings["fit"] == len(result.fits))]
    assert table.size == len(latest) > 0
    assert all(table.loc[row.series, row.factor] == row.loading for row in latest.itertuples())


@pytest.mark.parametrize("most", [11, 24])
def test_short_names_fit_and_stay_apart(most):
    funds = [f"Global Equity Fund Class {a} ({b} hedged) Acc" for a in "AB" for b in ("EUR", "USD")]
    names = [*funds, "AAPL", "x" * 40 + "1" + "x" * 40, "x" * 40 + "2" + "x" * 40, "." * 50]
    short = abbreviated(names, most)
    assert len(set(short)) == len(names)
    assert max(map(len, short)) <= most
    assert ("B (USD" in short[3], short[4]) == (True, "AAPL")


def test_pooling_keeps_the_spike_and_its_sign():
    scores = np.array([[1, np.nan], [-9, np.nan], [2, np.nan], [np.nan, 3]])
    np.testing.assert_array_equal(pooled(scores, 3), [[-9, np.nan], [np.nan, 3]])


def test_packed_figures_print_the_digits_of_the_exact_ones():
    values = np.random.default_rng(0).normal(size=20_000) * np.logspace(-5, 0, 20_000)
    exact, packed = 100 * np.expm1(values), rounded_values(values, "returns").astype(np.float32).tolist()
    digits = np.where(np.abs(exact) < 10, 2, 1)
    assert all(f"{a:z.{d}f}" == f"{b:z.{d}f}" for a, b, d in zip(exact, packed, digits, strict=True))
    for unit, spec in (("differences", ".4g"), ("levels", ".6g")):
        exact = np.exp(np.abs(values) * 4)
        packed = rounded_values(exact, unit).astype(np.float32).tolist()
        assert [format(value, spec) for value in packed] == [format(value, spec) for value in exact]


def test_an_update_with_nothing_new_can_be_written(tmp_path):
    monitor, panel = r4ts.Monitor(), r4ts.Panel.from_returns(market(rows=80, series=3))
    monitor.update(panel)
    r4ts.write(monitor.update(panel), tmp_path)
    assert "<h1>No new rows</h1>" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "run.json").read_text())["panel"]["last"] is None


def test_the_page_of_505_stocks_can_be_mailed(shared):
    """Six years, with volume, weights and many alerts, fill the room for findings, prices and the map."""
    moves, rng = r4ts.read(shared / "data" / "sp505.csv.gz").returns, np.random.default_rng(0)
    moves = np.vstack([moves, rng.permutation(moves.to_numpy(), axis=1)])[: MOST_MAP_CELLS // 505]
    prices = 100 * np.exp(pd.DataFrame(moves, pd.bdate_range("2005-01-03", periods=len(moves))).cumsum())
    volume = (prices * 0 + rng.lognormal(14 + 40 * np.abs(np.nan_to_num(moves)).clip(max=0.1), 0.3)).round()
    panel = amended(r4ts.Panel.from_prices(prices), bars={"volume": volume})
    result = r4ts.scan(panel, refit=1000, alert_rate=0.003)
    page = render(result, r4ts.portfolio_risk(result, dict.fromkeys(prices, 1 / 505)))
    assert "This page holds 3,000" in page
    assert len(page.encode()) < 5e6
