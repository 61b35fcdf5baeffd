"""Where a live book's VaR and CVaR come from."""

import numpy as np
from msgspec import Struct

from riskcore.arrays import Floats
from riskcore.errors import UnanswerableError
from riskcore.explanation.allocation import euler_shares, tail_components
from riskcore.explanation.hedge import Hedge, best_hedge
from riskcore.explanation.variants import Variants
from riskcore.live.snapshots import book_snapshots
from riskcore.live.view import LiveView
from riskcore.results import Estimate, Status, finite


class Contribution(Struct):
    symbol: str
    quantity: float
    exposure: float  # an option's is that of its delta
    marginal_var: float | None  # for one more of the book's currency in exposure
    marginal_var_per_unit: float  # for one more in quantity
    component_var: float
    component_cvar: float
    incremental_var: float | None  # `refitted_var` less `var_without`
    var_without: float | None
    standalone_var: float | None


class Attribution(Struct, kw_only=True):
    """`positions` has the largest component VaR first."""

    book: str
    as_of: str | None
    status: Status
    reason: str | None
    currency: str
    horizon: str
    method: str
    confidence: float
    var: float
    cvar: float
    refitted_var: float | None = 0.0  # `var`, had its tail been fitted just now
    diversification: float | None = 0.0  # the stand-alone VaRs, less `var`
    positions: list[Contribution] = []
    hedge: Hedge | None = None
    estimated: list[Estimate] = []


def attribute(
    view: LiveView,
    book: str,
    horizon: str | None = None,
    method: str | None = None,
    confidence: float | None = None,
) -> Attribution:
    """May raise SettingsError for a figure that is not configured, or UnanswerableError."""
    settings = view.settings
    cell = settings.cell(horizon, method, confidence)
    (snapshot,) = book_snapshots(view, [book], {})
    shape = len(view.periods), len(settings.methods), len(settings.confidence)
    figure = snapshot.risk[int(np.ravel_multi_index(cell, shape))]
    if figure.var is None or figure.cvar is None:
        moving = view.portfolio([book]).moved_by(0)
        reason = view.unpriced(moving) or view.why_warming(cell[0], moving)
        raise UnanswerableError("warming", reason)
    answer = Attribution(
        book=book,
        as_of=snapshot.as_of,
        status=snapshot.status,
        reason=snapshot.reason,
        currency=snapshot.currency,
        horizon=figure.horizon,
        method=figure.method,
        confidence=figure.confidence,
        var=figure.var,
        cvar=figure.cvar,
        estimated=snapshot.estimated,
    )
    held = view.holdings[book]
    if view.market(cell[0]).riskless(view.portfolio([book]))[0]:
        answer.positions = [
            Contribution(symbol, held.quantity(symbol), 0.0, None, *[0.0] * 6)
            for symbol in held.symbols
        ]
    else:
        _explain(Variants(view, book, *cell), answer)
    return answer


def components(variants: Variants, var: float, cvar: float) -> tuple[Floats, Floats]:
    """Each position's part of the two figures."""
    losses = variants.losses.on(variants.basis)
    if not variants.by_deviation:
        return tail_components(losses, variants.confidence, var, cvar)
    shares = euler_shares(losses)
    return var * shares, cvar * shares


def _explain(variants: Variants, into: Attribution) -> None:
    view, (of_var, of_cvar) = variants.view, components(variants, into.var, into.cvar)
    portfolio = view.portfolio([into.book])
    exposures = portfolio.exposures(view.prices, view.time)
    without, alone = variants.without_each(), variants.each_alone()
    for leg in np.argsort(-of_var, kind="stable").tolist():
        quantity, exposure = float(portfolio.quantities[leg]), float(exposures[leg])
        component = float(of_var[leg])
        into.positions.append(
            Contribution(
                symbol=view.holdings[into.book].symbols[leg],
                quantity=quantity,
                exposure=exposure,
                marginal_var=finite(component / exposure) if exposure else None,
                marginal_var_per_unit=component / quantity,
                component_var=component,
                component_cvar=float(of_cvar[leg]),
                incremental_var=finite(variants.refitted - without[leg]),
                var_without=finite(without[leg]),
                standalone_var=finite(alone[leg]),
            )
        )
    into.refitted_var = finite(variants.refitted)
    into.diversification = finite(alone.sum() - into.var)
    into.hedge = best_hedge(variants, into.var, without)
