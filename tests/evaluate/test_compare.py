"""Two sources of the same series."""

import re

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.panel.panel import amended
from tests.simulated import bar_panel, jump, traded

CLOSES = traded()["close"]


def listed(first, second):
    found = r4ts.compare(first, second)
    rows = CLOSES.index.get_indexer(found["date"])
    return list(zip(rows, found["series"], found["suspect"], strict=True))


def with_dividends():
    """The closes of a source that is not adjusted for dividends."""
    prices = CLOSES.copy()
    for j in range(6):
        for row in range(20 + j, 259, 60):
            prices.iloc[:row, j] *= 1.004 + 0.002 * j
    return prices


def test_rounding_factors_dividends_and_spelling_are_no_disagreement():
    other = (with_dividends() * [100, 0.31, 1, 1, 1, 1, 1, 1]).round(2).drop(CLOSES.index[[0, 70]])
    found = r4ts.compare(CLOSES.assign(MINE=1.0), other.rename(columns=str.lower).iloc[:, ::-1])
    assert found.empty
    assert list(found) == ["date", "series", "first", "second", "suspect", "detail"]
    notes = " ".join(found.attrs["notes"])
    for words in ("2,064 values of 8 series", "first source is adjusted: 24", "'MINE'", "2018-04-09"):
        assert words in notes


@pytest.mark.parametrize("swap", [False, True])
def test_each_fault_is_one_row_that_names_the_wrong_side(swap):
    wrong = with_dividends().round(2)
    wrong.iloc[50, 0] *= 1.08
    wrong.iloc[100:105, 1] = wrong.iloc[99, 1]
    wrong.iloc[120:, 2] /= 2
    wrong.iloc[130:190, 3] *= 100
    wrong.iloc[200:203, 4] = np.nan
    wrong.iloc[210, 6] *= 1.002
    wrong.iloc[-1, 5] *= 0.92
    side = "first" if swap else "second"
    expected = [(row, f"S0{j}", side) for j, row in enumerate([50, 100, 120, 130, 200, 259])]
    expected.insert(5, (210, "S06", "unknown"))
    assert listed(*((wrong, CLOSES) if swap else (CLOSES, wrong))) == expected
    assert "2-for-1 split" in r4ts.compare(CLOSES, wrong)["detail"][2]


def test_bars_decide_what_peers_cannot():
    bars = traded()
    other = CLOSES.copy()
    bars["close"].iloc[100, 0] = bars["high"].iloc[100, 0] * 1.002
    assert listed(bars["close"], other) == [(100, "S00", "unknown")]
    assert listed(bar_panel(bars), other) == [(100, "S00", "first")]


def test_news_on_heavy_volume_is_not_blamed_on_the_source_that_has_it():
    bars = traded()
    other = CLOSES.copy()
    jump(bars, 259, 0, 0.9, volume=8, stretch=1.04)
    assert listed(bars["close"], other) == [(259, "S00", "first")]
    assert listed(bar_panel(bars), other) != [(259, "S00", "first")]


def test_a_lone_step_is_a_dividend_only_if_one_is_listed():
    prices = CLOSES.copy()
    prices.iloc[:100, 0] *= 1.02
    assert [row for row, *_ in listed(CLOSES, prices)] == [100]
    events = pd.DataFrame({"date": CLOSES.index[100], "series": ["S00"], "kind": "dividend"})
    assert not listed(
        CLOSES, amended(r4ts.read(prices), events=events.assign(value=0.02 * prices.iloc[99, 0]))
    )


def test_returns_and_levels_are_compared_too():
    returns = (100 * CLOSES.pct_change()).round(2).iloc[1:]
    returns.iloc[99, 0] += 9
    assert listed(CLOSES, r4ts.Panel.from_returns(returns, percent=True)) == [(100, "S00", "second")]
    yields = CLOSES / 1e4
    other = (CLOSES / 100).round(4)
    other.iloc[100, 0] += 0.2
    other["S01"] += 0.05
    found = listed(r4ts.Panel.from_levels(yields), r4ts.Panel.from_levels(other))
    assert found == [(0, "S01", "unknown"), (100, "S00", "second")]


