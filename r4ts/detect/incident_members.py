"""The series that are in an incident: what each would have been without it, and when it is back."""

from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect import collapses
from r4ts.detect.departures import NEAR, Departures
from r4ts.detect.windows import LONGEST_ROWS
from r4ts.model.clock import DAY
from r4ts.model.state import Stateful

CALM_ROWS = 5  # for which a series must be back
LEFT_SHARE = 0.1  # of the way that it went: it is back with no more left, however steady it was
WORSE = 1.25  # times as far as it was: a series that goes on so has not settled
FAR_WORSE = 2.0  # times as far as it has been, in one row: this is news again
NORMAL_SHARE = 1 / 3  # of the window: after so long, a level that no longer stands out is the new normal
NORMAL_SECONDS = 2 * DAY, 730 * DAY  # the least and the most that this takes
COLLAPSE_PATIENCE = 15  # times as long must pass, for a series that has collapsed
RECOVERED_SHARE = 0.5  # of its usual value, with which such a one is back
ALIVE_TIMES = 2.0  # the value to which it fell: with no more, it may still be dead

NONE = -1
MEMBER = np.dtype(
    [
        ("incident", np.intp),  # the row on which the series' incident was raised, or NONE
        ("second", np.intp),  # and likewise a second one, in which it got far worse
        ("row", np.intp),  # on which it joined the first
        ("time", float),  # likewise; NaN for undated rows
        ("usual", float),  # and the next four: as in `Departures`, on that row
        ("drift", float),
        ("gain", float),
        ("near", float),
        ("is_collapse", bool),
        ("side", float),  # 1 if it went above what is usual, and −1 if below
        ("farthest", float),  # that it has been
        ("worse_row", np.intp),  # on which it last got worse
        ("worse_gap", float),  # and how far it then was
        ("dead_under", float),  # the value that it must pass, if it fell to next to nothing; otherwise zero
        ("calm_rows", np.intp),  # for which it has been back
        ("left", np.intp),  # the row on which it last left an incident
        ("stayed", bool),  # it did so at a new normal, and has not come back since
    ],
    align=True,
)


class Moment(NamedTuple):
    """One row, and its departures."""

    row: int
    time: float
    departures: Departures
    ended: Mask  # the series that have ended


