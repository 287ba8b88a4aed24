"""The summary of a backtest, and of a portfolio's tests, for a person at a terminal."""

import pandas as pd
from rich.console import Console

from r4ts.evaluate.backtest import BacktestResult, rival_name
from r4ts.report.summary import show_overview
from r4ts.report.terminal import heading, say, table
from r4ts.report.text import VARIANCES_HEADERS, VARIANCES_TITLE, figure, rough_figure, variance_rows
from r4ts.risk.checks import shown_tests
from r4ts.risk.days import var_name
from r4ts.risk.result import PortfolioRisk

MOST_SERIES = 5  # whose intervals are shown


def show_backtest(console: Console, result: BacktestResult) -> None:
    show_overview(console, result.scan, verbose=True)
    _accuracy(console, result)
    _coverage(console, result.coverage)
    _variances(console, result.variances)
    heading(console, "Verdict")
    for sentence in result.verdict.splitlines():
        say(console, sentence)


def show_tests(console: Console, risk: PortfolioRisk) -> None:
    heading(console, f"The portfolio's {var_name(risk.level, risk.horizon)}")
    rows = [
        (
            test["test"],
            f"{test['rows']:,}",
            rough_figure(test["observed"]),
            rough_figure(test["expected"]),
            figure(test["p_value"], ".3g"),
            test["result"],
        )
        for test in shown_tests(risk.tests).to_dict("records")
    ]
    table(console, ["test", "rows", "observed", "expected", "p", "result"], rows, "rows,observed,expected,p")
    for line in (risk.verdict, *(outcome.sentence() for outcome in risk.outcomes), *risk.notes):
        say(console, line)


def _accuracy(console: Console, result: BacktestResult) -> None:
    heading(console, "One-step forecasts (the test is that r4ts improves on each rival)")
    rows = [
        (
            rival_name(model["model"], result.scan),
            f"{model['mse']:.4e}",
            f"{model['trimmed_mse']:.4e}",
            f"{model['r2']:+.2%}",
            figure(model["clark_west"], ".2f"),
            figure(model["p_value"], ".2g"),
        )
        for model in result.accuracy.to_dict("records")
    ]
    headers = ["model", "MSE", "trimmed MSE", "R²", "Clark-West", "p"]
    table(console, headers, rows, ",".join(headers[1:]))


def _variances(console: Console, variances: pd.DataFrame) -> None:
    heading(console, VARIANCES_TITLE)
    numeric = [name for name in VARIANCES_HEADERS if name != "of"]
    table(console, VARIANCES_HEADERS, variance_rows(variances), ",".join(numeric))


def _coverage(console: Console, coverage: pd.DataFrame) -> None:
    worst = coverage.sort_values("kupiec_p").head(MOST_SERIES)
    heading(console, f"Intervals: the {len(worst)} series farthest from their level")
    rows = [
        (
            series["series"],
            f"{series['rows']:,}",
            f"{series['coverage']:.1%}",
            f"{series['kupiec_p']:.2g}",
            f"{series['christoffersen_p']:.2g}",
        )
        for series in worst.to_dict("records")
    ]
    headers = ["series", "rows", "coverage", "Kupiec p", "Christoffersen p"]
    table(console, headers, rows, ",".join(headers[1:]))
