"""The made-up market of `tailwatch demo` and `tailwatch simulate`.

Log returns are Student-t, share one market factor, and are scaled by a volatility whose logarithm
reverts to zero. Crashes are staged on top, each healing before the next.
"""

import math
from typing import Literal, NamedTuple, Self

import numpy as np
from msgspec import Struct

from riskcore.arrays import Floats, Ints
from riskcore.feed.ticks import Ticks
from riskcore.times import DAY, MINUTE, SECOND


class _Asset(NamedTuple):
    price: float
    daily_volatility: float
    market_correlation: float


_ASSETS = {
    "SIM-AIR": _Asset(48.0, 0.019, 0.70),
    "SIM-AUTO": _Asset(85.0, 0.017, 0.65),  # in euros
    "SIM-BANK": _Asset(62.0, 0.016, 0.80),
    "SIM-BOND": _Asset(112.0, 0.004, -0.30),
    "SIM-CHIP": _Asset(185.0, 0.022, 0.75),
    "SIM-CRUDE": _Asset(78.0, 0.020, 0.45),
    "SIM-EURUSD": _Asset(1.09, 0.005, 0.15),
    "SIM-FOOD": _Asset(71.0, 0.010, 0.55),
    "SIM-GOLD": _Asset(190.0, 0.009, -0.25),
    "SIM-INDEX": _Asset(450.0, 0.011, 0.98),
    "SIM-OIL": _Asset(94.0, 0.018, 0.60),
    "SIM-SOFT": _Asset(310.0, 0.017, 0.80),
    "SIM-USDJPY": _Asset(150.0, 0.006, 0.35),
    "SIM-VIX": _Asset(18.0, 0.040, -0.80),
}
SYMBOLS = tuple(_ASSETS)
_OPENING, _VOLATILITY, _CORRELATION = np.array(list(_ASSETS.values())).T

BARS = (DAY, MINUTE, SECOND)
TICK_SECONDS = 0.1
_HISTORY_BARS = 1000
_DAILY_SEED = 8  # one daily history for every seed, so that the demo's limits suit them all
_DEGREES_OF_FREEDOM = 5
_LOG_VOLATILITY_SPREAD = 0.3
_VOLATILITY_MEMORY_BARS = 40
_PRICE_MEMORY = 30 * MINUTE  # live prices revert to the opening, so a demo can run for days

_FIRST_CRASH = 25 * SECOND
_CRASH_EVERY = 5 * MINUTE
_FALL = 3 * SECOND
_RECOVERY = 3 * MINUTE
_CRASH_SIGMAS = 8  # daily standard deviations of the market factor
_PANIC = 15  # added multiples of the usual volatility at the bottom


class MarketState(Struct, frozen=True):
    """What a market needs to carry on in another process."""

    format: Literal[1]
    seed: int
    opened: int
    latest: int
    log_volatility: float
    log_moves: dict[str, float]


