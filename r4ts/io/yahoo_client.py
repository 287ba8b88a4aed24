"""One ticker's finished bars from yfinance, with bounded retries and the true cause of each failure."""

import re
from collections.abc import Mapping
from time import sleep
from typing import Any, Self

import numpy as np
import pandas as pd

from r4ts.cells.currencies import currency_code
from r4ts.errors import InputError
from r4ts.io.bars import adjustment

_NAMES = {  # of yfinance's columns
    "Adj Close": "close",
    "Open": "open",
    "High": "high",
    "Low": "low",
    "Volume": "volume",
    "Stock Splits": "split",
    "Dividends": "dividend",
    "Capital Gains": "distribution",
}
COLUMNS = list(_NAMES.values())
_TO_LONGER_BAR = {
    "close": "last",
    "open": "first",
    "high": "max",
    "low": "min",
    "volume": "sum",
    "split": "prod",
    "dividend": "sum",
    "distribution": "sum",
}
_MINUTES = {"1m": 1, "2m": 2, "5m": 5, "15m": 15, "30m": 30, "90m": 90, "1h": 60}
_MONTHS = {"1mo": 1, "3mo": 3}
INTERVALS = (*_MINUTES, "1d", "1wk", *_MONTHS)
# Yahoo starts each ticker's weeks on a day of its own, and its quarters in a month of its own.
_MADE_FROM = {"1wk": "1d", "3mo": "1mo"}
_DAY = pd.Timedelta(days=1)
_FRIDAY = 4
# Outside the United States, Yahoo's closing time often leaves out the closing auction: by 30 minutes in Seoul
# and 55 in São Paulo. Its quotes are also delayed there.
_CLOSING_DELAY = pd.Timedelta(minutes=90)
_RETRY_SECONDS = (1.0, 3.0)  # before the second and the third attempt
_MOST_OUTAGES = 2  # tickers in a row that fail every attempt, before the rest are given up
_OUTAGE = re.compile(r"status_code|unavailable|internal|server|gateway|time.?out", re.IGNORECASE)


class FetchError(Exception):
    """Why a ticker has no prices. A `temporary` cause may be gone on another day."""

    def __init__(self, cause: str, *, temporary: bool = False) -> None:
        super().__init__(cause)
        self.temporary = temporary


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def is_intraday(interval: str) -> bool:
    return interval in _MINUTES


def earliest(interval: str, end: pd.Timestamp, today: pd.Timestamp) -> pd.Timestamp:
    """The first date for which Yahoo gives intraday bars up to `end`."""
    days_kept = {"1m": 30, "1h": 730}.get(interval, 60)
    first = today - (days_kept - 2) * _DAY  # with two to spare, for any exchange's zone
    if interval == "1m":  # one request spans a week of minutes
        return max(first, end - 7 * _DAY)
    return first


