"""What one run is given: its options, checked against the state, and its source, taken into the history."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from r4ts.errors import InputError
from r4ts.history.factors import check_factors, dates_with, replace_factors, stored_exog, take_factors
from r4ts.history.history import History
from r4ts.history.merge import MergeResult, take
from r4ts.history.record import AlertRecord
from r4ts.history.renaming import Renames
from r4ts.history.replacing import replace_with
from r4ts.history.walk import Walk, model_settings
from r4ts.io.events import read_events
from r4ts.io.lists import ListPath
from r4ts.panel.exog import Exog
from r4ts.panel.panel import Panel
from r4ts.risk.request import Request
from r4ts.scanning.engine import Progress
from r4ts.scanning.events import join_events
from r4ts.scanning.settings import Settings
from r4ts.watch.feed import MaxAge
from r4ts.watch.outcome import Outcome
from r4ts.watch.reconcile import Mutes
from r4ts.watch.targets import Target
from r4ts.wording import listing, some

MEANINGS = ("values", "value_column")  # the reader's decisions that say what the stored numbers are
FactorLoader = Callable[[Exog | None], Exog | None]  # reads any known factors, given the stored ones


@dataclass(frozen=True, kw_only=True)
class Job:
    """`settings` and `reading` hold only what was given. The rest is as saved."""

    state: Path
    load: Callable[[History | None], Panel]  # reads the source, as that of a history was
    load_factors: FactorLoader  # of all the files of --exog together
    load_each_factor_file: list[FactorLoader]
    events: ListPath | None
    settings: dict[str, Any]
    reading: dict[str, Any]
    interval: str | None  # of downloaded bars
    targets: list[Target]
    mutes: Mutes
    renames: Renames
    max_age: MaxAge | None
    rebuild: bool
    replace_history: bool
    portfolio: Request
    out: Path | None
    format: str  # of the tables in `out`
    writing: Callable[[], AbstractContextManager[Progress | None]]  # shows that they are being written
    daily: bool  # send the brief even if there is no alert
    verbose: bool  # give the brief with all its details

    def settings_for(self, walk: Walk, record: AlertRecord) -> Settings:
        """The settings of this run. Raises InputError if it contradicts the state, and does not say so."""
        settings = replace(walk.settings, **self.settings)
        if self.replace_history or not len(walk.history):
            return settings
        self._check_meanings(walk.history, record)
        differences = _differences(self.settings, model_settings(walk.settings))
        if differences and not self.rebuild:
            raise InputError(
                f"The settings differ from those saved in {self.state}: {differences}. Give the saved "
                "values; or add --rebuild, which judges the stored history by the new ones and sends no "
                "old alert again."
            )
        return settings

    def _check_meanings(self, history: History, record: AlertRecord) -> None:
        """Refuse options which say that the source holds other numbers than the state does."""
        saved = {name: history.decisions[name] for name in MEANINGS if name in history.decisions}
        saved["values"] = history.unit
        given = {name: value for name, value in self.reading.items() if value != "auto"}
        if "=" in given.get("values", ""):  # those of single series are checked with the source
            del given["values"]
        if record.interval and self.interval:
            saved["interval"] = record.interval
            given["interval"] = self.interval
        if differences := _differences(given, saved):
            raise InputError(
                f"The source is not what {self.state} holds: {differences}. Give the saved values; or give "
                "the whole history with --replace-history, which stores it in place of the old and sends no "
                "old alert again."
            )


def _differences(given: dict[str, Any], saved: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} (--{name.replace('_', '-')}) is {given[name]} but was {value}"
        for name, value in saved.items()
        if name in given and str(given[name]) != str(value)
    )


class RunInput(NamedTuple):
    panel: Panel
    events: pd.DataFrame | None  # those of --events
    event_notes: list[str]  # what was assumed in reading them
    exogs: list[Exog]  # those of --exog that can be used
    exog_errors: list[Exception]  # and why the others cannot


def read_input(job: Job, walk: Walk) -> RunInput:
    """It is read as the stored one was, unless it is to replace that.

    A file of known factors that cannot be used holds back nothing else, unless it was to begin a history.
    """
    history = walk.history
    panel = job.load(None if job.replace_history or not len(history) else history)
    notes: list[str] = []
    series = [*panel.table.columns, *history.series]
    events = None if job.events is None else read_events(job.events, notes, series)
    given = RunInput(panel=panel, events=events, event_notes=notes, exogs=[], exog_errors=[])
    if job.replace_history or not len(history):
        given.exogs.extend(_read_factors(job.load_factors, None, panel.table.index, walk.settings))
        return given
    stored = stored_exog(walk.factors)
    for load in job.load_each_factor_file:
        try:
            given.exogs.extend(_read_factors(load, stored, dates_with(history, panel), walk.settings))
        except (InputError, OSError) as error:
            given.exog_errors.append(error)
    return given


def _read_factors(load: FactorLoader, stored: Exog | None, dates: pd.Index, settings: Settings) -> list[Exog]:
    """One, or none."""
    given = load(stored)
    if given is None:
        return []
    check_factors(stored, given, dates, settings.min_history)
    return [given]


def take_in_factors(job: Job, given: RunInput, walk: Walk, outcome: Outcome) -> None:
    outcome.failures += [f"A file of known factors was not taken in. {error}" for error in given.exog_errors]
    for exog in given.exogs:
        if job.replace_history or not walk.factors.descriptions.keys() >= exog.units.keys():
            outcome.notes += exog.notes
    if job.replace_history:
        outcome.notes += replace_factors(walk.factors, next(iter(given.exogs), None))
        return
    for exog in given.exogs:
        outcome.notes += take_factors(walk.factors, exog)


def take_in(job: Job, given: RunInput, history: History, now: pd.Timestamp, outcome: Outcome) -> MergeResult:
    """After an InputError, the history is not to be written."""
    is_first_run = not len(history)
    logged = len(history.log)
    source = given.panel
    job.renames.check(source, history, with_stored=not job.replace_history)
    notes = job.renames.apply(history, join=not job.replace_history)
    panel = job.renames.of_panel(source)
    if given.events is not None:
        known = None if job.replace_history else history.series
        panel = join_events(panel, job.renames.of_events(given.events), known)

    if is_first_run:
        taken = take(history, panel, now)
    elif job.replace_history:
        taken = replace_with(history, panel, now)
    elif history.columns_of(panel.table.columns).max() >= 0:
        taken = take(history, panel, now)
    else:
        raise InputError(
            f"The source has none of the series in {job.state}, such as {listing(list(history.series), 3)}. "
            "Check the source, or give it a state of its own."
        )
    history.decisions |= {name: value for name, value in job.reading.items() if name != "values"}

    if is_first_run or job.replace_history:
        notes += [note for note in source.notes if note not in source.failed]
    notes += taken.notes()
    if len(history.log) > logged:
        first, last = logged + 1, len(history.log)
        numbers = f"{first}-{last}" if last > first else str(last)
        notes.append(f"What changed in the stored history is logged as {numbers}: see r4ts changes.")
    if pairs := job.renames.unknown(history.series):
        notes.append(f"--rename names no series of this panel: {some(pairs)}.")
    outcome.notes += notes
    outcome.remarks += given.event_notes
    outcome.remarks += panel.notes[len(source.notes) :]  # those from joining the events
    outcome.failures += source.failed
    return taken
