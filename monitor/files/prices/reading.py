"""One table of prices, read into sorted runs."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from monitor.files.advice import option
from monitor.files.columns.grid import Grid, some, spelled_alike
from monitor.files.options import FileOptions, UnreadableError
from monitor.files.prices.extreme_columns import ExtremeColumns
from monitor.files.prices.extremes import extremes_of
from monitor.files.prices.layout import find_layout
from monitor.files.prices.mending import one_for_each, to_local_dates
from monitor.files.prices.repeats import require_one_series
from monitor.files.prices.returns import prices_from_returns
from monitor.files.prices.rows import RereadError, RowReader
from monitor.files.prices.runs import TICK, TICK_WITH_EXTREMES, Run, Spool, in_time_order
from monitor.files.prices.stacking import stacked
from monitor.files.prices.survey import Survey
from monitor.files.tables.containers import stem
from monitor.files.tables.table import Table
from riskcore.arrays import Ints
from riskcore.names import LONGEST_NAME
from riskcore.records import Records
from riskcore.times import DAY, HOUR, NEVER, format_duration, format_instant

MOST_SYMBOLS = 100_000

# Earlier than this in UTC, New Zealand's midnights and the Gulf's closes fall on the same days.
_PLAIN_EVE = 13 * HOUR


@dataclass(frozen=True, slots=True)
class Symbols:
    """What a configuration says of the symbols in its files."""

    known: Collection[str] = ()
    signed: Collection[str] = ()  # their prices may be zero or less


@dataclass
class PriceTable:
    name: str
    symbols: dict[str, int] = field(default_factory=dict)
    runs: list[Run] = field(default_factory=list)
    spans: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # of each symbol
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)  # for standard error

    @property
    def rows(self) -> int:
        return sum(run.count for run in self.runs)

    @property
    def span(self) -> int:
        return int(self.spans.min())

    @property
    def has_days(self) -> bool:
        return bool((self.spans == DAY).any())

    @property
    def first(self) -> int:
        return min(run.first_time for run in self.runs)

    @property
    def last(self) -> int:
        return max(run.last_time for run in self.runs)


def read_prices(
    table: Table,
    name: str,
    number: int,
    options: FileOptions,
    symbols: Symbols,
    spool: Spool,
    extremes: bool = False,
) -> PriceTable:
    symbol = options.name or stem(name)[:LONGEST_NAME].strip() or "price"
    grid = Grid(table.head)
    if not options.wide and (long := stacked(table, grid)):
        table, grid = long, Grid(long.head)
    while True:  # each pass settles an option that the one before lacked
        layout = find_layout(
            grid, table.separator, options, symbol, {*symbols.known, *symbols.signed}, extremes
        )
        reader = RowReader(table, layout, options, symbol, symbols.signed)
        # Only the whole table shows that it is daily, and no other should pay for highs and lows.
        guess = layout.extremes if layout.seems_daily else None
        try:
            result = _read(reader, PriceTable(name), number, options, spool, guess)
            if layout.extremes and not guess and result.has_days:
                result = _read(reader, PriceTable(name), number, options, spool, layout.extremes)
        except RereadError as again:
            options = msgspec.structs.replace(options, **again.options)
        else:
            table.require_certain(result.symbols.keys() - {symbol})
            return result


def _read(
    reader: RowReader,
    result: PriceTable,
    number: int,
    options: FileOptions,
    spool: Spool,
    extremes: ExtremeColumns | None,
) -> PriceTable:
    frames: Iterable[pl.DataFrame] = filter(
        len, reader.frames(extremes.columns if extremes else ())
    )
    remarks = []
    if options.returns and (frames := list(frames)):
        prices, percent = prices_from_returns(
            pl.concat(frames), reader.percent_signs or options.percent
        )
        frames, remarks = [prices], ["in percent" if percent else "as fractions"]
    for frame in frames:
        multiples = extremes_of(frame, extremes, reader.decimal_mark) if extremes else None
        result.runs.append(spool.add(_as_ticks(frame, result.symbols, number, multiples)))
    if not result.runs:
        understood = "; ".join(reader.understood())
        raise UnreadableError(". ".join([f"no row is usable ({understood})", *reader.account()]))
    survey = _surveyed(result, spool, whole=bool(reader.layout.unused or options.repeats))
    daily = reader.dates or survey.span == DAY
    require_one_series(reader, survey, list(result.symbols), daily, options)
    result.spans = survey.periods() if daily else np.full(len(result.symbols), survey.span)
    read = result.rows
    if options.repeats:
        _rewrite(
            result, spool, one_for_each(spool.merged(result.runs), 1, options.repeats == "last")
        )
    if reader.dates and survey.has_odd_rows:  # a date's close outranks a price during that day
        _rewrite(result, spool, one_for_each(spool.merged(result.runs), DAY, last=False))
    repeated = [f"left out {read - result.rows:,} rows that repeat a time"] * (read > result.rows)
    if daily:
        repeated += _drop_weekly_start(result, spool, survey.daily_starts())
    if daily and not reader.dates:
        remarks += _date_the_midnights(result, spool, survey, reader.layout.zone)
    understood = "; ".join(reader.understood(extremes if result.has_days else None) + remarks)
    result.skipped = reader.skipped
    result.notes = [f"{result.name}: {_contents(result)} ({understood})"]
    if (
        left_out := repeated
        + reader.account()
        + _too_far_apart(result)
        + spelled_alike(result.symbols)
    ):
        result.notes.append(f"{result.name}: {'; '.join(left_out)}")
    return result


def _as_ticks(
    frame: pl.DataFrame, symbols: dict[str, int], table: int, extremes: NDArray[np.float32] | None
) -> Records:
    present = frame["symbol"].unique().sort().to_list()
    codes = np.array([symbols.setdefault(symbol, len(symbols)) for symbol in present])
    if len(symbols) > MOST_SYMBOLS:
        raise UnreadableError(
            f"it has more than {MOST_SYMBOLS:,} symbols; is that the right column?"
        )
    ticks = np.empty(len(frame), TICK if extremes is None else TICK_WITH_EXTREMES)
    ticks["time"], ticks["price"] = frame["time"].to_numpy() * 1000, frame["price"].to_numpy()
    ticks["code"] = codes[frame["symbol"].cast(pl.Enum(present)).to_physical().to_numpy()]
    ticks["table"] = table
    if extremes is not None:
        ticks["extremes"] = extremes
    times = ticks["time"]
    newest_first = times[0] > times[-1] and (times[1:] <= times[:-1]).all()
    return ticks[::-1].copy() if newest_first else in_time_order(ticks)


def _surveyed(table: PriceTable, spool: Spool, whole: bool) -> Survey:
    """A feed shows itself in its first rows, unless another column may part it into several."""
    enough = None if whole else max(table.rows // 200, len(table.symbols), 10_000)
    if not (survey := Survey(len(table.symbols))).take(spool.each(table.runs), enough):
        (survey := Survey(len(table.symbols))).take(spool.merged(table.runs), enough)
    return survey


def _rewrite(table: PriceTable, spool: Spool, batches: Iterable[Records]) -> None:
    table.runs = [spool.add(each) for each in batches]


def _drop_weekly_start(table: PriceTable, spool: Spool, starts: Ints) -> list[str]:
    if not (changes := starts > NEVER).any():
        return []
    read, table.spans[changes] = table.rows, DAY
    kept = (each[each["time"] >= starts[each["code"]]] for each in spool.each(table.runs))
    _rewrite(table, spool, filter(len, kept))
    return [f"left out {read - table.rows:,} closes a week or more apart, before daily ones"]


def _date_the_midnights(
    table: PriceTable, spool: Spool, survey: Survey, zone: str | None
) -> list[str]:
    eves, clocks = survey.eves()
    if zone is None and (eves & (clocks < _PLAIN_EVE)).any():
        raise UnreadableError(
            "its closes run from Sunday to Thursday in UTC, and may be the next days' midnights; "
            f"name the market's zone, as in {option('timezone', 'Pacific/Auckland')}"
        )
    eves &= clocks >= _PLAIN_EVE
    if zone or eves.any():
        _rewrite(table, spool, to_local_dates(spool.each(table.runs), zone, eves))
    return ["times are local midnights, so each is the next day's date"] * bool(eves.any())


def _contents(table: PriceTable) -> str:
    names = list(table.symbols)
    whose = ", ".join(names) if len(names) <= 4 else f"{len(names):,} symbols"
    first, last = (
        format_instant(t)[: 10 if table.span >= DAY else 24] for t in (table.first, table.last)
    )
    spacing = f", {format_duration(table.span)} apart" if table.span else ""
    return f"{table.rows:,} prices of {whose} from {first} to {last}{spacing}"


def _too_far_apart(table: PriceTable) -> list[str]:
    names = [name for name, code in table.symbols.items() if table.spans[code] > DAY]
    return [
        f"the prices of {some(names)} are a week or more apart, and warm no daily model"
    ] * bool(names)
