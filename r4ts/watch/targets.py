"""Where digests go. A URL is a secret: no message, log or state ever holds any of it but its scheme."""

import logging
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from hashlib import pbkdf2_hmac
from typing import Any

from r4ts.errors import InputError
from r4ts.watch.digest import LONGEST

_ROUNDS = 50_000  # a mail password is easier to guess than a token. Stored keys depend on this number.
_MENTION = re.compile(r"(?<=<)@|@(?=everyone|here|channel|room|all)|<(?=at>)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Target:
    name: str  # such as "target 2 (Slack)"
    url: str = field(repr=False)
    service: Any = field(repr=False)

    def key(self, salt: str) -> str:
        return pbkdf2_hmac("sha256", self.url.encode(errors="replace"), salt.encode(), _ROUNDS, 16).hex()

    @property
    def limit(self) -> int:
        return min(LONGEST, self.service.body_maxlen or LONGEST)

    def send(self, title: str, body: str) -> str | None:
        """Gives the reason if it fails. Apprise escapes text for the service, but lets a mention through."""
        import apprise

        title, body = (_MENTION.sub("\\g<0>\N{WORD JOINER}", text) for text in (title, body))
        with _silenced() as said:
            try:
                sent = apprise.Apprise(self.service).notify(
                    body, title, apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT
                )
            except Exception as error:  # its text may hold the URL
                return type(error).__name__
        if sent:
            return None
        if status := re.search(r"error=(\d{3})\b", " ".join(said)):
            return f"HTTP status {status[1]}"
        return "it could not be reached, or refused the message"


def parse_targets(urls: Sequence[str]) -> list[Target]:
    """Each ${NAME} in a URL is replaced by that environment variable."""
    if not urls:
        return []
    try:
        import apprise
    except ImportError:
        raise InputError('--notify needs Apprise. Install it with: pip install ".[notify]"') from None
    targets: dict[str, Target] = {}
    for number, written in enumerate(urls, 1):
        url = _expanded(written, number).strip()
        with _silenced():
            services = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False))
            try:
                accepted = services.add(url) and len(services) == 1
            except Exception:  # as above
                accepted = False
        if not accepted:
            raise InputError(
                f"Apprise rejects notification URL {number}, which is not shown since it may hold a token. "
                "Give one URL for each --notify, written as in Apprise's list of services, such as "
                "jsons://host/path."
            )
        targets.setdefault(url, Target(f"target {number} ({services[0].service_name})", url, services[0]))
    return list(targets.values())


def _expanded(url: str, number: int) -> str:
    def value(match: re.Match[str]) -> str:
        if not os.environ.get(match[1]):
            raise InputError(
                f"Notification URL {number} needs the environment variable {match[1]}, which is not set. "
                "Set it where the command runs; cron passes on none of your shell's."
            )
        return os.environ[match[1]]

    return re.sub(r"\$\{(\w+)\}", value, url)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.said: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.said.append(record.getMessage())


@contextmanager
def _silenced() -> Iterator[list[str]]:
    """Keep what Apprise and its HTTP library log, URLs and all, from every handler but our own."""
    collector, loggers = _Collector(), [logging.getLogger(name) for name in ("apprise", "urllib3")]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [collector], False
    try:
        with warnings.catch_warnings(action="ignore"):
            yield collector.said
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
