"""A dry run that compiles the engine's kernels, or loads them from the cache."""

from functools import partial

import msgspec
import numpy as np

from riskcore.books.changes import Fill
from riskcore.books.settings import BookSettings
from riskcore.engine.engine import RiskEngine
from riskcore.explanation.attribution import attribute
from riskcore.factors.alignment import NO_ALIGNMENT
from riskcore.feed.frames import Frame, reduce_ticks
from riskcore.feed.ticks import Ticks
from riskcore.products.base.terms import InstrumentSettings
from riskcore.settings import EngineSettings
from riskcore.times import MINUTE
from riskcore.valuation.scenario_kernel import prepare
from riskcore.volatility.book_filter import most_volatile

_BARS, _OPTION = 100, "A000121C00001000"


def precompile(settings: EngineSettings) -> None:
    """Use every kernel that these settings need, so that no live tick waits for the compiler."""
    small = EngineSettings(
        books={"book": BookSettings(positions={"A": 1.0})},
        bars=("1m",),
        horizons=("1m", "2m") if any(h.bars > 1 for h in settings.resolved_horizons) else (),
        methods=settings.methods,
        model=msgspec.structs.replace(settings.model, window=_BARS, gev_block=5),
    )
    bars = np.arange(_BARS + 4)
    prices = np.cumprod(1 + 0.01 * np.random.default_rng(0).standard_normal(len(bars)))
    ticks = Ticks(("A",), np.zeros_like(bars), bars * MINUTE, prices.astype(np.float64))
    engine = RiskEngine(small)
    for half in (ticks[:_BARS], ticks[_BARS:]):
        engine.apply(reduce_ticks(half, small.timing))
    engine.apply(Frame(finished_at=len(bars) * MINUTE))
    engine.book(Fill("young", "book", "B", 1.0, 1.0))
    engine.snapshot("book")
    attribute(engine.view(), "book", confidence=small.confidence[0])
    _precompile_for_many(engine)
    if any(terms.series for terms in settings.instruments.values()):
        series = {"A": InstrumentSettings(kind="future", series="S")}
        RiskEngine(msgspec.structs.replace(small, instruments=series), engine.state()).snapshot(
            "book"
        )
    if any(terms.currency for terms in settings.instruments.values()):
        foreign = {"B": InstrumentSettings(currency="EUR")}
        converted = msgspec.structs.replace(small, instruments=foreign, fx={"EUR/USD": "A"})
        RiskEngine(converted, engine.state()).snapshot("book")
    if settings.timing.paired or not settings.model.volatility_risk:
        engine.book(Fill("derived", "book", _OPTION, 1.0, 0.5))
        engine.snapshot("book")


def _precompile_for_many(engine: RiskEngine) -> None:
    """The kernels that only a large book, or a close in slices, would call by themselves."""
    view, one = engine.view(), np.zeros(1, np.int64)
    market, windows = view.market(0), view.periods[0].models.windows
    bars, shares = market.bars_of(one, np.ones(1, np.bool_)), np.ones((1, 3))
    totals = np.zeros((3, len(bars[0])))
    market.add_rows(totals, bars, one, shares)
    rows, factors = market.rows(bars, one)[:2], partial(market.factors, view.holdings.portfolio)
    market.cases(totals, np.ones((1, 1)), shares, rows, np.zeros((4, 1)), factors)
    prepare(one[:0], market.past(one), windows.size, MINUTE, NO_ALIGNMENT)
    windows.make_room(lambda: None)
    if engine.settings.adaptive:
        most_volatile(totals[0], totals, *shares.repeat(3, axis=0))
