"""A heading taken apart: the part of a bar that it names, its basis, and whose bar that is."""

import re
from dataclasses import dataclass

from monitor.files.tables import headings

# These name a close only in a heading that names no other part: "Price", but "High Price".
_PRICE = headings.PRICE.hints | headings.plain_words(
    "pric ultimo settle settlement cotizacion cotacao 价 價 値"
)
_ADJUSTED = headings.ADJUSTED.hints | headings.plain_words("ajus 調整後")
_FILLERS = headings.plain_words("day days daily dly today trade session de do du en plus")
_PARTS = {
    "open": headings.OPEN.hints,
    "high": headings.HIGH.hints,
    "low": headings.LOW.hints,
    "close": headings.CLOSE.hints,
}
_LETTERS = {part[0]: part for part in _PARTS}
_KNOWN = _PRICE.union(_ADJUSTED, _FILLERS, *_PARTS.values())
_PIECE = re.compile("|".join(sorted(_KNOWN, key=len, reverse=True)))


@dataclass(frozen=True, slots=True)
class BarHeading:
    part: str | None  # open, high, low or close; several are joined by spaces
    adjusted: bool
    # Every other word and number: a symbol, a currency, "previous" or "52 week".
    whose: frozenset[str]
    is_letter: bool  # as in o, h, l and c


def bar_heading(heading: str) -> BarHeading:
    heading = headings.unnumbered(heading)
    words = {piece for word in headings.words_in(heading) for piece in _pieces(word)}
    whose = frozenset(words - _KNOWN).union(re.findall(r"\d+", heading))
    adjusted = bool(words & _ADJUSTED) or headings.ADJUSTED.suggested_by(heading)
    if parts := [part for part, names in _PARTS.items() if words & names]:
        return BarHeading(" ".join(parts), adjusted, whose, False)
    if adjusted or words & _PRICE:
        return BarHeading("close", adjusted, whose, False)
    letter = heading.rpartition(".")[2].lower()
    return BarHeading(_LETTERS.get(letter), False, whose - {letter}, letter in _LETTERS)


def _pieces(word: str) -> list[str]:
    """Known words may be run together, as in adjhigh."""
    pieces = _PIECE.findall(word)
    return pieces if "".join(pieces) == word else [word]
