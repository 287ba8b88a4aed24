"""A portfolio's history and tests over spans of several rows."""

import json

import numpy as np
import pandas as pd
import pytest

import r4ts
from tests.scanning.test_ahead import followers
from tests.simulated import market, messy, scan, scan_prices

BOOK = {"S00": 0.5, "S01": 0.3, "S02": -0.2}


def test_the_spans_do_not_overlap_and_have_the_joint_forecast_and_the_compounded_return():
    result = scan(market(0, 300, 3))
    risk, daily = (r4ts.portfolio_risk(result, BOOK, horizon=horizon) for horizon in (10, 1))
    dates, history, weights = result.returns.index, risk.history, pd.Series(BOOK)
    assert history["start"].tolist() == dates[60::10].tolist()
    assert history.index.tolist() == dates[69::10].tolist()
    for end, span in history.iloc[::7].iterrows():
        covariance = result.ahead(10).covariance(dates[dates < span["start"]][-1])
        assert span["volatility"] == pytest.approx((weights @ covariance @ weights) ** 0.5)
        assert span["return"] == pytest.approx((1 + daily.history["return"][span["start"] : end]).prod() - 1)
    assert risk.tests["rows"].iloc[0] == 24
    assert "over 10 rows" in risk.verdict
    assert "24 spans" in repr(risk)
    pd.testing.assert_frame_equal(risk.outlook.iloc[:5], daily.outlook)
    pd.testing.assert_frame_equal(risk.findings, daily.findings)


@pytest.mark.parametrize("cut", [201, 236])
def test_later_rows_change_no_span_and_the_outlook_is_the_next_ones_forecast(cut):
    whole, part = (
        r4ts.portfolio_risk(scan_prices(p), BOOK, horizon=7) for p in (messy(), messy().iloc[:cut])
    )
    pd.testing.assert_frame_equal(part.history, whole.history.iloc[: len(part.history)])
    assert part.outlook["var"].iloc[6] == pytest.approx(whole.history["var"].iloc[len(part.history)])


@pytest.mark.parametrize("side", [1, -1])
def test_a_book_across_time_zones_has_the_right_risk_over_ten_rows(side):
    result = scan(followers(3000), refit=100)
    history = r4ts.portfolio_risk(result, {"S00": 0.5, "S01": 0.5 * side}, horizon=10).history.iloc[50:]
    assert (history["return"] / history["volatility"]).std() == pytest.approx(1, abs=0.15)


def test_the_undoing_of_a_bad_tick_in_the_span_before_is_no_breach():
    prices = 100 * np.exp(market(0, 300, 3).cumsum())
    prices.iloc[200, 0] *= 1.7
    span = r4ts.portfolio_risk(scan_prices(prices), BOOK, horizon=10).history.loc[prices.index[210]]
    assert span["return"] < -span["var"]
    assert not span["breach"]


@pytest.mark.parametrize("units", ["fractions", "quantities"])
@pytest.mark.parametrize("factor", [0.4, 1.3, 3.7])
def test_a_bad_tick_and_its_undoing_cancel_within_a_span(factor, units):
    prices = 100 * np.exp(market(0, 300, 6).cumsum())
    book = {"S00": 0.8, "S01": 0.2}
    clean = r4ts.portfolio_risk(scan_prices(prices), book, units=units, horizon=10).history
    prices.iloc[205, 0] *= factor
    spoiled = r4ts.portfolio_risk(scan_prices(prices), book, units=units, horizon=10).history
    np.testing.assert_allclose(spoiled["return"], clean["return"], atol=0.004)
    assert spoiled["breach"].equals(clean["breach"])


def test_the_span_in_which_a_holding_begins_is_no_breach():
    returns = market(0, 300, 3)
    returns.iloc[:103, 0] = np.nan
    returns.iloc[103:110, 0] = -0.01
    risk = r4ts.portfolio_risk(scan(returns), {"S00": 1.0}, horizon=10)
    assert risk.history["return"].iloc[4] < 0 == risk.history["var"].iloc[4]
    assert risk.history["breach"].sum() == risk.tests["observed"].iloc[0]


def test_a_horizon_longer_than_the_history_is_untested():
    risk = r4ts.portfolio_risk(scan(market(0, 100, 3)), BOOK, horizon=50)
    assert risk.history.empty
    assert set(risk.tests["result"]) == {"untested"}
    assert risk.outlook["var"].iloc[49] > 5 * risk.outlook["var"].iloc[0]


@pytest.mark.parametrize("command", [["scan"], ["backtest"], ["watch", "--state", "state.db"]])
def test_the_commands_take_it(command, exit_status, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices = 100 * np.exp(market(0, 400, 3).cumsum())
    prices.set_axis(pd.bdate_range(end=pd.Timestamp.now().normalize(), periods=400)).to_csv("prices.csv")
    pd.Series(BOOK, name="weight").rename_axis("series").to_csv("book.csv")
    assert (
        exit_status(*command, "prices.csv", "--weights", "book.csv", "--var-horizon", "10", "--out", "out")
        == 0
    )
    assert "over 10 rows" in " ".join(capsys.readouterr().out.split())
    history = pd.read_csv("out/risk_history.csv", parse_dates=["date", "start"])
    assert set(np.busday_count(*(history[name].to_numpy("M8[D]") for name in ("start", "date")))) == {9}
    assert json.loads((tmp_path / "out" / "run.json").read_text())["risk"]["horizon"] == 10

    assert exit_status(*command, "prices.csv", "--weights", "book.csv", "--var-horizon", "0") == 2
    assert exit_status(*command, "prices.csv", "--var-horizon", "10") == 2
    assert capsys.readouterr().err.count("--var-horizon") == 2
