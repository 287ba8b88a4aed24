"""The morning brief: what the latest row did to a portfolio, what its risk is now, and what findings cost."""

from math import isnan

import numpy as np
import pandas as pd

from r4ts.detect.findings import KINDS, Finding
from r4ts.risk.days import NAMED, Breach, PortfolioDay, amount, largest, parts_text, percent, signed, var_name
from r4ts.risk.factor_names import factor_names
from r4ts.risk.result import PortfolioRisk, day_of
from r4ts.scanning.result import ScanResult, exposures_of
from r4ts.wording import date_text

MOST_FACTORS = 2  # that a sentence names
LEAST_FACTOR_SHARE = 0.1  # of the largest source of a return: a smaller factor is not named
LEAST_CHANGE = 0.01  # of a value at risk: a smaller change is none
LEAST_CAUSE_SHARE = 0.05  # of a change of risk: a smaller cause is not named
LEAST_HOLDINGS_SHARE = 0.5  # of a change of risk: holdings that make less of it are not named
CAUSES = {
    "volatilities": "volatilities",
    "correlations": "correlations",
    "weights": "changed weights",
    "calendars": "closed markets",
    "calibration": "its tail and expected return",
}


def brief_lines(risk: PortfolioRisk) -> list[str]:
    """The outcome, the risk now, and any benchmark and scenarios."""
    day = day_of(risk, -1)
    outcome = [_outcome(day), *([day.drivers()] if isinstance(day, Breach) else []), *day.doubts()]
    lines = [" ".join(outcome)]
    if risk.outlook["volatility"].max() > 0:
        lines.append(_risk_now(risk, risk.horizon))
    if risk.benchmark is not None:
        lines += _against_benchmark_in_brief(risk)
    return [*lines, *(each.sentence(with_parts=False) for each in risk.outcomes)]


def portfolio_lines(result: ScanResult, risk: PortfolioRisk) -> list[str]:
    """As `brief_lines`, with all the details. `result` and `risk` end on the same row."""
    outcome = _outcome(day_of(risk, -1))
    return [outcome, *portfolio_details(result, risk), *(each.sentence() for each in risk.outcomes)]


def portfolio_details(result: ScanResult, risk: PortfolioRisk) -> list[str]:
    """The most important first."""
    day = day_of(risk, -1)
    lines = day.doubts()
    if abs(day.earned) > 0:
        lines += [day.drivers()] if day.doubtful else [day.drivers(), _sources(risk)]
    if risk.outlook["volatility"].max() > 0:
        lines.append(_risk_now(risk, len(risk.outlook) if risk.horizon == 1 else risk.horizon))
    if risk.outlook["volatility"].iloc[0] > 0:
        if not isnan(day.var):
            lines.append(_change_of_risk(risk))
        lines.append(_carriers(risk))
    if risk.benchmark is not None:
        lines += _against_benchmark(risk)
    if risk.betas.notna().any():
        lines.append(_betas(result, risk))
    return lines


def is_breached(risk: PortfolioRisk) -> bool:
    """Whether the latest row has a finding."""
    return bool(risk.findings["date"].isin([risk.by_row.index[-1]]).any())


def cost_sentence(kind: type[Finding], cost: float | None, *, of_panel: bool) -> str:
    """What to add to a finding's own sentence, with a space before it; or nothing."""
    if cost is None or isnan(cost) or kind.family == "portfolio":
        return ""
    is_episode = kind.family == "episodes"
    size = percent(abs(cost))
    if of_panel:
        when = "Since it began" if is_episode else "In all"
        return f" {when}, the portfolio {'lost' if cost > 0 else 'gained'} {size}."
    if cost == 0:
        return " It cost the portfolio nothing."
    subject = "It"
    if is_episode:
        subject = "Over that span the holding"
    elif kind.data_fault:
        subject = "If real, it"
    return f" {subject} {'cost' if cost > 0 else 'earned'} the portfolio {size}."


def details_with_costs(findings: pd.DataFrame) -> list[str]:
    """The sentences of some findings, with their costs if they have any."""
    return [
        row["detail"] + cost_sentence(KINDS[row["kind"]], row.get("cost"), of_panel=row["series"] is None)
        for row in findings.to_dict("records")
    ]


def _outcome(day: PortfolioDay) -> str:
    return " ".join([f"Portfolio, {date_text(day.date)}: {day.outcome()}.", *day.caveats()])


def _sources(risk: PortfolioRisk) -> str:
    """The day's return by factor, in the currencies, and in the holdings' own surprises."""
    result = risk.stress.result
    names = factor_names(result, len(result.scores) - 1, risk.groups)
    labels = [*_known_labels(result), *(f"factor {number} ({name})" for number, name in names.items())]
    holdings = risk.pnl.columns

    parts = risk.attribution.iloc[-1].to_numpy()  # read by position, since a holding may be named "forecast"
    forecast = parts[0]
    factors = pd.Series(parts[1 : 1 + len(labels)], labels)
    surprises = pd.Series(parts[-len(holdings) :], holdings)

    sizes = factors.abs()
    least_named = LEAST_FACTOR_SHARE * max(abs(surprises.sum()), sizes.max())
    named = sizes[sizes >= least_named].nlargest(MOST_FACTORS).index
    texts = [f"{label} {signed(factors[label])}" for label in named]
    if "currency" in risk.by_row:
        texts.append(f"currencies {signed(risk.by_row['currency'].iloc[-1])}")
    texts.append(
        f"the holdings' own surprises {signed(surprises.sum())} (the largest: {_largest_parts(surprises, 1)})"
    )
    texts.append(f"the rest {signed(forecast + factors.drop(named).sum())}")
    return f"By source: {'; '.join(texts)}."


