"""From a column of text to numbers, with either decimal mark."""

from collections.abc import Iterable

import polars as pl

from monitor.files.advice import option
from monitor.files.options import UnreadableError

# What people and vendors write for "no value".
MISSING = ["", ".", "-", "--", "–", "—", "null", "none", "na", "n/a", "#n/a", "n.a.", "nd", "n/d"]

_CURRENCY = (
    r"(?:[A-Z]{0,3}\p{Sc}|USD|EUR|GBP|CHF|JPY|BRL|MXN|CAD|AUD|PLN|SEK|NOK|DKK|CZK|HKD|CNY|INR|RUB"
    r"|TRY|zł|kr\.?|Kč|руб\.?|円|元|원|株|股|Stk\.?|St\.)"
)
_GROUPING = r"(\d)[\s'’_](\d{3})"
_DOT = r"^[+-]?(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?(?:[eE][+-]?\d+)?$"
_COMMA = r"^[+-]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE][+-]?\d+)?$"
_STRAYS = 0.02  # up to this share of a file in the other convention are bad rows
_CONVINCING = 2000


class Marks:
    """The evidence for each decimal mark, gathered over a whole file."""

    def __init__(self) -> None:
        self._total = 0
        self._counts = {".": 0.0, ",": 0.0}
        self._examples: dict[str, str] = {}
        self._either: str | None = None  # such as 1,234
        self._padded = self._whole = self._ungrouped = False  # such as 1.500, 30, and 2500

    def add(self, texts: pl.Series, all_plain: bool = False) -> "Marks":
        """`all_plain` says that each is a number as a program writes one."""
        texts = texts.drop_nulls()
        self._total += len(texts)
        if all_plain and self._counts["."] > _CONVINCING:
            self._counts["."] += len(texts)
            return self
        distinct = texts.unique(maintain_order=True)
        bare = _bare(distinct)
        dot, comma = bare.str.contains(_DOT), bare.str.contains(_COMMA)
        for mark, only in ((".", dot & ~comma), (",", comma & ~dot)):
            if only.any():
                self._counts[mark] += int(texts.is_in(distinct.filter(only).implode()).sum())
                self._examples.setdefault(mark, bare.filter(only)[0])
        either = bare.filter(dot & comma & bare.str.contains("[.,]"))
        if len(either) and "," not in (self._either or ""):
            self._either = either.sort()[int(either.sort().str.contains(",").arg_max() or 0)]
        self._padded |= bool(either.str.ends_with("0").any())
        self._whole |= bool(bare.str.contains(r"^-?[1-9]\d?\d?$").any())
        self._ungrouped |= bool(bare.str.contains(r"^-?\d{4,}$").any())
        return self

    @property
    def leader(self) -> str | None:
        return max(self._counts, key=self._counts.__getitem__) if self._examples else None

    def decide(self, witnesses: Iterable[list[str]], comma_likely: bool) -> str | None:
        """None if it makes no difference. `witnesses` are the cells of the other columns."""
        advice = f"name the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}"
        least, most = sorted(self._counts.values())
        if least > max(_STRAYS * self._total, 1) or 0 < least == most:
            raise UnreadableError(
                f"it has both {self._examples['.']!r} and {self._examples[',']!r}; {advice}"
            )
        if self.leader or self._either is None:
            return self.leader
        said = {_testimony(cells) for cells in witnesses} - {None}
        if len(said) == 1:
            return said.pop()
        if self._ungrouped and not said and "," not in self._either:
            return "."
        if said or comma_likely or "," in self._either or (self._padded and self._whole):
            raise UnreadableError(
                f"{self._either!r} may have a decimal mark or a thousands separator; {advice}"
            )
        return "."


def _testimony(cells: list[str]) -> str | None:
    texts = pl.Series(cells, dtype=pl.String).str.replace(r"(\d)\s?[KMBk]$", "$1")
    return (
        Marks().add(texts).leader
        if cells and looks_numeric(texts).sum() > 0.8 * len(cells)
        else None
    )


def parse_numbers(texts: pl.Series, mark: str) -> pl.Series:
    """Null where a text is not a number in that convention."""
    if mark == ".":
        plain = texts.cast(pl.Float64, strict=False)
        if plain.null_count() == texts.null_count():
            return plain
    text = pl.first()
    digits = text.str.replace_all("," if mark == "." else ".", "", literal=True)
    number = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    valid = text.str.contains(_DOT if mark == "." else _COMMA)
    return _bare(texts).to_frame().select(pl.when(valid).then(number)).to_series()


def looks_numeric(texts: pl.Series) -> pl.Series:
    bare = _bare(texts)
    return (bare.str.contains(_DOT) | bare.str.contains(_COMMA)) & bare.str.contains(r"\d")


def _bare(texts: pl.Series) -> pl.Series:
    """Without currency, spaces between thousands, a percent sign, or a spreadsheet's guard."""
    return (
        texts.str.normalize("NFKC")
        .str.replace(r"""^(?:'|="?)(.*?)"?$""", "$1")
        .str.replace_all(rf"\s*{_CURRENCY}\s*|\s*%$", "")
        .str.replace_all(_GROUPING, "${1}${2}")
        .str.replace_all(_GROUPING, "${1}${2}")
        .str.replace(r"^[−–]\s*", "-")
        .str.replace(r"^\((.+)\)$|^([\d.,]+)-$", "-${1}${2}")
    )
