"""The words of a temporal formula, as we and other tools spell them."""

import re
from collections.abc import Iterable

from falsbench.errors import InputError
from falsbench.formulas.condition import is_flag
from falsbench.formulas.tokens import KEYWORDS, NUMBER, SPELLINGS, WORD, Token
from falsbench.limits import MAX_TOKENS


def _meanings(**spellings: str) -> dict[str, str]:
    return {spelling: meaning for meaning, own in spellings.items() for spelling in (meaning, *own.split())}


# A word is an operator only where no name could stand, so none is reserved.
PREFIXES = _meanings(
    always="G alw globally [] □",
    eventually="F ev finally <> ◇ ◊ ♢",
    historically="H hist [.]",
    once="O <.>",
    next="X sX s_next",
    prev="Y previous sY s_prev",
    **{"not": "! ~ ¬"},
)
INFIXES = _meanings(until="U", since="S", release="R", unless="W", implies="", iff="", xor="")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}  # RTAMT's units of bounds
QUOTE = "`"

_SIGNS = {
    **SPELLINGS,
    **{f".{sign}": sign for sign in "*/^"},  # MATLAB's, in Breach's comparisons
    **_meanings(
        implies="-> --> => ==> → ⇒",
        iff="<-> <=> ↔ ⇔",
        **{"and": "& && /\\ ∧", "or": "| || \\/ ∨", "!=": "!== ~="},
    ),
}
_LONG_SIGNS = [
    sign for sign in (*_SIGNS, *PREFIXES, "<=", ">=", "==", "=<", ":=", "/*") if not sign.isalpha()
]
_COMMENT = r"#.*|^[ \t]*%.*|//.*|/\*(?s:.*?)\*/"
_INDEXED = re.compile(rf"{WORD}[\w.]*[\[(][\w.,\[\]()]*[\])]")  # such as car.x[2] or der(h)


def tokenize(text: str, names: Iterable[str]) -> list[Token]:
    """A name between backticks keeps them. Those of `names` with an index need none."""
    indexed = [name for name in names if _INDEXED.fullmatch(name) and not is_flag(name)]
    words = [rf"{QUOTE}[^{QUOTE}\n]+{QUOTE}", *_longest_first(indexed), rf"{WORD}(?:\.{WORD})*"]
    signs = [*_longest_first(_LONG_SIGNS), r"\S"]
    pattern = rf"{_COMMENT}|(?P<number>{NUMBER})|(?P<name>{'|'.join(words)})|(?P<sign>{'|'.join(signs)})"
    tokens: list[Token] = []
    for match in re.finditer(pattern, text, re.MULTILINE):
        word, kind = match.group(), match.lastgroup
        if kind == "sign" or word in KEYWORDS:
            kind = _SIGNS.get(word, word)
        elif kind == "number":
            word = word.replace("−", "-").replace("–", "-")
        if kind is not None:
            tokens.append(Token(kind, word, match.start()))
        if kind == "/*":  # a comment that is never closed, which the parser refuses
            break
        if len(tokens) > MAX_TOKENS:
            raise InputError(f"the formula is longer than the limit of {MAX_TOKENS:,} names and signs")
    return [*tokens, Token("end", "", len(text.rstrip()))]


def _longest_first(texts: Iterable[str]) -> list[str]:
    return [re.escape(text) for text in sorted(texts, key=len, reverse=True)]
