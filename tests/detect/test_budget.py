"""Bad data does not raise the bar for the rest, and an obvious move is listed whatever the bar."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from r4ts.cli.app import main
from tests.simulated import VOLATILITY, kinds, market, scan

ROWS, SERIES = 2500, 24


def fat_tailed(seed=0):
    rng = np.random.default_rng(seed)
    noise = 0.007 * rng.standard_t(4, (ROWS, SERIES))
    return market(seed, ROWS, SERIES, specific=0.0) + noise


def shocks(seed, share, sizes, series):
    rng, shape = np.random.default_rng(seed), (ROWS, SERIES)
    hit = (rng.random(shape) < share) & (np.arange(SERIES) < series)
    hit[:250] = hit[-1] = False
    return hit * VOLATILITY * rng.uniform(*sizes, shape) * rng.choice([-1, 1], shape)


@pytest.fixture(scope="module")
def clean():
    return scan(fat_tailed(), refit=63)


def kept(clean, spoiled, sick):
    before = clean.flags.to_numpy()[250:, sick:]
    assert before.sum() > 60
    return spoiled.flags.to_numpy()[250:, sick:][before].mean()


@pytest.mark.parametrize(("sizes", "least"), [((15, 25), 0.97), ((5, 8), 0.85)])
def test_bad_ticks_are_listed_and_cost_the_other_series_few_alerts(clean, sizes, least):
    ticks = shocks(1, 0.01, sizes, 6)
    spoiled = scan(fat_tailed() + ticks - np.roll(ticks, 1, axis=0), refit=63)
    found = kinds(spoiled)
    assert np.mean([(i + 1, f"S{j:02}") in found for i, j in np.argwhere(ticks)]) > least
    assert kept(clean, spoiled, 6) > 0.85


@pytest.mark.parametrize(("share", "sizes", "series"), [(0.02, (15, 30), 6), (0.03, (5, 9), 2)])
def test_neither_gross_scores_nor_a_few_sick_series_raise_the_bar(clean, share, sizes, series):
    spoiled = scan(fat_tailed() + shocks(2, share, sizes, series), refit=63)
    assert kept(clean, spoiled, series) > 0.7


def test_shocks_are_ranked_far_better_than_by_a_z_score():
    planted = shocks(3, 0.002, (3, 5), SERIES)
    returns = fat_tailed() + planted

    def precision(scores):
        order = np.argsort(-scores.iloc[250:].abs().to_numpy().ravel())
        found = (planted[250:] != 0).ravel()[order]
        return (found.cumsum() / np.arange(1, len(found) + 1))[found].mean()

    ours = precision(scan(returns, refit=63).scores)
    assert ours > 0.33
    assert ours > 1.2 * precision(returns / returns.pow(2).ewm(alpha=0.06).mean().shift() ** 0.5)


def turbulent():
    """A fall of 15% that is no surprise, since the weeks before it were wild."""
    returns = market(0, 400, specific=0.007)
    returns.iloc[340:380, 0] += 0.06 * (-1) ** (np.arange(40) // 2)
    returns.iloc[380, 0] = np.log(0.85)
    return returns


def test_an_obvious_move_is_listed_without_a_flag():
    listed, unlisted = scan(turbulent()), scan(turbulent(), large_move=None)
    assert kinds(listed)[380, "S00"] == "move"
    assert "a large move" in listed.anomalies.query("change_pct < -14")["detail"].item()
    assert (380, "S00") not in kinds(unlisted)
    assert_frame_equal(listed.flags, unlisted.flags)


def test_neither_coins_nor_a_crash_flood_the_list():
    coins = 4 * fat_tailed().iloc[:1000]
    coins.iloc[700] -= 0.3
    result = scan(coins, refit=63)
    assert (coins.abs() > 0.1).to_numpy().mean() > 0.05
    assert len(result.anomalies) < 1.3 * result.flags.to_numpy().sum()


@pytest.mark.parametrize(
    ("values", "size", "listed"), [(2, -4.6, 1), (2, -0.3, 0), (30, -0.3, 1), (30, 0.05, 0)]
)
def test_a_gross_move_is_listed_in_a_series_too_new_to_be_scored(values, size, listed):
    returns = market(0, 150, 6)
    returns.iloc[:-values, 0], returns.iloc[-1, 0] = np.nan, size
    assert (scan(returns).anomalies["series"] == "S00").sum() == listed


def test_a_given_size_lists_every_move_beyond_it():
    returns = turbulent()
    returns.iloc[10, 3], returns.iloc[200] = 0.2, returns.iloc[200] - 0.1
    result = scan(returns, large_move=0.08)
    large = {(i, returns.columns[j]) for i, j in np.argwhere(np.expm1(returns).abs().to_numpy() > 0.08)}
    flagged = {(i, returns.columns[j]) for i, j in np.argwhere(result.flags.to_numpy())}
    assert {
        cell for cell, kind in kinds(result).items() if kind == "move" or cell in large | flagged
    } == large | flagged
    assert "too new to be scored" in result.anomalies["detail"].iloc[0]
    assert_frame_equal(result.flags, scan(returns).flags)


@pytest.mark.parametrize(("size", "listed"), [("8%", True), ("0.08", True), ("20%", False), ("none", False)])
def test_the_size_can_be_given_on_the_command_line(tmp_path, monkeypatch, size, listed):
    np.exp(turbulent().cumsum()).to_csv(tmp_path / "prices.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["r4ts", "scan", "prices.csv", "--large-move", size, "--out", "out"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert (pd.read_csv(tmp_path / "out" / "anomalies.csv")["change_pct"] < -14).any() == listed
    assert pd.read_csv(tmp_path / "out" / "volatility.csv").shape == (399, 13)


@pytest.mark.parametrize("size", [0, -0.1, "big", True])
def test_a_bad_size_is_named(size):
    with pytest.raises(r4ts.InputError, match="large_move"):
        scan(market(0, 100), large_move=size)
