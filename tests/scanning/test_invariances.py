"""Facts that hold for every output of a scan."""

from hashlib import sha256
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from r4ts.detect.rows import Rows
from r4ts.history.walk import freeze, thaw
from r4ts.model.prediction import ARRAYS, GAP_RECORD
from r4ts.scanning.assembly import rows_of
from r4ts.scanning.batch import Batch
from r4ts.scanning.engine import VERSION, Engine
from r4ts.scanning.result import GRIDS, LISTS
from r4ts.scanning.settings import Settings
from tests.detect.test_bad_rows import DATES, ROW, given, spoiled
from tests.simulated import market, messy, metrics, office, scan, scan_levels, scan_prices

SETTINGS = [{}, {"expanding": True, "lags": 2, "refit": 5}, {"window": 80, "rank": 2, "factors": 2}]
PINNED = 12, "61e30904", [2535.3373, 102.3685, 0.014797797, 0.0021916328, 0.011264742, 0.0013414225]
CLOSE = {"rtol": 1e-8, "atol": 1e-11}


def hourly(frame):
    hours = pd.bdate_range("2024-01-01", periods=len(frame) // 8 + 1).repeat(8)[: len(frame)]
    return frame.set_axis(hours + pd.to_timedelta(9 + np.arange(len(frame)) % 8, "h"))


def until(result, date):
    """Every dated table of a result, cut after `date`."""
    fits = result.fits[result.fits["end"] <= date]
    tables = {name: getattr(result, name).loc[:date] for name in GRIDS}
    tables |= {"row_scores": result.row_scores.loc[:date].to_frame()}
    tables |= {"quantile": result.quantile(0.003).loc[:date], "covariance": result.covariance(date)}
    ahead = result.ahead(4)
    tables |= {f"{name} ahead": getattr(ahead, name).loc[:date] for name in ("mean", "volatility")}
    tables |= {"quantile ahead": ahead.quantile(0.9).loc[:date], "covariance ahead": ahead.covariance(date)}
    tables |= {"fits": fits, "loadings": result.loadings[result.loadings["fit"].isin(fits["fit"])]}
    for name in ("anomalies", "market_events", "factors"):
        tables[name] = getattr(result, name).query("date <= @date")
    for name in ("findings", "episodes"):
        found = getattr(result, name).query("date <= @date")
        tables[name] = found.assign(end=found["end"].where(found["end"] <= date))
    return tables


def assert_same_past(first, second, date, may_be_empty=()):
    for (name, one), other in zip(until(first, date).items(), until(second, date).values(), strict=True):
        assert len(one) or name in may_be_empty, f"{name} is empty, so it proves nothing"
        assert_frame_equal(one, other, obj=name, **CLOSE)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("rows", [166, 231, 300])
def test_appending_rows_changes_no_earlier_output(settings, rows):
    prices = messy()
    short, long = scan_prices(prices.iloc[:rows], **settings), scan_prices(prices, **settings)
    assert_same_past(short, long, prices.index[rows - 1])


@pytest.mark.parametrize(
    "make", [r4ts.Panel.from_levels, lambda frame: r4ts.Panel.from_levels(frame, difference=True)]
)
def test_levels_and_intraday_rows_use_no_later_data_either(make):
    levels = hourly(messy(1))
    assert_same_past(r4ts.scan(make(levels.iloc[:240])), r4ts.scan(make(levels)), levels.index[239])


def servers():
    """Hourly metrics in UTC, with a season, a change of the clocks a trend and incidents."""
    levels = office(start="2024-02-12", weeks=5, zone="America/New_York").tz_convert(None)
    levels[["m0", "m1", "m2"]] = metrics(rows=len(levels)).to_numpy()
    levels["m2"] += 0.1 * np.arange(len(levels))
    levels.iloc[520:560, 0] = 100.0
    levels.iloc[[300, 301, 690], 1] += 15
    levels.iloc[670:720, 3] -= 20
    levels.iloc[400:430, 2] = np.nan
    return levels


@pytest.mark.parametrize("rows", [499, 500, 522, 680, 681, 700])
def test_nor_do_seasons_and_incidents(rows):
    levels = servers()
    short, whole = (scan_levels(part, refit=100, alert_rate=0.01) for part in (levels.iloc[:rows], levels))
    assert_same_past(short, whole, levels.index[rows - 1], may_be_empty=["market_events"])


def test_and_they_are_the_same_for_any_chunking():
    rows = rows_of(r4ts.Panel.from_levels(servers()), np.arange(4))
    whole = Engine(4, "levels", Settings()).update(rows)
    state, parts = Engine(4, "levels", Settings()).state(), []
    for start, stop in pairwise([0, 5, 21, 22, 23, 43, 44, 300, 521, *range(676, 686), 724, None]):
        engine = Engine(4, "levels", Settings())
        engine.restore(thaw(freeze(state)))
        parts.append(engine.update(rows.cut(slice(start, stop))))
        state = engine.state()
    joined = Batch.joined(parts, len(rows.values))
    np.testing.assert_allclose(joined.row_scores, whole.row_scores, **CLOSE)
    assert_same_prediction(joined.prediction, whole.prediction)
    first, second = (
        {(f.kind, f.date, f.series, f.end): f.p_value for f in b.findings} for b in (whole, joined)
    )
    assert first == pytest.approx(second, nan_ok=True)


@pytest.mark.parametrize("times", [1e-9, 1e9])
def test_the_unit_of_a_metric_changes_no_finding(times):
    first, second = scan_levels(servers()), scan_levels(times * servers())
    assert_frame_equal(*(result.findings[["date", "series", "kind", "end"]] for result in (first, second)))
    np.testing.assert_allclose(first.row_scores, second.row_scores, rtol=1e-6)


@pytest.mark.parametrize(("fault", "what"), [("bars", "closes"), ("two rows", "bars"), ("early", "bars")])
def test_what_later_rows_show_of_a_bad_row_changes_no_earlier_output(fault, what):
    bars = spoiled(fault)
    whole = r4ts.scan(given(bars, what), refit=10)  # so that a window ends on the bad row
    for row in (ROW, ROW + 1):
        assert_same_past(r4ts.scan(given(bars, what, slice(row + 1)), refit=10), whole, DATES[row])


# Of `messy`: refits, a holiday, a halt and its end, a late listing, a peg that wakes, a bad tick, a blank row
# and a delisting. In `hourly`, 200 and 240 follow a weekend, and 152 and 176 a night.
AWKWARD = [62, 82, 91, 152, 175, 176, 191, 200, 201, 231, 240, 251, 292]
MAKERS = {"prices": r4ts.Panel.from_prices, "levels": r4ts.Panel.from_levels}


@pytest.mark.parametrize(("unit", "clock"), [("prices", lambda x: x), ("prices", hourly), ("levels", hourly)])
def test_a_prediction_holds_nothing_of_its_row_and_the_outlook_begins_with_it(unit, clock):
    prices = clock(messy()).iloc[:300]
    whole = r4ts.scan(MAKERS[unit](prices))
    for row in AWKWARD:
        date, changed = prices.index[row], prices.iloc[: row + 1].copy()
        changed.iloc[-1] = prices.iloc[:row].ffill().iloc[-1] * np.resize([1.0001, 1, 0.5], prices.shape[1])
        before, other = r4ts.scan(MAKERS[unit](prices.iloc[:row])), r4ts.scan(MAKERS[unit](changed))
        outlook = before.outlook.query("step == 1").set_index("series")
        assert len(outlook) >= 8
        for name, column in (("forecasts", "forecast"), ("lower", "lower"), ("upper", "upper")):
            for result in (whole, other):
                np.testing.assert_allclose(
                    getattr(result, name).loc[date, outlook.index], outlook[column], **CLOSE
                )
        for table in (lambda r: r.volatility, lambda r: r.quantile(0.999)):
            np.testing.assert_allclose(table(whole).loc[date], table(other).loc[date], **CLOSE)
        assert_frame_equal(before.covariance(), whole.covariance(prices.index[row - 1]), **CLOSE)


@pytest.mark.parametrize("clock", [lambda x: x, hourly])
def test_an_empty_column_changes_nothing(clock):
    prices = clock(messy()).drop(columns="peg")
    first, second = scan_prices(prices), scan_prices(prices.assign(A=np.nan))
    for name in GRIDS:
        assert_frame_equal(getattr(first, name), getattr(second, name).drop(columns="A"), obj=name, **CLOSE)
    for name in LISTS:
        assert_frame_equal(getattr(first, name), getattr(second, name), obj=name, **CLOSE)


def test_the_latest_windows_outliers_use_no_row_after_it():
    prices = messy()
    assert len(scan_prices(prices.iloc[:400]).fit_outliers)
    assert_frame_equal(
        scan_prices(prices.iloc[:400]).fit_outliers, scan_prices(prices.iloc[:415]).fit_outliers
    )


@pytest.mark.parametrize("rename", [False, True])
def test_reordering_series_only_reorders_the_output(rename):
    prices = messy().drop(columns="twin")
    names = (
        dict(zip(prices, np.random.default_rng(0).permutation(prices.columns), strict=True)) if rename else {}
    )
    shuffled = prices.sample(frac=1, axis=1, random_state=0).rename(columns=names)
    first, second = scan_prices(prices), scan_prices(shuffled)
    back = {new: old for old, new in names.items()}
    for name in GRIDS:
        assert list(getattr(second, name)) == list(shuffled)
        assert_frame_equal(
            getattr(first, name), getattr(second, name).rename(columns=back)[list(prices)], **CLOSE
        )
    for name in LISTS:
        one, other = (
            getattr(r, name).drop(columns=["id", "detail"] * rename, errors="ignore") for r in (first, second)
        )
        if "series" in one and name != "fits":
            other["series"] = other["series"].replace(back)
        for fact in {"peers", "up", "down"} & set(one):
            other[fact] = [
                listed and tuple(back.get(each, each) for each in listed) for listed in other[fact]
            ]
        keys = [key for key in ("date", "step", "fit", "model", "factor", "series") if key in one]
        assert_frame_equal(*(t.sort_values(keys, ignore_index=True) for t in (one, other)), obj=name, **CLOSE)


@pytest.mark.parametrize("constant", [1e-9, 100.0, -3.0])
def test_multiplying_all_returns_by_a_constant_changes_no_flag(constant):
    returns = r4ts.Panel.from_prices(messy()).returns
    first, second = scan(returns), scan(returns * constant)
    assert first.flags.to_numpy().sum() > 5
    assert_frame_equal(first.flags, second.flags)
    assert_frame_equal(first.scores * np.sign(constant), second.scores, rtol=1e-6, atol=1e-7)


def test_a_series_changes_nothing_until_it_has_joined():
    returns = market(3, 300)
    late = returns.assign(late=pd.Series(0.5, returns.index[200:]) * np.cos(np.arange(100)))
    first, second = scan(returns), scan(late)
    assert_frame_equal(first.scores.iloc[:260], second.scores.iloc[:260, :-1], **CLOSE)
    assert second.scores["late"].first_valid_index() == returns.index[260]


def assert_same_prediction(first, second):
    for name in {*ARRAYS, "widths"} - {"slot_factors"}:  # of which those before any learning may be left out
        one, other = getattr(first, name), getattr(second, name)
        if one is not None or other is not None:
            np.testing.assert_allclose(one, other, err_msg=name, **CLOSE)
    for name in GAP_RECORD.names:
        np.testing.assert_allclose(first.gaps[name], second.gaps[name], err_msg=name, **CLOSE)


@pytest.mark.parametrize(
    ("unit", "settings"), [("prices", SETTINGS[0]), ("prices", SETTINGS[1]), ("levels", SETTINGS[0])]
)
def test_the_engine_gives_one_answer_for_any_chunking_and_from_its_named_arrays(unit, settings):
    rows = rows_of(MAKERS[unit](hourly(messy())), np.arange(12))

    def walk(cuts):
        state, parts = Engine(12, unit, Settings(**settings)).state(), []
        for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
            engine = Engine(12, unit, Settings(**settings))
            engine.restore(thaw(freeze(state)))
            parts.append(engine.update(rows.cut(slice(start, stop))))
            state = engine.state()
        return Batch.joined(parts, len(rows.values)), engine.present(), state

    (whole, end, state), (parts, other_end, other) = (
        walk([]),
        walk([1, 2, *range(58, 66), 130, *range(150, 240), 400]),
    )
    for grid in (lambda b: b.scores, lambda b: b.expected, lambda b: b.row_scores):
        np.testing.assert_allclose(grid(parts), grid(whole), **CLOSE)
    assert_same_prediction(parts.prediction, whole.prediction)
    first, second = (
        {(f.kind, f.date, f.series, f.start, f.fault): f.p_value for f in b.findings} for b in (whole, parts)
    )
    assert first == pytest.approx(second, rel=1e-6, nan_ok=True)
    assert_same_prediction(other_end.prediction, end.prediction)
    np.testing.assert_allclose(other_end.fit_outliers, end.fit_outliers, **CLOSE)
    assert {name: array.shape for name, array in state.items()} == {
        name: a.shape for name, a in other.items()
    }


@pytest.mark.parametrize("settings", [{"window": 100}, {"window": 200, "refit": 10}], ids=["wide", "tall"])
def test_so_it_does_with_many_series(settings):
    returns = market(5, 260, 130)
    values = returns.mask(np.random.default_rng(0).random(returns.shape) < 0.02).to_numpy(copy=True)
    values[[120, 190, 240], [3, 4, 5]] = 0.3
    whole = Engine(130, "returns", Settings(**settings)).update(Rows(values))
    engine = Engine(130, "returns", Settings(**settings))
    parts = Batch.joined((engine.update(Rows(part)) for part in np.array_split(values, 20)), len(values))
    np.testing.assert_allclose(parts.scores, whole.scores, **CLOSE)
    assert_same_prediction(parts.prediction, whole.prediction)


def test_the_models_version_rises_with_its_results_and_its_state():
    """A stored engine serves only its own version. If this fails, raise VERSION and pin the new figures."""
    result = scan_prices(messy())
    names = sha256(" ".join(Engine(2, "prices", Settings()).state()).encode()).hexdigest()[:8]
    grids = [float(getattr(result, name).abs().clip(upper=9).sum().sum()) for name in ("scores", "upper")]
    figures = [
        *grids,
        *(getattr(result, name)["p_value"].sum() for name in LISTS if "p_value" in getattr(result, name)),
    ]
    assert (VERSION, names, pytest.approx(figures, rel=1e-6)) == PINNED
