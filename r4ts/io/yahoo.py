"""`download`: prices from Yahoo Finance as a `Panel`, with daily bars cached on disk."""

import json
import re
import time
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd

from r4ts.cache import cache_folder, keep
from r4ts.errors import DownloadError, InputError, check_choice
from r4ts.io import yahoo_client
from r4ts.io.events import events_in
from r4ts.io.series_units import other_unit_notes
from r4ts.io.units import rates_among
from r4ts.io.yahoo_client import COLUMNS, INTERVALS, FetchError, YahooClient, earliest, is_intraday
from r4ts.panel.frames import is_mostly_bad
from r4ts.panel.panel import Panel, amended, make_panel
from r4ts.panel.units import Unit, Units
from r4ts.wording import date_text, listing, option

_Fetch = Callable[[pd.Timestamp], pd.DataFrame]  # one ticker's bars from a date on

_DEFAULT_YEARS = 10  # of daily bars
_MOST_FAILURES_SHOWN = 5
_OVERLAP_BARS = 10  # that are fetched again, to see whether the cached ones still hold
_CACHE_SECONDS = 7 * 86400  # until all is fetched again, since Yahoo also corrects old bars
_DAILY_NOTE = (
    "The prices are Yahoo Finance's closes of finished bars, adjusted for splits and dividends. Each has its "
    "exchange's local dates."
)
_INTRADAY_NOTE = (
    "The prices are Yahoo Finance's closes of finished bars. Within the day they are not adjusted for "
    "dividends, and a split may show as a jump. Times are in UTC."
)


def download(
    tickers: str | Iterable[str],
    *,
    start: str | date | None = None,
    end: str | date | None = None,
    interval: str = "1d",
    session: Any = None,
) -> Panel:
    """Download prices from Yahoo Finance.

    Bars of a day or more are adjusted for splits and dividends, and carry their exchange's local dates. A
    date is given only once all of the tickers' markets have closed on it. Intraday bars are not adjusted for
    dividends, and are filed under their start in UTC.

    Parameters
    ----------
    tickers : str or iterable of str
        Yahoo's symbols, as a list or separated by commas.
    start : str or date, optional
        The first date, as in "2020-01-31". By default it is ten years back for daily bars, and otherwise as
        far back as Yahoo goes.
    end : str or date, optional
        The first date to leave out. By default the last bar is the latest finished one.
    interval : {"1m", "2m", "5m", "15m", "30m", "90m", "1h", "1d", "1wk", "1mo", "3mo"}, default "1d"
        The length of a bar. A week is dated by its Monday, and a calendar month or quarter by its first day.
    session : requests.Session or curl_cffi.requests.Session, optional
        A session for yfinance to use, such as one with a proxy.

    Returns
    -------
    Panel
        The closing prices, with the open, high, low and volume in `Panel.fields`, and each ticker's currency
        in `Panel.currencies`. A ticker that fails is named in `Panel.notes` with the cause, and the rest are
        kept.

    Raises
    ------
    InputError
        If a setting cannot be used, or every ticker fails.

    Notes
    -----
    A bar that is still open is left out. Outside New York's time zone, a day counts as open for 90 minutes
    after Yahoo's closing time, which often omits the closing auction.

    Yahoo keeps bars of "1m" for 30 days and gives a week at a time. It keeps those of "1h" for 730 days, and
    other intraday bars for 60.

    Exchange rates such as ``EURUSD=X`` have London's dates from Monday to Friday. Users of yfinance report
    that their daily close is often the day's open, so they can lag stocks by a day.

    A network or server fault is retried after 1 and 3 seconds. After a rate limit, or two tickers in a row
    that fail every attempt, nothing more is asked.

    Daily bars are cached. A later call fetches from ten bars before the cache's end. If any of those has
    changed, as after a dividend, or the cache is a week old, it fetches everything again.

    Examples
    --------
    >>> import r4ts
    >>> panel = r4ts.download("AAPL,MSFT", start="2024-01-02")  # doctest: +SKIP
    >>> list(panel.prices)  # doctest: +SKIP
    ['AAPL', 'MSFT']
    """
    symbols = _symbols(tickers)
    check_choice("interval", interval, INTERVALS)
    first, last = _period(start, end, interval)

    bars: dict[str, pd.DataFrame] = {}
    faults: dict[str, FetchError] = {}
    with YahooClient(session, interval) as yahoo:
        for symbol in symbols:
            fetch = partial(yahoo.bars, symbol, end=last)
            try:
                if interval == "1d" and first is not None:
                    bars[symbol] = _usable(_cached(symbol, first, last, fetch))
                else:
                    bars[symbol] = _usable(fetch(first))
            except FetchError as fault:
                faults[symbol] = fault
    failed = tuple(f"{symbol} was not downloaded: {fault}." for symbol, fault in faults.items())
    if not bars:
        message = " ".join(failed[:_MOST_FAILURES_SHOWN])
        if len(failed) > _MOST_FAILURES_SHOWN:
            message += f" Nor were {len(failed) - _MOST_FAILURES_SHOWN} more."
        is_outage = any(fault.temporary for fault in faults.values())
        raise DownloadError(message) if is_outage else InputError(message)

    notes = [_INTRADAY_NOTE if is_intraday(interval) else _DAILY_NOTE, *failed]
    table = pd.concat(bars, axis=1, sort=True).rename_axis("date")
    pending = {symbol: day for symbol, day in yahoo.pending.items() if symbol in bars}
    table = _closed_everywhere(table, pending, notes)
    extras = {name: table.loc[:, (slice(None), name)].droplevel(1, axis=1) for name in COLUMNS}
    rates: dict[Hashable, Unit] = dict.fromkeys(rates_among(extras["close"]), "differences")
    units = Units("prices", rates).of_only(extras["close"].columns)
    notes += other_unit_notes(units, rates)
    panel = make_panel(extras["close"], units, notes, fields=extras)
    currencies = {symbol: code for symbol, code in yahoo.currencies.items() if symbol in bars}
    more = partial(_download_more, end=end, interval=interval, session=session)
    return amended(panel, failed=failed, events=events_in(extras), currencies=currencies, download=more)


