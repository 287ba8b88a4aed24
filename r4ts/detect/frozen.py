"""A feed whose prices have stopped changing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.detector import DetectorSettings, Evidence, FaultDetector
from r4ts.detect.episodes import FeedFault, OpenEpisodes
from r4ts.detect.findings import Finding, Hindsight
from r4ts.detect.observation import NAMED_PEERS, Observation
from r4ts.detect.sentences import Wording
from r4ts.model.gaps import HOLIDAY_ROWS
from r4ts.model.state import Recent
from r4ts.panel.repairs import Blank, Repair
from r4ts.wording import date_text, joined

TRADED_SHARE = 0.8  # of the series stand still on a new volume: then one row is enough
WEEK_ROWS = 7  # in a feed that fills its weekends
WEEKEND_ROWS = 2
HABIT_WEEKS = 3  # that show such a feed
MOVING_ROWS = 20  # before a freeze, in most of which a series must have moved for its values to be emptied


@dataclass(frozen=True, kw_only=True)
class Freeze(FeedFault):
    """Its `peers` are the series that stand still."""

    kind = "frozen"

    rows: int  # for which they have done so
    moving_series: int  # how many usually move
    traded: bool  # their volume has changed

    def sentence(self, words: Wording) -> str:
        series = (
            f"{len(self.peers)} of {self.moving_series} series, such as {joined(self.peers[:NAMED_PEERS])}"
        )
        span = f"in the {self.rows} rows from" if self.rows > 1 else "on"
        too_long = "which is longer than a holiday" if words.unit == "returns" else "which is unlike them"
        why = "although they traded" if self.traded else too_long
        return f"The feed seems frozen: {series}, have not changed {span} {date_text(self.start)}, {why}."

    def repairs(self, panel: Hindsight) -> Iterator[Repair]:
        """Each series is emptied until it moves again, unless it hardly moves anyway."""
        start = max(self.start, 0)
        moved = np.abs(panel.moves[start : self.end]) > 0
        moved_before = np.abs(panel.moves[max(start - MOVING_ROWS, 0) : start]) > 0
        still_rows = np.logical_and.accumulate(~moved, axis=0).sum(axis=0)
        for series, rows in enumerate(still_rows.tolist()):
            if rows and (start == 0 or moved_before[:, series].mean() > 0.5):
                yield Blank(
                    cause=self.kind,
                    series=series,
                    row=start,
                    until=start + rows,
                    known=None,
                    why="the feed was frozen",
                )


class FreezeDetector(FaultDetector):
    """A closure may last as long as the calendars say; or as a holiday and a weekend that the feed fills.

    No outage excuses a later one.
    """

    STATE = ("volumes", "closures", "episodes", "latest")

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self.volumes = Recent(1, settings.n_series)
        self.closures = Recent(HABIT_WEEKS * WEEK_ROWS, 1, 0.0)  # 1 where the panel stood still
        self.episodes = OpenEpisodes(Freeze)
        self.latest = OpenEpisodes(Freeze)  # the last freeze, with the facts of its last row

    def evidence(self, seen: Observation) -> Evidence:
        unchanged = seen.scaled.stillness.unchanged
        runs, n_moving, lengths = seen.common_runs
        traded = ((runs > 0) & self._has_new_volume(seen)).sum(axis=1) >= TRADED_SHARE * n_moving
        closures = self.closures.extend((lengths[:, None] > 0).astype(float))[:, 0]

        findings: list[Finding] = []
        is_frozen = np.zeros(len(lengths), dtype=bool)
        for i, length in enumerate(lengths.tolist()):
            row = seen.first_row + i
            if self.episodes.by_column:
                if not length and n_moving[i]:
                    findings.append(self.episodes.close(0, row))
            elif length and (traded[i] or _is_too_long(seen, i, closures[i : i + HABIT_WEEKS * WEEK_ROWS])):
                findings.append(self.episodes.open(_freeze(seen, i, traded.item(i))))
            is_frozen[i] = bool(self.episodes.by_column)
            if is_frozen[i] and length:
                self.latest.open(_freeze(seen, i, self.episodes.by_column[0].traded))
        return Evidence(findings, unchanged & is_frozen[:, None])

    def ongoing(self) -> list[Finding]:
        return self.episodes.ongoing()

    def as_of(self, found: Finding, row: int) -> Finding:
        return self.latest.by_column[0]

    def _has_new_volume(self, seen: Observation) -> Mask:
        volumes = np.full(seen.scores.shape, np.nan) if seen.rows.bars is None else seen.rows.bars.volume
        before = self.volumes.extend(volumes)[:-1]
        return (volumes > 0) & (before > 0) & (volumes != before)


def _freeze(seen: Observation, i: int, traded: bool) -> Freeze:
    runs, n_moving, lengths = seen.common_runs
    row = seen.first_row + i
    return Freeze(
        date=row,
        start=row + 1 - lengths.item(i),
        peers=tuple(np.flatnonzero(runs[i] >= lengths[i]).tolist()),
        rows=lengths.item(i),
        moving_series=n_moving.item(i),
        traded=traded,
    )


def _is_too_long(seen: Observation, i: int, closures: Floats) -> bool:
    """Whether the common run of a row has outlasted a holiday, on a day when most of its markets are open."""
    runs, _, lengths = seen.common_runs
    if lengths[i] <= _longest_closure(closures):
        return False
    return seen.rows.closed is None or seen.rows.closed[i, runs[i] >= lengths[i]].mean() < 0.5


def _longest_closure(closures: Floats) -> int:
    """A holiday, and the rows of each week on which the panel has stood still of late."""
    weekly = int(closures.reshape(HABIT_WEEKS, WEEK_ROWS).all(axis=0).sum())
    return HOLIDAY_ROWS + min(weekly, WEEKEND_ROWS)
