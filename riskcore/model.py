"""The settings of the statistical model, shared by the engine and the methods."""

from msgspec import Struct

from riskcore.errors import SettingsError


class ModelSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How much history the models see and how often they are refitted, all counted in bars."""

    window: int = 1000
    min_bars: int = 250
    refit_every: int = 20
    ewma_lambda: float = 0.94
    tail_fraction: float = 0.10

    def __post_init__(self) -> None:
        _require("window", self.window, 100, 100_000, usual=1000)
        _require("min_bars", self.min_bars, 100, 100_000, usual=250)
        _require("refit_every", self.refit_every, 1, 100_000, usual=20)
        _require("ewma_lambda", self.ewma_lambda, 0.5, 0.9999, usual=0.94)
        _require("tail_fraction", self.tail_fraction, 0.01, 0.5, usual=0.1)

    @property
    def first_fit(self) -> int:
        """The bars that an instrument needs before it has a forecast."""
        return min(self.min_bars, self.window)


def _require(name: str, value: float, low: float, high: float, usual: float) -> None:
    if not low <= value <= high:
        raise SettingsError(f"{name} is {value}; write {low} to {high}, such as {usual}")
