import importlib
import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure

import r4ts
from r4ts import InputError, plot
from tests.simulated import market, messy, scan, scan_prices


@pytest.fixture(scope="module")
def result():
    return scan_prices(messy())


def drawn(ax, label):
    (artist,) = (each for each in [*ax.lines, *ax.collections] if each.get_label() == label)
    return artist


def every_plot(result, series):
    """Each plot as SVG whose text is text, unless it was typeset as maths."""
    for draw in (plot.anomalies, plot.forecast, plot.fan, plot.score_map, plot.factors, plot.loadings):
        ax, picture = Figure().add_subplot(), io.StringIO()
        assert draw(result, *[series] * (draw in (plot.anomalies, plot.forecast, plot.fan)), ax=ax) is ax
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(picture, format="svg")
        yield draw, picture.getvalue()


def test_circles_are_on_the_anomalies(result):
    own = result.anomalies.query("series == 'S04'")
    circles = drawn(plot.anomalies(result, "S04"), "anomaly").get_offsets()
    np.testing.assert_allclose(circles, np.c_[date2num(own["date"]), own["change_pct"]])
    circles = drawn(plot.anomalies(result, "S04", prices=True), "anomaly").get_offsets()
    np.testing.assert_allclose(circles[:, 1], messy().loc[own["date"], "S04"])


def test_kinds_are_named_and_invalid_cells_are_marked(result):
    assert [text.get_text() for text in plot.anomalies(result, "S02").texts] == ["split"]
    assert list(drawn(plot.anomalies(result, "S08"), "invalid").get_xdata()) == [messy().index[160]]


