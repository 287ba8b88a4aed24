"""Every figure and name in a finding's sentence is held against the tables, on real panels."""

import re

import numpy as np
import pandas as pd
import pytest

import r4ts

PANELS = {"sp20": "2015", "eurostoxx50": "2011", "world_indices": "2007", "ecb_fx": "2021"}
PERCENT = r"([-+]?[\d,.]+(?:e[-+]\d+)?)%"
SPAN = (
    r"in (?:the last )?(\d+) days(?:, since| of a stretch that began on) ([\d-]+)(?: \(not counting (\d+))?"
)
ABS_TO_SD = np.sqrt(np.pi / 2)


@pytest.fixture(scope="module")
def results(shared):
    def scan(name, since):
        prices = pd.read_csv(shared / "data" / f"{name}.csv.gz", index_col=0, parse_dates=True)
        return r4ts.scan(prices.loc[since:].dropna(axis=1, how="all"))

    return [scan(name, since) for name, since in PANELS.items()]


def each(results, *kinds, table="findings"):
    found = [
        (result, row)
        for result in results
        for row in getattr(result, table).itertuples()
        if row.kind in kinds
    ]
    assert len(found) >= (20 if table == "findings" else 2)
    return found


def as_printed(text):
    """A number, to within the rounding of its last digit."""
    mantissa, _, exponent = text.replace(",", "").partition("e")
    decimals = len(mantissa.partition(".")[2]) - int(exponent or 0)
    return pytest.approx(float(text.replace(",", "")), abs=0.51 * 10**-decimals)


def percent(log_return):
    return 100 * np.expm1(log_return)


def named_moves(text):
    return re.findall(rf"([A-Z][\w.]*) {PERCENT}", text)


def test_a_move_is_told_as_the_tables_have_it(results):
    for result, found in each(results, "move", "split", "reversal"):
        if np.isnan(found.score):
            continue
        cell = found.date, found.series
        verb, size = re.match(rf"{found.series} (rose|fell) {PERCENT}", found.detail).groups()
        assert percent(result.returns.at[cell]) * (1 if verb == "rose" else -1) == as_printed(size)
        expected = re.search(rf"implied {PERCENT}|{PERCENT} was expected", found.detail)
        assert percent(result.expected.at[cell]) == as_printed(expected[expected.lastindex])
        if times := re.search(r"a surprise of ([\d,.]+) times", found.detail):
            assert abs(result.scores.at[cell]) == as_printed(times[1])
        after = re.search(r"(?:standing still since|previous value, of) ([\d-]+)", found.detail)
        span = result.returns.loc[after[1] : found.date][1:] if after else result.returns.loc[[found.date]]
        for peer, move in named_moves(found.detail):
            assert percent(span[peer].sum()) == as_printed(move)


def test_a_market_event_gives_a_direction_only_to_the_days_own_moves(results):
    for result, event in each(results, "market"):
        moves = percent(result.returns.loc[event.date]).replace(0.0, np.nan).dropna()
        assert not re.search(r"\b(up|down|rose|fell)\b", event.detail)
        median = re.search(rf"median series moved {PERCENT}", event.detail)[1]
        assert percent(np.log1p(moves / 100).median()) == as_printed(median)
        movers = dict(named_moves(event.detail))
        assert all(moves[name] == as_printed(move) for name, move in movers.items())
        traded_before = result.returns.loc[: event.date].iloc[-2].abs() > 0
        others = moves.drop(list(movers))[traded_before]
        sizes = np.log1p(moves / 100).abs()
        assert (sizes[others.index] <= sizes[list(movers)].min() + 1e-9).all()


def test_a_yield_among_the_prices_displaces_no_mover(shared):
    prices = pd.read_csv(shared / "data" / "sp20.csv.gz", index_col=0, parse_dates=True).loc["2019":"2020"]
    curve = pd.read_csv(shared / "data" / "treasury_curve.csv.gz", index_col=0, parse_dates=True)
    result = r4ts.scan(prices.join(curve["10y"]))
    events = result.findings.query("kind == 'market'")
    assert len(events) > 5
    for event in events.itertuples():
        largest = result.returns.loc[event.date, prices.columns].abs().nlargest(5)
        assert list(event.peers) == list(largest.index)


