"""The summary of a scan, for a person at a terminal: what needs a decision now, and then the history."""

from textwrap import shorten
from typing import NamedTuple

import pandas as pd
from rich.console import Console

from r4ts.evaluate.backtest import rival_name
from r4ts.panel.panel import has_returns
from r4ts.report.brief import brief_lines, details_with_costs, is_breached, portfolio_lines
from r4ts.report.incidents import incidents_of, still_open_text
from r4ts.report.terminal import heading, say, table
from r4ts.report.text import (
    AFTER_FAILED_WINDOWS,
    INCIDENT_HEADERS,
    asked_text,
    counts_of_levels,
    earlier_open,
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
    score_text,
    status_lines,
)
from r4ts.risk.result import PortfolioRisk
from r4ts.scanning.findings import concerning, is_in, told_once
from r4ts.scanning.result import ScanResult, wording_of
from r4ts.scanning.status import SOUND_STATUSES
from r4ts.scanning.tables import failed_fits
from r4ts.wording import count, date_text, some, span_text

FAULT_CHARACTERS = 220  # of an earlier one, whose list of values may be long
NAMED_MOVERS = 3  # in the line of a market event


class Limits(NamedTuple):
    """The most lines of each list."""

    latest: int  # of each family of findings
    history: int
    outlook: int


SHORT = Limits(latest=8, history=3, outlook=3)
LONG = Limits(latest=50, history=8, outlook=15)


def show_scan(
    console: Console,
    result: ScanResult,
    risk: PortfolioRisk | None = None,
    only: str | None = None,
    *,
    verbose: bool = False,
) -> None:
    """`only` is "faults" or "moves", or None for all."""
    limits = LONG if verbose else SHORT
    _latest_date(console, result, risk, only, limits.latest)
    if verbose and only is None:
        for line in quiet_lines(result):
            say(console, f"  {line}")
    if risk is not None:
        _portfolio(console, result, risk, verbose=verbose)
    _still_open(console, earlier_open(result, only), limits.history)

    console.print()
    show_overview(console, result, verbose=verbose)
    if only is not None:
        say(console, f"Only the {only} are shown. The tables and the report hold everything.")
    _incidents(console, incidents_of(result, only))
    findings = told_once(concerning(result.findings, only))
    is_told = on_latest_date(result, findings) | findings["id"].isin(result.still_open["id"])
    _faults(console, findings[findings["fault"] & ~is_told], limits.history)
    moves = findings[is_in(findings, "anomalies") & ~findings["fault"]]
    _largest_anomalies(console, result, moves, limits.history, verbose=verbose)
    _market_events(
        console, result, findings[is_in(findings, "market_events")], limits.history, verbose=verbose
    )
    _betas(console, result, risk)
    _leads(console, result, limits.history)
    _outlook(console, result, limits.outlook)


def show_overview(console: Console, result: ScanResult, *, verbose: bool) -> None:
    n_rows, n_series = result.scores.shape
    span = span_text(result.scores.index)
    say(console, f"{count(n_series, 'series', 'series')}, {count(n_rows, 'row')}, {span}", "bold")

    anomalies = count(len(result.anomalies), "anomaly", "anomalies")
    by_kind = result.anomalies["kind"].value_counts()
    if set(by_kind.index) - {"move"}:
        anomalies += f" ({', '.join(f'{number:,} {kind}' for kind, number in by_kind.items())})"
    if is_of_levels(result):
        counts = counts_of_levels(result, anomalies)
    else:
        events = count(len(result.market_events), event_name(result))
        counts = [anomalies, events, count(len(result.episodes), "episode")]
    say(console, f"{', '.join(counts)}.")

    n_judged = int(result.scores.count().sum())
    if verbose and n_judged:
        rate = rate_text(result.flags.to_numpy().sum() / n_judged)
        asked = asked_text(float(result.settings.alert_rate))
        windows = count(len(result.fits), "window")
        say(console, f"Flagged {rate} of {n_judged:,} judged values, for {asked} asked, in {windows}.")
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


