"""Splits and dividends."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Literal, TypeVar

import numpy as np
from msgspec import Struct

from riskcore.arrays import Floats
from riskcore.errors import SettingsError

_Prices = TypeVar("_Prices", float, Floats)
_EPOCH = date(1970, 1, 1).toordinal()
_USUAL_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])


class CorporateAction(Struct, frozen=True, tag="action"):
    """From the trading day `day` on, the symbol's price is on a new basis."""

    symbol: str
    kind: Literal["split", "dividend"]
    day: int
    amount: float  # new shares for each old one, or cash for each share

    @property
    def id(self) -> str:
        return f"{self.kind}:{self.symbol}:{date.fromordinal(self.day + _EPOCH)}"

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


def corporate_action(
    symbol: str, kind: Literal["split", "dividend"], ex_date: str, amount: float
) -> CorporateAction:
    """Raise SettingsError for a date or an amount that cannot be one."""
    try:
        day = date.fromisoformat(ex_date).toordinal() - _EPOCH
    except ValueError:
        day = -(10**6)
    if not -25_000 < day < 80_000:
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


def split_ratio(before: float, after: float) -> float | None:
    """The split that a jump looks like, allowing for that day's own move."""
    jump = math.log(before / after)
    if abs(abs(jump) - math.log(1.5)) < 0.03:
        return 1.5 if jump > 0 else 1 / 1.5
    misses = np.abs(abs(jump) - np.log(_USUAL_RATIOS))
    nearest = float(_USUAL_RATIOS[misses.argmin()])
    return (nearest if jump > 0 else 1 / nearest) if misses.min() < 0.12 else None
