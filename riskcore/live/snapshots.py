"""The live figures of books."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.contracts import Holding
from riskcore.books.holdings import Holdings
from riskcore.books.limit_settings import RISK_MEASURES, TRADE_MEASURES
from riskcore.books.trading import binding, in_words
from riskcore.live.concentration import largest_position
from riskcore.live.coverage import Coverage
from riskcore.live.limit_states import exposure_figures, next_state
from riskcore.live.view import LiveView
from riskcore.products.base.hidden import is_hidden
from riskcore.records import Records
from riskcore.results import (
    BookSnapshot,
    Expiring,
    GreekFigures,
    LimitFigure,
    LimitState,
    RiskFigure,
    Status,
    TailShape,
    finite,
    known_instant,
)
from riskcore.times import EXPIRY_NOTICE, NEVER, format_day, format_instant

LimitStates = Mapping[tuple[str, str], LimitState]  # by book and limit


def book_snapshots(
    view: LiveView,
    names: Sequence[str],
    states: LimitStates,
    give_way: Callable[[], None] = lambda: None,
    children_var: Mapping[str, Floats] | None = None,
) -> list[BookSnapshot]:
    """`states` are the limits' states so far, which hysteresis needs.

    `children_var` is a parent's sum [horizon, method, confidence], where the caller has it.
    """
    holdings, known = view.holdings, children_var or {}
    # A parent's diversification needs its children's figures.
    children = {name: [] if name in known else children_of(holdings, name) for name in names}
    books = list(dict.fromkeys([*names, *(each for name in names for each in children[name])]))
    rows, portfolio = {name: row for row, name in enumerate(books)}, view.portfolio(books)
    values = portfolio.total(portfolio.values(view.prices, view.time))
    profits = view.profits_today(books, portfolio)
    greeks = portfolio.greeks(view.prices, view.time)
    plain = exposure_figures(portfolio, greeks.delta, profits)
    net_greeks = np.column_stack([portfolio.total(each) for each in greeks]).tolist()
    forecasts = []
    for horizon in range(len(view.periods)):
        give_way()
        forecasts.append(view.published_forecasts(horizon, books, portfolio))
    coverage, quality = Coverage(view, portfolio), view.quality
    snapshots = []
    for name in names:
        give_way()
        row, below = rows[name], [rows[each] for each in children[name]]
        moving, figures = portfolio.moved_by(row), [each[row] for each in forecasts]
        status, reason = _status(view, coverage, row, moving, figures)
        if status == "ok" and math.isnan(profits[row]):
            status, reason = (
                "warming",
                "a position that was closed today lacks its exchange rate or its terms",
            )
        if name in view.outages.positions:
            status, reason = "stale", view.outages.positions[name]
        # With positions of its own, a parent is more than the sum of its children.
        pooled = (below or name in known) and not holdings.ledger.accounts[name].positions
        saved = [
            (known[name][at] if name in known else each["var"][below].sum(axis=0))
            - each["var"][row]
            for at, each in enumerate(forecasts if pooled else ())
        ]
        as_of = known_instant(view.marks["time"][moving].max(initial=NEVER))
        doubts = [coverage.is_doubtful(row, at) for at in range(len(figures))]
        measures = {measure: float(amounts[row]) for measure, amounts in plain.items()}
        wanted = {limit.measure for limit in holdings.books[name].limits.values()}
        if "position" in wanted:
            measures["position"] = largest_position(view, portfolio.alone(row))
        if "drawdown" in wanted:
            measures["drawdown"] = view.drawdown(name, float(profits[row]))
        whose, restriction = binding(view.restrictions, holdings.lineages[name])
        snapshots.append(
            BookSnapshot(
                book=name,
                parent=holdings.books[name].parent,
                as_of=as_of,
                risk_as_of=as_of,
                status=status,
                reason=reason,
                trading=restriction.state,
                trading_reason=in_words(name, whose, restriction),
                currency=holdings.books[name].currency,
                value=finite(values[row]),
                gross=finite(measures["gross"]),
                day=_day(view, portfolio.instruments[portfolio.part(row)]),
                pnl_today=finite(profits[row]),
                price_age_seconds=finite(np.fmax.reduce(quality.ages[moving], initial=np.nan)),
                market_open=bool(quality.trading[moving].any()) or not len(moving),
                proxied=_proxied(view, moving),
                coverage=coverage.share(row),
                estimated=coverage.estimated(row, holdings[name].symbols),
                greeks=GreekFigures(*map(finite, net_greeks[row])),
                expiring=_expiring(view, holdings[name]),
                risk=_risk(view, name, portfolio[row], figures, saved, doubts),
                tails=_tails(view, figures),
                limits=_limits(view, name, coverage, row, figures, measures, states),
            )
        )
    return snapshots


def children_of(holdings: Holdings, parent: str) -> list[str]:
    return [each for each in holdings.members[parent] if holdings.books[each].parent == parent]


def _status(
    view: LiveView, coverage: Coverage, row: int, moving: Ints, figures: Sequence[Records]
) -> tuple[Status, str | None]:
    missing = [at for at, each in enumerate(figures) if np.isnan(each["var"][0]).any()]
    shortfall = coverage.shortfall(row)
    # Old figures are the greater danger, so stale outranks warming once there is any figure.
    if shortfall and (len(missing) < len(figures) or view.unpriced(moving)):
        return shortfall
    return ("warming", view.why_warming(missing[0], moving)) if missing else ("ok", None)


def _day(view: LiveView, instruments: Ints) -> str | None:
    day = view.day_of(instruments)
    return format_day(day) if day > NEVER else None


def _proxied(view: LiveView, moving: Ints) -> dict[str, str]:
    return {
        view.symbols[instrument]: view.symbols[models.proxies[instrument]]
        for models in view.models
        for instrument in moving[models.proxies[moving] >= 0].tolist()
        if not models.ready[instrument] and not is_hidden(view.symbols[instrument])
    }


def _expiring(view: LiveView, held: Holding) -> list[Expiring]:
    if not (expiries := held.legs["expiry"]).any():
        return []
    soon = np.flatnonzero((expiries != 0) & (expiries <= view.time + EXPIRY_NOTICE))
    order = soon[expiries[soon].argsort(kind="stable")].tolist()
    return [Expiring(held.symbols[leg], format_instant(expiries[leg])) for leg in order]


def _risk(
    view: LiveView,
    name: str,
    legs: Records,
    figures: Sequence[Records],
    saved: Sequence[Floats],
    doubts: Sequence[bool],
) -> list[RiskFigure]:
    settings, book, risk = view.settings, view.holdings.numbers[name], []
    methods = [method for method in settings.methods for _ in settings.confidence]
    levels = settings.confidence * len(settings.methods)
    for at, (periods, live) in enumerate(zip(view.periods, figures, strict=True)):
        scores = periods.scores[book]
        columns = (
            [periods.horizon.name] * len(methods),
            methods,
            levels,
            *map(_finite_list, (live["var"], live["cvar"], periods.forecasts["var"][book])),
            scores["observations"].ravel().tolist(),
            scores["breaches"].ravel().tolist(),
            *zip(*periods.rolling.tests(book, scores), strict=True),
        )
        rows = list(map(RiskFigure, *columns))
        for figure, doubtful in zip(rows, live["doubtful"].ravel().tolist(), strict=True):
            figure.doubtful = doubtful >= 1 or doubts[at]
        for figure, amount in zip(rows, saved[at].ravel() if saved else (), strict=False):
            figure.diversification = finite(amount)
        if rows[0].var:
            stamp, market = periods.models.stamp, view.closing_market(at)
            ratios = periods.rolling.interval(book, stamp, market, legs)
            for figure, (low, high) in zip(rows, ratios, strict=False):
                if figure.var and figure.var > 0 and math.isfinite(high - low):
                    figure.var_interval = low * figure.var, high * figure.var
        risk += rows
    return risk


def _finite_list(amounts: Floats) -> list[float | None]:
    values = amounts.ravel().tolist()
    return list(values if math.isfinite(sum(values)) else map(finite, values))


def _tails(view: LiveView, figures: Sequence[Records]) -> list[TailShape]:
    return [
        TailShape(periods.horizon.name, method, shape)
        for periods, live in zip(view.periods, figures, strict=True)
        for method, shape in zip(view.settings.methods, live["shape"][:, 0].tolist(), strict=True)
        if math.isfinite(shape)
    ]


def _limits(
    view: LiveView,
    book: str,
    coverage: Coverage,
    row: int,
    figures: Sequence[Records],
    measures: Mapping[str, float],
    states: LimitStates,
) -> list[LimitFigure]:
    results = []
    for name, limit in view.holdings.books[book].limits.items():
        if limit.measure in TRADE_MEASURES:
            results.append(LimitFigure(name, limit.measure, None, limit.max, None, "ok"))
            continue
        unknown = coverage.is_stale(row) or coverage.lacks_quotes(row)
        unknown |= book in view.outages.positions
        by = None
        if limit.measure in RISK_MEASURES:
            horizon, method, level = view.settings.cell(
                limit.horizon, limit.method, limit.confidence
            )
            value = float(figures[horizon][limit.measure][method, level])
            unknown |= coverage.lacks_models(row, horizon)
            by = view.settings.methods[method]
        else:
            value = measures[limit.measure]
        previous = states.get((book, name), "unknown")
        state = next_state(limit, math.nan if unknown else value, previous, by)
        used = finite(value / limit.max)
        results.append(LimitFigure(name, limit.measure, finite(value), limit.max, used, state))
    return results
