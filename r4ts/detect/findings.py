"""`Finding`, and the registry of its kinds.

A kind of finding is a subclass. Its fields are its facts: each becomes a column of the table of findings, and
its sentence is made from them alone. Defining the subclass registers it in `KINDS`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from math import isnan, nan
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from r4ts.arrays import Floats
from r4ts.detect.odds import is_likely
from r4ts.detect.sentences import Wording
from r4ts.panel.repairs import Repair

# Facts that name a row or a series. In the engine they are positions, which `relabelled` turns into labels.
Date = Annotated[Any, "date"]
Name = Annotated[Any, "series"]
Names = Annotated[tuple[Any, ...], "several series"]

Family = Literal["anomalies", "market_events", "episodes", "portfolio", "feed"]
KNOWN_FACTS = ("known_factors", "known_moves", "known_share")  # of scans with known factors alone
KINDS: dict[str, type["Finding"]] = {}
_FACTS: dict[type["Finding"], Mapping[str, Any]] = {}  # kept, since every finding asks for them
_LABELS: dict[type["Finding"], list[tuple[str, Any]]] = {}  # likewise


class Hindsight(NamedTuple):
    """A whole panel, as a finding needs it to say what should be repaired. Arrays are rows by series."""

    moves: Floats  # returns, or changes of levels
    surprises: Floats  # values less what was expected; NaN on rows that were not judged


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What every kind has. Values are in the units of the data, and NaN or None where they do not apply."""

    kind: ClassVar[str]
    family: ClassVar[Family] = "anomalies"  # the first three are the views of a result that list it
    priority: ClassVar[int] = 1  # in a digest, lower comes first
    data_fault: ClassVar[bool] = False  # it speaks of wrong data, rather than of an odd market
    scored: ClassVar[bool] = True  # it is found by its score
    like_a_crash: ClassVar[bool] = False  # a real crash can look like it, however sure the fault seems

    date: Date
    series: Name = None  # None for the whole panel
    start: Date = None  # of something that lasts: its onset
    end: Date = None  # and the row on which it was over
    observed: float = nan
    expected: float = nan
    change_pct: float = nan
    score: float = nan
    p_value: float = nan
    p_fault: float = nan  # the chance that the data are wrong
    event: str = ""  # the known events that fall on it
    event_dates: str = ""  # the same, each with its date
    peers: Names = ()  # the other series that it names
    peer_moves: tuple[float, ...] = ()  # and how they moved
    bad_row_date: Date = None  # of the `bad_row` within which alone it is told
    known_factors: tuple[str, ...] = ()  # that it names, if the scan was given any
    known_moves: tuple[float, ...] = ()  # and how they moved

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @property
    def fault(self) -> bool:
        """Whether the data are likely wrong. Every view goes by this one answer."""
        return self.data_fault if isnan(self.p_fault) else is_likely(self.p_fault)

    def sentence(self, words: Wording) -> str:
        """What happened, for a finding that has been given its labels."""
        raise NotImplementedError

    def detail(self, words: Wording) -> str:
        """The sentence, and any known event."""
        sentence = self.sentence(words.of(self.series))
        return f"{sentence} Known event: {self.event_dates}." if self.event_dates else sentence

    def repairs(self, panel: Hindsight) -> Iterable[Repair]:
        """What it adds to the ledger, for a finding whose dates and series are positions in the panel."""
        return ()

    def relabelled(self, date_of: Callable[[Any], Any], series_of: Callable[[Any], Any]) -> Self:
        """The same finding, with each of its dates and series passed through these functions."""
        facts = vars(self)
        labelled = {}
        for name, annotation in _labels_of(type(self)):
            value = facts[name]
            if annotation is Names:
                labelled[name] = tuple(map(series_of, value))
            elif value is not None:
                labelled[name] = date_of(value) if annotation is Date else series_of(value)
        return self.with_facts(**labelled)

    def with_facts(self, **facts: Any) -> Self:
        """As `dataclasses.replace`, which takes five times as long: a scan has thousands of findings."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **facts)
        return other


def facts_of(kind: type[Finding]) -> Mapping[str, Any]:
    """The type of each of a kind's facts, by name."""
    if kind not in _FACTS:
        _FACTS[kind] = {field.name: field.type for field in fields(kind)}
    return _FACTS[kind]


def _labels_of(kind: type[Finding]) -> list[tuple[str, Any]]:
    """The facts that name rows or series, with their types."""
    if kind not in _LABELS:
        _LABELS[kind] = [(name, each) for name, each in facts_of(kind).items() if each in (Date, Name, Names)]
    return _LABELS[kind]


def unscored_kinds() -> list[str]:
    """The kinds whose score, if they have one, is not why they were found."""
    return [name for name, kind in KINDS.items() if not kind.scored]
