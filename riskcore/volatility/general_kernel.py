"""The compiled likelihood of every other GARCH and its maximizer, for returns of unit variance.

The parameters are (μ, φ, ω, ν, γ, α₁…αₚ, β₁…), with ν = ∞ for the normal. The cost is minus the
log-likelihood. The search moves a point (μ, φ, ln ω, 1/ν, shares…) whose constraints are a box:
each term of the persistence takes a share, 0 to 1, of what the terms before it left. Under
asymmetry the first two terms are (α₁ + γ)/2 and α₁/2. Equal bounds hold a coordinate still.
"""

import math

import numpy as np

from riskcore.arrays import Floats
from riskcore.kernel import kernel

MU, PHI, OMEGA, NU, GAMMA, LAGS = range(6)

# p, whether it is asymmetric, whether the variance is targeted, and the cap on the persistence.
Form = tuple[int, bool, bool, float]

_MAX_STEPS = 150
_TOLERANCE = 1e-7  # a climb ends when a step promises a smaller fall in cost
_MARGIN = 8.0  # a start that costs this much more than the best is not worth a climb
_BLOCK = 16  # factors to a logarithm: few enough that their product stays in range


@kernel
def filter_series(
    returns: Floats, parameters: Floats, form: Form, residuals: Floats, variances: Floats
) -> float:
    """Fill in the residuals and one more variance than those. Return the mean squared residual.

    Under targeting this sets ω in `parameters`.
    """
    count, p = len(returns), form[0]
    previous, presample = 0.0, 0.0
    for t in range(count):
        residuals[t] = returns[t] - parameters[MU] - parameters[PHI] * previous
        presample += residuals[t] ** 2
        previous = returns[t]
    presample /= count
    if form[2]:
        parameters[OMEGA] = presample * (1.0 - _persistence(parameters))
    omega, gamma, beta = parameters[OMEGA], parameters[GAMMA], parameters[LAGS + p]
    variance, fall = presample, 0.5 * presample
    for t in range(count + 1):
        news = omega + gamma * fall
        for i in range(p):
            news += parameters[LAGS + i] * (residuals[t - 1 - i] ** 2 if t > i else presample)
        for j in range(1, len(parameters) - LAGS - p):
            news += parameters[LAGS + p + j] * (variances[t - 1 - j] if t > j else presample)
        variances[t] = variance = news + beta * variance
        fall = min(residuals[min(t, count - 1)], 0.0) ** 2
    return presample


@kernel
def evaluate(returns: Floats, parameters: Floats, form: Form, slope: Floats) -> float:
    """The cost. Fills in its slope, by running the recursion backwards."""
    count, p = len(returns), form[0]
    q = len(parameters) - LAGS - p
    residuals, variances = np.empty(count), np.empty(count + 1)
    presample = filter_series(returns, parameters, form, residuals, variances)
    by_residual, by_variance = np.empty(count), np.zeros(count + p + q)
    cost, by_nu = _density(residuals, variances, parameters[NU], by_residual, by_variance)
    later, by_omega, beta = 0.0, 0.0, parameters[LAGS + p]
    for t in range(count - 1, -1, -1):
        own = by_variance[t]
        for j in range(1, q):
            own += parameters[LAGS + p + j] * by_variance[t + 1 + j]
        by_variance[t] = later = own + beta * later
        by_omega += later
    by_presample = 0.0
    for term in range(GAMMA, len(parameters)):
        lag = 1 if term == GAMMA else 1 + term - LAGS - (p if term >= LAGS + p else 0)
        weight, share = parameters[term], 0.5 if term == GAMMA else 1.0
        early, total = 0.0, 0.0
        for t in range(lag):
            early += share * by_variance[t]
        if term >= LAGS + p:
            for t in range(count):
                total += by_variance[t + lag] * variances[t]
        else:
            ceiling = 0.0 if term == GAMMA else math.inf
            for t in range(count):
                shock = min(residuals[t], ceiling)
                total += by_variance[t + lag] * shock * shock
                by_residual[t] += 2.0 * weight * by_variance[t + lag] * shock
        slope[term] = total + presample * (early - (share * by_omega if form[2] else 0.0))
        by_presample += weight * early
    if form[2]:
        by_presample += by_omega * (1.0 - _persistence(parameters))
    by_mu, by_phi, previous, pull = 0.0, 0.0, 0.0, 2.0 * by_presample / count
    for t in range(count):
        total = by_residual[t] + pull * residuals[t]
        by_mu, by_phi, previous = by_mu - total, by_phi - total * previous, returns[t]
    slope[MU], slope[PHI], slope[NU] = by_mu, by_phi, by_nu
    slope[OMEGA] = 0.0 if form[2] else by_omega
    return cost