class SimulatedMarket:
    """A market that opens at `now_ns`. The same seed and times give the same prices."""

    def __init__(self, seed: int, now_ns: int) -> None:
        self._seed = seed
        self._opened = self._latest = now_ns
        self._random = np.random.default_rng([seed, 0])
        self._log_volatility = 0.0
        self._log_move = np.zeros(len(SYMBOLS))

    @classmethod
    def resume(cls, state: MarketState) -> Self:
        """The same history and times of crashes, with prices that go on from the last ones."""
        market = cls(state.seed, state.opened)
        market._latest = state.latest
        market._random = np.random.default_rng([state.seed, 2, state.latest])
        market._log_volatility = state.log_volatility
        market._log_move = np.array([state.log_moves.get(name, 0.0) for name in SYMBOLS])
        return market

    def state(self) -> MarketState:
        moves = dict(zip(SYMBOLS, self._log_move.tolist(), strict=True))
        return MarketState(1, self._seed, self._opened, self._latest, self._log_volatility, moves)

    def history(self) -> list[Ticks]:
        """Complete bars of each size, stamped at their start, that end at the opening prices."""
        random = np.random.default_rng([self._seed, 1])
        daily = np.random.default_rng([_DAILY_SEED, 3])
        history = []
        closes: dict[int, Floats] = {}  # log moves from the opening, by the bar's end
        for bar in BARS:
            ends = (self._opened // bar + np.arange(1 - _HISTORY_BARS, 1)) * bar
            path = _through(_walk_back(daily if bar == DAY else random, bar), ends, closes)
            closes.update(zip(ends.tolist(), path, strict=True))
            history.append(_as_ticks(ends - bar, path, bar))
        return history

    def ticks(self, now_ns: int) -> Ticks:
        """One tick for each symbol."""
        elapsed = max(now_ns - self._latest, 0)
        self._latest += elapsed
        depth = _crash_depth(self._latest - self._opened)
        self._log_volatility = _next_log_volatility(
            self._random, self._log_volatility, elapsed / SECOND
        )
        kept = math.exp(-elapsed / _PRICE_MEMORY)
        days = (1 - kept**2) * _PRICE_MEMORY / (2 * DAY)  # elapsed / DAY, capped after a pause
        scale = math.sqrt(days) * math.exp(self._log_volatility) * (1 + _PANIC * depth)
        self._log_move = kept * self._log_move + scale * _daily_returns(self._random, 1)[0]
        crash = depth * _CRASH_SIGMAS * _CORRELATION * _VOLATILITY
        return _as_ticks(np.array([now_ns]), (self._log_move - crash)[np.newaxis], span=0)


def _crash_depth(since_opening: int) -> float:
    """0 in calm, 1 at the bottom."""
    if since_opening < _FIRST_CRASH:
        return 0.0
    age = (since_opening - _FIRST_CRASH) % _CRASH_EVERY
    return age / _FALL if age < _FALL else max(1 - (age - _FALL) / _RECOVERY, 0.0) ** 2


def _daily_returns(random: np.random.Generator, count: int) -> Floats:
    market = random.standard_normal((count, 1))
    own = random.standard_normal((count, len(SYMBOLS)))
    # One divisor for all symbols makes their extremes come together.
    divisor = np.sqrt(random.chisquare(_DEGREES_OF_FREEDOM, (count, 1)) / (_DEGREES_OF_FREEDOM - 2))
    normal = _CORRELATION * market + np.sqrt(1 - _CORRELATION**2) * own
    return np.asarray(_VOLATILITY * normal / divisor)


def _next_log_volatility(random: np.random.Generator, current: float, bars: float) -> float:
    kept = math.exp(-bars / _VOLATILITY_MEMORY_BARS)
    return kept * current + _LOG_VOLATILITY_SPREAD * math.sqrt(1 - kept**2) * random.normal()


def _walk_back(random: np.random.Generator, bar: int) -> Floats:
    """Log moves [bar, symbol], oldest first, that end at zero and at the usual volatility."""
    log_volatility = np.zeros(_HISTORY_BARS)
    for age in range(1, _HISTORY_BARS):
        log_volatility[age] = _next_log_volatility(random, log_volatility[age - 1], 1)
    scale = np.exp(log_volatility)[:, np.newaxis] * math.sqrt(bar / DAY)
    path = np.cumsum(scale * _daily_returns(random, _HISTORY_BARS), axis=0)
    return np.asarray(path - path[0])[::-1]


def _through(path: Floats, ends: Ints, closes: dict[int, Floats]) -> Floats:
    """Bend the path to meet the closes of longer bars, keeping its own last point."""
    misses = {
        row: closes[end] - path[row] for row, end in enumerate(ends.tolist()) if end in closes
    }
    misses[len(path) - 1] = np.zeros(len(SYMBOLS))
    rows = np.arange(len(path))
    bends = [np.interp(rows, list(misses), miss) for miss in np.array(list(misses.values())).T]
    return path + np.column_stack(bends)


def _as_ticks(times: Ints, log_moves: Floats, span: int) -> Ticks:
    codes = np.tile(np.arange(len(SYMBOLS), dtype=np.int64), len(times))
    prices = (_OPENING * np.exp(log_moves)).ravel()
    return Ticks(SYMBOLS, codes, np.repeat(times, len(SYMBOLS)), prices, span)
