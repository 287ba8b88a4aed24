"""A session for the real yfinance that answers as Yahoo does, and opens no socket."""

import json
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
import requests
import yfinance as yf

from r4ts.io import yahoo_client

NEW_YORK = "America/New_York"
LONDON = "Europe/London"
TOKYO = "Asia/Tokyo"
DAYS = pd.bdate_range("2024-04-01", "2024-06-05")


class FakeYahoo(requests.Session):
    """`charts` maps a symbol to its adjusted closes, in its exchange's zone. `faults` are answered first.

    A symbol is quoted in dollars, unless `currencies` says otherwise.
    """

    def __init__(self, **charts):
        super().__init__()
        self.charts, self.faults, self.asked, self.bells = charts, {}, [], {}
        self.events = {}
        self.currencies = {}
        self.is_down = False

    def request(self, method, url, **kw):
        status, body = 200, {}
        if "/v8/finance/chart/" in url:
            status, body = self.chart(unquote(url.split("/")[-1]), kw["params"])
            self.is_down = status >= 500
        elif "/v7/finance/quote" in url:
            status = 503 if self.is_down else 404
        response = requests.Response()
        response.url, response.status_code = url, status
        response._content = body.encode() if isinstance(body, str) else json.dumps(body).encode()
        return response

    def chart(self, symbol, params):
        self.asked.append((symbol, params.get("period1")))
        fault = next(self.faults.get(symbol, iter(())), None)
        if isinstance(fault, Exception):
            raise fault
        if fault or symbol not in self.charts:
            return fault or (404, {"chart": {"result": None, "error": {"description": "No data found"}}})
        closes = self.charts[symbol]
        meta = {
            "currency": self.currencies.get(symbol, "USD"),
            "instrumentType": "CURRENCY" if symbol.endswith("=X") else "EQUITY",
            "exchangeTimezoneName": str(closes.index.tz),
        }
        if bell := self.bells.get(symbol):
            end = int(pd.Timestamp(bell, tz=closes.index.tz).timestamp())
            meta["currentTradingPeriod"] = {
                "regular": {"start": end - 23400, "end": end, "gmtoffset": 0, "timezone": ""}
            }
        if params.get("interval", "1d")[-1] in "mh":
            days = [int(day.timestamp()) for day in closes.index.normalize().unique()]
            meta["tradingPeriods"] = [
                [{"start": start, "end": start + 86399, "gmtoffset": 0, "timezone": ""}] for start in days
            ]
        bars = {int(at.timestamp()): close for at, close in closes.items()}
        bars = {
            at: c for at, c in bars.items() if params.get("period1", 0) <= at < params.get("period2", 1e11)
        }
        raw = [2 * close for close in bars.values()]
        shifts = {"open": -1, "high": 4, "low": -2, "close": 0, "volume": 1000}
        quote = {name: [close + shift for close in raw] for name, shift in shifts.items()} if bars else {}
        indicators = {"quote": [quote], "adjclose": [{"adjclose": list(bars.values())}]}
        result = {"meta": meta | {"validRanges": ["max"]}, "timestamp": list(bars), "indicators": indicators}
        return 200, {"chart": {"error": None, "result": [result | {"events": self.events}]}}


def chart(days=DAYS, zone=NEW_YORK, opens="9h30min"):
    return pd.Series(100.0 + np.arange(len(days)), (days + pd.Timedelta(opens)).tz_localize(zone))


@pytest.fixture(autouse=True, name="pauses")
def offline(tmp_path, monkeypatch):
    """Keeps every cache in the test's folder, and records the pauses in place of waiting."""
    monkeypatch.setenv("R4TS_CACHE_DIR", str(tmp_path / "cache"))
    yf.set_tz_cache_location(str(tmp_path / "yfinance"))
    pauses = []
    monkeypatch.setattr(yahoo_client, "sleep", pauses.append)
    return pauses
