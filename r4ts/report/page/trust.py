"""Whether the latest row can be trusted: which series were judged on it, and what ails the others."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from r4ts.arrays import Ints, Mask
from r4ts.monitor.tables import failed_fits
from r4ts.report.page.findings import MARKET
from r4ts.report.page.view import View
from r4ts.report.terminal import count, plain

MOST_NAMED = 8
HABIT_ROWS, FEWEST, CHANCE = 60, 3, 1e-5  # for telling that too many series are unchanged at once


class Problem(NamedTuple):
    text: str
    names: tuple[tuple[str, str], ...] = ()  # some of the series that have it, each with a remark
    more: int = 0  # and how many others
    grave: bool = False  # it makes the run a failure


class Trust(NamedTuple):
    judged: Mask  # the series that have a score on the latest row, and are neither frozen nor misplaced
    problems: list[Problem]
    remarks: list[str]  # for each series: why it was not judged
    feed: pd.DataFrame  # the findings that are faults of the feed, and reach the latest row
    misplaced: Mask  # the series that are still swapped or shifted


def trust(view: View, found: pd.DataFrame) -> Trust:
    """One unchanged value is ordinary. A second in a row, or one in too many of the series, says nothing."""
    feed = found[found["lasting"] & found["fault"] & (found["stop"] == len(view.dates) - 1)]
    seen, still = ~np.isnan(view.observed), view.observed == view.naive
    given = view.grid(view.data.table.notna()) == 1
    last_moved = _last(seen & ~still)
    repeats = (still & (np.arange(len(seen))[:, None] > last_moved)).sum(axis=0)
    frozen = still[-1] & ((repeats > 1) | _too_many(still, seen))
    set_aside = given[-1] & ~seen[-1] & given[:-1].any(axis=0)  # a first price has no move, and is no fault
    unscored = given[-1] & ~set_aside & ~frozen & np.isnan(view.scores[-1])

    def since(row: int) -> str:
        return f"since {view.date(row)}" if row >= 0 else f"since before {view.date(0)}"

    problems, remarks = _failures(view), [""] * len(view.names)
    for text, columns, rows in (
        ("No value", ~given[-1], _last(given)),
        ("Set aside as wrong", set_aside, None),
        ("Unchanged, as in a frozen feed, a holiday or a peg", frozen, last_moved),
        ("Too short or too still a history to be judged", unscored, None),
    ):
        ailing = sorted(np.flatnonzero(columns), key=lambda j: 0 if rows is None else -rows[j])
        names = [(view.names[j], "" if rows is None else since(rows[j])) for j in ailing]
        for j, (_, when) in zip(ailing, names, strict=True):
            remarks[j] = f"{text} {when}." if when else f"{text}."
        if names:
            problems.append(Problem(text, tuple(names[:MOST_NAMED]), len(names[MOST_NAMED:])))
    misplaced = np.zeros(len(view.names), dtype=bool)
    for j, detail in feed.loc[feed["open"] & (feed["series"] != MARKET), ["series", "detail"]].to_numpy():
        misplaced[j], remarks[j] = True, f"{remarks[j]} {plain(detail)}".strip()
    return Trust(seen[-1] & ~frozen & ~unscored & ~misplaced, problems, remarks, feed, misplaced)


def _too_many(still: Mask, seen: Mask) -> bool:
    """Whether most series are unchanged on the latest row, or far more than their habits would give."""
    lately, number = slice(-1 - HABIT_ROWS, -1), int(still[-1].sum())
    habits = (still[lately].sum(axis=0) + 0.5) / (seen[lately].sum(axis=0) + 1)
    improbable = number >= FEWEST and pdtrc(number - 1, habits[seen[-1]].sum()) < CHANCE
    return bool(improbable or 2 * number > seen[-1].sum())


def _last(cells: Mask) -> Ints:
    """Each series' last row among these cells, or -1."""
    return np.where(cells.any(axis=0), len(cells) - 1 - cells[::-1].argmax(axis=0), -1)


def _failures(view: View) -> list[Problem]:
    fits = view.result.fits
    texts = [plain(failure) for failure in view.context.data.failed]
    if failed := len(failed_fits(fits)):
        which = ", the latest among them" * bool(fits["error"].iloc[-1])
        texts.append(
            f"{failed:,} of {count(len(fits), 'window')} failed{which}. The rows after each were judged by "
            "the last good fit, or without peers if there was none."
        )
    return [Problem(text, grave=True) for text in texts]
