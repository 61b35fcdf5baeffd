"""The compiled GARCH(1,1) likelihood and its maximizer, for returns of unit variance.

A point is (ω, α, β, μ). The cost is Σ(ln σ²ₜ + ε²ₜ/σ²ₜ): minus twice the log-likelihood, less a
constant. Each step minimizes a quadratic model of the cost within the constraints. Its curvature
is the Hessian where that is positive definite, and Fisher's information elsewhere.
"""

import math

import numpy as np

from riskcore.arrays import Floats
from riskcore.kernel import kernel

MAX_PERSISTENCE = 1.0 - 1e-6
MIN_OMEGA = 1e-8

# The constraints, as _NORMALS @ point >= _BOUNDS.
_NORMALS = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, -1, -1, 0]])
_BOUNDS = np.array([MIN_OMEGA, 0.0, 0.0, -MAX_PERSISTENCE])

# The likelihood often has optima at different lengths of memory. So the starts come in bands of
# β, and the search climbs from the best (α, β) of each band.
_STARTS = (
    ((0.002, 0.997), (0.005, 0.99), (0.012, 0.985), (0.01, 0.97), (0.025, 0.97)),
    ((0.04, 0.94), (0.06, 0.90), (0.09, 0.89), (0.04, 0.85), (0.11, 0.80), (0.18, 0.79)),
    ((0.05, 0.60), (0.17, 0.60), (0.45, 0.40)),
    ((0.05, 0.05), (0.20, 0.05)),
)
_ALPHAS, _BETAS = np.concatenate(_STARTS).T.copy()
_BANDS = np.array([band for band, starts in enumerate(_STARTS) for _ in starts])
_MARGIN = 16.0  # a band whose start costs this much more than the best is not worth a climb
_MAX_STEPS = 200
_BLOCK = 32  # variances to a logarithm: few enough that their product stays in range

# A climb ends when a step promises a smaller fall in cost than this. Newton's steps square the
# error, so they can end sooner, by taking the last one on trust.
_TOLERANCE = 1e-9
_NEWTON_TOLERANCE = 1e-4


@kernel
def standardize(returns: Floats, fit_mean: bool) -> tuple[Floats, float, float]:
    """(returns − centre) / scale, with the centre and the scale, which is 0 for a constant."""
    count = len(returns)
    total, size, varies = 0.0, 0.0, False
    for t in range(count):
        total += returns[t]
        size += abs(returns[t])
        varies |= returns[t] != returns[0]
    centre = total / count if fit_mean else 0.0
    standard = np.empty(count)
    squares = 0.0
    for t in range(count):
        squares += ((returns[t] - centre) / size) ** 2
    scale = size * math.sqrt(squares / count) if varies else 0.0
    for t in range(count):
        standard[t] = (returns[t] - centre) / scale
    return standard, centre, scale


@kernel
def filter_variances(returns: Floats, mu: float, omega: float, alpha: float, beta: float) -> Floats:
    """The forecast for each return, and then for the next."""
    count = len(returns)
    variances = np.empty(count + 1)
    variance = omega + (alpha + beta) * _moments(returns, mu)[1]
    for t in range(count):
        variances[t] = variance
        variance = omega + alpha * (returns[t] - mu) ** 2 + beta * variance
    variances[count] = variance
    return variances


