"""The loops that align instruments' windows in time and add them up into books' scenarios."""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.factors.seasons import LONG_GAP
from riskcore.factors.windows import Layout
from riskcore.kernel import kernel
from riskcore.times import DAY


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
def _book_bars(instruments: Ints, layout: Layout, size: int) -> tuple[Ints, bool]:
    """The newest bars in which any of the instruments traded, and whether all traded in all."""
    ends, stops, lengths, digests = layout
    first = instruments[0]
    axis = ends[first, stops[first] - lengths[first] : stops[first]]
    alike, born = True, axis[0]
    for instrument in instruments[1:]:
        if digests[instrument] == digests[first]:
            continue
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
def _align(axis: Ints, own: Ints, values: Floats, bar: int, aligned: Floats) -> Floats:
    """The values on the book's bars, with zero where the instrument happened not to trade.

    Where its market was shut, others of its own values stand in: else a weekend of another
    market's bars would make it look riskless on Monday. With a `bar` of 0 none do.
    """
    source, spare = len(own) - 1, 0
    for index in range(len(axis) - 1, -1, -1):
        if source >= 0 and own[source] == axis[index]:
            aligned[index] = values[source]
            source -= 1
            continue
        if bar == DAY:
            shut = (axis[index] // DAY + 2) % 7 >= 5  # the bar ends a Saturday or a Sunday
        else:
            resumed = own[source + 1] if source + 1 < len(own) else axis[-1] + bar
            shut = bar > 0 and resumed - own[max(source, 0)] > LONG_GAP + bar
        aligned[index] = values[len(own) - 1 - spare % len(own)] if shut else 0.0
        spare += shut
    return aligned[: len(axis)]


@kernel
def _add_legs(
    totals: tuple[Floats, Floats, Floats],
    weights: Floats,
    returns: tuple[Floats, ...],
    residuals: tuple[Floats, ...],
) -> None:
    """Several legs in one pass, so that their windows come from memory side by side."""
    historical, filtered, unit = totals
    for index in range(len(returns[0])):
        past, scaled, standard = historical[index], filtered[index], unit[index]
        for leg in range(len(returns)):
            past += weights[leg, 0] * returns[leg][index]
            scaled += weights[leg, 1] * residuals[leg][index]
            standard += weights[leg, 2] * residuals[leg][index]
        historical[index], filtered[index], unit[index] = past, scaled, standard


@kernel
def _on_axis(
    axis: Ints,
    alike: bool,
    held: int,
    layout: Layout,
    values: tuple[Floats, Floats],
    bar: int,
    spare: Floats,
) -> tuple[Floats, Floats]:
    """An instrument's returns and residuals on a book's bars, in `spare` if they had to move."""
    ends, stops, lengths, _ = layout
    start, stop = stops[held] - lengths[held], stops[held]
    returns, residuals = values[0][held, start:stop], values[1][held, start:stop]
    if alike or _same(axis, ends[held, start:stop]):
        return returns, residuals
    return (
        _align(axis, ends[held, start:stop], returns, bar, spare[0]),
        _align(axis, ends[held, start:stop], residuals, bar, spare[1]),
    )


@kernel
def aligned_history(
    instruments: Ints,
    layout: Layout,
    values: tuple[Floats, Floats],
    size: int,
    bar: int,
) -> tuple[Ints, Floats, Floats]:
    """The ends of a book's bars, and its instruments' returns and residuals on them."""
    ends, stops, lengths, _ = layout
    axis, _ = _book_bars(instruments, layout, size)
    shape = (len(instruments), len(axis))
    returns, residuals = np.empty(shape), np.empty(shape)
    for row, held in enumerate(instruments):
        start, stop = stops[held] - lengths[held], stops[held]
        _align(axis, ends[held, start:stop], values[0][held, start:stop], bar, returns[row])
        _align(axis, ends[held, start:stop], values[1][held, start:stop], bar, residuals[row])
    return axis.copy(), returns, residuals


@kernel
def fill_scenarios(
    rows: Ints,
    books: Ints,
    offsets: Ints,
    instruments: Ints,
    exposures: Floats,
    volatilities: Floats,
    residual_scales: Floats,
    layout: Layout,
    values: tuple[Floats, Floats],
    bar: int,
    past_scales: Floats,
    decays: Floats,
    floor: float,
    results: tuple[Floats, Floats, Ints],
    book_volatilities: tuple[Floats, Floats],
) -> None:
    """Fill the chosen rows, for books whose loss is linear in their instruments' returns.

    `instruments`, `exposures`, `volatilities` and `past_scales` are by leg.
    """
    filtered, historical, counts = results
    garch, ewma = book_volatilities
    size = filtered.shape[1]
    unit, spare, shares = np.empty(size), np.empty((4, 2, size)), np.empty((len(exposures), 3))
    previous, previous_legs = 0, slice(0, 0)
    for row in rows:
        first_leg, last_leg = offsets[books[row]], offsets[books[row] + 1]
        legs = slice(first_leg, last_leg)
        # A check weighs a book twice: with its published tail, and with a fresh one.
        if _same(instruments[legs], instruments[previous_legs]) and _same(
            exposures[legs].view(np.int64), exposures[previous_legs].view(np.int64)
        ):
            filtered[row], historical[row] = filtered[previous], historical[previous]
            counts[row], garch[row], ewma[row] = counts[previous], garch[previous], ewma[previous]
            continue
        previous, previous_legs = row, legs
        axis, alike = _book_bars(instruments[legs], layout, size)
        filtered[row], historical[row], unit[:] = 0.0, 0.0, 0.0
        totals = historical[row], filtered[row], unit
        for leg in range(first_leg, last_leg):
            risk = -exposures[leg] * volatilities[leg]
            shares[leg, 0], shares[leg, 1] = -exposures[leg] * past_scales[leg], risk
            # With residuals of unit variance, the mean square of `unit` is w'DRDw.
            shares[leg, 2] = risk / residual_scales[instruments[leg]]
        leg = first_leg
        while leg < last_leg:
            a = _on_axis(axis, alike, instruments[leg], layout, values, bar, spare[0])
            if last_leg - leg < 4:
                _add_legs(totals, shares[leg:], (a[0],), (a[1],))
                leg += 1
                continue
            b = _on_axis(axis, alike, instruments[leg + 1], layout, values, bar, spare[1])
            c = _on_axis(axis, alike, instruments[leg + 2], layout, values, bar, spare[2])
            d = _on_axis(axis, alike, instruments[leg + 3], layout, values, bar, spare[3])
            _add_legs(totals, shares[leg:], (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1]))
            leg += 4
        decay = decays[books[row]]
        squares, weighted, weight, weights, sizes = 0.0, 0.0, 1.0, 0.0, 0.0
        for index in range(len(axis) - 1, -1, -1):
            squares += unit[index] ** 2
            weighted += weight * historical[row, index] ** 2
            weights += weight
            sizes += abs(historical[row, index])
            weight = weight * decay if weight > 1e-100 else 0.0  # subnormal numbers are slow
        counts[row] = len(axis)
        garch[row], ewma[row] = (
            math.sqrt(squares / len(axis)),
            max(math.sqrt(weighted / weights), floor * sizes / len(axis)),
        )