def _known_labels(result: ScanResult) -> list[str]:
    return [] if result.exposures is None else result.exposures.factors.texts


def _betas(result: ScanResult, risk: PortfolioRisk) -> str:
    """That on a level is the return for each unit of its change."""
    units = exposures_of(result).factors.units
    texts = [
        f"{name} {beta:z.2f}" if unit == "returns" else f"{name} {100 * beta:+.2f}% a unit"
        for (name, unit), beta in zip(units.items(), risk.betas, strict=True)
        if not isnan(beta)
    ]
    return f"Exposure, as betas: {', '.join(texts)}."


def _risk_now(risk: PortfolioRisk, rows: int) -> str:
    """Of the next row, and of so many if they are more."""
    first = risk.outlook.iloc[0]
    var = amount(first["var"], first["value"], risk.currency or "")
    text = f"Risk now: {var_name(risk.level)} {var}, expected shortfall {percent(first['es'])}"
    if not first["volatility"]:
        text = f"Risk now: its markets are closed on the next row, so no {var_name(risk.level)} or shortfall"
    if rows > 1:
        last = risk.outlook.iloc[rows - 1]
        text += f"; over {last['step']:.0f} rows, {percent(last['var'])} and {percent(last['es'])}"
    return f"{text}."


def _change_of_risk(risk: PortfolioRisk) -> str:
    before = risk.by_row["var"].iloc[-1]
    change = risk.outlook["var"].iloc[0] - before
    if not abs(change) >= LEAST_CHANGE * abs(before):
        return f"It is little changed from {percent(before)}."

    causes = risk.change.set_index("cause")["var"].rename(CAUSES)
    causes = causes[causes.abs() >= LEAST_CAUSE_SHARE * abs(change)]
    verb = "rose" if change > 0 else "fell"
    text = f"It {verb} from {percent(before)}: {_largest_parts(causes, len(causes))}."

    direction = np.sign(change)
    by_holding = direction * (direction * _contributions(risk, "series")["change"]).nlargest(NAMED)
    if by_holding.sum() / change >= LEAST_HOLDINGS_SHARE:
        text += f" By holding, mostly {_largest_parts(by_holding, NAMED)}."
    return text


def _carriers(risk: PortfolioRisk) -> str:
    texts = []
    for by, most in (("series", NAMED), ("group", NAMED), ("factor", MOST_FACTORS)):
        shares = _contributions(risk, by)["share"]
        if len(shares):
            texts.append(_largest_shares(shares, most))
    currencies = _contributions(risk, "currency")["share"].iloc[1:]
    if len(currencies):
        texts.append(f"currencies {_share_text(currencies.sum())} ({_largest_shares(currencies, NAMED)})")
    return f"Carried by {'; '.join(texts)}."


def _against_benchmark(risk: PortfolioRisk) -> list[str]:
    day = risk.by_row.iloc[-1]
    by_series = risk.active[risk.active["by"] == "series"].set_index("name")
    lines = []
    if not isnan(day["active"]):
        text = f"Against {risk.benchmark}, which made {signed(day['benchmark'])}: {signed(day['active'])}"
        if risk.benchmark not in by_series.index:  # a single series' part would be all of its return
            text += f", most of all from {_largest_parts(by_series['return'], NAMED)}"
        lines.append(f"{text}.")
    tracking_error = risk.outlook["tracking_error"].iloc[0]
    if tracking_error > 0:
        carriers = _largest_shares(by_series["share"], NAMED)
        yearly = "" if isnan(risk.yearly_tracking_error) else f", or {risk.yearly_tracking_error:.1%} a year"
        size = f"{percent(tracking_error)} for the next row{yearly}"
        lines.append(f"Tracking error: {size}, carried by {carriers}.")
    return lines


def _against_benchmark_in_brief(risk: PortfolioRisk) -> list[str]:
    active = risk.by_row["active"].iloc[-1]
    tracking_error = risk.outlook["tracking_error"].iloc[0]
    parts = [] if isnan(active) else [signed(active)]
    if risk.yearly_tracking_error > 0:
        parts.append(f"tracking error {risk.yearly_tracking_error:.1%} a year")
    elif tracking_error > 0:
        parts.append(f"tracking error {percent(tracking_error)} a row")
    return [f"Against {risk.benchmark}: {'; '.join(parts)}."] if parts else []


def _largest_shares(shares: "pd.Series[float]", most: int) -> str:
    return ", ".join(f"{name} {_share_text(share)}" for name, share in shares.nlargest(most).items())


def _share_text(share: float) -> str:
    """With a decimal, unless it rounds to 10% or more."""
    return f"{share:z.1%}" if abs(share) < 0.095 else f"{share:z.0%}"


def _contributions(risk: PortfolioRisk, by: str) -> pd.DataFrame:
    return risk.contributions[risk.contributions["by"] == by].set_index("name")


def _largest_parts(parts: "pd.Series[float]", most: int) -> str:
    chosen = largest(parts, most)
    return parts_text(list(chosen.index), list(chosen))