@kernel
def maximize_likelihood(
    returns: Floats, fit_mean: bool
) -> tuple[float, float, float, float, float]:
    """μ, ω, α, β and the log-likelihood, which is −∞ if no climb converged."""
    costs = _start_costs(returns, _ALPHAS, _BETAS)
    best, best_cost = np.zeros(4), math.inf
    hopeless = math.inf
    for _ in range(_BANDS[-1] + 1):
        pick = 0
        for i in range(len(costs)):
            if costs[i] < costs[pick]:
                pick = i
        if costs[pick] > hopeless:
            break
        point = np.zeros(4)
        point[0], point[1], point[2] = (
            1.0 - _ALPHAS[pick] - _BETAS[pick],
            _ALPHAS[pick],
            _BETAS[pick],
        )
        cost = _climb(returns, fit_mean, point, best, best_cost)
        if cost < best_cost - 1e-6:
            # Where one climb gains much the starts are a poor guide, and the others may too.
            hopeless = costs[pick] + 3.0 * (costs[pick] - cost) + _MARGIN
            best, best_cost = point, cost
        for i in range(len(costs)):
            if _BANDS[i] == _BANDS[pick]:
                costs[i] = math.inf
    log_likelihood = -0.5 * (best_cost + len(returns) * math.log(2 * math.pi))
    return best[3], best[0], best[1], best[2], log_likelihood


@kernel
def _moments(returns: Floats, mu: float) -> tuple[float, float]:
    total, squares = 0.0, 0.0
    for t in range(len(returns)):
        total += returns[t] - mu
        squares += (returns[t] - mu) ** 2
    return total / len(returns), squares / len(returns)


@kernel
def _start_costs(returns: Floats, alphas: Floats, betas: Floats) -> Floats:
    """The cost at every start, side by side so that the inner loop is vectorized."""
    count = len(alphas)
    variances, products, costs = np.empty(count), np.empty(count), np.zeros(count)
    for i in range(count):
        variances[i] = products[i] = 1.0
    for t in range(len(returns)):
        square = returns[t] ** 2
        for i in range(len(costs)):
            variance = variances[i]
            costs[i] += square / variance
            products[i] *= variance
            variances[i] = 1.0 + alphas[i] * (square - 1.0) + betas[i] * (variance - 1.0)
        if (t + 1) % _BLOCK == 0 or t == len(returns) - 1:
            for i in range(count):
                costs[i] += math.log(products[i])
                products[i] = 1.0
    return costs


@kernel
def evaluate(
    returns: Floats, fit_mean: bool, point: Floats, exact: bool, slope: Floats, curvature: Floats
) -> float:
    """The cost. Fills in its slope, and its Hessian if `exact`, or else Fisher's information.

    h is σ², and suffixes name derivatives: w for ω, a for α, b for β, m for μ.
    """
    omega, alpha, beta, mu = point[0], point[1], point[2], point[3]
    mean, presample = _moments(returns, mu) if fit_mean else (0.0, 1.0)
    h = omega + (alpha + beta) * presample
    h_w, h_a, h_b, h_m = 1.0, presample, presample, -2.0 * (alpha + beta) * mean
    h_wb = h_ab = h_bb = 0.0
    h_am, h_bm, h_mm = -2.0 * mean, -2.0 * mean, 2.0 * (alpha + beta)
    g_m = c_wm = c_am = c_bm = c_mm = cost = 0.0
    observed = 1.0 if exact else 0.0
    # Only the recursion is serial. It fills a block, and each column of the block then adds to
    # sums of its own, which vectorizes without leaving the order of additions to the compiler.
    block, sums = np.empty((8, _BLOCK)), np.zeros((10, _BLOCK))
    for start in range(0, len(returns), _BLOCK):
        values = returns[start : start + _BLOCK]
        product = 1.0
        for i in range(len(values)):
            square = (values[i] - mu) ** 2
            block[0, i], block[1, i] = square, h
            block[2, i], block[3, i], block[4, i] = h_w, h_a, h_b
            block[5, i], block[6, i], block[7, i] = h_wb, h_ab, h_bb
            product *= h
            h_wb, h_ab, h_bb = h_w + beta * h_wb, h_a + beta * h_ab, 2.0 * h_b + beta * h_bb
            h_w, h_a, h_b = 1.0 + beta * h_w, square + beta * h_a, h + beta * h_b
            h = omega + alpha * square + beta * h
        cost += math.log(product)
        for i in range(len(values)):
            ratio, first, second, bend = _weights(block[0, i], block[1, i], observed)
            w, a, b = block[2, i], block[3, i], block[4, i]
            sums[0, i] += ratio
            sums[1, i] += first * w
            sums[2, i] += first * a
            sums[3, i] += first * b
            sums[4, i] += second * w * w
            sums[5, i] += second * w * a
            sums[6, i] += second * w * b + bend * block[5, i]
            sums[7, i] += second * a * a
            sums[8, i] += second * a * b + bend * block[6, i]
            sums[9, i] += second * b * b + bend * block[7, i]
        for i in range(len(values) if fit_mean else 0):
            residual, variance = values[i] - mu, block[1, i]
            _, first, second, bend = _weights(block[0, i], variance, observed)
            cross = observed * 2.0 * residual / (variance * variance)
            weight = second * h_m + cross
            g_m += first * h_m - 2.0 * residual / variance
            c_wm += weight * block[2, i]
            c_am += weight * block[3, i] + bend * h_am
            c_bm += weight * block[4, i] + bend * h_bm
            c_mm += (weight + cross) * h_m + bend * h_mm + 2.0 / variance
            h_am, h_bm = beta * h_am - 2.0 * residual, beta * h_bm + h_m
            h_m, h_mm = beta * h_m - 2.0 * alpha * residual, beta * h_mm + 2.0 * alpha
    for i in range(1, _BLOCK):
        for term in range(10):
            sums[term, 0] += sums[term, i]
    total = sums[:, 0]
    slope[0], slope[1], slope[2], slope[3] = total[1], total[2], total[3], g_m
    rows = (
        (total[4], total[5], total[6], c_wm),
        (total[5], total[7], total[8], c_am),
        (total[6], total[8], total[9], c_bm),
        (c_wm, c_am, c_bm, c_mm if fit_mean else 1.0),
    )
    for i in range(4):
        for j in range(4):
            curvature[i, j] = rows[i][j]
    return cost + float(total[0])