def _download_more(symbols: list[str], start: pd.Timestamp, **settings: Any) -> Panel:
    return download(symbols, start=start, **settings)


def _period(
    start: str | date | None, end: str | date | None, interval: str
) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """The first date to ask for, and the first to leave out. None is as far as Yahoo goes."""
    first = _day("start", start)
    last = _day("end", end)
    today = yahoo_client.now().tz_convert(None).normalize()
    if first is None and interval == "1d":
        first = min(last or today, today) - pd.DateOffset(years=_DEFAULT_YEARS)
    if first is None and last is not None and is_intraday(interval):
        first = earliest(interval, min(last, today + pd.Timedelta(days=1)), today)
        if first >= last:
            raise InputError(
                f"Yahoo keeps bars of {interval} only from about {first:%Y-%m-%d} on, so "
                f"{option('end', str(end))} leaves none. Give a later end or longer bars."
            )
    surely_future = today + pd.Timedelta(days=2)  # in every zone
    if first is not None and first >= (last or surely_future):
        raise InputError(f"{option('start', str(start))} leaves no dates. Give a past date before the end.")
    return first, last


def _usable(bars: pd.DataFrame) -> pd.DataFrame:
    """A wrong dividend can turn all of Yahoo's earlier adjusted closes negative."""
    wrong = bars.index[bars["close"] <= 0]
    if is_mostly_bad(len(wrong), len(bars) - len(wrong)):
        raise FetchError(
            f"most of its closes are zero or negative, the last on {date_text(wrong[-1])}, so start later"
        )
    return bars


def _closed_everywhere(
    table: pd.DataFrame, pending: dict[str, pd.Timestamp], notes: list[str]
) -> pd.DataFrame:
    """The table up to the last date that every market has finished, so that no value seems to be missing."""
    if not pending or table.index[-1] < min(pending.values()):
        return table
    waiting = listing([symbol for symbol, day in pending.items() if day <= table.index[-1]], 3)
    notes.append(
        f"The bars of {date_text(table.index[-1])} are left out until those of {waiting} are finished too."
    )
    return table[table.index < min(pending.values())]


