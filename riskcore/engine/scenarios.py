"""Books' loss scenarios, from their instruments' windows aligned in time."""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.engine.models import InstrumentModels
from riskcore.engine.portfolio import Portfolio
from riskcore.kernel import kernel
from riskcore.methods.method import Scenarios
from riskcore.volatility.ewma import ewma_step


def build_scenarios(
    models: InstrumentModels,
    bars: int,
    portfolio: Portfolio,
    books: Ints,
    prices: Floats,
    live: bool,
) -> Scenarios:
    """The scenarios over `bars` for books whose instruments are all ready.

    When `live`, the move since the last close can raise the volatilities, and never lowers them.
    """
    windows, decay = models.windows, models.settings.ewma_lambda
    running = models.running_returns(prices) if live else None
    exposures = portfolio.exposures(prices)
    lengths = windows.lengths[: len(prices)]
    shape = (len(books), windows.size)
    filtered, historical = np.empty(shape), np.empty(shape)
    counts = np.empty(len(books), np.int64)
    garch, ewma = np.empty(len(books)), np.empty(len(books))
    _fill(
        books,
        portfolio.offsets,
        portfolio.instruments,
        exposures,
        np.sqrt(models.garch_variances(bars, running)),
        models.table["squares"] / np.maximum(lengths, 1),
        (windows.ends, windows.stops, windows.lengths),
        (windows.returns, windows.residuals),
        math.sqrt(bars),
        decay,
        (filtered, historical, counts, garch, ewma),
    )
    if running is not None:
        move = portfolio.total(exposures * running[portfolio.instruments])[books]
        ewma = np.maximum(ewma, ewma_step(ewma, move * math.sqrt(bars), decay))
    return Scenarios(filtered, historical, counts, np.sqrt(garch), np.sqrt(ewma))


@kernel
def _same(first: Ints, second: Ints) -> bool:
    if len(first) != len(second):
        return False
    differences = 0
    for index in range(len(first)):  # no early exit, so that it vectorises
        differences |= first[index] ^ second[index]
    return differences == 0


@kernel
def _newest_of_both(first: Ints, second: Ints, size: int) -> Ints:
    union = np.empty(size, np.int64)
    left, right, start = len(first) - 1, len(second) - 1, size
    while start > 0 and (left >= 0 or right >= 0):
        start -= 1
        take_left = right < 0 or (left >= 0 and first[left] >= second[right])
        union[start] = first[left] if take_left else second[right]
        if left >= 0 and first[left] == union[start]:
            left -= 1
        if right >= 0 and second[right] == union[start]:
            right -= 1
    return union[start:]


@kernel
def _book_bars(instruments: Ints, layout: tuple[Ints, Ints, Ints], size: int) -> tuple[Ints, bool]:
    """The newest bars in which any of the instruments traded, and whether all traded in all."""
    ends, stops, lengths = layout
    first = instruments[0]
    axis = ends[first, stops[first] - lengths[first] : stops[first]]
    alike, born = True, axis[0]
    for instrument in instruments[1:]:
        own = ends[instrument, stops[instrument] - lengths[instrument] : stops[instrument]]
        born = max(born, own[0])
        if not _same(axis, own):
            axis, alike = _newest_of_both(axis, own, size), False
    # Bars from before an instrument's first would count it as riskless.
    start = 0
    while axis[start] < born:
        start += 1
    return axis[start:], alike


@kernel
def _align(axis: Ints, own: Ints, values: Floats, aligned: Floats) -> Floats:
    """The values on the book's bars, and zero in a bar where the instrument did not trade."""
    source = len(own) - 1
    for index in range(len(axis) - 1, -1, -1):
        if source >= 0 and own[source] == axis[index]:
            aligned[index] = values[source]
            source -= 1
        else:
            aligned[index] = 0.0
    return aligned[: len(axis)]


@kernel
def _add(total: Floats, weight: float, values: Floats) -> None:
    for index in range(len(values)):
        total[index] += weight * values[index]


@kernel
def _fill(
    books: Ints,
    offsets: Ints,
    instruments: Ints,
    exposures: Floats,
    volatilities: Floats,
    mean_squares: Floats,
    layout: tuple[Ints, Ints, Ints],
    values: tuple[Floats, Floats],
    root_bars: float,
    decay: float,
    results: tuple[Floats, Floats, Ints, Floats, Floats],
) -> None:
    ends, stops, lengths = layout
    filtered, historical, counts, garch, ewma = results
    size = filtered.shape[1]
    unit, spare_returns, spare_residuals = np.empty(size), np.empty(size), np.empty(size)
    for row in range(len(books)):
        first_leg, last_leg = offsets[books[row]], offsets[books[row] + 1]
        axis, alike = _book_bars(instruments[first_leg:last_leg], layout, size)
        filtered[row], historical[row], unit[:] = 0.0, 0.0, 0.0
        for leg in range(first_leg, last_leg):
            held = instruments[leg]
            start, stop = stops[held] - lengths[held], stops[held]
            returns, residuals = values[0][held, start:stop], values[1][held, start:stop]
            if not alike and not _same(axis, ends[held, start:stop]):
                returns = _align(axis, ends[held, start:stop], returns, spare_returns)
                residuals = _align(axis, ends[held, start:stop], residuals, spare_residuals)
            risk = -exposures[leg] * volatilities[held]
            _add(historical[row], -exposures[leg] * root_bars, returns)
            _add(filtered[row], risk, residuals)
            # With residuals of unit variance, this sum's mean square is w'DRDw.
            _add(unit, risk / math.sqrt(mean_squares[held]), residuals)
        squares, weighted, weight, weights = 0.0, 0.0, 1.0, 0.0
        for index in range(len(axis) - 1, -1, -1):
            squares += unit[index] ** 2
            weighted += weight * historical[row, index] ** 2
            weights += weight
            weight = weight * decay if weight > 1e-100 else 0.0  # subnormal numbers are slow
        counts[row], garch[row], ewma[row] = len(axis), squares / len(axis), weighted / weights
