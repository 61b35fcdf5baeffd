"""An instrument's volatility as the mean of four averages of its absolute returns.

The weights are fixed, so there is nothing to fit. docs/reference/adaptive.md has the equations.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats, Ints
from riskcore.kernel import kernel
from riskcore.records import Records

FILTER = np.dtype(
    [
        ("levels", "f8", (5,)),  # the four averages, and the one that sets their floor
        ("count", "i8"),  # of returns
        ("still", "?"),  # the last one was zero
        ("plain", "f8", (2,)),  # a quick and a slow average of their sizes, with no finer data
        # For each source of finer data, shorter bars and then ranges: what puts it on their scale.
        ("days", "f8", (2,)),
        ("moves", "f8", (2,)),
        ("sizes", "f8", (2,)),
    ]
)

DAILY_LEVERAGE = 0.5  # a fall counts 1 + this in the two quick averages, and a rise 1 - this
DEVIATION = 1.35  # over the mean absolute return. No figure of a modelled book depends on it.

_MEMORIES = np.array([4.0, 32.0, 256.0, 2048.0, 1000.0])  # bars
_FLOOR = 0.25
_FEWEST = 20  # returns, before which there is no forecast to divide by
_SOURCE_MEMORY, _PHASING_DAYS, _FORECAST_WEIGHT = 256.0, 10.0, 2.0
# Finer data is believed up to this many times what the closes alone show. A spread's bounce may
# make shorter bars wilder still, by as much again as the second figure.
_LARGEST_SIZE, _LARGEST_BOUNCE = 5.0, 4.0
_PLAIN_MEMORIES = np.array([8.0, 256.0])


@kernel
def _mean_size(levels: Floats) -> float:
    return float(max((levels[0] + levels[1] + levels[2] + levels[3]) / 4, _FLOOR * levels[4]))


@kernel
def _step(
    levels: Floats, count: int, move: float, size: float, leverage: float, sessions: float
) -> None:
    """A return that spans several `sessions` counts as that many, where that raises an average."""
    for k in range(len(_MEMORIES)):
        lesson = max(size - leverage * move, 0.0) if k < 2 else size
        rate = 1 / min(_MEMORIES[k], count)
        if sessions > 1 and lesson > levels[k]:
            rate = 1 - (1 - rate) ** sessions
        levels[k] += rate * (lesson - levels[k])


@kernel
def _sharpened(row: np.void, size: float, finer: float, forecast: float) -> float:
    """The day's size by its finer data, on the scale of its absolute returns.

    A new source takes that scale mostly from the forecast, and is phased in, so nothing jumps.
    """
    source, finer = int(finer < 0), abs(finer)
    moves, sizes, days = row["moves"], row["sizes"], row["days"]
    most = _LARGEST_SIZE * max(size, row["plain"][0], row["plain"][1])
    if not source:
        bounce = sizes[source] / moves[source] if days[source] else _LARGEST_BOUNCE
        most *= min(bounce, _LARGEST_BOUNCE)
    if finer > most:  # a wrong low, or a bad print
        return size
    days[source] += 1
    prior = _FORECAST_WEIGHT if days[source] <= _PHASING_DAYS else 0.0
    moves[source] += size + prior * forecast - moves[source] / _SOURCE_MEMORY
    sizes[source] += (1 + prior) * finer - sizes[source] / _SOURCE_MEMORY
    share = min(days[source] / _PHASING_DAYS, 1.0)
    return float(size + share * (finer * moves[source] / sizes[source] - size))


@kernel
def advance(
    table: Records, rows: Ints, returns: Floats, finer: Floats, sessions: Floats, leverage: float
) -> Floats:
    """Give each return to its row, in turn. Return the residuals.

    `finer` is the day's size from shorter bars, or minus that from its range, or zero. Only daily
    bars have a `leverage`.
    """
    residuals = np.zeros(len(rows))
    for at in range(len(rows)):
        row, move = table[rows[at]], returns[at]
        row["count"] += 1
        size, forecast = abs(move), _mean_size(row["levels"])
        known = row["count"] > _FEWEST and forecast > 0
        if known and finer[at]:
            size = _sharpened(row, size, finer[at], forecast)
        # A daily close that repeats and repeats is of a halted market, which is no calmer for it.
        halted = leverage > 0 and row["still"] and size == 0
        if not halted:
            _step(row["levels"], row["count"], move, size, leverage, sessions[at])
            plain = row["plain"]
            for k in range(len(plain)):
                plain[k] += (abs(move) - plain[k]) / min(_PLAIN_MEMORIES[k], row["count"])
        row["still"] = size == 0
        if move:
            residuals[at] = move / (DEVIATION * (forecast if known else _mean_size(row["levels"])))
    return residuals


@kernel
def raised(
    levels: Floats, counts: Ints, running: Floats, sessions: Floats, leverage: float
) -> Floats:
    """[row, level]: as they would be after the running returns, where that is more volatile."""
    after = levels.copy()
    for row in range(len(levels)):
        _step(after[row], counts[row] + 1, running[row], abs(running[row]), leverage, sessions[row])
        if not _mean_size(after[row]) > _mean_size(levels[row]):
            for k in range(len(_MEMORIES)):
                after[row, k] = levels[row, k]
    return after


def fade(levels: Floats, rows: Ints) -> None:
    """Over a night or an outage, the last few bars are forgotten."""
    levels[rows, 0] = levels[rows, 2]


def deviations(levels: Floats, bars: int = 1) -> Floats:
    """[row]: of the return over that many bars, if each has the size that is expected of it."""
    mean = sum(weight * levels[:, k] for k, weight in enumerate(_weights_ahead(bars)))
    scaled: Floats = DEVIATION * bars**0.5 * np.maximum(mean, _FLOOR * levels[:, 4])
    return scaled


@cache
def _weights_ahead(bars: int) -> tuple[float, ...]:
    """Of today's four averages in the mean forecast. Each is drawn towards their mean."""
    rates, weights, total = 1 / _MEMORIES[:4], np.full(4, 0.25), np.zeros(4)
    for _ in range(bars):
        total += weights / bars
        weights = weights * (1 - rates) + (weights * rates).sum() / 4
    return tuple(total.tolist())


