"""A morning's figures are those of a scan of the whole history, although no old row is judged again."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from r4ts.history.factors import stored_exog
from r4ts.history.walk import SPACING_ROWS
from r4ts.report.brief import portfolio_lines
from r4ts.risk.annotate import with_costs
from r4ts.scanning.engine import Engine
from r4ts.scanning.result import GRIDS
from r4ts.scanning.scan import run_scan
from r4ts.watch.briefing import REPORT_ROWS, Briefing
from tests.history.feeds import walk_in
from tests.simulated import grown, market, messy

STORED = 450  # rows, after which a morning resumes from row 380
FEED = messy(rows=500).drop(columns=["twin", "broken peg"])
FEED.iloc[340:420, 0] = FEED.iloc[339, 0]  # a halt over that row
FEED["peg"] = np.where(np.arange(500) == 50, 0.99, 1.0)  # a fund that has once been off par
FEED["EURUSD"] = grown(market(1, 500, 1, common=0.0, specific=0.004))["S00"] / 90
FEED.iloc[:20, -1] = np.nan  # the rate begins late
FEED.iloc[200, 4] *= 0.8  # a tick that only the next row shows
FEED.loc[FEED.index.isin(USFederalHolidayCalendar().holidays()), "S02"] = np.nan
FEED["10y"] = 3 + 4 * market(2, 500, 1)["S00"].cumsum()
DATES = FEED.index
FACTORS = pd.DataFrame({"Mkt": FEED["S04"] * grown(market(3, 500, 1, common=0.0, specific=0.003))["S00"]})
FACTORS["oil"] = grown(market(4, 500, 1))["S00"]
COMPARED = ["id", "date", "end", "detail", "score", "cost", "model", "factor", "value", "fit", "rank"]
STOCKS = [f"S0{j}" for j in range(9)]


def dated(heading, *lists):
    rows = [(DATES[row], name, amount) for row, amounts in lists for name, amount in amounts.items()]
    return pd.DataFrame(rows, columns=["date", "ticker", heading])


EQUAL = pd.DataFrame({"ticker": [*STOCKS, "peg"], "weight": 0.1})
CASES = {  # each with its book and its options
    "constant, with factors": (EQUAL.drop(2), ["--exog", "factors.csv", "--benchmark", "S02"]),
    "spans and a replay": (
        EQUAL,
        ["--var-horizon", 7, "--benchmark", "S06", "--scenario", f"{DATES[110]:%F}..{DATES[240]:%F}"],
    ),
    "dated quantities": (
        dated("quantity", (70, {"S02": 9, "S03": 4, "S06": 5}), (110, {"S00": 3, "S02": 9, "S06": 5})),
        ["--benchmark", "tracked.csv"],
    ),
    "a currency and a yield": (
        pd.DataFrame(
            {"ticker": ["S01", "S07", "10y"], "value": 100, "currency": ["EUR", "USD", "USD"]}
        ).assign(duration=[None, None, 7]),
        [],
    ),
    "a tracker of its own benchmark": (
        pd.DataFrame({"ticker": ["S03", "S04"], "quantity": 1}),
        ["--benchmark", "index.csv"],
    ),
}


@pytest.fixture
def morning(watch, monkeypatch):
    """Runs watch on so many rows, holds its figures to a scan's, and gives how many rows it judged."""
    briefings, n_judged = [], []
    update = Engine.update

    def counted(engine, rows, progress=None):
        n_judged.append(len(rows.values))
        return update(engine, rows, progress)

    monkeypatch.setattr(Engine, "update", counted)
    monkeypatch.setattr(Briefing, "write", lambda briefing, *_: briefings.append(briefing))

    def run(n_rows, book, *options, feed=FEED, compared=True):
        book.to_csv("book.csv", index=False)
        FACTORS.iloc[:n_rows].to_csv("factors.csv")
        (FEED["S03"] + FEED["S04"]).iloc[:n_rows].rename("index").to_csv("index.csv")
        Path("tracked.csv").write_text("ticker,weight\nS02,0.2\nS03,0.1\nS06,0.7\n")
        n_judged.clear()
        watch(feed.iloc[:n_rows], "--weights", "book.csv", *options)
        total = sum(n_judged)
        if compared:
            assert_as_scanned(briefings[-1])
        return total

    return run


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table, expected, rtol=1e-6, atol=1e-10, check_freq=False)


def assert_as_scanned(briefing):
    walk = walk_in("state.db")
    scan = run_scan(walk.history.panel(), walk.settings, exog=stored_exog(walk.factors))
    expected = replace(briefing.request, scenarios=briefing.given.scenarios).risk(scan)
    risk = briefing.risk
    first = risk.by_row.index[0]
    for name in ("by_row", "pnl", "attribution"):
        assert_same(getattr(risk, name), getattr(expected, name).loc[first:])
    assert_same(risk.history, expected.history.iloc[-len(risk.history) :])
    assert_same(risk.faults, expected.faults[expected.faults["date"] >= first].reset_index(drop=True))
    for name in ("outlook", "contributions", "change", "tests", "active", "scenarios"):
        assert_same(getattr(risk, name), getattr(expected, name))
    assert risk.notes == expected.notes
    assert portfolio_lines(scan, risk) == portfolio_lines(scan, expected)

    if (recent := briefing.recent) is not None:
        dates = scan.scores.index[-REPORT_ROWS:]
        for name in (*GRIDS, "returns"):
            assert_same(getattr(recent, name), getattr(scan, name).loc[dates])
        for name, column in (("findings", "date"), ("factors", "date"), ("fits", "end")):
            tables = getattr(with_costs(recent, risk), name), getattr(with_costs(scan, expected), name)
            shown = (table[table[column] >= dates[0]].reset_index(drop=True) for table in tables)
            assert_same(*(table.filter(COMPARED) for table in shown))