def _latest_date(
    console: Console, result: ScanResult, risk: PortfolioRisk | None, only: str | None, most: int
) -> None:
    latest = latest_findings(result, only)
    is_breach = risk is not None and on_latest_date(result, concerning(risk.findings, only)).any()
    n_alerts = latest.n_alerts + int(is_breach)
    n_judged = int(is_judged(result).sum())

    title = f"Latest date, {date_text(result.scores.index[-1])}"
    if n_alerts:
        breach = ", with the portfolio's breach" if is_breach else ""
        say(console, f"{title}: {count(n_alerts, 'alert')}{breach}", "bold red")
    elif n_judged and (still_open := still_open_text(result, only)):
        say(console, f"{title}: no new {only or 'alerts'}, but {still_open}", "bold red")
    elif n_judged:
        of_all = "" if n_judged == len(result.status) else f" of {len(result.status):,}"
        say(console, f"{title}: no {only or 'alerts'} among {n_judged:,}{of_all} series", "bold")
    elif not n_open(result):
        say(console, f"{title}: the markets were closed", "bold")
    else:
        say(console, f"{title}: nothing could be judged", "bold red")

    for line in status_lines(result, result.status):
        say(console, f"  {line}", "yellow" if result.status["in_doubt"].any() else "")
    lines = list(latest.market_events["detail"])
    for name, found in (("anomalies", latest.anomalies), ("episodes", latest.episodes)):
        lines += details_with_costs(found.sort_values("fault", ascending=False, kind="stable").head(most))
        if len(found) > most:
            lines.append(f"… and {len(found) - most:,} more in the table {name}.")
    for line in (*lines, *revision_lines(result), *factor_lines(result)):
        say(console, f"  {line}")


def _portfolio(console: Console, result: ScanResult, risk: PortfolioRisk, *, verbose: bool) -> None:
    outcome, *details = portfolio_lines(result, risk) if verbose else brief_lines(risk)
    heading(console, outcome, "bold red" if is_breached(risk) else "bold")
    notes = [note for note in risk.notes if verbose or note not in risk.notes_on_past]
    for line in (*details, *notes):
        say(console, f"  {line}")


def _still_open(console: Console, findings: pd.DataFrame, most: int) -> None:
    if findings.empty:
        return
    which = f": {most} of {len(findings):,}" if len(findings) > most else ""
    heading(console, f"Still open{which}")
    for detail in findings["detail"].head(most):
        say(console, f"  {detail}")


def _incidents(console: Console, incidents: pd.DataFrame) -> None:
    if incidents.empty:
        return
    title, rows = incident_rows(incidents)
    heading(console, title)
    table(console, INCIDENT_HEADERS, rows, "score")


def _faults(console: Console, faults: pd.DataFrame, most: int) -> None:
    if faults.empty:
        return
    which = f": the latest {most} of {len(faults):,}" if len(faults) > most else ""
    heading(console, f"Likely faults of the data{which}")
    rows = [
        (
            date_text(fault["date"] if pd.isna(fault["start"]) else fault["start"]),
            fault["kind"],
            shorten(fault["detail"], FAULT_CHARACTERS, placeholder=" …"),
        )
        for fault in faults.tail(most)[::-1].to_dict("records")
    ]
    table(console, ["date", "kind", "what is wrong"], rows)


def _largest_anomalies(
    console: Console, result: ScanResult, anomalies: pd.DataFrame, most: int, *, verbose: bool
) -> None:
    """The most surprising, and also the biggest, since a tiny move can top the scores."""
    scores = anomalies["score"].abs()
    by_score = scores.dropna().nlargest(most).index
    are_returns = anomalies["series"].isin(result.scores.columns[has_returns(result.panel)])
    sizes = (anomalies["observed"] - anomalies["expected"].fillna(0.0)).abs()[are_returns]
    by_size = sizes.drop(by_score, errors="ignore").dropna().nlargest(most).index
    largest = anomalies.loc[scores[by_score.union(by_size)].sort_values(ascending=False).index]
    if largest.empty:
        return
    heading(console, "Largest anomalies, by score and by size" if len(by_size) else "Largest anomalies")
    if verbose:
        rows = [
            (
                date_text(found["date"]),
                score_text(found["score"]),
                figure(found["p_fault"], ".2f"),
                found["detail"],
            )
            for found in largest.assign(detail=details_with_costs(largest)).to_dict("records")
        ]
        table(console, ["date", "score", "p_fault", "what happened"], rows, "score,p_fault")
        return
    words = wording_of(result.panel, result.labels, None)
    lines = []
    for found in largest.to_dict("records"):
        number = words.of(found["series"]).number
        expected = "" if pd.isna(found["expected"]) else number(found["expected"], found["observed"])
        observed = number(found["observed"])
        lines.append(
            (date_text(found["date"]), found["series"], observed, expected, score_text(found["score"]))
        )
    table(console, ["date", "series", "observed", "expected", "score"], lines, "observed,expected,score")


