import numpy as np
import pytest

import r4ts
from r4ts.detect.scores import Scorer
from tests.simulated import kinds, market, scan, scan_prices


def with_moves(moves, seed=0, **panel):
    returns = market(seed, 400, **panel)
    for row, size in moves.items():
        returns.iloc[row, 0] += size
    return scan(returns)


def detail(result, row, series="S00"):
    found = result.anomalies
    return found[(found["date"] == result.scores.index[row]) & (found["series"] == series)]["detail"].item()


@pytest.mark.parametrize(
    ("factor", "kind", "words"),
    [
        (1 / 2, "split", "2-for-1 split"),
        (2 / 3, "split", "3-for-2 split"),
        (1 / 10, "split", "10-for-1 split"),
        (1 / 20, "split", "20-for-1 split"),
        (8, "split", "1-for-8 reverse split"),
        (100, "unit", "100-fold"),
        (1 / 1000, "unit", "1,000-fold"),
        (0.58, "move", "usual size"),
        (0.85, "move", "usual size"),
        (1.6, "move", "usual size"),
    ],
)
def test_a_jump_gets_its_kind_and_ratio(factor, kind, words):
    result = with_moves({300: np.log(factor)})
    assert kinds(result)[300, "S00"] == kind
    assert words in detail(result, 300)


def test_a_fall_of_a_third_is_no_split_for_a_wild_series():
    assert kinds(with_moves({300: np.log(2 / 3)}, specific=0.06))[300, "S00"] == "move"


def test_a_sixfold_rise_is_a_reverse_split_even_for_a_wild_series():
    assert "1-for-6 reverse split" in detail(with_moves({300: np.log(6)}, specific=0.06), 300)


def test_a_split_is_found_on_a_crash_day():
    returns = market(0, 400)
    returns.iloc[300] -= 0.08
    returns.iloc[300, 0] -= np.log(2)
    assert kinds(scan(returns))[300, "S00"] == "split"


def test_the_detail_says_what_moved_what_was_implied_and_by_which_peers():
    returns = market(0, 400)
    returns["S07"] = 0.8 * returns["S00"] + 0.4 * returns["S07"]
    returns.iloc[300, 0] = np.log(1.2)
    result = scan(returns)
    implied = 100 * np.expm1(result.anomalies.query("change_pct > 19")["expected"].item())
    text = detail(result, 300)
    assert text.startswith(f"S00 rose 20.0% while its peers implied {implied:+.1f}"[:-1])
    assert "(S07 " in text


@pytest.mark.parametrize(("size", "lag"), [(0.12, 1), (0.3, 4), (-np.log(2), 80), (np.log(100), 1)])
def test_a_reversal_names_the_date_that_it_undoes(size, lag):
    result = with_moves({300: size, 300 + lag: -size})
    assert kinds(result)[300 + lag, "S00"] == "reversal"
    assert f"{result.scores.index[300]:%Y-%m-%d}" in detail(result, 300 + lag)


@pytest.mark.parametrize("moves", [{300: -0.3, 301: 0.12}, {300: 0.1, 380: -0.1}, {300: -0.3, 301: -0.3}])
def test_a_partial_or_late_rebound_is_no_reversal(moves):
    assert "reversal" not in kinds(with_moves(moves)).values()


def stale_cells(returns):
    return [cell for cell, kind in kinds(scan(returns)).items() if kind == "stale"]


def test_a_stale_run_is_raised_once_and_early_and_so_is_the_next():
    returns = market(0, 500)
    returns.iloc[200:240, 0] = returns.iloc[400:410, 0] = 0.0
    (first, _), (second, _) = stale_cells(returns)
    assert 203 <= first <= 205
    assert 403 <= second <= 409
    assert f"{returns.index[200]:%Y-%m-%d}" in detail(scan(returns), first)


def test_a_single_series_can_go_stale():
    returns = market(0, 300, 1)
    returns.iloc[200:210] = 0.0
    assert len(stale_cells(returns)) == 1


def test_holidays_pegs_and_thin_trading_are_not_stale():
    rng = np.random.default_rng(0)
    returns = market(0, 600)
    returns["A1"], returns["A2"] = (market(1, 600, 2, specific=0.003)[name] for name in ("S00", "S01"))
    returns["peg"] = 1e-4 * rng.standard_normal(600) * (rng.random(600) < 0.1)
    returns["S03"] *= rng.random(600) < 0.75
    returns.iloc[200:208] = 0.0  # every market shuts
    returns.loc[returns.index[300:309], ["A1", "A2"]] = 0.0  # one market shuts
    returns.iloc[400:405, 3] = returns.iloc[400:, -1] = 0.0
    assert stale_cells(returns) == []


