"""The TOML that every starter has."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from riskcore.times import DAY, format_duration

POSITION_VALUE = 10_000

_BOOK = """\
# {about}; a negative one is short.
[books.desk.positions]
{positions}

[books.desk.limits.var]
measure = "var"  # or cvar, loss, drawdown, gross, net, position, order_value, price_band
horizon = {horizon}
confidence = 0.99
max = {most}
"""


@dataclass(frozen=True, slots=True)
class Starter:
    text: str
    warnings: list[str]


def book_text(
    about: str, positions: Mapping[str, float], unpriced: Collection[str], bar: int, gross: float
) -> str:
    return _BOOK.format(
        about=about,
        positions="\n".join(
            f"{toml(symbol)} = {size:.15g}" + "  # no prices" * (symbol in unpriced)
            for symbol, size in positions.items()
        ),
        horizon=toml(format_duration(bar)),
        most=max(int(float(f"{0.1 * (gross or POSITION_VALUE) * (bar / DAY) ** 0.5:.1g}")), 1),
    )


def toml(value: object) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml(key) for key in value)
        cells = (f"{key} = {toml(each)}" for key, each in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(cells)} }}"
    return json.dumps(value, ensure_ascii=False)