def _symbols(tickers: str | Iterable[str]) -> list[str]:
    """The symbols as given, each once."""
    is_list = isinstance(tickers, Iterable) and not isinstance(tickers, str)
    entries: list[Any] = list(tickers) if is_list else [tickers]
    symbols: dict[str, str] = {}
    for entry in entries:
        words = entry.replace(",", " ").split() if isinstance(entry, str) else [entry]
        for symbol in words:
            _check_symbol(symbol)
            symbols.setdefault(symbol.upper(), symbol)
    if not symbols:
        raise InputError("There are no tickers to download. Give Yahoo's symbols, such as AAPL,MSFT.")
    return list(symbols.values())


def _check_symbol(symbol: object) -> None:
    if not isinstance(symbol, str) or not re.fullmatch(r"[\w^][\w.^=&+-]{0,29}", symbol, re.ASCII):
        raise InputError(f"{symbol!r} is not a ticker. Give Yahoo's symbols, such as AAPL or 7203.T.")
    if re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}[0-9]", symbol.upper()):
        raise InputError(f"{symbol} is an ISIN, which names no exchange. Give Yahoo's symbol for it.")


def _day(name: str, value: str | date | None) -> pd.Timestamp | None:
    if value is None:
        return None
    text = value.isoformat()[:10] if isinstance(value, date) else value
    with suppress(TypeError, ValueError):
        day = date.fromisoformat(text)
        if 1900 <= day.year <= 2200:
            return pd.Timestamp(day)
    raise InputError(f"{option(name, str(value))} is not a date. Write it as in 2020-01-31.")


# The cache of daily bars


class _CacheEntry(NamedTuple):
    start: pd.Timestamp  # what was asked for, which may be before the first close
    fetched: float  # the Unix time at which all of it was last fetched
    bars: pd.DataFrame


def _cached(symbol: str, start: pd.Timestamp, end: pd.Timestamp | None, fetch: _Fetch) -> pd.DataFrame:
    """The bars from `start` up to `end`, of which only the latest are fetched if the cache has the rest."""
    path = cache_folder() / f"symbol-{quote(symbol.upper(), safe='')}.json"
    entry = _load(path)
    if entry and entry.start <= start and 0 <= time.time() - entry.fetched < _CACHE_SECONDS:
        known = entry.bars if end is None else entry.bars[entry.bars.index < end]
        bars = _extended(known, start, fetch)
        if bars is not None:
            _save(path, entry._replace(bars=bars))
            return bars[bars.index >= start]
    bars = fetch(start)
    _save(path, _CacheEntry(start=start, fetched=time.time(), bars=bars))
    return bars


def _extended(known: pd.DataFrame, start: pd.Timestamp, fetch: _Fetch) -> pd.DataFrame | None:
    """The known bars with the new ones after them; or None if all must be fetched again.

    A dividend or a split rescales every earlier adjusted close. So new bars are never simply appended: they
    are fetched with an overlap, in which no close may have changed.
    """
    overlap = known.iloc[-_OVERLAP_BARS:]
    if overlap.empty or overlap.index[0] <= start:
        return None
    try:
        recent = fetch(overlap.index[0])
    except FetchError as fault:
        if fault.temporary:
            raise
        return None
    if not np.allclose(recent["close"].reindex(overlap.index), overlap["close"], rtol=1e-6, atol=0):
        return None
    return pd.concat([known[known.index < recent.index[0]], recent])


def _load(path: Path) -> _CacheEntry | None:
    """The entry, or None if it is absent or damaged: a cache only saves time."""
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        bars = pd.DataFrame(
            {name: saved[name] for name in COLUMNS}, pd.DatetimeIndex(saved["dates"]), dtype=float
        )
        return _CacheEntry(start=pd.Timestamp(saved["start"]), fetched=float(saved["fetched"]), bars=bars)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _save(path: Path, entry: _CacheEntry) -> None:
    saved = {
        "start": f"{entry.start:%Y-%m-%d}",
        "fetched": entry.fetched,
        "dates": pd.DatetimeIndex(entry.bars.index).strftime("%Y-%m-%d").tolist(),
        **{name: entry.bars[name].tolist() for name in COLUMNS},
    }
    keep(path, json.dumps(saved).encode())
