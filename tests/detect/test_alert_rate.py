"""The share of values to flag."""

import numpy as np
import pytest

import r4ts
from tests.simulated import market, metrics, scan, scan_levels


@pytest.mark.parametrize(
    ("freq", "series", "rate"),
    [("min", 10, 0.00021), ("10min", 20, 0.001), ("h", 20, 0.002), (None, 10, 0.002)],
)
def test_by_default_it_gives_no_more_than_three_flags_a_day(freq, series, rate):
    assert scan_levels(metrics(rows=200, series=series, freq=freq)).settings.alert_rate == pytest.approx(rate)


def test_daily_rows_keep_theirs_however_many_series_there_are():
    assert scan(market(rows=70, series=2000), factors=1, rank=0).settings.alert_rate == 0.002


def test_it_follows_series_that_begin_later():
    levels = metrics(rows=4000, series=10, freq="min")
    levels.iloc[:500, 1:] = np.nan
    assert scan_levels(levels.iloc[:500]).settings.alert_rate == 0.002
    assert scan_levels(levels, refit=500).settings.alert_rate < 0.00025


def test_one_that_is_given_is_the_share_that_is_flagged_even_among_spikes():
    rng = np.random.default_rng(0)
    levels = metrics(rows=4000, series=10, freq="min")
    levels.iloc[:, :3] += rng.pareto(1.5, (4000, 3)) * (rng.random((4000, 3)) < 0.05) * 20
    result = scan_levels(levels, alert_rate=0.005, refit=500)
    assert result.flags.to_numpy().sum() / result.scores.count().sum() == pytest.approx(0.005, rel=0.25)


def test_any_other_word_is_refused():
    with pytest.raises(r4ts.InputError, match='or "auto"'):
        r4ts.Monitor(alert_rate="low")
