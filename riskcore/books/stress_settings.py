"""A stress test, as configured or posted."""

from msgspec import Struct, field

from riskcore.errors import SettingsError
from riskcore.names import require_name

MOST_SHOCKS = 10_000


class StressSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Simple returns by symbol. `default` moves every other symbol that is no exchange rate.

    `volatility` is a relative change in every implied volatility.
    """

    shocks: dict[str, float] = field(default_factory=dict)
    default: float | None = None
    volatility: float | None = None

    def __post_init__(self) -> None:
        if not self.shocks and self.default is None and self.volatility is None:
            raise SettingsError(
                "shocks is empty; give a symbol a return, or set default or volatility"
            )
        if len(self.shocks) > MOST_SHOCKS:
            raise SettingsError(f"shocks has {len(self.shocks):,} symbols; at most {MOST_SHOCKS:,}")
        for symbol, shock in self.shocks.items():
            require_name("shocks", symbol)
            _require_return(f"shocks.{symbol}", shock)
        _require_return("default", self.default or 0.0)
        _require_return("volatility", self.volatility or 0.0)


def _require_return(setting: str, shock: float) -> None:
    if not -1 <= shock <= 10:
        raise SettingsError(
            f"{setting} is {shock:g}; write a return from -1 to 10, such as -0.1 for a fall of 10%"
        )
