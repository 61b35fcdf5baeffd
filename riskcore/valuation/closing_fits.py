"""Tails that are too slow to fit at every price, for positions that no open period has.

They are fitted at the last closes. So they are the same whenever, and however often, they are asked
for, and keeping them changes no figure.
"""

from collections.abc import Collection

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.legs import with_implied
from riskcore.books.portfolio import Portfolio
from riskcore.factors.estimates import Estimates
from riskcore.methods import METHODS
from riskcore.records import Records
from riskcore.settings import EngineSettings
from riskcore.valuation.forecasts import blank_forecasts, forecast
from riskcore.valuation.scenarios import Market

_ONE_BOOK = np.zeros(1, np.int64)


def closing_market(estimates: Estimates, bars: int, prices: Floats) -> Market:
    """At the last closes. Only an instrument that has none takes its live price."""
    models = estimates.models
    closes, last = models.table["close"], int(models.table["closed_at"].max(initial=0))
    time = models.closing_time(last)
    return Market(estimates, bars, np.where(np.isnan(closes), prices, closes), time)


class ClosingFits:
    def __init__(self, settings: EngineSettings, bars: int) -> None:
        self._settings, self._bars = settings, bars
        refresh = {name: METHODS[name].refresh_for(bars) for name in settings.methods}
        self.methods = frozenset(
            name
            for name, kind in refresh.items()
            if kind == "costly" or (kind == "scheduled" and bars > 1)
        )
        self._room = 4 * len(settings.books) + 64
        self._stamp: object = None
        self._kept: dict[object, Records] = {}

    def fits(
        self, estimates: Estimates, legs: Records, prices: Floats, methods: Collection[str] | None
    ) -> Records:
        """[method, confidence], blank for the other methods."""
        if estimates.models.stamp != self._stamp:
            self._stamp, self._kept = estimates.models.stamp, {}
        wanted = self.methods if methods is None else self.methods.intersection(methods)
        portfolio, closes = Portfolio([legs]), estimates.models.table["close"]
        moving, levels = portfolio.moved_by(0), np.where(np.isnan(closes), prices, closes)
        key = with_implied(legs, levels).tobytes(), levels[moving].tobytes(), wanted
        if (fits := self._kept.pop(key, None)) is None:
            fits = blank_forecasts(1, self._settings)
            if wanted:
                market = closing_market(estimates, self._bars, prices)
                fits = forecast(self._settings, market, portfolio, _ONE_BOOK, fits, wanted)
        self._kept[key] = fits  # as the newest
        if len(self._kept) > self._room:
            del self._kept[next(iter(self._kept))]
        row: Records = fits[0]
        return row
