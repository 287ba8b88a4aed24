"""`download` through the real yfinance, whose session is a fake that opens no socket."""

import json
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import requests
import yfinance as yf

from r4ts import InputError, download
from r4ts.cli.app import main
from r4ts.errors import DownloadError
from r4ts.io import yahoo_client
from tests.fake_yahoo import DAYS, LONDON, NEW_YORK, TOKYO, FakeYahoo, chart, offline  # noqa: F401


def always(fault):
    return iter(lambda: fault, None)


def get(session, tickers="AAA", **settings):
    return download(tickers, session=session, **{"start": "2024-04-01"} | settings)


def test_adjusted_closes_line_up_on_local_dates():
    panel = get(FakeYahoo(AAA=chart(), JJJ=chart(zone=TOKYO, opens="8h")), "jjj, AAA,JJJ", end="2024-06-05")
    assert list(panel.prices) == ["jjj", "AAA"]
    assert list(panel.prices.index) == list(DAYS[:-1])
    assert panel.prices["jjj"].tolist() == panel.prices["AAA"].tolist() == chart().tolist()[:-1]
    assert panel.failed == ()
    assert yf.config.debug.hide_exceptions


@pytest.mark.parametrize(
    ("interval", "starts", "now", "bell", "last"),
    [
        ("1d", DAYS, "2024-06-05 15:59", "2024-06-05 16:00", "2024-06-04"),
        ("1d", DAYS, "2024-06-05 16:01", "2024-06-05 16:00", "2024-06-05"),
        ("1d", DAYS, "2024-06-05 23:00", None, "2024-06-04"),
        ("1d", DAYS, "2024-06-06 08:00", "2024-06-06 16:00", "2024-06-05"),
        ("1wk", DAYS[::5], "2024-06-05 17:00", "2024-06-05 16:00", "2024-05-27"),
        ("1wk", DAYS[::5], "2024-06-07 17:00", "2024-06-07 16:00", "2024-06-03"),
        ("1mo", pd.date_range("2024-04-01", periods=3, freq="MS"), "2024-06-05 17:00", None, "2024-05-01"),
        ("1h", pd.date_range("2024-06-05", periods=7, freq="h"), "2024-06-05 15:45", "2024-06-05 16:00",
         "2024-06-05 18:30"),
        ("1h", pd.date_range("2024-06-05", periods=7, freq="h"), "2024-06-05 16:05", "2024-06-05 16:00",
         "2024-06-05 19:30"),
    ],
)  # fmt: skip
def test_no_unfinished_bar(interval, starts, now, bell, last, monkeypatch):
    monkeypatch.setattr(yahoo_client, "now", lambda: pd.Timestamp(now, tz=NEW_YORK))
    yahoo = FakeYahoo(AAA=chart(starts))
    yahoo.bells["AAA"] = bell
    assert get(yahoo, interval=interval).prices.index[-1] == pd.Timestamp(last)


def at(monkeypatch, moment, zone=NEW_YORK):
    monkeypatch.setattr(yahoo_client, "now", lambda: pd.Timestamp(moment, tz=zone))


@pytest.mark.parametrize(("now", "last"), [("17:56", "2024-06-04"), ("18:31", "2024-06-05")])
def test_a_day_is_not_over_until_its_closing_auction_is(now, last, monkeypatch):
    at(monkeypatch, f"2024-06-05 {now}", "America/Sao_Paulo")
    yahoo = FakeYahoo(AAA=chart(zone="America/Sao_Paulo"))
    yahoo.bells["AAA"] = "2024-06-05 17:00"
    assert get(yahoo).prices.index[-1] == pd.Timestamp(last)


