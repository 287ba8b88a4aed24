"""When the default `refit` makes a fit."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.detect.rows import Rows
from r4ts.history.parts import freeze, thaw
from r4ts.scanning.auto_refit import AutoRefit
from r4ts.scanning.events import seconds
from tests.simulated import market, scan


def sessions(days, rows_a_day, step):
    opens = pd.bdate_range("2024-01-02", periods=days).repeat(rows_a_day)
    return opens + pd.Timedelta("9h30min") + pd.Timedelta(step) * np.tile(np.arange(rows_a_day), days)


def noise(times):
    return np.random.default_rng(0).standard_normal((len(times), 3))


def stops(times, values=None, levels=False, cuts=()):
    """Of the windows that are fitted, if the rows come in pieces and the state is stored after each."""
    rows = Rows(noise(times) if values is None else values, seconds(times))
    state, chosen = AutoRefit(3, 750, levels).state(), []
    for start, stop in pairwise([0, *cuts, len(times)]):
        auto = AutoRefit(3, 750, levels)
        auto.restore(thaw(freeze(state)))
        due = [row for row in range(60, stop + 1, 21) if row > start]
        chosen += auto.run(start, rows.cut(slice(start, stop)), due)
        state = auto.state()
    return np.array(chosen)


@pytest.mark.parametrize(
    "times", [pd.bdate_range("2020", periods=999), pd.RangeIndex(999), sessions(150, 7, "1h")]
)
def test_daily_undated_and_hourly_rows_are_fitted_every_21(times):
    assert stops(times).tolist() == list(range(60, len(times) + 1, 21))


@pytest.mark.parametrize(
    "times", [sessions(12, 390, "1min"), pd.date_range("2024", periods=3456, freq="5min")]
)
def test_quicker_rows_are_fitted_once_a_day(times):
    days = times[stops(times) - 1].normalize()
    assert days[days >= days.unique()[3]].tolist() == times.normalize().unique()[3:].tolist()


def test_a_fit_serves_for_half_its_rows_at_first_and_never_much_longer_than_a_window():
    found = stops(sessions(1, 9000, "1s"))
    assert found[:5].tolist() == [60, 102, 165, 249, 375]
    assert np.diff(found).max() == np.diff(found)[-1] == 756


@pytest.mark.parametrize(("levels", "shut"), [(False, np.nan), (False, 0.0), (True, 5.0)])
def test_a_market_that_opens_is_soon_fitted_however_the_rows_come(levels, shut):
    times = pd.date_range("2024", periods=2880, freq="5min")
    values = noise(times)
    values[(times.hour < 14) | (times.hour >= 21), 0] = shut
    found = stops(times, values, levels)
    for opening in range(14 * 12, len(times), 288):
        assert ((found >= opening + 20) & (found <= opening + 41)).any()
    assert len(found) < len(times) / 21 / 3
    cuts = np.sort(np.random.default_rng(0).choice(np.arange(1, len(times)), 150, replace=False))
    assert stops(times, values, levels, cuts.tolist()).tolist() == found.tolist()


def test_a_scan_and_a_monitor_make_the_same_fits_and_tell_the_latest_refit(tmp_path):
    returns = market(rows=630, series=4).set_axis(sessions(6, 105, "1min"))
    whole = scan(returns)
    assert whole.settings.refit == 105
    assert len(scan(returns, refit=21).fits) == 28 > 3 * len(whole.fits)

    monitor, parts = r4ts.Monitor(), []
    for start, stop in pairwise([0, 100, 330, 333, 500, 630]):
        parts.append(monitor.update(r4ts.Panel.from_returns(returns.iloc[start:stop], log=True)))
        monitor.save(tmp_path / "state.db")
        monitor = r4ts.Monitor.load(tmp_path / "state.db")
    assert pd.concat(part.fits for part in parts)["end"].tolist() == whole.fits["end"].tolist()
    pd.testing.assert_frame_equal(pd.concat(part.scores for part in parts), whole.scores, check_freq=False)
