"""One message for a run's alerts, most serious first."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from math import inf
from typing import NamedTuple

from r4ts.detect.details import date_text
from r4ts.detect.detectors import KINDS
from r4ts.history.alert import BREACH, Alert
from r4ts.monitor.episodes import story
from r4ts.report.brief import cost_sentence
from r4ts.report.terminal import count, plain, some

LONGEST = 3500  # characters in a message, which the chat services all show whole
LONGEST_ENTRY = 700
FEW_MISSING = 3  # more series than this, missing on one date, are told as one
FEED_PRIORITIES = {"stopped": 0, "future": 0, "missing": 4}  # of what the run finds, not a detector
_GAP = "\n\n"  # a single line break is lost in Markdown


class Incident(NamedTuple):
    alerts: list[Alert]
    text: str


def incidents(alerts: Sequence[Alert]) -> list[Incident]:
    """A stopped feed or a breach; then by cost to a portfolio; then by score; then faults of the data."""
    moves = {(a.date, a.series): a for a in alerts if a.kind in ("move", "split", "unit")}
    ticks = {a: moves[a.undoes, a.series] for a in alerts if (a.undoes, a.series) in moves}
    gaps: dict[Hashable, list[Alert]] = {}
    for alert in alerts:
        if alert.kind == "missing" and not alert.withdrawn:
            gaps.setdefault(alert.date, []).append(alert)
    lasting: dict[Hashable, list[Alert]] = {}
    for alert in sorted(alerts, key=lambda alert: alert.p_value or 0.0):
        if alert.start is not None and alert.series is not None and not alert.withdrawn:
            lasting.setdefault(alert.series, []).append(alert)
    found = [_tick(tick, reversal) for reversal, tick in ticks.items()]
    found += [_gap(group) for group in gaps.values() if len(group) > FEW_MISSING]
    found += [_story(group) for group in lasting.values() if len(group) > 1]
    grouped = {alert for incident in found for alert in incident.alerts}
    found += [Incident([alert], entry(alert)) for alert in alerts if alert not in grouped]
    return sorted(found, key=lambda incident: min(map(_rank, incident.alerts)))


def entry(alert: Alert) -> str:
    since = " (Withdrawn since, after a correction.)" if alert.withdrawn else ""
    since = f" (Corrected: it was {alert.was}.){since}" if alert.was else since
    cost = cost_sentence(alert.kind, alert.extra.get("cost"))
    return f"{date_text(alert.date)}: {cut(alert.detail, LONGEST_ENTRY)}{cost}{since} [{alert.id}]"


def headline(alerts: Sequence[Alert]) -> str:
    """Counts every kind, so that cutting the list hides none."""
    kinds = Counter(alert.kind for alert in sorted(alerts, key=_rank))
    return f"{count(len(alerts), 'alert')} ({', '.join(f'{n:,} {kind}' for kind, n in kinds.items())})"


def body(
    alerts: Sequence[Alert], remarks: Iterable[str], limit: int = LONGEST, size: Callable[[str], int] = len
) -> str:
    """As many whole entries as fit in `limit`, and then as many remarks. `size` is what a text counts for."""
    found, texts, left = incidents(alerts), list[str](), len(alerts)
    room = limit - size(_GAP + _more(left))
    for incident in found:
        text = plain(incident.text) if texts else cut(plain(incident.text), room, size)
        if size(_GAP.join([*texts, text])) > room:
            break
        texts.append(text)
        left -= len(incident.alerts)
    texts += [_more(left)] * bool(left)
    for remark in map(plain, remarks):
        texts += [remark] * (size(_GAP.join([*texts, remark])) <= limit)
    return _GAP.join(texts)


def led(
    lead: Sequence[str],
    alerts: Sequence[Alert],
    remarks: Iterable[str],
    limit: int,
    size: Callable[[str], int],
) -> str:
    """The body, after the first lines of `lead`. These leave at least half the room to any alerts."""
    lines, room = list(map(plain, lead)), limit // 2 if alerts else limit
    while lines and size(_GAP.join([*lines, ""])) > room:
        lines.pop()
    rest = body(alerts, remarks, limit - size(_GAP.join([*lines, ""])), size)
    return _GAP.join(filter(None, [*lines, rest])) or cut(
        plain(next(iter(lead), "No new alerts.")), limit, size
    )


def cut(text: str, most: int, size: Callable[[str], int] = len) -> str:
    """The text, or else the longest start of it that fits with an ellipsis."""
    if size(text) <= most:
        return text
    return text[: bisect_right(range(1, len(text)), most, key=lambda end: size(text[:end] + "…"))] + "…"


def _rank(alert: Alert) -> tuple[float, int, float]:
    if alert.withdrawn:
        return 0.0, 5, 0.0
    tier = KINDS[alert.kind].priority if alert.kind in KINDS else FEED_PRIORITIES.get(alert.kind, 1)
    cost = inf if tier == 0 or alert.kind == BREACH else abs(alert.extra.get("cost") or 0.0)
    return -cost, tier, -abs(alert.score or 0.0)


def _tick(tick: Alert, reversal: Alert) -> Incident:
    return Incident([tick, reversal], f"A likely bad tick in {tick.series}. {entry(tick)} {entry(reversal)}")


def _story(alerts: list[Alert]) -> Incident:
    first, text = alerts[0], story([alerts[0].detail], [alert.kind for alert in alerts])
    text = cut(text, LONGEST_ENTRY) + cost_sentence(first.kind, first.extra.get("cost"))
    return Incident(alerts, f"{date_text(first.date)}: {text} [{', '.join(a.id for a in alerts)}]")


def _gap(alerts: list[Alert]) -> Incident:
    names = some([alert.series for alert in alerts], 20)
    text = f"{date_text(alerts[0].date)}: {len(alerts):,} series have no value: {cut(names, LONGEST_ENTRY)}."
    return Incident(alerts, f"{text} [{alerts[0].id} and {len(alerts) - 1:,} more]")


def _more(left: int) -> str:
    return f"And {left:,} more: r4ts alerts lists them."