def two_markets(days, shock=1.0):
    """Yahoo at 07:30 in New York on the last of the days, when only Tokyo has that day's bar."""
    walks = 100 * np.exp(np.random.default_rng(3).normal(0, 0.01, (len(DAYS), 3)).cumsum(axis=0))
    walks[-3:, 2] *= shock
    charts = [chart()[: len(days) - 1], chart()[: len(days) - 1], chart(zone=TOKYO)[: len(days)]]
    closes = [0 * one + walk[: len(one)] for one, walk in zip(charts, walks.T, strict=True)]
    yahoo = FakeYahoo(**dict(zip(["AAA", "BBB", "JJJ"], closes, strict=True)))
    yahoo.bells = dict.fromkeys(["AAA", "BBB"], f"{days[-1]:%F} 16:00") | {"JJJ": f"{days[-1]:%F} 15:00"}
    return yahoo


def test_a_date_waits_until_every_market_has_closed(monkeypatch):
    at(monkeypatch, "2024-06-05 07:30")
    panel = get(two_markets(DAYS), "AAA,BBB,JJJ")
    assert list(panel.prices.dropna().index) == list(panel.prices.index) == list(DAYS[:-1])
    assert "2024-06-05 are left out until those of 'AAA', 'BBB'" in panel.notes[-1]
    assert get(two_markets(DAYS), "JJJ").prices.index[-1] == DAYS[-1]


