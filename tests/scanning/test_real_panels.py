"""Known faults and known real moves in real panels. Any warning from numpy fails a test."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import r4ts

PANELS = ["sp20", "dj30", "eurostoxx50", "hsi50", "world_indices", "ecb_fx", "ff49_monthly", "sp505"]


@pytest.fixture(scope="module")
def scanned(shared):
    return cache(lambda name: r4ts.scan(shared / "data" / f"{name}.csv.gz"))


def kind_of(result, series, date):
    return result.anomalies.set_index(["series", "date"])["kind"][series, pd.Timestamp(date)]


@pytest.mark.parametrize("name", PANELS)
def test_it_runs_at_the_defaults_and_holds_its_rates(scanned, name):
    result = scanned(name)
    returns = result.panel.returns
    assert not np.isinf(result.scores.to_numpy()).any()
    assert result.fits["converged"].all()
    faults = result.anomalies.query("kind in ['split', 'unit', 'reversal']")
    undone = result.anomalies.query("kind == 'reversal' and p_value <= 0.002")
    real = result.flags.to_numpy().sum() - (faults["p_value"] <= 0.002).sum() - len(undone)
    assert real / result.scores.count().sum() == pytest.approx(0.002, rel=0.2)
    inside = (result.lower <= returns) & (returns <= result.upper)
    assert 0.94 < inside.sum().sum() / (returns + result.lower).count().sum() < 0.965


@pytest.mark.parametrize(
    ("name", "series", "date", "kind"),
    [
        ("sp20", "AAPL", "2000-09-29", "move"),
        ("sp20", "PG", "2000-03-07", "move"),
        ("dj30", "KO", "1965-05-19", "split"),
        ("eurostoxx50", "ITX.MC", "2014-07-28", "reversal"),
        ("eurostoxx50", "EI.PA", "2002-05-02", "reversal"),
        ("hsi50", "X2318.HK", "2015-07-27", "reversal"),
        ("hsi50", "X0267.HK", "2008-10-21", "move"),
        ("ecb_fx", "TRL", "2001-02-22", "move"),
        ("ecb_fx", "TRY", "2021-12-21", "move"),
        ("sp505", "DISCA", "2014-08-07", "split"),
        ("sp505", "DISCK", "2014-08-07", "split"),
        ("sp505", "EFX", "2017-09-15", "reversal"),
        ("sp20", "AMD", "2017-05-02", "move"),
        ("sp20", "CVX", "2020-03-18", "move"),
        ("sp505", "NWL", "2017-09-15", "reversal"),
        ("sp505", "EBAY", "2015-07-20", "move"),
    ],
)
def test_known_cells_get_their_kind(scanned, name, series, date, kind):
    assert kind_of(scanned(name), series, date) == kind


@pytest.mark.parametrize(
    ("name", "series", "first", "last", "count"),
    [
        ("eurostoxx50", "UL.PA", "2013-02-27", "2013-05-02", 1),
        ("eurostoxx50", "ABI.BR", "2013-11-27", "2014-01-10", 1),
        ("eurostoxx50", "BAYN.DE", "2009-07-14", "2009-08-14", 1),
        ("hsi50", "X2318.HK", "2010-06-29", "2010-09-01", 1),
        ("dj30", "PFE", "1977-03-10", "1977-04-04", 1),
        *(("world_indices", index, "1995", "2016", 0) for index in ("SSEC", "CSI", "HSI")),  # holidays
        *(("ecb_fx", peg, "1999", "2027", 0) for peg in ("EEK", "LTL", "BGN", "DKK")),
    ],
)
def test_stale_runs_are_raised_once_but_not_holidays_or_pegs(scanned, name, series, first, last, count):
    found = scanned(name).anomalies.query("kind == 'stale' and series == @series")
    assert found["date"].between(first, last).sum() == count


@pytest.mark.parametrize(
    ("name", "date"),
    [("dj30", "1987-10-19"), ("sp20", "2011-08-08"), ("hsi50", "2008-10-27"), ("sp505", "2016-06-24")],
)
def test_a_crash_is_a_market_event(scanned, name, date):
    result = scanned(name)
    assert pd.Timestamp(date) in set(result.market_events["date"])
    assert result.flags.loc[date].mean() <= 0.15


def test_bad_rows_are_found_on_the_day_and_no_real_crash_is_one(scanned):
    found = scanned("sp500_ohlcv").episodes.query("kind == 'bad_row'")
    assert {pd.Timestamp("2014-10-30"), pd.Timestamp("2017-09-14")} <= set(found["date"])
    for name in ("sp20", "dj30", "hsi50", "world_indices", "ecb_fx"):
        assert scanned(name).episodes.query("kind in ['bad_row', 'frozen', 'swapped', 'shifted']").empty


@pytest.mark.parametrize(("name", "share"), [("sp500_ohlcv", 0.7), ("sp505", 0.3)])
def test_real_wrong_closes_are_mended_and_right_ones_left(scanned, shared, name, share):
    prices = scanned(name).panel.prices
    errors = pd.read_csv(shared / "data" / "sp505_errors.csv.gz", index_col=0, parse_dates=True)
    sizes = errors.reindex_like(prices).abs().to_numpy()
    changes = scanned(name).cleaned().changes.query("kind in ['bad_row', 'reversal']")
    changed = np.zeros(prices.shape, dtype=bool)
    changed[prices.index.get_indexer(changes["first"]), prices.columns.get_indexer(changes["series"])] = True
    assert changed[sizes > 0.01].mean() > share
    assert changed[sizes == 0].mean() < 2e-4


@pytest.mark.parametrize(
    ("series", "date"), [("ZTS", "2015-06-26"), ("AMZN", "2016-01-29"), ("DOV", "2017-10-20")]
)
def test_a_real_move_that_is_undone_in_a_clean_feed_is_no_fault(scanned, series, date):
    found = scanned("sp505").findings
    assert not found[(found["series"] == series) & (found["date"] == date)]["fault"].any()


def test_the_rate_of_episodes_holds_through_2008(scanned):
    results = [scanned(name) for name in ("sp20", "dj30", "eurostoxx50", "hsi50")]
    kinds = ["drift", "volatility", "decoupling"]
    raised = sum(
        len(r.episodes.query("kind in @kinds and date.dt.year == 2008", local_dict={"kinds": kinds}))
        for r in results
    )
    values = sum(r.scores.loc["2008"].count().sum() for r in results)
    assert 0.5 < raised / len(kinds) / values / (0.3 * 0.002) < 1.5


def test_cleaning_mends_known_faults_and_spares_known_crashes(scanned):
    mended = scanned("hsi50").cleaned().panel.returns
    assert mended.loc["2015", ["X2318.HK", "X2319.HK"]].abs().max().max() < 0.2
    assert mended.at["2008-09-23", "X2319.HK"] < -0.9
    assert mended.at["2008-10-21", "X0267.HK"] < -0.8
    assert scanned("sp20").cleaned().changes["series"].tolist() == ["RRC"]
    assert "EFX" in set(scanned("sp505").cleaned().changes["series"])
    assert (scanned("eurostoxx50").anomalies.query("series == 'EI.PA'")["kind"] == "split").sum() == 1
    assert scanned("world_indices").cleaned().changes["series"].tolist() == ["EURSTOXX"]  # +2% as Europe fell


@pytest.mark.parametrize(
    ("series", "kind", "first", "last"),
    [
        ("GE", "drift", "2017-10-20", "2017-11-14"),
        ("KMI", "drift", "2015-12-01", "2015-12-09"),
        ("PCG", "decoupling", "2017-10-12", "2017-10-31"),
    ],
)
def test_known_slow_anomalies_are_raised_while_they_last(scanned, series, kind, first, last):
    found = scanned("sp505").episodes.query("series == @series and kind == @kind")
    assert found["date"].between(first, last).sum() == 1
