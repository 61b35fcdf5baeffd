"""How much of each book rests on estimates, and so whether its figures can be acted on."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import get_args

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import CAVEATS, factors_of
from riskcore.books.portfolio import Portfolio
from riskcore.factors.estimates import Estimates
from riskcore.live.view import LiveView
from riskcore.products.base.hidden import Role, role_and_subject
from riskcore.results import Estimate, EstimateReason, Status, finite
from riskcore.times import FOREVER

_REASONS: tuple[EstimateReason, ...] = get_args(EstimateReason)
_CAVEAT_RANKS = np.array([len(_REASONS), *map(_REASONS.index, CAVEATS)])
_BAD_QUOTE = _REASONS.index("bad_quote")
_SPREAD_BARS = 20
_ROUNDING = 1e-9
_MOSTLY = 0.9  # of a book's scenarios, which a history must reach back over


class Coverage:
    """For a portfolio of `view`, with the models of the given horizons, or of all."""

    def __init__(
        self, view: LiveView, portfolio: Portfolio, horizons: Collection[int] | None = None
    ) -> None:
        self._view, self._portfolio = view, portfolio
        self._horizons = range(len(view.periods)) if horizons is None else horizons
        self._estimates = {at: view.periods[at].estimates for at in self._horizons}
        self._unmodelled_shares: dict[int, Floats] = {}

    def share(self, row: int) -> float | None:
        """Of the book's gross exposure, with a current price and a model or a proxy."""
        return finite(1 - self._uncovered[row])

    def is_stale(self, row: int) -> bool:
        """Whether too much of it has old prices, or any that matters has lost its feed."""
        return bool(self._stale[row])

    def shortfall(self, row: int) -> tuple[Status, str] | None:
        """The status that it has for want of prices or models, and why."""
        view, moving = self._view, self._portfolio.moved_by(row)
        if reason := view.unpriced(moving):
            return "warming", reason
        if self._stale[row]:
            return "stale", view.quality.why_stale(moving) or ""
        if not self._too_much(self._uncovered[row]):
            return None
        part = self._portfolio.part(row)
        leg = part.start + int(np.where(self._lacking[part], self._sizes[part], -1).argmax())
        legs = self._portfolio.legs
        worst = (slots := factors_of(legs[leg : leg + 1]))[slots >= 0]
        if self._portfolio.assumed[leg]:
            return "warming", "a position has no price yet"
        if reason := view.quality.why_stale(worst):
            return "stale", reason
        for instrument in worst[view.quality.unticked[worst]]:
            return "warming", f"no price yet for {view.symbols[instrument]}, but that of a fill"
        if self._unquoted[leg]:
            symbol = role_and_subject(view.symbols[legs["sources"][leg, 0]])[1]
            return "warming", f"no price yet for {symbol}, and no implied_volatility"
        at = next(at for at, each in self._estimates.items() if not each.modelled[worst].all())
        return "warming", view.why_warming(at, worst)

    def lacks_quotes(self, row: int) -> bool:
        return self._too_much(self._unquoted_shares[row])

    def lacks_models(self, row: int, horizon: int) -> bool:
        if horizon not in self._unmodelled_shares:
            legs = self._portfolio.legs_on(~self._estimates[horizon].modelled)
            self._unmodelled_shares[horizon] = self._share_of(legs)
        return self._too_much(self._unmodelled_shares[horizon][row])

    def is_doubtful(self, row: int, horizon: int) -> bool:
        """Whether it rests on something that no estimate can be sure to cover."""
        return bool(self._doubtful[horizon][row])

    def estimated(self, row: int, symbols: Sequence[str]) -> list[Estimate]:
        """`symbols` are those of the book's legs."""
        return _estimated(self._ranks[self._portfolio.part(row)], symbols)

    def _too_much(self, share: float) -> bool:
        return _too_much(self._view, share)

    def _share_of(self, legs: Flags) -> Floats:
        """An option in doubt counts with all its underlying, since its delta is in doubt too."""
        portfolio, view = self._portfolio, self._view
        if not legs.any():
            return np.zeros(len(portfolio))
        sizes = self._sizes
        if portfolio.has_priced.any():
            sound = portfolio.priced & ~self._lacking
            sizes = np.where(sound, np.abs(portfolio.exposures(view.prices, view.time)), sizes)
        total = portfolio.total(sizes)
        return portfolio.total(sizes * legs) / np.where(total == 0, 1.0, total)

    @cached_property
    def _sizes(self) -> Floats:
        return self._portfolio.notionals(self._view.prices) + self._portfolio.assumed

    @cached_property
    def _unquoted(self) -> Flags:
        """The legs whose implied terms are a guess, for want of any price."""
        view = self._view
        return self._portfolio.legs_implied_by(np.isnan(view.prices) & ~view.bad_quotes)

    @cached_property
    def _unquoted_shares(self) -> Floats:
        return self._share_of(self._unquoted)

    @cached_property
    def _lacking(self) -> Flags:
        flags = _lacking(self._view, self._horizons)
        return self._portfolio.legs_on(flags) | (self._portfolio.assumed > 0) | self._unquoted

    @cached_property
    def _uncovered(self) -> Floats:
        return self._share_of(self._lacking)

    @cached_property
    def _stale(self) -> Flags:
        portfolio, quality = self._portfolio, self._view.quality
        if not (legs := portfolio.legs_on(quality.stale)).any():
            return np.zeros(len(portfolio), np.bool_)
        shares = np.where(np.isnan(shares := self._share_of(legs)), portfolio.total(legs), shares)
        cut_off = portfolio.any_material(quality.cut_off, self._view.prices)
        too_much: Flags = np.array([self._too_much(share) for share in shares.tolist()])
        return too_much | cut_off

    @cached_property
    def _doubtful(self) -> dict[int, Flags]:
        portfolio, view = self._portfolio, self._view
        unsized = portfolio.total(portfolio.assumed) > 0  # and so perhaps not tiny
        return {
            at: portfolio.any_material(view.suspected_splits | view.after_gap[at], view.prices)
            | unsized
            for at in self._horizons
        }

    @cached_property
    def _ranks(self) -> Ints:
        """Each leg's first reason, as an index, or one past the last."""
        portfolio, view = self._portfolio, self._view
        caveats = _CAVEAT_RANKS[portfolio.caveats]
        ranks = np.where(portfolio.legs_implied_by(view.bad_quotes), _BAD_QUOTE, caveats)
        ranks[self._short_histories()] = _REASONS.index("short_history")
        ranks[self._young_spreads()] = _REASONS.index("proxied")
        for reason, flags in reversed(_causes(view, self._horizons)):
            if flags.any():
                ranks[portfolio.legs_on(flags)] = _REASONS.index(reason)
        ranks[(portfolio.assumed > 0) | self._unquoted] = _REASONS.index("no_price")
        first: Ints = np.minimum(ranks, caveats)
        return first

    def _young_spreads(self) -> Flags:
        """New contracts beside others of their series. Only their own bars can show that risk."""
        portfolio = self._portfolio
        young = np.zeros(len(portfolio.legs), np.bool_)
        for each in self._estimates.values():
            if each.in_series.any() and (held := each.in_series[portfolio.instruments]).any():
                pairs = np.column_stack([portfolio.owners, each.bar_sources[portfolio.instruments]])
                _, groups = np.unique(pairs, axis=0, return_inverse=True)
                others = portfolio.instruments != portfolio.instruments[_firsts(groups)]
                few = each.models.windows.lengths[portfolio.instruments] < _SPREAD_BARS
                young |= held & few & (np.bincount(groups, others)[groups] > 0)
        return young

    def _short_histories(self) -> Flags:
        """The legs with a model whose windows begin well after their book's longest."""
        portfolio = self._portfolio
        short = np.zeros(len(portfolio.legs), np.bool_)
        for each in self._estimates.values():
            if not portfolio.legs_on(lacking := each.short & each.ready).any():
                continue
            material = portfolio.material(self._view.prices)
            for row in np.flatnonzero(portfolio.any(lacking)).tolist():
                part = portfolio.part(row)
                begun = _mostly_begun(each, portfolio.instruments[part], material[part])
                if portfolio.linear[row]:
                    held = portfolio.instruments[part]
                    short[part] |= lacking[held] & (each.first_bars[held] > begun)
                else:
                    short[part] |= portfolio.alone(row).legs_on(lacking & (each.first_bars > begun))
        return short


