import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.model import windows
from r4ts.scanning.result import GRIDS
from tests.simulated import kinds, market, messy, scan, scan_prices

COLUMNS = {
    "anomalies": (
        "id date series observed expected change_pct score p_value kind detail p_fault event bad_row"
    ),
    "market_events": "id date observed score p_value detail",
    "episodes": "id series kind start date end change_pct score p_value detail",
    "outlook": "step series forecast lower upper",
    "factors": "date model factor value",
    "loadings": "fit model factor series loading",
    "fits": "fit start end series rank factors outliers converged error",
    "fit_outliers": "date series shift",
}


@pytest.fixture(scope="module")
def result():
    return scan_prices(messy())


def test_every_table_is_filled_under_its_published_columns(result):
    returns = r4ts.Panel.from_prices(messy()).returns
    for name, columns in COLUMNS.items():
        table = getattr(result, name)
        assert list(table) == columns.split()
        assert len(table)
    assert list(result.leads) == ["leader", "follower", "lag", "coefficient", "share", "r2"]
    for name in GRIDS:
        assert getattr(result, name).index.equals(returns.index)
        assert getattr(result, name).columns.equals(returns.columns)
    assert set(result.factors["model"]) == set(result.loadings["model"]) == {"lagged", "same_day"}
    assert result.anomalies["id"].is_unique


def test_empty_tables_keep_their_columns():
    result = scan(market(0, 62, 1))
    assert result.anomalies.empty
    for name, columns in COLUMNS.items():
        assert list(getattr(result, name)) == columns.split()


def test_anomalies_agree_with_the_grids(result):
    returns = r4ts.Panel.from_prices(messy()).returns
    moves = result.anomalies.query("kind in ['move', 'split', 'unit']")
    assert {*zip(*np.nonzero(result.flags.to_numpy()), strict=True)} <= {
        (i, returns.columns.get_loc(s)) for i, s in kinds(result)
    }
    for row in moves.itertuples():
        assert result.flags.at[row.date, row.series]
        assert row.score == result.scores.at[row.date, row.series]
        assert row.observed == returns.at[row.date, row.series]
        assert row.change_pct == pytest.approx(100 * np.expm1(row.observed))
        assert np.sign(row.score) == np.sign(row.observed - row.expected)
        assert 0 < row.p_value <= 0.002


def test_an_id_depends_only_on_date_series_and_kind(result):
    other = scan_prices(messy().iloc[10:, :5], refit=7)
    keys = ["date", "series", "kind"]
    both = result.anomalies.merge(other.anomalies, on=keys)
    assert len(both) > 3
    assert both["id_x"].tolist() == both["id_y"].tolist()
    assert (
        result.anomalies.set_index(keys).loc[(pd.Timestamp("2018-06-18"), "S02", "split"), "id"]
        == "x513a695e032a318d"
    )


def test_the_faults_of_a_messy_panel_are_named_and_nothing_is_invented(result):
    found = kinds(result)
    assert found[119, "S02"] == "split"
    assert (found[229, "S03"], found[230, "S03"]) == ("move", "reversal")
    assert found[159, "S08"] == "invalid"
    assert found[199, "broken peg"] == "move"
    assert [cell[1] for cell, kind in found.items() if kind == "stale"] == ["S01"]
    assert result.scores["peg"].isna().all()
    assert result.scores["S06"].iloc[289:].isna().all()
    assert result.scores["S05"].first_valid_index() == result.scores.index[190]
    assert not np.isinf(result.scores.to_numpy()).any()
    assert set(result.outlook["series"]) == set(result.scores) - {"peg", "S06"}


def test_fit_outliers_are_in_the_units_of_the_returns():
    returns = market(0, 300)
    returns.iloc[[20, 200], 3] = [0.3, -0.5]
    found = scan(returns).fit_outliers.query("series == 'S03'")
    assert found["date"].tolist() == returns.index[[20, 200]].tolist()
    np.testing.assert_allclose(found["shift"], [0.3, -0.5], atol=0.005)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000-01-07", periods=200, freq="W-FRI"),
        pd.date_range("1990-01-31", periods=200, freq="ME"),
        pd.date_range("2024-03-28", periods=200, freq="30min", tz="Europe/London"),
        pd.RangeIndex(1, 201),
    ],
)
@pytest.mark.parametrize("series", [1, 2, 5])
def test_any_spacing_of_rows_and_any_number_of_series(index, series):
    returns = market(0, 200, series).set_axis(index)
    returns.iloc[150, 0] = 0.2
    result = scan(returns)
    assert result.scores.index.equals(index)
    largest = result.anomalies.loc[result.anomalies["score"].abs().idxmax()]
    assert (largest["date"], largest["series"]) == (index[150], "S00")
    assert result.flags.iloc[150].sum() == 1


def test_series_named_on_two_levels_keep_their_names(tmp_path):
    returns = market(0, 150, 4).set_axis(pd.MultiIndex.from_product([["=EU", "US"], ["a", "b"]]), axis=1)
    returns.iloc[120, 2] = 0.3
    result = scan(returns)
    r4ts.write(result, tmp_path)
    assert kinds(result)[120, ("US", "a")] == "move"
    assert pd.read_csv(tmp_path / "scores.csv").shape == (150, 5)


