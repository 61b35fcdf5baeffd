"""Stand-ins for the history and the volatility that a young instrument lacks.

A missing residual is ρ·F + √(1 − ρ²)·e. F is the common factor: the instrument's proxy, or else the
average of the modelled instruments. e is its own part, drawn by symbol and bar. Its volatility and
ρ start from cautious defaults, which give way to its own bars.

A future's common factor is its series. An implied volatility of which nothing is known is drawn in
the same way from its underlying, with a ρ of either sign.
"""

import math
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.factors.alignment import Alignment, RowSpace, new_alignment
from riskcore.factors.models import InstrumentModels
from riskcore.factors.series import relations
from riskcore.factors.windows import Layout
from riskcore.kernel import kernel
from riskcore.products.base.hidden import Role
from riskcore.records import Records, blank
from riskcore.times import HOUR

# How an instrument's missing bars are filled.
FILLER = np.dtype(
    [
        ("ready", "?"),  # it has residuals of its own
        ("proxy", "i8"),  # the window of its common factor, or -1 for the average
        ("loading", "f8"),  # ρ
        ("volatility", "f8"),  # of a bar, if it is not ready; in a series, as a multiple of that
        ("bars", "i8"),  # whose bars it gives its book: its own, its series', or -1 for none
        ("either_way", "?"),  # ρ has its sign drawn for each bar
        ("seed", "i8"),
    ]
)

Series = tuple[Ints, Floats, Floats]  # bars' ends, and returns and residuals on them

_NO_SERIES: Series = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
_MOST_AVERAGED = 64

# With nothing known, an instrument is twice as volatile as its proxy. With no proxy, it is twice
# as volatile as the median instrument, and at least as volatile as a small stock: 60% a year.
_PRIOR_MULTIPLE = 2.0
_SMALL_STOCK, _STOCK_DAY = 0.6 / math.sqrt(252), 6.5 * HOUR
_PRIOR_BARS = 1.5  # that weigh as much as this default
_DECAY = 0.94
_MARGIN = 1.1  # for the error of an estimate from few bars
_LEAST_SHARE = 0.1  # of the default, for a price that has not moved
_PROXY_LOADING, _AVERAGE_LOADING, _LOADING_BARS, _HIGHEST_LOADING = 0.6, 0.5, 20.0, 0.97
# Of a 30-day implied volatility, in a day. The VIX's relative changes have about 7%.
_VOLATILITY_OF_VOLATILITY, _VOLATILITY_LOADING = 0.125, 0.8
# The power of a contract's scale that takes each of its series' parameters to its own.
_SCALING = {"garch": 2, "omega": 2, "floor": 2, "mu": 1, "mean": 1}
_SCALING |= dict.fromkeys(("alpha", "beta", "gamma", "phi"), 0)


