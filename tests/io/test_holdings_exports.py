"""Invented files in the shapes that funds and brokers export."""

from io import StringIO

import pandas as pd
import pytest

from r4ts import InputError
from r4ts.io.grid import padded
from r4ts.io.groups import Grouping, read_grouping
from tests.io.test_holdings import SERIES, held, noted, read

FUND_TABLE = """\
Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Notional Value,Quantity,Price,Exchange,Currency,Market Currency
"AAA","ALDER","Energy","Equity","6,000.00","60.00","6,000.00","120.00","50.00","NASDAQ","USD","USD"
"BBB","BIRCH","Banks","Equity","3,800.00","38.00","3,800.00","95.00","40.00","Xetra","USD","EUR"
"XFUND","TREASURY SL AGENCY","Cash and/or Derivatives","Money Market","100.00","1.00","100.00","100.00","1.00","-","USD","USD"
"JPY","JPY CASH","Cash and/or Derivatives","Cash","98.00","0.98","98.00","14,000.00","0.70","-","USD","JPY"
"-","ELM CVR","Energy","Equity","2.00","0.02","2.00","40.00","0.05","NO MARKET","USD","USD"
"IXU4","INDEX SEP 24","Cash and/or Derivatives","Futures","0.00","0.00","150.00","1.00","3.00","CME","USD","USD"
"""  # noqa: E501
PREAMBLE = 'A Fund\nFund Holdings as of,"Jun 27, 2024"\nShares Outstanding,"1,000.00"\nCash,"-"\n\xa0\n'
FUND = f'{PREAMBLE}{FUND_TABLE}\xa0\n"A notice, in\ntwo lines."\n'
GERMAN_FUND = """\
Fondsposition per,"27.Juni2024"
\xa0
Emittententicker,Name,Sektor,Anlageklasse,Marktwert,Gewichtung (%),Nominalwert,Nominale,Kurs,Ort,Marktwährung
"AAA","ALDER","Energie","Aktien","6.000,00","60,00","6.000,00","120,00","50,00","NASDAQ","USD"
"BBB","BIRCH","Banken","Aktien","3.800,00","38,00","3.800,00","95,00","40,00","Xetra","EUR"
"EUR","EUR CASH","Barmittel & Derivate","Barmittel","200,00","2,00","200,00","185,00","108,00","-","EUR"
"""
DAILY_FUND = """\
date,fund,company,ticker,cusip,shares,market value ($),weight (%)
04/03/2024,CCC,ALDER,AAA,000000101,120,"$6,000.00",60.00%
04/03/2024,CCC,BIRCH,BBB UW,000000102,95,"$3,800.00",38.00%
04/03/2024,CCC,TRSY OBLIG INST 1,,X9USD0000,200,$200.00,2.00%
"A notice of 2024, with commas.",,,,,,,
"""
ACCOUNTS_IN_ROWS = """\
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Last Price Change,Current Value,Percent Of Account,Type
Z98765,Jo Doe,SWEEP**,HELD IN MONEY MARKET,,,,$250.00,5.88%,Cash,
Z98765,Jo Doe,AAA,ALDER,80,$50.00,+$0.10,"$4,000.00",94.12%,Cash,
Z98765,Jo Doe,Pending Activity,,,,-$50.00,,,
Y98765,Jo Doe IRA,AAA,ALDER,40,$50.00,+$0.10,"$2,000.00",34.48%,Cash,
Y98765,Jo Doe IRA,BBB,BIRCH,95,$40.00,-$0.20,"$3,800.00",65.52%,Cash,

"A notice."

"Date downloaded 06/27/2024 6:30 PM ET"
"""  # noqa: E501
SECTION_TOP = (
    '"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","% of Acct (% of Account)",'
)
ACCOUNTS_IN_SECTIONS = f"""\
"Positions for All-Accounts as of 04:15 PM ET, 2024/06/27"

"Jo Doe ...98765","","","","",""
{SECTION_TOP}
"AAA","ALDER","120","$50.00","$6,000.00","97.56%",
"Cash & Cash Investments","--","--","--","$150.00","2.44%",
"Account Total","--","--","--","$6,150.00","--",

"Jo Doe IRA ...98765","","","","",""
{SECTION_TOP}
"BBB","BIRCH","95","$40.00","$3,800.00","98.70%",
"MNYXX","PRIME INVESTOR","50","$1.00","$50.00","1.30%",
"Futures Cash","--","--","--","$0.00","--",
"Positions Total","--","--","--","$3,850.00","--",
"""
WITH_TRADES = """\
Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
98765,ALDER,AAA,120,50,6000,
98765,FEDERAL MONEY MARKET,null,200,1,200,

98766,BIRCH,BBB,95,40,3800,


Account Number,Trade Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,Net Amount,
98765,2024-03-04,Buy,ALDER,AAA,20,45,-900,
98765,2024-03-05,Sell,CEDAR,CCC,-10,45,450,
"""
WITH_SUMMARY = """\
Account Summary
Account,Net Account Value,Total Gain $,Cash Purchasing Power
Jo Doe -98765,10000.00,12.00,200.00

Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,

Symbol,Last Price $,Change %,Quantity,Price Paid $,Value $
AAA,50.00,-.3,120.0000,45.00,6000.0000
BBB,40.00,.2,95.0000,41.00,3800.0000
CASH,,,,,200.00,
TOTAL,,,,9295.00,10000.00,

Generated at Jun 27 2024 04:15 PM ET
"""
STATEMENT = """\
Statement,Header,Field Name,Field Value
Statement,Data,Period,"June 27, 2024"
Account Information,Header,Field Name,Field Value
Account Information,Data,Name,Jo Doe
Account Information,Data,Account,U98765
Performance Summary,Header,Asset Category,Symbol,Prior Quantity,Current Quantity,Prior Price
Performance Summary,Data,Stocks,AAA,100,120,49
Performance Summary,Data,Stocks,CCC,10,0,49
Cash Report,Header,Currency Summary,Currency,Total,Securities,
Cash Report,Data,Starting Cash,Base Currency Summary,70,70,
Cash Report,Data,Ending Cash,Base Currency Summary,216,216,
Cash Report,Data,Ending Cash,EUR,200,200,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Open,Quantity,Close Price,Value
Open Positions,Data,Summary,Stocks,USD,AAA,-,120,50,6000
Open Positions,Data,Lot,Stocks,USD,AAA,"2023-07-07, 15:39:46",100,50,5000
Open Positions,Data,Lot,Stocks,USD,AAA,"2024-06-03, 10:00:00",20,50,1000
Open Positions,Total,,Stocks,USD,,,,,6000
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Open,Quantity,Close Price,Value
Open Positions,Data,Summary,Stocks,EUR,BBB,-,95,40,3800
Open Positions,Total,,Stocks,EUR,,,,,3800
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,Proceeds,Notional
Trades,Data,Order,Stocks,USD,AAA,"2024-06-03, 10:00:00",20,-900,900
"""
TWO_VALUES = """\
Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR
CASH & CASH FUND & XYZ CASH (EUR),,,,EUR,"200,00","200,00"
ALDER,AAA,120,"55,00",USD,"6600,00","6000,00"
BIRCH,BBB,95,"40,00",EUR,"3800,00","3800,00"
"""
CURRENCY_IN_CELLS = """\
Product,Symbool/ISIN,Aantal,Slotkoers,Lokale waarde,Waarde in EUR
CASH & CASH FUND (EUR),,,,EUR 200.00,"200,00"
ALDER,AAA,120,"55,00",USD 6600.00,"6000,00"
BIRCH,BBB,95,"40,00",EUR 3800.00,"3800,00"
"""
BY_CATEGORY = """\
Bestand;Name;Symbol;Kurs;Marktwert;Anteil in %
"";Summe;;;10.000,00;100,00
"";Aktien;;;9.800,00;98,00
120;Alder;AAA;USD 55,00;6.000,00;60,00
95;Birch;BBB;40,00;3.800,00;38,00
"";Konten;;;200,00;2,00
"";Konto Jo Doe;;;200,00;2,00
"""
PIE = """\
"Slice","Name","Invested value","Value","Result","Owned quantity"
"AAA","Alder",5400,6000,600,120
"BBB","Birch",3900,3800,-100,95
"Total","Pie of Jo Doe",9300,9800,500,"-"
"""
EXPORTS = {
    "fund": (FUND, {"(USD)": 102, "(JPY)": 98}, "USD"),
    "german fund": (GERMAN_FUND, {"(EUR)": 200}, ""),
    "daily fund": (DAILY_FUND, {"()": 200}, ""),
    "accounts in rows": (ACCOUNTS_IN_ROWS, {"()": 200}, ""),
    "accounts in sections": (ACCOUNTS_IN_SECTIONS, {"()": 200}, ""),
    "with trades": (WITH_TRADES, {"()": 200}, None),
    "with summary": (WITH_SUMMARY, {"()": 200}, ""),
    "statement": (STATEMENT, {"(EUR)": 200}, None),
    "two values": (TWO_VALUES, {"(EUR)": 200}, "EUR"),
    "currency in cells": (CURRENCY_IN_CELLS, {"(EUR)": 200}, "EUR"),
    "by category": (BY_CATEGORY, {"()": 200}, ""),
    "pie": (PIE, {}, None),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_values_with_no_option(name):
    text, cash, currency = EXPORTS[name]
    holdings = read(text)
    assert held(holdings) == {"AAA": 6000, "BBB": 3800, **cash}
    assert (holdings.units, holdings.dated, holdings.amount_currency) == ("values", False, currency)
    assert not [word for word in ("Doe", "98765", "add up to") if word in noted(holdings)]


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_quantities_and_its_cash_in_money(name):
    holdings = read(EXPORTS[name][0], "quantities")
    assert holdings.amounts.to_dict("list") == {"AAA": [120], "BBB": [95]}
    cash = {"pie": 0, "fund": 102 + 14_000, "german fund": 185}  # each in its own currency
    assert sum(holdings.cash.values()) == cash.get(name, 200)


@pytest.mark.parametrize("text", [FUND, GERMAN_FUND, DAILY_FUND, BY_CATEGORY])
def test_an_export_gives_its_percents(text):
    holdings = read(text, "percents")
    assert holdings.amounts.iloc[0].to_dict() == pytest.approx({"AAA": 0.6, "BBB": 0.38})
    assert sum(holdings.cash.values()) == pytest.approx(0.02)


@pytest.mark.parametrize("text", [FUND, GERMAN_FUND, STATEMENT, TWO_VALUES, CURRENCY_IN_CELLS])
def test_an_export_gives_the_currencies_of_its_prices(text):
    assert read(text).currencies == {"AAA": "USD", "BBB": "EUR"}


@pytest.mark.parametrize("text", [ACCOUNTS_IN_ROWS, ACCOUNTS_IN_SECTIONS])
def test_percents_of_several_accounts_are_not_added(text):
    with pytest.raises(InputError, match=r"percents of 2 accounts.*--units values"):
        read(text, "percents")


def test_what_is_not_read_as_a_holding_is_noted():
    notes = noted(read(FUND))
    assert "counted as cash: 'XFUND', 'JPY'" in notes
    assert "no ticker, on line 11" in notes
    assert "no value: 'IXU4'" in notes
    assert "passed over 1 other table, from line 8" in noted(read(WITH_TRADES))


def test_a_large_holding_with_no_ticker_is_not_cash():
    text = DAILY_FUND.replace("TRSY OBLIG INST 1,,X9USD0000,200", "ELM WARRANTS,,000000103,77")
    assert held(read(text)) == {"AAA": 6000, "BBB": 3800, "ELM WARRANTS": 200}


def test_a_fund_of_funds_is_not_counted_twice():
    funds = FUND_TABLE.splitlines()[0] + "\nFOF,A FUND,-,Equity,10000,100,10000,10,1000,NASDAQ,USD,USD\n"
    text = f"{PREAMBLE}{funds}\n{PREAMBLE}{FUND_TABLE}"
    assert read(text).amounts.to_dict("list") == {"AAA": [6000], "BBB": [3800]}
    assert held(read(text, series=["FOF"])) == {"FOF": 10000}


def test_a_workbook_with_a_preamble_a_footer_and_another_sheet(tmp_path):
    rows = [
        ["Fund Name:", "A Trust"],
        ["Ticker Symbol:", "CCC"],
        [],
        ["Name", "Ticker", "Identifier", "Weight", "Sector", "Shares Held", "Local Currency"],
        ["ALDER", "AAA", "000000101", 60.125, "-", 120, "USD"],
        ["BIRCH", "BBB", "000000102", 39.375, "-", 95, "USD"],
        ["US DOLLAR", "-", "999USD000", 0.499, "-", 49.9, "USD"],
        ["CONTRA ELM", "-", "000CVR103", 0.001, "-", 7, "USD"],
        [],
        ["A notice."],
    ]
    with pd.ExcelWriter(tmp_path / "fund.xlsx") as book:
        pd.DataFrame([["Fee", 0.1], ["Size", 9]]).to_excel(
            book, sheet_name="facts", header=False, index=False
        )
        pd.DataFrame([padded(row, 7) for row in rows]).to_excel(
            book, sheet_name="holdings", header=False, index=False, startcol=1
        )
    assert held(read(tmp_path / "fund.xlsx")) == {"AAA": 0.60125, "BBB": 0.39375, "(USD)": 0.005}
    with pytest.raises(InputError, match="no column with groups in it"):
        read_grouping(tmp_path / "fund.xlsx", pd.Index(SERIES))


def grouping(text, series=SERIES):
    return read_grouping(StringIO(text), pd.Index(series))


@pytest.mark.parametrize(
    "text",
    [
        FUND,
        GERMAN_FUND.replace("Energie", "Energy").replace("Banken", "Banks"),
        "AAA,Energy\nBBB,Banks\n",
        "Energy;AAA\nBanks;BBB\n",
        "Our sectors\n\nPapir\tAgazat\nZZZ\tFund\nAAA\tEnergy\nBBB\tBanks\nCCC\t-\n\nEnd of list\n",
        "name;ticker;sector\nFund;ZZZ;Currency\nAlder, Inc;AAA;Energy\nBirch;BBB;Banks\n",
    ],
)
def test_groups_come_from_an_export_or_a_plain_list(text):
    found = grouping(text)
    assert found.groups.to_dict() == {"AAA": "Energy", "BBB": "Banks", "CCC": "Ungrouped"}
    assert found.calendars == {}


def test_calendars_come_with_groups_or_alone():
    both = grouping("ticker,calendar,group\n7,XTKS,Asia\nAAA,,America\nZZZ,XLON,Europe\n", [7, "AAA"])
    assert (both.groups.to_dict(), both.calendars) == ({7: "Asia", "AAA": "America"}, {7: "XTKS"})
    alone = grouping("ticker,calendar\nAAA,XNYS\n")
    assert alone == Grouping(groups=None, calendars={"AAA": "XNYS"}, notes=[])
    assert read_grouping(alone, pd.Index(SERIES)) is alone


def test_a_series_has_one_group():
    with pytest.raises(InputError, match="line 3 puts 'AAA' in 'Banks'"):
        grouping("ticker,group\nAAA,Energy\nAAA,Banks\n")
