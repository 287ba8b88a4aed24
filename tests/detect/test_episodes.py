import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
from r4ts.scanning.findings import stories
from tests.simulated import market, scan, scan_prices

ONSET = 400


def panel(seed=0, rows=560):
    return market(seed, rows, 10, specific=0.005)


def changed(kind, seed=0):
    returns, rng = panel(seed), np.random.default_rng(seed)
    if kind == "drift":
        returns.iloc[ONSET : ONSET + 20, 0] -= 0.008
    elif kind == "volatility":
        returns.iloc[ONSET : ONSET + 40, 0] += 0.014 * rng.standard_normal(40)
    elif kind == "decoupling":
        returns.iloc[ONSET : ONSET + 60, 0] = 0.011 * rng.standard_normal(60)
    else:
        returns.iloc[ONSET : ONSET + 60] = 0.011 * rng.standard_normal((60, 10))
    return returns


def of_kind(result, kind, series="S00"):
    """The episodes of one kind and series that touch the onset, with their dates as rows."""
    found = result.episodes.query("kind == @kind")
    found = found[[name == series for name in found["series"]]]
    rows = {name: result.scores.index.get_indexer(found[name]) for name in ("start", "date", "end")}
    return list(found.assign(**rows).query("date >= @ONSET - 100").itertuples())


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("kind", "length"), [("drift", 20), ("volatility", 40), ("decoupling", 60), ("correlation", 60)]
)
def test_an_episode_is_raised_once_while_it_lasts_with_its_onset_and_later_closed(kind, length, seed):
    found = of_kind(scan(changed(kind, seed)), kind, None if kind == "correlation" else "S00")
    (episode,) = [episode for episode in found if episode.start < ONSET + length - 10]
    assert ONSET + 2 <= episode.date <= ONSET + 0.6 * length
    assert abs(episode.start - ONSET) <= 12
    assert ONSET + length / 2 < episode.end < ONSET + length + 60
    assert 0 < episode.p_value <= 4 * 0.3 * 0.002


@pytest.mark.parametrize(
    ("kind", "columns", "value"),
    [
        ("drift", slice(1), 0.0),
        ("volatility", slice(None), np.nan),
        ("decoupling", slice(1), 0.0),
        ("correlation", slice(1, None), np.nan),
    ],
)
def test_a_frozen_series_or_a_failed_feed_ends_none(kind, columns, value):
    returns = changed(kind).iloc[200 : ONSET + 110]
    returns.iloc[-110 + (18 if kind == "drift" else 35) :, columns] = value
    result = scan(returns, refit=100)
    (found,) = result.open_episodes.query("kind == @kind and (series == 'S00' or series.isna())").itertuples()
    assert found.detail in result.still_open["detail"].tolist()


def test_one_ends_with_its_series_as_the_status_has_it():
    returns = changed("drift").iloc[250 : ONSET + 29]
    returns.iloc[-11:, 0] = np.nan
    for rows, has_ended in ((returns.iloc[:-1], False), (returns, True)):
        result = scan(rows, refit=100)
        assert result.episodes.query("kind == 'drift' and series == 'S00'")["end"].notna().item() == has_ended
        assert result.status.at["S00", "in_doubt"] != has_ended


def test_one_ends_once_its_series_has_long_been_too_thin_to_score():
    returns = changed("drift").iloc[250:]
    returns.iloc[ONSET - 250 + 18 :: 2, 0] = np.nan
    (end,) = scan(returns, refit=100).episodes.query("kind == 'drift' and series == 'S00'")["end"]
    assert end >= returns.index[ONSET - 250 + 18 + 2 * 59]