@dataclass(frozen=True)
class Estimates:
    """For one state of the models. Unless `allowed`, only an instrument with a proxy has any."""

    models: InstrumentModels
    allowed: bool

    @cached_property
    def ready(self) -> Flags:
        """Which go by a model of their own."""
        return self.models.ready & ~self.in_series if self.in_series.any() else self.models.ready

    @cached_property
    def in_series(self) -> Flags:
        """Which go by that of their series."""
        series = self.models.series.of
        if not len(self.models.series.members):
            return np.zeros(len(series), np.bool_)
        return (series >= 0) & self.models.ready[series]

    @cached_property
    def riskless(self) -> Flags:
        """Cash, and any price that has never been anything but 1."""
        table, models = self.models.table, self.models
        ones: Flags = table["close"] == 1
        if not ones.any():
            return ones
        settled = (table["ewma"] == 0) & (table["bars"] >= models.settings.first_fit)
        riskless: Flags = ones & ((models.roles == Role.ONE) | settled) & ~self.ready
        return riskless

    @cached_property
    def bar_sources(self) -> Ints:
        own = np.where(self.ready, np.arange(len(self.ready)), -1)
        return np.where(self.in_series, self.models.series.of, own)

    @cached_property
    def _peers(self) -> Flags:
        """Those whose models say something of an unknown instrument."""
        peers: Flags = self.ready & (self.models.roles != Role.QUOTE)
        return peers

    @cached_property
    def proxied(self) -> Flags:
        """Which have a proxy with a model."""
        proxies = self.models.proxies
        return (proxies >= 0) & self.ready[proxies]

    @cached_property
    def modelled(self) -> Flags:
        """Which have a model of their own or another's, or need none."""
        guessed: Flags = self.models.roles == Role.VOLATILITY
        return self.ready | self.proxied | self.in_series | self.riskless | guessed

    @cached_property
    def first_bars(self) -> Ints:
        return self.models.windows.first_ends(len(self.ready))

    @cached_property
    def usable(self) -> Flags:
        """Which have a model or an estimate. An estimate needs some instrument with a model."""
        return self.modelled | (self.allowed and bool(self.ready.any()))

    @cached_property
    def short(self) -> Flags:
        """Whose window may begin later than a book's."""
        windows = self.models.windows
        return ~self.ready | (windows.lengths[: len(self.ready)] < windows.size)

    @cached_property
    def alignment(self) -> Alignment:
        return self._aligned_in(self.models.row_spaces[0])

    @cached_property
    def adaptive_alignment(self) -> Alignment:
        """The same for the adaptive filter's residuals."""
        return self._aligned_in(self.models.row_spaces[1])

    @cached_property
    def unknown_volatility(self) -> float:
        """Of one bar, for an instrument of which nothing is known."""
        table = self.models.table
        known = table["garch"][self._peers & ~table["additive"]]
        usual = math.sqrt(np.median(known)) if len(known) else 0.0
        least = _SMALL_STOCK * math.sqrt(min(self.models.bar / _STOCK_DAY, 1.0))
        return max(_PRIOR_MULTIPLE * usual, least)

    @cached_property
    def plain(self) -> tuple[Records, Series]:
        """The fillers for books whose instruments all have full windows, which cost nothing."""
        fillers = blank(len(self.ready), FILLER, proxy=-1)
        fillers["ready"], fillers["seed"] = self.ready, self.models.seeds
        fillers["bars"] = self.bar_sources
        return fillers, _NO_SERIES

    @cached_property
    def fitted(self) -> tuple[Records, Series]:
        """Every instrument's filler, and the average factor."""
        models, fillers, average = self.models, self.plain[0].copy(), self._average()
        windows, short = models.windows, np.flatnonzero(self.short & ~self.in_series)
        proxies, proxied = np.where(self.proxied, models.proxies, -1)[short], self.proxied[short]
        columns = windows.returns, windows.residuals, windows.seasons
        recent, weight, overall, correlation, shared = _own_moments(
            short, proxies, self.ready, windows.layout, columns, average, _DECAY
        ).T
        default = np.where(proxied, _PROXY_LOADING, _AVERAGE_LOADING)
        loadings = (shared * correlation + _LOADING_BARS * default) / (shared + _LOADING_BARS)
        priors, bars = self._priors(short, proxies), windows.lengths[short]
        faded = _PRIOR_BARS * _DECAY**bars
        latest = (faded * priors**2 + recent) / (faded + weight)
        lasting = (faded * priors**2 + overall) / (faded + bars)
        volatilities = _MARGIN * np.sqrt(np.maximum(latest, (latest + lasting) / 2))
        fillers["proxy"][short] = proxies
        fillers["loading"][short] = loadings.clip(-_HIGHEST_LOADING, _HIGHEST_LOADING)
        fillers["volatility"][short] = np.maximum(volatilities, _LEAST_SHARE * priors)
        fillers["volatility"][self.riskless] = 0.0
        guessed = fillers["either_way"] = models.roles == Role.VOLATILITY
        fillers["loading"][guessed] = _VOLATILITY_LOADING
        days = min(models.bar / _STOCK_DAY, 1.0)
        fillers["volatility"][guessed] = _VOLATILITY_OF_VOLATILITY * math.sqrt(days)
        if len(members := np.flatnonzero(self.in_series)):
            fillers["volatility"][members], fillers["loading"][members] = relations(
                members, models.series.of[members], windows.layout, windows.returns
            )
        return fillers, average

    @cached_property
    def table(self) -> Records:
        """The models' table, with an EWMA in the place of each GARCH that is missing."""
        table, young = self.models.table.copy(), ~self.ready
        variances = self.fitted[0]["volatility"][young] ** 2
        table["garch"][young], table["floor"][young] = variances, variances / 2
        table["alpha"][young], table["beta"][young] = 1 - _DECAY, _DECAY
        for name in ("omega", "gamma", "mu", "phi", "mean"):
            table[name][young] = 0.0
        members = np.flatnonzero(self.in_series)
        scales, series = self.fitted[0]["volatility"][members], self.models.series.of[members]
        for name, power in _SCALING.items():
            table[name][members] = table[name][series] * scales**power
        return table

    def _aligned_in(self, space: RowSpace) -> Alignment:
        return new_alignment(self.models.windows, self.ready, space, self.models.version)

    def _priors(self, instruments: Ints, proxies: Ints) -> Floats:
        table = self.models.table
        levels = np.fmax(np.abs(table["close"][instruments]), 1.0)
        unknown = self.unknown_volatility * np.where(table["additive"][instruments], levels, 1.0)
        return np.where(proxies >= 0, _PRIOR_MULTIPLE * np.sqrt(table["garch"][proxies]), unknown)

    def _average(self) -> Series:
        """Of those with the longest windows. Names break ties, since numbers differ by shard."""
        windows, ready = self.models.windows, np.flatnonzero(self._peers)
        order = np.lexsort((self.models.seeds[ready], -windows.lengths[ready]))
        held = [windows.of(each) for each in ready[order[:_MOST_AVERAGED]].tolist()]
        if not held:
            return _NO_SERIES
        ends, bars = np.unique(
            np.concatenate([windows.ends[at] for at in held]), return_inverse=True
        )
        counts, newest = np.bincount(bars), slice(-windows.size, None)

        def mean(column: Floats) -> Floats:
            values = np.concatenate([_standardised(column[at]) for at in held])
            return _standardised((np.bincount(bars, values) / counts)[newest])

        return ends[newest].copy(), mean(windows.returns), mean(windows.residuals)


