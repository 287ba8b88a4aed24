"""Who leads whom, for the series whose forecasts have beaten zero."""

from typing import Any

from r4ts.report.page.view import View


def leads_data(view: View) -> list[dict[str, Any]]:
    """One entry for each row of `result.leads`, with the series as their places."""
    leads = view.result.leads
    places = {name: view.columns(leads[name]) for name in ("leader", "follower")}
    return [
        {str(name): value for name, value in row.items()} for row in leads.assign(**places).to_dict("records")
    ]
