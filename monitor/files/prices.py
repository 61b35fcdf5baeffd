"""One table of prices, read into sorted runs."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from monitor.files.layout import find_layout
from monitor.files.options import FileOptions, UnreadableError
from monitor.files.returns import prices_from_returns
from monitor.files.rows import RowReader
from monitor.files.runs import TICK, Run, Spool, in_time_order
from monitor.files.tables.containers import stem
from monitor.files.tables.table import Table
from riskcore.names import LONGEST_NAME
from riskcore.records import Records
from riskcore.times import DAY, FOREVER, HOUR, SECOND, format_duration, format_instant

MOST_SYMBOLS = 100_000

# Daily closes come less than a day apart around a clock change or a half-day session.
_SHORTEST_DAY = 20 * HOUR


@dataclass
class PriceTable:
    name: str
    symbols: dict[str, int] = field(default_factory=dict)
    runs: list[Run] = field(default_factory=list)
    span: int = 0
    first: int = FOREVER
    last: int = -FOREVER
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)  # for standard error

    @property
    def rows(self) -> int:
        return sum(run.count for run in self.runs)


def read_prices(
    table: Table,
    name: str,
    number: int,
    options: FileOptions,
    signed: Collection[str],
    spool: Spool,
) -> PriceTable:
    symbol = options.name or stem(name)[:LONGEST_NAME].strip() or "price"
    layout = find_layout(table.head, options)
    reader = RowReader(table, layout, options, symbol, signed)
    frames: Iterable[pl.DataFrame] = reader
    result, closest, unit = PriceTable(name), FOREVER, ""
    if options.returns and (read := [frame for frame in reader if len(frame)]):
        prices, percent = prices_from_returns(
            pl.concat(read), reader.percent_signs or options.percent
        )
        frames, unit = [prices], "; in percent" if percent else "; as fractions"
    elif options.returns:
        frames = []
    for frame in filter(len, frames):
        ticks = _as_ticks(frame, result.symbols, number)
        if reader.dates and layout.symbol is None:
            _require_one_a_day(ticks)
        result.runs.append(spool.add(ticks))
        result.first = min(result.first, int(ticks["time"][0]))
        result.last = max(result.last, int(ticks["time"][-1]))
        closest = min(closest, _closest(ticks)) if closest >= SECOND else closest
    table.require_certain(result.symbols.keys() - {symbol})
    result.skipped = reader.skipped
    if not result.runs:
        raise UnreadableError(
            f"no row is usable ({reader.understood()}). {_skipped(reader)}".strip()
        )
    daily = reader.dates or _SHORTEST_DAY <= closest < FOREVER
    result.span = DAY if daily else closest if SECOND <= closest < FOREVER else 0
    result.notes = [f"{name}: {_contents(result)} ({reader.understood()}{unit})"]
    if reader.skipped:
        result.notes.append(f"{name}: {_skipped(reader)}")
    return result


def _as_ticks(frame: pl.DataFrame, symbols: dict[str, int], table: int) -> Records:
    for symbol in frame["symbol"].unique().sort():
        symbols.setdefault(symbol, len(symbols))
    if len(symbols) > MOST_SYMBOLS:
        raise UnreadableError(
            f"it has more than {MOST_SYMBOLS:,} symbols; is that the right column?"
        )
    ticks = np.empty(len(frame), TICK)
    ticks["time"], ticks["price"] = frame["time"].to_numpy() * 1000, frame["price"].to_numpy()
    ticks["code"] = frame["symbol"].cast(pl.Enum(list(symbols))).to_physical().to_numpy()
    ticks["table"] = table
    times = ticks["time"]
    newest_first = times[0] > times[-1] and (times[1:] <= times[:-1]).all()
    return ticks[::-1].copy() if newest_first else in_time_order(ticks)


def _require_one_a_day(ticks: Records) -> None:
    """Several symbols under a heading that was not recognized would pass for one wild series."""
    repeats = len(ticks) - len(np.unique(ticks["time"] + ticks["code"]))
    if repeats > max(len(ticks) // 4, 1):
        raise UnreadableError(
            "many dates come more than once; name the column that tells them apart "
            "with --symbol-column"
        )


def _closest(ticks: Records) -> int:
    """The smallest gap between two rows of one symbol."""
    for part in (ticks[:10_000], ticks):  # a feed shows itself in its first rows
        order = part["code"].argsort(kind="stable")
        gaps = np.diff(part["time"][order])[np.diff(part["code"][order]) == 0]
        if (closest := int(gaps[gaps > 0].min(initial=FOREVER))) < SECOND:
            break
    return closest


def _contents(table: PriceTable) -> str:
    names = list(table.symbols)
    whose = ", ".join(names) if len(names) <= 4 else f"{len(names):,} symbols"
    first, last = (
        format_instant(t)[: 10 if table.span == DAY else 24] for t in (table.first, table.last)
    )
    spacing = f", {format_duration(table.span)} apart" if table.span else ""
    return f"{table.rows:,} prices of {whose} from {first} to {last}{spacing}"


def _skipped(reader: RowReader) -> str:
    if not reader.skipped:
        return ""
    counts = ", ".join(f"{count:,} {reason}" for reason, count in sorted(reader.skipped.items()))
    note = (
        f"skipped {reader.skipped.total():,} rows: {counts}; the first is {reader.first_skipped!r}"
    )
    if reader.not_positive:
        note += (
            '. For a price of zero or less, set returns = "difference" in '
            f"[instruments.{reader.not_positive}]; for a file of returns, give --returns"
        )
    return note
