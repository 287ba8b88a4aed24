"""The one status of each series: whether it was judged on the latest row, and if not, why and since when."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.endings import have_ended
from r4ts.detect.findings import Finding
from r4ts.detect.observation import Observation
from r4ts.detect.stale import outlasts_its_rests
from r4ts.model.gaps import HOLIDAY_ROWS
from r4ts.model.state import Recent, Stateful
from r4ts.panel.closures import Closures
from r4ts.panel.frames import BadCell
from r4ts.panel.stillness import STILL_VALUES
from r4ts.scanning.findings import TEXT, date_column

HABIT_ROWS = 60  # that show how often a series is unchanged
FEWEST_UNCHANGED = 3  # series, for too many to be unchanged at once,
UNCHANGED_CHANCE = 1e-5  # and the chance of so many that is too small to believe
SOUND_STATUSES = ("judged", "closed")  # the series has whatever value it should have
STATUS_ROWS = 30  # the latest, within which any closure of a market began


class LatestRow(NamedTuple):
    """How the engine saw each series on its last row."""

    has_value: Mask  # after the screen
    has_begun: Mask  # it has had a modelled value
    is_scored: Mask
    is_frozen: Mask  # it stands still, or is unchanged along with too many others
    is_unusually_frozen: Mask  # and that is unlike it; so not a peg, nor a thin market
    rows_since_value: Ints
    rows_since_move: Ints

    def reordered(self, places: Ints) -> "LatestRow":
        return LatestRow._make(values[places] for values in self)


class StatusTracker(Stateful):
    """Keeps what the status needs of earlier rows, so that it is the same for a scan and for an update."""

    STATE = (
        "unchanged",
        "runs",
        "is_resting",
        "is_stuck",
        "has_begun",
        "is_scored",
        "rows_since_value",
        "rows_since_move",
        "mostly_unchanged",
    )

    def __init__(self, n_series: int) -> None:
        self.unchanged = Recent(HABIT_ROWS + 1, n_series)  # 1 or 0, and NaN without a value
        self.runs = np.zeros(n_series, dtype=np.intp)
        self.is_resting = np.zeros(n_series, dtype=bool)  # a level, as it often is
        self.is_stuck = np.zeros(n_series, dtype=bool)  # such a level, for far longer
        self.has_begun = np.zeros(n_series, dtype=bool)
        self.is_scored = np.zeros(n_series, dtype=bool)
        self.rows_since_value = np.zeros(n_series, dtype=np.intp)
        self.rows_since_move = np.zeros(n_series, dtype=np.intp)
        self.mostly_unchanged = np.zeros(n_series, dtype=bool)  # in the rows up to its last move

    def follow(self, seen: Observation) -> None:
        has_value = ~np.isnan(seen.scaled.values)
        stillness = seen.scaled.stillness
        unchanged = self.unchanged.extend(np.where(has_value, stillness.unchanged, np.nan))
        self.runs = stillness.run_length[-1].copy()
        self.is_resting = stillness.resting[-1].copy()
        self.is_stuck = stillness.usual_rest[-1] > 0
        if self.is_stuck.any():  # never among prices
            self.is_stuck &= outlasts_its_rests(stillness)[-1]
        self.has_begun = self.has_begun | has_value.any(axis=0)
        self.is_scored = ~np.isnan(seen.scores[-1])

        moved = has_value & ~seen.scaled.stillness.unchanged
        has_moved = moved.any(axis=0)
        self.rows_since_value = _rows_since(has_value, self.rows_since_value)
        self.rows_since_move = _rows_since(moved, self.rows_since_move)
        last_move = len(unchanged) - 1 - np.where(has_moved, self.rows_since_move, 0)
        up_to_move = last_move - np.arange(HABIT_ROWS)[:, None]
        habit = np.take_along_axis(unchanged, up_to_move, axis=0)
        mostly = (habit == 1).sum(axis=0) > (habit == 0).sum(axis=0)
        self.mostly_unchanged = np.where(has_moved, mostly, self.mostly_unchanged)

    def latest_row(self) -> LatestRow:
        earlier, latest = self.unchanged.rows[:-1], self.unchanged.rows[-1]
        is_unchanged = (latest == 1) & ~self.is_resting
        with_too_many = is_unchanged & _too_many_unchanged(earlier, np.where(self.is_resting, 0.0, latest))
        beyond_holiday = is_unchanged & (self.runs > HOLIDAY_ROWS) & (~self.mostly_unchanged | self.is_stuck)
        return LatestRow(
            has_value=~np.isnan(latest),
            has_begun=self.has_begun,
            is_scored=self.is_scored,
            is_frozen=with_too_many | (is_unchanged & (self.runs >= STILL_VALUES)),
            is_unusually_frozen=with_too_many | beyond_holiday,
            rows_since_value=self.rows_since_value,
            rows_since_move=self.rows_since_move,
        )


def _rows_since(marked: Mask, before: Ints) -> Ints:
    """For each series, the rows after its last marked one. `before` is that count ahead of these rows."""
    return np.where(marked.any(axis=0), marked[::-1].argmax(axis=0), before + len(marked))


def _too_many_unchanged(earlier: Floats, latest: Floats) -> bool:
    """Whether most series are unchanged, or far more than their habits would give as a Poisson count."""
    has_value = ~np.isnan(latest)
    count = int((latest == 1).sum())
    habits = ((earlier == 1).sum(axis=0) + 0.5) / ((~np.isnan(earlier)).sum(axis=0) + 1)
    is_improbable = count >= FEWEST_UNCHANGED and pdtrc(count - 1, habits[has_value].sum()) < UNCHANGED_CHANCE
    return bool(is_improbable or 2 * count > has_value.sum())


class Arrivals(NamedTuple):
    """What the source has given, up to the latest row."""

    dates: pd.Index  # of every row, a first row of prices included
    last_value: Ints  # for each series, the row of its last value; or -1
    invalid: Iterable[BadCell]  # the values that were set aside, those of the latest row at least
    closures: Closures  # of the latest rows at least


def status_table(
    latest: LatestRow, arrivals: Arrivals, open_episodes: Iterable[Finding], series: pd.Index
) -> pd.DataFrame:
    """`ScanResult.status`. The series are in the user's order, and the episodes have their labels."""
    last_row = len(arrivals.dates) - 1
    is_given = arrivals.last_value == last_row
    latest_date = arrivals.dates[-1]
    is_set_aside = series.isin([cell.series for cell in arrivals.invalid if cell.date == latest_date])
    is_set_aside |= is_given & ~latest.has_value & latest.has_begun  # by the screen
    last_sound = np.where(is_given, last_row - latest.rows_since_value, arrivals.last_value)
    misplaced_from = np.full(len(series), -1)
    for episode in open_episodes:
        if episode.data_fault and episode.series is not None:
            misplaced_from[series.get_loc(episode.series)] = arrivals.dates.get_loc(episode.start)
    wrong_from = np.where(is_set_aside, last_sound + 1, misplaced_from)

    last_news = np.where(is_given, last_row - latest.rows_since_move, arrivals.last_value)
    is_closed = (
        _is_only_closed(arrivals, last_row - last_news, is_given) & ~is_set_aside & (misplaced_from < 0)
    )

    reasons: dict[str, tuple[Mask, Any]] = {  # each with the row to which `since` refers
        "closed": (is_closed, last_news),
        "missing": (~is_given & ~is_set_aside, arrivals.last_value),
        "invalid": (is_set_aside | (misplaced_from >= 0), wrong_from),
        "frozen": (latest.is_frozen, last_row - latest.rows_since_move),
        "too_new": (~latest.is_scored, last_row),
    }
    holds = [mask for mask, _ in reasons.values()]
    status = np.select(holds, list(reasons), "judged")
    since = np.select(holds, [row for _, row in reasons.values()], last_row)
    is_dated = (since >= 0) & ~np.isin(status, ["judged", "too_new"])
    in_doubt = np.select(
        [status == "missing", status == "frozen"],
        [_is_lacking(status == "missing", arrivals), latest.is_unusually_frozen],
        ~np.isin(status, SOUND_STATUSES),
    )
    labels = [date if dated else None for date, dated in zip(arrivals.dates[since], is_dated, strict=True)]
    table = pd.DataFrame({"status": status.tolist(), "since": date_column(labels, arrivals.dates)})
    calendars = pd.Series(arrivals.closures.latest_codes(), dtype=TEXT)
    return table.assign(rows=last_row - since, in_doubt=in_doubt, calendar=calendars).set_axis(series)


