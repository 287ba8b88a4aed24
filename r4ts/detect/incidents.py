"""Incidents: some levels leave what is usual for them, and later come back. Each is one finding.

One begins where a series' distance (`distances.py`) passes a cutoff, which a budget sets. What was usual for
its series then is held, and it is over once all of them are back near that.
"""

from collections.abc import Iterator
from math import log
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.budget import MEMORY_ALERTS, PRIOR_ALERTS
from r4ts.detect.departures import NEAR, STANDS_OUT, DepartureFinder, Departures
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.distances import Distances, UsualValues
from r4ts.detect.findings import Finding
from r4ts.detect.incident_finding import Incident, OpenIncidents
from r4ts.detect.jumps import Move
from r4ts.detect.observation import Observation
from r4ts.detect.stale import Stale
from r4ts.detect.windows import LONGEST_ROWS
from r4ts.model.clock import DAY
from r4ts.model.state import Blocks, Stateful
from r4ts.model.tails import TailHistogram, share_beyond, size_at

BLOCK_ROWS = 20  # between revisions of the cutoff
INCIDENT_SHARE = 1.5  # the most incidents for each flag that is asked for
HIGHEST_RATE = 0.01  # of incidents in a row, whatever the alert rate
LEAST_CUTOFF = 5.0  # standard deviations, so that a calm panel has no incidents
LEFT_SHARE = 0.1  # or with so little left of the way that it first went
JOINING_ROWS = 3  # after it was raised, in which further series join an incident
CALM_ROWS = 5  # for which a series must be back
FAR_WORSE = 2.0  # times as far as an incident has gone: this is news again
NORMAL_ROWS = 100  # after so many rows,
NORMAL_SECONDS = (
    2 * DAY,
    730 * DAY,
)  # but within these times, a level that no longer stands out is the new normal

NONE = -1
MEMBER = np.dtype(
    [
        ("incident", np.intp),  # the row on which the series' incident was raised, or NONE
        ("since", np.intp),  # the row on which it joined that
        ("time", float),  # likewise
        ("usual", float),  # its value then, less the season, had nothing happened
        ("drift", float),
        ("gain", float),  # the share of each move that would have stayed in that
        ("side", float),  # 1 if it is above that, and −1 if below
        ("near", float),  # how near it must come again, at first
        ("farthest", float),  # that it has been
        ("calm_rows", np.intp),  # for which it has been back
        ("left", np.intp),  # the row on which it last left an incident
    ],
    align=True,
)


class Followed(NamedTuple):
    """What the incidents make of some rows. Arrays are rows by series."""

    findings: list[Finding]
    measured: Distances
    held_distances: Floats  # of a series that is out, from where it was before its incident; otherwise zero
    told: Mask  # the values that an incident stands for
    involved: Mask  # the series is in an incident, or lately was

    def tells(self, found: Finding, first_row: int) -> bool:
        """Whether an incident stands for another finding of these rows."""
        return isinstance(found, Move | Stale) and bool(self.told[found.date - first_row, found.series])