def test_watch_finds_nothing_missing_before_a_market_opens_and_judges_each_bar(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    options = [
        "--state",
        str(tmp_path / "state.db"),
        "--start",
        "2024-04-01",
        "--min-history",
        "30",
        "--json",
    ]
    monkeypatch.setattr(sys, "argv", ["r4ts", "watch", "--tickers", "AAA,BBB,JJJ", *options])
    for count in range(len(DAYS) - 3, len(DAYS) + 1):
        at(monkeypatch, f"{DAYS[count - 1]:%F} 07:30")
        monkeypatch.setattr(
            "r4ts.io.yahoo.download", partial(download, session=two_markets(DAYS[:count], 1.2))
        )
        with pytest.raises(SystemExit, match="0"):
            main()
    out, err = capsys.readouterr()
    alerts = [json.loads(line) for line in out.splitlines()]
    assert [a["date"][:10] for a in alerts if a["series"] == "JJJ"] == [f"{DAYS[-3]:%F}"]
    assert "missing" not in out + err


def test_weeks_start_on_monday_whenever_a_ticker_was_listed_or_trades():
    sunday_to_thursday = chart(DAYS - pd.Timedelta(days=1), "Asia/Riyadh")
    yahoo = FakeYahoo(AAA=chart(), NEW=chart()[12:], RRR=sunday_to_thursday)
    prices = get(yahoo, "AAA,NEW,RRR", interval="1wk", end="2024-06-01").prices
    assert list(prices.index) == list(DAYS[:45:5])
    assert prices["AAA"].tolist() == prices["RRR"].tolist() == chart().tolist()[4::5]
    assert prices["NEW"].tolist()[2:] == prices["AAA"].tolist()[2:]


def test_quarters_are_those_of_the_calendar_whenever_a_ticker_was_listed():
    months = chart(pd.date_range("2023-01-01", "2024-05-01", freq="MS"), opens="0h")
    yahoo = FakeYahoo(AAA=months, FEB=months[1:], JUN=months[5:])
    panel = get(yahoo, "AAA,FEB,JUN", interval="3mo", start="2023-01-01", end="2024-06-01")
    assert list(panel.prices.index) == list(pd.date_range("2023-01-01", periods=5, freq="QS"))
    assert panel.prices["AAA"].tolist() == panel.prices["FEB"].tolist() == [102, 105, 108, 111, 114]
    assert panel.prices["JUN"].tolist()[1:] == [105, 108, 111, 114]
    assert [frame.iloc[0, 0] for frame in panel.fields.values()] == [99.5, 104, 99, 3606]


def test_currencies_come_with_the_bars_from_the_cache_too():
    yahoo = FakeYahoo(AAA=chart(), LLL=chart(zone=LONDON), JJJ=chart(zone=TOKYO), NONE=chart())
    yahoo.currencies = {"LLL": "GBp", "JJJ": "JPY", "NONE": None}
    for _ in range(2):
        yahoo.asked.clear()
        assert get(yahoo, "AAA,lll,JJJ,NONE").currencies == {"AAA": "USD", "lll": "GBp", "JJJ": "JPY"}
    assert [symbol for symbol, _ in yahoo.asked] == ["AAA", "LLL", "JJJ", "NONE"]


@pytest.mark.parametrize("last_quote", ["2024-04-05 22:00", "2024-04-06 05:21", "2024-04-07 20:13"])
def test_rates_of_exchange_share_the_dates_of_stocks_in_winter_and_summer(last_quote):
    days = pd.bdate_range("2024-03-04", "2024-04-05")  # New York's clocks change, and then London's
    rates = chart(days, LONDON, opens="0h")
    rates[pd.Timestamp(last_quote, tz=LONDON)] = rates.iloc[-1]
    yahoo = FakeYahoo(**{"AAA": chart(days), "EURUSD=X": rates})
    prices = get(yahoo, "AAA,EURUSD=X", start="2024-03-04").prices
    assert list(prices.index) == list(days)
    assert prices["EURUSD=X"].tolist() == prices["AAA"].tolist()


def test_minutes_up_to_an_end_are_asked_for_within_yahoos_reach_and_not_called_adjusted(monkeypatch):
    at(monkeypatch, "2024-06-30 12:00")
    yahoo = FakeYahoo(AAA=chart())
    panel = get(yahoo, start=None, end="2024-06-01", interval="5m")
    assert 55 < (yahoo_client.now().timestamp() - yahoo.asked[-1][1]) / 86400 < 60
    assert "not adjusted" in panel.notes[0]
    with pytest.raises(InputError, match=r"only from about 2024-05-03 on.*--end 2024-04-15"):
        get(yahoo, start=None, end="2024-04-15", interval="5m")


def test_bars_are_adjusted_and_actions_kept_from_the_cache_too():
    yahoo, closes = FakeYahoo(AAA=chart()), chart().to_numpy()
    paid, split = (int(chart().index[row].timestamp()) for row in (3, 8))
    yahoo.events = {
        "dividends": {str(paid): {"date": paid, "amount": 0.52}},
        "splits": {str(split): {"date": split, "numerator": 3, "denominator": 2, "splitRatio": "3:2"}},
    }
    for panel in (get(yahoo), get(yahoo)):
        got = [frame["AAA"] for frame in panel.fields.values()]
        np.testing.assert_allclose(got, [closes - 0.5, closes + 2, closes - 1, 2 * closes + 1000])
        events = panel.events.to_numpy().tolist()
        assert events == [[DAYS[3], "AAA", "dividend", 0.52], [DAYS[8], "AAA", "split", 1.5]]
    weekly = get(yahoo, interval="1wk")
    assert [frame.iloc[0, 0] for frame in weekly.fields.values()] == [99.5, 106, 99, 6020]
    assert weekly.events["value"].tolist() == [0.52, 1.5]


def test_negative_closes_cost_only_their_ticker():
    signs = np.where(np.arange(len(DAYS)) < 40, -1, 1)
    panel = get(FakeYahoo(AAA=chart(), NEG=chart() * signs), "AAA,NEG")
    assert list(panel.prices) == ["AAA"]
    assert "negative, the last on 2024-05-24" in panel.failed[0]


def test_with_no_start_weekly_bars_go_back_as_far_as_they_can():
    assert len(get(FakeYahoo(AAA=chart(DAYS[::5])), start=None, interval="1wk").prices) == 10


def test_a_second_run_asks_only_for_the_latest_closes():
    get(FakeYahoo(AAA=chart()[:-3]))
    yahoo = FakeYahoo(AAA=chart())
    assert get(yahoo).prices["AAA"].tolist() == chart().tolist()
    assert [first for _, first in yahoo.asked] == [DAYS[-13].tz_localize(NEW_YORK).timestamp()]


def test_a_dividend_does_not_become_a_jump():
    get(FakeYahoo(AAA=chart()[:-3]))
    rescaled = chart() * np.where(np.arange(len(DAYS)) < len(DAYS) - 2, 0.9999, 1)
    assert get(FakeYahoo(AAA=rescaled)).prices["AAA"].tolist() == rescaled.tolist()


def test_the_cache_serves_no_other_period_than_the_one_asked_for():
    for start, end in [(20, 40), (0, 47), (5, 30), (25, 47), (0, 3)]:
        panel = get(FakeYahoo(AAA=chart()), start=DAYS[start], end=DAYS[end].date())
        assert list(panel.prices.index) == list(DAYS[start:end])


def test_a_damaged_cache_is_replaced(tmp_path):
    get(FakeYahoo(AAA=chart()))
    next((tmp_path / "cache").iterdir()).write_text('{"closes": [1')
    assert get(FakeYahoo(AAA=chart())).prices["AAA"].tolist() == chart().tolist()


@pytest.mark.parametrize(
    ("fault", "cause", "retried"),
    [
        (None, "unknown", False),
        ((429, {}), "rate limit", False),
        (requests.ConnectionError(), "no network", True),
        (requests.Timeout(), "no network", True),
        ((500, "<html>"), "faulty answer", True),
        (
            (503, {"chart": {"result": None, "error": {"description": "Service Unavailable"}}}),
            "faulty answer",
            True,
        ),
    ],
)
def test_a_failed_ticker_is_named_with_its_cause_and_the_rest_are_kept(fault, cause, retried, pauses):
    yahoo = FakeYahoo(AAA=chart())
    yahoo.faults["BAD"] = always(fault)
    panel = get(yahoo, ["AAA", "BAD"])
    assert list(panel.prices) == ["AAA"]
    (message,) = panel.failed
    assert message.startswith("BAD ")
    assert cause in message
    assert message in panel.notes
    assert pauses == ([1, 3] if retried else [])


def test_an_empty_period_is_not_called_an_unknown_ticker():
    with pytest.raises(InputError, match="no prices for it in that period") as caught:
        get(FakeYahoo(AAA=chart()), start="2024-07-01", end="2024-08-01")
    assert not isinstance(caught.value, DownloadError)


def test_a_passing_fault_is_retried(pauses):
    yahoo = FakeYahoo(AAA=chart())
    yahoo.faults["AAA"] = iter([(500, "<html>")] * 2)
    assert get(yahoo).failed == ()
    assert pauses == [1]


def test_after_a_rate_limit_nothing_more_is_asked():
    yahoo = FakeYahoo(AAA=chart(), CCC=chart())
    yahoo.faults["BBB"] = always((429, {}))
    assert ["rate limit" in message for message in get(yahoo, "AAA,BBB,CCC").failed] == [True, True]
    assert "CCC" not in dict(yahoo.asked)


def test_with_no_network_a_long_list_is_given_up_early(pauses):
    yahoo = FakeYahoo()
    yahoo.faults = {f"T{n}": always(requests.ConnectionError()) for n in range(50)}
    with pytest.raises(DownloadError, match="no network"):
        get(yahoo, list(yahoo.faults))
    assert sum(pauses) == 8


@pytest.mark.parametrize(
    "settings",
    [{"tickers": ""}, {"tickers": "../x"}, {"tickers": [7203]}, {"tickers": "US0378331005"},
     {"interval": "5d"},
     {"start": "01/02/2024"}, {"end": "2024-01-01"}, {"start": "2199-01-01"}],
)  # fmt: skip
def test_a_bad_request_is_refused_before_anything_is_asked(settings):
    yahoo = FakeYahoo(AAA=chart())
    with pytest.raises(InputError):
        get(yahoo, **settings)
    assert not yahoo.asked
