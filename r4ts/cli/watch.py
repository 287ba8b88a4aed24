"""What `watch`, `alerts`, `review`, `changes` and `undo` do: check the options, run, and print."""

import json
import sys
from collections.abc import Iterable
from dataclasses import asdict, fields, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from r4ts.cli.options import FactorOptions, PortfolioOptions, WatchOptions
from r4ts.cli.output import ExitStatus, destination, output_files, refuse_overwriting
from r4ts.cli.progress import files_bar, scan_bar
from r4ts.cli.source import SourceOptions
from r4ts.detect.incident_finding import Incident
from r4ts.errors import DownloadError, InputError
from r4ts.history.history import History
from r4ts.history.record import Alert
from r4ts.history.renaming import Renames
from r4ts.history.reviews import VERDICTS, Review
from r4ts.history.source import read_as
from r4ts.io.options import Options, value_options
from r4ts.panel.panel import Panel
from r4ts.report.terminal import make_console, say, table
from r4ts.report.text import INCIDENT, kind_name
from r4ts.watch.delivery import tell_of_failures
from r4ts.watch.feed import MaxAge
from r4ts.watch.job import Job
from r4ts.watch.outcome import Outcome
from r4ts.watch.printout import lines_beside_alerts, printed_lines
from r4ts.watch.reconcile import Mutes
from r4ts.watch.review import AlertFilter, read_alerts, read_changes, review_alerts, undo_changes
from r4ts.watch.run import run
from r4ts.watch.targets import parse_targets, usable_targets
from r4ts.wording import count, date_text


def watch_source(
    source: SourceOptions,
    factors: FactorOptions,
    watching: WatchOptions,
    portfolio: PortfolioOptions,
    settings: dict[str, Any],
) -> ExitStatus:
    """`settings` are the model's, as far as they were given. The targets hear of whatever fails."""
    try:
        job = _job(source, factors, watching, portfolio, settings)
        outcome = run(job, partial(_show, as_json=watching.json, verbose=watching.verbose), scan_bar())
    except BrokenPipeError:
        raise
    except Exception as error:
        outcome = Outcome(error=error)
        tell_of_failures(watching.state.expanduser(), usable_targets(watching.notify or ()), outcome)
        for note in outcome.notes:
            say(make_console(stderr=True), note)
        for text in outcome.undelivered:
            say(make_console(stderr=True), f"Failed: {text}")
    if isinstance(outcome.error, DownloadError):  # nothing is wrong with the command, and the next may work
        say(make_console(stderr=True), f"Failed: {outcome.error}", "red")
    elif outcome.error is not None:
        raise outcome.error
    return ExitStatus.FAILED if outcome.error or outcome.failures or outcome.undelivered else ExitStatus.DONE


def _job(
    source: SourceOptions,
    factors: FactorOptions,
    watching: WatchOptions,
    portfolio: PortfolioOptions,
    settings: dict[str, Any],
) -> Job:
    state = watching.state.expanduser()
    out = destination(watching.out, watching.format)
    reading = {field.name for field in fields(Options)}
    _check_paths(source, state)
    refuse_overwriting(source, output_files(out), [state, *factors.files, *portfolio.files])
    if watching.daily and not watching.notify:
        raise InputError("--daily sends the brief, so it needs somewhere to send it. Give --notify URL too.")
    return Job(
        state=state,
        load=partial(_load, replace(source, events=None, events_encoding=None)),
        load_factors=factors.load,
        load_each_factor_file=[each.load for each in factors.one_by_one()],
        events=source.events_path(),
        settings=settings,
        reading={
            name: value for name, value in asdict(source).items() if name in reading and value is not None
        },
        interval=(source.interval or "1d") if source.tickers else None,
        targets=parse_targets(watching.notify or ()),
        mutes=Mutes.parse(watching.mute or (), watching.only),
        renames=Renames.parse(watching.rename or ()),
        max_age=None if watching.max_age is None else MaxAge.parse(watching.max_age),
        rebuild=watching.rebuild,
        replace_history=watching.replace_history,
        portfolio=portfolio.request(),
        out=out.folder if out else None,
        format=out.format if out else "csv",
        writing=partial(files_bar, "Writing"),
        daily=watching.daily,
        verbose=watching.verbose,
    )


def list_alerts(
    state: Path, as_json: bool, only_open: bool, series: list[str], kinds: list[str], since: str | None
) -> None:
    kinds = [Incident.kind if kind == INCIDENT else kind for kind in kinds]
    wanted = AlertFilter(only_open=only_open, series=series, kinds=kinds, since=_day(since))
    console = make_console()
    found, everything = read_alerts(state.expanduser(), wanted)
    recorded = sorted({alert.kind for alert in everything})
    absent = [kind for kind in kinds if kind not in recorded]
    if recorded and absent:
        text = (
            f"No alert is of the kind {' or '.join(map(kind_name, absent))}. "
            f"The record has: {', '.join(map(kind_name, recorded))}."
        )
        say(make_console(stderr=True), text)
    if as_json:
        _print_lines(
            alert.columns() | alert.status_columns() | _review_columns(review) for alert, review in found
        )
        return
    if found:
        rows = [
            (
                date_text(alert.date),
                kind_name(alert.kind),
                _status_text(alert, review),
                alert.id,
                _story(alert, review),
            )
            for alert, review in found
        ]
        table(console, ["date", "kind", "status", "id", "what happened"], rows)
    share = "" if wanted.is_empty else f"{len(found):,} of "
    say(console, f"{share}{count(len(everything), 'alert')} on record.")


