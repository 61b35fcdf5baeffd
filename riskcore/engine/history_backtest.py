"""Today's positions, backtested on past closes by an engine of their own."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from riskcore.engine.engine import RiskEngine
from riskcore.engine.tested_books import DAYS, FEWEST_DAYS, Subject
from riskcore.factors.refits import GiveWay
from riskcore.feed.frames import Frame, reduce_ticks
from riskcore.feed.ticks import Ticks
from riskcore.records import Records
from riskcore.results import HistoryBacktest, Judgement
from riskcore.settings import EngineSettings
from riskcore.times import DAY, LONGEST_CLOSURE, format_day
from riskcore.validation import traffic_light


def backtested_figure(settings: EngineSettings) -> tuple[str, str, float] | None:
    """The horizon of one daily bar, if there is one, the headline, and the level nearest 99%."""
    confidence = min(settings.confidence, key=lambda level: abs(level - 0.99))
    daily = (each for each in settings.resolved_horizons if (each.bar, each.bars) == (DAY, 1))
    return next(((each.name, settings.methods[0], confidence) for each in daily), None)


def backtest_on_history(
    live: EngineSettings, batch: Sequence[Subject], closes: Mapping[str, Records], pause: GiveWay
) -> dict[str, HistoryBacktest]:
    """Of those that could be judged on enough days. `pause` is called between small steps."""
    settings = _settings_for(live, batch)
    outcomes: list[list[tuple[int, bool]]] = [[] for _ in batch]

    def note(judged: Judgement) -> None:
        for book, var, loss in zip(judged.books, judged.var[:, 0, 0], judged.loss, strict=True):
            if not np.isnan(var):
                outcomes[book].append((judged.start // DAY, bool(loss > var)))

    def run_refits(refit: Callable[[int], bool], instruments: Sequence[int]) -> Iterator[bool]:
        for instrument in instruments:
            pause()
            yield refit(instrument)

    engine = RiskEngine(settings, on_judgement=note, run_refits=run_refits)
    engine.give_way = pause
    ticks = _as_ticks(closes)
    now = int(ticks.times.max(initial=0)) + LONGEST_CLOSURE
    first = int(ticks.times.searchsorted(batch[0].first_day * DAY))
    engine.warm_up([ticks[:first]] if first else [], now)
    starts = (first + np.unique(ticks.times[first:], return_index=True)[1]).tolist()
    for start, stop in zip(starts, [*starts[1:], len(ticks)], strict=False):
        pause()
        engine.apply(reduce_ticks(ticks[start:stop], settings.timing))
    engine.apply(Frame(finished_at=now))
    return {
        subject.name: _summary(settings, own[-DAYS:])
        for subject, own in zip(batch, outcomes, strict=True)
        if len(own) >= FEWEST_DAYS
    }


def _settings_for(live: EngineSettings, batch: Sequence[Subject]) -> EngineSettings:
    figure = backtested_figure(live)
    assert figure is not None
    horizon, method, confidence = figure
    needed = {symbol for each in batch for symbol in (*each.closes, *each.book.positions)}
    return EngineSettings(
        books={each.name: each.book for each in batch},
        horizons=(horizon,),
        methods=(method,),
        confidence=(confidence,),
        calendar=live.calendar,
        instruments={  # the closes and the positions have followed these already
            symbol: replace(terms, splits={}, dividends={})
            for symbol, terms in live.instruments.items()
            if symbol in needed
        },
        fx=live.fx,
        model=live.model,
        feed=replace(live.feed, max_symbols=len(needed)),
    )


def _as_ticks(closes: Mapping[str, Records]) -> Ticks:
    days = np.concatenate([each["day"] for each in closes.values()])
    prices = np.concatenate([each["price"] for each in closes.values()])
    codes = np.arange(len(closes)).repeat([len(each) for each in closes.values()])
    order = days.argsort(kind="stable")
    times = days[order].astype(np.int64) * DAY
    return Ticks(tuple(closes), codes[order], times, prices[order], span=DAY)


def _summary(settings: EngineSettings, outcomes: Sequence[tuple[int, bool]]) -> HistoryBacktest:
    breaches, confidence = sum(breach for _, breach in outcomes), settings.confidence[0]
    return HistoryBacktest(
        horizon=settings.horizons[0],
        method=settings.methods[0],
        confidence=confidence,
        observations=len(outcomes),
        breaches=breaches,
        zone=traffic_light(len(outcomes), breaches, confidence),
        first_day=format_day(outcomes[0][0]),
        last_day=format_day(outcomes[-1][0]),
    )
