"""From a panel to the engine's rows, and from what the engine made of them to a `ScanResult`."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r4ts.arrays import Floats, Ints
from r4ts.detect.actions import action_repair, adjustment_notes
from r4ts.detect.findings import Finding
from r4ts.detect.invalid import invalid_values
from r4ts.detect.jumps import Reversal
from r4ts.detect.rows import Bars, Rows
from r4ts.detect.sentences import Wording, as_percent
from r4ts.detect.wrong_closes import RevisedVerdict
from r4ts.model.forecasts import Forecasts
from r4ts.model.past_fits import PastFits
from r4ts.panel.panel import FIELDS, Panel, amended, series_in
from r4ts.panel.units import LEVEL_UNITS
from r4ts.scanning.batch import Batch, Present
from r4ts.scanning.events import KnownEvents, listed_actions, seconds
from r4ts.scanning.findings import VIEWS, as_row, findings_table, identify, is_in
from r4ts.scanning.known import Exposures, LinedUpFactors
from r4ts.scanning.known_notes import notes_on_factors
from r4ts.scanning.ledger import Ledger
from r4ts.scanning.result import ScanResult, wording_of
from r4ts.scanning.settings import Settings
from r4ts.scanning.status import Arrivals, status_table, with_factors
from r4ts.scanning.tables import Labels, grids, model_tables


def rows_of(panel: Panel, order: Ints) -> Rows:
    """A panel's rows for the engine, with the series in its `order`."""
    lead = len(panel.table) - len(panel.modelled)

    def ordered(table: pd.DataFrame) -> Floats:
        return table.to_numpy()[lead:].take(order, axis=1)

    def in_units(*units: str) -> Floats | None:
        series = series_in(panel, *units)[order]
        if not series.any():
            return None
        return ordered(panel.table) if series.all() else np.where(series, ordered(panel.table), np.nan)

    values = panel.modelled.to_numpy().take(order, axis=1)
    usable = FIELDS if panel.unit == "prices" else ("volume",)
    given = {name: ordered(panel.bars[name]) for name in usable if name in panel.bars}
    unknown = np.broadcast_to(np.nan, values.shape)
    return Rows(
        values=values,
        times=seconds(panel.modelled.index),
        prices=in_units("prices"),
        levels=in_units(*LEVEL_UNITS),
        bars=Bars(**{name: given.get(name, unknown) for name in FIELDS}) if given else None,
        actions=listed_actions(panel, order),
    )


def first_repaired_row(batch: Batch) -> int:
    """The batch's first row, or that of an earlier move which one of its rows undoes or explains."""
    undone = [found.undoes for found in batch.findings if isinstance(found, Reversal)]
    revised = [found.revises for found in batch.findings if isinstance(found, RevisedVerdict)]
    return min([batch.first_row, *undone, *revised, *(action.row for action in batch.actions)])


class Provenance(NamedTuple):
    """Where the rows of a batch came from."""

    labels: Labels
    events: KnownEvents
    arrivals: Arrivals
    panel: Panel  # of its rows
    repairable: Panel  # of those from its `first_repaired_row` on
    recent: Panel | None = None  # for an update: of its rows and some before, to be drawn
    factors: LinedUpFactors | None = None


def result_of(
    batch: Batch, present: Present, source: Provenance, settings: Settings, *, overwrite: bool = False
) -> ScanResult:
    """With `overwrite` the result takes over the batch's grids, which spares a copy but spoils the batch."""
    labels = source.labels
    exposures = _exposures(batch, present, source)
    words = wording_of(source.panel, labels, exposures)
    raised = _labelled(_each_once(batch.findings), labels, words)
    ongoing = _labelled((each.raised for each in present.ongoing), labels, words)
    latest = _labelled((each.latest for each in present.ongoing), labels, words)
    open_episodes = [found for found in ongoing if found.family == "episodes"]
    findings = _ordered([*raised, *invalid_values(source.panel)], source.events)
    # In one go, since most of a table's time goes to its many columns.
    found = findings_table([*findings, *_ordered(ongoing, source.events)], words, VIEWS)
    as_raised = found.iloc[len(findings) :]
    tables = model_tables(labels, batch, present)  # first: making them takes most room
    tables |= grids(labels, batch, overwrite)
    adjustment = adjustment_notes(batch.actions, present.action_log_odds)
    status = status_table(
        present.latest_row.reordered(labels.places), source.arrivals, open_episodes, labels.series
    )
    return ScanResult(
        **tables,
        row_scores=pd.Series(batch.row_scores, tables["scores"].index, name="row_score"),
        activity=_activity(batch, source, overwrite),
        findings=found.iloc[: len(findings)].copy(),
        status=status if exposures is None else with_factors(status, exposures.lacking(), labels.dates),
        open_episodes=as_raised[is_in(as_raised, "episodes")].reset_index(drop=True),
        still_open=_as_of_latest(as_raised, ongoing, latest, status, words),
        panel=_screened(batch, source, (*adjustment, *(exposures.notes if exposures else ()))),
        recent=source.recent,
        settings=replace(settings, alert_rate=present.alert_rate, refit=present.refit),
        asked_settings=settings,
        labels=labels,
        first_row=batch.first_row,
        joint=Forecasts(
            past=batch.prediction,
            coming=present.prediction,
            timetable=source.events.timetable,
            fits=PastFits(batch.scaled, settings.model_spec),
        ),
        cutoff=present.cutoff,
        ledger=_ledger(batch, present, source, tables["expected"]),
        adjustment=adjustment,
        exposures=exposures,
        closures=source.arrivals.closures,
    )


