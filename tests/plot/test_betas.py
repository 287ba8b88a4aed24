"""The plot of betas."""

import numpy as np
import pytest

import r4ts
from tests.simulated import factor_world, logs, scan

RETURNS, FACTORS, _ = factor_world(rows=150)
NAMES = [r"$\nonsense$", "_hidden"]


@pytest.fixture(scope="module")
def known():
    return scan(RETURNS, exog=logs(FACTORS.set_axis(NAMES, axis=1)))


def test_a_series_has_a_line_for_each_factor_whose_name_stays_text(known):
    ax = r4ts.plot.betas(known, "S02")
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 2
    on_a_date = [line.get_ydata()[100] for line in ax.lines[1:]]
    np.testing.assert_allclose(on_a_date, known.betas(RETURNS.index[100]).loc["S02"])


def test_the_panel_has_its_median(known):
    ax = r4ts.plot.betas(known, factor="_hidden")
    assert ax.lines[-1].get_ydata()[-1] == pytest.approx(known.betas()["_hidden"].median())


def test_what_cannot_be_drawn_is_named(known):
    with pytest.raises(r4ts.InputError, match="no known factor 'oil'"):
        r4ts.plot.betas(known, factor="oil")
    with pytest.raises(r4ts.InputError, match="Scan with exog"):
        r4ts.plot.betas(scan(RETURNS))
