"""Long names made short, such that they can still be told apart."""

import re
from collections import Counter
from collections.abc import Sequence

SHORT, TINY = 24, 11  # characters: in a table, and on an axis of a phone
WORD = re.compile(r"[^\s_./-]+[\s_./-]*")


def abbreviated(names: Sequence[str], most: int) -> list[str]:
    """The words that most names share go first. Names that would come out alike get their number."""
    uses = Counter(word for name in names for word in set(WORD.findall(name)))
    short = [name if len(name) <= most else _without_common_words(name, uses, most) for name in names]
    alike = Counter(short)
    return [
        text if alike[text] == 1 or text == name else f"{_cut(text, most - len(str(j)) - 2)} #{j}"
        for j, (name, text) in enumerate(zip(names, short, strict=True), 1)
    ]


def _without_common_words(name: str, uses: Counter[str], most: int) -> str:
    words, text = WORD.findall(name), name
    for k in sorted(range(len(words)), key=lambda k: (-uses[words[k]], -len(words[k])))[:-1]:
        if len(text) <= most or uses[words[k]] == 1:
            break
        words[k] = "…"
        text = re.sub(r"\s*(…\s*)+", "…", "".join(words))
    return _cut(text, most)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[most // 2 + 1 - most :]}"
