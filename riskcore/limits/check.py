"""The pre-trade check: may this book do these trades? What it cannot work out, it denies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.ledger import net
from riskcore.books.limit_settings import RISK_MEASURES
from riskcore.books.portfolio import Portfolio
from riskcore.limits.decisions import Decision, LimitEffect, Reason, denial
from riskcore.limits.worst_case import Reach, Trades, worst_fills
from riskcore.live.limit_states import exposure_figures
from riskcore.live.view import LiveView

_ROUNDING = 1e-9
_FRACTION_STEPS = 10_000  # in which a basket or a fractional quantity is searched


class _DeniedError(Exception):
    def __init__(self, reason: Reason, message: str) -> None:
        self.decision = denial(reason, message)


@dataclass(frozen=True, slots=True)
class _Outcome:
    effects: list[LimitEffect]
    excess: float  # the most by which a limit is passed and worsened, as a share of it
    passes: bool


def check_trades(
    view: LiveView, book: str, trades: Trades, reserved: Mapping[str, Reach]
) -> Decision:
    """Test trades against the limits of the book and its parents.

    `reserved` gives, for each of those books, the orders that it or a book below it has reserved.
    """
    try:
        _require_tradable(view, book, trades, reserved)
        outcome = _weigh(view, book, trades, reserved)
        if outcome.passes:
            return _allowance(outcome.effects)
        fraction, quantity = _largest(view, book, trades, reserved, outcome.excess)
    except _DeniedError as error:
        return error.decision
    worst = max(
        (e for e in outcome.effects if not e.passes), key=lambda e: e.after_reserved / e.max
    )
    counting = ", counting reserved orders" if worst.after_reserved > worst.after else ""
    return Decision(
        decision="deny",
        reason="limit_exceeded",
        message=f"{worst.name} of {worst.book} would be {worst.after_reserved:,.2f}{counting}; "
        f"its limit is {worst.max:,.2f}",
        limits=outcome.effects,
        max_quantity=quantity,
        max_fraction=fraction,
    )


def _allowance(effects: list[LimitEffect]) -> Decision:
    if any(effect.after_reserved > effect.max for effect in effects):
        message = "a limit stays exceeded, and the trade reduces the risk"
        return Decision(
            decision="allow", reason="reduces_violation", message=message, limits=effects
        )
    message = "every limit holds" if effects else "the book has no limits"
    return Decision(decision="allow", reason="within_limits", message=message, limits=effects)


def _require_tradable(
    view: LiveView, book: str, trades: Trades, reserved: Mapping[str, Reach]
) -> None:
    holdings = view.holdings
    if book not in holdings.books:
        raise _DeniedError("unknown_book", f"there is no book named {book!r}")
    settings, contracts = holdings.books[book], holdings.contracts
    for symbol in trades:
        terms = contracts.terms(symbol)
        if terms.option and terms.expires_at <= view.time:
            raise _DeniedError("expired", f"the option {symbol} has expired")
        if symbol not in view.numbers and symbol not in view.settings.instruments:
            raise _DeniedError("unknown_symbol", f"{symbol} is not configured and has never ticked")
    line = [name for name in holdings.lineages[book] if name == book or holdings.books[name].limits]
    symbols = {*trades, *(symbol for name in line for symbol in reserved.get(name, ()))}
    needed = sorted({each for symbol in symbols for each in contracts.needs(settings, symbol)})
    for symbol in needed:
        if symbol not in view.numbers:
            raise _DeniedError("warming", f"no price yet for {symbol}")
    held = view.portfolio(line)
    traded = np.array([view.numbers[symbol] for symbol in needed], np.int64)
    moving = np.concatenate([traded, *(held.moved_by(row) for row in range(len(line)))])
    if reason := view.unpriced(moving):
        raise _DeniedError("warming", reason)
    if reason := view.staleness(moving):
        raise _DeniedError("stale_price", reason)


def _weigh(view: LiveView, book: str, trades: Trades, reserved: Mapping[str, Reach]) -> _Outcome:
    effects, excess, lowers = [], -math.inf, False
    for name in view.holdings.lineages[book]:
        limits = view.holdings.books[name].limits
        if not limits:
            continue
        figures, gross = _figures(view, name, trades, reserved.get(name, {}))
        for (label, limit), values in zip(limits.items(), figures, strict=True):
            # Row 0 is the book as published; then come pairs, without and with the trades.
            without, with_ = values[1::2], values[2::2]
            allowed = np.maximum(limit.max, without * (1 + _ROUNDING))
            excess = max(excess, float((with_ - allowed).max()) / limit.max)
            # No trade changes today's loss, so closing positions counts as lowering it.
            was, now = (gross[1::2], gross[2::2]) if limit.measure == "loss" else (without, with_)
            violated = without > limit.max
            lowered = bool(violated.any() and (now < was * (1 - _ROUNDING))[violated].all())
            lowers |= lowered
            passes = bool((with_ <= allowed).all() and (lowered or (with_ <= limit.max).all()))
            amounts = (float(values[0]), float(with_[0]), float(with_.max()), limit.max)
            effects.append(LimitEffect(label, name, limit.measure, *amounts, passes))
    if excess <= 0 and lowers:  # it lowers one violated limit, and worsens no other that is
        for effect in effects:
            effect.passes = True
    return _Outcome(effects, excess, all(effect.passes for effect in effects))


def _figures(
    view: LiveView, book: str, trades: Trades, reach: Reach
) -> tuple[list[Floats], Floats]:
    """Each limit's figure, and the gross exposure, for every case to be weighed."""
    holdings, settings = view.holdings, view.settings
    limits = holdings.books[book].limits.values()
    cells = {
        limit: settings.cell(limit.horizon, limit.method, limit.confidence)
        for limit in limits
        if limit.measure in RISK_MEASURES
    }
    horizons = sorted({horizon for horizon, _, _ in cells.values()})
    touched = holdings.contracts.legs(holdings.books[book], dict.fromkeys([*trades, *reach], 1.0))
    involved = Portfolio([holdings[book].legs, touched])
    for horizon in horizons:
        if involved.any(view.market(horizon).unusable).any():
            moving = np.concatenate([involved.moved_by(0), involved.moved_by(1)])
            raise _DeniedError("warming", view.why_warming(horizon, moving))
    cases = [holdings[book].legs]
    for fills in worst_fills(view, book, trades, reach, horizons):
        both = {s: net((fills.get(s, 0.0), trades.get(s, 0.0))) for s in {**fills, **trades}}
        cases += [holdings.with_trades(book, each).legs for each in (fills, both)]
    portfolio = Portfolio(cases)
    # Each pair is fitted afresh, so that a newer tail alone never looks like a change of risk.
    origins = [book, None, book] + [None] * (len(cases) - 3)
    forecasts = {
        horizon: view.forecasts(
            horizon,
            portfolio,
            origins,
            {settings.methods[method] for at, method, _ in cells.values() if at == horizon},
        )
        for horizon in horizons
    }
    profit = math.nan
    if any(limit.measure == "loss" for limit in limits):
        profit = view.profits_today([book], view.portfolio([book]))[0]
    plain = exposure_figures(portfolio, view.prices, view.time, [profit] * len(cases))
    figures = []
    for limit in limits:
        if limit in cells:
            horizon, method, level = cells[limit]
            figures.append(forecasts[horizon][limit.measure][:, method, level])
        else:
            figures.append(plain[limit.measure])
        if not np.isfinite(figures[-1]).all():
            raise _DeniedError("warming", f"the {limit.measure} of {book} is not available")
    return figures, plain["gross"]


