"""A live book's scenario losses beside the tail that is fitted to them."""

import numpy as np
from msgspec import Struct

from riskcore.errors import UnanswerableError
from riskcore.live.coverage import Coverage
from riskcore.live.view import LiveView
from riskcore.methods import METHODS, evt_adaptive
from riskcore.methods.base.paths import filtered_losses
from riskcore.results import Status, finite
from riskcore.tails.mixture import mixture_rows
from riskcore.tails.normal import normal_rows

_CURVE_POINTS = 30
_MOST_OBSERVED = 200
_RAREST = 2e-4

_Curve = list[tuple[float, float]]  # a loss, and the probability of a larger one


class BookTail(Struct):
    """The tail is fitted afresh, so it can differ a little from the published figures.

    It is that of `evt_adaptive` if that is the headline, and otherwise that of `evt`.
    """

    book: str
    horizon: str
    status: Status
    xi: float | None
    threshold: float
    observed: _Curve
    fitted: _Curve
    normal: _Curve


def book_tail(view: LiveView, book: str, horizon: str | None = None) -> BookTail:
    settings, portfolio = view.settings, view.portfolio([book])
    at, _, _ = settings.cell(horizon, None, settings.confidence[0])
    name, moving, market = view.periods[at].horizon.name, portfolio.moved_by(0), view.market(at)
    if market.riskless(portfolio)[0]:
        return BookTail(book, name, "ok", None, 0.0, [], [], [])
    if portfolio.any(market.unusable)[0]:
        raise UnanswerableError("warming", view.unpriced(moving) or view.why_warming(at, moving))
    adaptive, book_alone = METHODS[settings.methods[0]].adaptive, np.zeros(1, np.int64)
    scenarios = market.scenarios(portfolio, book_alone)
    fraction = settings.model.tail_fraction
    if adaptive:
        adapted = view.market(at, adaptive).scenarios(portfolio, book_alone)
        losses, counts = evt_adaptive.losses(adapted, settings.model.seed)
        fraction *= evt_adaptive.TAIL_SHARE
    else:
        losses, counts = filtered_losses(scenarios, settings.model.seed)
    worst = np.sort(losses[0, : counts[0]])[::-1][: int(fraction * counts[0]) + 1]
    ranks = np.unique(np.geomspace(1, len(worst), _MOST_OBSERVED).round().astype(np.int64))
    chances = np.geomspace(fraction, _RAREST, _CURVE_POINTS)
    fitted, _, shapes = mixture_rows(losses, counts, 1 - chances, fraction)
    normal = scenarios.expected_loss[0] + normal_rows(scenarios.garch_volatility, 1 - chances)[0]
    return BookTail(
        book,
        name,
        (Coverage(view, portfolio, [at]).shortfall(0) or ("ok",))[0],
        finite(shapes[0]),
        float(worst[-1]),
        list(zip(worst[ranks - 1].tolist(), (ranks / (counts[0] + 1)).tolist(), strict=True))[::-1],
        list(zip(fitted[0].tolist(), chances.tolist(), strict=True)),
        list(zip(normal[0].tolist(), chances.tolist(), strict=True)),
    )