def test_anomalies_are_in_the_order_of_the_rows_whatever_their_labels():
    returns = market(0, 200, 3).set_axis([f"batch {200 - i}" for i in range(200)])
    returns.iloc[[90, 150, 195], 0] = 0.3
    assert scan(returns).anomalies.query("score > 8")["date"].tolist() == ["batch 110", "batch 50", "batch 5"]


@pytest.mark.parametrize("series", [40, 150])
def test_more_series_than_rows(series):
    returns = market(0, 100, series)
    returns.iloc[90, 7] += 0.12
    result = scan(returns, window=30, min_history=25, lags=2)
    assert result.scores.abs().stack().idxmax() == (returns.index[90], "S07")
    assert (result.fits["error"] == "").all()


def test_absurd_values_leave_every_score_finite_and_the_others_judged():
    returns = market(0, 300)
    clean = scan(returns).scores
    returns.iloc[[30, 100, 200], 0] = [1e200, -1e300, 1e-300]
    result = scan(returns)
    assert np.isfinite(result.scores.iloc[60:].to_numpy()).all()
    assert (result.fits["error"] == "").all()
    assert (result.scores - clean).iloc[:, 1:].abs().mean().max() < 0.1


def test_a_panel_that_never_moves_is_not_judged():
    result = scan(market(0, 100, 3) * 0)
    assert result.scores.isna().all().all()
    assert result.outlook.empty


def test_rolling_and_expanding_windows():
    returns = market(0, 700, 3)
    rolling, expanding = scan(returns, window=100, refit=50).fits, scan(returns, expanding=True, refit=5).fits
    starts, ends = (returns.index.get_indexer(rolling[edge]) for edge in ("start", "end"))
    assert ends.tolist() == list(range(59, 699, 50))
    assert starts.tolist() == np.maximum(ends - 99, 0).tolist()
    assert (expanding["start"] == returns.index[0]).all()
    stops = returns.index.get_indexer(expanding["end"]) + 1
    assert np.diff(stops).tolist() == np.maximum(5, stops[:-1] // 50).tolist()


def test_rank_and_factors_are_taken_as_given():
    fits = scan(market(0, 150), rank=3, factors=2).fits
    assert (fits["rank"] == 3).all()
    assert (fits["factors"] == 2).all()
    assert set(scan(market(0, 150), rank=0).factors["model"]) == {"same_day"}


def test_a_rank_of_zero_draws_no_complaint_from_lapack(capfd):
    assert (scan(market(0, 150), rank=0).fits["rank"] == 0).all()
    assert capfd.readouterr() == ("", "")


def test_a_failed_window_is_recorded_and_its_rows_are_still_judged(monkeypatch):
    real = windows.fit_same_day

    def failing(values, seen, day, *rest):
        """On the third window, and so on the stack that holds it."""
        if 101 in np.count_nonzero(day, axis=2):
            raise np.linalg.LinAlgError("did not converge")
        return real(values, seen, day, *rest)

    monkeypatch.setattr(windows, "fit_same_day", failing)
    returns = market(0, 200)
    returns.iloc[110, 1] += 0.2
    result = scan(returns)
    assert result.fits["error"].tolist() == ["", "", "LinAlgError: did not converge", "", "", "", ""]
    assert result.fits["converged"].tolist() == [True, True, False, True, True, True, True]
    assert result.flags.iat[110, 1]
    assert "1 failed windows" in repr(result)


def test_a_short_panel_is_told_how_many_rows_it_needs():
    prices = np.exp(market(0, 62).cumsum())
    assert scan_prices(prices).scores.iloc[-1].notna().all()
    with pytest.raises(r4ts.InputError, match=r"needs 62 rows .* has 61.*min_history.* to 59"):
        scan_prices(prices.iloc[1:])
    assert scan_prices(prices.iloc[1:], min_history=59).scores.iloc[-1].notna().all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"window": 5}, "Make window 11 or more"),
        ({"lags": 55}, "use fewer lags"),
        ({"refit": 2.5}, "whole number"),
        ({"alert_rate": 5}, "below 0.5"),
        ({"coverage": 95}, "below 1"),
        ({"rank": "full"}, 'or "auto"'),
        ({"factors": 0}, "1 or more"),
        ({"penalty": "l2"}, "Choose one of"),
        ({"jobs": 0}, "jobs=0"),
        ({"horizon": 10**9}, "too far ahead"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(r4ts.InputError, match=words):
        scan(market(0, 100), **settings)


def test_a_path_or_a_frame_will_do(tmp_path):
    prices = 50 * np.exp(market(0, 100, 3).cumsum())
    prices.to_csv(tmp_path / "prices.csv")
    np.testing.assert_allclose(r4ts.scan(tmp_path / "prices.csv").scores, r4ts.scan(prices).scores)
