"""The loops that align instruments' windows in time and add them up into books' scenarios."""

import math

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.factors.alignment import IN_PLACE, NOT_KEPT, STRAY, UNKNOWN, Alignment
from riskcore.factors.estimates import Series
from riskcore.factors.windows import Layout
from riskcore.kernel import kernel
from riskcore.records import Records
from riskcore.times import DAY, LONG_GAP, LONGEST_CLOSURE

# The windows' layout, returns and residuals; each instrument's filler; and the average factor.
Past = tuple[Layout, Floats, Floats, Records, Series]
# The instrument that has the most of a book's bars, or -1; and whether it has just those.
Lead = tuple[int, bool]
Bars = tuple[Ints, Lead]  # a book's, by their ends
Totals = tuple[
    Floats, Floats, Floats
]  # a book's losses: historical, filtered, and of unit variance


def _heavy_tailed(count: int) -> Floats:
    """Evenly spaced quantiles of Student's t with four degrees of freedom, with variance 1."""
    levels = (np.arange(count) + 0.5) / count
    root = np.sqrt(4 * levels * (1 - levels))
    draws = np.sign(levels - 0.5) * np.sqrt(np.cos(np.arccos(root) / 3) / root - 1)
    standard: Floats = draws / np.sqrt(np.mean(draws**2))
    return standard


_DRAWS = _heavy_tailed(1024)
_UNRELATED_BARS = 20  # a correlation of zero counts as this many, beside the bars that are shared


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
def _common_factor(filler: np.void, past: Past) -> Series:
    (ends, stops, lengths, _), returns, residuals, _, average = past
    proxy = filler["proxy"]
    if proxy < 0:
        return average
    start, stop = stops[proxy] - lengths[proxy], stops[proxy]
    return ends[proxy, start:stop], returns[proxy, start:stop], residuals[proxy, start:stop]


@kernel
def _survey(instrument: int, layout: Layout, size: int, alignment: Alignment) -> None:
    """Note which of the shared bars it has."""
    ends, stops, lengths, _ = layout
    axis, counts, masks, _, _, _ = alignment
    own = ends[instrument, stops[instrument] - lengths[instrument] : stops[instrument]]
    at = len(own) - 1
    for word in range(masks.shape[1] - 1, -1, -1):
        bits = np.uint64(0)
        for index in range(min(64 * word + 64, len(axis)) - 1, 64 * word - 1, -1):
            found = at >= 0 and own[at] == axis[index]
            bits = (bits << np.uint64(1)) | np.uint64(found)
            at -= found
        masks[instrument, word] = bits
    # A full axis has no room for older bars, and any other would take them in.
    stray = at >= 0 and (own[at] >= axis[0] or len(axis) < size)
    counts[instrument] = STRAY if stray else len(own) - 1 - at


@kernel
def _shared_lead(
    instruments: Ints, material: Flags, past: Past, size: int, alignment: Alignment
) -> int:
    """The book's lead if its windows differ, and together have just the shared bars; or -1."""
    layout, _, _, fillers, _ = past
    axis, counts, masks, _, _, _ = alignment
    lead, most, least = -1, 0, len(axis)
    union = np.zeros(masks.shape[1], np.uint64)
    for at, instrument in enumerate(instruments):
        held = fillers[instrument]["bars"]
        if not (material[at] and held >= 0):
            continue
        if counts[held] == UNKNOWN:
            _survey(held, layout, size, alignment)
        count = counts[held]
        if count == STRAY:
            return -1
        for word in range(len(union)):
            union[word] |= masks[held, word]
        if count > most or (count == most and fillers[held]["seed"] < fillers[lead]["seed"]):
            lead, most = held, count
        least = min(least, count)
    for word in range(len(union)):
        if union[word] != ~np.uint64(0) >> np.uint64(max(64 * word + 64 - len(axis), 0)):
            return -1
    return lead if least < len(axis) else -1


