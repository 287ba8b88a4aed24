"""Telling each target of the alerts that it is owed, and of failures of the run itself.

An alert stays owed until the target confirms it. A failure is told once for each cause, and again when it is
over. The state may be what has failed, so what each target was told of failures is kept in a small file
beside it, which exists only while some failure lasts. Without that file they are told on every run.

An alert that is withdrawn while it is owed is still sent, and says so. A failure that is an alert already,
such as a stopped feed, is not told twice. One target's failure is not told to the others.
"""

import json
import re
import secrets
from contextlib import suppress
from pathlib import Path

from r4ts.errors import InputError
from r4ts.history.record import PANEL, AlertRecord
from r4ts.watch import digest
from r4ts.watch.outcome import Outcome
from r4ts.watch.targets import Target
from r4ts.wording import count, date_text

BRIEFED = "briefed"  # in the record's `extra`: by target, the latest date that it was told of
MOST_CAUSES = 5  # in a message
# Quotes, ids, dates and numbers. An error has only its text: two that differ only in these have one cause.
_PARTICULARS = re.compile(r"""(?<!\w)'.*?'(?!\w)|".*?"|\[x\w+\]|\d[\d,.:-]*""")


def deliver(record: AlertRecord, targets: dict[str, Target], outcome: Outcome, daily: bool) -> None:
    """`targets` are by their keys in the record. If `daily`, each hears of every new date, alert or none."""
    has_brief = daily and outcome.error is None
    latest = date_text(record.seen[PANEL].latest) if has_brief else None
    for key, target in targets.items():
        briefed = record.extra.get(BRIEFED, {})
        due = has_brief and briefed.get(key) != latest
        if record.owed_to(key):
            told = _send_alerts(record, key, target, outcome)
        elif due:
            told = _send_brief(f"r4ts {record.store.path.stem}, {latest}", target, outcome)
        else:
            continue
        if due and told:
            record.extra[BRIEFED] = briefed | {key: latest}
            record.commit()


def _send_alerts(record: AlertRecord, key: str, target: Target, outcome: Outcome) -> bool:
    """Whether the target has confirmed the first message, which holds the brief."""
    alerts = record.owed_to(key)
    sent = 0
    title = f"r4ts {record.store.path.stem}: {digest.headline(alerts)}"
    for message in target.messages(title, alerts, outcome.remarks, outcome.brief):
        if reason := target.send(message):
            owed = count(len(alerts) - sent, "alert")
            outcome.undelivered.append(
                f"{owed} could not be sent to {target.name}: {reason}. The next run tries again."
            )
            break
        record.settle(key, message.alerts)
        sent += len(message.alerts)
    if sent:
        outcome.notes.append(f"Sent {count(sent, 'alert')} to {target.name}.")
    return bool(sent)


def _send_brief(title: str, target: Target, outcome: Outcome) -> bool:
    """Whether the target has confirmed it. A run that failed in part does not call the day quiet."""
    verdict = "the run failed in part" if outcome.failures else outcome.verdict
    rest = [outcome.summary, *outcome.failures, *outcome.remarks, *outcome.quiet]
    (message,) = target.messages(f"{title}: {verdict}", [], rest, outcome.brief)
    if reason := target.send(message):
        outcome.undelivered.append(
            f"The brief could not be sent to {target.name}: {reason}. The next run tries again."
        )
        return False
    outcome.notes.append(f"Sent the brief to {target.name}.")
    return True


def tell_of_failures(state: Path, targets: list[Target], outcome: Outcome) -> None:
    """What is sent, or could not be, is added to the outcome."""
    texts = list(outcome.failures)
    if outcome.error is not None:
        texts.append(_error_text(outcome.error))
    failing = {_cause(text): text for text in texts}
    alerted = {alert.key for alert in outcome.alerts}
    told_as_alerts = {_cause(text) for text, key in outcome.failure_keys.items() if key in alerted}
    path = Path(f"{state}-failures")
    if not targets or not (failing or path.exists()):
        return
    salt, told_before = _read_told(path)
    told = {}
    for target in targets:
        key = target.key(salt)
        before = told_before.get(key, {})
        # A run that did not get through cannot tell whether the other causes still hold.
        now = failing if outcome.error is None else before | failing
        new = [text for cause, text in now.items() if cause not in before and cause not in told_as_alerts]
        over = [text for cause, text in before.items() if cause not in now]
        is_told = _send_failures(state, target, new, over, outcome, still_fails=bool(now))
        told[key] = now if is_told else before
    _write_told(path, salt, {key: causes for key, causes in told.items() if causes})


def _cause(text: str) -> str:
    return _PARTICULARS.sub("", text)


def _send_failures(
    state: Path, target: Target, new: list[str], over: list[str], outcome: Outcome, *, still_fails: bool
) -> bool:
    """Whether the target knows how things stand."""
    if not (new or over):
        return True
    if new:
        verdict = "the run failed"
    elif still_fails:
        verdict = "the run has recovered in part"
    else:
        verdict = "the run has recovered"
    lines = [f"Failed: {text}" for text in new]
    lines += [f"Resolved: {_without_remedy(text)}." for text in over]
    if len(lines) > MOST_CAUSES:
        shown = MOST_CAUSES - 1
        lines[shown:] = [f"And {len(lines) - shown:,} more: the run's own output lists them."]
    room = target.longest * 2 // 3  # the rest is for the title, and for escapes
    lines = [digest.cut(line, room // len(lines)) for line in lines]
    (message,) = target.messages(f"r4ts {state.stem}: {verdict}", [], [], lines)
    if reason := target.send(message):
        outcome.undelivered.append(f"{target.name} could not be told that {verdict}: {reason}.")
        return False
    outcome.notes.append(f"Told {target.name} that {verdict}.")
    return True


def _without_remedy(text: str) -> str:
    return text.partition(". ")[0].rstrip(".")


def _error_text(error: Exception) -> str:
    """The words of an error that r4ts did not foresee may hold anything, so only its type is sent."""
    if isinstance(error, InputError):
        return str(error).partition("\n")[0]
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or type(error).__name__}."
    return f"{type(error).__name__}. The run's own output says more."


def _read_told(path: Path) -> tuple[str, dict[str, dict[str, str]]]:
    """The salt of the targets' keys; and by key, the text of each cause that the target was told of."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        saved = json.loads(path.read_text(encoding="utf-8"))
        return str(saved["salt"]), {key: dict(saved["told"][key]) for key in saved["told"]}
    return secrets.token_hex(16), {}


def _write_told(path: Path, salt: str, told: dict[str, dict[str, str]]) -> None:
    with suppress(OSError):
        if told:
            path.write_text(json.dumps({"salt": salt, "told": told}), encoding="utf-8")
        else:
            path.unlink(missing_ok=True)
