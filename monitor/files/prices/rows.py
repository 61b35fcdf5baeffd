"""From a table's text to valid ticks, and an account of the rows that were not valid."""

import re
import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import polars as pl

from monitor.files.advice import option
from monitor.files.columns.dates import AmbiguousDateError, Instants, date_order, parse_instants
from monitor.files.columns.grid import Column, not_used
from monitor.files.columns.numbers import MISSING, Marks, parse_numbers
from monitor.files.options import FileOptions, UnreadableError
from monitor.files.prices.extreme_columns import ExtremeColumns
from monitor.files.prices.layout import Layout
from monitor.files.prices.time_columns import clock_digits
from monitor.files.tables import headings
from monitor.files.tables.table import Table, one_ahead
from riskcore.names import is_name
from riskcore.times import DAY

_EARLIEST = -25_567 * DAY // 1000  # 1900
_FIRST_UNDATED_DAY = 10_957  # 2000-01-01
_LOWEST, _HIGHEST = 1e-15, 1e15
_NUMBERS = ("price", "bid", "ask")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class RereadError(Exception):
    """The whole file shows what its first rows did not. It must be read with these options."""

    def __init__(self, **options: str) -> None:
        self.options = options


class RowReader:
    def __init__(
        self, table: Table, layout: Layout, options: FileOptions, name: str, signed: Collection[str]
    ) -> None:
        self.layout = layout
        self._table = table
        self._options = options
        self._name = name
        self._signed = list(signed)
        self._order = options.date_order
        self._mark: str | None = options.decimal
        self._good_names: set[str] = set()
        self._start()

    def _start(self) -> None:
        self._marks = Marks()
        self._undated = self._quoted = 0
        self.dates = True  # no row has a time of day, or only an odd one
        self.percent_signs = False
        self.not_chosen = 0
        self.skipped: Counter[str] = Counter()
        self.first_skipped: str | None = None
        self.not_positive: str | None = None  # a symbol with such a price

    def frames(self, beside: Sequence[Column] = ()) -> Iterator[pl.DataFrame]:
        """With `symbol`, `time` in microseconds, `price`, and the text of the columns `beside`."""
        self._start()
        for chunk in one_ahead(self._table.chunks(self.layout.skip)):
            chosen = self.layout.selection.of(chunk)
            self.not_chosen += len(chunk) - len(chosen)
            if len(texts := self._texts(chosen, beside)):
                yield self._judge(self._parse(texts))
        if not self._options.decimal and (mark := self._whole_file_mark()) not in (
            None,
            self._mark,
        ):
            raise RereadError(decimal=mark or ".")

    @property
    def decimal_mark(self) -> str:
        return self._mark or "."

    def understood(self, extremes: ExtremeColumns | None = None) -> list[str]:
        layout, prices, parts = self.layout, self.layout.prices, [self._table.kind]
        if layout.time:
            how = [_ORDERS.get(self._order or ""), None if self.dates else layout.zone]
            notes = "".join(f", {each}" for each in how if each)
            parts.append(f"time from {_labels(layout.time)}{notes}")
        else:
            parts.append("no dates, so rows are days from 2000-01-01")
        parts += [f"symbol from {_labels(layout.symbol)}"] * bool(layout.symbol)
        sources = [prices.price.label] if prices.price else []
        sources += [f"the mid of {_labels(prices.quotes)}"] if prices.quotes else []
        what = "return" if self._options.returns else "price"
        parts.append(
            f"{what} from {' or '.join(sources)}" if sources else f"a {what} column for each symbol"
        )
        parts += [f"times {layout.scale:g}"] * (layout.scale != 1)
        parts += [f"a minus marks {self._quoted:,} as quotes"] * bool(self._quoted)
        unused = layout.unused
        if extremes:
            high, low, close = (each.label for each in extremes.columns)
            parts.append(f"highs and lows from {high} and {low}, relative to {close}")
            unused = [each for each in unused if each not in extremes.columns]
        return parts + ["decimal comma"] * (self._mark == ",") + not_used(unused)

    def _whole_file_mark(self) -> str | None:
        dotted = any(
            re.match(r"\d\d?\.\d\d?\.", c) for t in self.layout.time for c in t.distinct[:1]
        )
        separator = self._table.separator
        return self._marks.decide(
            (each.distinct for each in self.layout.unused[:50]),
            comma_likely=separator == ";" or (dotted and separator == "\t"),
        )

    def _texts(self, chunk: pl.DataFrame, beside: Sequence[Column]) -> pl.DataFrame:
        layout, prices = self.layout, self.layout.prices
        wanted = {"time": self._time_text(), "surplus": _surplus(chunk.width, layout.width)}
        if layout.symbol:
            parts = [_text(each.at) for each in layout.symbol]
            joined = pl.concat_str(parts, separator=" ", ignore_nulls=True)
            wanted["symbol"] = parts[0] if len(parts) == 1 else joined
        if prices.quotes:
            wanted |= {"bid": _text(prices.quotes[0].at), "ask": _text(prices.quotes[1].at)}
        if prices.price:
            wanted["price"] = _text(prices.price.at)
        wanted |= {f"price {each.at}": _text(each.at) for each in prices.wide}
        filled = pl.any_horizontal(pl.exclude("^beside .*$").is_not_null())
        wanted |= {f"beside {each.at}": _text(each.at) for each in beside}
        return chunk.lazy().select(**wanted).filter(filled).collect()

    def _time_text(self) -> pl.Expr:
        columns = [_text(each.at) for each in self.layout.time]
        if len(columns) > 2:
            columns[:3] = [pl.concat_str(columns[:3], separator="-")]
        if len(columns) == 2:
            clock = columns[1].str.replace(r"^1899-12-3. ", "")  # as a spreadsheet dates a time
            digits = clock.str.zfill(clock_digits(self.layout.time[-1]))
            clock = pl.when(clock.str.contains(r"^\d+$")).then(digits).otherwise(clock)
            date = columns[0].str.replace("[ T]00:00(:00)?$", "")
            return pl.concat_str(date, clock, separator=" ")
        return columns[0] if columns else pl.lit(None, pl.String)

    def _parse(self, texts: pl.DataFrame) -> pl.DataFrame:
        prices, instants = self.layout.prices, self._instants(texts["time"])
        texts = texts.with_columns(instant=instants.microseconds)
        if instants.repeated is not None:
            texts = _second_pass_of_the_hour(texts, instants.repeated)
        if texts["surplus"].count():
            self._require_aligned(texts)
        if prices.wide:
            symbols = {f"price {each.at}": each.heading for each in prices.wide}
            others = [name for name in texts.columns if name not in symbols]
            texts = (
                texts.unpivot(
                    list(symbols), index=others, variable_name="symbol", value_name="price"
                )
                .with_columns(pl.col("symbol").replace_strict(symbols))
                .filter(pl.lit(len(symbols) == 1) | ~_is_missing("price"))
            )
        present = [name for name in _NUMBERS if name in texts]
        plain = {name: texts[name].cast(pl.Float64, strict=False) for name in present}
        plain = {n: each for n, each in plain.items() if each.count() == texts[n].count()}
        for name in () if self._options.decimal else present:
            self._marks.add(texts[name], all_plain=name in plain)
        self._mark = self._mark or self._marks.leader or "."
        self.percent_signs |= self._options.returns and bool(
            texts[present[0]].str.ends_with("%").any()
        )
        columns = {name: pl.lit(None, pl.String) for name in _NUMBERS if name not in present}
        if "symbol" not in texts or (self._options.name and len(prices.wide) == 1):
            columns["symbol"] = pl.lit(self._name)
        texts = texts.with_columns(
            **columns,
            **{
                f"{name}_value": pl.lit(None, pl.Float64)
                for name in _NUMBERS
                if name not in present
            },
            **{f"{name}_value": self._numbers(texts[name], plain.get(name)) for name in present},
        )
        if prices.price and prices.price.heading in headings.SIGN_MARKS_QUOTE:
            price = pl.col("price_value")
            quoted = (price < 0) & ~pl.col("symbol").is_in(self._signed)
            self._quoted += texts.select(quoted.sum()).item()
            texts = texts.with_columns(price_value=pl.when(quoted).then(-price).otherwise(price))
        return texts

    def _numbers(self, texts: pl.Series, plain: pl.Series | None) -> pl.Series:
        numbers = (
            parse_numbers(texts, self.decimal_mark) if plain is None or self._mark == "," else plain
        )
        if (scale := self.layout.scale) == 1:
            return numbers
        # Dividing by 10,000 gives the price as it would be written; 0.0001 is not exact.
        divisor = float(f"{1 / scale:.12g}")
        return (
            pl.Series(numbers.to_numpy() / divisor, nan_to_null=True)
            if divisor % 1 == 0
            else numbers * scale
        )

    def _require_aligned(self, texts: pl.DataFrame) -> None:
        if len(long := texts.drop_nulls(["surplus", "instant"])):
            raise UnreadableError(
                f"the row of {long['time'][0]!r} has more fields than the header; "
                "put a number such as 1,000.5 in quotes"
            )

    def _instants(self, texts: pl.Series) -> Instants:
        if not self.layout.time:
            self._undated += len(texts)
            days = pl.int_range(self._undated - len(texts), self._undated, eager=True)
            return Instants((days + _FIRST_UNDATED_DAY + 1) * (DAY // 1000), True)
        try:
            self._order = self._order or date_order(texts)
        except AmbiguousDateError as doubt:
            self._settle_order(doubt)
        instants = parse_instants(texts, self._order, self.layout.zone)
        self.dates &= instants.dates or not instants.microseconds.count()
        return instants

    def _settle_order(self, doubt: AmbiguousDateError) -> None:
        """A large file of ticks may need many blocks to reach the 13th of a month."""
        for chunk in self._table.chunks(self.layout.skip):
            try:
                self._order = date_order(chunk.select(self._time_text()).to_series())
            except AmbiguousDateError:
                continue
            if self._order:
                return
        raise doubt

    def account(self) -> list[str]:
        """What was left out, and why."""
        notes = [f"left out {self.not_chosen:,} rows that were not chosen"] * bool(self.not_chosen)
        if not self.skipped:
            return notes
        counts = ", ".join(f"{count:,} {reason}" for reason, count in sorted(self.skipped.items()))
        note = (
            f"skipped {self.skipped.total():,} rows: {counts}; the first is {self.first_skipped!r}"
        )
        if self.not_positive:
            note += (
                '. For a price of zero or less, set returns = "difference" in '
                f"[instruments.{self.not_positive}]; for a file of returns, give "
                + option("returns", True)
            )
        zoned = re.match(r"[^,]*:\d\d [A-Z]{2,4},", self.first_skipped or "")
        if zoned and self.skipped["bad_timestamp"]:
            note += f". Name that zone, as in {option('timezone', 'America/Chicago')}"
        return [*notes, note]

    def _judge(self, rows: pl.DataFrame) -> pl.DataFrame:
        price, bid, ask = (pl.col(f"{name}_value") for name in _NUMBERS)
        is_quote = (
            price.is_null() & _is_missing("price") if self.layout.prices.quotes else pl.lit(False)
        )
        mark = pl.when(is_quote).then((bid + ask) / 2).otherwise(price)
        positive = pl.when(is_quote).then(pl.min_horizontal(bid, ask)).otherwise(price) >= _LOWEST
        if self._signed or self._options.returns:
            positive |= pl.col("symbol").is_in(self._signed) if self._signed else pl.lit(True)
        tomorrow_ends = (time.time_ns() // DAY + 2) * DAY // 1000
        latest = tomorrow_ends if self.layout.time else 9 * 10**15
        new = set(rows["symbol"].drop_nulls().unique().to_list()) - self._good_names
        self._good_names |= set(filter(is_name, new))
        bad_names = sorted(new - self._good_names)
        faults = {
            "bad_symbol": pl.col("symbol").is_in(bad_names)
            if bad_names
            else pl.col("symbol").is_null(),
            "bad_timestamp": ~pl.col("instant").is_between(_EARLIEST, latest, "left"),
            "bad_price": ~(mark.is_finite() & (mark.abs() <= _HIGHEST) & positive),
            "crossed_quote": is_quote & (bid > ask),
        }
        rows = rows.with_columns(
            mark=mark, bad=pl.any_horizontal(f.fill_null(True) for f in faults.values())
        )
        if bad_names:
            # A wrong code page can turn a good symbol into one that is no name at all.
            priced = rows.filter(~faults["bad_timestamp"], ~faults["bad_price"])
            self._table.require_certain(set(bad_names).intersection(priced["symbol"]))
        if rows["bad"].any():
            no_price = (
                pl.when(is_quote)
                .then(_is_missing("bid") | _is_missing("ask"))
                .otherwise(_is_missing("price"))
            )
            no_time = pl.col("time").is_null() & bool(self.layout.time)
            self._count(
                rows.filter("bad"),
                {"missing_field": no_price | no_time | pl.col("symbol").is_null(), **faults},
            )
            rows = rows.filter(~pl.col("bad"))
        return rows.select("symbol", "^beside .*$", time="instant", price="mark")

    def _count(self, bad: pl.DataFrame, faults: dict[str, pl.Expr]) -> None:
        reason = pl.coalesce(pl.when(f.fill_null(True)).then(pl.lit(n)) for n, f in faults.items())
        bad = bad.with_columns(reason=reason)
        self.skipped.update(dict(bad["reason"].value_counts().iter_rows()))
        if self.first_skipped is None:
            shown = bad.select("time", "symbol", "price", "bid", "ask").row(0)
            self.first_skipped = ",".join(each for each in shown if each)[:120]
        if len(signed := bad.filter(pl.col("reason") == "bad_price", pl.col("mark") <= 0)):
            self.not_positive = signed["symbol"][0]


def _text(column: int) -> pl.Expr:
    trimmed = pl.col(str(column)).str.strip_chars()
    return pl.when(trimmed != "").then(trimmed)


def _surplus(columns: int, width: int) -> pl.Expr:
    """The first number beyond the header. A note in the margin is no fault."""
    beyond = pl.coalesce(_text(at) for at in range(min(width, columns - 1), columns))
    return pl.when(beyond.str.contains(r"^[\d.]")).then(beyond)


def _is_missing(name: str) -> pl.Expr:
    return pl.col(name).is_null() | pl.col(name).str.to_lowercase().is_in(MISSING)


def _second_pass_of_the_hour(texts: pl.DataFrame, later: pl.Series) -> pl.DataFrame:
    """When the clocks go back, each bar of that hour comes twice."""
    instant, same = pl.col("instant"), [name for name in ("symbol", "instant") if name in texts]
    known = texts["instant"].drop_nulls()
    second = pl.int_range(pl.len()).over(same) == int(known[0] <= known[-1])
    twice = pl.len().over(same) == 2
    return texts.with_columns(
        instant=pl.when(twice & second).then(instant + later).otherwise(instant)
    )


def _labels(columns: Sequence[Column]) -> str:
    return " and ".join(each.label for each in columns)