def test_two_rows_are_enough_to_see_a_difference():
    assert listed(CLOSES.iloc[:2], CLOSES.iloc[:2].assign(S00=[CLOSES.iloc[0, 0], 50])) == [
        (1, "S00", "unknown")
    ]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (CLOSES.add_prefix("X"), "share no series"),
        (CLOSES.shift(400, "D"), "fewer than two dates"),
        (r4ts.Panel.from_levels(CLOSES), "cannot be compared"),
    ],
)
def test_sources_with_nothing_in_common_are_refused(other, words):
    with pytest.raises(r4ts.InputError, match=words):
        r4ts.compare(CLOSES, other)


def test_a_real_pair(shared):
    found = r4ts.compare(shared / "data/sp505.csv.gz", shared / "data/sp20.csv.gz")
    assert len(found) < 50
    assert not found["detail"].str.contains("drifts|often differ").any()
    assert found.loc[found["series"].isna(), "date"].tolist() == [pd.Timestamp("2018-02-08")]
    assert found.set_index(["series", "date"]).loc[("MRK", "2017-09-14"), "suspect"] == "first"


@pytest.mark.parametrize(
    ("series", "row", "suspects"),
    [
        (CLOSES["S01"].shift(), 2, {"second"}),
        (CLOSES["S01"].iloc[:100].reindex(CLOSES.index).ffill(), 100, {"second"}),
        (CLOSES["S01"].mask(CLOSES.index == CLOSES.index[0], 50), 0, {"second"}),
        (CLOSES["S02"], 1, {"unknown", "second"}),
    ],
    ids=["a row behind", "frozen", "wrong at first", "another series"],
)
def test_a_series_that_differs_throughout_is_no_everyday_difference(series, row, suspects):
    found = listed(CLOSES, CLOSES.assign(S01=series))
    assert found[0][0] == row
    assert len(found) <= 3
    assert {suspect for *_, suspect in found} <= suspects


def test_sources_that_close_at_different_hours_show_only_their_large_differences():
    other = CLOSES * np.exp(0.002 * np.random.default_rng(0).standard_normal(CLOSES.shape))
    other.iloc[100, 0] *= 1.08
    assert listed(CLOSES, other) == [(100, "S00", "second")]
    assert "differ on most dates" in r4ts.compare(CLOSES, other).attrs["notes"][-1]


# Drift, noise and steps that are no dividends

LONG = traded(seed=3, rows=780)["close"]
ROWS = np.arange(len(LONG))
EITHER_WAY = pytest.mark.parametrize("sign", [1, -1])


def changed(prices, log_factors, series="S00"):
    return prices.assign(**{series: prices[series] * np.exp(log_factors)})


def steps_at(rows, size):
    return size * np.isin(ROWS, rows).cumsum()


def adjusted(every=63, size=0.007, series=LONG.columns):
    prices = LONG
    for j, name in enumerate(series):
        prices = changed(prices, steps_at(ROWS[5 + 2 * j :: every], size), name)
    return prices


def noise(deviation, shape=ROWS.shape):
    return deviation * np.random.default_rng(1).standard_normal(shape)


def in_percent(prices):
    return r4ts.Panel.from_returns((100 * prices.pct_change()).round(2).iloc[1:], percent=True)


def as_prices(prices):
    return r4ts.Panel.from_prices(prices.round(3))


def only_row(first, second):
    (row,) = r4ts.compare(first, second).itertuples()
    return row


@EITHER_WAY
@pytest.mark.parametrize("form", [as_prices, in_percent])
@pytest.mark.parametrize("other", [LONG, adjusted()], ids=["alike", "adjusted"])
@pytest.mark.parametrize("daily", [0.004, 0.0005, 0.0001])
def test_a_drift_is_one_row(sign, form, other, daily):
    row = only_row(LONG, form(changed(other, sign * daily * ROWS)))
    assert row.series == "S00"
    assert f"the second source {'gains' if sign > 0 else 'loses'}" in row.detail


def test_a_drift_is_dated_and_measured():
    row = only_row(LONG, changed(LONG, 0.0003 * (ROWS - 300).clip(0, 200)))
    assert 300 < LONG.index.get_loc(row.date) < 310
    assert 5.7 < float(re.search(r"gains ([\d.]+)%", row.detail)[1]) <= 6.2  # of exp(0.06) - 1


