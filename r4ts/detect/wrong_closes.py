"""The verdict on a row with many wrong closes: one alert, within which its doubted values are told."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.bad_rows import WRONG_CLOSES, BadRow, doubted_close
from r4ts.detect.bars import ImpossibleBar
from r4ts.detect.causes import Surprise, Undoing
from r4ts.detect.findings import Date, Finding, Hindsight
from r4ts.detect.jumps import Jump, Reversal
from r4ts.detect.odds import is_likely, odds_of
from r4ts.detect.row_evidence import RowEvidence, RowOdds
from r4ts.detect.sentences import Wording
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import undoes
from r4ts.model.state import Stateful
from r4ts.panel.repairs import Clearance, Repair
from r4ts.wording import date_text

NO_ROW = -1


@dataclass(frozen=True, kw_only=True)
class RevisedVerdict(Finding):
    """A new verdict on a close of the row before. Its figures are that close's."""

    kind = "revision"
    data_fault = True
    scored = False
    like_a_crash = True

    revises: Date
    is_copy: bool  # it equals its neighbour in time

    def sentence(self, words: Wording) -> str:
        moved = f"{words.moved(self.series, self.observed)} on {date_text(self.revises)}"
        if not self.fault:
            return f"{moved}, and has not come back: that value was doubted, but is likely right."
        if not self.is_copy:
            return f"{moved}, and this row shows that value to be likely wrong, like many beside it."
        if self.observed == 0:
            return f"{moved}: its bar was a stale copy, like many beside it."
        return f"{moved}, and is the same on this row: like many beside it, that value came a row early."

    def repairs(self, panel: Hindsight) -> Iterator[Repair]:
        if self.fault:
            yield doubted_close(self.series, self.revises, self.date)
        else:
            yield Clearance(cause=BadRow.kind, series=self.series, row=self.revises, known=self.date)


class ByRow(NamedTuple):
    """What bad rows say of one value."""

    date: int | None = None  # of the alert on its row, if that is bad
    odds: float = 0.0  # that its close is among the wrong ones
    is_doubted: bool = False  # so it is listed, however small its surprise
    earlier_date: int | None = None  # of the alert on the row before, if that is bad
    undoing: Undoing | None = None  # if it undoes a doubted close of that row
    error: float = nan  # of that close, if the two cancel well enough to mend it


SOUND_ROW = ByRow()


class Doubted(NamedTuple):
    """The closes that are taken to be wrong, after a row."""

    earlier: Mask  # of the row before
    now: Mask