def _is_only_closed(arrivals: Arrivals, quiet_rows: Ints, is_given: Mask) -> Mask:
    """The series whose market is closed. That excuses none which was missing or frozen while it was open."""
    latest_first = arrivals.closures.closed[::-1][:STATUS_ROWS]
    is_quiet = np.arange(len(latest_first))[:, None] < quiet_rows
    open_rows = quiet_rows - (latest_first & is_quiet).sum(axis=0)
    return latest_first[0] & (open_rows < np.where(is_given, STILL_VALUES, 1))


def with_factors(status: pd.DataFrame, lacking: Mapping[Hashable, int], dates: pd.Index) -> pd.DataFrame:
    """With the known factors that the latest row lacks. `lacking` gives each one's number of such rows."""
    last_row = len(dates) - 1 - max(lacking.values(), default=0)
    until = date_column([dates[last_row] if last_row >= 0 else None] * len(status), dates)
    return status.assign(
        factors_lacking=", ".join(map(str, lacking)), factors_until=until.set_axis(status.index)
    )


def _is_lacking(is_missing: Mask, arrivals: Arrivals) -> Mask:
    """The missing series that should have had a value: all but those that have ended."""
    dates = arrivals.dates
    never_seen = arrivals.last_value < 0
    absence = len(dates) - 1 - arrivals.last_value
    if isinstance(dates, pd.DatetimeIndex):
        absence = np.minimum(
            absence, np.ceil((dates[-1] - dates[arrivals.last_value]) / pd.Timedelta(days=1))
        )
    return is_missing & ~have_ended(is_missing, np.where(never_seen, 0.0, absence))
