"""The summary of a scan, a backtest or a portfolio, for a person at a terminal."""

from textwrap import shorten

import pandas as pd
from rich.console import Console

from r4ts.detect.bad_rows import BadRow
from r4ts.detect.findings import unscored_kinds
from r4ts.evaluate.backtest import BacktestResult, rival_name
from r4ts.panel.panel import has_returns
from r4ts.report.brief import details_with_costs, is_breached, portfolio_lines
from r4ts.report.incidents import incidents_of, still_open_text
from r4ts.report.terminal import heading, say, table
from r4ts.report.text import (
    AFTER_FAILED_WINDOWS,
    INCIDENT_HEADERS,
    VARIANCES_HEADERS,
    VARIANCES_TITLE,
    asked_text,
    counts_of_levels,
    earlier_open_episodes,
    event_name,
    factor_lines,
    figure,
    incident_rows,
    is_judged,
    is_of_levels,
    latest_findings,
    n_open,
    n_unconverged,
    on_latest_date,
    quiet_lines,
    rate_text,
    revision_lines,
    rough_figure,
    score_text,
    shown_scores,
    unjudged_lines,
    variance_rows,
)
from r4ts.risk.checks import shown_tests
from r4ts.risk.days import var_name
from r4ts.risk.result import PortfolioRisk
from r4ts.scanning.findings import concerning, is_in, told_once
from r4ts.scanning.result import ScanResult, wording_of
from r4ts.scanning.tables import failed_fits
from r4ts.wording import count, date_text, span_text

# The most rows that are shown, so that a summary stays about a screen long.
MOST_LATEST = 20
MOST_OPEN = 8
MOST_LARGEST = 5
BAD_ROW_CHARACTERS = 220  # of an earlier one, whose list of values may be long
MOST_OUTLOOKS = 15


def show_scan(
    console: Console, result: ScanResult, risk: PortfolioRisk | None = None, only: str | None = None
) -> None:
    """`only` is "faults" or "moves", or None for all."""
    _overview(console, result)
    if only is not None:
        say(console, f"Below are only the {only}. The tables and the report hold everything.", "bold")
    _latest_date(console, result, risk, only)
    for line in unjudged_lines(result):
        say(console, f"  {line}", "yellow")
    for line in factor_lines(result):
        say(console, f"  {line}")
    _incidents(console, incidents_of(result, only))
    _open_episodes(console, earlier_open_episodes(result, only))

    findings = told_once(concerning(result.findings, only))
    anomalies = findings[is_in(findings, "anomalies")]
    is_unscored = anomalies["kind"].isin(unscored_kinds())
    _largest_anomalies(console, anomalies[~is_unscored], result.scores.columns[has_returns(result.panel)])
    _unscored_anomalies(console, anomalies[is_unscored])
    _bad_rows(console, findings[(findings["kind"] == BadRow.kind) & ~on_latest_date(result, findings)])
    if only != "faults":
        _market_events(console, result, findings[is_in(findings, "market_events")])
    _betas(console, result)
    _leads(console, result)
    _outlook(console, result)


def show_backtest(console: Console, result: BacktestResult) -> None:
    _overview(console, result.scan)
    _accuracy(console, result)
    _coverage(console, result.coverage)
    _variances(console, result.variances)
    heading(console, "Verdict")
    for sentence in result.verdict.splitlines():
        say(console, sentence)


def show_brief(console: Console, result: ScanResult, risk: PortfolioRisk) -> None:
    outcome, *details = portfolio_lines(result, risk)
    say(console, outcome, "bold red" if is_breached(risk) else "bold")
    for line in (*details, *risk.notes):
        say(console, f"  {line}")
    console.print()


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


def _overview(console: Console, result: ScanResult) -> None:
    dates = result.scores.index
    n_rows, n_series = result.scores.shape
    span = span_text(dates)
    say(console, f"{count(n_series, 'series', 'series')}, {count(n_rows, 'row')}, {span}", "bold")

    anomalies = count(len(result.anomalies), "anomaly", "anomalies")
    by_kind = [f"{number:,} {kind}" for kind, number in result.anomalies["kind"].value_counts().items()]
    if by_kind:
        anomalies += f" ({', '.join(by_kind)})"
    if is_of_levels(result):
        counts = counts_of_levels(result, anomalies)
    else:
        events = count(len(result.market_events), event_name(result))
        counts = [anomalies, events, count(len(result.episodes), "episode")]
    say(console, f"{', '.join(counts)}, {count(len(result.fits), 'window')}.")

    n_judged = int(result.scores.count().sum())
    if n_judged:
        rate = result.flags.to_numpy().sum() / n_judged
        asked = asked_text(float(result.settings.alert_rate))
        say(console, f"Flagged {rate_text(rate)} of {n_judged:,} judged values, for {asked} asked.")
    for note in result.panel.notes:
        say(console, f"Note: {note}")
    _troubled_windows(console, result.fits)


