from contextlib import closing

from prometheus_client import CollectorRegistry, Histogram

from agents.messages import arrays
from agents.shard.refits import RefitPool
from riskcore.engine.engine import RiskEngine
from tests.support.markets import LATER, bar_ticks, closes, settings_for


def test_refits_on_several_threads_leave_the_same_state_and_are_all_timed():
    symbols, prices = [f"S{number}" for number in range(50)], closes(200, 50)
    prices[:, 3] = 100  # its fits fail
    settings, registry = settings_for({"book": {"S0": 1}}), CollectorRegistry()
    with closing(RefitPool(Histogram("refit", "", registry=registry))) as pool:
        alone, pooled = RiskEngine(settings), RiskEngine(settings, run_refits=pool.run)
        for engine in (alone, pooled):
            engine.warm_up([bar_ticks(prices, symbols=symbols)], LATER)
    assert arrays.encode(pooled.state()) == arrays.encode(alone.state())
    assert registry.get_sample_value("refit_count") == pooled.tally.refits
    assert pooled.tally.refits > 40 * pooled.tally.failed_refits > 0