def _market_events(
    console: Console, result: ScanResult, events: pd.DataFrame, most: int, *, verbose: bool
) -> None:
    if events.empty:
        return
    largest = events.loc[events["score"].abs().nlargest(most).index].to_dict("records")
    latest = date_text(events["date"].iloc[-1])
    which = (
        f": the largest {most} of {len(events):,} (the latest was on {latest})" if len(events) > most else ""
    )
    heading(console, f"{event_name(result).capitalize()}s{which}")
    words = wording_of(result.panel, result.labels, None)
    rows = []
    for event in largest:
        what = words.moves(event["peers"][:NAMED_MOVERS], event["peer_moves"][:NAMED_MOVERS])
        if words.unit == "returns":
            what = f"median {words.number(event['observed'], 1.0)}; {what}"
        size = figure(abs(event["score"]), ",.1f")  # its sign is that of a factor, and no direction
        rows.append((date_text(event["date"]), size, event["detail"] if verbose else what))
    table(console, ["date", "score", "what happened" if verbose else "moves"], rows, "score")


def _betas(console: Console, result: ScanResult, risk: PortfolioRisk | None) -> None:
    if result.exposures is None:
        return
    headers = ["factor", "median", "lowest", "highest"] + ([] if risk is None else ["portfolio"])
    rows = []
    for k, (name, column) in enumerate(result.betas().items()):
        betas = column.dropna().sort_values(kind="stable")
        if len(betas):
            ends = [f"{betas.iloc[end]:z.3g} {betas.index[end]}" for end in (0, -1)]
            of_portfolio = [] if risk is None else [figure(risk.betas.iloc[k], "z.3g")]
            rows.append((str(name), f"{betas.median():z.3g}", *ends, *of_portfolio))
    if rows:
        heading(console, "Betas on the known factors")
        table(console, headers, rows, "median,portfolio")


def _leads(console: Console, result: ScanResult, most: int) -> None:
    followers = list(result.leads.groupby("follower", sort=False))
    if followers:
        naive = rival_name("zero", result)
        heading(console, f"Who leads whom, where the forecasts have beaten {naive}")
    for follower, leads in followers[:most]:
        leaders = [
            f"{leader} (inversely)" if coefficient < 0 else str(leader)
            for leader, coefficient in zip(leads["leader"], leads["coefficient"], strict=True)
        ]
        names = ", ".join(dict.fromkeys(leaders))  # one may lead at several lags
        say(console, f"  {follower} follows {names}: its forecasts have an R² of {leads['r2'].iloc[0]:.0%}.")


def _outlook(console: Console, result: ScanResult, most: int) -> None:
    """Without the series that were frozen or missing, whose next value may make up for many rows."""
    next_row = result.outlook[result.outlook["step"] == 1]
    is_sound = result.status["status"].isin(SOUND_STATUSES)
    is_shown = next_row["series"].isin(result.status.index[is_sound])
    left_out = list(next_row["series"][~is_shown])
    next_row = next_row[is_shown]
    if next_row.empty:
        heading(console, "No outlook: no series was judged on the latest row")
        return
    words = wording_of(result.panel, result.labels, None)
    widths = (next_row["upper"] - next_row["lower"]).mask(next_row["series"].isin(words.level_series), 0.0)
    widest = next_row.loc[widths.nlargest(most).index]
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
    if left_out:
        say(console, f"  Left out, since they were not judged: {some(left_out)}.")