def _troubled_windows(console: Console, fits: pd.DataFrame) -> None:
    failed = failed_fits(fits)
    if len(failed):
        text = (
            f"FAILED: {len(failed)} of {count(len(fits), 'window')}; the rows {AFTER_FAILED_WINDOWS}. "
            f"The first, ending {date_text(failed['end'].iloc[0])}: {failed['error'].iloc[0]}"
        )
        say(console, text, "bold red")
    unconverged = n_unconverged(fits)
    if unconverged:
        say(console, f"{count(unconverged, 'window')} did not converge; see the table fits.", "yellow")


def _latest_date(console: Console, result: ScanResult, risk: PortfolioRisk | None, only: str | None) -> None:
    latest = latest_findings(result, only)
    n_breaches = 0
    if risk is not None:
        n_breaches = int(on_latest_date(result, concerning(risk.findings, only)).sum())
    n_alerts = latest.n_alerts + n_breaches
    n_judged = int(is_judged(result).sum())

    title = f"Latest date, {date_text(result.scores.index[-1])}"
    if n_alerts:
        heading(console, f"{title}: {count(n_alerts, 'alert')}", "bold red")
    elif n_judged and (still_open := still_open_text(result, only)):
        heading(console, f"{title}: no new {only or 'alerts'}, but {still_open}", "bold red")
    elif n_judged:
        heading(console, f"{title}: no {only or 'alerts'} among {n_judged:,} series")
    elif not n_open(result):
        heading(console, f"{title}: the markets were closed")
    else:
        heading(console, f"{title}: nothing could be judged")

    lines = ["The portfolio breached its value at risk."] if n_breaches else []
    lines += list(latest.market_events["detail"])
    lines += details_with_costs(latest.episodes.head(MOST_LATEST))
    lines += revision_lines(result)
    if not n_alerts and only is None:
        lines += quiet_lines(result)
    for line in lines:
        say(console, f"  {line}")
    if len(latest.anomalies):
        _anomaly_table(console, latest.anomalies.head(MOST_LATEST))
    if len(latest.anomalies) > MOST_LATEST:
        say(console, f"  … and {len(latest.anomalies) - MOST_LATEST} more in the table anomalies.")


def _incidents(console: Console, incidents: pd.DataFrame) -> None:
    if incidents.empty:
        return
    title, rows = incident_rows(incidents)
    heading(console, title)
    table(console, INCIDENT_HEADERS, rows, "score")


def _open_episodes(console: Console, episodes: pd.DataFrame) -> None:
    if episodes.empty:
        return
    which = f": the latest {MOST_OPEN} of {len(episodes):,}" if len(episodes) > MOST_OPEN else ""
    heading(console, f"Open episodes{which}")
    rows = [
        (date_text(episode["date"]), episode["kind"], episode["detail"])
        for episode in episodes.head(MOST_OPEN).to_dict("records")
    ]
    table(console, ["raised", "kind", "what is happening"], rows)


def _largest_anomalies(console: Console, anomalies: pd.DataFrame, with_returns: pd.Index) -> None:
    """The most surprising, and also the biggest, since a tiny move can top the scores."""
    if anomalies.empty:
        return
    scores = anomalies["score"].abs()
    by_score = scores.nlargest(MOST_LARGEST).index
    if with_returns.empty:  # sizes in unlike units cannot be compared
        heading(console, "Largest anomalies")
        _anomaly_table(console, anomalies.loc[by_score])
        return
    sizes = (anomalies["observed"] - anomalies["expected"]).abs()[anomalies["series"].isin(with_returns)]
    by_size = sizes.drop(by_score, errors="ignore").nlargest(MOST_LARGEST).index
    order = scores[by_score.union(by_size)].sort_values(ascending=False).index
    heading(console, "Largest anomalies, by score and by size")
    _anomaly_table(console, anomalies.loc[order])


