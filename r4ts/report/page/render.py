"""Putting the page together. The first screen is plain HTML, and the scripts draw the rest."""

from base64 import b64encode
from dataclasses import asdict
from functools import cache
from hashlib import sha256
from importlib.resources import files
from math import isnan
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from r4ts import __version__
from r4ts.evaluate.backtest import USEFUL, BacktestResult, rival_name
from r4ts.report.grids import Grids, true_minus
from r4ts.report.incidents import is_incident
from r4ts.report.page import charts
from r4ts.report.page.betas import betas_data
from r4ts.report.page.factors import factors_data
from r4ts.report.page.findings import as_items, family_counts, listed_findings, placed_findings
from r4ts.report.page.health import forecast_gains, health_data, health_summary, record_data
from r4ts.report.page.latest import alerts_card, scores_card, tiles
from r4ts.report.page.menu import menu_links, shown_sections
from r4ts.report.page.packing import pack
from r4ts.report.page.portfolio import portfolio_card
from r4ts.report.page.scenarios import scenario_lines, what_if_data
from r4ts.report.page.surroundings import surroundings_data
from r4ts.report.page.trust import series_remarks, status_tags, trust_card
from r4ts.report.text import (
    asked_text,
    event_name,
    is_of_levels,
    rate_text,
    rough_figure,
    unjudged_lines,
    variance_rows,
)
from r4ts.risk.checks import shown_tests
from r4ts.risk.result import PortfolioRisk
from r4ts.scanning.result import ScanResult
from r4ts.wording import abbreviated, count, joined, plain

STYLES = ("base", "menu", "latest", "tables", "charts")
SCRIPTS = (  # they share one scope, in this order
    *("data", "dom", "address", "format", "timeline", "chart", "table", "search", "menu"),
    *(
        "findings",
        "detail",
        "anomalies",
        "rowscores",
        "map",
        "betas",
        "factors",
        "outlook",
        "leads",
        "series",
    ),
    *("risk", "whatif", "health", "main"),
)
TINY_NAME_LENGTH = 11  # characters that fit on an axis of a phone


def render(result: ScanResult | BacktestResult, risk: PortfolioRisk | None = None) -> str:
    """The whole page. Its security policy lets it run its own script, and fetch nothing."""
    scan = result.scan if isinstance(result, BacktestResult) else result
    script = _concatenated("scripts", SCRIPTS, "js")
    context = {
        "version": __version__,
        "style": _concatenated("styles", STYLES, "css"),
        "script": script,
        "script_hash": b64encode(sha256(script.encode()).digest()).decode(),
        "settings": asdict(scan.settings),
        "notes": [plain(note) for note in scan.panel.notes],
        "result": scan,
        "backtest": result if isinstance(result, BacktestResult) else None,
        "risk": risk,
    }
    if scan.scores.empty:
        context["doubts"] = [plain(line) for line in (*scan.panel.failed, *unjudged_lines(scan))]
        return _environment().get_template("nothing.html").render(context)
    with np.errstate(over="ignore", invalid="ignore"):  # absurd values make a blank figure, not a warning
        context |= _contents(Grids(scan, earlier_rows=True), risk, is_backtest=scan is not result)
    return _environment().get_template("page.html").render(context)


def _contents(grids: Grids, risk: PortfolioRisk | None, *, is_backtest: bool) -> dict[str, Any]:
    """What the templates print, and under "data" what the scripts draw."""
    findings = placed_findings(grids)
    listed = listed_findings(grids, findings)
    incidents = listed[is_incident(listed)]
    gains = forecast_gains(grids)
    trust = trust_card(grids, findings)
    data = {
        "names": grids.names,
        "short": grids.short_names,
        "tiny": abbreviated(grids.names, TINY_NAME_LENGTH),
        "unit": grids.unit,
        "inPercent": grids.is_return.tolist(),
        "period": grids.period,
        "timeline": charts.timeline_data(grids),
        "first": grids.first_row,
        "hasRecord": grids.has_record,
        "alertRate": float(grids.settings.alert_rate),
        "coverage": float(grids.settings.coverage),
        "findings": {
            "items": as_items(grids, listed),
            "total": len(findings),
            **surroundings_data(grids, listed),
        },
        "rowScores": charts.row_score_data(grids, incidents["row"].to_numpy(np.intp)),
        "map": charts.map_data(grids),
        "factors": factors_data(grids),
        "forecasts": charts.outlook_data(grids) | record_data(grids, gains),
        "leads": charts.leads_data(grids),
        "series": charts.series_data(grids),
        "status": {"tags": status_tags(grids), "remarks": series_remarks(grids, findings)},
        "risk": None if risk is None else charts.risk_data(grids, risk),
        "benchmark": None if risk is None else charts.benchmark_data(grids, risk),
        "betas": betas_data(grids, risk),
        "whatIf": None if risk is None else what_if_data(grids, risk),
        "health": health_data(grids),
    }
    scenarios = [] if risk is None else scenario_lines(grids, risk)
    health = health_summary(grids)
    sections = shown_sections(data, health, is_backtest=is_backtest, has_scenarios=bool(scenarios))
    return {
        "data": pack(data),
        "sections": sections,
        "menu": menu_links(sections, has_incidents=len(incidents) > 0),
        "marks": charts.kinds_of_marks(listed),
        "grids": grids,
        "latest_date": grids.date(-1),
        "listed": len(listed),
        "total": len(findings),
        "families": family_counts(grids, findings),
        "held": int((findings["holder"] != "").sum()),
        "incidents": len(incidents),
        "of_levels": is_of_levels(grids.result),
        "event_name": event_name(grids.result),
        "trust": trust,
        "portfolio": None if risk is None else portfolio_card(grids, findings, risk),
        "scenarios": scenarios,
        "has_what_if": data["whatIf"] is not None,
        "has_row_scores": len(grids.result.scores) > 1 and grids.result.row_scores.notna().any(),
        "alerts": alerts_card(grids, findings, trust["state"]),
        "scores": scores_card(grids),
        "tiles": tiles(grids, findings, listed),
        "health": health,
        "gain": None if isnan(gains.overall) or not grids.has_record else gains.overall,
        "useful_gain": USEFUL,
    }


def _concatenated(folder: str, names: tuple[str, ...], suffix: str) -> str:
    home = files("r4ts.report.page") / folder
    return "\n".join((home / f"{name}.{suffix}").read_text(encoding="utf-8") for name in names)


def _figure(value: float, spec: str = ",") -> str:
    return "–" if isnan(value) else true_minus(format(value, spec))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("r4ts.report.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "rough_figure": rough_figure, "counted": count, "plain": plain}
    environment.filters |= {"shown_tests": shown_tests, "variance_rows": variance_rows, "joined": joined}
    environment.filters |= {"rate_text": rate_text, "asked_text": asked_text}
    environment.filters |= {"rival_name": rival_name}
    return environment
