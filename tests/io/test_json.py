"""JSON as pandas writes it, and as the services of exchanges and vendors nest it."""

import gzip
import json

import pandas as pd
import pytest

from r4ts import InputError, read
from r4ts.io.files import Unpacker, frame_of

ORIENTS = ["columns", "index", "split", "table", "records", "lines"]


@pytest.mark.parametrize("dates", ["iso", "epoch"])
@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("orient", ORIENTS)
def test_every_orient_of_pandas(orient, long, dates, prices, save, same):
    table = prices.rename_axis(index="date", columns="ticker")
    if dates == "epoch":
        table = table.set_axis(table.index.as_unit("ms").astype(int))
    if long:
        table = table.stack().rename("close")
    if long or orient in ("records", "lines"):
        table = table.reset_index()
    lines = orient == "lines"
    text = table.to_json(orient="records" if lines else orient, lines=lines, date_format="iso")
    same(read(save(text, "prices.json")).prices, prices)


@pytest.fixture
def bars(prices):
    close = prices["AAA"]
    opens = close.shift().fillna(47.5)
    both = pd.concat([opens, close], axis=1)
    return pd.DataFrame(
        {
            "date": close.index.strftime("%F"),
            "open": opens,
            "high": both.max(axis=1) + 0.25,
            "low": both.min(axis=1) - 0.25,
            "close": close,
            "volume": [1000.5 + 137 * (n % 7) for n in range(len(close))],
        }
    )


def timed(bars, unit="s"):
    return bars.assign(date=bars.index.as_unit(unit).astype(int))


def initials(bars):
    return bars.set_axis(list("tohlcv"), axis=1)[list("chlotv")]


def rows(bars):
    return bars.to_numpy(object).tolist()


def records(bars):
    return bars.to_dict("records")


def numbered(bars):
    fields = bars.set_index("date").astype(str)
    return fields.set_axis([f"{n}. {name}" for n, name in enumerate(fields, 1)], axis=1).to_dict("index")


def chart(bars):
    quote = bars.drop(columns="date").to_dict("list")
    return {
        "meta": {"symbol": "AAA", "currency": "GBp", "validRanges": ["1d", "max"]},
        "timestamp": timed(bars)["date"].tolist(),
        "indicators": {"quote": [quote], "adjclose": [{"adjclose": quote["close"]}]},
    }


SHAPES = {
    "arrays": lambda bars: rows(timed(bars, "ms")),
    "arrays under headings": lambda bars: [list(bars), *rows(bars)],
    "arrays of text under a ticker": lambda bars: {
        "error": [],
        "result": {"AAA": rows(timed(bars).astype(str))},
    },
    "arrays beside names": lambda bars: {"set": {"column_names": list(bars), "data": rows(bars[::-1])}},
    "arrays beside described columns": lambda bars: {
        "data": rows(bars),
        "columns": [{"name": n} for n in bars],
    },
    "records of initials": lambda bars: {
        "ticker": "AAA",
        "count": 40,
        "results": records(initials(timed(bars))),
    },
    "records in pages": lambda bars: [{"data": records(bars[:25])}, {"data": records(bars[25:])}],
    "records with a part": lambda bars: [
        {"time": row.pop("t"), "mid": row} for row in records(initials(bars))
    ],
    "columns of initials": lambda bars: initials(timed(bars)).to_dict("list") | {"s": "ok"},
    "by date": lambda bars: {"Meta Data": {"2. Symbol": "AAA"}, "Daily": numbered(bars[::-1])},
    "columns further in": lambda bars: {"chart": {"result": [chart(bars)], "error": None}},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_bars_in_any_shape_also_when_read_again_as_decided(shape, bars, save, same):
    path = save(json.dumps(SHAPES[shape](bars)), "AAA.json")
    first = read(path)
    for panel in (first, read(path, **first.decisions)):
        same(panel.prices, bars[["close"]].set_axis(["AAA"], axis=1))
        assert {name: frame["AAA"].tolist() for name, frame in panel.fields.items()} == {
            name: bars[name].tolist() for name in ("open", "high", "low", "volume")
        }


def test_a_ticker_and_a_currency_outside_the_rows_are_kept(bars, save):
    assert read(save(json.dumps([chart(bars)]), "answer.json")).currencies == {"AAA": "GBp"}


def test_a_table_for_each_ticker(prices, save, same):
    closes = {name: [{"date": f"{day:%F}", "close": c} for day, c in prices[name].items()] for name in prices}
    by_key = {"bars": closes, "next": None}
    in_a_list = [{"symbol": name, "history": history} for name, history in closes.items()]
    for document in (by_key, in_a_list):
        same(read(save(json.dumps(document))).prices, prices)


def test_prices_are_taken_among_other_tables_and_those_are_named(bars, save):
    times = timed(bars, "ms")
    document = {"caps": rows(times[["date", "volume"]]), "prices": rows(times[["date", "close"]])}
    panel = read(save(json.dumps(document), "coin.json"))
    assert panel.prices["coin"].tolist() == bars["close"].tolist()
    assert "Read the table under 'prices', and left out 'caps'." in panel.notes


def test_json_is_read_from_a_folder_unless_it_stands_beside_other_data(bars, prices, save, same):
    text = json.dumps(records(bars))
    save(text, "feed/AAA.json", encoding="utf-16")
    folder = save(gzip.compress(text.encode()), "feed/BBB.json.gz").parent
    assert list(read(folder).prices) == ["AAA", "BBB"]
    save('{"licence": "none"}', "other/about.json")
    panel = read(save(prices.to_csv(), "other/prices.csv").parent)
    same(panel.prices, prices)
    assert "about.json" in panel.notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"code": 429, "message": "slow down"}', "no table.*slow down"),
        ('{"errors": [{"code": 429, "wait": 60}]}', "no table.*429"),
        ('{"data": []}', "no table"),
        ("[]", "no table"),
        ('[{"date": "2024-01-02", "close": 14', "incomplete"),
        ('{"date": "2024-01-02", "close": 142.16}\n{"date": "2024-01-03", "close": 14', "line 2.*incomplete"),
        ("[" * 100_000, "cannot be read as JSON"),
        ('{"notify": ["jsons://hooks.example.org/token"]}', "settings"),
    ],
    ids=lambda text: text[:20],
)
def test_json_that_is_no_whole_table_is_refused(text, words, save):
    with pytest.raises(InputError, match=f"prices.csv.*{words}"):
        read(save(text))


@pytest.mark.parametrize(
    "document",
    [
        {"AAA": 0.6, "BBB": 0.4},
        {"AAA": {"weight": 0.6}, "BBB": {"weight": 0.4}},
        {"ticker": ["AAA", "BBB"], "weight": [0.6, 0.4]},
        {"holdings": [{"ticker": "AAA", "weight": 0.6}, {"ticker": "BBB", "weight": 0.4}]},
    ],
)
def test_a_list_with_no_dates_gives_its_frame(document, save):
    (file,) = Unpacker().files(save(json.dumps(document)))
    assert rows(frame_of(file)) == [["AAA", 0.6], ["BBB", 0.4]]
