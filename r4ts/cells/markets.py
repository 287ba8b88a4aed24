"""The markets that the suffixes of Yahoo's symbols name, as in SAP.DE."""

from typing import NamedTuple


class Listing(NamedTuple):
    calendar: str
    currency: str  # in which most of its shares are quoted
    exchange: str  # a pattern for its name, as funds' lists write it
    bloomberg: str  # its codes there, as in "700 HK"


UNITED_STATES = Listing("XNYS", "USD", "new york|nyse$|nasdaq$", "US UN UQ UW")  # which has no suffix
LISTINGS = {
    "AS": Listing("XAMS", "EUR", "amsterdam", "NA"),
    "AT": Listing("ASEX", "EUR", "athens", "GA"),
    "AX": Listing("XASX", "AUD", "asx", "AU AT"),
    "BA": Listing("XBUE", "ARS", "buenos aires", "AR"),
    "BD": Listing("XBUD", "HUF", "budapest", "HB"),
    "BK": Listing("XBKK", "THB", "thailand", "TB"),
    "BO": Listing("XBOM", "INR", "bse|bombay", "IN IB"),
    "BR": Listing("XBRU", "EUR", "brussels", "BB"),
    "CO": Listing("XCSE", "DKK", "copenhagen", "DC"),
    "DE": Listing("XETR", "EUR", "xetra", "GR GY"),
    "F": Listing("XFRA", "EUR", "frankfurt", "GR GF"),
    "HE": Listing("XHEL", "EUR", "helsinki", "FH"),
    "HK": Listing("XHKG", "HKD", "hong kong", "HK"),
    "IC": Listing("XICE", "ISK", "iceland", "IR"),
    "IR": Listing("XDUB", "EUR", "irish|dublin", "ID"),
    "IS": Listing("XIST", "TRY", "istanbul", "TI"),
    "JK": Listing("XIDX", "IDR", "indonesia", "IJ"),
    "JO": Listing("XJSE", "ZAc", "johannesburg", "SJ"),
    "KL": Listing("XKLS", "MYR", "malaysia", "MK"),
    "KQ": Listing("XKRX", "KRW", "kosdaq", "KS KQ"),
    "KS": Listing("XKRX", "KRW", "korea(?!.*kosdaq)", "KS"),
    "L": Listing("XLON", "GBp", "london", "LN"),
    "LS": Listing("XLIS", "EUR", "lisbon", "PL"),
    "MC": Listing("XMAD", "EUR", "madrid", "SM SQ"),
    "MI": Listing("XMIL", "EUR", "italiana|milan", "IM"),
    "MX": Listing("XMEX", "MXN", "mexicana", "MM"),
    "NS": Listing("XBOM", "INR", "nse|india", "IN IS"),
    "NZ": Listing("XNZE", "NZD", "new zealand", "NZ"),
    "OL": Listing("XOSL", "NOK", "oslo", "NO"),
    "PA": Listing("XPAR", "EUR", "paris", "FP"),
    "PR": Listing("XPRA", "CZK", "prague", "CP"),
    "SA": Listing("BVMF", "BRL", "bovespa|xbsp", "BZ"),
    "SI": Listing("XSES", "SGD", "singapore", "SP"),
    "SN": Listing("XSGO", "CLP", "santiago", "CI"),
    "SR": Listing("XSAU", "SAR", "saudi", "AB"),
    "SS": Listing("XSHG", "CNY", "shanghai", "C1 CG CH"),
    "ST": Listing("XSTO", "SEK", "stockholm", "SS"),
    "SW": Listing("XSWX", "CHF", "swiss", "SW SE VX"),
    "SZ": Listing("XSHG", "CNY", "shenzhen", "C2 CS CH"),
    "T": Listing("XTKS", "JPY", "tokyo", "JP JT"),
    "TA": Listing("XTAE", "ILA", "tel aviv", "IT"),
    "TO": Listing("XTSE", "CAD", "toronto", "CN CT"),
    "TW": Listing("XTAI", "TWD", "taiwan", "TT"),
    "TWO": Listing("XTAI", "TWD", "gretai|taipei", "TT"),
    "V": Listing("XTSE", "CAD", "tsx venture", "CN CV"),
    "VI": Listing("XWBO", "EUR", "wien|vienna", "AV"),
    "WA": Listing("XWAR", "PLN", "warsaw", "PW"),
}


def listing_of(series: object) -> Listing | None:
    """By its suffix, if it has one."""
    stem, _, suffix = str(series).rpartition(".")
    return LISTINGS.get(suffix) if stem else None


def market_of(series: object) -> Listing:
    """One with no suffix is taken to be American."""
    return listing_of(series) or UNITED_STATES
