"""The headings of lists: of holdings, events and groups. Where there are several sets, the best is first."""

import re
from collections.abc import Sequence
from functools import lru_cache

from r4ts.cells.currencies import currency_code
from r4ts.io import headings
from r4ts.io.headings import is_one_of, key, keys, words_of

Choices = Sequence[frozenset[str]]


# What names a row.
TICKER = headings.TICKER | keys(
    "tickersymbol stockticker stocksymbol holdingticker issuerticker emittententicker actsymbol symbolisin "
    "symboolisin securitysymbol tradingsymbol slice"
)
DESCRIPTION = keys(
    """
    name description securityname securitydescription holdingname investmentname instrumentname fundname
    company companyname scripname holding holdings security product produkt produit producto prodotto
    bezeichnung nom nombre nome naam namn navn
    """
)
NAMES = (TICKER, headings.IDENTIFIER, DESCRIPTION, keys("currency"))
INDEX = keys("index level0 unnamed0")  # as pandas heads an index that has no name

# What a holding amounts to.
AMOUNTS = {
    "fractions": keys("weight weights fraction allocation"),
    "percents": keys("percent pct weightpct pctweight weight weights allocation"),
    "values": keys("value values marketvalue mv exposure notional amount"),
    "quantities": keys("quantity quantities qty shares units"),
}
WEIGHTS = keys(
    """
    weight weights weighting weightings fraction allocation marketweight portfolioweight indexweight
    gewichtung gewicht anteil weging ponderation poids peso ponderacion ponderazione vikt
    """
)
SHARE_OF_WHOLE = re.compile(
    r"(?:pct|percent|percentage)(?:of)?(?:total)?(?:account|acct|portfolio|funds?|holdings|(?:net)?assets|nav|"
    r"marketvalue)?|(?:portfolio|holdings?)(?:pct|percent)"
)
VALUES = (
    (AMOUNTS["values"] - {"amount"})
    | keys(
        """
        currentvalue totalvalue basevalue basemarketvalue marketvaluebase
        positionvalue mktval mktvalue curval marktwert kurswert wert waarde
        marktwaarde valeur valeurdemarche valorisation valor valordemercado valore valoredimercato
        controvalore varde marknadsvarde verdi markedsverdi wartosc
        """
    ),
    keys("amount balance"),
)
LOCAL_VALUE = keys("localvalue localmarketvalue lokalewaarde")
QUANTITIES = AMOUNTS["quantities"] | keys(
    """
    sharesheld unitsheld quantityheld sharesquantity sharesparvalue
    numberofshares noofshares sharequantity ownedquantity quantityavailable availablequantity position
    parvalue nominal nominale aantal anzahl stuck stucke bestand quantite cantidad quantita antal
    """
)

# What else is said of a holding.
CURRENCY = (
    keys(
        """
        marketcurrency localcurrency pricecurrency tradingcurrency quotecurrency listingcurrency marktwahrung
        devisedemarche valutadimercato divisademercado marktvaluta
        """
    ),
    keys("currency ccy curr currencycode currencyprimary wahrung devise valuta divisa moneda waluta"),
)
DURATION = (
    keys("modifiedduration modduration moddur"),
    keys("effectiveduration effduration"),
    keys("duration duracion durata"),
)
EXCHANGE = keys("exchange listingexchange borse bourse beurs bolsa borsa")
ACCOUNT = keys("account accountnumber accountid accountname fund")
COST = keys("cost purchase paid")
SECTOR = keys("sector gicssector sektor secteur settore")
ASSET_CLASS = keys(
    "assetclass assettype assetcategory securitytype class anlageklasse classedactif beleggingscategorie"
)

GROUP = (
    keys("group groups"),
    SECTOR,
    keys("industry assetclass class category region country desk book"),
    ASSET_CLASS,
)
CALENDAR = keys("calendar")

# Events.
EVENT_DATE = (
    keys("exdate exdividenddate exdivdate exeffdate exdt disexdt extag"),
    headings.DATE | keys("eventdate earningsdate executiondate splitdate"),
)
EVENT_KIND = keys("kind type event eventtype action actiontype corporateaction catype corporateactiontype")
EVENT_WORDS = keys("purpose subject description details")
EVENT_VALUE = keys("value amount ratio factor terms")

_KNOWN = frozenset[str]().union(
    *NAMES,
    *VALUES,
    *CURRENCY,
    *GROUP,
    *EVENT_DATE,
    WEIGHTS,
    QUANTITIES,
    CALENDAR,
    EVENT_KIND,
    EVENT_WORDS,
    EVENT_VALUE,
)
_SIDES = {"long": 1, "longs": 1, "short": -1, "shorts": -1, "shrt": -1}
_BESIDE_SIDE = keys(
    "position positions sale sales sell sold securities stock stocks equity equities common holdings book"
)
_SIGNS = {"$": "", "€": "EUR", "£": "GBP"}  # many countries have a dollar


def column_of(row: Sequence[str], choices: Choices) -> int | None:
    """The first column under the best of these sets of headings."""
    return next(iter(columns_of(row, choices)), None)


def columns_of(row: Sequence[str], choices: Choices) -> list[int]:
    """The columns under any of these sets of headings, the best first."""
    found = [j for words in choices for j, heading in enumerate(row) if is_headed(heading, words)]
    return list(dict.fromkeys(found))


def is_headed(heading: str, words: frozenset[str]) -> bool:
    """Whether a heading is one of the words, with or without a unit, as in "Value in EUR"."""
    return is_one_of(heading, words) or is_one_of(_without_unit(heading), words)


@lru_cache(maxsize=1 << 16)
def is_known(heading: str) -> bool:
    return is_headed(heading, _KNOWN) or is_share(heading) or headings.is_field(heading)


def is_share(heading: str) -> bool:
    """Whether a heading is that of a weight, be it a fraction or a percent."""
    if is_headed(heading, WEIGHTS | AMOUNTS["percents"]):
        return True
    return SHARE_OF_WHOLE.fullmatch(key(heading.split("(")[0])) is not None


def says_percent(heading: str) -> bool:
    return "%" in heading or re.search("pct|percent", key(heading)) is not None


def currency_in(text: str) -> str | None:
    """The currency that a heading or an amount names by a code or a sign. A dollar sign gives ""."""
    for word in re.findall(r"GBp|[A-Z]?[a-z]+|[A-Z]+", text):
        if code := currency_code(word):
            return code
    return next((code for sign, code in _SIGNS.items() if sign in text), None)


def is_in_base_currency(heading: str) -> bool:
    """Whether a heading says that its values are all in one currency."""
    return currency_in(heading) is not None or has_word(heading, keys("base"))


@lru_cache(maxsize=1 << 16)
def side_in(text: str) -> int:
    """-1 if a text says "short" and no more, as "Short Sale" does and "Short term" does not; 1 for "long"."""
    words = [word for word in words_of(text) if word not in _BESIDE_SIDE]
    return _SIDES.get(words[0], 0) if len(words) == 1 else 0


def has_word(heading: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(words_of(heading))


@lru_cache(maxsize=1 << 16)
def _without_unit(heading: str) -> str:
    words = words_of(heading)
    if len(words) > 1 and currency_code(words[-1]):
        words = words[:-1]
    if words[-1:] == ["in"]:
        words = words[:-1]
    return " ".join(words)
