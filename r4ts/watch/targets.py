"""Where digests go. A URL is a secret: no message, log or state ever holds any of it but its scheme."""

import copy
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import pbkdf2_hmac
from typing import Any
from urllib.parse import quote

from r4ts.errors import InputError
from r4ts.history.alert import Alert
from r4ts.report.terminal import plain
from r4ts.watch import digest
from r4ts.watch.attempt import Failure, attempt, silenced

DEADLINE = 30.0  # seconds for one target, unless its URL asks for longer with rto
_ROUNDS = 50_000  # a mail password is easier to guess than a token. Stored keys depend on this number.
_VARIABLE = re.compile(r"\$\{(\w+)(?::(\w+))?\}")
_MENTION = re.compile(r"(?<=<)@|@(?=everyone|here|channel|room|all)|<(?=at>)", re.IGNORECASE)
_MARKDOWN = re.compile(r"[\\*_~`|\[\]<>#]|:(?=[\w+-]+:|//)")  # the colon would begin an emoji or a link
_ALWAYS_MARKDOWN = ("Discord", "Guilded", "Mattermost")  # they render it in what Apprise sends as plain text


@dataclass(frozen=True, eq=False)
class Target:
    name: str  # such as "target 2 (Slack)"
    identity: str = field(repr=False)  # the URL, and the address if the URL mails several
    service: Any = field(repr=False)
    seconds: float
    advice: str = ""  # what may be wrong with the URL, should a delivery fail

    def key(self, salt: str) -> str:
        return pbkdf2_hmac("sha256", self.identity.encode(errors="replace"), salt.encode(), _ROUNDS, 16).hex()

    def send(
        self, title: str, alerts: Sequence[Alert], remarks: Iterable[str], lead: Sequence[str] = ()
    ) -> Failure | None:
        """Send as much of the digest as the service takes in one message."""
        service = self.service
        limit = min(digest.LONGEST, service.body_maxlen or digest.LONGEST)
        shared = service.overflow_amalgamate_title or service.title_maxlen <= 0  # one limit holds both
        most = service.title_maxlen if service.title_maxlen > 0 else limit // 2
        title = digest.cut(plain(title), most, self._size)
        if shared:  # Apprise adds a line break, at times a heading's mark, and the URL's pings
            limit -= self._size(title) + 4 + sum(len(ping) + 8 for ping in getattr(service, "ping", ()))
        body = digest.led(lead, alerts, remarks, limit, self._size)
        escaped_for_us = self._format == "markdown"  # Apprise then escapes the body, but not a separate title
        title = self._as_text(title, escape=not (escaped_for_us and service.title_maxlen <= 0))
        return attempt(service, title, self._as_text(body, escape=not escaped_for_us), self.seconds)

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
        return len((text_to_markdown(text) if markdown else text).encode("utf-16-le")) // 2


def parse_targets(urls: Sequence[str]) -> list[Target]:
    """A target for each URL, or for each address of a URL that mails several."""
    targets: dict[str, Target] = {}
    for number, written in enumerate(urls, 1):
        url, advice = _expanded(written, number).strip(), _advice(written)
        service = _service(url)
        if service is None:
            raise InputError(
                f"Apprise rejects notification URL {number}, which is not shown since it may hold a token. "
                "Give one URL for each --notify, written as in Apprise's list of services, such as "
                f"jsons://host/path.{advice}"
            )
        seconds = max(DEADLINE, service.socket_read_timeout if "rto=" in url else 0)
        name = f"target {number} ({service.service_name})"
        mailers = list(_by_address(service))
        for place, (address, mailer) in enumerate(mailers if len(mailers) > 1 else (), 1):
            identity = f"{url} {address}"
            part = Target(f"address {place} of {name}", identity, mailer, seconds, advice)
            targets.setdefault(identity, part)
        if len(mailers) <= 1:
            targets.setdefault(url, Target(name, url, service, seconds, advice))
    return list(targets.values())


def _service(url: str) -> Any:
    """Apprise's service for the URL, or None if it is not exactly one that Apprise knows."""
    try:
        import apprise
    except ImportError:
        raise InputError('--notify needs Apprise. Install it with: pip install ".[notify]"') from None
    with silenced():
        # With no timeout of its own, Apprise sends in the calling thread.
        services = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False, service_timeout=0))
        try:
            return services[0] if services.add(url) and len(services) == 1 else None
        except Exception:  # its text may hold the URL
            return None


def _by_address(service: Any) -> Iterator[tuple[str, Any]]:
    """A mail service for each address, so that one which is refused costs the others no repeat."""
    from apprise.plugins.email import NotifyEmail

    if isinstance(service, NotifyEmail):
        copied = [(service.names.get(address, False), address) for address in service.cc | service.bcc]
        names = {address: name for name, address in (*copied, *service.targets)}
        for address in sorted(names):
            mailer = copy.copy(service)
            mailer.targets, mailer.cc, mailer.bcc = [(names[address], address)], set(), set()
            yield address, mailer


def _expanded(url: str, number: int) -> str:
    """${NAME} becomes that environment variable as it stands, and ${NAME:url} becomes it percent-encoded."""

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
        if form and "?" in url[: match.start()] and re.search("%[0-9A-Fa-f]{2}", os.environ[name]):
            raise InputError(
                f"Notification URL {number} has {name} after its ?, where Apprise would decode the % in its "
                f"value. Put it before the host, as in user:${{{name}:url}}@host."
            )
        return quote(os.fsencode(os.environ[name]), safe="") if form else os.environ[name]

    return _VARIABLE.sub(value, url)


def _advice(url: str) -> str:
    """A sentence if a variable that stands for a password holds what has a meaning in a URL."""
    for name in re.findall(r"(?:\w:|[?&]pass(?:word)?=)\$\{(\w+)\}(?=[@&]|$)", url):
        if re.search(r"[:%@#?/&\s]", os.environ[name]):
            return f" Unless {name} is already percent-encoded, write ${{{name}:url}} for it."
    return ""