def test_a_drift_hides_no_bad_tick():
    found = r4ts.compare(LONG, changed(LONG, 0.004 * ROWS + 0.02 * (ROWS == 400)))
    assert found["date"].tolist() == list(LONG.index[[1, 400]])


@EITHER_WAY
def test_levels_that_drift_apart_disagree(sign):
    yields = (LONG / 30).round(3)
    other = yields.assign(S00=yields["S00"] + sign * 0.0002 * ROWS).round(3)
    assert "drifts" in only_row(r4ts.Panel.from_levels(yields), r4ts.Panel.from_levels(other)).detail


def test_monthly_rows_tell_a_monthly_payer_from_a_drift():
    monthly = LONG.iloc[::21]
    months = np.arange(len(monthly))
    assert r4ts.compare(monthly, changed(monthly, 0.008 * months)).empty
    assert "drifts" in only_row(monthly, changed(monthly, 0.03 * months)).detail


@EITHER_WAY
@pytest.mark.parametrize(
    ("rows", "size"),
    [
        ([750, 771, 775], 0.08),
        ([100, 163, 226], 0.08),
        ([100, 230, 360], 0.08),
        ([100, 145, 500], 0.02),
        ([700, 721, 742], 0.01),
        (ROWS[10::21], 0.03),
        (ROWS[10::5], 0.002),
    ],
    ids=["crowded", "quarterly", "half-yearly", "no schedule", "a short spell", "too much", "too often"],
)
def test_steps_that_no_company_would_pay_are_listed(sign, rows, size):
    found = r4ts.compare(LONG, changed(LONG, steps_at(rows, sign * size)))
    assert found["date"].tolist() == list(LONG.index[rows])


@pytest.mark.parametrize(
    ("form", "series"), [(as_prices, LONG.columns), (in_percent, ["S03"])], ids=["all", "one"]
)
@pytest.mark.parametrize(
    ("every", "size"), [(21, 0.012), (63, 0.035), (126, 0.04), (261, 0.07), (63, 0.0004)]
)
def test_high_monthly_and_tiny_dividends_are_no_disagreement(form, series, every, size):
    other = form(adjusted(every, size, series))
    assert r4ts.compare(LONG, other).empty
    assert r4ts.compare(other, LONG).empty


def test_a_drift_that_is_put_down_to_dividends_is_noted():
    notes = r4ts.compare(LONG, adjusted(size=0.0004, series=["S03"])).attrs["notes"]
    assert notes[-1].endswith("small dividends would explain: 'S03'.")


def test_tiny_steps_against_the_dividends_are_a_drift():
    other = changed(adjusted(series=LONG.columns[1:]), steps_at(ROWS[10::21], -0.0004))
    assert "drifts" in only_row(LONG, other).detail


def test_a_step_in_every_series_is_no_dividend():
    other = adjusted().mul(np.exp(steps_at([420], 0.01)), axis=0)
    assert r4ts.compare(LONG, other)["date"].tolist() == [LONG.index[420]] * 8


def test_a_wrong_first_value_is_no_dividend():
    assert only_row(LONG, changed(adjusted(), -0.015 * (ROWS == 0), "S07")).date == LONG.index[0]


@pytest.mark.parametrize("size", [0.039, -0.02], ids=["twice", "the wrong way"])
def test_a_listed_dividend_excuses_only_its_own_step(size):
    events = pd.DataFrame({"date": LONG.index[[400]], "series": "S00", "kind": "dividend"})
    first = amended(r4ts.read(LONG), events=events.assign(value=0.02 * LONG.iloc[400, 0]))
    assert only_row(first, changed(adjusted(), steps_at([400], size))).date == LONG.index[400]


@pytest.mark.parametrize("everyday", [0, 0.0004])
def test_one_noisy_series_does_not_set_its_own_tolerance(everyday):
    other = changed(LONG * np.exp(noise(everyday, LONG.shape)), noise(0.002))
    row = only_row(LONG, other)
    assert row.series == "S00"
    assert "often differ" in row.detail


def test_noise_that_adds_up_is_listed_though_every_series_has_it():
    found = r4ts.compare(LONG, LONG.mul(np.exp(noise(0.002).cumsum()), axis=0))
    assert sorted(found["series"]) == list(LONG.columns)


