"""Telling the targets that the run itself has failed, once for each cause, and that it has recovered.

The state may be what has failed, so what each target was told is kept in a small file beside it, which
exists only while some failure lasts. If that file cannot be kept, the targets are told on every run.
"""

import json
import re
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

from r4ts.errors import InputError
from r4ts.watch import digest
from r4ts.watch.outcome import Outcome
from r4ts.watch.targets import Target

MOST = 5  # causes in a message
# Quotes, ids, dates and numbers.
_PARTICULARS = re.compile(r"""(?<!\w)'.*?'(?!\w)|".*?"|\[x\w+\]|\d[\d,.:-]*""")


def tell_of_failures(state: Path, targets: list[Target], outcome: Outcome) -> None:
    """What is sent, or could not be, is added to the outcome."""
    texts = [*outcome.failures, *([] if outcome.unread is None else [_text(outcome.unread)])]
    failing = {_PARTICULARS.sub("", text): text for text in texts}
    alerted = {_PARTICULARS.sub("", alert.detail).strip() for alert in outcome.alerts}
    path = Path(f"{state}-failures")
    if not targets or not (failing or path.exists()):
        return
    saved = _read(path)
    told = {}
    for target in targets:
        key = target.key(saved["salt"])
        before = saved["told"].get(key, {})
        # A run that did not get through cannot tell whether the other causes still hold.
        now = failing if outcome.unread is None else before | failing
        new = [text for cause, text in now.items() if cause not in before and cause.strip() not in alerted]
        over = [text for cause, text in before.items() if cause not in now]
        told[key] = now if _send(state, target, new, over, bool(now), outcome) else before
    _write(path, saved["salt"], {key: causes for key, causes in told.items() if causes})


def _send(
    state: Path, target: Target, new: list[str], over: list[str], failing: bool, outcome: Outcome
) -> bool:
    """Whether the target knows how things stand."""
    if not (new or over):
        return True
    verdict = "the run failed" if new else "the run has recovered" + " in part" * failing
    lines = [
        *(f"Failed: {text}" for text in new),
        *(f"Resolved: {text.partition('. ')[0].rstrip('.')}." for text in over),
    ]
    if len(lines) > MOST:
        lines[MOST - 1 :] = [f"And {len(lines) - MOST + 1:,} more: the run's own output lists them."]
    lines = [digest.cut(line, target.longest * 2 // 3 // len(lines)) for line in lines]
    (message,) = target.messages(f"r4ts {state.stem}: {verdict}", [], [], lines)
    if reason := target.send(message):
        outcome.undelivered.append(f"{target.name} could not be told that {verdict}: {reason}.")
        return False
    outcome.notes.append(f"Told {target.name} that {verdict}.")
    return True


def _text(error: Exception) -> str:
    """The words of an error that r4ts did not foresee may hold anything, so only its type is sent."""
    if isinstance(error, InputError):
        return str(error).partition("\n")[0]
    if isinstance(error, OSError):
        return f"{error.filename}: " * bool(error.filename) + f"{error.strerror or type(error).__name__}."
    return f"{type(error).__name__}. The run's own output says more."


def _read(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError, KeyError):
        saved = json.loads(path.read_text(encoding="utf-8"))
        return {"salt": str(saved["salt"]), "told": {key: dict(saved["told"][key]) for key in saved["told"]}}
    return {"salt": secrets.token_hex(16), "told": {}}


def _write(path: Path, salt: str, told: dict[str, dict[str, str]]) -> None:
    with suppress(OSError):
        if told:
            path.write_text(json.dumps({"salt": salt, "told": told}), encoding="utf-8")
        else:
            path.unlink(missing_ok=True)
