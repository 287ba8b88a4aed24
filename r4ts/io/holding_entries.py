"""An entry of a list of holdings, and the names that make one a total or cash."""

import re
from dataclasses import dataclass
from functools import lru_cache
from math import isclose, nan
from typing import Literal

from r4ts.cells.currencies import currency_code
from r4ts.cells.text import fold
from r4ts.io.headings import keys
from r4ts.io.list_headings import currency_in, has_word
from r4ts.io.list_tables import ListRow

TOTAL_WORDS = keys("total totals subtotal sum summe summen gesamt gesamtsumme totaal totale totalt")
_BESIDE_TOTAL = keys("account accounts positions grand sub portfolio net assets value market holdings")
CASH_WORDS = keys("cash barmittel liquidites liquiditeiten liquidita contanti efectivo kontanter geldmarkt")
_BESIDE_CASH = keys(
    """
    and or other others equivalents equivalent investments balance balances fund account sweep net total us
    dollar dollars euro money market assets collateral margin margins derivatives available settled
    """
)
# Codes that may name cash on their own. Others, such as AMD and ALL, are better known as tickers.
MAIN_CURRENCIES = frozenset(
    {"USD", "EUR", "JPY", "GBP", "CHF", "CAD", "AUD", "NZD", "CNY", "HKD", "SGD", "SEK", "NOK", "DKK"}
)
_FUTURES = keys("fut future futures")
_OF_SOMETHING_ELSE = keys("managed option options fund funds etf")  # beside that word, in a class

# A "repeat" is worth what other rows are, but is no total of the table: a lot, or the sum of an account.
Kind = Literal["position", "cash", "total", "repeat", "nothing"]


@dataclass(slots=True)
class Entry:
    """One amount of a list. Figures that it lacks are NaN."""

    name: str  # as it is written, or "" if the row has none
    series: str | None  # of the panel, if it names one
    amount: float
    row: ListRow
    text: str  # of the amount
    kind: Kind = "position"
    worth: float = nan  # the amount; or the value, where amounts are quantities
    description: str = ""
    currency: str = ""
    weight: float = nan
    value: float = nan
    quantity: float = nan
    price: float = nan
    multiplier: float = nan
    asset_class: str = ""  # what its columns of classes say, in lower case
    is_caption: bool = False  # its name may be that of an account or a person, and is never shown

    def cell(self, column: int | None) -> str:
        return "" if column is None else self.row.cells[column]

    @property
    def label(self) -> str:
        return self.series or self.name or self.description

    @property
    def is_priced(self) -> bool:
        """Whether its value is its quantity times its price, as that of no total is."""
        return bool(self.value) and isclose(abs(self.quantity * self.price), abs(self.value), rel_tol=0.01)

    @property
    def is_future(self) -> bool:
        return has_word(self.asset_class, _FUTURES) and not has_word(self.asset_class, _OF_SOMETHING_ELSE)

    @property
    def notional(self) -> float:
        """Its quantity times its price, and its multiplier if it has one."""
        return self.quantity * self.price * (self.multiplier if self.multiplier > 0 else 1.0)


@lru_cache(maxsize=1 << 16)
def words_in(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(text))


def is_total(text: str) -> bool:
    """Whether a text says "total" and no more, as "Account Total" does and "Total Return Fund" does not."""
    words = set(words_in(text))
    return bool(words & TOTAL_WORDS) and words <= TOTAL_WORDS | _BESIDE_TOTAL


def is_cash(text: str) -> bool:
    """Whether a text says "cash" and no more, as "USD Cash" does and "Cash Cows ETF" does not."""
    words = {word for word in words_in(text) if not currency_code(word)}
    return bool(words & CASH_WORDS) and words <= CASH_WORDS | _BESIDE_CASH


def kind_by_name(name: str) -> Kind:
    """Of a column that is no series of the panel."""
    return "total" if is_total(name) else "cash" if is_cash(name) or name in MAIN_CURRENCIES else "position"


def cash_currency(name: str) -> str:
    return currency_in(name) or ""
