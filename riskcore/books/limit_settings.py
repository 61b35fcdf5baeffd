"""A limit, as configured."""

import math
from typing import Literal

from msgspec import Struct

from riskcore.errors import SettingsError

RISK_MEASURES = ("var", "cvar")
PNL_MEASURES = ("loss", "drawdown")  # no trade at the live price changes these
TRADE_MEASURES = ("order_value", "price_band")  # a book has no figure of these
MEASURES = (*RISK_MEASURES, *PNL_MEASURES, "gross", "net", "position", *TRADE_MEASURES)


class LimitSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """`warn_at` and `hysteresis` are fractions of `max`."""

    measure: str
    max: float
    horizon: str | None = None  # default: 1d if it is measured, or else the first
    confidence: float | None = None  # default: 0.99
    method: str | None = None  # default: the headline
    warn_at: float = 0.8
    hysteresis: float = 0.05
    on_violation: Literal["reduce_only", "halted"] | None = None  # latches its book so

    def __post_init__(self) -> None:
        if self.measure not in MEASURES:
            raise SettingsError(f"measure is {self.measure!r}; choose from {', '.join(MEASURES)}")
        if self.measure == "price_band" and not 0 < self.max <= 1:
            raise SettingsError(f"max is {self.max:g}; write a fraction, such as 0.05")
        if self.measure in TRADE_MEASURES and self.on_violation:
            raise SettingsError(
                f"on_violation has no use for {self.measure}, which only denies orders"
            )
        if not 0 < self.max < math.inf:
            raise SettingsError(f"max is {self.max:g}; write a positive amount of money")
        if self.confidence is not None and not 0.5 <= self.confidence < 1:
            raise SettingsError(
                f"confidence is {self.confidence:g}; write a fraction, such as 0.99"
            )
        if not 0 < self.warn_at <= 1:
            raise SettingsError(f"warn_at is {self.warn_at:g}; write a fraction, such as 0.8")
        if not 0 <= self.hysteresis < self.warn_at:
            raise SettingsError(
                f"hysteresis is {self.hysteresis:g}; write a fraction below warn_at, such as 0.05"
            )
        for name in ("horizon", "confidence", "method"):
            if self.measure not in RISK_MEASURES and getattr(self, name) is not None:
                raise SettingsError(f"{name} applies to var and cvar, not to {self.measure}")
