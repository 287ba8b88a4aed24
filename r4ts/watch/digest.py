"""A run's alerts as a few messages, most serious first."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache
from itertools import chain
from math import inf
from typing import NamedTuple

from r4ts.detect.incident_finding import Incident
from r4ts.history.record import Alert
from r4ts.report.brief import cost_sentence
from r4ts.report.text import kind_name
from r4ts.scanning.findings import story
from r4ts.watch.findings import Missing, is_jump, is_of_whole_feed, kind_of
from r4ts.wording import count, date_text, plain

MESSAGE_CHARACTERS = 3500  # which the chat services all show whole
ENTRY_CHARACTERS = 700
NAME_CHARACTERS = 60
MOST_MESSAGES = 5
FEW_MISSING = 3  # more series than this, missing on one date, are told together
MOST_MISSING = 20  # in one entry
_GAP = "\n\n"  # a single line break is lost in Markdown

Size = Callable[[str], int]  # what a text counts for, against a service's limit


class Passage(NamedTuple):
    """A text, and the alerts that it tells of: one entry of a digest, or a whole message."""

    alerts: list[Alert]
    text: str


def alerts_in(passages: Iterable[Passage]) -> list[Alert]:
    return [alert for passage in passages for alert in passage.alerts]


def cut(text: str, most: int, size: Size = len) -> str:
    """The text, or else the longest start of it that fits with an ellipsis."""
    if size(text) <= most:
        return text
    kept = bisect_right(range(1, len(text)), most, key=lambda end: size(text[:end] + "…"))
    return text[:kept] + "…"


# What is said, and in which order


def headline(alerts: Sequence[Alert]) -> str:
    """Counts every kind, so that cutting the list hides none."""
    kinds = Counter(kind_name(alert.kind) for alert in sorted(alerts, key=_rank))
    counts = ", ".join(f"{number:,} {kind}" for kind, number in kinds.items())
    return f"{count(len(alerts), 'alert')} ({counts})"


def entries(
    alerts: Sequence[Alert], as_told: Callable[[Alert], Alert] = lambda alert: alert
) -> list[Passage]:
    """One for each alert, or for each group of alerts that tell of one thing. The most serious come first.

    `as_told` may give a copy of an alert, to be put into words in its place.
    """
    ranks = {as_told(alert): _rank(alert) for alert in alerts}
    alerts = list(ranks)
    standing = [alert for alert in alerts if alert.series is not None and not alert.withdrawn]
    found = [*_bad_ticks(alerts), *_missing_together(standing), *_episodes_together(standing)]
    grouped = set(alerts_in(found))
    found += [Passage([alert], _entry(alert)) for alert in alerts if alert not in grouped]
    return sorted(found, key=lambda entry: min(ranks[alert] for alert in entry.alerts))


def _rank(alert: Alert) -> tuple[float, float, float]:
    """A fault of the whole feed or a breach; then by cost to a portfolio, by priority, and by score."""
    if alert.withdrawn:
        return 0.0, inf, 0.0
    kind = kind_of(alert)
    priority = 0 if is_of_whole_feed(alert) else kind.priority
    comes_first = priority == 0 or kind.family == "portfolio"
    cost = inf if comes_first else abs(alert.extra.get("cost") or 0.0)
    return -cost, priority, -abs(alert.score or 0.0)


def _bad_ticks(alerts: Sequence[Alert]) -> list[Passage]:
    """Each jump, together with the alert that undoes it."""
    jumps = {(alert.date, alert.series): alert for alert in alerts if is_jump(alert) and alert.undoes is None}
    found = []
    for reversal in alerts:
        jump = jumps.get((reversal.undoes, reversal.series))
        if jump is not None:
            fault = "wrong value" if jump.change_pct is None else "bad tick"  # only returns have one
            text = f"A likely {fault} in {jump.series}. {_entry(jump)} {_entry(reversal)}"
            found.append(Passage([jump, reversal], text))
    return found


def _missing_together(alerts: list[Alert]) -> list[Passage]:
    by_date: dict[Hashable, list[Alert]] = {}
    for alert in alerts:
        if kind_of(alert) is Missing:
            by_date.setdefault(alert.date, []).append(alert)
    found = []
    for date, missing in by_date.items():
        if len(missing) <= FEW_MISSING:
            continue
        for start in range(0, len(missing), MOST_MISSING):
            group = missing[start : start + MOST_MISSING]
            names = ", ".join(_name(alert) + _ids(alert) for alert in group)
            found.append(Passage(group, f"{date_text(date)}: no value for {names}"))
    return found


def _episodes_together(alerts: list[Alert]) -> list[Passage]:
    """Several episodes of one series are one entry, led by the strongest. An incident is always its own."""
    by_series: dict[Hashable, list[Alert]] = {}
    for alert in sorted(alerts, key=lambda alert: alert.p_value or 0.0):
        if alert.start is not None and alert.kind != Incident.kind:
            by_series.setdefault(alert.series, []).append(alert)
    found = []
    for group in by_series.values():
        if len(group) > 1:
            strongest = group[0]
            text = story(strongest.detail, [alert.kind for alert in group])
            text = cut(text, ENTRY_CHARACTERS) + _cost(strongest)
            found.append(Passage(group, f"{date_text(strongest.date)}: {text}{_ids(*group)}"))
    return found


def _entry(alert: Alert) -> str:
    return _in_full(alert) + _ids(alert)


def _in_full(alert: Alert) -> str:
    text = f"{date_text(alert.date)}: {cut(alert.detail, ENTRY_CHARACTERS)}{_cost(alert)}"
    if alert.kind == Incident.kind and alert.end is not None:
        text += f" It ended on {date_text(alert.end)}."
    if alert.was:
        text += f" (Corrected: it was {alert.was}.)"
    if alert.withdrawn:
        text += " (Withdrawn since, after a correction.)"
    return text


def _in_brief(alert: Alert) -> str:
    change = "" if alert.change_pct is None else f"{alert.change_pct:+.1f}%"
    mark = "(withdrawn)" if alert.withdrawn else ""
    words = filter(None, [_name(alert), kind_name(alert.kind), change, mark])
    return f"{date_text(alert.date)}: {' '.join(words)}"


def _name(alert: Alert) -> str:
    return "" if alert.series is None else cut(str(alert.series), NAME_CHARACTERS)


def _ids(*alerts: Alert) -> str:
    return f" [{', '.join(alert.id for alert in alerts)}]"


def _cost(alert: Alert) -> str:
    return cost_sentence(kind_of(alert), alert.extra.get("cost"), of_panel=alert.series is None)


# How it is fitted into messages


def messages(
    lead: Sequence[str],
    alerts: Sequence[Alert],
    remarks: Sequence[str],
    limit: int = MESSAGE_CHARACTERS,
    size: Size = len,
) -> list[Passage]:
    """At most `MOST_MESSAGES` of at most `limit`.

    As many entries as possible are whole, and the other alerts get a line each. Only if those do not fit
    either does a count stand in for the last. `lead` and `remarks` get the room that is left.
    """
    size = cache(size)
    opening = _fitting(lead, limit // 2 if alerts else limit, size)
    found = entries(alerts)
    whole = [_whole(entry, limit, size) for entry in found]
    brief = [_lines(entry, limit, size) for entry in found]

    def pages_with(n_whole: int) -> list[list[Passage]]:
        return _pages(chain(opening, *whole[:n_whole], *brief[n_whole:]), limit, size)

    n_whole = bisect_right(range(1, len(found) + 1), MOST_MESSAGES, key=lambda n: len(pages_with(n)))
    pages = pages_with(max(n_whole, 1))
    if len(pages) > MOST_MESSAGES:
        pages[MOST_MESSAGES - 1 :] = [_last_page(pages[MOST_MESSAGES - 1 :], limit, size)]

    used = _length(pages[-1], size) + size(_GAP) if pages[-1] else 0
    pages[-1] += _fitting(remarks, limit - used, size)
    if not pages[0]:
        first = next(chain(lead, remarks), "No new alerts.")
        pages[0].append(Passage([], cut(plain(first), limit, size)))
    return [Passage(alerts_in(page), _GAP.join(passage.text for passage in page)) for page in pages]


def _whole(entry: Passage, limit: int, size: Size) -> list[Passage]:
    """One that no message can hold is cut, or if it has several alerts, told by a line for each."""
    if len(entry.alerts) == 1:
        (alert,) = entry.alerts
        return [_cut_before_id(_in_full(alert), alert, limit, size)]
    text = plain(entry.text)
    return [Passage(entry.alerts, text)] if size(text) <= limit else _lines(entry, limit, size)


def _lines(entry: Passage, limit: int, size: Size) -> list[Passage]:
    return [_cut_before_id(_in_brief(alert), alert, limit, size) for alert in entry.alerts]


def _cut_before_id(text: str, alert: Alert, limit: int, size: Size) -> Passage:
    ending = _ids(alert)
    return Passage([alert], cut(plain(text), limit - size(ending), size) + ending)


def _fitting(texts: Iterable[str], room: int, size: Size) -> list[Passage]:
    kept: list[Passage] = []
    for text in texts:
        passage = Passage([], plain(text))
        if _length([*kept, passage], size) <= room:
            kept.append(passage)
    return kept


def _pages(passages: Iterable[Passage], limit: int, size: Size) -> list[list[Passage]]:
    pages: list[list[Passage]] = [[]]
    used = 0
    for passage in passages:
        needed = size(passage.text)
        if not pages[-1]:
            used = needed
        elif used + size(_GAP) + needed <= limit:
            used += size(_GAP) + needed
        else:
            pages.append([])
            used = needed
        pages[-1].append(passage)
    return pages


def _last_page(pages: list[list[Passage]], limit: int, size: Size) -> list[Passage]:
    """As much of the first of these pages as leaves room for a count of all the rest."""
    kept = list(pages[0])
    rest = alerts_in(chain(*pages[1:]))
    while kept and _length([*kept, _counted(rest)], size) > limit:
        rest = kept.pop().alerts + rest
    return [*kept, _counted(rest)]


def _counted(alerts: list[Alert]) -> Passage:
    return Passage(alerts, f"And {len(alerts):,} more: r4ts alerts --open lists them.")


def _length(page: list[Passage], size: Size) -> int:
    return sum(size(passage.text) for passage in page) + size(_GAP) * max(len(page) - 1, 0)
