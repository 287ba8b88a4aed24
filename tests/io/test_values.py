"""Numbers, and what they are numbers of."""

import numpy as np
import pandas as pd
import pytest

from r4ts import InputError, read


def test_a_mark_that_could_be_either_is_asked_for(save):
    path = save("Datum;AAA\n15.01.2024;987\n16.01.2024;1.012\n17.01.2024;1.020\n")
    with pytest.raises(InputError, match=r"ambiguous.*'1.012'.*--decimal"):
        read(path)
    assert read(path, decimal=",").prices["AAA"].tolist() == [987, 1012, 1020]


def test_one_cell_far_down_settles_the_mark(save):
    days = pd.bdate_range("2020-01-01", periods=900)
    cells = ["1.250"] * 900
    cells[703] = "1.250,5"
    text = "Datum;AAA\n" + "".join(f"{day:%F};{cell}\n" for day, cell in zip(days, cells, strict=True))
    assert read(save(text)).prices["AAA"].iloc[[0, 703]].tolist() == [1250, 1250.5]


def test_quoted_thousands_in_a_comma_separated_file(save):
    text = 'Date,Close\n2024-01-15,980\n2024-01-16,"1,012"\n'
    assert read(save(text)).prices["prices"].tolist() == [980, 1012]


@pytest.fixture
def returns():
    values = np.random.default_rng(1).normal(0, 0.012, (60, 3)).round(6)
    return pd.DataFrame(values, pd.bdate_range("2023-01-02", periods=60), ["AAA", "BBB", "CCC"])


@pytest.mark.parametrize(("step", "size"), [("min", 0.04), ("B", 0.3), ("B", 3), ("W", 2), ("ME", 6)])
@pytest.mark.parametrize("scale", [1, 100])
def test_fractions_are_told_from_percent_at_any_frequency(step, size, scale, returns, same):
    returns = (returns * size).set_axis(pd.date_range("2015-01-05", periods=60, freq=step))
    same(read(returns * scale).returns, np.log1p(returns))


def test_returns_of_a_size_between_the_two_are_asked_about(returns, same):
    with pytest.raises(InputError, match=r"ambiguous.*--values returns.*--values percent"):
        read(returns * 7)
    same(read(returns * 7, values="percent").returns, np.log1p(returns * 0.07))


@pytest.mark.parametrize("values", ["auto", "percent", "returns"])
def test_a_percent_sign_is_applied_once(values, returns, save, same):
    path = save((returns / 20).map(lambda r: f"{100 * r:.8f}%").to_csv())
    same(read(path, values=values).returns, np.log1p(returns / 20))


def test_a_risk_free_rate_and_codes_for_gaps_among_returns(returns, same):
    returns = returns.assign(RF=0.0001)
    written = returns * 100
    written.iloc[:30, 0], returns.iloc[:30, 0] = -99.99, np.nan
    panel = read(written)
    same(panel.returns, np.log1p(returns))
    assert not panel.invalid


def test_a_table_with_both_gives_the_field_that_is_asked_for(returns, prices, same):
    frame = pd.DataFrame({"close": prices["AAA"], "return": returns["AAA"].iloc[:40]})
    same(read(frame).prices, frame[["close"]])
    same(read(frame, values="returns").returns, np.log1p(frame[["return"]]))


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r + 1,
        lambda r: r.assign(AAA=100 + r["AAA"].cumsum()),
        lambda r: r * 1e5,
    ],
    ids=["gross returns", "prices among returns", "profits"],
)
def test_what_is_neither_prices_nor_returns_must_be_declared(change, returns, same):
    frame = change(returns)
    with pytest.raises(InputError, match=r'values="levels" \(--values levels\)'):
        read(frame)
    same(read(frame, values="levels").returns, frame)
    same(read(frame, values="differences").returns, frame.diff().iloc[1:])


def test_the_real_panels_are_read_in_their_units(shared):
    units = {"ecb_fx.csv.gz": "prices", "ff49_monthly.csv.gz": "percent", "stock04.csv": "returns"}
    assert {name: read(shared / "data" / name).unit for name in units} == units


def test_returns_under_the_heading_close_are_returns(returns, same):
    same(read(pd.concat({"Close": returns}, axis=1)).returns, np.log1p(returns))


def test_zeros_before_a_listing_do_not_put_the_prices_in_doubt(prices):
    prices.iloc[:15, 0] = 0
    assert len(read(prices).invalid) == 15