def test_the_fan_is_the_outlook(result):
    ax, ahead = plot.forecast(result, "S03", history=10), result.outlook.query("series == 'S03'")
    np.testing.assert_allclose(
        drawn(ax, "forecast").get_xydata(), np.c_[1:6, 100 * np.expm1(ahead["forecast"])]
    )
    assert list(drawn(ax, "observed").get_xdata()) == list(range(-9, 1))
    heights = np.unique(drawn(ax, "outlook").get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(heights, np.unique(100 * np.expm1(ahead[["lower", "upper"]])))


def test_the_fan_of_a_past_date_is_ahead_in_prices_with_what_followed(result):
    prices = messy()["S03"]
    date = prices.index[340]
    ax = plot.fan(result, "S03", date=date, horizon=8, history=5)
    vertices = drawn(ax, "90%").get_paths()[0].vertices
    for step in (1, 8):
        bounds = [prices[date] * np.exp(result.ahead(step).quantile(q).at[date, "S03"]) for q in (0.05, 0.95)]
        np.testing.assert_allclose(np.unique(vertices[vertices[:, 0] == step, 1]), bounds)
    np.testing.assert_allclose(drawn(ax, "observed").get_xydata(), np.c_[-5:1, prices.iloc[335:341]])
    np.testing.assert_allclose(drawn(ax, "what followed").get_xydata(), np.c_[0:9, prices.iloc[340:349]])
    with pytest.raises(InputError, match="S06 has no forecast after"):
        plot.fan(result, "S06")


def test_the_fan_of_a_level_starts_at_its_last_value():
    levels = 5 + market(0, 100, 2).cumsum()
    result = r4ts.scan(r4ts.Panel.from_levels(levels))
    heights = drawn(plot.fan(result, "S01", horizon=3), "forecast").get_ydata()
    np.testing.assert_allclose(heights[[0, 3]], [levels.iat[-1, 1], result.ahead(3).mean.iat[-1, 1]])


def test_the_map_marks_every_finding_and_loses_no_spike(result):
    ax = plot.score_map(result)
    marks = [
        drawn(ax, name).get_offsets() for name in ("anomaly below", "anomaly above", "fault with no score")
    ]
    found, names = result.anomalies, list(result.scores)
    wanted = zip(date2num(found["date"]), map(names.index, found["series"]), strict=True)
    assert sorted(map(tuple, np.vstack(marks).tolist())) == sorted(wanted)
    assert list(drawn(ax, "market event").get_xdata()) == list(result.market_events["date"])
    np.testing.assert_allclose(
        np.abs(ax.collections[0].get_array()).max(axis=1).filled(np.nan), result.scores.abs().max()
    )


@pytest.mark.parametrize("model", ["same_day", "lagged"])
def test_factors_and_loadings_are_those_of_the_tables(result, model):
    values = result.factors.query("model == @model and factor == 1")["value"]
    for cumulative, wanted in ((False, values), (None, values.cumsum())):
        line = drawn(
            plot.factors(result, model=model, factor=1, cumulative=cumulative), "factor 1"
        ).get_ydata()
        np.testing.assert_allclose(line[~np.isnan(line)], wanted)
    latest = result.loadings.query("model == @model and factor == 1 and fit == fit.max()")
    ax = plot.loadings(result, model=model)
    assert [bar.get_height() for bar in ax.patches] == list(latest["loading"])
    assert [text.get_text() for text in ax.get_xticklabels()] == list(latest["series"])


def test_names_stay_text():
    names = ["$x^2", r"$\frac{$", "$a$ <script>", "_under"]
    result = scan(market(rows=90, series=4).set_axis(names, axis=1))
    for draw, picture in every_plot(result, names[1]):
        assert draw is plot.factors or r"$\frac{$" in picture
        assert draw not in (plot.score_map, plot.loadings) or "$a$ &lt;script&gt;" in picture


@pytest.mark.parametrize(
    "index",
    [range(90), [f"${k}^$" for k in range(90)], pd.date_range("2024-03-29", periods=90, freq="h", tz="CET")],
)
def test_any_rows_can_be_drawn(index):
    tested = r4ts.backtest(r4ts.Panel.from_levels(market(rows=90, series=3).set_axis(index)))
    pictures = dict(every_plot(tested, "S01"))
    assert "level" in pictures[plot.anomalies]
    assert "S02" in pictures[plot.score_map]


def test_one_row_of_one_series_can_be_drawn():
    monitor, returns = r4ts.Monitor(), market(rows=90, series=1)
    monitor.update(r4ts.Panel.from_returns(returns[:-1]))
    latest = monitor.update(r4ts.Panel.from_returns(returns[-1:]))
    assert plot.score_map(latest).collections[0].get_array().shape == (1, 1)
    assert drawn(plot.forecast(latest), "observed").get_ydata() == pytest.approx(100 * returns.iloc[-1, 0])
    with pytest.raises(InputError, match="no rows"):
        plot.score_map(monitor.update(r4ts.Panel.from_returns(returns)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda result: plot.anomalies(result, "S99"), "no series 'S99'. Choose one of: S00, S01"),
        (lambda result: plot.anomalies(result, ["S00"]), "no series"),
        (lambda result: plot.anomalies(result), "Name the series"),
        (lambda result: plot.anomalies(scan(market(rows=70)), "S00", prices=True), "not made from prices"),
        (lambda result: plot.forecast(result, "peg"), "peg has no outlook"),
        (lambda result: plot.forecast(result, "S00", history=0), "history=0"),
        (lambda result: plot.score_map(result.scores), "not a DataFrame"),
        (lambda result: plot.score_map(result, ax=Figure()), "ax is a Figure"),
        (lambda result: plot.factors(result, factor=[1, 99]), "no factor 99"),
        (lambda result: plot.factors(result, model="market"), "same_day, lagged"),
        (lambda result: plot.loadings(scan(market(rows=70, series=1))), "no same-day factors"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(result, call, words):
    with pytest.raises(InputError, match=words):
        call(result)
    assert importlib.import_module("matplotlib.pyplot").get_fignums() == []


def test_an_episode_is_shaded_from_its_onset_to_its_end(result):
    (drift,) = result.episodes.query("series == 'S08' and kind == 'drift'").itertuples()
    (span,) = (patch for patch in plot.anomalies(result, "S08").patches if patch.get_label() == "drift")
    assert (span.get_x(), span.get_x() + span.get_width()) == tuple(date2num([drift.start, drift.end]))