@kernel
def book_bars(
    instruments: Ints, material: Flags, past: Past, size: int, alignment: Alignment
) -> Bars:
    """The newest bars in which any material instrument traded, and the one that leads the book.

    A young instrument has a say only where none has a model, and then gives its common factor's.
    """
    if len(alignment[0]):
        shared = _shared_lead(instruments, material, past, size, alignment)
        if shared >= 0:
            return alignment[0], (shared, False)
    (ends, stops, lengths, digests), _, _, fillers, _ = past
    first, whole = -1, True
    axis = ends[0, :0]
    for at, instrument in enumerate(instruments):
        held = fillers[instrument]["bars"]
        if not (material[at] and held >= 0):
            continue
        own = ends[held, stops[held] - lengths[held] : stops[held]]
        if first < 0:
            first, axis = held, own
        elif digests[held] != digests[first] and not _same(axis, own):
            whole, axis = False, _newest_of_both(axis, own, size)
    for at, held in enumerate(instruments):
        if first < 0 and material[at]:
            axis = _newest_of_both(axis, _common_factor(fillers[held], past)[0], size)
    lead, most = first, 0
    for at, instrument in enumerate(instruments):
        held = fillers[instrument]["bars"]
        if not whole and material[at] and held >= 0:
            own = ends[held, stops[held] - lengths[held] : stops[held]]
            count = len(own) - _place(own, axis[0])
            if count > most or (count == most and fillers[held]["seed"] < fillers[lead]["seed"]):
                lead, most = held, count
    return axis, (lead, whole and first >= 0)


@kernel
def _place(ends: Ints, end: int) -> int:
    """How many are earlier. NumPy's search takes far longer to compile."""
    low, high = 0, len(ends)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ends[middle] < end else (low, middle)
    return low


@kernel
def _value_at(series: tuple[Ints, Floats], end: int) -> float:
    at = _place(series[0], end)
    return float(series[1][at]) if at < len(series[0]) and series[0][at] == end else math.nan


@kernel
def _regression(own: Ints, values: Floats, lead: tuple[Ints, Floats]) -> tuple[float, float]:
    """The slope of the values on the lead's, and the share of their deviation that it leaves."""
    products = own_squares = lead_squares = shared = 0.0
    at = 0
    for index in range(len(own)):
        while at < len(lead[0]) and lead[0][at] < own[index]:
            at += 1
        if at < len(lead[0]) and lead[0][at] == own[index]:
            led = lead[1][at]
            products += led * values[index]
            own_squares += values[index] ** 2
            lead_squares += led**2
            shared += 1
    if own_squares * lead_squares == 0:
        return 0.0, 1.0
    products *= shared / (shared + _UNRELATED_BARS)
    return products / lead_squares, math.sqrt(1 - products**2 / (own_squares * lead_squares))


