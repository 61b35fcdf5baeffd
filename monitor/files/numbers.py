"""From a column of text to numbers, with either decimal mark."""

import polars as pl

from monitor.files.options import UnreadableError

# What people and vendors write for "no value".
MISSING = ["", ".", "-", "--", "–", "—", "null", "none", "na", "n/a", "#n/a", "n.a.", "nd", "n/d"]

_CURRENCY = r"(?:[A-Z]{0,3}\p{Sc}|USD|EUR|GBP|CHF|JPY|BRL|MXN|CAD|AUD|PLN|zł|kr)"
_GROUPING = r"(\d)[\s'’_](\d{3})"
_DOT = r"^[+-]?(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?(?:[eE][+-]?\d+)?$"
_COMMA = r"^[+-]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE][+-]?\d+)?$"
_STRAYS = 0.02  # up to this share of a file in the other convention are bad rows


def decimal_mark(texts: pl.Series, comma_likely: bool) -> str | None:
    """None if it makes no difference to these texts."""
    bare = _bare(texts.drop_nulls())
    dot, comma = bare.str.contains(_DOT), bare.str.contains(_COMMA)
    only_dot, only_comma = bare.filter(dot & ~comma), bare.filter(comma & ~dot)
    if min(len(only_dot), len(only_comma)) > max(_STRAYS * len(bare), 1) or 0 < len(
        only_dot
    ) == len(only_comma):
        raise UnreadableError(
            f"it has both {only_dot[0]!r} and {only_comma[0]!r}; name the mark with --decimal"
        )
    if len(only_dot) or len(only_comma):
        return "." if len(only_dot) > len(only_comma) else ","
    either = bare.filter(dot & bare.str.contains("[.,]"))
    if either.str.contains(",").any() or (comma_likely and len(either)):
        raise UnreadableError(
            f"{either[0]!r} may have a decimal mark or a thousands separator; "
            "name the decimal mark with --decimal . or --decimal ,"
        )
    return "." if len(either) else None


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
        texts.str.replace(r"""^(?:'|="?)(.*?)"?$""", "$1")
        .str.replace_all(rf"\s*{_CURRENCY}\s*|\s*%$", "")
        .str.replace_all(_GROUPING, "${1}${2}")
        .str.replace_all(_GROUPING, "${1}${2}")
        .str.replace(r"^[−–]\s*", "-")
        .str.replace(r"^\((.+)\)$|^([\d.,]+)-$", "-${1}${2}")
    )
