"""Options under Black-Scholes. With no time left, an option is worth what it pays.

European: V = φ(S e^(−qT) N(φd₁) − K e^(−rT) N(φd₂)), where φ is 1 for a call and −1 for a put.

American: V, and what exercise earns beyond the boundary S*(t). That boundary is found by the
iteration of Andersen, Lake and Offengenden (2016). Scenarios need only changes of value, and take
the quicker V + A(S/S*)^λ / (1 − bx² − cx) of Ju and Zhong (1999), with x = ln(S/S*).
"""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.kernel import kernel

# The columns of `options`, which has a row for each.
RIGHT, STRIKE, YEARS, RATE, YIELD, AMERICAN, VOLATILITY = range(7)
LOWEST_VOLATILITY, HIGHEST_VOLATILITY = 1e-3, 10.0

_Boundary = tuple[float, float, float, float, float]  # ln(S*/K), A/K, λ, b and c
_NO_BOUNDARY = (math.nan, 0.0, 0.0, 0.0, 0.0)
_NODES = 33  # volatilities at which the boundary is found, when there are many more scenarios
_TINY = 1e-100


def _rule(count: int) -> Floats:
    """[2, point]: shares of a time and their weights, closer together towards both ends."""
    points, weights = np.polynomial.legendre.leggauss(count)
    angles = (points + 1) * np.pi / 4
    return np.array([np.cos(angles) ** 2, weights * np.sin(2 * angles) * np.pi / 4])


def _interpolation(shares: Floats) -> Floats:
    """[..., node]: weights that give a polynomial in √time, which is 0 at expiry, at these."""
    powers = np.arange(1, len(_TIMES) + 1) / 2
    weights: Floats = shares[..., None] ** powers @ np.linalg.inv(_TIMES[:, None] ** powers)
    return np.ascontiguousarray(weights.round(12))  # BLAS rounds differently on each machine