class Members(Stateful):
    """Masks and arrays are by series."""

    STATE = ("series",)

    def __init__(self, n_series: int, window: int) -> None:
        self.normal_rows = NORMAL_SHARE * window
        self.series = np.zeros(n_series, MEMBER)
        self.series["incident"] = self.series["second"] = NONE
        self.series["left"] = -LONGEST_ROWS

    @property
    def present(self) -> Mask:
        return self.series["incident"] != NONE

    def may_matter(self, row: int) -> bool:
        """Whether any series is to be followed on this row."""
        return bool((self.present | self.lately(row) | self.series["stayed"]).any())

    def lately(self, row: int) -> Mask:
        """Those that left one so shortly before this row that it still shows in their recent means."""
        return row - self.series["left"] < LONGEST_ROWS

    @property
    def coming_back(self) -> Mask:
        """From a new normal, to where they were before it."""
        return self.series["stayed"] & (self.series["calm_rows"] > 0)

    def far_worse(self, now: Moment) -> Mask:
        gaps, _ = self._gaps(now)
        last_told = np.maximum(self.series["row"], self.series["second"])
        has_settled = self.present & (now.row - last_told > CALM_ROWS)
        has_died = now.departures.is_collapse & (self.series["side"] > 0) & (self.series["second"] == NONE)
        return has_settled & (has_died | (np.abs(gaps) > FAR_WORSE * self.series["farthest"]))

    def distances(self, now: Moment) -> Floats:
        """Of those that are out, from where they would have been, in standard deviations; otherwise zero."""
        gaps, near = self._gaps(now)
        is_out = self.present & (self.series["calm_rows"] == 0) & ~np.isnan(gaps)
        return np.divide(NEAR * np.abs(gaps), near, out=np.zeros(len(gaps)), where=is_out)

    def gaps(self, now: Moment) -> Floats:
        """Of the members, from where they would have been; NaN for the others, and where it cannot show."""
        return np.where(self.present & ~self._may_be_dead(now), self._gaps(now)[0], np.nan)

    def still_out(self, incident: int) -> Mask:
        is_member = (self.series["incident"] == incident) | (self.series["second"] == incident)
        return np.asarray(is_member & (self.series["calm_rows"] == 0))

    def join(self, series: Ints, incident: int, now: Moment) -> None:
        """A series that is in one already is then in both, until it is back."""
        is_in_one = self.present[series]
        self.series["second"][series[is_in_one]] = incident
        new = series[~is_in_one]
        joined = self.series[new]
        gaps = now.departures.gaps[new]
        joined["incident"] = incident
        joined["row"] = joined["worse_row"] = now.row
        joined["time"] = now.time
        for name in ("usual", "drift", "gain", "near", "is_collapse"):
            joined[name] = getattr(now.departures, name)[new]
        joined["side"] = np.sign(gaps)
        joined["farthest"] = joined["worse_gap"] = np.abs(gaps)
        joined["dead_under"] = 0.0
        joined["calm_rows"] = 0
        joined["stayed"] = False
        self.series[new] = joined
        self._note_deaths(now)

    def follow(self, now: Moment) -> int:
        """Let go of those that are back, or have a new normal. It gives the row since which they all were."""
        series = self.series
        gaps, near = self._gaps(now)
        sizes = np.abs(gaps)
        overshoots = (sizes >= near + series["farthest"] / FAR_WORSE) & ~series["is_collapse"]
        is_back = (gaps * series["side"] < near) & ~overshoots & ~self._may_be_dead(now)
        self._note_deaths(now)
        series["calm_rows"] = np.where(is_back, series["calm_rows"] + 1, 0)
        series["farthest"] = np.fmax(series["farthest"], sizes)
        is_worse = sizes > WORSE * series["worse_gap"]
        series["worse_row"][is_worse] = now.row
        series["worse_gap"][is_worse] = sizes[is_worse]

        is_calm = series["calm_rows"] >= CALM_ROWS
        leaves = self.present & (is_calm | self._has_new_normal(now))
        series["incident"][leaves] = series["second"][leaves] = NONE
        series["left"][leaves | (series["stayed"] & is_calm)] = now.row
        series["stayed"] = (series["stayed"] | leaves) & ~is_calm
        return now.row + 1 - max(int(series["calm_rows"][leaves].min(initial=CALM_ROWS)), 1)

    def incidents(self) -> set[int]:
        """Those that still have a series, by the rows on which they were raised."""
        return {*self.series["incident"].tolist(), *self.series["second"].tolist()} - {NONE}

    def _may_be_dead(self, now: Moment) -> Mask:
        """Those that fell to next to nothing and are still there, on a row on which they are idle anyway."""
        return (_sizes(now) < self.series["dead_under"]) & self._is_idle(now)

    def _note_deaths(self, now: Moment) -> None:
        series = self.series
        sizes = _sizes(now)
        series["dead_under"][sizes >= series["dead_under"]] = 0.0
        expected = series["usual"] + now.departures.season
        is_dead = (sizes < collapses.LEFT_SHARE * expected) & ~self._is_idle(now)
        dead_under = np.maximum(collapses.LEFT_SHARE * series["usual"], ALIVE_TIMES * sizes)
        series["dead_under"][is_dead] = dead_under[is_dead]

    def _is_idle(self, now: Moment) -> Mask:
        usual = self.series["usual"]
        return np.asarray(usual + now.departures.season <= collapses.IDLE_SHARE * usual)

    def _has_new_normal(self, now: Moment) -> Mask:
        least, most = NORMAL_SECONDS
        seconds = now.time - self.series["time"]
        patience = np.where(self.series["is_collapse"], COLLAPSE_PATIENCE, 1)
        has_settled = now.row - self.series["worse_row"] >= patience * self.normal_rows
        has_settled &= ~(seconds < patience * least)
        is_normal = ~now.departures.stands_out & ~np.isnan(now.departures.values)
        return (has_settled | (seconds >= most)) & (is_normal | now.ended)

    def _gaps(self, now: Moment) -> tuple[Floats, Floats]:
        """How far each is from where it would have been, with or without its drift; and what is near."""
        series = self.series
        rows = now.row - series["row"]
        gaps = now.departures.values - series["usual"]
        drift = series["drift"] * rows
        gaps -= gaps.clip(np.minimum(drift, 0.0), np.maximum(drift, 0.0))
        near = series["near"] * np.sqrt(1 + rows * series["gain"] ** 2)
        of_collapse = (1 - RECOVERED_SHARE) * (series["usual"] + now.departures.season)
        return gaps, np.maximum(
            near, np.where(series["is_collapse"], of_collapse, LEFT_SHARE * series["farthest"])
        )


def _sizes(now: Moment) -> Floats:
    """Of the row's values, with their season."""
    return np.abs(now.departures.values + now.departures.season)