@pytest.mark.parametrize("factor", [190, 1 / 75, 6500])
def test_a_jump_of_a_hundredfold_or_so_is_a_fault_whatever_its_ratio(factor):
    result = with_moves({300: np.log(factor)})
    assert kinds(result)[300, "S00"] == "unit"
    assert "unit or currency" in detail(result, 300)
    assert abs(result.cleaned().panel.returns.iat[300, 0]) < 0.05


def test_a_series_whose_split_was_undone_is_not_split_again():
    half = np.log(2)
    result = with_moves({150: -half, 151: half, 300: -half})
    assert [kinds(result)[row, "S00"] for row in (150, 151, 300)] == ["split", "reversal", "move"]
    assert "undone before" in detail(result, 300)
    assert set(result.cleaned().changes["kind"]) == {"reversal"}


def test_an_undone_pair_is_found_though_its_first_half_was_not_flagged():
    returns = market(0, 400, specific=0.005)
    returns.iloc[[300, 301], 0] += [0.055, -0.055]
    result = scan(returns, alert_rate=1e-7, large_move=None)
    assert not result.flags.iat[300, 0]
    assert kinds(result) == {(301, "S00"): "reversal"}
    assert set(result.cleaned().changes["date"]) == {returns.index[300]}


def test_a_real_jump_is_not_undone_weeks_later():
    assert kinds(with_moves({300: 0.12, 315: -0.12}))[315, "S00"] == "move"


@pytest.mark.parametrize(("tick", "start"), [(0.01, 0.0152), (0.005, 0.0126)])
def test_one_tick_is_no_split_and_no_stale_feed(tick, start):
    returns = market(0, 500)
    prices = np.exp(returns.cumsum())
    true = start * np.exp(0.03 * np.sin(np.arange(500) / 40) + returns["S00"])
    true.iloc[:150] *= 1.1
    prices["S00"] = (true / tick).round() * tick
    assert 10 < (prices["S00"].diff() != 0).sum() < 150
    result = scan_prices(prices.round(4))
    assert {kind for (_, name), kind in kinds(result).items() if name == "S00"} <= {"move"}
    assert len(result.anomalies.query("series == 'S00'")) <= 2
    assert result.cleaned().changes.empty


def test_the_closest_peer_is_named_even_when_it_was_an_outlier_too():
    returns = market(0, 400)
    returns["S07"] = returns["S00"] + 0.3 * returns["S07"]
    returns.iloc[300, [0, 7]] = np.log([0.85, 0.88])
    assert "(S07 -12.0%" in detail(scan(returns), 300)


def test_a_cause_does_not_depend_on_how_scores_are_ranked(monkeypatch):
    rank = Scorer.run
    assert kinds(with_moves({300: np.log(0.46)}))[300, "S00"] == "move"
    monkeypatch.setattr(Scorer, "run", lambda self, surprises, *rest: rank(self, surprises / 4, *rest))
    assert kinds(with_moves({300: np.log(0.46)}))[300, "S00"] == "move"


def test_a_bad_row_vouches_for_a_doubtful_tick_in_it():
    returns = market(0, 400, 30)
    returns.iloc[[295, 297], 0] -= [0.15, 0.1]  # real falls, after which a rebound would be no surprise
    returns.iloc[[300, 301], 0] += [0.17, -0.22]
    assert scan(returns).cleaned().changes.empty
    returns.iloc[[300, 301], 1:4] += np.outer([1, -1], [0.2, -0.25, 0.3])
    assert f"undoes its move of {returns.index[300]:%Y-%m-%d}" in detail(scan(returns), 301)
    assert "S00" in set(scan(returns).cleaned().changes["series"])


def test_a_vendors_total_return_has_no_splits():
    returns = np.expm1(market(0, 100, 3))
    returns.iloc[90, 0] = -1 / 3
    table = returns.rename_axis(index="date", columns="ticker").stack().rename("RET").reset_index()
    assert kinds(r4ts.scan(r4ts.read(table, values="returns", value_column="RET")))[90, "S00"] == "move"
    assert kinds(r4ts.scan(r4ts.Panel.from_returns(returns)))[90, "S00"] == "split"