@kernel
def _align(
    axis: Ints, own: Ints, values: Floats, lead: tuple[Ints, Floats], bar: int, aligned: Floats
) -> bool:
    """The values on the book's bars, with zero where the instrument happened not to trade.

    Where its market was shut, others of its own values stand in: else a weekend of another
    market's bars would make it look riskless on Monday. In each, the part that followed the `lead`
    follows its move in this bar instead, which keeps their correlation. A `bar` of 0 lends none.
    Return whether any stood in.
    """
    source, spare, slope, rest = len(own) - 1, 0, 0.0, 1.0
    for index in range(len(axis) - 1, -1, -1):
        while source >= 0 and own[source] > axis[index]:
            source -= 1
        if source >= 0 and own[source] == axis[index]:
            aligned[index] = values[source]
            continue
        resumed = own[source + 1] if source + 1 < len(own) else axis[-1] + bar
        silence = resumed - own[max(source, 0)]
        if bar == DAY:  # the bar ends a Saturday or a Sunday, or trading was suspended
            shut = (axis[index] // DAY + 2) % 7 >= 5 or silence > LONGEST_CLOSURE + DAY
        else:
            shut = bar > 0 and silence > LONG_GAP + bar
        if not shut:
            aligned[index] = 0.0
            continue
        if not spare:
            slope, rest = _regression(own, values, lead)
        lent, spare = len(own) - 1 - spare % len(own), spare + 1
        aligned[index] = values[lent]
        led = _value_at(lead, axis[index]) if slope else math.nan
        if not math.isnan(led):
            then = _value_at(lead, own[lent])
            apart = rest * values[lent] if math.isnan(then) else values[lent] - slope * then
            aligned[index] = apart + slope * led
    return spare > 0


@kernel
def _spread(
    axis: Ints, own: Ints, returns: Floats, residuals: Floats, bar: int, into: Floats
) -> bool:
    """`_align` for both columns at once, with no branch to mispredict at each gap.

    It serves intraday bars, while the instrument has none that the axis lacks and its market was
    never shut. Return whether that held.
    """
    source, resumed, failed = len(own) - 1, axis[-1] + bar, False
    for index in range(len(axis) - 1, -1, -1):
        end = own[max(source, 0)]
        found = end == axis[index]
        failed |= (end > axis[index]) | ((not found) & (resumed - end > LONG_GAP + bar))
        own_return, own_residual = returns[max(source, 0)], residuals[max(source, 0)]
        into[0, index] = own_return if found else 0.0
        into[1, index] = own_residual if found else 0.0
        resumed = end if found else resumed
        source -= found
    return not failed


@kernel
def _draw(seed: int, end: int) -> float:
    mixed = end + seed * 0x632BE59BD9B4E019
    for _ in range(2):
        mixed = (mixed ^ ((mixed >> 31) & 0x1FFFFFFFF)) * 0x2545F4914F6CDD1D
    return float(_DRAWS[(mixed >> 40) & (len(_DRAWS) - 1)])


@kernel
def _root_mean_square(values: Floats) -> float:
    squares = 0.0
    for value in values:
        squares += value**2
    return math.sqrt(squares / len(values))


@kernel
def _fill(axis: Ints, filler: np.void, past: Past, volatility: float, into: Floats) -> None:
    """Returns and residuals for bars that the instrument lacks. `estimates` has the method."""
    ends, returns, residuals = _common_factor(filler, past)
    loading, at = filler["loading"], len(ends) - 1
    own_share = math.sqrt(1 - loading**2)
    usual = _root_mean_square(returns) if len(ends) else 1.0
    for index in range(len(axis) - 1, -1, -1):
        while at >= 0 and ends[at] > axis[index]:
            at -= 1
        own = _draw(filler["seed"], axis[index])
        if filler["either_way"]:
            loading = math.copysign(loading, _draw(~filler["seed"], axis[index]))
        if loading and at >= 0 and ends[at] == axis[index]:
            into[0, index] = volatility * (loading * returns[at] / usual + own_share * own)
            into[1, index] = loading * residuals[at] + own_share * own
        else:
            into[0, index], into[1, index] = volatility * own, own


@kernel
def _follow_series(axis: Ints, member: int, past: Past, into: Floats) -> None:
    """Turn a series' returns and residuals into a contract's. It keeps the returns that it has."""
    (ends, stops, lengths, _), returns, _, fillers, _ = past
    filler, at = fillers[member], stops[member] - 1
    loading, usual = filler["loading"], _root_mean_square(into[0, : len(axis)])
    own_share = math.sqrt(1 - loading**2)
    for index in range(len(axis) - 1, -1, -1):
        while at >= stops[member] - lengths[member] and ends[member, at] > axis[index]:
            at -= 1
        own = own_share * _draw(filler["seed"], axis[index])
        into[0, index] = filler["volatility"] * (loading * into[0, index] + usual * own)
        into[1, index] = loading * into[1, index] + own
        if at >= stops[member] - lengths[member] and ends[member, at] == axis[index]:
            into[0, index] = returns[member, at]


@kernel
def _add_legs(
    totals: Totals,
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
    axis: Ints, leading: Lead, instrument: int, past: Past, bar: int, spare: Floats
) -> tuple[Floats, Floats, bool, bool]:
    """An instrument's returns and residuals on a book's bars; whether they had to move, into
    `spare`; and whether they depend on the lead."""
    (ends, stops, lengths, digests), all_returns, all_residuals, fillers, _ = past
    held = instrument if fillers[instrument]["bars"] < 0 else fillers[instrument]["bars"]
    start, stop, filler = stops[held] - lengths[held], stops[held], fillers[held]
    own, returns = ends[held, start:stop], all_returns[held, start:stop]
    residuals = all_residuals[held, start:stop]
    lead, whole = leading
    on_axis = filler["ready"] and ((whole and digests[held] == digests[lead]) or _same(axis, own))
    if on_axis and held == instrument:
        return returns, residuals, False, False
    born, lent = 0, False
    while born < len(axis) and (not len(own) or axis[born] < own[0]):
        born += 1
    if not filler["ready"]:
        _fill(axis, filler, past, filler["volatility"], spare)
    elif born:
        _fill(axis[:born], filler, past, _root_mean_square(returns), spare)
    quick = not born and filler["ready"] and bar < DAY
    if born < len(axis) and not (quick and _spread(axis, own, returns, residuals, bar, spare)):
        first, last = (stops[lead] - lengths[lead], stops[lead]) if lead >= 0 else (0, 0)
        led = ends[lead, first:last], all_returns[lead, first:last]
        lent = _align(axis[born:], own, returns, led, bar, spare[0, born:])
        if filler["ready"]:
            led = led[0], all_residuals[lead, first:last]
            _align(axis[born:], own, residuals, led, bar, spare[1, born:])
    if held != instrument:
        _follow_series(axis, instrument, past, spare)
    return spare[0, : len(axis)], spare[1, : len(axis)], True, lent


@kernel
def _keep_aligned(instrument: int, past: Past, bar: int, alignment: Alignment) -> None:
    """Give it a row on the shared bars, unless it needs none, or its rows differ by book."""
    axis, _, _, places, rows, used = alignment
    places[instrument] = NOT_KEPT
    if used[0] < len(rows):
        moved, led = _on_axis(axis, (-1, False), instrument, past, bar, rows[used[0]])[2:]
        if not moved:
            places[instrument] = IN_PLACE
        elif not led:
            places[instrument] = used[0]
            used[0] += 1


@kernel
def prepare(instruments: Ints, past: Past, size: int, bar: int, alignment: Alignment) -> None:
    """Do now what the first book that holds these instruments would."""
    for instrument in instruments:
        if alignment[1][instrument] == UNKNOWN:
            _survey(instrument, past[0], size, alignment)
        if alignment[3][instrument] == UNKNOWN:
            _keep_aligned(instrument, past, bar, alignment)


@kernel
def _rows(
    bars: Bars,
    shared: bool,
    instrument: int,
    past: Past,
    bar: int,
    alignment: Alignment,
    spare: Floats,
) -> tuple[Floats, Floats, bool]:
    """As `_on_axis`, but from the rows that are kept, if the book's bars are the `shared` ones."""
    if shared:
        places, rows = alignment[3], alignment[4]
        if places[instrument] == UNKNOWN:
            _keep_aligned(instrument, past, bar, alignment)
        place = places[instrument]
        if place >= 0:
            return rows[place, 0], rows[place, 1], False
        if place == IN_PLACE:
            stop = past[0][1][instrument]
            start = stop - len(bars[0])
            return past[1][instrument, start:stop], past[2][instrument, start:stop], False
    returns, residuals, _, led = _on_axis(bars[0], bars[1], instrument, past, bar, spare)
    return returns, residuals, led


@kernel
def _is_shared(axis: Ints, alignment: Alignment) -> bool:
    return len(axis) > 0 and _same(axis, alignment[0])


@kernel
def aligned_rows(
    bars: Bars, instruments: Ints, past: Past, bar: int, alignment: Alignment
) -> tuple[Floats, Floats, bool]:
    """The instruments' returns and residuals on these bars, and whether any follows the lead."""
    count, shared, any_led = len(bars[0]), _is_shared(bars[0], alignment), False
    shape, spare = (len(instruments), count), np.empty((2, count))
    returns, residuals = np.empty(shape), np.empty(shape)
    for row, held in enumerate(instruments):
        own_returns, own_residuals, led = _rows(bars, shared, held, past, bar, alignment, spare)
        any_led |= led
        for index in range(count):
            returns[row, index], residuals[row, index] = own_returns[index], own_residuals[index]
    return returns, residuals, any_led


@kernel
def add_rows(
    totals: Totals,
    bars: Bars,
    instruments: Ints,
    shares: Floats,
    past: Past,
    bar: int,
    alignment: Alignment,
) -> bool:
    """Add legs to a book's totals, by their `shares` [leg, total]. Return whether any is led."""
    shared, spare = _is_shared(bars[0], alignment), np.empty((4, 2, len(bars[0])))
    leg, led = 0, False
    while leg < len(instruments):
        a = _rows(bars, shared, instruments[leg], past, bar, alignment, spare[0])
        if len(instruments) - leg < 4:
            _add_legs(totals, shares[leg:], (a[0],), (a[1],))
            leg, led = leg + 1, led | a[2]
            continue
        b = _rows(bars, shared, instruments[leg + 1], past, bar, alignment, spare[1])
        c = _rows(bars, shared, instruments[leg + 2], past, bar, alignment, spare[2])
        d = _rows(bars, shared, instruments[leg + 3], past, bar, alignment, spare[3])
        _add_legs(totals, shares[leg:], (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1]))
        leg, led = leg + 4, led | a[2] | b[2] | c[2] | d[2]
    return led