def record_review(state: Path, ids: list[str], verdict: str | None, note: str | None, undo: bool) -> None:
    if undo and (verdict, note) != (None, None):
        raise InputError("--undo takes a review back, so it cannot go with --as or --note. Leave one out.")
    if not undo and verdict not in VERDICTS:
        raise InputError("Say what you found with --as real, --as fault or --as noted; or give --undo.")
    console = make_console()
    for line in review_alerts(state.expanduser(), ids, verdict, note):
        say(console, line)


def list_changes(state: Path, as_json: bool, series: list[str], since: str | None, of_factors: bool) -> None:
    found, total = read_changes(
        state.expanduser(), series, _day(since), with_values=as_json, of_factors=of_factors
    )
    if as_json:
        _print_lines(found)
        return
    console = make_console()
    if found:
        rows = [(row["number"], row["recorded"][:10], row["kind"], _change_story(row)) for row in found]
        table(console, ["number", "made", "kind", "what changed"], rows, "number")
    share = f"{len(found):,} of " if series or since else ""
    say(console, f"{share}{count(total, 'change')} on record.")


def record_undo(state: Path, numbers: list[str], of_factors: bool) -> None:
    console = make_console()
    for line in undo_changes(state.expanduser(), numbers, of_factors=of_factors):
        say(console, line)


def _day(text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--since {text} is not a date. Write it as in 2024-06-28.") from None


def _change_story(row: dict[str, Any]) -> str:
    text = row["detail"]
    if row["undoes"]:
        text += f" This undid {row['undoes']}."
    if row["undone_by"]:
        text += f" Undone by {row['undone_by']}."
    return text


def _check_paths(source: SourceOptions, state: Path) -> None:
    for path in source.source or ():
        if state.resolve().is_relative_to(Path(path).expanduser().resolve()):
            raise InputError(
                f"{path} is read as the panel, so the state cannot go there. Choose another place."
            )


def _load(source: SourceOptions, history: History | None) -> Panel:
    """Read the source as a history's was, except where an option overrides a saved decision."""
    if history is None or source.tickers:
        return source.load(tolerant=True)
    given = asdict(source)
    is_told = value_options(source.values or "auto")["values"] != "auto"
    if not is_told:
        given["values"] = None
    saved = {name: value for name, value in history.decisions.items() if given.get(name, value) is None}

    def load(**options: Any) -> Panel:
        if "=" in (source.values or "") and "values" in options:
            options["values"] += f",{source.values}"
        usual_units = None if is_told else history.units.by_name(history.series)
        return replace(source, **options).load(tolerant=True, usual_units=usual_units)

    return read_as(load, saved)


def _show(outcome: Outcome, *, as_json: bool, verbose: bool) -> None:
    errors = make_console(stderr=True)
    if as_json:
        _print_lines(map(_new_alert_columns, outcome.alerts))
        for line in lines_beside_alerts(outcome, outcome.brief):
            say(errors, line)
    else:
        console = make_console()
        for place, line in enumerate(printed_lines(outcome, verbose=verbose)):
            say(console, line, "bold red" if outcome.alerts and not place else "")
    for failure in (*outcome.failures, *outcome.undelivered):
        say(errors, f"Failed: {failure}", "red")
    sys.stdout.flush()


def _print_lines(objects: Iterable[dict[str, Any]]) -> None:
    for item in objects:
        print(json.dumps(item, allow_nan=False))


def _status_text(alert: Alert, review: Review | None) -> str:
    marks = {
        "withdrawn": alert.withdrawn,
        "corrected": alert.revised,
        "muted": alert.muted,
        "pending": alert.owed,
    }
    words = [name for name, mark in marks.items() if mark]
    if review is not None:
        words.append(review.verdict)
    return ", ".join(words) or "sent"


def _story(alert: Alert, review: Review | None) -> str:
    return f"{alert.detail} Note: {review.note}" if review and review.note else alert.detail


def _new_alert_columns(alert: Alert) -> dict[str, Any]:
    columns = alert.columns()
    if alert.revised:
        columns["revised"] = alert.revised
    return columns


def _review_columns(review: Review | None) -> dict[str, str | None]:
    if review is None:
        return {"review": None, "note": None, "reviewed": None}
    return {"review": review.verdict, "note": review.note, "reviewed": review.recorded}
