"""Reading known factors."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import r4ts
from r4ts.io.exog import read_exog
from tests.simulated import factor_world, grown, logs

FACTORS = factor_world(rows=80)[1]
PERCENTS = (100 * np.expm1(FACTORS)).round(2)


def as_french(table):
    lines = [f"{date:%Y%m%d}," + ",".join(f"{value:8.2f}" for value in row) for date, row in table.iterrows()]
    heading = "," + ",".join(table.columns)
    return "\r\n".join(
        ["Invented for a test.", "A second line, of prose.", "", heading, *lines, "", "Copyright 2024"]
    )


def test_a_zip_in_the_layout_of_frenchs_library_loses_only_its_rate(tmp_path):
    with zipfile.ZipFile(tmp_path / "factors.zip", "w") as archive:
        archive.writestr("Factors_daily.CSV", as_french(PERCENTS.assign(RF=0.01)))
    exog = read_exog(tmp_path / "factors.zip")
    assert exog.units == {"Mkt": "percent", "HML": "percent"}
    np.testing.assert_allclose(exog.moves.iloc[1:], FACTORS.iloc[1:], atol=6e-5)
    assert "RF is a rate and no factor" in exog.notes[0]


def test_a_price_named_rf_is_a_stock():
    assert list(read_exog(r4ts.Panel.from_prices(grown(FACTORS).set_axis(["SPY", "RF"], axis=1))).names) == [
        "SPY",
        "RF",
    ]


def test_each_source_has_its_own_unit_and_calendar(save):
    oil = grown(FACTORS[["Mkt"]]).set_axis(["oil"], axis=1).iloc[::2]
    rate = (2 + FACTORS[["HML"]].cumsum()).set_axis(["10y"], axis=1).tz_localize("Europe/Paris")
    exog = read_exog([save(as_french(PERCENTS)), oil, r4ts.Panel.from_levels(rate)])
    assert exog.units == {"Mkt": "percent", "HML": "percent", "oil": "prices", "10y": "levels"}
    assert exog.moves["oil"].iloc[10] == pytest.approx(FACTORS["Mkt"].iloc[9:11].sum())
    assert exog.moves["10y"].iloc[10] == pytest.approx(FACTORS["HML"].iloc[10])


@pytest.mark.parametrize(
    "others", [PERCENTS, grown(FACTORS), FACTORS.iloc[:, :0]], ids=["returns", "prices", "alone"]
)
@pytest.mark.parametrize("name", ["10y", "DGS10", "US 10 Year", "credit_spread"])
def test_a_yield_is_a_level_whatever_stands_beside_it(save, others, name):
    table = others.assign(**{name: (2 + 5 * FACTORS["HML"].cumsum()).round(2)})
    exog = read_exog(save(table.to_csv()))
    assert [each for each, unit in exog.units.items() if unit == "levels"] == [name]
    assert read_exog(save(table.tail(2).to_csv()), stored=exog).units == exog.units


def test_a_fund_of_high_yield_bonds_is_a_price():
    assert read_exog(grown(FACTORS).set_axis(["High Yield", "3M"], axis=1)).units == {
        "High Yield": "prices",
        "3M": "prices",
    }


def test_a_factor_may_be_spread_over_files_that_agree():
    exog = read_exog([logs(FACTORS.iloc[30:]), logs(FACTORS.iloc[:40])])
    pd.testing.assert_frame_equal(exog.table, FACTORS, check_freq=False, check_names=False)


def test_a_few_new_rows_are_read_in_the_stored_unit(save):
    stored = read_exog(save(as_french(PERCENTS)))
    assert read_exog(save(as_french(PERCENTS.iloc[-1:].abs())), stored=stored).units == stored.units


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([logs(FACTORS), logs(2 * FACTORS)], "'Mkt' comes twice, with different values on 2018-01-01"),
        (
            [logs(FACTORS), r4ts.Panel.from_prices(grown(FACTORS))],
            "comes twice, as log_returns and as prices",
        ),
        ([logs(FACTORS), logs(FACTORS.reset_index(drop=True).add_prefix("x"))], "some have none"),
        (logs(FACTORS[["Mkt"]].set_axis(["RF"], axis=1)), "hold only RF"),
        (10 * FACTORS, r"cannot be read.*unit is ambiguous.*--exog-values percent"),
        ("no such file.csv", "The known factors cannot be read"),
    ],
)
def test_what_cannot_be_used_is_named(sources, message):
    with pytest.raises(r4ts.InputError, match=message):
        read_exog(sources)
