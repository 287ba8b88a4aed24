"""Codes of currencies, and the names of rates of exchange."""

import re
from typing import NamedTuple

# ISO 4217, with the offshore yuan, the currencies that the euro and others replaced, and two coins.
CODES = frozenset(
    """
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD
    CDF CHF CLP CNH CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GNF
    GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP
    LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB
    PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SYP SZL THB
    TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XAG XAU XCD XOF XPD XPF XPT YER
    ZAR ZMW ZWG
    CYP DEM EEK ESP FRF HRK ITL LTL LVL MTL NLG ROL SIT SKK TRL
    BTC ETH
    """.split()  # noqa: SIM905
)
# Some exchanges quote in pence, cents, agorot or fils: each with its currency, and how many make one.
MINOR_UNITS = {
    "GBp": ("GBP", 100),
    "ZAc": ("ZAR", 100),
    "ILA": ("ILS", 100),
    "KWF": ("KWD", 1000),
    "USX": ("USD", 100),
}
_OTHER_SPELLINGS = {"GBX": "GBp", "ZAC": "ZAc", "ZAX": "ZAc", "RMB": "CNY"}
_PAIR = re.compile(r"([a-z]{3})[/._ -]?([a-z]{3})(?:=x| curncy)?|([a-z]{3})=x", re.IGNORECASE)


class Pair(NamedTuple):
    """A rate of exchange: the price of one `base` in the `quote` currency."""

    base: str
    quote: str


def currency_code(text: str) -> str | None:
    """The usual spelling of a code, or None if it is none. Only its case tells GBp, pence, from GBP."""
    text = text.strip()
    if text in MINOR_UNITS:
        return text
    code = _OTHER_SPELLINGS.get(text.upper(), text.upper())
    return code if code in CODES or code in MINOR_UNITS else None


def major_unit(code: str) -> tuple[str, int]:
    """The currency itself, and how many of the unit make one of it."""
    return MINOR_UNITS.get(code, (code, 1))


def pair_of(name: object) -> Pair | None:
    """The pair that a series is named for, as in EURUSD, EUR/USD or EURUSD=X. Yahoo's JPY=X is USDJPY."""
    match = _PAIR.fullmatch(str(name).strip())
    if match is None:
        return None
    base, quote = ("USD", match[3]) if match[3] else (match[1], match[2])
    pair = Pair(base.upper(), quote.upper())
    return pair if pair.base != pair.quote and CODES.issuperset(pair) else None
