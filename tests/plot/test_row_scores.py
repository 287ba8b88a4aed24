import numpy as np
import pytest

from r4ts import plot
from tests.report.metrics import NAMES, metrics
from tests.simulated import market, scan, scan_levels


@pytest.fixture(scope="module")
def levels():
    return scan_levels(metrics(dated=False))


def shaded(ax):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_every_score_is_drawn_and_each_incident_is_shaded_to_its_end(levels):
    ax = plot.row_scores(levels)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), levels.row_scores)
    assert shaded(ax) == [(300, 330), (680, 699)]
    assert legend(ax).count("incident") == 1


def test_returns_have_scores_and_no_incidents():
    ax = plot.row_scores(scan(market(0, 120, 3)))
    assert np.isfinite(ax.lines[0].get_ydata()[-1])
    assert shaded(ax) == []


def test_an_incident_shows_on_every_series_that_carries_it(levels):
    ax = plot.anomalies(levels, NAMES[1])
    assert (300, 330) in shaded(ax)
    assert "incident" in legend(ax)
    (bars,) = [drawn for drawn in plot.score_map(levels).collections if drawn.get_label() == "incident"]
    assert [segment[0, 1] for segment in bars.get_segments()] == [0, 1, 2]
