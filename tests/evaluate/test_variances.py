"""A backtest's scores of the volatility and the covariance."""

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.evaluate.variances import verdict_on_variances
from tests.scanning.test_ahead import followers
from tests.simulated import market


def backtest(returns, **options):
    return r4ts.backtest(r4ts.Panel.from_returns(returns, log=True), refit=100, **options)


def scores(result):
    return result.variances.set_index(["horizon", "of", "model"]).sort_index()


def test_the_scores_are_those_of_ahead_and_of_riskmetrics():
    returns = market(0, 400, 4)
    result = backtest(returns, horizon=3)
    table, ahead = scores(result), result.scan.ahead(3)
    assert table.index.unique("horizon").tolist() == [1, 3]
    origins = returns.index[59:-3:3]
    sums = returns.rolling(3).sum().shift(-3).loc[origins]
    errors = sums - ahead.mean.loc[origins]
    ours = np.array([ahead.covariance(date).to_numpy().mean() for date in origins])
    theirs = 3 * (returns.mean(axis=1) ** 2).ewm(alpha=0.06).mean()[origins]
    expected = {
        ("series", "r4ts"): (errors, ahead.volatility.loc[origins] ** 2),
        ("series", "EWMA"): (sums, 3 * (returns**2).ewm(alpha=0.06).mean().loc[origins]),
        ("equal weights", "r4ts"): (errors.mean(axis=1), ours),
        ("equal weights", "EWMA"): (sums.mean(axis=1), theirs),
    }
    for key, (error, variance) in expected.items():
        squares = np.asarray(error**2 / variance)
        found = table.loc[3, *key]
        assert found["spans"] == len(origins)
        assert found["bias"] == pytest.approx(squares.mean() ** 0.5)
        assert found["qlike"] == pytest.approx((squares + np.log(np.asarray(variance))).mean())


def test_an_ewma_misses_a_lead_over_several_rows():
    result = backtest(followers(3000), horizons=[10])
    table = scores(result).loc[10, "equal weights"]
    assert table["bias"][["r4ts", "EWMA"]].tolist() == [
        pytest.approx(1, abs=0.12),
        pytest.approx(1.35, abs=0.12),
    ]
    assert table.at["EWMA", "p_value"] < 0.01
    assert "Over 10 rows, the volatility shows no clear bias; it beats an EWMA" in result.verdict


def test_a_split_is_not_scored_as_a_move():
    prices = 100 * np.exp(market(0, 400, 6).cumsum())
    prices.iloc[300:, 0] /= 3
    table = scores(r4ts.backtest(prices))
    assert table.loc[(1, "series", "r4ts"), "bias"] == pytest.approx(1, abs=0.06)


def test_too_few_spans_and_a_single_series_are_not_overstated():
    result = backtest(market(0, 200, 1), horizons=[1, 50, 500])
    assert set(result.variances["of"]) == {"series"}
    assert result.variances.query("horizon > 1")["bias"].isna().all()
    assert result.verdict.count("the spans are too few") == 2


def test_the_verdict_names_a_bias_and_a_better_rival():
    lines = [
        (5, "series", "r4ts", 500, 1.4, 0, np.nan),
        (5, "series", "EWMA", 500, 1.0, -1, 0.999),
        (5, "long-short", "r4ts", 500, 1.02, 0, np.nan),
        (5, "long-short", "EWMA", 500, 1.0, 0, 0.5),
    ]
    table = pd.DataFrame(lines, columns=["horizon", "of", "model", "spans", "bias", "qlike", "p_value"])
    assert verdict_on_variances(table) == (
        "Over 5 rows, the volatility is too low for series (a bias of 1.40); it loses to an EWMA for series."
    )


@pytest.mark.parametrize("horizons", [[], [0], "1,5", [2.5]])
def test_bad_horizons_are_named(horizons):
    with pytest.raises(r4ts.InputError, match="horizons"):
        backtest(market(0, 100, 2), horizons=horizons)


def test_the_command_shows_and_writes_them(exit_status, tmp_path, capsys):
    path = tmp_path / "prices.csv"
    (100 * np.exp(market(0, 300, 3).cumsum())).to_csv(path)
    assert exit_status("backtest", str(path), "--horizons", "2, 7", "--out", str(tmp_path / "out")) == 0
    assert "Over 7 rows, the volatility" in " ".join(capsys.readouterr().out.split())
    assert set(pd.read_csv(tmp_path / "out" / "variances.csv")["horizon"]) == {2, 7}
    assert "beside an EWMA" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert exit_status("backtest", str(path), "--horizons", "a week") == 2
    assert "1,5,21" in capsys.readouterr().err
