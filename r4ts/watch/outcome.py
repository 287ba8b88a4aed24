"""`Outcome`: what one run has to say."""

from dataclasses import dataclass, field

from r4ts.history.alert import Alert


@dataclass(eq=False)
class Outcome:
    summary: str = ""
    calm: str = "no new alerts"  # the verdict if there is no alert
    alerts: list[Alert] = field(default_factory=list)  # those that standard output has not had
    brief: list[str] = field(default_factory=list)  # on the portfolio; it leads the digest too
    quiet: list[str] = field(default_factory=list)  # what to say of the latest row if there is no alert
    remarks: list[str] = field(default_factory=list)  # for the digest too
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # of the run itself
    undelivered: list[str] = field(default_factory=list)  # and of its messages
    unread: Exception | None = None  # why the source was not taken in
