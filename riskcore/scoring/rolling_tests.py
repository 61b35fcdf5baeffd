"""The rolling tests of live forecasts, and how uncertain the headline VaR is."""

from typing import NamedTuple

import numpy as np

from riskcore.books.legs import with_implied
from riskcore.books.portfolio import Portfolio
from riskcore.methods import METHODS, evt_adaptive
from riskcore.records import Records
from riskcore.scoring.scores import RECENT
from riskcore.settings import EngineSettings
from riskcore.tails.intervals import var_interval_rows
from riskcore.validation import Zone, christoffersen, kupiec, shortfall_test, traffic_light
from riskcore.valuation.adaptive_market import market_for
from riskcore.valuation.scenarios import Market

_Ends = tuple[float, float]


class RollingTests(NamedTuple):
    """Over the last RECENT observations. The fields are those of RiskFigure."""

    zone: Zone | None = None
    kupiec_p: float | None = None
    christoffersen_p: float | None = None
    z2: float | None = None
    cvar_zone: Zone | None = None


class RollingResults:
    """One horizon's results, which change only when a period closes and so are kept until then."""

    def __init__(self, settings: EngineSettings) -> None:
        self._settings = settings
        self._tests: dict[int, tuple[int, list[RollingTests]]] = {}
        self._intervals: dict[int, tuple[object, list[_Ends]]] = {}

    def tests(self, book: int, scores: Records) -> list[RollingTests]:
        """For each method and confidence, in that order."""
        observed = int(scores["observations"].sum())
        if book not in self._tests or self._tests[book][0] != observed:
            self._tests[book] = observed, _rolling_tests(scores, self._settings.confidence)
        return self._tests[book][1]

    def interval(self, book: int, stamp: object, market: Market, legs: Records) -> list[_Ends]:
        """For each confidence, the ends of the headline's 95% interval over its VaR.

        `market` is at the last closes, and changes only with the models' `stamp`.
        """
        prices = market.prices
        key = stamp, with_implied(legs, prices).tobytes(), prices[legs["instrument"]].tobytes()
        if book not in self._intervals or self._intervals[book][0] != key:
            settings, adaptive = self._settings, METHODS[self._settings.methods[0]].adaptive
            one = Portfolio([legs]), np.zeros(1, np.int64)
            scenarios = market_for(market, adaptive).scenarios(*one)
            losses, fraction = scenarios.filtered, settings.model.tail_fraction
            if adaptive:
                losses = losses * evt_adaptive.weights(scenarios)
                fraction *= evt_adaptive.TAIL_SHARE
            levels = np.array(settings.confidence)
            low, high = var_interval_rows(losses, scenarios.counts, levels, fraction)
            self._intervals[book] = key, list(zip(low[0].tolist(), high[0].tolist(), strict=True))
        return self._intervals[book][1]


def _rolling_tests(scores: Records, levels: tuple[float, ...]) -> list[RollingTests]:
    seen = scores["observations"].ravel()
    rings = scores["recent"].reshape(len(seen), RECENT)
    # Oldest first. Before a ring is full, its unused part comes first and holds no breach.
    breached = np.take_along_axis(rings, (seen[:, None] + np.arange(RECENT)) % RECENT, axis=1) > 0
    counts = np.minimum(seen, RECENT)
    oldest = breached[np.arange(len(seen)), np.minimum(RECENT - counts, RECENT - 1)]
    columns = (
        counts,
        breached.sum(axis=1),
        (breached[:, 1:] & breached[:, :-1]).sum(axis=1),
        oldest,
        breached[:, -1],
        rings.sum(axis=1, dtype=np.float64),
    )
    cells = zip(levels * len(scores), *(column.tolist() for column in columns), strict=True)
    return [_tests(*cell) for cell in cells]


def _tests(
    level: float, count: int, breaches: int, pairs: int, first: bool, last: bool, shortfall: float
) -> RollingTests:
    if not count:
        return RollingTests()
    onsets, endings = breaches - first - pairs, breaches - last - pairs
    transitions = ((count - 1 - onsets - endings - pairs, onsets), (endings, pairs))
    beyond = shortfall_test(shortfall, count, level)
    return RollingTests(
        traffic_light(count, breaches, level),
        kupiec(count, breaches, level).p_value,
        christoffersen(transitions).p_value if count > 1 else None,
        beyond.statistic,
        beyond.zone,
    )
