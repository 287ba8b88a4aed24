"""The finding that stands for a whole incident."""

from dataclasses import dataclass

from r4ts.detect.episodes import Episode, OpenEpisodes
from r4ts.detect.findings import Date, Name
from r4ts.detect.sentences import Wording
from r4ts.wording import count, date_text, joined

NAMED_SERIES = 4  # in a sentence, beside the first


@dataclass(frozen=True, kw_only=True)
class Incident(Episode):
    """Its series is the farthest out, with the value `observed`, where `expected` is usual.

    Its `peers` are the other series that carry it, and their `peer_moves` are from what is usual for each.
    If it `follows` another, each series has the values of the row on which it went out.

    `start` is at most 60 rows before `date`. `change_pct` is empty. Its values stay true in `flags`, but are
    not in `anomalies`.
    """

    kind = "level"

    peer_values: tuple[float, ...]
    peer_usual: tuple[float, ...]
    seasonal: bool  # what is usual goes by the time
    follows: Date = None  # the date of an incident so shortly before it that it was held back
    recovered: Name = None  # as of a later row: the series that led it, if that is back

    def joined_by(self, later: "Incident") -> "Incident":
        """With the series of a later row too. The farthest still comes first."""
        first, other = (later, self) if round(abs(later.score) - abs(self.score), 9) > 0 else (self, later)
        return first.with_facts(
            follows=self.follows,
            start=min(self.start, later.start),
            peers=(*first.peers, other.series, *other.peers),
            peer_moves=(*first.peer_moves, other.observed - other.expected, *other.peer_moves),
            peer_values=(*first.peer_values, other.observed, *other.peer_values),
            peer_usual=(*first.peer_usual, other.expected, *other.peer_usual),
        )

    def sentence(self, words: Wording) -> str:
        side = "above" if self.score > 0 else "below"
        went = f"{'rose' if self.score > 0 else 'fell'} far {side} its usual level"
        if self.follows is not None:
            went += f" just after the incident of {date_text(self.follows)}"
        elif self.start != self.date:
            went = f"has been {side} its usual level since {date_text(self.start)}"
        at_this_time = " at this time" if self.seasonal else ""
        text = (
            f"{self.series} {went}: {words.number(self.observed)}, "
            f"where about {words.number(self.expected)} is usual{at_this_time}."
        )
        if self.recovered is not None:
            text = f"{self.recovered} is back, but {text}"
        others = [
            f"{name} ({words.number(value)}, usually {words.number(usual)})"
            for name, value, usual in zip(
                self.peers[:NAMED_SERIES], self.peer_values, self.peer_usual, strict=False
            )
        ]
        if len(self.peers) > NAMED_SERIES:
            others.append(count(len(self.peers) - NAMED_SERIES, "more series", "more series"))
        return f"{text} The incident also shows in {joined(others)}." if others else text


class OpenIncidents(OpenEpisodes[Incident]):
    def column_of(self, episode: Incident) -> int:
        """A series may lead a second incident while the first goes on in others, so they go by their row."""
        return int(episode.date)
