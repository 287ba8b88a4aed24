"""The paper's figures."""

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts import InputError, plot
from tests.simulated import market

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((60, 5)), [f"$row{k}^$" for k in range(60)])
Y = X @ rng.standard_normal((5, 2)) @ rng.standard_normal((2, 6)) + 0.3 * rng.standard_normal((60, 6))
Y.iloc[[3, 30]] += 6 * rng.standard_normal((2, 6))


@pytest.fixture(scope="module")
def model():
    return r4ts.RobustRRR().fit(X, Y)


def test_detection_paths_name_the_first_rows_to_leave_zero(model):
    ax, path = plot.detection_path(model, X, Y, labels=2), model.detection_path(X, Y)
    ax.figure.canvas.draw()
    assert {text.get_text() for text in ax.texts} == {"$row3^$", "$row30^$"}
    heavy = [line.get_ydata() for line in ax.lines if line.get_linewidth() > 1]
    np.testing.assert_allclose(np.transpose(heavy), path.iloc[:, [3, 30]])
    assert ax.xaxis_inverted()


def test_reference_lines_are_the_singular_value_over_the_root_of_the_responses(model):
    fit = model.predict(X)[~model.outliers_.any(axis=1)]
    sizes = np.linalg.svd(fit - fit.mean(), compute_uv=False) / np.sqrt(len(fit))
    for factor in (1, 2):
        lines = [line.get_ydata()[0] for line in plot.loadings(model, factor=factor).lines]
        assert lines == pytest.approx(np.array([0, 1, -1]) * sizes[factor - 1] / np.sqrt(6))


def test_undated_factors_are_not_summed(model):
    np.testing.assert_array_equal(plot.factors(model).lines[1].get_ydata(), model.factors_[1])


@pytest.mark.parametrize(
    "fit",
    [
        lambda: r4ts.RobustRRR().fit(X, Y),
        lambda: r4ts.RobustRRR(n_outliers=2).fit(X, Y),
        lambda: r4ts.RobustRRR(rank=2, threshold=3.0).fit(X, Y),
        lambda: r4ts.RobustRRR(rank_penalty="soft").fit(X, Y),
        lambda: r4ts.RobustVAR().fit(market(rows=80, series=4)),
        lambda: r4ts.RobustPCA().fit(Y),
        lambda: r4ts.RobustCCA().fit(X, Y),
    ],
)
def test_the_criterion_shows_every_fit_and_circles_the_chosen_one(fit):
    model = fit()
    ax, path = plot.criterion(model), model.path_
    ax.figure.canvas.draw()
    assert {y for line in ax.lines for y in line.get_ydata()} == set(path["criterion"])
    assert ax.collections[-1].get_offsets()[:, 1].tolist() == list(path["criterion"][path["chosen"]])


def test_a_model_must_be_fitted_and_of_the_right_kind():
    with pytest.raises(InputError, match="RobustRRR is not fitted"):
        plot.criterion(r4ts.RobustRRR())
    with pytest.raises(InputError, match="RobustRRR is not fitted"):
        plot.detection_path(r4ts.RobustRRR(), X, Y)
    with pytest.raises(InputError, match="DataFrame has no loadings_"):
        plot.loadings(X)


@pytest.fixture(scope="module")
def var():
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 3)), columns=["$a^$", "_b", "c"])
    return r4ts.RobustVAR().fit(data.assign(c=data["c"] + data["$a^$"].shift(fill_value=0)))


def test_responses_are_drawn_with_their_bands(var):
    bands = var.bootstrap(19)
    ax = plot.impulse_response(bands, "$a^$", ["c", "_b"], steps=4, kind="generalised")
    ax.figure.canvas.draw()
    estimate, lower, upper = (
        t["$a^$"].xs("c", level=1) for t in bands.impulse_response(4, kind="generalised")
    )
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), estimate)
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*lower, *upper}
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()] == ["c", "_b"]
    assert not plot.impulse_response(var, "c").collections


def test_the_spillover_map_has_receivers_in_its_rows(var):
    ax, table = plot.spillover(var), var.spillover()
    ax.figure.canvas.draw()
    assert ax.images[0].get_array()[2, 0] == table.loc["c", "$a^$"] > 30
    assert [text.get_text() for text in ax.texts] == [f"{share:.1f}" for share in table.to_numpy().ravel()]


def test_the_plots_of_a_var_name_what_is_wrong(var, model):
    with pytest.raises(InputError, match="shock 'z' is not a series"):
        plot.impulse_response(var, "z")
    with pytest.raises(InputError, match="RobustVAR is not fitted"):
        plot.spillover(r4ts.RobustVAR())
    with pytest.raises(InputError, match="Give a fitted RobustVAR"):
        plot.spillover(model)
