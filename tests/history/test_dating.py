"""A feed whose way of dating its rows has changed is recognised or refused."""

import pandas as pd
import pytest

from r4ts import InputError, Monitor, Panel
from tests.history.feeds import SETTINGS, prices

TRUE = prices(250, end="2022-12-05")
PAST = TRUE.iloc[:-1]


def after(frame):
    monitor = Monitor(**SETTINGS | {"min_history": 300})  # no fits are needed
    monitor.update(frame if not isinstance(frame, pd.DataFrame) else Panel.from_prices(frame))
    return monitor


def at(frame, hours):
    return frame.set_axis(frame.index + pd.Timedelta(hours=hours))


@pytest.mark.parametrize("rows", [1, 2, 3])
@pytest.mark.parametrize("end", ["2022-12-05", "2022-03-04", "2022-06-08"])
def test_rows_saved_month_first_are_refused(tmp_path, rows, end):
    true, path = prices(250, end=end), tmp_path / "prices.csv"
    true.iloc[:-1].to_csv(path, date_format="%d/%m/%Y")
    monitor = after(path)
    true.iloc[-rows:].to_csv(path, date_format="%m/%d/%Y")
    with pytest.raises(InputError, match="day and month exchanged"):
        monitor.update(path)
    true.iloc[-rows:].to_csv(path, date_format="%d/%m/%Y")
    monitor.update(path)
    pd.testing.assert_frame_equal(monitor.panel.prices, true, check_index_type=False)


@pytest.mark.parametrize(("stored", "given"), [(0, 16), (0, -1), (0, 23.99), (16, 0), (16, 17)])
@pytest.mark.parametrize("rows", [2, 250])
def test_a_daily_feed_may_gain_lose_or_change_its_time_of_day(stored, given, rows):
    monitor = after(at(PAST, stored))
    assert len(monitor.update(Panel.from_prices(at(TRUE, given).iloc[-rows:])).scores) == 1
    kept = monitor.panel.prices
    pd.testing.assert_frame_equal(
        kept.set_axis(kept.index.normalize()), TRUE, check_index_type=False, check_freq=False
    )


def test_hours_do_not_continue_days():
    hours = TRUE.iloc[-3:].set_axis(pd.date_range("2022-12-05 10:00", periods=3, freq="h"))
    with pytest.raises(InputError, match="several rows on 2022-12-05"):
        after(PAST).update(Panel.from_prices(hours))


def test_stored_rows_under_other_dates_are_refused():
    with pytest.raises(InputError, match="others have moved too"):
        after(PAST * (1 + 1e-6)).update(TRUE.shift(1).iloc[-3:])


def test_stored_rows_that_lagged_can_be_mended():
    monitor = after(pd.concat([TRUE.iloc[:-3], TRUE.shift(1).iloc[-3:]]))
    monitor.update(TRUE.iloc[-3:])
    pd.testing.assert_frame_equal(monitor.panel.prices, TRUE)


def test_a_row_that_leaps_into_the_future_is_left_out_but_a_simulation_may_run_there():
    monitor = after(PAST)
    assert monitor.update(TRUE.iloc[-3:].rename({TRUE.index[-1]: pd.Timestamp("2122-12-05")})).scores.empty
    assert len(monitor.panel.prices) == len(PAST)
    assert len(after(prices(end="2122-12-04")).panel.prices) == 150