class Incidents(Stateful):
    STATE = ("usual", "departures", "members", "open", "tail", "largest", "cutoff", "blocks")

    def __init__(self, settings: DetectorSettings) -> None:
        self.usual = UsualValues(settings.n_series, settings.min_history)
        self.departures = DepartureFinder(settings.n_series)
        self.members = np.zeros(settings.n_series, MEMBER)
        self.members["incident"] = NONE
        self.members["left"] = -LONGEST_ROWS
        self.open = OpenIncidents(Incident)
        self.tail = TailHistogram(prior=PRIOR_ALERTS / HIGHEST_RATE)
        self.largest = np.empty(
            0
        )  # of each row since the last revision: the distance that might have begun one
        self.cutoff = LEAST_CUTOFF
        self.blocks = Blocks(BLOCK_ROWS)

    def run(self, seen: Observation, feed_faults: Mask) -> Followed:
        """Each incident is given when it is raised, and again with its end."""
        measured = self.usual.run(seen.scaled)
        departures = self.departures.run(seen, measured, feed_faults)
        shape = seen.scores.shape
        followed = Followed([], measured, np.zeros(shape), np.zeros(shape, bool), np.zeros(shape, bool))
        sizes = np.abs(departures.distances)
        for block, is_complete in self.blocks.cut(len(sizes)):
            if self.open.by_column or (sizes[block] > self.cutoff).any():
                largest = [
                    self._follow(seen, i, departures, followed) for i in range(block.start, block.stop)
                ]
            else:
                largest = sizes[block].max(axis=1).tolist()
                rows = seen.first_row + np.arange(block.start, block.stop)
                followed.involved[block] = rows[:, None] - self.members["left"] < LONGEST_ROWS
            self.largest = np.append(self.largest, largest)
            if is_complete:
                self._revise(seen, block.stop - 1)
        return followed

    def ongoing(self) -> list[Finding]:
        return self.open.ongoing()

    def _follow(self, seen: Observation, i: int, departures: Departures, followed: Followed) -> float:
        """Go through one row. It gives the largest distance that is no part of an earlier incident."""
        row = seen.first_row + i
        members = self.members
        was_member = members["incident"] != NONE
        gaps, near = self._gaps(row, departures.values[i])
        is_news = (np.abs(gaps) > FAR_WORSE * members["farthest"]) & (row - members["since"] > CALM_ROWS)
        followed.findings.extend(self._follow_members(seen, i, gaps, near, departures.stands_out[i]))

        sizes = np.abs(departures.distances[i]) * ~was_member
        largest = float(sizes.max())
        if largest > self.cutoff:
            carrying = np.flatnonzero(sizes >= min(STANDS_OUT, largest))
            incident = self._just_raised(row, largest)
            if incident is None:
                incident = self.open.open(self._incident(seen, i, departures, carrying))
                followed.findings.append(incident)
            else:
                largest = 0.0
            self._join(carrying, incident, seen, i, departures)
            gaps, near = self._gaps(row, departures.values[i])

        is_member = members["incident"] != NONE
        is_out = is_member & (members["calm_rows"] == 0) & (np.abs(gaps) > 0)
        followed.held_distances[i, is_out] = NEAR * np.abs(gaps[is_out]) / near[is_out]
        followed.told[i] = np.where(was_member, ~is_news, is_member)
        followed.involved[i] = is_member | (row - members["left"] < LONGEST_ROWS)
        return largest

    def _gaps(self, row: int, values: Floats) -> tuple[Floats, Floats]:
        """How far each member is from where it would be, with or without its drift; and what is near."""
        members = self.members
        rows = row - members["since"]
        gaps = values - members["usual"]
        drift = members["drift"] * rows
        gaps -= gaps.clip(np.minimum(drift, 0.0), np.maximum(drift, 0.0))
        return gaps, members["near"] * np.sqrt(1 + rows * members["gain"] ** 2)

    def _follow_members(
        self, seen: Observation, i: int, gaps: Floats, near: Floats, stands_out: Mask
    ) -> Iterator[Incident]:
        """Let go of the series that are back or have a new normal, and end each incident with its last."""
        row = seen.first_row + i
        members = self.members
        is_back = (gaps * members["side"] < near) & (np.abs(gaps) < near + members["farthest"] / FAR_WORSE)
        members["calm_rows"] = np.where(is_back, members["calm_rows"] + 1, 0)
        members["farthest"] = np.fmax(members["farthest"], np.abs(gaps))
        seconds = _time(seen, i) - members["time"]
        least, most = NORMAL_SECONDS
        is_long = ((row - members["since"] >= NORMAL_ROWS) & ~(seconds < least)) | (seconds >= most)
        leaves = (members["incident"] != NONE) & (
            (members["calm_rows"] >= CALM_ROWS) | (is_long & ~stands_out)
        )
        if not leaves.any():
            return
        incidents = members["incident"].copy()
        members["incident"][leaves] = NONE
        members["left"][leaves] = row
        for raised in sorted(self.open.by_column.keys() - set(members["incident"].tolist())):
            calm_rows = members["calm_rows"][incidents == raised].min().item()
            yield self.open.close(raised, row + 1 - max(calm_rows, 1))

    def _just_raised(self, row: int, distance: float) -> Incident | None:
        """The incident that a series with this distance would join."""
        latest = self.open.by_column.get(max(self.open.by_column, default=NONE))
        if latest is None or row - latest.date > JOINING_ROWS or distance > FAR_WORSE * abs(latest.score):
            return None
        return latest

    def _join(
        self, series: Ints, incident: Incident, seen: Observation, i: int, departures: Departures
    ) -> None:
        gaps = departures.values[i, series] - departures.usual[i, series]
        members = self.members
        members["incident"][series] = incident.date
        members["since"][series] = seen.first_row + i
        members["time"][series] = _time(seen, i)
        members["usual"][series] = departures.usual[i, series]
        members["drift"][series] = departures.drift[i, series]
        members["gain"][series] = departures.gain[i, series]
        members["side"][series] = np.sign(gaps)
        members["near"][series] = np.maximum(NEAR * departures.spread[i, series], LEFT_SHARE * np.abs(gaps))
        members["farthest"][series] = np.abs(gaps)
        members["calm_rows"][series] = 0

    def _incident(self, seen: Observation, i: int, departures: Departures, carrying: Ints) -> Incident:
        """Distances that have reached their limit are told apart by what they would be without one."""
        gaps = departures.values[i, carrying] - departures.usual[i, carrying]
        with np.errstate(divide="ignore", over="ignore"):
            unlimited = np.abs(gaps) / departures.spread[i, carrying]
        order = np.lexsort((-np.log(unlimited).round(9), -np.abs(departures.distances[i, carrying]).round(9)))
        first, *others = carrying[order].tolist()
        gap, *other_gaps = gaps[order].tolist()
        score = departures.distances.item(i, first)
        value = seen.scaled.values.item(i, first)
        row = seen.first_row + i
        return Incident(
            date=row,
            series=first,
            start=row - int(min(departures.rows_out[i, first], LONGEST_ROWS)),
            observed=value,
            expected=value - gap,
            score=score,
            p_value=share_beyond(self.tail.curve[None], np.zeros(1, np.intp), np.abs([score])).item(),
            peers=tuple(others),
            peer_moves=tuple(other_gaps),
            peer_values=tuple(seen.scaled.values[i, others].tolist()),
            seasonal=bool(departures.values[i, first] != value),
        )

    def _revise(self, seen: Observation, i: int) -> None:
        n_values = max(int(seen.scaled.active[i].sum()), 1)
        rate = min(INCIDENT_SHARE * seen.alert_rates.item(i) * n_values, HIGHEST_RATE)
        self.tail.update(self.largest[self.largest > 0], 0, 1, forget=BLOCK_ROWS * rate / MEMORY_ALERTS)
        self.cutoff = max(size_at(self.tail.curve, np.array(log(rate))).item(), LEAST_CUTOFF)
        self.largest = np.empty(0)


def _time(seen: Observation, i: int) -> float:
    return np.nan if seen.rows.times is None else seen.rows.times.item(i)