@kernel
def _volatilities(
    historical: Floats, unit: Floats, decay: float, floor: float
) -> tuple[float, float]:
    """A book's, by GARCH and by the EWMA."""
    squares, weighted, weight, weights, sizes = 0.0, 0.0, 1.0, 0.0, 0.0
    for index in range(len(unit) - 1, -1, -1):
        squares += unit[index] ** 2
        weighted += weight * historical[index] ** 2
        weights += weight
        sizes += abs(historical[index])
        weight = weight * decay if weight > 1e-100 else 0.0  # subnormal numbers are slow
    ewma = max(math.sqrt(weighted / weights), floor * sizes / len(unit))
    return math.sqrt(squares / len(unit)), ewma


@kernel
def add_cases(
    base: Floats,
    changes: Floats,
    shares: Floats,
    rows: tuple[Floats, Floats],
    decay: float,
    floor: float,
) -> tuple[Floats, Floats]:
    """The totals [total, case, bar] of a book with `changes` [case, leg] to some legs, whose
    `shares` are for one unit; and its two volatilities [2, case]."""
    totals, volatilities = np.empty((3, len(changes), base.shape[1])), np.empty((2, len(changes)))
    weights = np.empty((1, 3))
    for case in range(len(changes)):
        # A case often differs from the one before it only by the trades.
        own = further = 0
        for leg in range(len(shares)):
            own += changes[case, leg] != 0
            further += changes[case, leg] != changes[case - 1, leg]
        follows = case > 0 and further < own
        for total in range(3):
            into, start = totals[total, case], totals[total, case - 1] if follows else base[total]
            for index in range(len(into)):
                into[index] = start[index]
        sums = totals[0, case], totals[1, case], totals[2, case]
        for leg in range(len(shares)):
            change = changes[case, leg] - (changes[case - 1, leg] if follows else 0.0)
            if change:
                for total in range(3):
                    weights[0, total] = change * shares[leg, total]
                _add_legs(sums, weights, (rows[0][leg],), (rows[1][leg],))
        volatilities[0, case], volatilities[1, case] = _volatilities(sums[0], sums[2], decay, floor)
    return totals, volatilities


