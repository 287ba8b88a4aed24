"""Columns of dates and times."""

import pandas as pd
import pytest

from r4ts import InputError, read


def dates_of(texts, save, heading="Date", **options):
    rows = "".join(f'"{text}",{100 + n}.5\n' for n, text in enumerate(texts))
    return list(read(save(f"{heading},AAA\n{rows}"), values="prices", **options).prices.index)


def stamps(*texts):
    return [pd.Timestamp(text) for text in texts]


@pytest.mark.parametrize(
    ("texts", "wanted"),
    [
        (["202311", "202312", "202401"], ["2023-11-01", "2023-12-01", "2024-01-01"]),
        (["2023M12", "2024M01"], ["2023-12-01", "2024-01-01"]),
        (["Dec-23", "Jan-24"], ["2023-12-01", "2024-01-01"]),
        (["2023Q4", "2024 Q1"], ["2023-10-01", "2024-01-01"]),
        (["1999", "2000"], ["1999-01-01", "2000-01-01"]),
        (["45000", "45001"], ["2023-03-15", "2023-03-16"]),
        (["45000.395833333", "45000.4375"], ["2023-03-15 09:30", "2023-03-15 10:30"]),
        (["1700000000", "1700000060"], ["2023-11-14 22:13:20", "2023-11-14 22:14:20"]),
        (["946684800000", "946771200000"], ["2000-01-01", "2000-01-02"]),
        (["1700000000000000000", "1700000060000000000"], ["2023-11-14 22:13:20", "2023-11-14 22:14:20"]),
        (["202401020930", "202401020931"], ["2024-01-02 09:30", "2024-01-02 09:31"]),
        (["20240102 093000", "20240102 093100"], ["2024-01-02 09:30", "2024-01-02 09:31"]),
        (["1/13/2024 12:30 AM", "1/13/2024 1:30 PM"], ["2024-01-13 00:30", "2024-01-13 13:30"]),
        (["1/13/2024 9:30 a. m.", "1/13/2024 1:30 p. m."], ["2024-01-13 09:30", "2024-01-13 13:30"]),
        (["2024-01-13 오전 9:30", "2024-01-13 오후 1:30"], ["2024-01-13 09:30", "2024-01-13 13:30"]),
        (["2024/1/13 上午9:30:00", "2024/1/13 下午1:30:00"], ["2024-01-13 09:30", "2024-01-13 13:30"]),
        (["13JAN2024:09:30:00", "13JAN2024:13:30:00"], ["2024-01-13 09:30", "2024-01-13 13:30"]),
        (["01.02.2024", "02.02.2024"], ["2024-02-01", "2024-02-02"]),
        (["31-Dec-99", "03-Jan-00"], ["1999-12-31", "2000-01-03"]),
        (["2024-01-02 00:00:00+09:00", "2024-01-03 16:00:00-05:00"], ["2024-01-02", "2024-01-03"]),
        # The hour that comes twice when the clocks go back.
        (["2023-10-29T02:30+02:00", "2023-10-29T02:30+01:00"], ["2023-10-29 00:30", "2023-10-29 01:30"]),
    ],
)
def test_columns_of_dates(texts, wanted, save):
    assert dates_of(texts, save) == stamps(*wanted)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%y/%m/%d", "%d%m%Y", "%m%d%Y"])
@pytest.mark.parametrize("step", ["B", "MS"])
def test_the_order_of_day_and_month_is_found_from_the_whole_column(pattern, step, save):
    days = pd.date_range("2013-01-01", periods=70, freq=step)
    assert dates_of(days.strftime(pattern), save) == list(days)


def test_an_order_that_cannot_be_told_is_asked_for(save):
    texts = ["01/02/2024", "01/03/2024", "01/04/2024"]
    with pytest.raises(InputError, match=r"ambiguous.*--date-format dmy.*--date-format mdy"):
        dates_of(texts, save)
    assert dates_of(texts, save, date_format="dmy")[1] == pd.Timestamp("2024-03-01")
    assert dates_of(texts, save, date_format="mdy")[1] == pd.Timestamp("2024-01-03")


def test_a_column_that_mixes_both_orders_is_refused(save):
    with pytest.raises(InputError, match=r"line 4: '01/15/2024' cannot be read as a date"):
        dates_of(["13/01/2024", "14/01/2024", "01/15/2024", "16/01/2024"], save)


def test_dates_in_an_unknown_form_need_a_pattern_or_stay_labels(save):
    texts = ["2024015", "2024016"]
    with pytest.raises(InputError, match="--date-format"):
        dates_of(texts, save)
    assert dates_of(texts, save, date_format="%Y%j") == stamps("2024-01-15", "2024-01-16")
    assert dates_of(texts, save, date_format="none") == [2024015, 2024016]


def test_row_numbers_are_not_taken_for_a_spreadsheets_days(save):
    assert dates_of(range(45000, 45008), save, heading="t") == list(range(45000, 45008))


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/London", "America/New_York"])
def test_local_midnights_given_in_utc_keep_their_local_dates(zone, save):
    days = pd.bdate_range("2023-03-13", periods=30)
    assert dates_of([int(day.timestamp()) for day in days.tz_localize(zone)], save) == list(days)


def test_exchanges_joined_in_utc_are_lined_up_by_date(prices, same):
    zones = {"AAA": "Asia/Tokyo", "BBB": "Europe/Berlin", "CCC": "America/New_York"}
    columns = [prices[name].tz_localize(zone).tz_convert("UTC") for name, zone in zones.items()]
    same(read(pd.concat(columns, axis=1, sort=True)).prices, prices)


@pytest.mark.parametrize("times", [("9:30", "10:00"), ("93000", "100000"), ("930", "1000")])
def test_a_time_in_its_own_column(times, save):
    text = "Date,Time,Close\n20240102,{},10.5\n20240102,{},10.6\n".format(*times)
    assert list(read(save(text)).prices.index) == stamps("2024-01-02 09:30", "2024-01-02 10:00")


def test_a_quarter_in_its_own_column(save):
    assert list(read(save("year,quarter,gdp\n1959,4,27.1\n1960,1,27.8\n")).table.index) == stamps(
        "1959-10-01", "1960-01-01"
    )


@pytest.mark.parametrize("odd", ["2024-01-02 09:32:00.5", "2024-01-02 9:32", "2024-01-02T10:32+01"])
def test_one_stamp_of_another_shape_among_plain_ones(odd, save):
    last = dates_of(["2024-01-02 09:30:00", "2024-01-02 09:31:00", odd], save)[-1]
    assert last == pd.Timestamp("2024-01-02 09:32:00.5" if "." in odd else "2024-01-02 09:32")


def test_a_bad_stamp_among_plain_ones_is_refused(save):
    with pytest.raises(InputError, match="line 3: '2024-01-02 09:61:00'"):
        dates_of(["2024-01-02 09:30:00", "2024-01-02 09:61:00", "2024-01-02 09:32:00"], save)
