"""Which sections the page has, and their links in the menu. A section with nothing to say has neither."""

from typing import Any, NamedTuple

TITLES = {  # by the section's id, in the order of the page
    "backtest": "Verdict",
    "today": "Latest",
    "risk": "Risk",
    "scenarios": "Scenarios",
    "benchmark": "Benchmark",
    "currencies": "Currencies",
    "anomalies": "Findings",
    "series": "Series",
    "map": "Map",
    "betas": "Betas",
    "factors": "Factors",
    "outlook": "Outlook",
    "leads": "Leads",
    "health": "Health",
    "run": "Notes",
}
WITHOUT_SCRIPT = ("backtest", "today", "risk", "scenarios", "currencies", "health", "run")


class Link(NamedTuple):
    address: str
    title: str
    needs_script: bool


def shown_sections(
    data: dict[str, Any], health: dict[str, Any], *, is_backtest: bool, has_scenarios: bool
) -> list[str]:
    """Their ids. `data` is what the scripts draw, and `health` the model's summary."""
    has_findings = bool(data["findings"]["items"])
    has_content = {
        "backtest": is_backtest,
        "risk": data["risk"] is not None,
        "scenarios": has_scenarios,
        "benchmark": data["benchmark"] is not None,
        "currencies": data["risk"] is not None and "currency" in data["risk"]["by"],
        "anomalies": has_findings,
        "map": has_findings or health["judged"] > 0,
        "betas": data["betas"] is not None,
        "factors": bool(data["factors"]),
        "outlook": bool(data["forecasts"]["series"]),
        "leads": bool(data["leads"]),
        "health": (data["hasRecord"] and health["judged"] > 0) or health["failed"] > 0,
    }
    return [section for section in TITLES if has_content.get(section, True)]


def menu_links(sections: list[str], *, has_incidents: bool) -> list[Link]:
    """Incidents are in the list of findings, so their link sets its filter, and the next one clears it."""
    links = []
    for section in sections:
        if section == "anomalies" and has_incidents:
            links.append(Link("anomalies?kind=incident", "Incidents", needs_script=True))
            links.append(Link("anomalies?kind=", "All findings", needs_script=True))
        else:
            links.append(Link(section, TITLES[section], needs_script=section not in WITHOUT_SCRIPT))
    return links
