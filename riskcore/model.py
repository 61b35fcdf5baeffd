"""The settings of the statistical model, shared by the engine and the methods."""

from typing import Literal

from msgspec import Struct

from riskcore.errors import SettingsError

RISKMETRICS_DECAY = 0.94
# A run of zero returns may not take the volatility below this share of the mean absolute return.
VOLATILITY_FLOOR = 0.25


class ModelSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What is fitted, on how much history and how often. Lengths are counted in bars."""

    window: int = 1000
    min_bars: int = 250
    refit_every: int = 20
    costly_refit_every: int = 60
    volatility: Literal["garch", "gjr"] = "garch"
    likelihood: Literal["normal", "t"] = "normal"
    mean: Literal["zero", "constant", "ar1"] = "zero"
    variance_targeting: bool = False
    seasonality: bool = True  # intraday GARCH volatility has a time-of-day factor
    ewma_lambda: float | Literal["fit"] = RISKMETRICS_DECAY
    ewma_autocorrelation: bool = False  # correct √K for the AR(1) in the book's returns
    tail_fraction: float = 0.10
    normal_mean: bool = False
    gev_block: int = 21
    simulations: int = 10_000
    innovations: Literal["normal", "t"] = "normal"
    seed: int = 0
    volatility_risk: bool = True  # or else implied volatility is held fixed

    def __post_init__(self) -> None:
        _require("window", self.window, 100, 100_000, usual=1000)
        _require("min_bars", self.min_bars, 100, 100_000, usual=250)
        _require("refit_every", self.refit_every, 1, 100_000, usual=20)
        _require("costly_refit_every", self.costly_refit_every, 1, 100_000, usual=60)
        _require("ewma_lambda", self.starting_decay, 0.5, 0.9999, usual=0.94)
        _require("tail_fraction", self.tail_fraction, 0.01, 0.5, usual=0.1)
        _require("gev_block", self.gev_block, 2, 10_000, usual=21)
        _require("simulations", self.simulations, 1000, 1_000_000, usual=10_000)
        _require("seed", self.seed, 0, 2**32, usual=0)

    @property
    def first_fit(self) -> int:
        """The bars that an instrument needs before it has a forecast."""
        return min(self.min_bars, self.window)

    @property
    def starting_decay(self) -> float:
        """The EWMA's λ, until one is fitted."""
        return RISKMETRICS_DECAY if self.ewma_lambda == "fit" else self.ewma_lambda


def _require(name: str, value: float, low: float, high: float, usual: float) -> None:
    if not low <= value <= high:
        raise SettingsError(f"{name} is {value}; write {low} to {high}, such as {usual}")
