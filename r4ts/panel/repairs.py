"""The entries of a ledger of repairs. Rows count a panel's modelled rows, and series its columns."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Repair:
    """A series is wrong from `row` on, and right again from `until`."""

    cause: str  # a kind of finding, or a class of corporate action
    series: int
    row: int
    until: int | None = None  # None if it lasts
    known: int | None  # the row on which it became known; None if only hindsight shows it
    withdrawn: int | None = None  # the row on which it turned out to be mistaken
    screened: bool = False  # the model has seen the rows with this repair made


@dataclass(frozen=True, kw_only=True)
class Offset(Repair):
    """The series' level is off by `size`: in logs, unless the panel holds levels."""

    size: float
    what: str = ""  # for one that lasts, such as "a 2-for-1 split"
    whole_bar: bool = False  # so are the open, the high and the low, and by as much
    listed: bool = False  # a list of corporate actions gave it
    rows_held: int = 0  # by which a halt or a gap put such an action off


@dataclass(frozen=True, kw_only=True)
class Blank(Repair):
    """The values are wrong, and the right ones unknown."""

    why: str
    whole_bar: bool = True  # so are their open, high, low and volume
    spoils_next: bool = False  # a wrong close: in a panel of returns, the next one takes over its move


@dataclass(frozen=True, kw_only=True)
class Clearance(Repair):
    """A value that was doubted is right after all. The ledger withdraws its repair."""


@dataclass(frozen=True, kw_only=True)
class Swap(Repair):
    """The series has its partner's values, and the partner has its."""

    partner: int


@dataclass(frozen=True, kw_only=True)
class Shift(Repair):
    """The values are dated a row late, or else a row early."""

    late: bool