class WrongCloses(Stateful):
    """Remembers the doubted closes of the last row, on which the next has its say."""

    STATE = ("doubted", "raised")

    def __init__(self, n_series: int) -> None:
        self.doubted = np.zeros(n_series, dtype=bool)
        self.raised = NO_ROW  # the last row, if it was called bad

    @property
    def is_open(self) -> bool:
        return self.raised != NO_ROW

    def by_series(self, row: int, evidence: RowEvidence) -> dict[int, ByRow]:
        """What the evidence on a row says of each of its values; nothing if neither row is bad."""
        now, earlier, surprises = evidence
        if now is None and earlier is None:
            return {}
        earlier_date = None if earlier is None else self.date_for_earlier(row)
        said = [ByRow(earlier_date=earlier_date)] * len(surprises)
        if now is not None:
            pairs = zip(now.of_closes.tolist(), now.doubted.tolist(), strict=True)
            said = [ByRow(row, odds_of(p_fault), is_doubted, earlier_date) for p_fault, is_doubted in pairs]
        if earlier is not None:
            for j, undoing, error in self._undoings(row, earlier, surprises):
                said[j] = said[j]._replace(undoing=undoing, error=error)
        return dict(enumerate(said))

    def conclude(
        self, row: int, evidence: RowEvidence, jumps: Sequence[Jump], outside: Mask
    ) -> tuple[list[Finding], Doubted]:
        """For one row. Gives the findings besides its `jumps`, in which those of a bad row are marked."""
        now, undone = np.zeros((2, len(self.doubted)), dtype=bool)
        for jump in jumps:
            if jump.bad_row_date is not None:
                (undone if isinstance(jump, Reversal) else now)[jump.series] = True

        findings: list[Finding] = []
        listed: dict[int, float] = {}  # by series, its offset
        earlier = self.doubted
        if evidence.earlier is not None:
            cleared = self.doubted & ~undone & (evidence.earlier.of_closes < 0.5)
            revised = (self.doubted | evidence.earlier.doubted) & ~np.isnan(evidence.earlier.of_closes)
            findings += [self._revision(row, j, evidence.earlier) for j in _series(revised & ~undone)]
            earlier = (self.doubted | revised | undone) & ~cleared
            if not self.is_open:
                listed |= {j: evidence.earlier.offsets.item(j) for j in _series(earlier)}
        starts_earlier = bool(listed)
        if evidence.now is not None:
            listed |= {j: evidence.now.offsets.item(j) for j in _series(now | outside)}
        if listed:
            findings.append(_bad_row(row, starts_earlier, evidence, listed))

        self.doubted = now
        self.raised = NO_ROW if evidence.now is None else row
        return findings, Doubted(earlier, now)

    def date_for_earlier(self, row: int) -> int:
        """That of the alert which tells of the row before this one."""
        return self.raised if self.is_open else row

    def _undoings(
        self, row: int, earlier: RowOdds, surprises: Floats
    ) -> Iterator[tuple[int, Undoing, float]]:
        """The series that come back from a doubted close, each as in `ByRow`."""
        offsets = earlier.offsets
        cancel = undoes(surprises, offsets)
        is_near = np.abs(surprises + offsets) < THRESHOLD * earlier.deviation
        is_back = cancel | (is_near & (surprises * offsets < 0))
        stays_doubted = self.doubted & (cancel | (earlier.of_closes >= 0.5))
        for j in _series(is_back & (earlier.doubted | stays_doubted)):
            then = Surprise(row - 1, j, offsets.item(j), earlier.deviation.item(j))
            odds = max(odds_of(earlier.of_closes.item(j)), 1.0)
            error = (then.size - surprises.item(j)) / 2 if cancel[j] else nan
            yield j, Undoing(odds, then), error

    def _revision(self, row: int, series: int, earlier: RowOdds) -> RevisedVerdict:
        """A large move that is cleared is news, and so is told by itself."""
        p_fault = earlier.of_closes.item(series)
        offset = earlier.offsets.item(series)
        is_news = not is_likely(p_fault) and abs(offset) > THRESHOLD * earlier.deviation.item(series)
        return RevisedVerdict(
            date=row,
            series=series,
            observed=earlier.values.item(series),
            expected=earlier.values.item(series) - offset,
            p_fault=p_fault,
            bad_row_date=None if is_news else self.date_for_earlier(row),
            revises=row - 1,
            is_copy=earlier.is_copy.item(series),
        )


def with_their_bad_rows(of_screen: Sequence[Finding], decided: Sequence[Finding]) -> list[Finding]:
    """The screen's findings, with the impossible bars of a bad row marked as told within it."""
    bad = {found.last for found in decided if isinstance(found, BadRow) and found.last == found.date}
    return [
        replace(found, bad_row_date=found.date)
        if isinstance(found, ImpossibleBar) and found.date in bad
        else found
        for found in of_screen
    ]


def _series(marked: Mask) -> list[int]:
    return np.flatnonzero(marked).tolist()


def _bad_row(row: int, starts_earlier: bool, evidence: RowEvidence, listed: dict[int, float]) -> BadRow:
    odds = evidence.now or evidence.earlier
    assert odds is not None
    worst_first = sorted(listed, key=lambda series: -round(abs(listed[series]), 12))
    return BadRow(
        date=row,
        start=row - 1 if starts_earlier else row,
        last=row - 1 if evidence.now is None else row,
        end=row,
        p_fault=odds.of_row,
        problem=WRONG_CLOSES,
        copied=2 * int(odds.is_copy[worst_first].sum()) > len(listed),
        peers=tuple(worst_first),
        peer_moves=tuple(listed[series] for series in worst_first),
    )
