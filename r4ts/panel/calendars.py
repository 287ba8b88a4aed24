"""The days on which each exchange is closed, from `exchange-calendars`."""

import json
import warnings
import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r4ts.arrays import Mask
from r4ts.cache import cache_folder, keep
from r4ts.errors import InputError
from r4ts.wording import quoted

Days = NDArray[np.datetime64]
FIRST_DAY = np.datetime64("1970-01-01")
YEARS_AHEAD = 3
EVERY_DAY = "24/7"
WEEKDAYS = "24/5"
US_BONDS = "USBOND"  # New York's holidays, Columbus Day and Veterans Day. The library lacks this one.
# Of calendars that fit equally well, the first is taken: the plain ones, and then the largest markets.
FIRST = (EVERY_DAY, WEEKDAYS, "XNYS", "XLON", "XETR", "XPAR", "XTKS", "XHKG", "XSHG")


@dataclass(frozen=True, eq=False)
class Calendars:
    codes: list[str]
    aliases: dict[str, str]  # such as NYSE, each with its code
    table: Mask  # days from `FIRST_DAY` by calendars: closed

    def closed_on(self, days: Days) -> Mask:
        """Days by calendars. Beyond the years that are known, only weekends are closed."""
        places = (days - FIRST_DAY).astype(np.intp)
        closed = self.table.take(places, axis=0, mode="clip")
        is_unknown = (places < 0) | (places >= len(self.table))
        closed[is_unknown] = ~np.is_busday(days[is_unknown])[:, None] & (np.array(self.codes) != EVERY_DAY)
        return closed

    def code_of(self, text: str, series: object) -> str:
        """From a user's code or name of a calendar."""
        known = {name.upper(): code for name, code in self.aliases.items()}
        known |= {code.upper(): code for code in self.codes}
        if text.strip().upper() in known:
            return known[text.strip().upper()]
        near = get_close_matches(text.upper(), known, n=1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(
            f"The calendar of {quoted(series)} is {quoted(text)}, which is not known.{hint} Give a code of "
            f"exchange-calendars, such as XNYS, XLON or XTKS; or {US_BONDS}, {WEEKDAYS} or {EVERY_DAY}."
        )


@cache
def all_calendars() -> Calendars:
    """They take seconds to work out, so they are kept on disk."""
    end = np.datetime64(f"{date.today().year + YEARS_AHEAD}-01-01")
    path = cache_folder() / f"calendars-{version('exchange-calendars')}-{end}"
    with suppress(OSError, ValueError, zlib.error):
        head, _, bits = zlib.decompress(path.read_bytes()).partition(b"\n")
        codes, aliases = json.loads(head)
        return Calendars(codes, aliases, np.frombuffer(bits, bool).reshape(-1, len(codes)))
    made = _made(np.arange(FIRST_DAY, end))
    head = json.dumps([made.codes, made.aliases]).encode()
    keep(path, zlib.compress(head + b"\n" + made.table.tobytes()))
    return made


def _made(days: Days) -> Calendars:
    import exchange_calendars
    from pandas.tseries.holiday import Holiday, USColumbusDay, sunday_to_monday

    names = exchange_calendars.get_calendar_names(include_aliases=False)
    with warnings.catch_warnings(action="ignore"):  # of pandas, on the library's slower rules
        kinds = {kind.name: kind for kind in _subclasses(exchange_calendars.ExchangeCalendar)}
        closed = {name: _closed_days(kinds[name], days) for name in names if name in kinds}
    closed[US_BONDS] = closed["XNYS"].copy()
    for rule in (USColumbusDay, Holiday("Veterans Day", month=11, day=11, observance=sunday_to_monday)):
        closed[US_BONDS] |= np.isin(days, rule.dates(days[0], days[-1]).to_numpy("M8[D]"))
    codes = [*FIRST, *sorted(closed.keys() - set(FIRST))]
    aliases = {alias: code for alias, code in exchange_calendars.aliases_to_names().items() if code in closed}
    return Calendars(codes, aliases, np.column_stack([closed[code] for code in codes]))


def _subclasses(kind: Any) -> list[Any]:
    return [each for child in kind.__subclasses__() for each in (child, *_subclasses(child))]


def _closed_days(kind: Any, days: Days) -> Mask:
    """From a calendar's rules alone. To build one would also work out its hours, which takes far longer."""
    rules = object.__new__(kind)
    closed = ~np.is_busday(days, rules.weekmask)
    for first, last, weekmask in rules.special_weekmasks or ():
        span = (days >= np.datetime64(first or days[0])) & (days <= np.datetime64(last or days[-1]))
        closed[span] = ~np.is_busday(days[span], weekmask)
    holidays = list(rules.adhoc_holidays)
    if rules.regular_holidays is not None:
        holidays += list(rules.regular_holidays.holidays(pd.Timestamp(days[0]), pd.Timestamp(days[-1])))
    return closed | np.isin(days, [np.datetime64(pd.Timestamp(day).date()) for day in holidays])
