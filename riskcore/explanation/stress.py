"""What a live book would lose under given shocks, and in the worst bars of its window."""

from typing import Any

import numpy as np
from msgspec import Struct

from riskcore.arrays import Floats
from riskcore.books.portfolio import Portfolio
from riskcore.engine.moment import Moment
from riskcore.engine.results import Status, known_instant
from riskcore.errors import UnanswerableError
from riskcore.explanation.settings import StressSettings
from riskcore.times import NEVER, format_instant


class PositionLoss(Struct):
    symbol: str
    quantity: float
    loss: float
    pnl: float


class NamedLoss(Struct, omit_defaults=True):
    """A test that cannot be run has no loss, and says why."""

    name: str
    loss: float | None
    pnl: float | None
    positions: list[PositionLoss]
    error: str | None = None
    message: str | None = None


class HistoricalLoss(Struct):
    timestamp: str  # when its first bar opened
    end: str
    loss: float
    pnl: float
    positions: list[PositionLoss]


class _Priced(Struct):
    book: str
    as_of: str | None
    status: Status
    reason: str | None
    currency: str


class StressResult(_Priced):
    """`positions` has the largest loss first."""

    name: str | None
    loss: float
    pnl: float
    positions: list[PositionLoss]


class StressReport(_Priced):
    """While the models warm up, `worst` is null and `status` says so."""

    tests: list[NamedLoss]
    horizon: str
    worst: list[HistoricalLoss] | None


def stress(moment: Moment, book: str, test: StressSettings | str) -> StressResult:
    """Run a test, or the configured one of that name. It needs prices, and no model."""
    name = None
    if isinstance(test, str):
        if test not in moment.settings.stress:
            raise UnanswerableError("unknown_stress", f"there is no stress test named {test!r}")
        name, test = test, moment.settings.stress[test]
    portfolio = moment.portfolio([book])
    heading = _heading(moment, book, portfolio)
    losses = _shocked_losses(moment, portfolio, test)
    return StressResult(**heading, name=name, **_itemised(moment, book, losses))


def stress_report(
    moment: Moment, book: str, horizon: str | None = None, worst: int = 5
) -> StressReport:
    """Every configured test, and the `worst` periods of the horizon's length in the window."""
    at, _, _ = moment.settings.cell(horizon, None, moment.settings.confidence[0])
    portfolio = moment.portfolio([book])
    heading, tests = _heading(moment, book, portfolio), []
    for name, test in moment.settings.stress.items():
        try:
            losses = _shocked_losses(moment, portfolio, test)
        except UnanswerableError as error:
            tests.append(NamedLoss(name, None, None, [], error.reason, str(error)))
        else:
            tests.append(NamedLoss(name, **_itemised(moment, book, losses)))
    periods = None
    if not portfolio.any(moment.market(at).unusable)[0]:
        periods = _worst_periods(moment, book, at, worst) if len(portfolio.legs) else []
    elif heading["status"] == "ok":
        heading |= {"status": "warming", "reason": moment.why_warming(at, portfolio.moved_by(0))}
    name = moment.periods[at].horizon.name
    return StressReport(**heading, tests=tests, horizon=name, worst=periods)


def _heading(moment: Moment, book: str, portfolio: Portfolio) -> dict[str, Any]:
    moving = portfolio.moved_by(0)
    if reason := moment.unpriced(moving):
        raise UnanswerableError("warming", reason)
    reason = moment.staleness(moving)
    return {
        "book": book,
        "as_of": known_instant(moment.marks["time"][moving].max(initial=NEVER)),
        "status": "stale" if reason else "ok",
        "reason": reason,
        "currency": moment.holdings.books[book].currency,
    }


def _shocked_losses(moment: Moment, portfolio: Portfolio, test: StressSettings) -> Floats:
    numbers, legs = moment.numbers, portfolio.legs
    rates = set(legs["fx"][legs["fx_power"] != 0].tolist())
    rates.update(numbers[symbol] for symbol in moment.settings.fx.values() if symbol in numbers)
    shocks = np.full(len(moment.prices), test.default or 0.0)
    shocks[list(rates)] = 0.0
    for symbol, shock in test.shocks.items():
        if underlying := moment.holdings.contracts.terms(symbol).underlying:
            raise UnanswerableError("bad_shock", f"{symbol} is an option; shock {underlying}")
        if symbol in numbers:
            if shock == -1 and numbers[symbol] in rates:
                raise UnanswerableError("bad_shock", f"the exchange rate {symbol} cannot fall to 0")
            shocks[numbers[symbol]] = shock
        elif symbol not in moment.settings.instruments:
            message = f"{symbol} is not configured and has never ticked"
            raise UnanswerableError("unknown_symbol", message)
    now = portfolio.unit_values(moment.prices, moment.time)
    shocked = portfolio.unit_values(moment.prices * np.maximum(1 + shocks, 1e-100), moment.time)
    return portfolio.units(now) * (now - shocked)


def _worst_periods(moment: Moment, book: str, horizon: int, count: int) -> list[HistoricalLoss]:
    """Runs of consecutive bars that do not overlap, with their returns compounded."""
    factors = moment.market(horizon).factors(moment.portfolio([book]), 0, as_traded=True)
    bars, shocks = factors.bars, factors.returns
    if bars > 1:
        additive, padded = factors.additive[:, None], np.pad(shocks, ((0, 0), (1, 0)))
        growth = np.cumsum(np.log1p(padded, out=padded.copy(), where=~additive), axis=1)
        shocks = growth[:, bars:] - growth[:, :-bars]
        np.expm1(shocks, out=shocks, where=~additive)
    losses = factors.leg_losses(shocks)
    totals, periods = losses.sum(axis=0), list[HistoricalLoss]()
    while len(periods) < count and np.isfinite(totals).any():
        first = int(totals.argmax())
        totals[max(first - bars + 1, 0) : first + bars] = -np.inf
        start = factors.ends[first] - moment.periods[horizon].models.bar
        times = format_instant(start), format_instant(factors.ends[first + bars - 1])
        periods.append(HistoricalLoss(*times, **_itemised(moment, book, losses[:, first])))
    return periods


def _itemised(moment: Moment, book: str, losses: Floats) -> dict[str, Any]:
    held, total = moment.holdings[book], float(losses.sum())
    rows = zip(held.symbols, held.legs["quantity"].tolist(), losses.tolist(), strict=True)
    # Adding to zero keeps -0.0 out of the answer.
    positions = [PositionLoss(name, size, 0.0 + loss, 0.0 - loss) for name, size, loss in rows]
    positions.sort(key=lambda each: each.pnl)
    return {"loss": 0.0 + total, "pnl": 0.0 - total, "positions": positions}
