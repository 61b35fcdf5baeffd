"""The made-up firm that trades the simulated market: four divisions, and the desks under them."""

from typing import Literal

from monitor.config import Config
from monitor.sources.simulation import BARS
from riskcore.books.limit_settings import LimitSettings
from riskcore.books.settings import BookSettings
from riskcore.books.stress_settings import StressSettings
from riskcore.products.base.terms import InstrumentSettings
from riskcore.settings import RECOMMENDED_METHODS, FeedSettings
from riskcore.times import DAY, format_day, format_duration

_OPTION_DAYS = 730  # `simulate` writes the expiry down, and its directory may be kept for long


def demo_config(now_ns: int) -> Config:
    return Config(
        books=_books(),
        instruments=_instruments(expiry=format_day(now_ns // DAY + _OPTION_DAYS)),
        fx={"EUR/USD": "SIM-EURUSD", "USD/JPY": "SIM-USDJPY"},
        stress={
            "equity_crash": StressSettings(
                default=-0.2, shocks={"SIM-BOND": 0.02, "SIM-GOLD": 0.05}, volatility=0.5
            ),
            "tech_selloff": StressSettings(shocks={"SIM-CHIP": -0.25, "SIM-SOFT": -0.18}),
            "oil_spike": StressSettings(
                shocks={"SIM-CRUDE": 0.3, "SIM-OIL": 0.15, "SIM-AIR": -0.12}
            ),
            "rates_up": StressSettings(shocks={"SIM-BOND": -0.05, "SIM-BANK": 0.03}),
            "dollar_rally": StressSettings(shocks={"SIM-EURUSD": -0.06, "SIM-USDJPY": 0.05}),
            "volatility_spike": StressSettings(volatility=0.4),
        },
        methods=RECOMMENDED_METHODS,
        simulated=True,
        feed=FeedSettings(grace="200ms", stale_after="5s"),
        bars=tuple(format_duration(bar) for bar in reversed(BARS)),
    )


def _books() -> dict[str, BookSettings]:
    """The daily history is the same for every seed, so the VaR limits have the same room in all."""
    return {
        "firm": _book(None, {}, daily_cvar=_limit("cvar", 350_000)),
        "equities": _book(
            "firm",
            {},
            daily_var=_limit("var", 230_000),
            order_size=_limit("order_value", 1_000_000),
            price_band=_limit("price_band", 0.05),
        ),
        "growth": _book(
            "equities",
            {"SIM-CHIP": 2000, "SIM-SOFT": 1500, "SIM-AIR": 3000},
            daily_var=_limit("var", 90_000),
            daily_loss=_limit("loss", 100_000),
            drawdown=_limit("drawdown", 80_000, on_violation="reduce_only"),
        ),
        "income": _book(
            "equities",
            {"SIM-BANK": 5000, "SIM-FOOD": 6000, "SIM-OIL": 2500, "SIM-GOLD": 500},
            daily_var=_limit("var", 85_000),
            daily_loss=_limit("loss", 100_000),
            one_name=_limit("position", 750_000),
        ),
        "hedged": _book(
            "equities",
            {"SIM-BANK": 6000, "SIM-SOFT": 1200, "SIM-INDEX": -2000},
            daily_var=_limit("var", 40_000),
            gross=_limit("gross", 3_000_000),
        ),
        "short": _book(
            "equities", {"SIM-AIR": -5000, "SIM-OIL": -2000}, daily_var=_limit("var", 75_000)
        ),
        "europe": _book("equities", {"SIM-AUTO": 6000}, daily_var=_limit("var", 75_000)),
        "macro": _book("firm", {}, daily_var=_limit("var", 100_000)),
        "currencies": _book("macro", {"SIM-USDJPY": 1_500_000}, daily_var=_limit("var", 55_000)),
        "commodities": _book(
            "macro",
            {"SIM-CRUDE": 5, "SIM-GOLD": 1500},
            daily_var=_limit("var", 55_000),
            one_name=_limit("position", 800_000),
        ),
        "rates": _book("macro", {"SIM-BOND": 20}, daily_var=_limit("var", 55_000)),
        "derivatives": _book("firm", {}, daily_var=_limit("var", 35_000)),
        "protection": _book("derivatives", {"SIM-INDEX-PUT": 15}, daily_var=_limit("var", 35_000)),
        "overwriting": _book(
            "derivatives",
            {"SIM-INDEX": 2000, "SIM-INDEX-CALL": -20},
            daily_var=_limit("var", 75_000),
            daily_loss=_limit("loss", 100_000),
        ),
        "treasury": _book(
            "firm", {"SIM-DOLLARS": 2_000_000, "SIM-EUROS": 500_000}, net=_limit("net", 1_500_000)
        ),
    }


def _instruments(expiry: str) -> dict[str, InstrumentSettings]:
    def option(side: str, strike: float, volatility: float) -> InstrumentSettings:
        return InstrumentSettings(
            option=side,
            underlying="SIM-INDEX",
            strike=strike,
            expiry=expiry,
            implied_volatility=volatility,
            multiplier=100,
        )

    return {
        "SIM-AUTO": InstrumentSettings(currency="EUR"),
        "SIM-BOND": InstrumentSettings(kind="future", multiplier=1000),
        "SIM-CRUDE": InstrumentSettings(kind="future", multiplier=1000),
        "SIM-USDJPY": InstrumentSettings(kind="fx", base="USD", currency="JPY"),
        "SIM-DOLLARS": InstrumentSettings(kind="cash", currency="USD"),
        "SIM-EUROS": InstrumentSettings(kind="cash", currency="EUR"),
        "SIM-INDEX": InstrumentSettings(volatility_symbol="SIM-VIX"),
        "SIM-INDEX-PUT": option("put", 420, 0.21),
        "SIM-INDEX-CALL": option("call", 500, 0.17),
    }


def _book(parent: str | None, positions: dict[str, float], **limits: LimitSettings) -> BookSettings:
    return BookSettings(parent=parent, positions=positions, limits=limits)


def _limit(
    measure: str, most: float, on_violation: Literal["reduce_only"] | None = None
) -> LimitSettings:
    return LimitSettings(measure=measure, max=most, on_violation=on_violation)