@kernel
def compound(
    residuals: Floats, rows: NDArray[np.uint32], levels: Floats, leverage: float, additive: Flags
) -> Floats:
    """[factor, path]: returns over the past bars `rows` [step, path], with the floor held."""
    paths = rows.shape[1]
    shocks = np.zeros((len(residuals), paths))
    averages, drawn = np.empty((4, paths)), np.empty(paths)
    first, second, third, fourth = averages[0], averages[1], averages[2], averages[3]
    for factor in range(len(residuals)):
        lowest, compounding = (-np.inf, 0.0) if additive[factor] else (-1.0, 1.0)
        past, total, floor = residuals[factor], shocks[factor], _FLOOR * levels[factor, 4]
        for k in range(4):
            for path in range(paths):
                averages[k, path] = levels[factor, k]
        for step in range(len(rows)):
            chosen = rows[step]
            for path in range(paths):  # on its own, so that the next loop vectorizes
                drawn[path] = DEVIATION * past[chosen[path]]
            for path in range(paths):
                mean = (first[path] + second[path] + third[path] + fourth[path]) / 4
                move = max(max(mean, floor) * drawn[path], lowest)
                total[path] += move * (1.0 + compounding * total[path])
                size = abs(move)
                first[path] += (size - leverage * move - first[path]) / _MEMORIES[0]
                second[path] += (size - leverage * move - second[path]) / _MEMORIES[1]
                third[path] += (size - third[path]) / _MEMORIES[2]
                fourth[path] += (size - fourth[path]) / _MEMORIES[3]
    return shocks
