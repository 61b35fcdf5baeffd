"""A book, as configured."""

from collections.abc import Mapping

from msgspec import Struct, field

from riskcore.books.limit_settings import LimitSettings
from riskcore.errors import SettingsError
from riskcore.names import require_name
from riskcore.products.base.terms import require_currency

LARGEST_QUANTITY = 1e15


class BookSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A book's opening positions. With `constant_value` they are amounts of money, not units."""

    positions: dict[str, float] = field(default_factory=dict)
    currency: str = "USD"
    constant_value: bool = False
    parent: str | None = None
    limits: dict[str, LimitSettings] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_positions(self.positions)
        require_currency("currency", self.currency)
        for name in self.limits:
            require_name("limits", name)


def check_positions(positions: Mapping[str, float]) -> None:
    for symbol, quantity in positions.items():
        require_name("positions", symbol)
        if not abs(quantity) <= LARGEST_QUANTITY:
            raise SettingsError(
                f"positions.{symbol} is {quantity}; write a number within ±{LARGEST_QUANTITY:g}"
            )


def lineage(books: Mapping[str, BookSettings], name: str) -> list[str]:
    """The book, its parent, and so on up."""
    names = [name]
    while (parent := books[names[-1]].parent) is not None:
        setting = f"books.{names[-1]}.parent is {parent!r}"
        if parent not in books:
            raise SettingsError(f"{setting}, which is no book; add a table [books.{parent}]")
        if parent in names:
            raise SettingsError(f"{setting}, which makes a circle")
        for shared in ("currency", "constant_value"):
            if getattr(books[parent], shared) != getattr(books[name], shared):
                raise SettingsError(f"{setting}, whose {shared} differs; give them the same")
        names.append(parent)
    return names