def surprises_in(result, found, last):
    """Of the span that the sentence names, and how many of them it says that it counts."""
    rows, start, left_out = re.search(SPAN, found.detail).groups()
    surprises = (result.returns - result.expected).loc[start:last, found.series]
    assert pd.Timestamp(start) == found.start
    assert (len(surprises) > int(rows)) == ("the last" in found.detail)
    assert len(surprises) >= int(rows)
    return surprises.tail(int(rows)), int(rows) - int(left_out or 0)


@pytest.mark.parametrize("table", ["findings", "still_open"])
def test_an_episode_is_told_as_the_tables_have_it(results, table):
    """One that is still open is told up to the latest row."""
    n_whole = 0
    for result, found in each(results, "drift", "volatility", table=table):
        surprises, counted = surprises_in(result, found, found.date if table == "findings" else None)
        if counted < len(surprises):
            continue
        n_whole += 1
        if found.kind == "drift":
            verb, size = re.search(rf"has (gained|lost) {PERCENT}", found.detail).groups()
            assert percent(surprises.sum()) * (1 if verb == "gained" else -1) == as_printed(size)
            moved, expected = re.search(rf"it moved {PERCENT}, not {PERCENT}", found.detail).groups()
            assert percent(result.returns.loc[surprises.index, found.series].sum()) == as_printed(moved)
            assert percent(result.expected.loc[surprises.index, found.series].sum()) == as_printed(expected)
        else:
            sizes = re.search(
                rf"apart from its peers has been {PERCENT} a day, where {PERCENT}", found.detail
            )
            assert 100 * ABS_TO_SD * surprises.abs().mean() == as_printed(sizes[1])
            assert (float(sizes[1]) > float(sizes[2])) == ("turned wild" in found.detail)
    assert n_whole


def test_a_lost_correlation_is_near_that_of_the_tables(results):
    """The detector's is of scaled and clipped values."""
    errors = []
    for result, found in each(results, "decoupling"):
        rows = surprises_in(result, found, found.date)[0].index
        before, after = map(float, re.search(r"from (\S+) to (\S+)\.$", found.detail).groups())
        assert after < before
        errors.append(after - result.returns.loc[rows, found.series].corr(result.expected[found.series]))
    assert np.median(np.abs(errors)) < 0.15


def test_a_breach_is_told_as_the_risks_tables_have_it(results):
    result = results[0]
    risk = r4ts.portfolio_risk(result, pd.Series(0.05, result.scores.columns))
    assert len(risk.findings) > 10
    for breach in risk.findings.itertuples():
        day = 100 * risk.history.loc[breach.date, ["return", "var", "es"]]
        figures = re.search(
            rf"lost {PERCENT}.* of {PERCENT}.*shortfall was {PERCENT}", breach.detail
        ).groups()
        assert [-day["return"], day["var"], day["es"]] == list(map(as_printed, figures))
        parts = 100 * risk.pnl.loc[breach.date]
        told = dict(named_moves(breach.detail.partition("Largest parts")[2]))
        assert list(told) == list(parts.abs().nlargest(3).index)
        assert all(parts[name] == as_printed(part) for name, part in told.items())


def test_a_named_split_fits_the_move(shared):
    prices = pd.read_csv(shared / "data" / "sp452_unadjusted.csv.gz", index_col=0, parse_dates=True)
    result = r4ts.scan(prices.loc["2004-07":"2006"].iloc[:, :120])
    for _, split in each([result], "split"):
        new, old = map(int, re.search(r"unadjusted (\d+)-for-(\d+)", split.detail).groups())
        assert np.exp(result.returns.at[split.date, split.series]) == pytest.approx(old / new, rel=0.1)


def test_an_incident_gives_the_values_of_its_row(shared):
    levels = pd.read_csv(shared / "data" / "smd" / "machine-1-6_test.csv.gz", index_col=0).iloc[:3000]
    for _, incident in each([r4ts.scan(r4ts.Panel.from_levels(levels))], "level"):
        first = incident.date if pd.isna(incident.follows) else incident.follows + 1
        rows = levels.loc[first : incident.date]
        value, usual = re.search(r": (\S+), where about (\S+) is usual", incident.detail).groups()
        assert as_printed(value) in list(rows[incident.series])
        assert (float(value) > float(usual)) == ("above" in incident.detail)
        for name, other in re.findall(r"(c\d+) \((\S+), usually", incident.detail):
            assert as_printed(other) in list(rows[name])