def _as_of_latest(
    as_raised: pd.DataFrame,
    raised: list[Finding],
    latest: list[Finding],
    status: pd.DataFrame,
    words: Wording,
) -> pd.DataFrame:
    """The ongoing findings, with sentences of the latest row. A stale series that turns missing is that."""
    sentences = {
        identify(then.date, then.series, then.kind): as_row(now, words)["detail"]
        for then, now in zip(raised, latest, strict=True)
    }
    table = as_raised.assign(detail=as_raised["id"].map(sentences).astype(as_raised["detail"].dtype))
    has_no_value = table["series"].isin(status.index[status["status"] == "missing"])
    return table[is_in(table, "episodes") | ~has_no_value].reset_index(drop=True)


def _exposures(batch: Batch, present: Present, source: Provenance) -> Exposures | None:
    if source.factors is None or batch.known is None or present.known is None:
        return None
    return Exposures(
        factors=source.factors,
        labels=source.labels,
        grids=batch.known,
        latest=present.known,
        notes=notes_on_factors(source.factors, source.panel, batch.known.contradicted),
    )


def _each_once(findings: Iterable[Finding]) -> list[Finding]:
    """An episode is given again when it is closed, and the later one counts."""
    latest: dict[Any, Finding] = {}
    for place, found in enumerate(findings):
        key = (found.date, found.kind, found.series) if found.family == "episodes" else place
        latest[key] = found
    return list(latest.values())


def _labelled(findings: Iterable[Finding], labels: Labels, words: Wording) -> list[Finding]:
    date_of = cache(labels.dates.__getitem__)
    names = list(labels.series[labels.order])
    labelled = []
    for found in findings:
        found = found.relabelled(date_of, names.__getitem__)
        if found.family == "anomalies" and words.of(found.series).unit == "returns":
            found = found.with_facts(change_pct=as_percent(found.observed))
        labelled.append(found)
    return labelled


def _ordered(findings: list[Finding], events: KnownEvents) -> list[Finding]:
    """By date, and with their known events. Within a date, anomalies go by the size of their scores."""
    families = list(VIEWS)
    dates = pd.Index([found.date for found in findings], tupleize_cols=False)
    rows = events.dates.to_flat_index().get_indexer(dates).tolist() if findings else []

    def rank(pair: tuple[Finding, int]) -> tuple[Any, ...]:
        found, row = pair
        within: Any = found.kind
        if found.family == "anomalies":
            within = inf if isnan(found.score) else -round(abs(found.score), 9)
        return row, families.index(found.family), within, "" if found.series is None else str(found.series)

    return [events.label(found, row) for found, row in sorted(zip(findings, rows, strict=True), key=rank)]


def _activity(batch: Batch, source: Provenance, overwrite: bool) -> pd.DataFrame | None:
    if not len(batch.scores) and source.panel.bars:
        return source.labels.grid(batch.first_row, batch.scores)
    if batch.activity is None:
        return None
    return source.labels.grid(batch.first_row, batch.activity, overwrite=overwrite)


def _screened(batch: Batch, source: Provenance, notes: tuple[str, ...]) -> Panel:
    """The panel as the model saw it."""
    panel = amended(source.panel, notes=[*source.panel.notes, *notes])
    if not any(len(cells.rows) for cells in batch.changed):
        return panel
    values = panel.modelled.to_numpy(copy=True)
    for cells in batch.changed:
        values[cells.rows - batch.first_row, source.labels.order[cells.series]] = cells.values
    return amended(panel, modelled=pd.DataFrame(values, panel.modelled.index, panel.modelled.columns))


def _ledger(batch: Batch, present: Present, source: Provenance, expected: pd.DataFrame) -> Ledger:
    first_row = first_repaired_row(batch)
    order = source.labels.order.tolist()
    findings = _each_once([*present.open_episodes, *batch.findings])
    faults = [found for found in findings if found.data_fault or found.bad_row_date is not None]
    faults.sort(key=lambda found: found.date)
    actions = (
        action._replace(row=action.row - first_row, series=order[action.series]) for action in batch.actions
    )
    return Ledger(
        panel=source.repairable,
        findings=[found.relabelled(lambda row: row - first_row, order.__getitem__) for found in faults],
        actions=[repair for action in actions if (repair := action_repair(action, present.action_log_odds))],
        expected=expected.to_numpy(),
    )
