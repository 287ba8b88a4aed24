"""The one table of findings, and its registry of kinds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import r4ts
import r4ts.watch.findings
from r4ts.detect import detectors
from r4ts.detect.detector import Evidence, FaultDetector
from r4ts.detect.findings import KINDS, KNOWN_FACTS, Finding, facts_of
from r4ts.detect.sentences import Wording
from r4ts.panel.repairs import Blank
from r4ts.scanning.findings import VIEWS, from_row
from tests.simulated import bar_panel, jump, market, messy, scan, scan_prices, traded


def with_feed_faults():
    returns = market(1, 500, 12)
    returns.iloc[300:306] = 0.0
    returns.iloc[380:440, 3] *= 5
    prices = 100 * np.exp(returns.cumsum()) * np.arange(1, 13) ** 2
    prices.iloc[200:203, [0, 5]] = prices.iloc[200:203, [5, 0]].to_numpy()
    prices.iloc[-1, 7] *= 100
    return scan_prices(prices)


def with_bars_and_events():
    bars = traded()
    bars["high"].iloc[120, 1] = 0.5 * bars["low"].iloc[120, 1]
    jump(bars, slice(150, None), 2, 0.85, volume=6, stretch=1.03)
    dates = bars["close"].index
    events = pd.DataFrame(
        {
            "date": dates[[150, 180]],
            "series": ["S02", "S03"],
            "event": ["earnings", "split"],
            "value": [np.nan, 2],
        }
    )
    jump(bars, slice(181, None), 3, 0.5)
    return r4ts.scan(bar_panel(bars), events=events)


@pytest.fixture(scope="module")
def results():
    levels = r4ts.scan(r4ts.Panel.from_levels(messy(1)))
    return [scan_prices(messy()), with_feed_faults(), with_bars_and_events(), levels]


def test_each_sentence_can_be_made_again_from_its_row(results):
    kinds = set()
    for result in results:
        words = Wording(result.panel.modelled_unit, result.labels.dates)
        for row in result.findings.to_dict("records"):
            assert from_row(row).detail(words) == row["detail"]
            kinds.add(row["kind"])
    assert kinds >= {
        *("move", "split", "unit", "reversal", "stale", "invalid", "bar", "action"),
        *("market", "drift", "volatility", "frozen", "swapped", "level"),
    }


def test_the_views_are_its_rows_and_leave_none_out(results):
    for result in results:
        by_id = result.findings.set_index("id")
        views = [getattr(result, family).set_index("id") for family in VIEWS]
        assert sorted(id_ for view in views for id_ in view.index) == sorted(by_id.index)
        for view in views:
            columns = ["date", "score", "p_value", "detail"]
            assert_frame_equal(view[columns], by_id.loc[view.index, columns])


def test_a_table_without_rows_has_the_same_columns_and_types(results):
    empty = scan(market(0, 65, 3), large_move=None, alert_rate=1e-6).findings
    assert empty.empty
    assert empty.dtypes.to_dict() == results[0].findings.dtypes.to_dict()


def test_risk_and_watch_register_their_kinds_too():
    assert {"missing", "stopped", "future", "misdated", "breach"} <= set(KINDS)


def test_a_fact_has_one_type_in_all_kinds():
    types = {}
    for kind in KINDS.values():
        for name, annotation in facts_of(kind).items():
            assert types.setdefault(name, annotation) == annotation, f"{name} of {kind.kind}"


def test_breaches_are_rows_of_the_same_form(results):
    risk = r4ts.portfolio_risk(results[0], {"S00": 0.5, "S01": 0.5})
    facts = [name for name in facts_of(Finding) if name not in KNOWN_FACTS]
    common = ["id", "date", "series", "kind", "detail", "fault", *facts]
    assert risk.findings["date"].tolist() == risk.history.query("breach").index.tolist() != []
    assert risk.findings[common].dtypes.tolist() == results[0].findings[common].dtypes.tolist()
    for row in risk.findings.to_dict("records"):
        assert from_row(row).detail(Wording("returns")) == row["detail"]


def test_a_sentence_follows_its_facts(results):
    split = from_row(results[0].findings.query("kind == 'split'").iloc[0].to_dict())
    assert "2-for-1 split" in split.sentence(Wording("returns"))
    assert "3-for-1 split" in replace(split, ratio=3.0).sentence(Wording("returns"))


def test_a_new_kind_takes_one_class_its_detector_and_one_entry(monkeypatch):
    monkeypatch.setitem(KINDS, "placeholder", None)  # so that it is gone afterwards

    @dataclass(frozen=True, kw_only=True)
    class Placeholder(Finding):
        kind = "placeholder"
        data_fault = True
        scored = False

        price: float

        def sentence(self, words):
            return f"{self.series} is quoted at {self.price}, which stands for no value."

        def repairs(self, panel):
            row = self.date
            yield Blank(
                cause=self.kind, series=self.series, row=row, until=row + 1, known=row, why="no value"
            )

    class PlaceholderDetector(FaultDetector):
        def evidence(self, seen):
            matches = seen.rows.prices == 99.99
            cells = np.argwhere(matches).tolist()
            found = [Placeholder(date=seen.first_row + i, series=j, price=99.99) for i, j in cells]
            return Evidence(found, explains=matches)

    monkeypatch.setattr(detectors, "DETECTORS", [*detectors.DETECTORS, PlaceholderDetector])
    prices = 100 * np.exp(market(0, 120, 4).cumsum()).iloc[:, ::-1]
    date = prices.index[100]
    prices.loc[date, "S01"] = 99.99
    result = scan_prices(prices)

    (found,) = result.findings.query("kind == 'placeholder'").itertuples()
    assert (found.date, found.series, found.price, found.fault) == (date, "S01", 99.99, True)
    assert "S01 is quoted at 99.99, which stands for no value." in result.anomalies["detail"].tolist()
    assert np.isnan(result.cleaned().panel.prices.loc[date, "S01"])