def _largest(
    view: LiveView, book: str, trades: Trades, reserved: Mapping[str, Reach], excess: float
) -> tuple[float, float | None]:
    """The largest share of the trades that passes, and for a single trade that quantity."""
    quantity = next(iter(trades.values())) if len(trades) == 1 else None
    whole = quantity is not None and abs(quantity) > 1 and float(quantity).is_integer()
    steps = int(abs(quantity)) if quantity and whole else _FRACTION_STEPS

    def part(step: int) -> dict[str, float]:
        if whole:
            return {symbol: math.copysign(step, amount) for symbol, amount in trades.items()}
        return {symbol: amount * step / steps for symbol, amount in trades.items()}

    # Step `low` passes, or is 0, and `high` fails. A secant finds the edge of a smooth figure in a
    # few tries, and every third try halves the range in case the figure is not smooth.
    low, high, tries, points = 0, steps, 0, [(steps, excess)]
    while high - low > 1:
        guess = (low + high) / 2 if tries else 1.0
        if len(points) > 1 and tries % 3 and points[-1][1] != points[-2][1]:
            (first, first_excess), (second, second_excess) = points[-2:]
            guess = second - second_excess * (second - first) / (second_excess - first_excess)
        step = int(min(max(guess, low + 1), high - 1))
        outcome = _weigh(view, book, part(step), reserved)
        if not outcome.passes and step == 1:
            break
        low, high = (step, high) if outcome.passes else (low, step)
        points.append((step, outcome.excess))
        tries += 1
    return low / steps, None if quantity is None else next(iter(part(low).values())) + 0.0