@kernel
def _persistence(parameters: Floats) -> float:
    total: float = 0.5 * parameters[GAMMA]
    for term in range(LAGS, len(parameters)):
        total += parameters[term]
    return total


@kernel
def _density(
    residuals: Floats, variances: Floats, nu: float, by_residual: Floats, by_variance: Floats
) -> tuple[float, float]:
    """The cost and its slope in ν. Fills in each term's slope in its residual and its variance."""
    count, normal = len(residuals), math.isinf(nu)
    narrowing, power = (0.0, 1.0) if normal else (1.0 / (nu - 2.0), (nu + 1.0) / (nu - 2.0))
    log_variances, log_tails, weighted = 0.0, 0.0, 0.0
    for start in range(0, count, _BLOCK):
        product, tails = 1.0, 1.0
        for t in range(start, min(start + _BLOCK, count)):
            inverse = 1.0 / variances[t]
            ratio = residuals[t] ** 2 * inverse
            tail = 1.0 + ratio * narrowing
            weight = power / tail
            by_residual[t] = weight * residuals[t] * inverse
            by_variance[t] = 0.5 * (1.0 - weight * ratio) * inverse
            product, tails = product * variances[t], tails * tail
            weighted += weight * ratio
        log_variances += math.log(product)
        log_tails += math.log(tails)
    if normal:
        return 0.5 * (log_variances + weighted + count * math.log(2 * math.pi)), 0.0
    constant = math.lgamma(nu / 2) - math.lgamma((nu + 1) / 2) + 0.5 * math.log(math.pi * (nu - 2))
    by_constant = _digamma(nu / 2) - _digamma((nu + 1) / 2) + narrowing
    return (
        count * constant + 0.5 * (log_variances + (nu + 1.0) * log_tails),
        0.5 * (count * by_constant + log_tails - weighted * narrowing),
    )


@kernel
def _digamma(x: float) -> float:
    """Compiled code cannot cache a call to SciPy's."""
    total = 0.0
    while x < 20.0:
        total, x = total - 1.0 / x, x + 1.0
    s = 1.0 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@kernel
def parameters_at(point: Floats, form: Form) -> Floats:
    parameters = np.empty(len(point))
    parameters[MU], parameters[PHI] = point[MU], point[PHI]
    parameters[OMEGA], parameters[NU] = math.exp(point[OMEGA]), 1.0 / point[NU]
    left = form[3]
    for term in range(GAMMA, len(point)):
        parameters[term] = left * point[term]
        left *= 1.0 - point[term]
    if form[1]:
        parameters[LAGS] *= 2.0
        parameters[GAMMA] = 2.0 * parameters[GAMMA] - parameters[LAGS]
    return parameters


@kernel
def _cost_at(returns: Floats, point: Floats, form: Form, slope: Floats) -> float:
    """`evaluate`, in the coordinates of the search."""
    parameters = parameters_at(point, form)
    cost = evaluate(returns, parameters, form, slope)
    slope[OMEGA] *= parameters[OMEGA]
    slope[NU] = -slope[NU] / point[NU] ** 2 if point[NU] else 0.0
    if form[1]:
        slope[GAMMA], slope[LAGS] = 2.0 * slope[GAMMA], 2.0 * (slope[LAGS] - slope[GAMMA])
    by_left = 0.0
    for term in range(len(point) - 1, GAMMA - 1, -1):
        slope[term] -= by_left
        by_left += point[term] * slope[term]
    left = form[3]
    for term in range(GAMMA, len(point)):
        slope[term] *= left
        left *= 1.0 - point[term]
    return cost


@kernel
def maximize_likelihood(
    returns: Floats, form: Form, starts: Floats, low: Floats, high: Floats
) -> tuple[Floats, float]:
    """The best point, and its log-likelihood, which is −∞ if no climb converged."""
    costs, slope = np.empty(len(starts)), np.empty(len(low))
    for i in range(len(starts)):
        costs[i] = _cost_at(returns, starts[i], form, slope)
    best, best_cost, hopeless = np.zeros(len(low)), math.inf, math.inf
    for _ in range(len(starts)):
        pick = 0
        for i in range(len(starts)):
            if costs[i] < costs[pick]:
                pick = i
        if costs[pick] > hopeless:
            break
        point = starts[pick].copy()
        cost = _climb(returns, form, point, low, high, best, best_cost)
        if cost < best_cost - 1e-6:
            # Where one climb gains much the starts are a poor guide, and the others may too.
            hopeless = costs[pick] + 3.0 * (costs[pick] - cost) + _MARGIN
            best, best_cost = point, cost
        costs[pick] = math.inf
    return best, -best_cost


