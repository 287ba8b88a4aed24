"""What is wrong with the feed itself: series with no value, no new rows at all, and rows from the future."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from r4ts.detect.details import date_text
from r4ts.errors import InputError
from r4ts.history.alert import Alert
from r4ts.history.history import History
from r4ts.monitor.tables import identify

FEED_KINDS = ("missing", "stopped", "future")  # found by the run, not by the model
_HOURS = {"m": 1 / 60, "h": 1, "d": 24, "": 24, "w": 168}


@dataclass(frozen=True)
class MaxAge:
    text: str
    hours: float

    @staticmethod
    def parse(text: str) -> "MaxAge":
        match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([mhdw]?)", text.strip().lower(), re.ASCII)
        if not match or not float(match[1]):
            raise InputError(f"--max-age {text} is not a length of time. Give one like 90m, 36h, 4d or 2w.")
        return MaxAge(match[1] + (match[2] or "d"), float(match[1]) * _HOURS[match[2]])


def dated(labels: pd.Index) -> pd.DatetimeIndex:
    if not isinstance(labels, pd.DatetimeIndex):
        raise InputError("--max-age needs dated rows, and these have no dates. Leave it out.")
    return labels


def stopped(history: History, limit: MaxAge, now: pd.Timestamp) -> Alert | None:
    """An alert if the latest value is too old. Times without a zone count as UTC, and a day from its end."""
    dates = dated(history.dates)
    date = dates[int(history.last.max(initial=0))]
    moment = date.tz_localize("UTC") if date.tz is None else date
    hours = (now.timestamp() - moment.timestamp()) / 3600 - 24 * dates[-100:].is_normalized
    if hours <= limit.hours:
        return None
    detail = f"The feed has stopped: its latest value is of {date_text(date)}, more than {limit.text} ago."
    return Alert(id=identify(date, "", "stopped"), date=date, kind="stopped", detail=detail)


def missing(history: History) -> Iterator[tuple[Alert, int]]:
    """An alert for each series with no value on the latest date, and the row of its last value."""
    date = history.dates[-1]
    for j in np.flatnonzero(history.last < len(history) - 1).tolist():
        name, last = history.series[j], int(history.last[j])
        if name not in history.invalid.get(date, ()):
            before = f"its last is of {date_text(history.dates[last])}" if last >= 0 else "it has had none"
            detail = f"{name} has no value on {date_text(date)}; {before}."
            yield (
                Alert(
                    id=identify(date, name, "missing"), date=date, series=name, kind="missing", detail=detail
                ),
                last,
            )


def future(dates: Sequence[Hashable]) -> Alert:
    more = f", and so were {len(dates) - 1:,} after it" if len(dates) > 1 else ""
    detail = f"A row is dated {date_text(dates[0])}, in the future. It was set aside{more}. Check the date."
    return Alert(id=identify(dates[0], "", "future"), date=dates[0], kind="future", detail=detail)