def test_the_sentences_give_the_figures():
    returns = changed("drift")
    (drift,) = of_kind(result := scan(returns), "drift")
    lost = (result.returns - result.expected)["S00"].iloc[drift.start : drift.date + 1].sum()
    assert drift.change_pct == pytest.approx(100 * np.expm1(lost))
    days, since = drift.date - drift.start + 1, f"{returns.index[drift.start]:%Y-%m-%d}"
    assert re.fullmatch(
        rf"S00 has lost [\d.]+% against what its peers \(S.*\) implied in {days} days, since {since}: .*",
        drift.detail,
    )

    (parted,) = of_kind(scan(changed("decoupling")), "decoupling")
    before, now = map(
        float,
        re.search(r"with S\d+, S\d+ and S\d+ .* from (\S+) to (\S+)\.$", parted.detail).groups(),
    )
    assert before == pytest.approx(0.85, abs=0.07)
    assert now < 0.45


def test_a_collapse_of_volatility_is_an_episode_too():
    returns = market(0, 560, 10, common=0.001)
    returns.iloc[ONSET : ONSET + 60, 0] /= 6
    assert "gone quiet" in of_kind(scan(returns), "volatility")[0].detail


def test_what_the_whole_panel_does_is_no_episode_of_a_series():
    returns = panel()
    returns.iloc[ONSET : ONSET + 40] = 2.5 * returns.iloc[ONSET : ONSET + 40] - 0.005
    found = scan(returns).episodes
    assert found[found["series"].notna() & found["date"].between(*returns.index[[ONSET, ONSET + 40]])].empty


def test_jumps_faults_and_gaps_raise_none():
    prices = np.exp(panel().cumsum())
    clean = scan_prices(prices).episodes
    prices.iloc[300:, 0] *= 0.8
    prices.iloc[320:, 1] /= 2
    prices.iloc[[340, 345, 352, 360, 365], 2] *= 1.2
    prices.iloc[380:420, 3] = np.nan
    prices.iloc[430:460, 4] = prices.iat[429, 4]
    prices.iloc[470:500:2, 5] = np.nan
    found = scan_prices(prices).episodes
    assert (
        len(found.merge(clean, "left", ["series", "kind"], indicator=True).query("_merge == 'left_only'"))
        == 0
    )


def test_the_rate_follows_alert_rate_and_takes_nothing_from_the_flags(monkeypatch):
    rng = np.random.default_rng(0)
    wander = np.exp(pd.DataFrame(rng.normal(0, 1.2, (1500, 30))).ewm(halflife=15).mean().to_numpy())
    returns = market(0, 1500, 30, specific=0.0) + 0.007 * wander * rng.standard_t(5, (1500, 30))
    few, many = (scan(returns, alert_rate=rate, refit=100) for rate in (0.001, 0.01))
    for result, rate in ((few, 0.001), (many, 0.01)):
        assert result.episodes["kind"].value_counts().max() < 0.45 * rate * returns.size
    assert len(many.episodes) > 5 * len(few.episodes) > 0
    assert many.flags.iloc[250:].to_numpy().mean() == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize("index", [None, pd.RangeIndex(560)])
def test_a_monitor_gives_each_episode_when_it_is_raised_and_when_it_is_closed(index, tmp_path):
    returns = changed("decoupling") if index is None else changed("drift").set_axis(index)
    monitor, parts = r4ts.Monitor(), []
    for stop in (300, *range(402, 425, 3), 440, 470, 560):
        parts.append(monitor.update(r4ts.Panel.from_returns(returns.iloc[:stop], log=True)).episodes)
        monitor.save(tmp_path / "state.db")
        monitor = r4ts.Monitor.load(tmp_path / "state.db")
    given = pd.concat(parts)
    assert given["id"].value_counts().max() == 2
    last = given.drop_duplicates("id", keep="last").sort_values(["date", "kind"], ignore_index=True)
    assert_frame_equal(last, scan(returns).episodes)


def test_one_series_story_is_told_once():
    found = scan(changed("decoupling")).episodes.query("series == 'S00'")
    assert {"decoupling", "volatility"} <= set(found["kind"])
    (told,) = stories(found)["detail"]
    assert "It also shows as" in told
