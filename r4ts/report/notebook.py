"""Results as a notebook shows them: a few lines and a short table, in the notebook's own style."""

from collections.abc import Iterable, Sequence
from html import escape

import pandas as pd

from r4ts.evaluate.backtest import TABLES, BacktestResult, rival_name
from r4ts.report.incidents import incidents_of, still_open_text
from r4ts.report.text import (
    INCIDENT_HEADERS,
    VARIANCES_HEADERS,
    VARIANCES_TITLE,
    counts_of_levels,
    earlier_open,
    factor_lines,
    figure,
    incident_rows,
    is_judged,
    is_of_levels,
    latest_findings,
    n_open,
    revision_lines,
    score_text,
    shown_scores,
    unjudged_lines,
    variance_rows,
)
from r4ts.scanning.findings import is_in, told_once
from r4ts.scanning.result import GRIDS, LISTS, ScanResult
from r4ts.scanning.tables import failed_fits
from r4ts.wording import date_text, span_text

MOST_SHOWN = 5  # findings in each list, so that a result does not fill the notebook


def scan_html(result: ScanResult) -> str:
    parts = _overview("ScanResult", result)
    if len(result.scores):
        parts += _latest_date(result)
    parts += [_paragraph(line, lead="No all-clear:") for line in unjudged_lines(result)]
    parts += map(_paragraph, factor_lines(result))
    parts += _incidents(incidents_of(result))
    parts += _open_episodes(earlier_open(result))

    anomalies = told_once(result.findings[is_in(result.findings, "anomalies")])
    anomalies = anomalies.assign(score=shown_scores(anomalies))
    latest = anomalies.sort_values("date", ascending=False, kind="stable").head(MOST_SHOWN)
    other_scores = anomalies["score"].drop(latest.index).dropna()
    largest = anomalies.loc[other_scores.abs().nlargest(MOST_SHOWN).index]
    if len(latest):
        parts.append(_anomaly_table("The latest anomalies", latest))
    if len(largest):
        parts.append(_anomaly_table("The largest of the rest", largest))
    return _cell_output(parts, [*LISTS, "status", "row_scores", *GRIDS])


def backtest_html(result: BacktestResult) -> str:
    parts = _overview("BacktestResult", result.scan)
    parts += [_paragraph(sentence) for sentence in result.verdict.splitlines()]
    rows = [
        (
            rival_name(model["model"], result.scan),
            f"{model['mse']:.3e}",
            figure(model["r2"], "+.2%"),
            figure(model["p_value"], ".2g"),
        )
        for model in result.accuracy.to_dict("records")
    ]
    parts.append(_table("One-step forecasts", ["model", "MSE", "R²", "p that r4ts is no better"], rows))
    parts.append(_table(VARIANCES_TITLE, VARIANCES_HEADERS, variance_rows(result.variances)))
    return _cell_output(parts, TABLES)


def _overview(name: str, result: ScanResult) -> list[str]:
    dates = result.scores.index
    span = f", {span_text(dates)}" if len(dates) else ""
    size = f"{result.scores.shape[1]:,} series{span}. Rows: {len(dates):,}."
    if is_of_levels(result):
        counts = f"{', '.join(counts_of_levels(result))}."
    else:
        counts = (
            f"Anomalies: {len(result.anomalies):,}. Market events: {len(result.market_events):,}. "
            f"Episodes: {len(result.episodes):,}."
        )
    parts = [_paragraph(f"{size} {counts}", lead=f"{name}:")]
    n_failed = len(failed_fits(result.fits))
    if n_failed:
        lead = f"Failed windows: {n_failed:,} of {len(result.fits):,}."
        parts.append(_paragraph("See the table fits.", lead=lead))
    return parts


def _latest_date(result: ScanResult) -> list[str]:
    """The count of its alerts, and the sentences of those that the table of anomalies does not hold."""
    latest = latest_findings(result)
    judged = is_judged(result)
    if latest.n_alerts:
        verdict = f"{latest.n_alerts:,}."
    elif judged.any() and (still_open := still_open_text(result)):
        verdict = f"no new ones, but {still_open}."
    elif judged.any():
        verdict = f"none among the {judged.sum():,} of {len(judged):,} series that were judged."
    else:
        verdict = "nothing could be judged." if n_open(result) else "the markets were closed."
    parts = [_paragraph(verdict, lead=f"Alerts on {date_text(result.scores.index[-1])}:")]
    details = [*latest.market_events["detail"], *latest.episodes["detail"], *revision_lines(result)]
    return parts + [_paragraph(detail) for detail in details[:MOST_SHOWN]]


def _incidents(incidents: pd.DataFrame) -> list[str]:
    if incidents.empty:
        return []
    title, rows = incident_rows(incidents)
    return [_table(title, INCIDENT_HEADERS, rows)]


def _open_episodes(episodes: pd.DataFrame) -> list[str]:
    if episodes.empty:
        return []
    text = episodes["detail"].iloc[0]
    if len(episodes) > 1:
        text += f" And {len(episodes) - 1:,} more."
    return [_paragraph(text, lead="Still open:")]


def _anomaly_table(caption: str, anomalies: pd.DataFrame) -> str:
    rows = [
        (date_text(anomaly["date"]), anomaly["kind"], score_text(anomaly["score"]), anomaly["detail"])
        for anomaly in anomalies.to_dict("records")
    ]
    return _table(caption, ["date", "kind", "score", "what happened"], rows)


def _cell_output(parts: list[str], table_names: Iterable[str]) -> str:
    """The classes stop MathJax, in each kind of notebook, from typesetting a name that holds dollar signs."""
    tables = ", ".join(f"<code>.{name}</code>" for name in table_names)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}<p>Tables: {tables}</p></div>'


def _paragraph(text: str, lead: str = "") -> str:
    bold = f"<b>{escape(lead)}</b> " if lead else ""
    return f"<p>{bold}{escape(text)}</p>"


def _table(caption: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    title = f'<caption style="text-align:left;caption-side:top">{caption}</caption>'
    head = _table_row("th", headers)
    body = "".join(_table_row("td", row) for row in rows)
    return f'<table class="dataframe">{title}<thead>{head}</thead><tbody>{body}</tbody></table>'


def _table_row(tag: str, texts: Sequence[str]) -> str:
    """Only the last cell may wrap."""
    *first, last = map(escape, texts)
    cells = [f'<{tag} style="text-align:left;white-space:nowrap">{text}</{tag}>' for text in first]
    cells.append(f'<{tag} style="text-align:left">{last}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"