@kernel
def _weights(square: float, variance: float, observed: float) -> tuple[float, float, float, float]:
    """ε²/σ², and what multiplies h′ in the slope, and h′h′ and h″ in the curvature."""
    inverse = 1.0 / variance
    ratio = square * inverse
    first = (1.0 - ratio) * inverse
    bend = observed * first
    return ratio, first, (inverse - 2.0 * bend) * inverse, bend


@kernel
def _climb(
    returns: Floats, fit_mean: bool, point: Floats, rival: Floats, rival_cost: float
) -> float:
    """Move `point` to a local optimum and return its cost.

    The cost is ∞ if the climb does not converge, heads for the optimum `rival` that is already
    found, or levels off well short of it.
    """
    slope, curvature = np.empty(4), np.empty((4, 4))
    target, trial = np.empty(4), np.empty(4)
    exact = len(returns) > 0  # a literal True would compile `evaluate` a second time
    cost = evaluate(returns, fit_mean, point, exact, slope, curvature)
    for _ in range(_MAX_STEPS):
        _stiffen(curvature, point, slope)
        definite = _invert(curvature)
        if not definite:
            evaluate(returns, fit_mean, point, not exact, slope, curvature)
            if not _invert(curvature):
                return math.inf
        promise = _best_target(point, slope, curvature, target)
        if promise < _TOLERANCE:
            return cost
        if promise < _NEWTON_TOLERANCE and definite:
            for i in range(4):
                point[i] = target[i]
            return cost - promise
        apart = abs(target[1] - rival[1]) + abs(target[2] - rival[2])
        if cost > rival_cost and apart < 0.25 * (1.0 - rival[2]):
            return math.inf
        if definite and cost - 5.0 * promise > rival_cost + 0.5 * _MARGIN:
            return math.inf
        length = 1.0
        while True:
            for i in range(4):
                trial[i] = (1.0 - length) * point[i] + length * target[i]
            trial_cost = evaluate(returns, fit_mean, trial, exact, slope, curvature)
            if trial_cost < cost - 1e-4 * length * promise:
                break
            length *= 0.3
            if length * promise < 0.01 * _TOLERANCE:
                return cost  # what is left to gain is lost in rounding
        cost = trial_cost
        for i in range(4):
            point[i] = trial[i]
    return math.inf


