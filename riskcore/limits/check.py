"""The pre-trade check: may this book do these trades?

New risk that it cannot work out is denied. A trade that only closes positions is denied only for a
limit that it is known to break.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.limit_settings import PNL_MEASURES, LimitSettings
from riskcore.books.trading import binding
from riskcore.limits.cases import Trades
from riskcore.limits.decisions import Decision, LimitEffect, Reason, denial
from riskcore.limits.order_limits import ORDER_LIMITS, Figure
from riskcore.limits.proposal import Proposal, Ticket
from riskcore.limits.weighing import Weighing, weigh
from riskcore.limits.worst_case import Reach
from riskcore.live.view import LiveView
from riskcore.products.base.hidden import in_words
from riskcore.results import Estimate

_ROUNDING, _LONG = 1e-9, 1e18
_FRACTION_STEPS = 10_000  # in which a basket or a fractional quantity is searched


@dataclass(slots=True)
class _Outcome:
    effects: list[LimitEffect] = field(default_factory=list)
    excess: float = -math.inf  # the most by which a limit is passed and worsened, as a share of it
    lowers: bool = False  # a figure that is over its limit
    unknown: tuple[Reason, str] | None = None  # why the figures cannot be relied on
    coverages: list[float | None] = field(default_factory=list)
    estimated: dict[Estimate, None] = field(default_factory=dict)

    @property
    def holds(self) -> bool:
        return all(effect.passes for effect in self.effects)


def check_trades(
    view: LiveView,
    book: str,
    trades: Trades,
    reserved: Mapping[str, Reach],
    legs_apart: bool = False,
    impediment: tuple[Reason, str] | None = None,
    tickets: Sequence[Ticket] = (),
) -> Decision:
    """Test trades against the limits of the book and its parents. `Proposal` has the arguments.

    An `impediment` is the caller's own reason to deny new risk.
    """
    if book not in view.holdings.books:
        return denial("unknown_book", f"there is no book named {book!r}")
    proposal = Proposal(view.holdings, book, trades, reserved, legs_apart, tickets)
    whose, restriction = binding(view.restrictions, view.holdings.lineages[book])
    if restriction.state == "halted":
        return denial("halted", f"{whose} is halted: {restriction.reason}")
    if restriction.state == "reduce_only" and not proposal.closes_own:
        return denial("reduce_only", f"{whose} may only close positions: {restriction.reason}")
    if impediment and not proposal.closes:
        return denial(*impediment)
    if refusal := _untradable(view, proposal):
        return denial(*refusal)
    outcome = _weigh(view, proposal)
    outcome.unknown = impediment or outcome.unknown
    if outcome.unknown and not proposal.closes:
        decision = denial(*outcome.unknown)
    elif outcome.holds:
        decision = _allowance(outcome)
    else:
        decision = _excess(view, proposal, outcome)
    known = [share for share in outcome.coverages if share is not None]
    decision.coverage = min(known) if len(known) == len(outcome.coverages) else None
    decision.estimated = list(outcome.estimated)
    return decision


def _untradable(view: LiveView, proposal: Proposal) -> tuple[Reason, str] | None:
    """New risk needs a current price of the symbol itself, whatever the state of the book."""
    known, currency = view.instruments.catalogue, view.holdings.books[proposal.book].currency
    for symbol in proposal.trades:
        if known.has_expired(symbol, view.time):
            return "expired", f"{symbol} has expired"
        own = known.sources(symbol)[:1] or known.factors(symbol)[:1]
        if not (symbol in known.instruments or symbol in view.numbers or own[0] in view.numbers):
            why = ", so it has no implied volatility" * bool(known.sources(symbol))
            return "unknown_symbol", f"{symbol} is not configured and has never ticked{why}"
    limits = (view.holdings.books[each].limits for each in view.holdings.lineages[proposal.book])
    for ticket in (each for each in proposal.tickets if not math.isfinite(each.price or 0)):
        if any(limit.measure == "price_band" for own in limits for limit in own.values()):
            return "bad_request", f"the price of {ticket.symbol} is not a number; leave it out"
    opening = {each for symbol in proposal.opening for each in known.needs(symbol, currency)}
    for symbol in sorted({each for s in proposal.trades for each in known.needs(s, currency)}):
        number = view.numbers.get(symbol)
        if number is None or (symbol in opening and view.quality.unticked[number]):
            return "warming", f"no price yet for {in_words(symbol)}"
    for symbol in proposal.opening:
        terms = [view.numbers[each] for each in known.sources(symbol)[:1]]
        if terms and np.isnan(view.prices[terms[0]]) and not view.bad_quotes[terms[0]]:
            return "warming", f"no price yet for {symbol}, and no implied_volatility"
    needed = np.array([view.numbers[symbol] for symbol in sorted(opening)], np.int64)
    reason = view.quality.why_stale(needed)
    return ("stale_price", reason) if reason else None


def _allowance(outcome: _Outcome) -> Decision:
    reason: Reason = "within_limits"
    message = "every limit holds" if outcome.effects else "the book has no limits"
    if outcome.unknown:
        reason = "closes_position"
        message = f"it only closes positions, so it passes although {outcome.unknown[1]}"
    elif any(effect.after_reserved > effect.max * (1 + _ROUNDING) for effect in outcome.effects):
        reason, message = (
            "reduces_violation",
            "a limit stays exceeded, and the trade reduces the risk",
        )
        if not outcome.lowers:
            reason, message = (
                "closes_position",
                "a limit stays exceeded, and the trade only closes positions",
            )
    return Decision(decision="allow", reason=reason, message=message, limits=outcome.effects)


def _excess(view: LiveView, proposal: Proposal, outcome: _Outcome) -> Decision:
    fraction, quantity = _largest(view, proposal, outcome.excess)
    worst = max(
        (e for e in outcome.effects if not e.passes), key=lambda e: e.after_reserved / e.max
    )
    counting = ""
    if worst.after_reserved > worst.after:
        apart = proposal.legs_apart and len(proposal.trades) > 1
        counting = ", counting reserved orders" + ", if only some legs fill" * apart
    form = ".2%" if worst.measure == "price_band" else ",.2f"
    shown = f"{worst.after_reserved:{form if worst.after_reserved < _LONG else '.3g'}}"
    if worst.measure == "position" and worst.after_reserved == worst.before:
        counting = ", from a position that the trade does not reduce"
    return Decision(
        decision="deny",
        reason="limit_exceeded",
        message=f"{worst.name} of {worst.book} would be {shown}{counting}; "
        f"its limit is {worst.max:{form}}",
        limits=outcome.effects,
        max_quantity=quantity,
        max_fraction=fraction,
    )


def _weigh(view: LiveView, proposal: Proposal) -> _Outcome:
    outcome = _Outcome()
    for name in view.holdings.lineages[proposal.book]:
        limits = view.holdings.books[name].limits
        if not limits and name != proposal.book:
            continue
        if name in view.outages.positions and not outcome.unknown:
            outcome.unknown = "catching_up", view.outages.positions[name]
        weighing = weigh(
            view, name, proposal if limits else replace(proposal, reserved={}, legs_apart=False)
        )
        outcome.coverages.append(weighing.coverage)
        outcome.estimated |= dict.fromkeys(weighing.estimated)
        if limits and weighing.shortfall and not outcome.unknown:
            status, message = weighing.shortfall
            outcome.unknown = "stale_price" if status == "stale" else "warming", message
        for (label, limit), values in zip(limits.items(), weighing.figures, strict=True):
            if limit.measure in ORDER_LIMITS:
                figure = ORDER_LIMITS[limit.measure](view, name, proposal, limit)
                values = np.array(figure[:3])
            if np.isfinite(values).all() and limit.measure in ORDER_LIMITS:
                _take(outcome, name, label, limit, figure)
            elif np.isfinite(values).all():
                _judge(outcome, name, label, limit, values, weighing)
            elif not outcome.unknown:
                outcome.unknown = "warming", f"the {limit.measure} of {name} is not available"
    # It worsens no limit that is violated, and lowers one or only closes positions.
    if outcome.excess <= 0 and (outcome.lowers or proposal.closes):
        for effect in outcome.effects:
            effect.passes = True
    return outcome


def _take(into: _Outcome, book: str, name: str, limit: LimitSettings, figure: Figure) -> None:
    into.excess = max(into.excess, figure.excess / limit.max)
    into.lowers |= figure.lowers
    within = figure.after_reserved <= limit.max * (1 + _ROUNDING)
    passes = figure.excess <= 0 and (figure.lowers or within)
    into.effects.append(LimitEffect(name, book, limit.measure, *figure[:3], limit.max, passes))


def _judge(
    into: _Outcome, book: str, name: str, limit: LimitSettings, values: Floats, weighing: Weighing
) -> None:
    without, with_, whole = values[1::2], values[2::2], slice(weighing.whole)
    allowed = np.maximum(limit.max, without * (1 + _ROUNDING))
    into.excess = max(into.excess, float((with_ - allowed).max()) / limit.max)
    # No trade changes today's loss, so closing positions counts as lowering it.
    lowerable = weighing.gross if limit.measure in PNL_MEASURES else values
    was, now = lowerable[1::2][whole], lowerable[2::2][whole]
    violated = without[whole] > limit.max
    lowered = bool(violated.any() and (now < was * (1 - _ROUNDING))[violated].all())
    if limit.measure in PNL_MEASURES and lowered:  # and so no part of the order may open any
        lowered = bool((lowerable[2::2] <= lowerable[1::2] * (1 + _ROUNDING)).all())
    into.lowers |= lowered
    passes = bool((with_ <= allowed).all() and (lowered or (with_ <= limit.max).all()))
    amounts = (float(values[0]), float(with_[0]), float(with_.max()), limit.max)
    into.effects.append(LimitEffect(name, book, limit.measure, *amounts, passes))


def _largest(view: LiveView, proposal: Proposal, excess: float) -> tuple[float, float | None]:
    """The largest share of the trades that passes, and for a single trade that quantity."""
    trades = proposal.trades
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
        outcome = _weigh(view, smaller := proposal.part(part(step), step / steps))
        passes = outcome.holds and (smaller.closes or not outcome.unknown)
        if not passes and step == 1:
            break
        low, high = (step, high) if passes else (low, step)
        points += [(step, outcome.excess)] if math.isfinite(outcome.excess) else []
        tries += 1
    if quantity is None:
        return low / steps, None
    # Of a single unit no whole part passes, though `max_fraction` still says how much would.
    return low / steps, 0.0 if abs(quantity) == 1 else next(iter(part(low).values())) + 0.0
