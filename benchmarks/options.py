"""Valuing and explaining a book of 1,000 options, beside Black-Scholes in NumPy.

python -m benchmarks.options
"""

import time
from collections.abc import Callable

import msgspec
import numpy as np
from scipy.special import ndtr

from benchmarks.loads.standard import METHODS
from riskcore import EngineSettings, RiskEngine
from riskcore.explanation.attribution import attribute
from riskcore.times import DAY, format_instant
from tests.support.markets import OPEN, bar_ticks, closes

OPTIONS, UNDERLYINGS, BARS, ROUNDS = 1000, 20, 1000, 25
TODAY = OPEN + (BARS + 1) * DAY


def warm_engine(exercise: str) -> RiskEngine:
    random, prices = np.random.default_rng(0), closes(BARS + 1, 2 * UNDERLYINGS)
    symbols = [f"{kind}{number}" for kind in "SV" for number in range(UNDERLYINGS)]
    options = {
        f"O{number}": {
            "option": ("call", "put")[random.integers(2)],
            "underlying": f"S{number % UNDERLYINGS}",
            "volatility_symbol": f"V{number % UNDERLYINGS}",
            "strike": float(prices[-1, number % UNDERLYINGS] * random.uniform(0.8, 1.2)),
            "expiry": format_instant(TODAY + int(random.integers(5, 365)) * DAY),
            "implied_volatility": random.uniform(0.15, 0.4),
            "rate": 0.04,
            "exercise": exercise,
        }
        for number in range(OPTIONS)
    }
    positions = {symbol: float(random.choice([-300, -100, 100, 200])) for symbol in options}
    chosen = {
        "books": {"desk": {"positions": positions}},
        "instruments": options,
        "methods": METHODS,
    }
    engine = RiskEngine(msgspec.convert(chosen, EngineSettings))
    engine.warm_up([bar_ticks(prices, DAY, span=DAY, symbols=symbols)], TODAY)
    return engine


def numpy_peer(engine: RiskEngine) -> Callable[[], object]:
    """The book's value in the three sets of scenarios that the default methods read."""
    view = engine.view()
    factors = view.market(0).factors(view.portfolio(["desk"]), 0)
    legs, years = factors.legs, (factors.legs["expiry"][:, None] - factors.horizon_end) / 365 / DAY
    volatility, _, right, strike, rate = legs["terms"].T[:5, :, None]
    sets = [
        (
            factors.levels(shocks)[legs["instrument"]],
            volatility * (1 + shocks[legs["others"][:, 0]]),
        )
        for shocks in (factors.filtered_shocks, factors.historical_shocks, factors.unit_shocks)
    ]

    def value(spot: np.ndarray, volatility: np.ndarray) -> object:
        spread = volatility * np.sqrt(years)
        d1 = (np.log(spot / strike) + rate * years) / spread + spread / 2
        bond = strike * np.exp(-rate * years) * ndtr(right * (d1 - spread))
        return (right * (spot * ndtr(right * d1) - bond) * factors.units[:, None]).sum(axis=0)

    return lambda: [value(*each) for each in sets]


def seconds(engine: RiskEngine, work: Callable[[], object]) -> float:
    engine.warm_up([], TODAY)  # any input ends what the engine has kept
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def measure(exercise: str) -> None:
    engine = warm_engine(exercise)
    works = (
        numpy_peer(engine),
        lambda: engine.snapshot("desk"),
        lambda: attribute(engine.view(), "desk"),
    )
    # In turn, so that a slow spell of the machine falls on all three.
    rounds = [[seconds(engine, work) for work in works] for _ in range(ROUNDS)]
    peer, valued, explained = np.median(rounds, axis=0)
    print(f"{exercise}: NumPy {peer * 1e3:.0f} ms")
    print(f"  a valuation {valued * 1e3:.0f} ms; ratio {valued / peer:.2f}")
    print(f"  attribution {explained * 1e3:.0f} ms; {explained / valued:.1f} valuations")


if __name__ == "__main__":
    for each in ("european", "american"):
        measure(each)
