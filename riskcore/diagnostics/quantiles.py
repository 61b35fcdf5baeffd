"""The losses beside a model of them. The i-th of n values is plotted at i/(n + 1)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from riskcore.arguments import checked_sample
from riskcore.arrays import Floats
from riskcore.diagnostics.results import QuantilePairs, TailCurve
from riskcore.errors import FitError
from riskcore.tails.gpd import GpdTail, unit_excess


def normal_qq(losses: ArrayLike) -> QuantilePairs:
    """All the losses against the normal with their mean and standard deviation."""
    sample, mean, deviation = _normal_fit(losses)
    return QuantilePairs(mean + deviation * ndtri(_positions(len(sample))), np.sort(sample))


def exponential_qq(tail: GpdTail) -> QuantilePairs:
    """The exceedances against an exponential tail with their mean. A heavier one curves up."""
    return _tail_qq(tail, 0.0, float(tail.excesses.mean()))


def fitted_qq(tail: GpdTail) -> QuantilePairs:
    return _tail_qq(tail, tail.xi, tail.sigma)


def tail_curve(losses: ArrayLike, tail: GpdTail) -> TailCurve:
    """The observed, fitted and normal chances of a greater loss, at each exceedance."""
    _, mean, deviation = _normal_fit(losses)
    excesses, share = tail.excesses[::-1], tail.exceedances / tail.observations
    z = excesses / tail.sigma
    with np.errstate(divide="ignore"):
        depths = np.log1p(np.maximum(tail.xi * z, -1.0)) / tail.xi if tail.xi else z
    points = tail.threshold + excesses
    return TailCurve(
        points,
        share * (1 - _positions(tail.exceedances)),
        share * np.exp(-depths),
        ndtr((mean - points) / deviation),
    )


def _tail_qq(tail: GpdTail, xi: float, sigma: float) -> QuantilePairs:
    model = sigma * unit_excess(np.array([xi]), -np.log1p(-_positions(tail.exceedances)))
    return QuantilePairs(tail.threshold + model, tail.threshold + tail.excesses[::-1])


def _positions(count: int) -> Floats:
    return np.arange(1.0, count + 1) / (count + 1)


def _normal_fit(losses: ArrayLike) -> tuple[Floats, float, float]:
    sample = checked_sample(losses, "losses", at_least=2)
    if sample.min() == sample.max():
        raise FitError(f"the losses are constant: every one is {sample[0]}")
    return sample, float(sample.mean()), float(sample.std(ddof=1))