def _unscored_anomalies(console: Console, anomalies: pd.DataFrame) -> None:
    if anomalies.empty:
        return
    latest = anomalies.tail(MOST_LARGEST)
    heading(console, f"Other faults of the data: the latest {len(latest)} of {len(anomalies):,}")
    _anomaly_table(console, latest)


def _bad_rows(console: Console, bad_rows: pd.DataFrame) -> None:
    if bad_rows.empty:
        return
    latest = bad_rows.tail(MOST_LARGEST)
    heading(console, f"Bad rows: the latest {len(latest)} of {len(bad_rows):,}")
    rows = [
        (date_text(found["date"]), shorten(found["detail"], BAD_ROW_CHARACTERS, placeholder=" …"))
        for found in latest.to_dict("records")
    ]
    table(console, ["raised", "what is wrong"], rows)


def _anomaly_table(console: Console, anomalies: pd.DataFrame) -> None:
    anomalies = anomalies.assign(score=shown_scores(anomalies), detail=details_with_costs(anomalies))
    rows = [
        (
            date_text(anomaly["date"]),
            anomaly["kind"],
            score_text(anomaly["score"]),
            figure(anomaly["p_fault"], ".2f"),
            anomaly["detail"],
        )
        for anomaly in anomalies.to_dict("records")
    ]
    table(console, ["date", "kind", "score", "p_fault", "what happened"], rows, "score,p_fault")


def _market_events(console: Console, result: ScanResult, events: pd.DataFrame) -> None:
    if events.empty:
        if not is_of_levels(result):
            heading(console, "No market events")
        return
    largest = events.loc[events["score"].abs().nlargest(MOST_LARGEST).index]
    latest = date_text(events["date"].iloc[-1])
    which = f"the largest {len(largest)} of {len(events):,} (the latest was on {latest})"
    heading(console, f"{event_name(result).capitalize()}s: {which}")
    rows = [
        (date_text(event["date"]), score_text(event["score"]), event["detail"])
        for event in largest.to_dict("records")
    ]
    table(console, ["date", "score", "what happened"], rows, "score")


def _betas(console: Console, result: ScanResult) -> None:
    if result.exposures is None:
        return
    rows = []
    for name, column in result.betas().items():
        betas = column.dropna().sort_values(kind="stable")
        if len(betas):
            ends = [f"{betas.iloc[end]:z.3g} {betas.index[end]}" for end in (0, -1)]
            rows.append((str(name), f"{betas.median():z.3g}", *ends))
    if rows:
        heading(console, "Betas on the known factors")
        table(console, ["factor", "median", "lowest", "highest"], rows, "median")


def _leads(console: Console, result: ScanResult) -> None:
    followers = list(result.leads.groupby("follower", sort=False))
    if followers:
        naive = rival_name("zero", result)
        heading(console, f"Who leads whom, where the forecasts have beaten {naive}")
    for follower, leads in followers[:MOST_LARGEST]:
        leaders = [
            f"{leader} (inversely)" if coefficient < 0 else str(leader)
            for leader, coefficient in zip(leads["leader"], leads["coefficient"], strict=True)
        ]
        names = ", ".join(dict.fromkeys(leaders))  # one may lead at several lags
        say(console, f"  {follower} follows {names}: its forecasts have an R² of {leads['r2'].iloc[0]:.0%}.")


def _outlook(console: Console, result: ScanResult) -> None:
    next_row = result.outlook[result.outlook["step"] == 1]
    if next_row.empty:
        heading(console, "No outlook: no series is still moving")
        return
    words = wording_of(result.panel, result.labels, None)
    widths = (next_row["upper"] - next_row["lower"]).mask(next_row["series"].isin(words.level_series), 0.0)
    widest = next_row.loc[widths.nlargest(MOST_OUTLOOKS).index]
    which = ", widest first"
    if len(widest) < len(next_row):
        which = f": the widest {len(widest)} of {len(next_row):,}"
    heading(console, f"Outlook for the next row, with {100 * result.settings.coverage:g}% intervals{which}")
    rows = []
    for outlook in widest.to_dict("records"):
        number = words.of(outlook["series"]).number
        numbers = [number(outlook[name], outlook["upper"]) for name in ("forecast", "lower", "upper")]
        rows.append([outlook["series"], *numbers])
    table(console, ["series", "forecast", "lower", "upper"], rows, "forecast,lower,upper")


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
    worst = coverage.sort_values("kupiec_p").head(MOST_LARGEST)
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