class YahooClient:
    """Use it in a `with`, which sets and restores the process-wide switch that makes yfinance raise."""

    def __init__(self, session: Any, interval: str) -> None:
        import yfinance

        self._yf = yfinance
        self._session = session
        self._interval = interval
        self._given_up: FetchError | None = None  # why nothing more is asked
        self._outages = 0
        self.pending: dict[str, pd.Timestamp] = {}  # for each ticker, the date of its first unfinished bar
        self.currencies: dict[str, str] = {}  # of the tickers for which Yahoo names one

    def __enter__(self) -> Self:
        self._hid_exceptions = self._yf.config.debug.hide_exceptions
        self._yf.config.debug.hide_exceptions = False
        return self

    def __exit__(self, *_: object) -> None:
        self._yf.config.debug.hide_exceptions = self._hid_exceptions

    def bars(self, symbol: str, start: pd.Timestamp | None, end: pd.Timestamp | None) -> pd.DataFrame:
        """The finished adjusted bars from `start` up to `end`. Raises FetchError if there are none."""
        if self._given_up:
            raise self._given_up
        try:
            ticker, bars = self._with_retries(symbol, start, end)
        except FetchError as fault:
            self._outages = self._outages + 1 if fault.temporary else 0
            if self._outages >= _MOST_OUTAGES:
                self._given_up = fault
            raise
        self._outages = 0

        if currency := currency_code(ticker.history_metadata.get("currency") or ""):
            self.currencies[symbol] = currency
        bars = bars[~bars.index.duplicated(keep="last")]
        if len(bars) and is_intraday(self._interval):
            bars = _finished_intraday(bars, self._interval, ticker.history_metadata)
        elif len(bars):
            bars, self.pending[symbol] = _finished_by_date(bars, self._interval, ticker.history_metadata, end)
        if not len(bars):
            raise FetchError("Yahoo has no finished bar for it in that period")
        return bars

    def _with_retries(
        self, symbol: str, start: pd.Timestamp | None, end: pd.Timestamp | None
    ) -> tuple[Any, pd.DataFrame]:
        """yfinance's `Ticker`, and its bars."""
        pauses = list(_RETRY_SECONDS)
        while True:
            ticker = self._ticker(symbol)
            try:
                return ticker, _adjusted(self._history(ticker, start, end))
            except Exception as error:  # an outage shows as anything from ConnectionError to KeyError
                if isinstance(error, self._yf.exceptions.YFRateLimitError) or _status(error) == 429:
                    self._given_up = FetchError(
                        "Yahoo's rate limit was reached, so try again later", temporary=True
                    )
                    raise self._given_up from None
                fault = self._cause(error)
                if not fault.temporary or not pauses:
                    raise fault from None
            sleep(pauses.pop(0))

    def _ticker(self, symbol: str) -> Any:
        try:
            return self._yf.Ticker(symbol, session=self._session)
        except self._yf.exceptions.YFException as error:
            raise InputError(f"The session cannot be used: {error}") from None

    def _history(self, ticker: Any, start: pd.Timestamp | None, end: pd.Timestamp | None) -> pd.DataFrame:
        # yfinance remembers answers, failed ones too, and those from before the latest dividend.
        self._yf.data.YfData.cache_get.cache_clear()
        span = {"period": "max"} if start is None else {"start": f"{start:%Y-%m-%d}"}
        if end is not None:
            span["end"] = f"{end:%Y-%m-%d}"
        interval = _MADE_FROM.get(self._interval, self._interval)
        try:
            return ticker.history(interval=interval, auto_adjust=False, **span)
        except Exception as error:
            if isinstance(error, self._yf.exceptions.YFTzMissingError) or _status(error) == 404:
                # That hides what was wrong with the first answer. Asked like this, yfinance passes it on.
                ticker.history(period="5d")
            raise

    def _cause(self, error: Exception) -> FetchError:
        status = _status(error)
        reason = str(getattr(error, "yahoo_reason", None) or "").rstrip(".")
        if reason.startswith("No data found") or status == 404:
            return FetchError("the ticker is unknown to Yahoo or delisted, so check its spelling and suffix")
        _, _, after_symbol = str(error).partition(":")
        if isinstance(error, self._yf.exceptions.YFPricesMissingError) and not _OUTAGE.search(after_symbol):
            said = f' (it says "{reason}")' if reason else ""
            return FetchError(f"Yahoo has no prices for it in that period{said}")
        was_answered = bool(status) or isinstance(error, ValueError)  # bad JSON is an OSError too
        if isinstance(error, OSError) and not was_answered:
            return FetchError("there is no network connection to Yahoo, so check yours", temporary=True)
        detail = reason or type(error).__name__
        return FetchError(f"Yahoo gave a faulty answer ({detail}), so try again later", temporary=True)


def _status(error: Exception) -> int | None:
    """The HTTP status of the answer that caused an error, if there was one."""
    return getattr(getattr(error, "response", None), "status_code", None)


