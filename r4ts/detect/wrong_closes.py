"""The verdict on a row with many wrong closes: one alert, within which its doubted values are told."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.bad_rows import WRONG_CLOSES, BadRow, doubted_close
from r4ts.detect.bars import ImpossibleBar
from r4ts.detect.budget import SOON_ROWS
from r4ts.detect.causes import Surprise, Undoing
from r4ts.detect.findings import Date, Finding, Hindsight
from r4ts.detect.jumps import Jump, Reversal
from r4ts.detect.odds import LIKELY, is_likely, odds_of
from r4ts.detect.row_evidence import Carried, RowEvidence, RowOdds
from r4ts.detect.row_signs import STAYS_WRONG
from r4ts.detect.sentences import Wording
from r4ts.model.lags import THRESHOLD
from r4ts.model.running import undoes
from r4ts.model.state import Stateful
from r4ts.panel.repairs import Clearance, Repair
from r4ts.wording import date_text

NO_ROW = -1
CONFIRMING_SHARE = 0.25  # of a row's doubted closes must be undone, for its large ones to stay in doubt

DOUBT_RECORD = np.dtype(
    [
        ("is_open", bool),
        ("row", np.intp),  # of the doubted close
        ("alert_row", np.intp),  # of the alert that tells of it
        ("value", float),
        ("offset", float),  # how far the series' latest close lies from where its peers put it
        ("deviation", float),
        ("chance", float),  # that the close is wrong
        ("first_chance", float),  # as it was when it was first doubted
        ("is_copy", bool),
        ("is_revised", bool),  # a later value has had its say
    ]
)
Doubts = np.ndarray  # a `DOUBT_RECORD` for each series


@dataclass(frozen=True, kw_only=True)
class RevisedVerdict(Finding):
    """A new verdict on a doubted close, by the next value. Its figures are that close's."""

    kind = "revision"
    data_fault = True
    scored = False
    like_a_crash = True

    revises: Date
    is_copy: bool  # it equals its neighbour in time

    def sentence(self, words: Wording) -> str:
        moved = f"{words.moved(self.series, self.observed)} on {date_text(self.revises)}"
        if not self.fault:
            return (
                f"{moved}, and has not come back: that value was doubted, but is likelier right than wrong."
            )
        if not self.is_copy:
            return (
                f"{moved}, and that value is likely wrong, like many beside it, though it has not come back."
            )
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
    earlier_date: int | None = None  # of the alert on the row before, or on the close that it undoes
    undoing: Undoing | None = None  # if it undoes a doubted close
    error: float = nan  # of that close, if the two cancel well enough to mend it


SOUND_ROW = ByRow()


class Doubted(NamedTuple):
    """The closes that are taken to be wrong, after a row."""

    earlier: Mask  # of the row before
    now: Mask


class Look(NamedTuple):
    """What a row shows of the closes that were in doubt before it. Arrays are by series."""

    doubts: Doubts  # with those that only this row has raised, and with their new chances
    is_back: Mask  # its value undoes the close
    errors: Floats  # of those closes, where the two cancel well enough to mend them; or else NaN
    is_revised: Mask  # it is the first value since, and does not


