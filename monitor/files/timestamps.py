"""From a column of text to instants."""

import polars as pl

_FORMATS = (
    "%+",  # RFC 3339
    "%Y-%m-%d",
    "%Y-%m-%dT%H:%M:%S%.f",
    "%Y-%m-%dT%H:%M:%S%.f%#z",
    "%Y-%m-%dT%H:%M",
    "%Y-%m-%dT%H:%M%#z",
)
PLAIN_DATE = r"^(\d{4}-\d\d?-\d\d?|\d{8})$"
# As epochs these would all fall in the 1970s, so a calendar date is what they mean.
_COMPACT_FORMATS = {r"^(19|20)\d{6}$": "%Y%m%d", r"^(19|20)\d{10}$": "%Y%m%d%H%M"}
# A shorter number is more likely a row number or a spreadsheet's day count than an epoch.
_EPOCH = r"^-?\d{9,19}(\.\d*)?$"


def parse_microseconds(texts: pl.Series) -> pl.Series:
    """Microseconds since 1970 in UTC; null where the text is neither ISO 8601 nor an epoch.

    Microseconds hold any year, where nanoseconds would overflow on an absurd one.
    """
    text = pl.col("text")
    spaced = text.str.replace(" ", "T", literal=True).str.to_uppercase()
    readings = [
        *(_formatted(text, form) for form in _FORMATS[:2]),
        pl.coalesce(
            *(
                pl.when(text.str.contains(shape)).then(_formatted(text, form))
                for shape, form in _COMPACT_FORMATS.items()
            ),
            _epoch(text),
        ),
        *(_formatted(spaced, form) for form in _FORMATS),
    ]
    # Most files use one form throughout, so each reading sees only what the others left.
    unread = texts.to_frame("text").with_row_index().drop_nulls()
    instants = pl.Series(dtype=pl.Int64).extend_constant(None, len(texts))
    for reading in readings:
        if unread.is_empty():
            break
        read = unread.select(reading).to_series()
        instants = read if len(read) == len(texts) else instants.scatter(unread["index"], read)
        unread = unread.filter(read.is_null())
    return instants


def _formatted(text: pl.Expr, form: str) -> pl.Expr:
    return text.str.to_datetime(form, time_unit="us", strict=False).dt.epoch("us")


def _epoch(text: pl.Expr) -> pl.Expr:
    """The unit follows from the size: 1e11 s is the year 5138, and 1e11 ms is 1973."""
    number = pl.when(text.str.contains(_EPOCH)).then(text.cast(pl.Float64, strict=False))
    whole = text.str.extract(r"^(-?\d+)").cast(pl.Int64, strict=False)
    return (
        pl.when(number.abs() < 1e11)
        .then((number * 1e6).round().cast(pl.Int64, strict=False))
        .when(number.abs() < 1e14)
        .then((number * 1e3).round().cast(pl.Int64, strict=False))
        .when(number.abs() < 1e17)
        .then(whole)
        .when(number.is_not_null())
        .then(whole // 1000)
    )
