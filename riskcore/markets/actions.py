"""Splits, dividends, and corrections of past closes."""

import math
from collections.abc import Mapping
from typing import Literal, TypeVar

import numpy as np
from msgspec import Struct

from riskcore.arrays import Floats
from riskcore.errors import SettingsError
from riskcore.times import format_day, parse_day

_Prices = TypeVar("_Prices", float, Floats)
_USUAL_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])


class CorporateAction(Struct, frozen=True, tag="action"):
    """From the trading day `day` on, the symbol's price is on a new basis."""

    symbol: str
    kind: Literal["split", "dividend"]
    day: int
    amount: float  # new shares for each old one, or cash for each share

    @property
    def id(self) -> str:
        return f"{self.kind}:{self.symbol}:{format_day(self.day)}"

    @property
    def ratio(self) -> float:
        return self.amount if self.kind == "split" else 1.0

    @property
    def cash(self) -> float:
        return self.amount if self.kind == "dividend" else 0.0

    def adjust(self, earlier: _Prices) -> _Prices:
        """An earlier price, on the new basis."""
        return earlier / self.ratio - self.cash

    def shows_in(self, before: float, after: float) -> bool:
        """Whether two prices either side of it are unadjusted, as far as they can tell."""
        return (
            self.kind == "dividend"
            or min(before, after) <= 0
            or abs(math.log(after / self.adjust(before))) < abs(math.log(after / before))
        )


class Correction(Struct, frozen=True, tag="correction"):
    """The symbol's close on the trading day `day` was `price`. With None, it had no close."""

    symbol: str
    day: int
    price: float | None


def corporate_action(
    symbol: str, kind: Literal["split", "dividend"], ex_date: str, amount: float
) -> CorporateAction:
    """Raise SettingsError for a date or an amount that cannot be one."""
    if (day := parse_day(ex_date)) is None:
        raise SettingsError(f"{kind}s has {ex_date[:20]!r}; write the ex-date, as 2020-08-31")
    if kind == "split" and not (1e-4 <= amount <= 1e4 and amount != 1):
        raise SettingsError(
            f"splits.{ex_date} is {amount:g}; write 4 for 4-for-1, 0.1 for 1-for-10"
        )
    if not 0 < amount < math.inf:
        raise SettingsError(f"dividends.{ex_date} is {amount:g}; write the cash for each share")
    return CorporateAction(symbol, kind, day, amount)


def configured_actions(
    symbol: str, splits: Mapping[str, float], dividends: Mapping[str, float]
) -> list[CorporateAction]:
    return [
        *(corporate_action(symbol, "split", *each) for each in splits.items()),
        *(corporate_action(symbol, "dividend", *each) for each in dividends.items()),
    ]


def split_ratio(before: float, after: float, tolerance: float = 0.12) -> float | None:
    """The split that a jump looks like, allowing for that day's own move."""
    jump = math.log(before / after)
    if abs(abs(jump) - math.log(1.5)) < 0.03:
        return 1.5 if jump > 0 else 1 / 1.5
    misses = np.abs(abs(jump) - np.log(_USUAL_RATIOS))
    nearest = float(_USUAL_RATIOS[misses.argmin()])
    return (nearest if jump > 0 else 1 / nearest) if misses.min() < tolerance else None