class WrongCloses(Stateful):
    """Keeps each doubted close open until its series undoes it, for at most `SOON_ROWS` rows."""

    STATE = ("doubts", "raised")

    def __init__(self, n_series: int) -> None:
        self.doubts = np.zeros(n_series, DOUBT_RECORD)
        self.raised = NO_ROW  # the last row, if it was called bad

    @property
    def follows_bad_row(self) -> bool:
        return self.raised != NO_ROW

    @property
    def is_open(self) -> bool:
        """Whether the next row has something to say."""
        return self.follows_bad_row or bool(self.doubts["is_open"].any())

    def carried(self) -> Carried:
        """A close that has stayed may yet be undone, which must not make that row seem bad."""
        chances = np.where(self.doubts["is_open"], np.maximum(self.doubts["chance"], LIKELY), 0.0)
        return Carried(chances, self.doubts["offset"])

    def look(self, row: int, evidence: RowEvidence) -> Look:
        doubts = self.doubts.copy()
        by_row = np.zeros(len(doubts))  # the chances that the mixture gives
        if evidence.earlier is not None:
            is_late = evidence.earlier.doubted & ~doubts["is_open"]
            doubts[is_late] = _doubts(evidence.earlier, row - 1, self._earlier_alert_row(row))[is_late]
            is_last = doubts["row"] == row - 1
            by_row[is_last] = np.nan_to_num(evidence.earlier.of_closes[is_last])
        else:
            is_late = np.zeros(len(doubts), dtype=bool)

        surprises, offsets = evidence.surprises, doubts["offset"]
        is_first = doubts["is_open"] & ~doubts["is_revised"] & (is_late | ~np.isnan(surprises))
        cancel = doubts["is_open"] & undoes(surprises, offsets)
        is_near = np.abs(surprises + offsets) < THRESHOLD * doubts["deviation"]
        is_back = cancel | (is_first & is_near & (surprises * offsets < 0) & (by_row >= LIKELY))

        # A wrong close may be followed by another. If hardly any is undone, they were likelier all real.
        if_it_stays = np.full(len(doubts), STAYS_WRONG)
        if (is_back & is_first).sum() >= CONFIRMING_SHARE * is_first.sum():
            is_large = _is_large(doubts)
            on_the_day = doubts["first_chance"][is_large]
            if_it_stays[is_large] = on_the_day / (on_the_day + (1 - on_the_day) / STAYS_WRONG)
        chances = np.maximum(by_row, np.where(cancel, doubts["first_chance"], if_it_stays))
        doubts["chance"] = np.where(is_first | cancel, chances, doubts["chance"])
        return Look(doubts, is_back, np.where(cancel, (offsets - surprises) / 2, np.nan), is_first & ~is_back)

    def by_series(self, row: int, evidence: RowEvidence, look: Look) -> dict[int, ByRow]:
        """What bad rows say of each of a row's values; nothing if they have no part in it."""
        now = evidence.now
        if now is None and evidence.earlier is None and not (look.is_back | look.is_revised).any():
            return {}
        earlier_date = None if evidence.earlier is None else self._earlier_alert_row(row)
        said = [ByRow(earlier_date=earlier_date)] * len(look.doubts)
        if now is not None:
            pairs = zip(now.of_closes.tolist(), now.doubted.tolist(), strict=True)
            said = [ByRow(row, odds_of(p_fault), is_doubted, earlier_date) for p_fault, is_doubted in pairs]
        for j in _series(look.is_back):
            doubt = look.doubts[j]
            then = Surprise(int(doubt["row"]), j, float(doubt["offset"]), float(doubt["deviation"]))
            said[j] = said[j]._replace(
                earlier_date=int(doubt["alert_row"]),
                undoing=Undoing(odds_of(float(doubt["chance"])), then),
                error=look.errors.item(j),
            )
        return dict(enumerate(said))

    def conclude(
        self, row: int, evidence: RowEvidence, look: Look, jumps: Sequence[Jump], outside: Mask
    ) -> tuple[list[Finding], Doubted]:
        """The findings besides the row's `jumps`, among which those of a bad row are marked."""
        now, undone = np.zeros((2, len(look.doubts)), dtype=bool)
        for jump in jumps:
            if jump.bad_row_date is not None:
                (undone if isinstance(jump, Reversal) else now)[jump.series] = True
        doubts = look.doubts
        findings: list[Finding] = [_revision(row, j, doubts[j]) for j in _series(look.is_revised & ~undone)]
        is_recent = look.is_revised | ~doubts["is_revised"]
        earlier = undone | (doubts["is_open"] & is_recent & (doubts["chance"] >= LIKELY))

        listed: dict[int, float] = {}  # by series, its offset
        if evidence.earlier is not None and not self.follows_bad_row:
            is_new = earlier & ~self.doubts["is_open"]
            listed |= {j: evidence.earlier.offsets.item(j) for j in _series(is_new)}
        starts_earlier = bool(listed)
        if evidence.now is not None:
            listed |= {j: evidence.now.offsets.item(j) for j in _series(now | outside)}
        if listed:
            findings.append(_bad_row(row, starts_earlier, evidence, listed))

        doubts["is_revised"] |= look.is_revised
        is_small = ~_is_large(doubts)  # any later move might cancel it
        is_settled = undone | (look.is_revised & is_small)
        doubts["is_open"] &= ~is_settled & (row - doubts["row"] < SOON_ROWS)
        doubts["offset"] += np.nan_to_num(evidence.surprises)
        if evidence.now is not None:
            doubts[now] = _doubts(evidence.now, row, row)[now]
        self.doubts = doubts
        self.raised = NO_ROW if evidence.now is None else row
        return findings, Doubted(earlier, now)

    def _earlier_alert_row(self, row: int) -> int:
        """Of the alert that tells of the row before `row`: its own, if it was called bad on the day."""
        return self.raised if self.follows_bad_row else row


def _doubts(odds: RowOdds, row: int, alert_row: int) -> Doubts:
    doubts = np.zeros(len(odds.values), DOUBT_RECORD)
    doubts["is_open"] = True
    doubts["row"] = row
    doubts["alert_row"] = alert_row
    doubts["value"] = odds.values
    doubts["offset"] = odds.offsets
    doubts["deviation"] = odds.deviation
    doubts["chance"] = np.maximum(odds.of_closes, LIKELY)  # one that is an alert anyway has odds of its own
    doubts["first_chance"] = doubts["chance"]
    doubts["is_copy"] = odds.is_copy
    return doubts


def _is_large(doubts: Doubts | np.void) -> Mask:
    return np.asarray(np.abs(doubts["offset"]) > THRESHOLD * doubts["deviation"])


def _revision(row: int, series: int, doubt: np.void) -> RevisedVerdict:
    """A large move that is cleared is news, and so is told by itself."""
    is_news = not is_likely(doubt["chance"]) and _is_large(doubt)
    return RevisedVerdict(
        date=row,
        series=series,
        observed=float(doubt["value"]),
        expected=float(doubt["value"] - doubt["offset"]),
        p_fault=float(doubt["chance"]),
        bad_row_date=None if is_news else int(doubt["alert_row"]),
        revises=int(doubt["row"]),
        is_copy=bool(doubt["is_copy"]),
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