@kernel
def _slack(constraint: int, point: Floats) -> float:
    slack: float = -_BOUNDS[constraint]
    for i in range(3):
        slack += _NORMALS[constraint, i] * point[i]
    return slack


@kernel
def _stiffen(curvature: Floats, point: Floats, slope: Floats) -> None:
    """Add curvature across each boundary that the point presses on.

    There the Hessian need be positive definite only along the boundary, where this adds nothing.
    """
    for constraint in range(4):
        normal = _NORMALS[constraint]
        push, size = 0.0, 0.0
        for i in range(3):
            push += normal[i] * slope[i]
            size += abs(normal[i] * curvature[i, i])
        if push > 0 and _slack(constraint, point) < 1e-14:
            for i in range(3):
                for j in range(3):
                    curvature[i, j] += 100.0 * size * normal[i] * normal[j]


@kernel
def _invert(matrix: Floats) -> bool:
    """Invert in place by Gauss-Jordan; False if the matrix is not positive definite."""
    for i in range(4):
        matrix[i, i] *= 1.0 + 1e-9  # at α = 0, ω and β can be collinear
    for k in range(4):
        pivot = matrix[k, k]
        if not pivot > 0:
            return False
        matrix[k, k] = 1.0
        for j in range(4):
            matrix[k, j] /= pivot
        for i in range(4):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(4):
                    matrix[i, j] -= factor * matrix[k, j]
    return True


@kernel
def _best_target(point: Floats, slope: Floats, inverse: Floats, target: Floats) -> float:
    """Put the quadratic model's constrained minimum in `target`; return the fall that it promises.

    Four constraints are few enough to try every set of them as equalities.
    """
    candidate, direction, remaining = np.empty(4), np.empty(4), np.empty((4, 4))
    best = -math.inf
    for active in range(14):  # sets 14 and 15 hold α, β and their sum at once, which cannot be
        promise = 0.0
        for i in range(4):
            step = 0.0
            for j in range(4):
                step -= inverse[i, j] * slope[j]
                remaining[i, j] = inverse[i, j]
            candidate[i] = point[i] + step
            promise -= 0.5 * step * slope[i]
        for constraint in range(4):
            if active >> constraint & 1:
                promise -= _project(constraint, candidate, remaining, direction)
        feasible = True
        for constraint in range(4):
            if not active >> constraint & 1:
                feasible &= _slack(constraint, candidate) >= 0
        if feasible and promise > best:
            best = promise
            # Land on the boundaries exactly, whatever the rounding.
            target[0] = MIN_OMEGA if active & 1 else candidate[0]
            target[1] = 0.0 if active & 2 else MAX_PERSISTENCE if active >= 12 else candidate[1]
            target[2] = MAX_PERSISTENCE - target[1] if active & 8 else candidate[2]
            target[2] = 0.0 if active & 4 else target[2]
            target[3] = candidate[3]
            if active == 0:
                break
    return best


@kernel
def _project(constraint: int, candidate: Floats, inverse: Floats, direction: Floats) -> float:
    """Hold the model's minimum to one boundary from now on; return the rise in cost."""
    spread = 0.0
    for i in range(4):
        direction[i] = 0.0
        for j in range(3):
            direction[i] += inverse[i, j] * _NORMALS[constraint, j]
        spread += direction[i] * _NORMALS[constraint, i]
    if not spread > 0:
        return math.inf
    slack = _slack(constraint, candidate)
    for i in range(4):
        share = direction[i] / spread
        candidate[i] -= share * slack
        for j in range(4):
            inverse[i, j] -= share * direction[j]
    return 0.5 * slack * slack / spread
