"""The one trade that lowers a book's VaR the most."""

from dataclasses import replace
from itertools import islice

import numpy as np
from msgspec import Struct

from riskcore.arrays import Floats
from riskcore.books.portfolio import Portfolio
from riskcore.books.settings import LARGEST_QUANTITY
from riskcore.explanation.allocation import tail_weights
from riskcore.explanation.losses import PositionLosses, root_mean_square
from riskcore.explanation.variants import Variants
from riskcore.products.base.hidden import Role, is_hidden

MOST_UNHELD = 100  # symbols tried besides the book's own
_SHORTLIST = 5
_MULTIPLES = np.linspace(0.25, 2, 15)  # of the quantity of least variance


class Hedge(Struct):
    """A negative quantity sells."""

    symbol: str
    quantity: float
    var_after: float


def best_hedge(variants: Variants, var: float, without: Floats) -> Hedge | None:
    """None if no trade was found that lowers `var`. `without` is the VaR without each position."""
    held = variants.view.holdings[variants.book]
    trades = _promising(variants)
    after = variants.after(trades).tolist() if trades else []
    hedges = [Hedge(*trade, figure) for trade, figure in zip(trades, after, strict=True)]
    leg = int(np.nan_to_num(without, nan=np.inf).argmin())
    if not any(figure <= without[leg] for figure in after):
        closing = held.symbols[leg], -float(held.legs["quantity"][leg])
        hedges.append(Hedge(*closing, float(variants.after([closing])[0])))
    # Against the refitted figure too, so that a newer tail alone never passes for a hedge.
    better = [each for each in hedges if each.var_after < min(var, variants.refitted)]
    return min(better, key=lambda each: each.var_after, default=None)


def _promising(variants: Variants) -> list[tuple[str, float]]:
    """The best few trades, as judged on the book's own scenarios."""
    held, basis = variants.view.holdings[variants.book], variants.basis
    quantities, losses = held.legs["quantity"], variants.losses.on(basis)
    total, unheld = losses.sum(axis=0), _unheld(variants)
    per_unit = np.empty((len(losses) + len(unheld), len(total)))
    np.divide(losses, quantities[:, None], out=per_unit[: len(losses)])
    if unheld:
        per_unit[len(losses) :] = _unit_losses(variants, unheld)
    symbols = [*held.symbols, *unheld]
    products = np.einsum("cs,s->c", per_unit, total)
    squares = np.einsum("cs,cs->c", per_unit, per_unit)
    least = -products / np.where(squares > 0, squares, np.inf)
    least[np.abs(least) * _MULTIPLES[-1] > LARGEST_QUANTITY] = 0.0
    shortlist = np.argsort(least * products, kind="stable")[:_SHORTLIST]
    trials = least[shortlist, None] * _MULTIPLES
    if not held.legs["constant_value"].any() and (quantities == quantities.round()).all():
        trials = trials.round()
    hedged = total + trials[:, :, None] * per_unit[shortlist, None]
    if variants.by_deviation:
        risks, wanted = root_mean_square(hedged), 1
    else:
        around, _ = tail_weights(len(total), variants.confidence)
        # The smoothed quantile only approximates the method's, so the runner-up is tried too.
        risks, wanted = np.einsum("cms,s->cm", np.sort(hedged), around[::-1]), 2
    best = np.argsort(risks.min(axis=1), kind="stable")[:wanted]
    trades = [(symbols[shortlist[row]], float(trials[row, risks[row].argmin()])) for row in best]
    return [(symbol, quantity) for symbol, quantity in trades if quantity]


def _unheld(variants: Variants) -> list[str]:
    """Underlyings, then configured instruments, then other symbols: those that a check accepts."""
    view, holdings = variants.view, variants.view.holdings
    currency, known = holdings.books[variants.book].currency, view.instruments.catalogue
    estimates, quality = view.periods[variants.horizon].estimates, view.quality
    # A hedge that works only in made-up scenarios is none.
    sources, roles = estimates.bar_sources, view.instruments.roles
    lengths = estimates.models.windows.lengths[sources]
    long_enough = (sources >= 0) & (2 * lengths >= len(variants.losses.factors.ends))
    usable = long_enough & ~quality.stale & ~quality.unticked
    usable |= roles == Role.VOLATILITY
    held, configured = holdings[variants.book].symbols, view.settings.instruments
    own = set(held)
    kinds = {(known.factors(symbol), known.terms(symbol).currency) for symbol in held}
    units = [(factors, known.rates(code, currency)) for factors, code in kinds]
    # An exchange rate or a volatility index is no instrument, unless it is configured as one.
    indices = {
        *view.settings.fx.values(),
        *(each for factors, _ in units for each in factors[1:]),
        *(rate for _, rates in units for rate, _ in rates),
    }
    ordered = [
        *sorted({factors[0] for factors, _ in units}),
        *sorted((each for each in configured if each not in own), key=known.is_derived),
        *view.symbols,
    ]
    skipped = {*own, *(indices - configured.keys())}

    def tradable(symbol: str) -> bool:
        if is_hidden(symbol) or known.has_expired(symbol, view.time):
            return False
        numbers = [view.numbers.get(each) for each in known.needs(symbol, currency)]
        implied = [view.numbers.get(each) for each in known.sources(symbol)]
        return all(number is not None and usable[number] for number in numbers) and all(
            number is not None and not np.isnan(view.prices[number]) for number in implied
        )

    others = (symbol for symbol in dict.fromkeys(ordered) if symbol not in skipped)
    return list(islice(filter(tradable, others), MOST_UNHELD))


def _unit_losses(variants: Variants, symbols: list[str]) -> Floats:
    """[symbol, scenario]: the loss on a quantity of one, in the book's bars."""
    view, ends = variants.view, variants.losses.factors.ends
    legs = view.holdings.contracts.legs(
        view.holdings.books[variants.book], dict.fromkeys(symbols, 1.0)
    )
    factors = variants.market.factors(Portfolio([legs]), 0)
    if not np.array_equal(factors.ends, ends):
        at = np.minimum(factors.ends.searchsorted(ends), len(factors.ends) - 1)
        found = factors.ends[at] == ends
        returns, residuals = factors.returns[:, at] * found, factors.residuals[:, at] * found
        factors = replace(factors, ends=ends, returns=returns, residuals=residuals)
    return PositionLosses(view, variants.horizon, factors).on(variants.basis, variants.losses)