def linear_coverage(
    view: LiveView,
    horizons: tuple[int, ...],
    instruments: Ints,
    sizes: Floats,
    material: Flags,
    caveats: Ints,
    symbols: Callable[[], Sequence[str]],
) -> tuple[float, list[Estimate]] | None:
    """The share and the estimates of one book of linear legs that all have prices.

    None if it falls short or holds futures of a series, where only `Coverage` can tell.
    """
    lacking, first = view.once((Coverage, horizons), lambda: _by_instrument(view, horizons))
    uncovered = 0.0
    if (legs := lacking[instruments]).any():
        uncovered = float(sizes[legs].sum() / sizes.sum())
        if _too_much(view, uncovered) or (view.quality.cut_off[instruments] & material).any():
            return None
    ranks = first[instruments]
    for each in (view.periods[at].estimates for at in horizons):
        if each.in_series[instruments].any():
            return None
        if (short := (each.short & each.ready)[instruments]).any():
            short &= each.first_bars[instruments] > _mostly_begun(each, instruments, material)
            ranks[short & (ranks == len(_REASONS))] = _REASONS.index("short_history")
    if caveats.any():
        ranks = np.minimum(ranks, _CAVEAT_RANKS[caveats])
    return 1 - uncovered, _estimated(ranks, symbols()) if ranks.min() < len(_REASONS) else []


