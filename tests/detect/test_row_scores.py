"""How abnormal a row is as a whole."""

import numpy as np
import pytest

from tests.simulated import market, metrics, office, scan, scan_levels


@pytest.mark.parametrize("size", [6, 1000])
def test_it_stays_high_while_an_incident_lasts(size):
    levels = metrics(freq=None, rows=500)
    levels.iloc[200:280, 0] += size
    scores = scan_levels(levels).row_scores
    assert scores[:60].isna().all()
    assert scores[60:200].median() == pytest.approx(1, abs=0.25)
    assert scores[205:280].min() > 1.3 * scores[60:200].max()
    assert scores[420:].max() < scores[205:280].min()


@pytest.mark.parametrize("change", ["wild", "stuck"])
def test_it_shows_a_change_of_manner(change):
    levels = metrics(freq=None, rows=1500, series=1)
    levels.iloc[1200:1300] = 50 + (levels.iloc[1200:1300] - 50) * (3 if change == "wild" else 0.01)
    scores = scan_levels(levels).row_scores
    assert scores[1250:1300].min() > scores[200:1200].max()


def test_switches_and_rare_steps_do_not_swamp_it():
    rng = np.random.default_rng(0)
    levels = metrics(freq=None, rows=3000)
    levels.iloc[2000:2100, 0] += 6
    for k in range(10):
        levels[f"command {k}"] = (rng.random(3000) < 0.002).astype(float)
        levels[f"setting {k}"] = 7 + 3 * (np.cumsum(rng.random(3000) < 0.001) % 2)
    scores = scan_levels(levels).row_scores
    assert scores[2020:2100].min() > scores.drop(range(2000, 2200)).max()


def test_monday_morning_is_ordinary():
    scores = scan_levels(office()).row_scores["2024-01-22":]
    assert scores.max() < 1.5


def test_for_returns_it_is_high_through_a_crisis_and_not_for_one_bad_price():
    returns = market(rows=900)
    returns.iloc[600:660] *= 3
    returns.iloc[400, 0] = -3.0
    returns.iloc[500] = np.nan
    scores = scan(returns).row_scores
    assert scores.index.equals(returns.index)
    assert np.isnan(scores.iloc[500])
    assert scores.iloc[100:600].median() == pytest.approx(1, abs=0.1)
    assert scores.iloc[615:660].min() > scores.iloc[100:600].max()
