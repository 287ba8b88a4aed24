"""From bytes to text."""

import io

import numpy as np
import pytest

from r4ts import InputError, read
from tests.simulated import market


def encoding_notes(panel):
    return [note for note in panel.notes if note.startswith("The text was read as")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("names", [["Ä", "日本", "C"], ["Nestlé", "B", "C"], ["A", "B", "C"]])
def test_unicode_needs_no_note(encoding, names, prices, save, same):
    prices.columns = names
    panel = read(save(prices.to_csv(sep="\t", lineterminator="\r\n"), encoding=encoding))
    same(panel.prices, prices)
    assert not encoding_notes(panel)
    assert "encoding" not in panel.decisions


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Nestlé", "Münchener Rück", "L’Oréal"]),
        ("cp1250", ["Żywiec", "Śnieżka", "Spółka Łódź"]),
        ("cp1250", ["ČEZ", "Komerční banka", "Škoda Plzeň"]),
        ("cp1251", ["Газпром", "Сбербанк", "Норильский никель"]),
        ("cp1253", ["Εθνική Τράπεζα", "Ελληνικά Πετρέλαια", "Μυτιληναίος"]),
        ("cp874", ["ธนาคารกรุงเทพ", "ปูนซิเมนต์ไทย", "การบินไทย"]),
        ("cp932", ["トヨタ自動車", "ソニーグループ", "任天堂"]),
        ("gbk", ["贵州茅台", "中国平安", "招商银行"]),
        ("cp949", ["삼성전자", "현대자동차", "카카오"]),
        ("cp950", ["台積電", "中華電信", "國泰金控"]),
    ],
)
def test_a_code_page_is_detected_and_named(encoding, names, prices, save, same):
    prices.columns = names
    panel = read(save(prices.to_csv(), encoding=encoding))
    same(panel.prices, prices)
    taken = panel.decisions["encoding"]
    assert encoding_notes(panel) == [
        f"The text was read as {taken}. If that is wrong, give encoding= (--encoding)."
    ]


def test_a_german_euro_sign_is_not_cyrillic(prices, save, same):
    written = prices.map(lambda price: f"{price} €".replace(".", ","))
    same(read(save(written.to_csv(sep=";"), encoding="cp1252")).prices, prices)


@pytest.mark.parametrize(
    ("written", "encoding"),
    [("£{}", "utf-8"), ("¥{}", "utf-8"), ("€{}", "utf-8-sig"), ("€{}", "cp1252"), ("{} €", "cp1252")],
)
def test_a_sign_on_every_price_of_a_wide_table_does_not_mislead(written, encoding, save):
    prices = (100 * np.exp(market(0, 300, 20).cumsum())).round(2)
    panel = read(save(prices.map(written.format).to_csv(), encoding=encoding))
    np.testing.assert_array_equal(panel.prices, prices)


def test_an_encoding_and_a_separator_can_be_named(prices, save, same):
    prices.columns = ["Škoda", "Żywiec", "C"]
    panel = read(save(prices.to_csv(sep="~"), encoding="iso8859-2"), encoding="iso8859-2", separator="~")
    same(panel.prices, prices)
    assert not encoding_notes(panel)


def test_a_wrong_encoding_is_refused_with_the_byte_that_shows_it(save):
    path = save("Date,Nestlé\n2024-01-02,1.5\n", encoding="cp1252")
    with pytest.raises(InputError, match=r"prices.csv is not valid utf-8 .*0xe9 in position 10.*--encoding"):
        read(path, encoding="utf-8")


def test_a_file_that_is_open_as_text_is_not_decoded_again(prices, same):
    prices.columns = ["Ä", "Ö", "Ü"]
    same(read(io.StringIO(prices.to_csv())).prices, prices)
    same(read(io.StringIO(prices.to_csv()), encoding="cp1252").prices, prices)


@pytest.mark.parametrize("content", [bytes(range(256)) * 4, "Date,A\n2024-01-02,1.5\n".encode("utf-16")[:-1]])
def test_bytes_that_are_no_text_are_refused(content, save):
    with pytest.raises(InputError, match=r"prices.csv is not a kind of file.*cut off.*--encoding"):
        read(save(content))


def test_an_error_names_the_code_page_that_was_taken(save):
    path = save("Date,Газпром,Сбербанк\n2024-01-02,1.5,2.5\n", encoding="cp1251")
    with pytest.raises(InputError, match=r"no column 'Цена'.*The text was read as cp1251"):
        read(path, value_column="Цена")
