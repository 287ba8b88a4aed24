"""Incidents: some levels leave what is usual for them, and later come back. Each is one finding.

One begins where a series' distance (`distances.py`) passes a cutoff, which a budget sets. What was usual for
its series then is held, and it is over once all of them are back near that.

A failure often spreads over a few rows. So the series that go out just after an incident was raised wait, and
are then raised together as one more.
"""

from math import copysign, log
from typing import NamedTuple

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.budget import MEMORY_ALERTS, PRIOR_ALERTS
from r4ts.detect.departures import STANDS_OUT, DepartureFinder, Departures
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.distances import Measured, UsualValues
from r4ts.detect.findings import Finding
from r4ts.detect.incident_finding import Incident, OpenIncidents
from r4ts.detect.incident_members import FAR_WORSE, NONE, Members, Moment
from r4ts.detect.jumps import Move
from r4ts.detect.observation import Observation
from r4ts.detect.stale import Stale
from r4ts.detect.windows import LONGEST_ROWS
from r4ts.model.state import Blocks, Stateful
from r4ts.model.tails import TailHistogram, share_beyond, size_at

BLOCK_ROWS = 20  # between revisions of the cutoff
INCIDENT_SHARE = 1.5  # the most incidents for each flag that is asked for
HIGHEST_RATE = 0.01  # of incidents in a row, whatever the alert rate
LEAST_CUTOFF = 5.0  # standard deviations, so that a calm panel has no incidents
JOINING_ROWS = 3  # after an incident was raised, in which further series wait


class Followed(NamedTuple):
    """What the incidents make of some rows. Arrays are rows by series."""

    findings: list[Finding]
    measured: Measured
    held_distances: Floats  # of a series that is out, from where it was before its incident; otherwise zero
    told: Mask  # the values that an incident stands for
    involved: Mask  # the series is in an incident, or lately was

    def tells(self, found: Finding, first_row: int) -> bool:
        """Whether an incident stands for another finding of these rows."""
        return isinstance(found, Move | Stale) and bool(self.told[found.date - first_row, found.series])