@kernel
def _climb(
    returns: Floats,
    form: Form,
    point: Floats,
    low: Floats,
    high: Floats,
    rival: Floats,
    rival_cost: float,
) -> float:
    """Move `point` to a local optimum by Newton's steps, and return its cost.

    The cost is ∞ if the climb does not converge, or heads for the optimum `rival`.
    """
    size = len(point)
    slope, nudged, trial = np.empty(size), np.empty(size), np.empty(size)
    hessian, step, free = np.zeros((size, size)), np.empty(size), np.empty(size)
    cost = _cost_at(returns, point, form, slope)
    for _ in range(_MAX_STEPS):
        for i in range(size):
            pressed = point[i] <= low[i] if slope[i] > 0 else point[i] >= high[i]
            free[i] = 0.0 if pressed else 1.0
            if not pressed:
                here, nudge = point[i], 1e-7 if point[i] + 1e-7 < high[i] else -1e-7
                point[i] += nudge
                _cost_at(returns, point, form, nudged)
                point[i] = here
                for j in range(size):
                    hessian[i, j] = (nudged[j] - slope[j]) / nudge
        _boxed_step(hessian, slope, point, low, high, free, step)
        promise, apart, longest = 0.0, 0.0, 0.0
        for i in range(size):
            promise -= step[i] * slope[i]
            apart += abs(point[i] + step[i] - rival[i]) if i >= GAMMA else 0.0
            longest = max(longest, abs(step[i]))
        if not math.isfinite(promise) or (cost > rival_cost and apart < 0.01):
            return math.inf
        # ln ω has a plateau far below its optimum, which a long step could land on.
        length = min(1.0, 2.0 / longest)
        while True:
            if length * promise < _TOLERANCE:
                return cost
            for i in range(size):
                moved = point[i] + length * step[i]
                trial[i] = low[i] if moved < low[i] + 1e-12 else moved
                trial[i] = high[i] if moved > high[i] - 1e-12 else trial[i]
            trial_cost = _cost_at(returns, trial, form, slope)
            if trial_cost < cost - 1e-4 * length * promise:
                break
            length *= 0.4
        cost = trial_cost
        for i in range(size):
            point[i] = trial[i]
    return math.inf


@kernel
def _boxed_step(
    hessian: Floats,
    slope: Floats,
    point: Floats,
    low: Floats,
    high: Floats,
    free: Floats,
    step: Floats,
) -> None:
    """Descend the quadratic model. A coordinate that meets its bound stays there."""
    size = len(point)
    target, damping = np.empty(size), 1e-9
    for i in range(size):
        step[i] = 0.0
    while True:
        while not _solve(hessian, slope, free, step, damping, target):
            damping = max(3.0 * damping, 1e-3)
            if damping > 1e12:
                step[0] = math.nan
                return
        reach, blocked = 1.0, -1
        for i in range(size):
            move = target[i] - step[i]
            room = (high[i] if move > 0 else low[i]) - point[i] - step[i]
            if free[i] and move != 0 and room / move < reach:
                reach, blocked = room / move, i
        for i in range(size):
            step[i] += reach * (target[i] - step[i])
        if blocked < 0:
            return
        free[blocked] = 0.0


@kernel
def _solve(
    hessian: Floats, slope: Floats, free: Floats, step: Floats, damping: float, target: Floats
) -> bool:
    """The damped model's minimum over the free coordinates, or False if it has none."""
    size = len(slope)
    matrix = np.zeros((size, size))
    for i in range(size):
        matrix[i, i], target[i] = 1.0, step[i]
        if free[i]:
            target[i] = -slope[i]
            for j in range(size):
                if free[j]:
                    matrix[i, j] = 0.5 * (hessian[i, j] + hessian[j, i])
                else:
                    target[i] -= hessian[i, j] * step[j]
            matrix[i, i] += damping * (abs(matrix[i, i]) + 1e-3)
    for k in range(size):
        if not matrix[k, k] > 0:
            return False
        for i in range(size):
            if i != k:
                factor = matrix[i, k] / matrix[k, k]
                target[i] -= factor * target[k]
                for j in range(k, size):
                    matrix[i, j] -= factor * matrix[k, j]
    for i in range(size):
        target[i] /= matrix[i, i]
    return True
