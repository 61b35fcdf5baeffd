"""One file's valid ticks, and an account of the rows that were not valid."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl

from monitor.errors import InputError
from monitor.files.table import read_table
from monitor.files.timestamps import PLAIN_DATE, parse_microseconds
from riskcore.arrays import Ints
from riskcore.engine.ticks import Ticks
from riskcore.names import is_name
from riskcore.times import DAY, HOUR, SECOND

_EARLIEST_MICROSECOND = int(datetime(1900, 1, 1, tzinfo=UTC).timestamp()) * 1_000_000
# Daily closes come less than a day apart around a clock change or a half-day session.
_SHORTEST_DAY = 20 * HOUR
_FORMAT_ADVICE = (
    "a row needs a timestamp in ISO 8601 (2024-01-31 or 2024-01-31T14:30:00Z) or as an epoch, "
    "a printable symbol, and a plain positive price (1234.56)"
)


@dataclass(frozen=True, slots=True)
class PriceFile:
    path: Path
    ticks: Ticks  # in event-time order
    skipped: dict[str, int]  # rows, by reason
    warning: str | None


def read_price_file(path: Path, now: int) -> PriceFile:
    table = read_table(path)
    if table.is_empty():
        raise InputError(f"{path}: the file has a header but no rows")
    rows = _judge_rows(table, now)
    bad = rows["reason"].is_not_null()
    skipped: dict[str, int] = {}
    warning = None
    if bad.any():
        skipped = dict(sorted(rows["reason"].drop_nulls().value_counts().iter_rows()))
        warning = _describe(path, table.filter(bad), skipped)
        if bad.all() or _has_formatted_numbers(table.filter(bad)):
            raise InputError(f"{warning}; {_FORMAT_ADVICE}")
        rows, table = rows.filter(~bad), table.filter(~bad)
    symbols = tuple(rows["symbol"].unique().sort())
    rows = rows.select("time", "mark", pl.col("symbol").cast(pl.Enum(symbols)).to_physical())
    if not rows["time"].is_sorted():
        rows = rows.sort("time", maintain_order=True)
    codes = rows["symbol"].to_numpy().astype(np.int64)
    times = rows["time"].to_numpy() * 1000
    span = DAY if _are_plain_dates(table["timestamp"]) else _span(codes, times)
    return PriceFile(
        path, Ticks(symbols, codes, times, rows["mark"].to_numpy(), span), skipped, warning
    )


def _judge_rows(table: pl.DataFrame, now: int) -> pl.DataFrame:
    """Each row's symbol, time and price (`mark`), and the reason to skip it, if any."""
    absent = (name for name in ("price", "bid", "ask") if name not in table.columns)
    table = table.with_columns(
        *(pl.lit(None, pl.String).alias(name) for name in absent),
        time=parse_microseconds(table["timestamp"]),
    )
    price, bid, ask = (
        pl.col(name).cast(pl.Float64, strict=False) for name in ("price", "bid", "ask")
    )
    is_quote = pl.col("price").is_null()
    mark = pl.when(is_quote).then((bid + ask) / 2).otherwise(price)
    positive = pl.when(is_quote).then((bid > 0) & (ask > 0)).otherwise(price > 0)
    end_of_tomorrow = (now // DAY + 2) * DAY // 1000
    bad_names = [name for name in table["symbol"].drop_nulls().unique() if not is_name(name)]
    faults = {
        "missing_field": pl.any_horizontal(pl.col("timestamp", "symbol").is_null())
        | (is_quote & pl.any_horizontal(pl.col("bid", "ask").is_null())),
        "bad_symbol": pl.col("symbol").is_in(bad_names) if bad_names else pl.lit(False),
        "bad_timestamp": ~pl.col("time").is_between(_EARLIEST_MICROSECOND, end_of_tomorrow, "left"),
        "bad_price": ~(mark.is_finite() & positive),
        "crossed_quote": is_quote & (bid > ask),
    }
    reasons = pl.Enum(list(faults))
    reason = pl.coalesce(
        pl.when(fault.fill_null(True)).then(pl.lit(name, reasons)) for name, fault in faults.items()
    )
    return table.lazy().select("symbol", "time", mark=mark, reason=reason).collect()


def _describe(path: Path, bad: pl.DataFrame, skipped: dict[str, int]) -> str:
    counts = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
    first = ",".join(field or "" for field in bad.row(0))
    return f"{path}: bad rows: {counts}; the first is {first[:120]!r}"


def _has_formatted_numbers(bad: pl.DataFrame) -> bool:
    """Skipping `1,000.50` but keeping `999.50` would cut the rallies out of a series."""
    numbers = pl.exclude("timestamp", "symbol").str.contains(r"^\d+([,'’\s]\d+)+(\.\d+)?$")
    return bool(bad.select(pl.any_horizontal(numbers).any()).item())


def _are_plain_dates(texts: pl.Series) -> bool:
    return all(part.str.contains(PLAIN_DATE).all() for part in (texts.head(1), texts))


def _span(codes: Ints, times: Ints) -> int:
    """The smallest gap between two rows of one symbol, where that looks like a bar size."""
    for rows in (slice(10_000), slice(None)):  # a feed shows itself in its first rows
        order = np.argsort(codes[rows], kind="stable")
        gaps = np.diff(times[order])[np.diff(codes[order]) == 0]
        gaps = gaps[gaps > 0]
        if len(gaps) and gaps.min() < SECOND:
            return 0
    smallest = int(gaps.min()) if len(gaps) else 0
    return DAY if smallest >= _SHORTEST_DAY else smallest