class Incidents(Stateful):
    STATE = (
        *("usual", "departures", "members", "open", "waiting"),
        *("tail", "largest", "cutoff", "blocks", "latest"),
    )

    def __init__(self, settings: DetectorSettings) -> None:
        self.usual = UsualValues(settings.n_series, settings.min_history)
        self.departures = DepartureFinder(settings.n_series)
        self.members = Members(settings.n_series, settings.window)
        self.open = OpenIncidents(Incident)
        self.waiting = OpenIncidents(Incident)  # by the date on which it will be raised
        self.tail = TailHistogram(prior=PRIOR_ALERTS / HIGHEST_RATE)
        self.largest = np.empty(0)  # the new distance of each row since the last revision
        self.cutoff = LEAST_CUTOFF
        self.blocks = Blocks(BLOCK_ROWS)
        self.latest = np.full((2, settings.n_series), np.nan)  # the last row's values, and their usual ones

    def run(self, seen: Observation, feed_faults: Mask) -> Followed:
        """Each incident is given when it is raised, and again with its end."""
        measured = self.usual.run(seen.scaled)
        departures = self.departures.run(seen, measured, feed_faults)
        told, involved = np.zeros((2, *seen.scores.shape), dtype=bool)
        followed = Followed([], measured, np.zeros(told.shape), told=told, involved=involved)
        largest = np.abs(departures.distances).max(axis=1)
        for block, is_complete in self.blocks.cut(len(largest)):
            for i in range(block.start, block.stop):
                if largest[i] > self.cutoff or self.members.may_matter(seen.first_row + i):
                    largest[i] = self._follow(seen, _moment(seen, i, departures), followed)
            self.largest = np.append(self.largest, largest[block])
            if is_complete:
                self._revise(seen, block.stop - 1)
        last = len(largest) - 1
        values = seen.scaled.values[last]
        gaps = self.members.gaps(_moment(seen, last, departures))
        self.latest = np.array([values, values - gaps])
        return followed

    def ongoing(self) -> list[Finding]:
        return self.open.ongoing()

    def as_of(self, found: Finding, row: int) -> Finding:
        """With the latest values of its series and of those that wait for it, if any is still out."""
        values, usual = self.latest
        incidents = [found, *(each for each in self.waiting.by_column.values() if each.follows == found.date)]
        carrying: list[int] = []
        for each in incidents:
            is_out = self.members.still_out(each.date) & ~np.isnan(values - usual)
            carrying += [j for j in (each.series, *each.peers) if is_out[j] and j not in carrying]
        if not carrying:
            return found
        first, *others = carrying
        return found.with_facts(
            date=row,
            series=first,
            start=next((each.start for each in incidents if each.series == first), found.date),
            follows=None,
            recovered=None if self.members.still_out(found.date)[found.series] else found.series,
            observed=values.item(first),
            expected=usual.item(first),
            score=copysign(found.score, values[first] - usual[first]),
            peers=tuple(others),
            peer_values=tuple(values[others].tolist()),
            peer_usual=tuple(usual[others].tolist()),
        )

    def _follow(self, seen: Observation, now: Moment, followed: Followed) -> float:
        """Go through one row. It gives the largest distance that is no part of an earlier incident."""
        members = self.members
        departures = now.departures
        is_told = members.present & ~members.far_worse(now)
        calm_since = members.follow(now)
        for raised in sorted(self.open.by_column.keys() - members.incidents()):
            followed.findings.append(self.open.close(raised, calm_since))

        is_told |= members.coming_back
        is_echo = departures.is_slow & members.lately(now.row)
        sizes = np.abs(departures.distances) * ~(is_told | is_echo)
        largest = float(sizes.max())
        if largest > self.cutoff:
            is_recent = departures.rows_out <= departures.rows_out[sizes.argmax()] + JOINING_ROWS
            carrying = np.flatnonzero((sizes > self.cutoff) | ((sizes >= STANDS_OUT) & is_recent))
            incident = self._incident(seen, now, carrying)
            if earlier := self._just_raised(now.row, largest):
                incident = self._held_back(incident, earlier)
                largest = 0.0
            alike = self.waiting.by_column.get(incident.date)
            self.waiting.open(incident if alike is None else alike.joined_by(incident))
            members.join(carrying, incident.date, now)
            is_told[carrying] = True
        if due := self.waiting.by_column.pop(now.row, None):
            followed.findings.append(self.open.open(due))

        i = now.row - seen.first_row
        followed.held_distances[i] = members.distances(now)
        followed.told[i] = is_told
        followed.involved[i] = members.present | members.lately(now.row)
        return largest

    def _just_raised(self, row: int, distance: float) -> Incident | None:
        """The incident after which a series with this distance must wait."""
        latest = self.open.by_column.get(max(self.open.by_column, default=NONE))
        if latest is None or row - latest.date > JOINING_ROWS or distance > FAR_WORSE * abs(latest.score):
            return None
        return latest

    def _held_back(self, incident: Incident, earlier: Incident) -> Incident:
        """With the date of those that wait already, or else of the first row on which it need not."""
        date = min(self.waiting.by_column, default=earlier.date + JOINING_ROWS + 1)
        start = max(incident.start, date - LONGEST_ROWS)
        return incident.with_facts(date=date, start=start, follows=earlier.date)

    def _incident(self, seen: Observation, now: Moment, carrying: Ints) -> Incident:
        """The farthest series comes first. Distances at their limit go by what they would be without one."""
        departures = now.departures
        with np.errstate(divide="ignore"):  # a series that has never moved
            unlimited = np.log(np.abs(departures.gaps[carrying])) - np.log(departures.near[carrying])
        order = np.lexsort((-unlimited.round(9), -np.abs(departures.distances[carrying]).round(9)))
        first, *others = carrying[order].tolist()
        values = seen.scaled.values[now.row - seen.first_row]
        usual = departures.usual + departures.season
        score = departures.distances.item(first)
        return Incident(
            date=now.row,
            series=first,
            start=now.row - int(min(departures.rows_out[first], LONGEST_ROWS)),
            observed=values.item(first),
            expected=usual.item(first),
            score=score,
            p_value=share_beyond(self.tail.curve[None], np.zeros(1, np.intp), np.abs([score])).item(),
            peers=tuple(others),
            peer_moves=tuple(departures.gaps[others].tolist()),
            peer_values=tuple(values[others].tolist()),
            peer_usual=tuple(usual[others].tolist()),
            seasonal=bool(departures.season[first]),
        )

    def _revise(self, seen: Observation, i: int) -> None:
        n_series = max(int(seen.scaled.active[i].sum()), 1)
        rate = min(INCIDENT_SHARE * seen.alert_rates.item(i) * n_series, HIGHEST_RATE)
        self.tail.update(self.largest, 0, 1, forget=BLOCK_ROWS * rate / MEMORY_ALERTS)
        self.cutoff = max(size_at(self.tail.curve, np.array(log(rate))).item(), LEAST_CUTOFF)
        self.largest = np.empty(0)


def _moment(seen: Observation, i: int, departures: Departures) -> Moment:
    times = seen.rows.times
    time = np.nan if times is None else times.item(i)
    return Moment(seen.first_row + i, time, departures.row(i), seen.ended[i])