def _adjusted(history: pd.DataFrame) -> pd.DataFrame:
    """yfinance's rows that have a close, in `COLUMNS`. Its volume allows for splits already."""
    given = history.dropna(subset="Adj Close").reindex(columns=[*_NAMES, "Close"]).astype(float)
    bars = given[list(_NAMES)].set_axis(COLUMNS, axis=1)
    factor = adjustment(bars[["close"]], given["Close"].to_frame("close"))["close"]
    bars = bars.assign(**{name: bars[name] * factor for name in ("open", "high", "low")})
    return bars.assign(split=bars["split"].where(bars["split"] > 0, 1.0))


# Which bars can no longer change. They come indexed in the exchange's zone, with yfinance's `metadata`.


def _closing_time(metadata: Mapping[str, Any]) -> pd.Timestamp | None:
    """The end of the current or latest session."""
    periods = metadata.get("currentTradingPeriod") or {}
    return (periods.get("regular") or {}).get("end")


def _has_closed(closing_time: pd.Timestamp, zone: Any) -> bool:
    if str(zone) == "America/New_York":
        return now() >= closing_time
    return now() >= closing_time + _CLOSING_DELAY


def _finished_intraday(bars: pd.DataFrame, interval: str, metadata: Mapping[str, Any]) -> pd.DataFrame:
    """The finished bars, by their start in UTC."""
    starts = pd.DatetimeIndex(bars.index)
    finished = starts + pd.Timedelta(minutes=_MINUTES[interval]) <= now()
    closing_time = _closing_time(metadata)
    if closing_time is not None and _has_closed(closing_time, starts.tz):
        finished |= starts < closing_time  # the session's last bar may be a short one
    return bars.set_axis(starts.tz_convert(None))[finished]


def _finished_by_date(
    bars: pd.DataFrame, interval: str, metadata: Mapping[str, Any], end: pd.Timestamp | None
) -> tuple[pd.DataFrame, pd.Timestamp]:
    """The finished bars by local date; and the date of the first unfinished one, which may not have begun."""
    starts = pd.DatetimeIndex(bars.index)
    first_open = _first_open_date(metadata, starts.tz)
    if end is not None:
        first_open = min(first_open, end)
    dates = starts.tz_localize(None).normalize()
    bars = bars.set_axis(dates)
    if interval in _MONTHS:
        span = pd.DateOffset(months=_MONTHS[interval])
        periods = dates.to_period("Q" if interval == "3mo" else "M").start_time
        bars = bars.groupby(periods).agg(_TO_LONGER_BAR)
        return bars[pd.DatetimeIndex(bars.index) + span <= first_open], first_open - span + _DAY
    if metadata.get("instrumentType") == "CURRENCY":
        bars = bars[dates.day_of_week <= _FRIDAY]  # at the weekend, Yahoo adds the latest quote as a row
    if interval == "1wk":
        trades_every_day = metadata.get("instrumentType") == "CRYPTOCURRENCY"
        monday_to_last_day = (6 if trades_every_day else 4) * _DAY
        pending = first_open - monday_to_last_day
        weeks = _weekly(bars, trades_every_day)
        return weeks[weeks.index < pending], pending
    return bars[bars.index < first_open], first_open


def _first_open_date(metadata: Mapping[str, Any], zone: Any) -> pd.Timestamp:
    """The first local date whose trading is not yet over."""

    def local_date(moment: pd.Timestamp) -> pd.Timestamp:
        return moment.tz_convert(zone).tz_localize(None).normalize()

    closing_time = _closing_time(metadata)
    if closing_time is None:
        return local_date(now())
    session = local_date(closing_time - pd.Timedelta(seconds=1))  # a session may close at midnight
    if _has_closed(closing_time, zone):
        return max(local_date(now()), session + _DAY)
    return session


def _weekly(bars: pd.DataFrame, trades_every_day: bool) -> pd.DataFrame:
    """Daily bars by the Monday of their week. Sunday opens the week, unless the market never closes."""
    dates = pd.DatetimeIndex(bars.index)
    since_monday = dates.day_of_week.to_numpy()
    if not trades_every_day:
        since_monday = np.where(since_monday == 6, -1, since_monday)
    return bars.groupby(dates - pd.to_timedelta(since_monday, "D")).agg(_TO_LONGER_BAR)