class EstimateCache:
    """Estimates are worked out once for each state of the models."""

    def __init__(self, models: InstrumentModels, allowed: bool) -> None:
        self._estimates, self._version = Estimates(models, allowed), models.version

    def current(self) -> Estimates:
        models, allowed = self._estimates.models, self._estimates.allowed
        if models.version != self._version:
            self._estimates, self._version = Estimates(models, allowed), models.version
        return self._estimates

    def frozen(self, models: InstrumentModels) -> "EstimateCache":
        """For a frozen copy of its models, with all that has been worked out so far."""
        frozen, estimates = copy(self), Estimates(models, self._estimates.allowed)
        vars(estimates).update(vars(self.current()), models=models)
        frozen._estimates, frozen._version = estimates, models.version
        return frozen


def _standardised(values: Floats) -> Floats:
    return values / (math.sqrt(np.square(values).mean()) or 1.0)


@kernel
def _own_moments(
    instruments: Ints,
    proxies: Ints,
    ready: Flags,
    layout: Layout,
    columns: tuple[Floats, Floats, np.ndarray],
    average: Series,
    decay: float,
) -> Floats:
    """For each: its squared returns weighted by age, those weights, its plain squared returns,
    its correlation with its common factor, and the bars that they share."""
    ends, stops, lengths, _ = layout
    returns, residuals, seasons = columns
    moments = np.zeros((len(instruments), 5))
    for row, held in enumerate(instruments):
        common_ends, common, proxy = average[0], average[1], proxies[row]
        if proxy >= 0:
            start, stop = stops[proxy] - lengths[proxy], stops[proxy]
            common_ends, common = ends[proxy, start:stop], returns[proxy, start:stop]
            if ready[held]:
                common = residuals[proxy, start:stop]
        elif ready[held]:
            common = average[2]
        at, weight, products, own_squares, common_squares = len(common) - 1, 1.0, 0.0, 0.0, 0.0
        for bar in range(stops[held] - 1, stops[held] - lengths[held] - 1, -1):
            levelled = returns[held, bar] / seasons[held, bar]
            moments[row, 0] += weight * levelled**2
            moments[row, 1] += weight
            moments[row, 2] += levelled**2
            weight = weight * decay if weight > 1e-100 else 0.0
            while at >= 0 and common_ends[at] > ends[held, bar]:
                at -= 1
            if at >= 0 and common_ends[at] == ends[held, bar]:
                own = residuals[held, bar] if ready[held] else returns[held, bar]
                products += own * common[at]
                own_squares += own**2
                common_squares += common[at] ** 2
                moments[row, 4] += 1
        if own_squares * common_squares > 0:
            moments[row, 3] = products / math.sqrt(own_squares * common_squares)
    return moments
