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


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ValueError(f"confidence is {confidence}; write a fraction, such as 0.99")


def check_breaches(observations: int, breaches: int) -> None:
    if not 0 <= breaches <= observations:
        raise ValueError(f"breaches is {breaches}; it must be 0 to the {observations} observations")
