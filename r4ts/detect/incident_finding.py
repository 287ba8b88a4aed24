"""The finding that stands for a whole incident."""

from dataclasses import dataclass

from r4ts.detect.episodes import Episode, OpenEpisodes
from r4ts.detect.sentences import Wording
from r4ts.wording import count, date_text, joined

NAMED_SERIES = 4  # in a sentence, beside the first


@dataclass(frozen=True, kw_only=True)
class Incident(Episode):
    """Its series is the farthest out, with the value `observed`, where `expected` is usual.

    Its `peers` are the other series that carry it, and their `peer_moves` are from what is usual for each.
    """

    kind = "level"

    peer_values: tuple[float, ...]
    peer_usual: tuple[float, ...]
    seasonal: bool  # what is usual goes by the time

    def sentence(self, words: Wording) -> str:
        side = "above" if self.score > 0 else "below"
        went = f"{'rose' if self.score > 0 else 'fell'} far {side} its usual level"
        if self.start != self.date:
            went = f"has been {side} its usual level since {date_text(self.start)}"
        at_this_time = " at this time" if self.seasonal else ""
        text = (
            f"{self.series} {went}: {words.number(self.observed)}, "
            f"where about {words.number(self.expected)} is usual{at_this_time}."
        )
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
