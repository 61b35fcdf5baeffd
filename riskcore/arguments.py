"""Checks on what callers hand to the statistics."""

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arrays import Floats
from riskcore.errors import FitError


def checked_sample(values: ArrayLike, name: str, at_least: int) -> Floats:
    """The values as one contiguous series of finite floats, or a FitError that says why not."""
    sample = np.asarray(values, dtype=np.float64, order="C")
    if sample.ndim != 1:
        raise FitError(f"{name} have shape {sample.shape}; give one series")
    if len(sample) < at_least:
        raise FitError(f"too few {name}: {len(sample)}, where {at_least} or more are needed")
    finite = np.isfinite(sample)
    if not finite.all():
        first = int(finite.argmin())
        raise FitError(f"{name}[{first}] is {sample[first]}; every value must be finite")
    return sample


def checked_forecasts(values: ArrayLike, name: str, count: int, *, gaps: bool = False) -> Floats:
    """A forecast for each of `count` losses, from as many or from one. `gaps` allows NaN."""
    given = np.asarray(values, np.float64)
    if given.ndim and given.shape != (count,):
        raise FitError(f"{name} has shape {given.shape}; give one for each of the {count} losses")
    each = np.broadcast_to(given, count)
    return each if gaps else checked_sample(each, name, count)


def checked_covariance(values: ArrayLike, size: int) -> Floats:
    """The values as the covariance matrix of `size` exposures. It may be singular."""
    sigma = np.asarray(values, np.float64)
    if sigma.shape != (size, size):
        raise FitError(f"covariances have shape {sigma.shape}, for {size} exposures")
    if not np.isfinite(sigma).all():
        bad = sigma[~np.isfinite(sigma)][0]
        raise FitError(f"covariances hold {bad}; every value must be finite")
    rounding = 1e-9 * np.abs(sigma).max()
    if np.abs(sigma - sigma.T).max() > rounding or np.linalg.eigvalsh(sigma)[0] < -rounding:
        raise FitError("covariances are not symmetric and positive semidefinite")
    return sigma


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ValueError(f"confidence is {confidence}; write a fraction, such as 0.99")


def check_breaches(observations: int, breaches: int) -> None:
    if not 0 <= breaches <= observations:
        raise ValueError(f"breaches is {breaches}; it must be 0 to the {observations} observations")