def test_coarse_rounding_and_bars_are_named_as_not_compared():
    assert "rounded so coarsely" in r4ts.compare(CLOSES / 10, (CLOSES / 10).round()).attrs["notes"][-1]
    assert "open, high, low and volume" in r4ts.compare(*[bar_panel(traded())] * 2).attrs["notes"][1]


# What one source lacks


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(
    ("short", "row", "words"),
    [
        (LONG.iloc[:-21], 759, "lacks the last 21 dates"),
        (LONG.iloc[:-1], 779, "lacks the last 1 date"),
        (LONG.iloc[:-21].reindex(LONG.index), 759, "lacks the last 21 dates"),
        (LONG.drop(LONG.index[300:320]), 300, "lacks 20 dates"),
        (LONG.iloc[:700:5], 696, "lacks the last 84 dates"),
    ],
    ids=["a month early", "a day early", "empty rows", "a hole", "weekly"],
)
def test_a_source_that_lacks_dates_is_one_row(swap, short, row, words):
    found = only_row(*((short, LONG) if swap else (LONG, short)))
    assert (found.date, found.suspect) == (LONG.index[row], "first" if swap else "second")
    assert pd.isna(found.series)
    assert words in found.detail


@pytest.mark.parametrize("zones", [(None, "Asia/Tokyo"), ("America/New_York", None), ("UTC", "Asia/Tokyo")])
def test_a_date_that_only_the_second_has_is_given_in_the_zone_of_the_first(zones):
    hourly = LONG.set_axis(pd.date_range("2024-05-01", periods=len(LONG), freq="h", tz=zones[0]))
    other = hourly.tz_convert(zones[1]) if all(zones) else hourly.tz_localize(None).tz_localize(zones[1])
    assert only_row(as_prices(hourly.iloc[:700]), as_prices(other)).date == hourly.index[700]


def test_rows_without_dates_can_end_early_too():
    numbered = LONG.reset_index(drop=True)
    assert only_row(as_prices(numbered.iloc[:700]), as_prices(numbered)).date == 700


@pytest.mark.parametrize("kept", [0, 1, 3, 100])
def test_a_series_that_is_mostly_absent_is_one_row(kept):
    row = only_row(LONG, as_prices(changed(LONG, np.where(len(LONG) - kept > ROWS, np.nan, 0))))
    assert (row.date, row.series, row.suspect) == (LONG.index[0], "S00", "second")
    assert f"for {len(LONG) - kept} rows" in row.detail


def test_a_few_dates_of_a_long_history_are_no_all_clear():
    assert "only 3 dates" in only_row(LONG, as_prices(LONG.iloc[-3:])).detail


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (LONG.iloc[700:], "Earlier dates that only the first source has: 700"),
        (LONG.iloc[700:].reindex(LONG.index), "begin later in the second"),
        (changed(LONG, np.where(ROWS < 100, np.nan, 0)), "compared from then: 'S00'"),
        (LONG.iloc[::5], "only the first source has"),
        (LONG.iloc[::22], "only the first source has"),
        (LONG.reindex(pd.date_range(LONG.index[0], LONG.index[-1] + pd.Timedelta(days=2))).ffill(), "second"),
    ],
    ids=["shorter", "empty at first", "one begins later", "weekly", "monthly", "weekends filled"],
)
def test_a_shorter_history_or_another_calendar_is_only_noted(other, words):
    found = r4ts.compare(LONG, other)
    assert found.empty
    assert words in " ".join(found.attrs["notes"])


def test_series_that_step_together_just_once_have_paid_no_dividends():
    other = CLOSES.copy()
    other.iloc[100:, :4] *= 0.98
    assert [(row, name) for row, name, _ in listed(CLOSES, other)] == [
        (100, name) for name in CLOSES.columns[:4]
    ]


def test_a_price_that_is_off_throughout_is_listed_if_the_others_are_equal():
    morning = CLOSES.iloc[-5:]
    assert r4ts.compare(morning, morning * [1.1, 100, 1, 1, 1, 1, 1, 1])["series"].tolist() == ["S00"]
    assert r4ts.compare(morning, r4ts.Panel.from_prices(morning / morning.iloc[0])).empty