@kernel
def fill_scenarios(
    rows: Ints,
    books: Ints,
    offsets: Ints,
    instruments: Ints,
    material: Flags,
    exposures: Floats,
    volatilities: Floats,
    residual_scales: Floats,
    past: Past,
    bar: int,
    alignment: Alignment,
    past_scales: Floats,
    decays: Floats,
    floor: float,
    results: tuple[Floats, Floats, Ints],
    book_volatilities: tuple[Floats, Floats],
) -> None:
    """Fill the chosen rows, for books whose loss is linear in their instruments' returns.

    `instruments`, `material`, `exposures`, `volatilities` and `past_scales` are by leg.
    """
    filtered, historical, counts = results
    garch, ewma = book_volatilities
    size = filtered.shape[1]
    unit, shares = np.empty(size), np.empty((len(exposures), 3))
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
        bars = book_bars(instruments[legs], material[legs], past, size, alignment)
        filtered[row], historical[row], unit[:] = 0.0, 0.0, 0.0
        totals = historical[row], filtered[row], unit
        for leg in range(first_leg, last_leg):
            risk = -exposures[leg] * volatilities[leg]
            shares[leg, 0], shares[leg, 1] = -exposures[leg] * past_scales[leg], risk
            # With residuals of unit variance, the mean square of `unit` is w'DRDw.
            shares[leg, 2] = risk / residual_scales[instruments[leg]]
        add_rows(totals, bars, instruments[legs], shares[legs], past, bar, alignment)
        count = counts[row] = len(bars[0])
        garch[row], ewma[row] = _volatilities(
            historical[row], unit[:count], decays[books[row]], floor
        )
