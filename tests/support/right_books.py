"""A firm whose forecasts are the true ones, judged by the product's scoring without an engine."""

import numpy as np

from riskcore.results import RiskFigure
from riskcore.scoring.rolling_tests import RollingResults
from riskcore.scoring.scores import RECENT, SCORE, record
from riskcore.valuation.forecasts import FORECAST
from tests.support.fake_service import book
from tests.support.markets import settings_for
from tests.support.right_forecasts import FREEDOM, true_risk

BOOKS, MINUTES = 50, 1440
_SETTINGS = settings_for({}, methods=("evt",))
_LEVELS = np.array(_SETTINGS.confidence)


def shocks(random, periods, count, correlation):
    """Student's t with a variance of 1, [period, count]. Correlated ones share their tails too."""
    common, own = random.normal(size=(periods, 1)), random.normal(size=(periods, count))
    spread = random.chisquare(FREEDOM, (periods, 1 if correlation else count)) / (FREEDOM - 2)
    return (correlation**0.5 * common + (1 - correlation) ** 0.5 * own) / np.sqrt(spread)


class _Horizon:
    def __init__(self, name, unit, past):
        self.name, self._unit, self._rolling = name, unit, RollingResults(_SETTINGS)
        self.forecasts = np.zeros((BOOKS, 1, len(_LEVELS)), FORECAST)
        risks = unit * np.array([true_risk(level) for level in _LEVELS])
        self.forecasts["var"], self.forecasts["cvar"] = risks.T
        self._scores = np.zeros(self.forecasts.shape, SCORE)
        self.judge(past)

    def judge(self, periods):
        for losses in self._unit * periods:
            record(self._scores, np.arange(BOOKS), self.forecasts, losses, _LEVELS)

    def figures(self, number):
        scores = self._scores[number]
        cells = zip(
            _SETTINGS.confidence,
            self.forecasts[number, 0][["var", "cvar"]].tolist(),
            scores[0][["observations", "breaches"]].tolist(),
            self._rolling.tests(number, scores),
            strict=True,
        )
        return [
            RiskFigure(self.name, "evt", level, var, cvar, var, *counts, *tests)
            for level, (var, cvar), counts, tests in cells
        ]


def record_day(recording, seed, correlation, minutes=MINUTES, halved=()):
    """A day after 250 periods of each horizon. The `halved` books' 1m VaR is half the true one."""
    random = np.random.default_rng(seed)
    daily = _Horizon("1d", 1000 * MINUTES**0.5, shocks(random, RECENT, BOOKS, correlation))
    minutely = _Horizon("1m", 1000, shocks(random, RECENT, BOOKS, correlation))
    minutely.forecasts["var"][list(halved)] /= 2
    losses = shocks(random, MINUTES, BOOKS, correlation)
    # Minutes add up to a normal day, so tilt the path to end at a heavy-tailed one.
    tilt = MINUTES**0.5 * shocks(random, 1, BOOKS, correlation) - losses.sum(axis=0)
    profits = -1000 * np.cumsum(np.vstack([np.zeros(BOOKS), losses + tilt / MINUTES]), axis=0)
    unchanging = [daily.figures(number) for number in range(BOOKS)]
    for minute in range(0, minutes + 1, recording.every):
        recording.scrape(
            [
                book(f"b{n}", risk=minutely.figures(n) + unchanging[n], pnl_today=float(profit))
                for n, profit in enumerate(profits[minute])
            ]
        )
        minutely.judge(losses[minute : minute + recording.every])
