"""Where digests go. A URL is a secret: no message, log or state ever holds any of it but its scheme.

For Teams, the manual asks for the workflow's whole address. Apprise's short form, workflows://, posts to a
path that Microsoft has retired, unless it has ?pa=yes, and &route=NN if the address holds /cu/NN/.
"""

import copy
import logging
import os
import re
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from hashlib import pbkdf2_hmac
from typing import Any, NamedTuple
from urllib.parse import quote

from r4ts.errors import InputError
from r4ts.history.record import Alert
from r4ts.watch import digest
from r4ts.wording import plain

DEADLINE_SECONDS = 30.0  # for one message, unless its URL asks for longer with rto
_ROUNDS = 50_000  # a mail password is easier to guess than a token. Stored keys depend on this number.
_VARIABLE = re.compile(r"\$\{(\w+)(?::(\w+))?\}")
_LOGIN = re.compile(r"://[^/?#]*@")  # where a URL has its user name and password
_LOGIN_KEY = re.compile(r"[?&](?:user|pass|password)=[^&]*$", re.IGNORECASE)  # or has them in its query
_MENTION = re.compile(r"(?<=<)@|@(?=everyone|here|channel|room|all)|<(?=at>)", re.IGNORECASE)
_MARKDOWN = re.compile(r"[\\*_~`|\[\]<>#]|:(?=[\w+-]+:|//)")  # the colon would begin an emoji or a link
_ALWAYS_MARKDOWN = ("Discord", "Guilded", "Mattermost")  # they render it in what Apprise sends as plain text


class Message(NamedTuple):
    title: str
    body: str
    alerts: list[Alert]  # that it tells of


@dataclass(frozen=True, eq=False)
class Target:
    name: str  # such as "target 2 (Slack)"
    identity: str = field(repr=False)  # the URL, and the address if the URL mails several
    service: Any = field(repr=False)
    seconds: float
    longest: int  # characters in a message

    def key(self, salt: str) -> str:
        return pbkdf2_hmac("sha256", self.identity.encode(errors="replace"), salt.encode(), _ROUNDS, 16).hex()

    def messages(
        self, title: str, alerts: Sequence[Alert], remarks: Sequence[str], lead: Sequence[str] = ()
    ) -> list[Message]:
        """A digest, in as many messages as the service's limit calls for."""
        service = self.service
        limit = self.longest
        most = service.title_maxlen if service.title_maxlen > 0 else limit // 2
        part = self._size(_part(digest.MOST_MESSAGES, digest.MOST_MESSAGES))
        title = digest.cut(plain(title), most - part, self._size)
        if service.overflow_amalgamate_title or service.title_maxlen <= 0:  # one limit holds both
            # Apprise adds a line break, at times a heading's mark, and the URL's pings.
            pings = sum(len(ping) + 8 for ping in getattr(service, "ping", ()))
            limit -= self._size(title) + part + 4 + pings
        bodies = digest.messages(lead, alerts, remarks, limit, self._size)
        return [
            Message(title + _part(number, len(bodies)), body.text, body.alerts)
            for number, body in enumerate(bodies, 1)
        ]

    def send(self, message: Message) -> str | None:
        """Gives None if the service confirmed the message, and otherwise why that is not known."""
        import apprise

        escaped_for_us = self._format == "markdown"  # Apprise then escapes the body, but not a separate title
        has_own_title = self.service.title_maxlen > 0
        title = self._as_text(message.title, escape=has_own_title or not escaped_for_us)
        body = self._as_text(message.body, escape=not escaped_for_us)
        confirmed = threading.Event()

        def notify() -> None:
            with suppress(Exception):  # its text may hold the URL
                sender = apprise.Apprise(self.service)
                if sender.notify(body, title, apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT):
                    confirmed.set()

        sending = threading.Thread(target=notify, daemon=True)  # Apprise's own threads would hold the process
        with _silenced():
            sending.start()
            end = time.monotonic() + self.seconds
            while sending.is_alive() and time.monotonic() < end:
                sending.join(min(end - time.monotonic(), 0.2))  # on Windows, Ctrl-C does not end a wait
        if confirmed.is_set():
            return None
        if sending.is_alive():
            return f"it did not confirm the message in {self.seconds:g} seconds"
        return "it could not be reached, or it refused or redirected the message"

    @property
    def _format(self) -> str:
        return self.service.resolve_format("text").value

    def _as_text(self, text: str, *, escape: bool) -> str:
        """Apprise escapes text for most services, but lets a mention through."""
        text = _MENTION.sub("\\g<0>\N{WORD JOINER}", text)
        if escape and str(self.service.service_name) in _ALWAYS_MARKDOWN:
            return _MARKDOWN.sub(r"\\\g<0>", text)
        return text

    def _size(self, text: str) -> int:
        """The length as sent, escapes included, in UTF-16 units, which is the most that a service counts."""
        from apprise.conversion import text_to_markdown

        markdown = self._format == "markdown"
        text = self._as_text(text, escape=not markdown)
        if markdown:
            text = text_to_markdown(text)
        return len(text.encode("utf-16-le")) // 2


