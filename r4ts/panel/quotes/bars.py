"""Which of Yahoo's bars are finished, and what each is filed under."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

_MINUTES = {"1m": 1, "2m": 2, "5m": 5, "15m": 15, "30m": 30, "90m": 90, "1h": 60}
_MONTHS = {"1mo": 1, "3mo": 3}
INTERVALS = (*_MINUTES, "1d", "1wk", *_MONTHS)
_DAY = pd.Timedelta(days=1)


def is_intraday(interval: str) -> bool:
    return interval in _MINUTES


def finished(
    closes: pd.Series, interval: str, about: Mapping[str, Any], now: pd.Timestamp, end: pd.Timestamp | None
) -> pd.Series:
    """The bars that can no longer change, by local date; or, within the day, by their start in UTC.

    `closes` is indexed in the exchange's zone, and `about` is yfinance's metadata.
    """
    starts = pd.DatetimeIndex(closes.index)
    bell = ((about.get("currentTradingPeriod") or {}).get("regular") or {}).get("end")
    if is_intraday(interval):
        done = starts + pd.Timedelta(minutes=_MINUTES[interval]) <= now
        if bell is not None and now >= bell:  # the session's last bar may be a short one
            done |= starts < bell
        return closes.set_axis(starts.tz_convert(None))[done]

    first_open = now.tz_convert(starts.tz).tz_localize(None).normalize()  # the first date not yet over
    if bell is not None:
        session = (bell.tz_convert(starts.tz).tz_localize(None) - pd.Timedelta(seconds=1)).normalize()
        first_open = session if now < bell else max(first_open, session + _DAY)
    days = starts.tz_localize(None).normalize()
    if interval in _MONTHS:
        over = days + pd.DateOffset(months=_MONTHS[interval])
    else:
        week = 7 if about.get("instrumentType") == "CRYPTOCURRENCY" else 5
        over = days + _DAY * (week if interval == "1wk" else 1)
    return closes.set_axis(days)[over <= min(first_open, end or first_open)]
