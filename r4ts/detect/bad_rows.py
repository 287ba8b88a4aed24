"""The kind `bad_row`, which the screen raises for a misplaced row, and the decision for many wrong closes."""

from collections.abc import Iterator
from dataclasses import dataclass

from r4ts.detect.episodes import FeedFault
from r4ts.detect.findings import Date, Hindsight
from r4ts.detect.observation import NAMED_PEERS
from r4ts.detect.sentences import Wording
from r4ts.panel.repairs import Blank, Repair
from r4ts.wording import date_text, joined

WRONG_CLOSES = "wrong closes"
MOST_LISTED = 50  # of them in the sentence
WHY_EMPTY = "the row was bad"


@dataclass(frozen=True, kw_only=True)
class BadRow(FeedFault):
    """Its `peers` are the series that show the fault, the worst first."""

    kind = "bad_row"
    like_a_crash = True  # a real move can hide among its doubted values

    problem: str  # "repeated", "moved columns" or "wrong closes"
    repeats: Date = None  # the earlier row that it repeats
    last: Date = None  # with wrong closes: the last row that has them
    copied: bool = False  # most of them equal their neighbours in time

    def sentence(self, words: Wording) -> str:
        date = date_text(self.start)
        if self.problem == "repeated":
            return f"The row of {date} repeats that of {date_text(self.repeats)}, so it was set aside."
        series = f"{len(self.peers)} series, such as {joined(self.peers[:NAMED_PEERS])},"
        if self.problem == "moved columns":
            return (
                f"On {date}, {series} have the values of others: cells seem to have moved a column, so the "
                "row was set aside."
            )
        return f"{self._wrong_closes(words)} {self._doubted(words)}"

    def _wrong_closes(self, words: Wording) -> str:
        dates = date_text(self.start)
        if self.last != self.start:
            dates += f" and {date_text(self.last)}"
        is_on_the_day = self.last == self.date
        if self.copied:
            why = (
                "repeat the previous row's bars" if is_on_the_day else "had the next row's values a row early"
            )
        else:
            why = "strayed from their peers" if words.unit == "returns" else "strayed"
            why += " on ordinary trading" if is_on_the_day else ", and were back on the next row"
        return f"Many {words.closes} of {dates} seem wrong: {len(self.peers):,} series {why}."

    def _doubted(self, words: Wording) -> str:
        text = words.moves(self.peers[:MOST_LISTED], self.peer_moves[:MOST_LISTED])
        more = f", and {len(self.peers) - MOST_LISTED:,} more" if len(self.peers) > MOST_LISTED else ""
        return f"Doubted, with how far off they seem: {text}{more}."

    def repairs(self, panel: Hindsight) -> Iterator[Repair]:
        """Wrong closes have findings of their own, which repair them."""
        if self.problem == WRONG_CLOSES:
            return
        for series in range(panel.moves.shape[1]):
            yield Blank(
                cause=self.kind,
                series=series,
                row=self.start,
                until=self.end,
                known=self.date,
                screened=True,
                why=WHY_EMPTY,
            )


def doubted_close(series: int, row: int, known: int) -> Blank:
    """The emptying of one close of a bad row, and of the copies of it that fill the rows up to `known`."""
    until = max(known, row + 1)
    return Blank(
        cause=BadRow.kind, series=series, row=row, until=until, known=known, why=WHY_EMPTY, spoils_next=True
    )