def _normal_cubics() -> Floats:
    """[piece, power]: each has the normal distribution's value and slope at both its ends."""
    edges = np.arange(2 * _REACH * _PIECES_PER_UNIT + 2) / _PIECES_PER_UNIT - _REACH
    values = np.array([0.5 * math.erfc(-x / math.sqrt(2)) for x in edges])
    slopes = np.array([math.exp(-x * x / 2) for x in edges]) / math.sqrt(2 * math.pi)
    rise, first, last = np.diff(values), *(s / _PIECES_PER_UNIT for s in (slopes[:-1], slopes[1:]))
    return np.column_stack(
        [values[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise]
    )


_REACH, _PIECES_PER_UNIT = 9, 256
_CUBICS = _normal_cubics()
# The shares of its life that are left where the boundary is found, and how often it is improved.
_TIMES, _ROUNDS = np.sin(np.arange(1, 5) * np.pi / 8) ** 4, 4
_CURVE_RULE, _PRICE_RULE = _rule(6), _rule(24)
_CURVE_WEIGHTS = _interpolation(_TIMES[:, None] * (1 - _CURVE_RULE[0]))
_PRICE_WEIGHTS = _interpolation(1 - _PRICE_RULE[0])


@kernel
def _normal(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@kernel
def _quick_normal(x: float) -> float:
    """Within 10⁻¹², in a quarter of the time."""
    if not abs(x) < _REACH:
        return 0.0 if x < 0 else 1.0 if x > 0 else x
    place = (x + _REACH) * _PIECES_PER_UNIT
    piece = np.uint64(place)
    t = place - piece
    return float(
        _CUBICS[piece, 0]
        + t * (_CUBICS[piece, 1] + t * (_CUBICS[piece, 2] + t * _CUBICS[piece, 3]))
    )


@kernel
def _european(option: Floats, spot: float, volatility: float) -> tuple[float, float, float, float]:
    """The value, and its derivatives by the spot, the volatility and the time left."""
    right, strike, years = option[RIGHT], option[STRIKE], option[YEARS]
    spread, carry = volatility * math.sqrt(years), math.exp(-option[YIELD] * years)
    drift = (option[RATE] - option[YIELD]) * years
    d1 = (math.log(max(spot / strike, _TINY)) + drift) / spread + spread / 2
    delta = right * carry * _normal(right * d1)
    bond = right * strike * math.exp(-option[RATE] * years) * _normal(right * (d1 - spread))
    vega = spot * carry * math.exp(-0.5 * d1 * d1) * math.sqrt(years / (2 * math.pi))
    ageing = vega * volatility / (2 * years) - option[YIELD] * spot * delta + option[RATE] * bond
    return spot * delta - bond, delta, vega, ageing


@kernel
def _may_exercise_early(option: Floats) -> bool:
    """Whether it has one boundary. With both rates negative it may have two, close together."""
    earned, forgone = _as_put(option)
    return bool(option[AMERICAN] and (earned > 0 or (earned == 0 and forgone < 0)))


@kernel
def _boundary(option: Floats, volatility: float) -> _Boundary:
    right, strike, years, variance = option[RIGHT], option[STRIKE], option[YEARS], volatility**2
    growth = option[RATE] * years
    k = 2 / (variance * years) * (growth / -math.expm1(-growth) if growth else 1.0)
    tilt = 2 * (option[RATE] - option[YIELD]) / variance - 1
    root = math.sqrt(tilt**2 + 4 * k)
    power, spread = (right * root - tilt) / 2, volatility * math.sqrt(years)
    # Newton's method for the distance from the strike at which the value meets the payoff smoothly.
    near, far, distance = 0.0, 25.0, min(spread, 1.0)
    premium = ageing = 0.0
    for _ in range(60):
        spot = strike * math.exp(right * distance)
        value, delta, vega, ageing = _european(option, spot, volatility)
        premium, slack = right * (spot - strike) - value, right - delta
        miss = right * (slack - power * premium / spot)
        slope = power * (premium / spot - slack) - vega / (spot * volatility * years)
        near, far = (distance, far) if miss > 0 else (near, distance)
        step = -miss / slope
        if abs(step) < 1e-11 or far - near < 1e-11:
            break
        distance = distance + step if near < distance + step < far else (near + far) / 2
    if not premium > 0:
        return right * distance, 0.0, power, 0.0, 0.0
    discounted = math.exp(-growth) * k
    b = -discounted * k / (2 * root**2)
    c = -right / root * (2 * ageing / (variance * premium) + discounted + 2 * b)
    return right * distance, premium / strike, power, b, c


@kernel
def _premium(right: float, moneyness: float, boundary: _Boundary) -> float:
    """Of early exercise, over the strike. Past the boundary it is left to the payoff."""
    edge, size, power, b, c = boundary
    x = moneyness - edge
    if not right * x < 0:
        return 0.0
    return size * math.exp(power * x) / max(1 - (b * x + c) * x, 0.5)


@kernel
def _as_put(option: Floats) -> tuple[float, float]:
    """Its rate and yield. A call is a put with those swapped, and the spot and the strike too."""
    return (option[YIELD], option[RATE]) if option[RIGHT] > 0 else (option[RATE], option[YIELD])


@kernel
def _exercise_curve(option: Floats, volatility: float) -> Floats:
    """ln(S*/K) of the put, at the times of `_PRICE_RULE` and then now. Empty if it has none."""
    if not (option[YEARS] > 0 and _may_exercise_early(option)):
        return np.zeros(0)
    (rate, yield_), years = _as_put(option), option[YEARS]
    at_expiry = math.log(rate / yield_) if yield_ > rate else 0.0
    put, squares = np.array([-1.0, 1.0, years, rate, yield_, 1.0]), np.empty(len(_TIMES))
    for node, share in enumerate(_TIMES):  # the squared distance from `at_expiry` is smooth
        put[YEARS] = share * years
        squares[node] = (at_expiry - _boundary(put, volatility)[0]) ** 2
    for _ in range(_ROUNDS):
        for node, share in enumerate(_TIMES):
            left, edge = share * years, at_expiry - math.sqrt(squares[node])
            spread = volatility * math.sqrt(left)
            d1 = (edge + (rate - yield_) * left) / spread + spread / 2
            strike = math.exp(-rate * left) * _normal(d1 - spread)
            spot = math.exp(-yield_ * left) * _normal(d1)
            for point in range(_CURVE_RULE.shape[1]):
                ahead, weight = left * _CURVE_RULE[0, point], left * _CURVE_RULE[1, point]
                then = at_expiry - _root_between(squares, _CURVE_WEIGHTS[node, point])
                spread = volatility * math.sqrt(ahead)
                d1 = (edge - then + (rate - yield_) * ahead) / spread + spread / 2
                strike += weight * rate * math.exp(-rate * ahead) * _normal(d1 - spread)
                spot += weight * yield_ * math.exp(-yield_ * ahead) * _normal(d1)
            if strike > 0 and spot > 0:
                squares[node] = max(at_expiry - math.log(strike / spot), 0.0) ** 2
    curve = np.empty(len(_PRICE_WEIGHTS) + 1)
    for point in range(len(_PRICE_WEIGHTS)):
        curve[point] = at_expiry - _root_between(squares, _PRICE_WEIGHTS[point])
    curve[-1] = at_expiry - math.sqrt(squares[-1])
    return curve


@kernel
def _root_between(squares: Floats, weights: Floats) -> float:
    total = 0.0
    for node in range(len(squares)):
        total += weights[node] * squares[node]
    return math.sqrt(max(total, 0.0))


@kernel
def _value(option: Floats, spot: float, volatility: float, curve: Floats) -> float:
    right, strike, years = option[RIGHT], option[STRIKE], option[YEARS]
    payoff = max(right * (spot - strike), 0.0) + 0 * spot  # a NaN stays one
    if years <= 0:
        return float(payoff)
    value = _european(option, spot, volatility)[0]
    if len(curve):
        (rate, yield_), spot = _as_put(option), max(spot, _TINY)
        paid, given = (spot, strike) if right > 0 else (strike, spot)
        if math.log(given / paid) <= curve[-1]:
            return float(max(value, payoff))
        for point in range(_PRICE_RULE.shape[1]):
            ahead, weight = years * _PRICE_RULE[0, point], years * _PRICE_RULE[1, point]
            spread, beyond = volatility * math.sqrt(ahead), math.log(given / paid) - curve[point]
            d1 = (beyond + (rate - yield_) * ahead) / spread + spread / 2
            value += weight * rate * paid * math.exp(-rate * ahead) * _normal(spread - d1)
            value -= weight * yield_ * given * math.exp(-yield_ * ahead) * _normal(-d1)
    return float(payoff if option[AMERICAN] and value < payoff else value)


@kernel
def _price(option: Floats, spot: float, volatility: float) -> float:
    return _value(option, spot, volatility, _exercise_curve(option, volatility))


@kernel
def option_prices(options: Floats, spots: Floats) -> Floats:
    prices = np.empty(len(options))
    for row, option in enumerate(options):
        prices[row] = _price(option, spots[row], option[VOLATILITY])
    return prices


@kernel
def _add_premiums(option: Floats, moneyness: Floats, volatilities: Floats, into: Floats) -> None:
    low, high, count = volatilities.min(), volatilities.max(), len(into)
    right, strike = option[RIGHT], option[STRIKE]
    if low == high or count < 2 * _NODES or not high > 0:
        boundary = _boundary(option, volatilities[0])
        for at in range(count):
            if at and low != high:
                boundary = _boundary(option, volatilities[at])
            into[at] += strike * _premium(right, moneyness[at], boundary)
        return
    nodes, step = np.empty((_NODES, 5)), math.log(high / low) / (_NODES - 1)
    for node in range(_NODES):
        for column, value in enumerate(_boundary(option, low * math.exp(node * step))):
            nodes[node, column] = value
    for at in range(count):
        place = math.log(volatilities[at] / low) / step
        node = min(max(int(place), 0), _NODES - 2)
        u, v = node + 1 - place, place - node
        between = (
            u * nodes[node, 0] + v * nodes[node + 1, 0],
            u * nodes[node, 1] + v * nodes[node + 1, 1],
            u * nodes[node, 2] + v * nodes[node + 1, 2],
            u * nodes[node, 3] + v * nodes[node + 1, 3],
            u * nodes[node, 4] + v * nodes[node + 1, 4],
        )
        into[at] += strike * _premium(right, moneyness[at], between)


@kernel
def scenario_prices(
    options: Floats, levels: Floats, logs: Floats, spots: Ints, indices: Ints, following: Floats
) -> Floats:
    """[option, scenario], from `levels` [factor, scenario] and their logarithms.

    `spots` and `indices` give each option's factors. Its volatility is multiplied by (V/V₀)^β for
    the level V of its index, if that is not -1. `following` [option, 2] has ln V₀ and β.
    """
    count = levels.shape[1]
    prices = np.empty((len(options), count))
    volatilities, moneyness = np.empty(count), np.empty(count)
    for row, option in enumerate(options):
        right, strike, years, into = option[RIGHT], option[STRIKE], option[YEARS], prices[row]
        spot, log_spot = levels[spots[row]], logs[spots[row]]
        if years <= 0:
            for at in range(count):
                into[at] = max(right * (spot[at] - strike), 0.0) + 0 * spot[at]
            continue
        start, beta, index = following[row, 0], following[row, 1], indices[row]
        log_strike, root = math.log(strike), math.sqrt(years)
        for at in range(count):
            moved = math.exp(beta * (logs[index, at] - start)) if index >= 0 else 1.0
            volatility = min(max(option[VOLATILITY] * moved, 1e-6), 2 * HIGHEST_VOLATILITY)
            volatilities[at], moneyness[at] = volatility + 0 * moved, log_spot[at] - log_strike
        carry, drift = math.exp(-option[YIELD] * years), (option[RATE] - option[YIELD]) * years
        bond = strike * math.exp(-option[RATE] * years)
        for at in range(count):
            spread = volatilities[at] * root
            d1 = (moneyness[at] + drift) / spread + spread / 2
            held = spot[at] * carry * _quick_normal(right * d1)
            into[at] = right * (held - bond * _quick_normal(right * (d1 - spread)))
        if option[AMERICAN]:
            if _may_exercise_early(option):
                _add_premiums(option, moneyness, volatilities, into)
            for at in range(count):
                if into[at] < right * (spot[at] - strike):
                    into[at] = right * (spot[at] - strike)
    return prices


@kernel
def option_greeks(options: Floats, spots: Floats) -> Floats:
    """[4, option]: delta, gamma, vega and theta, for a change of 1 and for a year."""
    greeks = np.zeros((4, len(options)))
    for row in range(len(options)):
        option, spot = options[row], spots[row]
        volatility, years, right = option[VOLATILITY], option[YEARS], option[RIGHT]
        if years <= 0:
            greeks[0, row] = right * (right * (spot - option[STRIKE]) > 0) + 0 * spot
            continue
        value, delta, vega, ageing = _european(option, spot, volatility)
        gamma = vega / (spot * spot * volatility * years)
        curve = _exercise_curve(option, volatility)
        here = _value(option, spot, volatility, curve)
        if here > value:
            step = 0.01 * spot * min(volatility * math.sqrt(years), 1.0)
            up = _value(option, spot + step, volatility, curve)
            down = _value(option, spot - step, volatility, curve)
            delta, gamma = (up - down) / (2 * step), (up - 2 * here + down) / step**2
            vega = (_price(option, spot, volatility * 1.0001) - here) / (volatility * 1e-4)
            # Until it is exercised, it keeps to the Black-Scholes equation.
            carry = (option[RATE] - option[YIELD]) * spot * delta - option[RATE] * here
            held = here > right * (spot - option[STRIKE])
            ageing = held * (carry + (volatility * spot) ** 2 * gamma / 2)
        greeks[0, row], greeks[1, row], greeks[2, row], greeks[3, row] = delta, gamma, vega, -ageing
    return greeks


@kernel
def implied_volatilities(options: Floats, spots: Floats, prices: Floats) -> Floats:
    """NaN for a price that no volatility gives, such as one below what the option pays."""
    implied = np.full(len(options), np.nan)
    for row, option in enumerate(options):
        spot, price, low, high = spots[row], prices[row], LOWEST_VOLATILITY, HIGHEST_VOLATILITY
        if not (option[YEARS] > 0 and spot > 0):
            continue
        if not price > _value(option, spot, low, np.zeros(0)) + 1e-13 * spot:
            continue
        volatility, before, missed = 0.3, math.nan, math.nan
        while high - low > 1e-13:
            miss = _price(option, spot, volatility) - price
            if abs(miss) <= 1e-11 * price + 1e-14 * spot:
                implied[row] = volatility
                break
            low, high = (low, volatility) if miss > 0 else (volatility, high)
            slope = (miss - missed) / (volatility - before)
            guess = volatility - miss / (
                slope if slope > 0 else _european(option, spot, volatility)[2]
            )
            inside = low < guess < high and not abs(miss) > abs(missed) / 2
            before, missed = volatility, miss
            volatility = guess if inside else math.sqrt(low * high)
        else:  # an American price has small steps
            if low > LOWEST_VOLATILITY and high < HIGHEST_VOLATILITY:
                implied[row] = volatility
    return implied
