"""`download`: adjusted closes from Yahoo Finance, as a `Panel`."""

import re
from collections.abc import Iterable
from datetime import date
from functools import partial
from typing import Any

import pandas as pd

from r4ts.errors import DownloadError, InputError, check_choice
from r4ts.panel.options import option
from r4ts.panel.panel import Panel, amended, make_panel
from r4ts.panel.quotes.bars import INTERVALS, is_intraday
from r4ts.panel.quotes.cache import cached
from r4ts.panel.quotes.client import Client, FetchError

_DAILY_YEARS = 10


def download(
    tickers: str | Iterable[str],
    *,
    start: str | date | None = None,
    end: str | date | None = None,
    interval: str = "1d",
    session: Any = None,
) -> Panel:
    """Download closes, adjusted for splits and dividends. Needs yfinance.

    tickers: Yahoo's symbols, as a list or separated by commas.
    start: the first date. By default ten years back for daily bars, and otherwise as far as Yahoo goes.
    end: the first date to leave out. By default the last bar is the latest finished one.
    interval: "1m", "2m", "5m", "15m", "30m", "90m", "1h", "1d", "1wk", "1mo" or "3mo".
    session: a requests or curl_cffi session for yfinance to use, such as one with a proxy.

    A ticker that fails is named in `Panel.notes` with the cause, and the rest are kept. Raises InputError if
    all fail.
    """
    symbols = _symbols(tickers)
    check_choice("interval", interval, INTERVALS)
    first, last = _day("start", start), _day("end", end)
    today = pd.Timestamp.now().normalize()
    if first is None and interval == "1d":
        first = min(last or today, today) - pd.DateOffset(years=_DAILY_YEARS)
    if first is not None and first >= (last or today + pd.Timedelta(days=2)):
        raise InputError(f"{option('start', str(start))} leaves no dates. Give a past date before the end.")

    closes: dict[str, pd.Series] = {}
    faults: dict[str, FetchError] = {}
    with Client(session, interval) as client:
        for symbol in symbols:
            fetch = partial(client.closes, symbol, end=last)
            try:
                closes[symbol] = (
                    cached(symbol, first, last, fetch) if first and interval == "1d" else fetch(first)
                )
            except FetchError as fault:
                faults[symbol] = fault
    failed = tuple(f"{symbol} was not downloaded: {fault}." for symbol, fault in faults.items())
    if not closes:
        kind = DownloadError if any(fault.passing for fault in faults.values()) else InputError
        raise kind(" ".join(failed[:5]) + (f" Nor were {len(failed) - 5} more." if len(failed) > 5 else ""))

    clock = "Times are in UTC." if is_intraday(interval) else "Each has its exchange's local dates."
    notes = [f"The prices are Yahoo Finance's closes, adjusted for splits and dividends. {clock}", *failed]
    if client.unfinished:
        notes.append(f"The bar that is still open was left out for {len(client.unfinished)} of the tickers.")
    panel = make_panel(pd.concat(closes, axis=1, sort=True).rename_axis("date"), "prices", notes)
    panel = amended(panel, failed=failed)
    return panel


def _symbols(tickers: str | Iterable[str]) -> list[str]:
    """The symbols as given, each once."""
    given = [tickers] if isinstance(tickers, str) or not isinstance(tickers, Iterable) else list(tickers)
    symbols: dict[str, str] = {}
    for entry in given:
        for symbol in entry.replace(",", " ").split() if isinstance(entry, str) else [entry]:
            if not isinstance(symbol, str) or not re.fullmatch(r"[\w^][\w.^=&+-]{0,29}", symbol, re.ASCII):
                raise InputError(f"{symbol!r} is not a ticker. Give Yahoo's symbols, such as AAPL or 7203.T.")
            if re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}[0-9]", symbol.upper()):
                raise InputError(f"{symbol} is an ISIN, which names no exchange. Give Yahoo's symbol for it.")
            symbols.setdefault(symbol.upper(), symbol)
    if not symbols:
        raise InputError("There are no tickers to download. Give Yahoo's symbols, such as AAPL,MSFT.")
    return list(symbols.values())


def _day(name: str, value: str | date | None) -> pd.Timestamp | None:
    if value is None:
        return None
    try:
        day = date.fromisoformat(value.isoformat()[:10] if isinstance(value, date) else value)
        if 1900 <= day.year <= 2200:
            return pd.Timestamp(day)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{option(name, str(value))} is not a date. Write it as in 2020-01-31.")