def _too_much(view: LiveView, share: float) -> bool:
    return bool(share > (1 - view.settings.feed.min_coverage) * (1 + _ROUNDING))


def _estimated(ranks: Ints, symbols: Sequence[str]) -> list[Estimate]:
    legs = np.flatnonzero(ranks < len(_REASONS))
    pairs = zip(legs.tolist(), ranks[legs].tolist(), strict=True)
    return [Estimate(symbols[leg], _REASONS[rank]) for leg, rank in pairs]


def _lacking(view: LiveView, horizons: Collection[int]) -> Flags:
    flags = view.quality.stale | view.quality.unticked
    for at in horizons:
        flags = flags | ~view.periods[at].estimates.modelled
    return flags


def _causes(view: LiveView, horizons: Collection[int]) -> list[tuple[EstimateReason, Flags]]:
    """The instruments that each reason applies to, the gravest first."""
    quality = view.quality
    unpriced, estimates = np.isnan(view.prices), [view.periods[at].estimates for at in horizons]
    causes: list[tuple[EstimateReason, Flags]] = [
        ("no_price", unpriced),
        ("fill_price", quality.unticked & ~unpriced),
        ("unadjusted", quality.stale & ~quality.old),
        ("old_price", quality.old),
        ("suspected_split", view.suspected_splits),
        *(("history_gap", view.after_gap[at]) for at in horizons),
        ("not_open", quality.not_open),
    ]
    causes += [("young", each.usable & ~each.modelled) for each in estimates]
    ticking = view.instruments.roles[: len(unpriced)] == Role.TICKS
    causes += [("proxied", each.proxied & ~each.ready & ticking) for each in estimates]
    return causes


def _by_instrument(view: LiveView, horizons: Collection[int]) -> tuple[Flags, Ints]:
    """Which count against coverage, and the first reason of each."""
    ranks = np.full(len(view.prices), len(_REASONS))
    for reason, flags in reversed(_causes(view, horizons)):
        ranks[flags] = _REASONS.index(reason)
    return _lacking(view, horizons), ranks


def _mostly_begun(estimates: Estimates, instruments: Ints, material: Flags) -> int:
    """A history that starts after this bar is short beside the longest of a book."""
    windows = estimates.models.windows
    lengths = windows.lengths[instruments] * estimates.ready[instruments] * material
    ends = windows.ends[windows.of(instruments[lengths.argmax()])]
    return int(ends[int((1 - _MOSTLY) * len(ends))]) if len(ends) else FOREVER


def _firsts(groups: Ints) -> Ints:
    """The place of the first in each one's group."""
    return np.unique(groups, return_index=True)[1][groups]
