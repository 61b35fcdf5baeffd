"""Which GARCH is fitted: its parameters, their bounds, and where the search for them starts."""

import math
from functools import lru_cache
from numbers import Integral
from typing import Literal, NamedTuple, get_args

import numpy as np

from riskcore.arrays import Floats
from riskcore.volatility.garch_kernel import MAX_PERSISTENCE, MIN_OMEGA
from riskcore.volatility.general_kernel import GAMMA, LAGS, MU, NU, OMEGA, PHI, Form

Mean = Literal["zero", "constant", "ar1"]
Likelihood = Literal["normal", "t"]

MAX_LAGS = 10
MAX_PHI = 0.999
MIN_NU, MAX_NU = 2.05, 500.0

# (Σα, Σβ), from long memory to none: the likelihood can have an optimum near each.
_STARTS = ((0.004, 0.994), (0.025, 0.97), (0.08, 0.89), (0.15, 0.6), (0.15, 0.05))


class Specification(NamedTuple):
    mean: Mean
    asymmetric: bool
    likelihood: Likelihood
    variance_targeting: bool
    p: int
    q: int

    @property
    def form(self) -> Form:
        return int(self.p), bool(self.asymmetric), bool(self.variance_targeting), MAX_PERSISTENCE

    @property
    def estimated(self) -> dict[str, int]:
        """The position of each free parameter, by name."""
        optional = (
            ("mu", MU, self.mean != "zero"),
            ("phi", PHI, self.mean == "ar1"),
            ("omega", OMEGA, not self.variance_targeting),
            ("gamma", GAMMA, self.asymmetric),
            ("nu", NU, self.likelihood == "t"),
        )
        positions = {name: position for name, position, free in optional if free}
        for name, first, count in (("alpha", LAGS, self.p), ("beta", LAGS + self.p, self.q)):
            positions |= {f"{name}{i + 1}" if count > 1 else name: first + i for i in range(count)}
        return positions

    def check(self) -> None:
        for name, value, kind in (
            ("mean", self.mean, Mean),
            ("likelihood", self.likelihood, Likelihood),
        ):
            if value not in get_args(kind):
                raise ValueError(f"{name} is {value!r}; choose from {', '.join(get_args(kind))}")
        for name, lags in (("p", self.p), ("q", self.q)):
            if not isinstance(lags, Integral) or not 1 <= int(lags) <= MAX_LAGS:
                raise ValueError(f"{name} is {lags!r}; write 1 to {MAX_LAGS}, such as 1")


@lru_cache(maxsize=64)
def search_space(model: Specification) -> tuple[Floats, Floats, Floats]:
    """The starts, and the low and high bounds, in the coordinates of the kernel's search."""
    bounds = np.zeros((LAGS + model.p + model.q, 2))
    bounds[:LAGS] = (
        (-10.0, 10.0),
        (-MAX_PHI, MAX_PHI),
        (math.log(MIN_OMEGA), math.log(100.0)),
        (1 / MAX_NU, 1 / MIN_NU),
        (0.0, 1.0),
    )
    bounds[LAGS:, 1] = 1.0
    bounds[[at for at in range(LAGS) if at not in model.estimated.values()]] = 0.0
    low, high = bounds.T.copy()
    starts = []
    for alpha, beta in _STARTS:
        for lag in sorted({0, model.q - 1}):
            terms = np.zeros(len(bounds) - GAMMA)
            terms[1 : 1 + model.p], terms[1 + model.p + lag] = alpha / model.p, beta
            if model.asymmetric:
                terms[:2] = terms[1] / 2
            shares = terms / (MAX_PERSISTENCE - np.cumsum(terms) + terms)
            starts.append([0.0, 0.0, math.log(1 - alpha - beta), 1 / 6, *shares])
    return np.clip(np.array(starts), low, high), low, high
