"""The Basel traffic light, for any number of observations."""

from functools import lru_cache
from typing import Literal

from riskcore.arguments import check_breaches, check_confidence

Zone = Literal["green", "amber", "red"]


@lru_cache(maxsize=16_384)
def traffic_light(observations: int, breaches: int, confidence: float) -> Zone:
    """Amber once P(this many breaches or fewer) reaches 95%, and red at 99.99%.

    No breaches is green, although in a short sample that probability is itself above 95%.
    """
    check_confidence(confidence)
    check_breaches(observations, breaches)
    if breaches == 0:
        return "green"
    if breaches == observations:
        return "red"
    from scipy.special import betainc  # slow to import

    probability = betainc(float(observations - breaches), breaches + 1.0, confidence)
    return "green" if probability < 0.95 else "amber" if probability < 0.9999 else "red"
