"""The markets that the suffixes of Yahoo's symbols name, as in SAP.DE."""

from typing import NamedTuple


class Listing(NamedTuple):
    calendar: str
    currency: str  # in which most of its shares are quoted
    exchange: str  # a pattern for its name, as funds' lists write it


UNITED_STATES = Listing("XNYS", "USD", "new york|nyse$|nasdaq$")  # which has no suffix
LISTINGS = {
    "AS": Listing("XAMS", "EUR", "amsterdam"),
    "AT": Listing("ASEX", "EUR", "athens"),
    "AX": Listing("XASX", "AUD", "asx"),
    "BA": Listing("XBUE", "ARS", "buenos aires"),
    "BD": Listing("XBUD", "HUF", "budapest"),
    "BK": Listing("XBKK", "THB", "thailand"),
    "BO": Listing("XBOM", "INR", "bse|bombay"),
    "BR": Listing("XBRU", "EUR", "brussels"),
    "CO": Listing("XCSE", "DKK", "copenhagen"),
    "DE": Listing("XETR", "EUR", "xetra"),
    "F": Listing("XFRA", "EUR", "frankfurt"),
    "HE": Listing("XHEL", "EUR", "helsinki"),
    "HK": Listing("XHKG", "HKD", "hong kong"),
    "IC": Listing("XICE", "ISK", "iceland"),
    "IR": Listing("XDUB", "EUR", "irish|dublin"),
    "IS": Listing("XIST", "TRY", "istanbul"),
    "JK": Listing("XIDX", "IDR", "indonesia"),
    "JO": Listing("XJSE", "ZAc", "johannesburg"),
    "KL": Listing("XKLS", "MYR", "malaysia"),
    "KQ": Listing("XKRX", "KRW", "kosdaq"),
    "KS": Listing("XKRX", "KRW", "korea(?!.*kosdaq)"),
    "L": Listing("XLON", "GBp", "london"),
    "LS": Listing("XLIS", "EUR", "lisbon"),
    "MC": Listing("XMAD", "EUR", "madrid"),
    "MI": Listing("XMIL", "EUR", "italiana|milan"),
    "MX": Listing("XMEX", "MXN", "mexicana"),
    "NS": Listing("XBOM", "INR", "nse|india"),
    "NZ": Listing("XNZE", "NZD", "new zealand"),
    "OL": Listing("XOSL", "NOK", "oslo"),
    "PA": Listing("XPAR", "EUR", "paris"),
    "PR": Listing("XPRA", "CZK", "prague"),
    "SA": Listing("BVMF", "BRL", "bovespa|xbsp"),
    "SI": Listing("XSES", "SGD", "singapore"),
    "SN": Listing("XSGO", "CLP", "santiago"),
    "SR": Listing("XSAU", "SAR", "saudi"),
    "SS": Listing("XSHG", "CNY", "shanghai"),
    "ST": Listing("XSTO", "SEK", "stockholm"),
    "SW": Listing("XSWX", "CHF", "swiss"),
    "SZ": Listing("XSHG", "CNY", "shenzhen"),
    "T": Listing("XTKS", "JPY", "tokyo"),
    "TA": Listing("XTAE", "ILA", "tel aviv"),
    "TO": Listing("XTSE", "CAD", "toronto"),
    "TW": Listing("XTAI", "TWD", "taiwan"),
    "TWO": Listing("XTAI", "TWD", "gretai|taipei"),
    "V": Listing("XTSE", "CAD", "tsx venture"),
    "VI": Listing("XWBO", "EUR", "wien|vienna"),
    "WA": Listing("XWAR", "PLN", "warsaw"),
}


def listing_of(series: object) -> Listing | None:
    """By its suffix, if it has one."""
    stem, _, suffix = str(series).rpartition(".")
    return LISTINGS.get(suffix) if stem else None