def parse_targets(urls: Sequence[str]) -> list[Target]:
    """A target for each URL, or for each address of a URL that mails several."""
    targets = [target for number, url in enumerate(urls, 1) for target in _targets(url, number)]
    return _distinct(targets)


def usable_targets(urls: Sequence[str]) -> list[Target]:
    """The same, but passing over the URLs that cannot be used."""
    targets = []
    for number, url in enumerate(urls, 1):
        with suppress(InputError):
            targets += _targets(url, number)
    return _distinct(targets)


def _distinct(targets: list[Target]) -> list[Target]:
    first: dict[str, Target] = {}
    for target in targets:
        first.setdefault(target.identity, target)
    return list(first.values())


def _targets(written: str, number: int) -> list[Target]:
    url = _expanded(written, number).strip()
    service = _service(url)
    if service is None:
        raise InputError(
            f"Apprise rejects notification URL {number}, which is not shown since it may hold a token. "
            "Give one URL for each --notify, written as in Apprise's list of services, such as "
            "jsons://host/path."
        )
    seconds = max(DEADLINE_SECONDS, service.socket_read_timeout if "rto=" in url else 0)
    service.socket_connect_timeout = service.socket_read_timeout = seconds + 1  # so that the deadline decides
    name = f"target {number} ({service.service_name})"
    mailers = list(_by_address(service))
    longest = service.body_maxlen or digest.MESSAGE_CHARACTERS
    if not mailers:
        longest = min(longest, digest.MESSAGE_CHARACTERS)
    if len(mailers) <= 1:
        return [Target(name, url, service, seconds, longest)]
    return [
        Target(f"address {place} of {name}", f"{url} {address}", mailer, seconds, longest)
        for place, (address, mailer) in enumerate(mailers, 1)
    ]


def _part(number: int, parts: int) -> str:
    return f" ({number} of {parts})" if parts > 1 else ""


def _service(url: str) -> Any:
    """Apprise's service for the URL, or None if it is not exactly one that Apprise knows."""
    try:
        import apprise
    except ImportError:
        raise InputError('--notify needs Apprise. Install it with: pip install ".[notify]"') from None
    with _silenced():
        # With no timeout of its own, Apprise sends in the calling thread. A redirect would turn the request
        # into one for a page, whose 200 confirms nothing.
        asset = apprise.AppriseAsset(async_mode=False, service_timeout=0, http_redirects=False)
        services = apprise.Apprise(asset=asset)
        try:
            return services[0] if services.add(url) and len(services) == 1 else None
        except Exception:  # its text may hold the URL
            return None


@contextmanager
def _silenced() -> Iterator[None]:
    """Keep what Apprise and the libraries under it log or warn of, URLs and all, from being shown."""
    root = logging.getLogger()
    handlers = root.handlers
    root.handlers = [logging.NullHandler()]
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        root.handlers = handlers


def _by_address(service: Any) -> Iterator[tuple[str, Any]]:
    """A mail service for each address, so that one which is refused costs the others no repeat."""
    from apprise.plugins.email import NotifyEmail

    if isinstance(service, NotifyEmail):
        copied = [(service.names.get(address, False), address) for address in service.cc | service.bcc]
        names = {address: name for name, address in (*copied, *service.targets)}
        for address in sorted(names):
            mailer = copy.copy(service)
            mailer.targets = [(names[address], address)]
            mailer.cc = set()
            mailer.bcc = set()
            yield address, mailer


def _expanded(url: str, number: int) -> str:
    """${NAME} becomes that environment variable: encoded as a user name or password, else as it stands.

    ${NAME:url} is encoded anywhere.
    """
    login = _LOGIN.search(url)

    def value(match: re.Match[str]) -> str:
        name, form = match.groups()
        if form not in (None, "url"):
            raise InputError(
                f"Notification URL {number} has an unknown form of ${{{name}}}. Write ${{{name}}} for the "
                f"variable as it stands, or ${{{name}:url}} to have it encoded."
            )
        if not os.environ.get(name):
            raise InputError(
                f"Notification URL {number} needs the environment variable {name}, which is not set. "
                "Set it where the command runs; cron passes on none of your shell's."
            )
        text = os.environ[name]
        before = url[: match.start()]
        in_login = login is not None and login.start() < match.start() < login.end()
        is_encoded = form or in_login or _LOGIN_KEY.search(before)
        return quote(os.fsencode(text), safe="") if is_encoded else text

    return _VARIABLE.sub(value, url)
