"""Plots of scans and fitted models. Each draws on `ax`, or on a new figure, and returns the axes."""

from r4ts.plot._betas import betas
from r4ts.plot._factors import factors, loadings  # a module named factors would shadow the function
from r4ts.plot.paths import fan
from r4ts.plot.responses import impulse_response, spillover
from r4ts.plot.risk import contributions, value_at_risk
from r4ts.plot.scores import row_scores, score_map
from r4ts.plot.search import criterion, detection_path
from r4ts.plot.series import anomalies, forecast

__all__ = [
    "anomalies",
    "betas",
    "contributions",
    "criterion",
    "detection_path",
    "factors",
    "fan",
    "forecast",
    "impulse_response",
    "loadings",
    "row_scores",
    "score_map",
    "spillover",
    "value_at_risk",
]
