"""Dated quantities, after a source has adjusted the stored prices for a split that no list has."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from math import isclose
from typing import Any

import pandas as pd

from r4ts.cells.text import name_key
from r4ts.detect.rescalings import SPLITS
from r4ts.history.changes import Rescaling
from r4ts.history.history import History
from r4ts.history.undo import name_now, standing
from r4ts.panel.closures import local_days
from r4ts.panel.events import RATIOS
from r4ts.risk.book import Book
from r4ts.wording import date_text

RATIO_TOLERANCE = 0.02  # for a dividend that came with it


def in_new_shares(book: Book, history: History) -> Book:
    holdings = book.holdings
    if holdings.units != "quantities" or not isinstance(holdings.amounts.index, pd.DatetimeIndex):
        return book
    amounts = holdings.amounts.copy()
    notes = []
    for series, until, ratio in _unlisted_splits(history):
        is_earlier = local_days(amounts.index) <= local_days(pd.Index([until]))[0]
        if name_key(series) in holdings.held and is_earlier.any():
            amounts.loc[is_earlier, name_key(series)] *= ratio
            notes.append(
                f"The quantities of {series} up to {date_text(until)} were multiplied by {ratio:.6g}, since "
                "the source has rescaled its prices as for a split."
            )
    return replace(book, holdings=replace(holdings, amounts=amounts), notes=(*book.notes, *notes))


def _unlisted_splits(history: History) -> Iterator[tuple[Hashable, Any, float]]:
    """Each one's series, the last date before it, and its ratio."""
    splits = history.events[history.events["kind"].isin(RATIOS)]
    for change in _rescalings(history):
        ratio = float(min(SPLITS, key=lambda each: abs(each * change.factor - 1)))
        of_series = splits[splits["series"] == change.series]
        listed = [
            value
            for date, value in zip(of_series["date"], of_series["value"], strict=True)
            if date > change.until
        ]
        if _is_near(1 / change.factor, ratio) and not any(_is_near(value, ratio) for value in listed):
            yield change.series, change.until, ratio


def _rescalings(history: History) -> list[Rescaling]:
    """Those that stand, under the series' names of today."""
    entries = history.log.since(0)
    return [
        replace(change, series=name_now(change.series, entries[number:]))
        for number, _, change, _ in standing(entries)
        if isinstance(change, Rescaling)
    ]


def _is_near(value: float, ratio: float) -> bool:
    return isclose(value, ratio, rel_tol=RATIO_TOLERANCE)