@pytest.mark.parametrize("case", CASES)
def test_a_morning_gives_a_scans_figures_without_one(morning, case):
    book, options = CASES[case]
    n_walks = 2 if "index.csv" in options else 1
    morning(STORED, book, *options, compared=False)
    assert morning(STORED + 1, book, *options) <= n_walks * (1 + SPACING_ROWS)
    assert morning(STORED + 45, book, *options, "--out", "out") <= n_walks * (45 + SPACING_ROWS)


def test_a_new_list_of_holdings_and_a_recent_correction_cost_no_scan(morning):
    lists = [(70, {"S02": 0.5, "S03": 0.5}), (360, {"S01": 0.4, "S04": 0.6})]
    morning(STORED, dated("weight", lists[0]), compared=False)
    corrected = FEED.copy()
    corrected.iloc[STORED - 5, 4] *= 1.3
    assert morning(STORED + 1, dated("weight", *lists), feed=corrected) <= 1 + SPACING_ROWS


def test_weights_that_keep_changing_stop_costing_a_scan(morning):
    morning(STORED + 30, EQUAL, compared=False)
    books = [EQUAL.assign(weight=np.roll(np.arange(10) / 45, day)) for day in range(3)]
    n_judged = [morning(STORED + 31 + day, book, compared=day == 2) for day, book in enumerate(books)]
    assert min(n_judged[:2]) > STORED
    assert n_judged[2] <= 1 + SPACING_ROWS


def with_jump(first_row, last_row, factor):
    feed = FEED.copy()
    feed.iloc[first_row:last_row, 4] *= factor
    return feed


def test_a_slip_from_long_ago_is_taken_back_as_in_a_scan(morning):
    feed = with_jump(300, STORED, 100)
    morning(STORED, EQUAL, feed=feed, compared=False)
    assert morning(STORED + 1, EQUAL, feed=feed) <= 1 + SPACING_ROWS


def test_a_crash_before_a_long_halt_is_booked_when_trading_resumes(morning):
    feed = with_jump(320, None, 0.5)
    feed.iloc[321:STORED, 4] = np.nan
    feed.iloc[STORED:, 4] *= np.resize([0.7, 1.0], 50)
    morning(STORED, EQUAL, feed=feed, compared=False)
    assert morning(STORED + 4, EQUAL, feed=feed) <= 4 + SPACING_ROWS


def test_quantities_follow_prices_that_a_dividend_has_rescaled(morning):
    book = pd.DataFrame({"ticker": ["S03", "S04"], "quantity": [5, 7]})
    morning(STORED, book, compared=False)
    morning(STORED + 1, book, feed=with_jump(0, STORED, 0.97))


def test_a_move_that_is_reviewed_as_real_is_booked(morning, command, record):
    feed = with_jump(STORED - 1, None, 0.5)
    morning(STORED, EQUAL, feed=feed, compared=False)
    morning(STORED + 45, EQUAL, feed=feed, compared=False)
    morning(STORED + 49, EQUAL, feed=feed, compared=False)
    (split,) = (alert for alert in record() if alert["kind"] == "split")
    assert command("review", split["id"], "--state", "state.db", "--as", "real").status == 0
    morning(STORED + 50, EQUAL, feed=feed)


def test_other_code_does_not_read_these_caches(morning, monkeypatch):
    morning(STORED, EQUAL, compared=False)
    for module in ("history.journal", "watch.portfolio"):
        monkeypatch.setattr(f"r4ts.{module}.code_digest", lambda: "of an upgrade")
    assert morning(STORED + 1, EQUAL, "--out", "out") > STORED
    assert morning(STORED + 2, EQUAL, "--out", "out", compared=False) <= 2 + SPACING_ROWS


def test_a_new_series_or_factor_leaves_nothing_to_carry_over(morning):
    morning(200, EQUAL, "--exog", "factors.csv", feed=FEED.drop(columns="EURUSD"), compared=False)
    morning(201, EQUAL, "--exog", "factors.csv", "--benchmark", "index.csv")


@pytest.mark.parametrize("change", ["split", "benchmark", "split and upgrade"])
def test_a_past_that_is_only_revalued_neither_raises_nor_withdraws_a_breach(
    watch, record, change, monkeypatch
):
    feed = grown(market(5, 300, 3))
    pd.DataFrame({"ticker": ["S00", "S01"], "quantity": 1}).to_csv("book.csv", index=False)
    (feed["S00"] / feed["S02"]).rename("index").to_csv("index.csv")
    options = ["--weights", "book.csv", "--var-level", 0.6]
    watch(feed.iloc[:200], *options)
    watch(feed.iloc[:-1], *options)
    if "upgrade" in change:
        monkeypatch.setattr("r4ts.watch.portfolio.code_digest", lambda: "of an upgrade")
    if "split" in change:
        feed["S00"] /= 4
    else:
        options += ["--benchmark", "index.csv"]
    assert {alert["date"] for alert in watch(feed, *options).alerts} <= {f"{feed.index[-1]:%F}"}
    told = [alert for alert in record() if alert["kind"] == "breach"]
    assert len(told) > 20
    assert not any(alert["withdrawn"] for alert in told)


def test_the_factors_of_the_reports_first_rows_have_their_names(watch):
    feed = grown(market(0, 330, 6))
    pd.DataFrame({"ticker": feed.columns, "group": list("aaabbb")}).to_csv("groups.csv", index=False)
    watch(feed, "--groups", "groups.csv", "--out", "out")
    factors = pd.read_csv("out/factors.csv").query("model == 'same_day'")
    assert factors["date"].min() < pd.read_csv("out/fits.csv")["end"].min()
    assert factors["name"].notna().all()
