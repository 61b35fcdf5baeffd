"""From a table's text to valid ticks, and an account of the rows that were not valid."""

import time
from collections import Counter
from collections.abc import Collection, Iterator

import polars as pl

from monitor.files.dates import AmbiguousDateError, date_order, parse_instants
from monitor.files.layout import Layout
from monitor.files.numbers import MISSING, decimal_mark, parse_numbers
from monitor.files.options import FileOptions, UnreadableError
from monitor.files.tables.table import Table
from riskcore.names import is_name
from riskcore.times import DAY

_EARLIEST = -25_567 * DAY // 1000  # 1900
_FIRST_UNDATED_DAY = 10_957  # 2000-01-01
_LOWEST, _HIGHEST = 1e-15, 1e15
_SAMPLE = 2000
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class RowReader:
    """Iterating gives frames of `symbol`, `time` in microseconds, and `price`."""

    def __init__(
        self, table: Table, layout: Layout, options: FileOptions, name: str, signed: Collection[str]
    ) -> None:
        self._table = table
        self._layout = layout
        self._options = options
        self._name = name
        self._signed = list(signed)
        self._order = options.date_order
        self._mark: str | None = options.decimal
        self._undated = 0
        self.dates = True  # no row has a time of day
        self.percent_signs = False
        self.skipped: Counter[str] = Counter()
        self.first_skipped: str | None = None
        self.not_positive: str | None = None  # a symbol with such a price

    def __iter__(self) -> Iterator[pl.DataFrame]:
        for chunk in self._table.chunks(self._layout.skip):
            if len(texts := self._texts(chunk)):
                yield self._judge(self._parse(texts))

    def understood(self) -> str:
        layout, parts = self._layout, [self._table.kind]
        if layout.time:
            how = [_ORDERS.get(self._order or ""), None if self.dates else self._options.timezone]
            notes = "".join(f", {each}" for each in how if each)
            parts.append(f"time from {' and '.join(map(layout.label, layout.time))}{notes}")
        else:
            parts.append("no dates, so rows are days from 2000-01-01")
        sources = (
            [layout.label(at) for at in layout.prices.values()] if None in layout.prices else []
        )
        if layout.quotes:
            sources.append(f"the mid of {' and '.join(map(layout.label, layout.quotes))}")
        what = "return" if self._options.returns else "price"
        parts.append(
            f"{what} from {' or '.join(sources)}" if sources else f"a {what} column for each symbol"
        )
        return "; ".join(parts + ["decimal comma"] * (self._mark == ","))

    def _texts(self, chunk: pl.DataFrame) -> pl.DataFrame:
        layout = self._layout
        wanted = {"time": self._time_text(), "surplus": _surplus(chunk.width, layout.width)}
        if layout.symbol is not None:
            wanted["symbol"] = _text(layout.symbol)
        if layout.quotes:
            wanted |= dict(zip(("bid", "ask"), map(_text, layout.quotes), strict=True))
        wanted |= {f"price {at}": _text(at) for at in layout.prices.values()}
        texts = chunk.lazy().select(**wanted)
        return texts.filter(pl.any_horizontal(pl.all().is_not_null())).collect()

    def _time_text(self) -> pl.Expr:
        columns = [_text(at) for at in self._layout.time]
        if (
            len(columns) == 2
        ):  # a time such as 93000 has lost its zero, and a spreadsheet's has a date
            clock = (
                columns[1].str.replace(r"^(\d{3}|\d{5})$", "0$1").str.replace(r"^1899-12-3. ", "")
            )
            return pl.concat_str(columns[0].str.replace(" 00:00:00$", ""), clock, separator=" ")
        return columns[0] if columns else pl.lit(None, pl.String)

    def _parse(self, texts: pl.DataFrame) -> pl.DataFrame:
        layout = self._layout
        texts = texts.with_columns(instant=self._instants(texts["time"]))
        if len(
            long := texts.filter(pl.col("surplus", "instant").is_not_null().pipe(pl.all_horizontal))
        ):
            raise UnreadableError(
                f"the row of {long['time'][0]!r} has more fields than the header; "
                "put a number such as 1,000.5 in quotes"
            )
        if None in layout.prices or not layout.prices:
            texts = texts.rename({f"price {at}": "price" for at in layout.prices.values()})
        else:
            symbols = {f"price {at}": symbol for symbol, at in layout.prices.items()}
            texts = (
                texts.unpivot(
                    list(symbols),
                    index=["time", "instant"],
                    variable_name="symbol",
                    value_name="price",
                )
                .with_columns(pl.col("symbol").replace_strict(symbols))
                .filter(pl.lit(len(symbols) == 1) | ~_is_missing("price"))
            )
        absent = {
            name: pl.lit(None, pl.String) for name in ("price", "bid", "ask") if name not in texts
        }
        if "symbol" not in texts or (
            self._options.name and len(layout.prices) == 1 and layout.symbol is None
        ):
            absent["symbol"] = pl.lit(self._name)
        numbers = [texts[name] for name in ("price", "bid", "ask") if name in texts]
        for column in numbers:
            for sample in (column.head(_SAMPLE), column):
                self._mark = self._mark or self._mark_of(sample, whole=sample is column)
        self.percent_signs |= self._options.returns and bool(numbers[0].str.ends_with("%").any())
        texts = texts.with_columns(**absent)
        parsed = {
            f"{n}_value": parse_numbers(texts[n], self._mark or ".")
            for n in ("price", "bid", "ask")
        }
        return texts.with_columns(**parsed)

    def _mark_of(self, texts: pl.Series, whole: bool) -> str | None:
        try:
            return decimal_mark(texts, self._table.comma_decimals_likely)
        except UnreadableError:
            if whole:
                raise
            return None

    def _instants(self, texts: pl.Series) -> pl.Series:
        if not self._layout.time:
            self._undated += len(texts)
            days = pl.int_range(self._undated - len(texts), self._undated, eager=True)
            return (days + _FIRST_UNDATED_DAY + 1) * (DAY // 1000)
        try:
            self._order = self._order or date_order(texts)
        except AmbiguousDateError as doubt:
            self._settle_order(doubt)
        instants = parse_instants(texts, self._order, self._options.timezone)
        self.dates &= instants.dates
        return instants.microseconds

    def _settle_order(self, doubt: AmbiguousDateError) -> None:
        """A large file of ticks may need many blocks to reach the 13th of a month."""
        for chunk in self._table.chunks(self._layout.skip):
            try:
                self._order = date_order(chunk.select(self._time_text()).to_series())
            except AmbiguousDateError:
                continue
            if self._order:
                return
        raise doubt

    def _judge(self, rows: pl.DataFrame) -> pl.DataFrame:
        price, bid, ask = (pl.col(f"{name}_value") for name in ("price", "bid", "ask"))
        is_quote = price.is_null() & _is_missing("price") if self._layout.quotes else pl.lit(False)
        mark = pl.when(is_quote).then((bid + ask) / 2).otherwise(price)
        positive = pl.when(is_quote).then(pl.min_horizontal(bid, ask)).otherwise(price) >= _LOWEST
        if self._signed or self._options.returns:
            positive |= pl.col("symbol").is_in(self._signed) if self._signed else pl.lit(True)
        tomorrow_ends = (time.time_ns() // DAY + 2) * DAY // 1000
        latest = tomorrow_ends if self._layout.time else 9 * 10**15
        bad_names = [name for name in rows["symbol"].drop_nulls().unique() if not is_name(name)]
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
            no_time = pl.col("time").is_null() & bool(self._layout.time)
            self._count(
                rows.filter("bad"),
                {"missing_field": no_price | no_time | pl.col("symbol").is_null(), **faults},
            )
            rows = rows.filter(~pl.col("bad"))
        return rows.select("symbol", time="instant", price="mark")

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
