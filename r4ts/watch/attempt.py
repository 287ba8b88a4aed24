"""One attempt to hand a message to Apprise: it has a deadline, logs nothing, and says how far it got."""

import logging
import re
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

_ALERT_ID = re.compile(rb"x[0-9a-f]{16}")  # tells the request that holds the digest from one that logs in


class Failure(NamedTuple):
    reason: str  # in words that hold nothing of the URL
    may_have_arrived: bool = False


def attempt(service: Any, title: str, body: str, seconds: float) -> Failure | None:
    """Send plain text through a service of Apprise's. It gives None if the service confirmed the message."""
    _observe_connections()
    sending = _Sending(service, title, body, seconds)
    with silenced():
        sending.start()
        end = time.monotonic() + seconds
        while sending.is_alive() and (left := end - time.monotonic()) > 0:
            sending.join(min(left, 0.2))  # on Windows, Ctrl-C does not end a wait
    if sending.is_alive():
        if sending.waited and not sending.complaints:
            return Failure(f"it took the message, but gave no full answer in {seconds:g} seconds", True)
        return Failure(f"it did not finish in {seconds:g} seconds", sending.accepted)
    if sending.confirmed:
        return None
    if sending.accepted:
        return Failure("only some of its recipients took the message", True)
    if sending.waited >= service.socket_connect_timeout and not sending.over_http:  # mail's only timeout
        return Failure("it took the message, but gave no answer", True)
    if status := re.search(r"error=(\d{3})\b", " ".join(sending.complaints)):
        return Failure(f"HTTP status {status[1]}")
    return Failure(sending.crash or "it could not be reached, or refused the message")


@contextmanager
def silenced() -> Iterator[None]:
    """Keep what Apprise and the libraries under it log or warn of, URLs and all, from being shown."""
    root = logging.getLogger()
    handlers, root.handlers = root.handlers, [logging.NullHandler()]
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        root.handlers = handlers


class _Sending(threading.Thread):
    """A daemon, so that a reply which never ends cannot hold the process. Apprise's own threads would."""

    def __init__(self, service: Any, title: str, body: str, seconds: float) -> None:
        super().__init__(daemon=True)
        self.service, self.title, self.body, self.seconds = service, title, body, seconds
        self.confirmed = False
        self.accepted = False  # by at least one of the service's recipients
        self.written_at: float | None = None  # while the digest is the last thing written to a connection
        self.over_http = False
        self.complaints: list[str] = []  # Apprise's warnings, which may hold the URL
        self.crash = ""

    @property
    def waited(self) -> float:
        """Seconds since the digest left, or 0 if it has not."""
        return 0.0 if self.written_at is None else time.monotonic() - self.written_at

    def run(self) -> None:
        import apprise

        self.service.socket_read_timeout = self.seconds + 1  # its 4 seconds would cut off a slow answer
        self.service.mark_delivered = self._mark_delivered
        try:
            result = apprise.Apprise(self.service).notify(
                self.body,
                self.title,
                apprise.NotifyType.WARNING,
                apprise.NotifyFormat.TEXT,
                log_callback=lambda entry, _: self.complaints.append(entry.message),
                log_level=logging.WARNING,
            )
            self.confirmed = bool(result)
        except Exception as error:  # its text may hold the URL
            self.crash = type(error).__name__

    def _mark_delivered(self, key: object, per_message: bool = False) -> None:
        """Apprise's services call this for each recipient, and with `per_message` for such as an icon."""
        self.accepted |= not per_message
        type(self.service).mark_delivered(self.service, key, per_message)


@cache
def _observe_connections() -> None:
    """Apprise does not say whether a message left this machine. Python's audit events do."""

    def observe(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("http.client.send", "smtplib.send"):
            return
        sending, data = threading.current_thread(), arguments[1]
        if isinstance(sending, _Sending) and isinstance(data, bytes):
            sending.over_http = event == "http.client.send"
            whole = _ALERT_ID.search(data) if sending.over_http else data.endswith(b"\r\n.\r\n")
            sending.written_at = time.monotonic() if whole else None

    sys.addaudithook(observe)
