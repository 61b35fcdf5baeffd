"""The live engine driven from files, with no services."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import msgspec

from monitor.config import Config
from monitor.errors import InputError
from monitor.files.source import TickSource
from riskcore.books.settings import BookSettings
from riskcore.engine.engine import RiskEngine
from riskcore.engine.history_events import warning_of
from riskcore.errors import SettingsError
from riskcore.feed.frames import Frame, reduce_ticks
from riskcore.feed.ticks import Ticks
from riskcore.methods import METHODS
from riskcore.products.base.hidden import is_hidden
from riskcore.products.base.terms import InstrumentSettings
from riskcore.results import Judgement
from riskcore.settings import FeedSettings
from riskcore.times import format_duration

# Small enough for a progress bar to move on daily files, where every few rows close a bar.
_BATCH = 8192
_NAMES_SHOWN = 5


def long_and_short(symbols: Sequence[str]) -> Config:
    """Two books of constant value 1 for each symbol, as a plain price whatever its name."""
    plain = dict.fromkeys(symbols, InstrumentSettings(kind="share"))
    books = {
        f"{symbol}:{side}": BookSettings(positions={symbol: value}, constant_value=True)
        for symbol in symbols
        for side, value in (("long", 1.0), ("short", -1.0))
    }
    try:
        return Config(books=books, instruments=plain, feed=FeedSettings(max_symbols=len(symbols)))
    except SettingsError as error:
        raise InputError(f"{error}; name the books yourself with --config") from None


def override(config: Config, bars: Sequence[str], methods: Sequence[str]) -> Config:
    """The configuration with the command line's choices. Chosen bars are the horizons too."""
    settings: dict[str, Any] = msgspec.structs.asdict(config)
    # A backtest has no use for limits, which may name a figure that is not being measured.
    settings["books"] = {n: msgspec.structs.replace(b, limits={}) for n, b in config.books.items()}
    if bars:
        settings.update(bars=tuple(bars), horizons=())
    if methods:
        named = (each for name in methods for each in (METHODS if name == "all" else [name]))
        settings.update(methods=tuple(dict.fromkeys(named)))
    try:
        return Config(**settings)
    except SettingsError as error:
        raise InputError(str(error)) from None


def run_backtest(
    config: Config,
    source: TickSource,
    history: Sequence[Ticks] = (),
    on_judgement: Callable[[Judgement], None] | None = None,
    advance: Callable[[int], None] | None = None,
    warn: Callable[[Iterable[str]], None] | None = None,
) -> RiskEngine:
    """The engine after all the ticks, with its last bar closed."""
    now = time.time_ns()
    timing = config.timing
    engine = RiskEngine(config, on_judgement=on_judgement)
    engine.warm_up(history, now)
    if warn:
        warn(filter(None, map(warning_of, engine.unreported_events())))
    for batch in source.batches(_BATCH):
        engine.apply(reduce_ticks(batch, timing))
        if advance:
            advance(len(batch))
    engine.apply(Frame(finished_at=now))
    return engine


def input_warnings(config: Config, source: TickSource) -> Iterator[str]:
    """What the configuration asks for that the files cannot give."""
    known = set(source.symbols)
    catalogue = config.new_catalogue()
    for name, book in config.books.items():
        for warning in catalogue.warnings(book.positions, book.currency):
            yield f"book {name}: {warning}"
        needed = {each for s in book.positions for each in catalogue.needs(s, book.currency)}
        if missing := sorted(each for each in needed - known if not is_hidden(each)):
            yield f"book {name}: no file has prices for {_some(missing)}"
    for path, span in source.spans.items():
        if short := [format_duration(size) for size in config.bar_sizes if size < span]:
            yield (
                f"{path}: rows are at least {format_duration(span)} apart, "
                f"so bars of {_some(short)} ignore this file"
            )


def result_warnings(config: Config, engine: RiskEngine) -> Iterator[str]:
    """What the run left out."""
    for reason, count in engine.tally.rejected.items():
        if count:
            yield f"ticks rejected as {reason}: {count:,}"
    observed = {(each.book, each.horizon) for each in engine.verdicts() if each.observations}
    for horizon in config.resolved_horizons:
        if books := [book for book in config.books if (book, horizon.name) not in observed]:
            yield (
                f"no observations at {horizon.name} for {_some(books)}: a forecast needs "
                f"{config.model.first_fit} bars of {format_duration(horizon.bar)} first, "
                "with prices that move; give more prices or a shorter --bar"
            )


def _some(names: Sequence[str]) -> str:
    rest = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
