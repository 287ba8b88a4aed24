"""The kind and the size of a corporate action, as lists write them: in a cell each, or in a phrase."""

import re
from functools import lru_cache
from math import nan, prod
from typing import Any, NamedTuple

import numpy as np

from r4ts.cells.numbers import is_gap, to_number, to_ratio
from r4ts.errors import InputError
from r4ts.io.headings import key, keys
from r4ts.panel.events import CASH, RATIOS
from r4ts.wording import quoted

REVERSE = "reverse split"
ACTION_KINDS = (*RATIOS, *CASH, REVERSE)

_LARGEST_BONUS = 0.5  # in added shares per old, for a figure under 1 to be no factor for prices
_KINDS = {  # as headings are compared: letters only
    "split": r"(?:stock|share|forward|facevalue|fv)*(?:splits?|subdivision)+",
    REVERSE: r"reverse(?:stock|share)?splits?|(?:share)?consolidation",
    "bonus": r"bonus(?:issue|shares?)?|stockdividend|scripissue",
    "other_ratio": r"otherratio",
    "dividend": r"(?:cash|regular|special|interim|final|quarterly|ex)*div(?:idend)?s?",
    "distribution": r"(?:cash|special)?distributions?|capitalgains?|returnofcapital",
}
_FILLERS = keys("from to for per share shares rs re inr usd eur gbp of in the ratio each equity")
_NUMBER = r"\d+(?:[.,]\d+)*"
_RATIO = re.compile(rf"{_NUMBER}[ -]*(?::|/|for)[ -]*{_NUMBER}", re.IGNORECASE)
_FACE_VALUES = re.compile(rf"\br[se]\b\W*({_NUMBER})\D*\bto\W*r[se]\b\W*({_NUMBER})", re.IGNORECASE)
_BETWEEN_ACTIONS = re.compile(r"/(?![-\d])|[+&;]|\band\b", re.IGNORECASE)
_SPEAKS_OF_ACTION = re.compile(r"spli?t|divid|\bdiv\b|bonus|consolidat|spin|merger|rights", re.IGNORECASE)


class Terms(NamedTuple):
    kind: str
    value: float  # NaN if it only labels


def happened(kind: str, values: Any) -> Any:
    """In a column that is named for its kind, 0 means that there was none, as does a split of 1."""
    return (values > 0) & (values != 1) if kind == "split" else values > 0


@lru_cache(maxsize=1 << 16)
def usual_name(kind: str) -> str:
    return next((name for name, words in _KINDS.items() if re.fullmatch(words, key(kind))), kind)


def speaks_of_action(text: str) -> bool:
    return _SPEAKS_OF_ACTION.search(text) is not None


def speaks_of_earnings(text: str) -> bool:
    return "earnings" in key(text)


def names_events(title: str) -> bool:
    """Whether a title, such as a key in JSON, is that of a list of events."""
    return usual_name(title) in ACTION_KINDS or speaks_of_action(title) or speaks_of_earnings(title)


def with_value(kind: str, value: float) -> Terms:
    """A reverse split is one of fewer shares, be it written as 1:10 or as 10:1. A bonus only adds shares."""
    if kind == "bonus" and value < 1:
        if value > _LARGEST_BONUS:
            raise InputError(
                f"{value:g} may be the shares that a bonus adds, or a factor for prices. Give new shares per "
                f"old, as in {1 + value:g} or {1 / value:.4g}."
            )
        return Terms(kind, 1 + value)
    return Terms("split", min(value, 1 / value)) if kind == REVERSE else Terms(kind, value)


def terms_of(kind: str, text: str, decimal: str) -> Terms:
    """From a kind under its usual name, and the cell of its value."""
    value = nan if "%" in text else to_number(text, decimal)
    if is_gap(text) or kind not in ACTION_KINDS:
        return with_value(kind, value)
    if np.isnan(value) and kind == "bonus":  # written as the new shares that are added
        added = to_number(text, decimal) / 100 if "%" in text else to_ratio(text, decimal)
        value = 1 + added
    elif np.isnan(value) and kind not in CASH:
        value = to_ratio(text, decimal)
    if not 0 < value < np.inf:
        wanted = (
            "cash per share, as in 0.52" if kind in CASH else "new shares per old, as in 2, 3:2 or 1-for-10"
        )
        raise InputError(f"{quoted(text)} cannot be the value of a {kind}. Give {wanted}; or leave it empty.")
    return with_value(kind, value)


def terms_in_words(text: str) -> list[Terms]:
    """The actions in a phrase such as "Bonus 1:2 / Dividend - Rs 5 Per Share". Other parts of it are labels.

    Actions of one day that are alike make one: cash is added, and ratios are multiplied.
    """
    parts = [part.strip(" -") for part in _BETWEEN_ACTIONS.split(text)]
    found = {k: terms for k, part in enumerate(parts) if (terms := _one_action(part))}
    if not found:
        return []
    ratios = [terms for terms in found.values() if terms.kind in RATIOS]
    if len(ratios) > 1:
        ratios = [Terms("split", prod(terms.value for terms in ratios))]
    cash = [terms for terms in found.values() if terms.kind in CASH]
    if len(cash) > 1:
        cash = [Terms("dividend", sum(terms.value for terms in cash))]
    labels = [Terms(part, nan) for k, part in enumerate(parts) if part and k not in found]
    return ratios + cash + labels


def states_direction(text: str) -> bool:
    """Whether a phrase says which shares are the new ones. People write 2:1 and 1:2 for the same split."""
    return re.search(r"\d[ -]*for[ -]*\d", text, re.IGNORECASE) is not None or bool(_FACE_VALUES.search(text))


def _one_action(text: str) -> Terms | None:
    """A phrase that names an action and its size, and says nothing else: one that is only announced does."""
    text = re.sub(r"(?<=[A-Za-z])(?=\d)", " ", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if key(word) not in _FILLERS]
    kind = usual_name("".join(words))
    numbers = re.findall(_NUMBER, text)
    if kind not in ACTION_KINDS or "%" in text:
        return None
    value = nan
    if kind in CASH:
        if len(numbers) == 1:
            value = to_number(numbers[0], ".")
    elif len(numbers) == 2 and (face_values := _FACE_VALUES.search(text)):
        value = to_ratio(f"{face_values[1]}:{face_values[2]}", ".")
    elif len(numbers) == 2 and (ratio := _RATIO.search(text)):
        value = to_ratio(ratio[0], ".") + (kind == "bonus")
    return with_value(kind, value) if value > 0 else None
