import numpy as np
import pytest
from scipy import stats

from monitor.sources.simulated_firm import demo_config
from monitor.sources.simulation import SimulatedMarket
from riskcore.engine.engine import RiskEngine
from riskcore.feed.frames import reduce_ticks
from riskcore.times import DAY, HOUR, MINUTE, SECOND

MIDNIGHT = 20_000 * DAY
NOW = MIDNIGHT + 9 * HOUR + 1_234_567_890_123


def prices(ticks):
    return ticks.prices.reshape(-1, len(ticks.symbols))


@pytest.mark.slow
@pytest.mark.parametrize("now", [NOW, MIDNIGHT, MIDNIGHT + 61 * SECOND])
def test_histories_agree_with_each_other_and_with_the_first_tick(now):
    market = SimulatedMarket(1, now)
    opening = market.ticks(now).prices
    closes = {}
    for ticks in market.history():
        assert ticks.times[-1] == (now // ticks.span - 1) * ticks.span
        np.testing.assert_allclose(prices(ticks)[-1], opening)
        for start, row in zip(np.unique(ticks.times), prices(ticks), strict=True):
            np.testing.assert_allclose(closes.setdefault(start + ticks.span, row), row)


def test_returns_are_correlated_heavy_tailed_clustered_and_alike_across_bars():
    volatilities = []
    for ticks in SimulatedMarket(1, NOW).history():
        returns = np.diff(np.log(prices(ticks)), axis=0)
        size = np.abs(returns).mean(axis=1)
        assert np.median(np.abs(np.corrcoef(returns.T))) > 0.3
        assert stats.kurtosis(returns).mean() > 2
        assert np.corrcoef(size[1:], size[:-1])[0, 1] > 0.08
        volatilities.append(size.mean() / np.sqrt(ticks.span))
    assert max(volatilities) < 1.5 * min(volatilities)


def test_prices_stay_near_the_opening_for_days_and_repeat_with_the_seed():
    def run(seed, days):
        market = SimulatedMarket(seed, NOW)
        return np.array([market.ticks(t).prices for t in range(NOW, NOW + days * DAY, 47 * SECOND)])

    path = run(1, 3)
    assert np.abs(np.log(path / path[0])).max() < 0.4
    assert np.array_equal(run(1, 1)[:100], path[:100])
    assert not np.array_equal(run(2, 1)[:100], path[:100])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "opening"), [(0, NOW), (1, MIDNIGHT + 9002 * DAY), (77, MIDNIGHT - MINUTE)]
)
def test_demo_is_calm_until_the_crash_breaches_var_and_a_latching_limit(seed, opening):
    config, market = demo_config(opening), SimulatedMarket(seed, opening)
    engine = RiskEngine(config)
    engine.warm_up(market.history(), opening)
    breached = {}
    for age in range(0, MINUTE // 2, SECOND // 4):
        for event in engine.apply(reduce_ticks(market.ticks(opening + age), config.timing)):
            if (event.horizon, event.method, event.confidence) == ("1d", "evt_adaptive", 0.99):
                breached.setdefault(event.book, age)
        if age in (0, 25 * SECOND):
            books = [engine.snapshot(name) for name in config.books]
            assert {(book.status, book.coverage) for book in books} == {("ok", 1)}
            assert not [book for book in books if book.estimated or book.expiring]
            assert max(each.utilization or 0 for book in books for each in book.limits) < 0.7
    assert min(breached["growth"], breached["income"]) > 25 * SECOND
    used = {each.name: each.utilization for each in engine.snapshot("growth").limits}
    assert used["drawdown"] > 1
