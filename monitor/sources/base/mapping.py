"""Picking ticks and fills out of other people's records, by dotted paths."""

import math
import re
import time
from collections.abc import Callable
from typing import Any, Literal

import msgspec
from msgspec import field

from agents.messages.bounds import LARGEST_MESSAGE
from monitor.sources.base.items import Bad, Fill, Message, Tick
from monitor.sources.base.settings import SourceSettings
from riskcore.errors import SettingsError

_FIELDS = {
    "ticks": ("symbol", "timestamp", "price", "bid", "ask", "unit"),
    "fills": ("id", "book", "symbol", "quantity", "price", "side", "cancels", "reservation"),
}
# No number is among these: 1 is a purchase in FIX, and a sale where 0 is a purchase.
_SIDES = dict.fromkeys("buy b bot bought buytocover buytoopen buytoclose cover".split(), "buy")
_SIDES |= dict.fromkeys(
    "sell s sld sold ss short sellshort shortsell sellshortexempt selltoopen selltoclose".split(),
    "sell",
)
_LIKE_A_SIDE = re.compile(r"(order|trade)?_?(side|direction)|buy_?sell|is_?buy", re.IGNORECASE)
_SHOWN = 4096  # of a message that is too large
_MESSAGE, _KEY = "$.", "$key"
_decode = msgspec.json.Decoder().decode

# From a record, its message and the message's key. None where the path leads nowhere.
_Getter = Callable[[Any, Any, Any], Any]
_Scalar = str | int | float | bool


class MappedSettings(SourceSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    gives: Literal["ticks", "fills"] = "ticks"
    rows: str | None = None
    where: dict[str, _Scalar | list[_Scalar]] = field(default_factory=dict)
    # Several tables make several ticks of each record.
    fields: dict[str, str] | list[dict[str, str]] = field(default_factory=dict)
    sides: dict[str, Literal["buy", "sell"]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        known = _FIELDS[self.gives]
        for name in (name for table in self.tables for name in table if name not in known):
            advice = '; for fills, set gives = "fills"' * (name in _FIELDS["fills"])
            raise SettingsError(f"fields has {name[:40]!r}; choose from {', '.join(known)}{advice}")
        if self.gives == "fills" and len(self.tables) > 1:
            raise SettingsError("fields is a list; a record is one fill, so write one table")

    @property
    def tables(self) -> list[dict[str, str]]:
        return (self.fields or [{}]) if isinstance(self.fields, list) else [self.fields]


class Mapper:
    def __init__(self, settings: MappedSettings) -> None:
        self._settings = settings
        self._rows = _getter(settings.rows) if settings.rows else None
        self._where = [
            (path, _getter(path), {_text(v) for v in (each if isinstance(each, list) else [each])})
            for path, each in settings.where.items()
        ]
        maker = _tick_maker if settings.gives == "ticks" else _fill_maker
        self._makers = [maker(table, settings) for table in settings.tables]

    def from_json(self, raw: str | bytes, key: object = None, stamp: int | None = None) -> Message:
        if len(raw) > LARGEST_MESSAGE:
            detail = f"a message is at most {LARGEST_MESSAGE:,} bytes"
            return Message(raw[:_SHOWN], [Bad(detail, "too_large")])
        try:
            content = _decode(raw)
        except (ValueError, RecursionError) as error:
            return Message(raw, [Bad(f"not JSON: {error}")])
        return self.from_content(raw, content, key, stamp)

    def from_content(
        self, raw: object, content: Any, key: object = None, stamp: int | None = None
    ) -> Message:
        """`stamp` is for a tick with no time of its own. By default that is now."""
        rows = self._rows(content, content, key) if self._rows else content
        if rows is None:
            return Message(raw, (), f"it has nothing at {self._settings.rows or 'all'}")
        # A list of values is one record, whose paths are numbers.
        if type(rows) is not list or (rows and not isinstance(rows[0], dict | list)):
            rows = (rows,)
        records, passed = [], "its list of records is empty"
        for row in rows:
            for path, get, wanted in self._where:
                if (found := _text(get(row, content, key))) not in wanted:
                    passed = f"{path} is {found}, which `where` passes over"
                    break
            else:
                for make in self._makers:
                    if (record := make(row, content, key, stamp)) is None:
                        passed = "it has neither a symbol nor a price where `fields` says"
                    else:
                        records.append(record)
        return Message(raw, records, "" if records else passed)


_Maker = Callable[[Any, Any, Any, int | None], Tick | Fill | Bad | None]


def _tick_maker(table: dict[str, str], settings: MappedSettings) -> _Maker:
    paths = {name: table.get(name, name) for name in _FIELDS["ticks"]}
    symbol_of, time_of, price_of, bid_of, ask_of, unit_of = map(_getter, paths.values())
    quoted, timed, in_units = (
        "bid" in table or "ask" in table,
        "timestamp" in table,
        "unit" in table,
    )
    traded = "price" in table or not quoted

    def lacking(name: str) -> Bad:
        return Bad(f"it has no {name} at {paths[name]}", "missing_field")

    def make(row: Any, message: Any, key: Any, stamp: int | None) -> Tick | Bad | None:
        symbol = symbol_of(row, message, key)
        price = price_of(row, message, key) if traded else None
        bid = ask = None
        if price is None:
            bid, ask = bid_of(row, message, key), ask_of(row, message, key)
            if bid is None or ask is None:
                name = "price" if traded else "bid" if bid is None else "ask"
                return None if symbol is None else lacking(name)
        if symbol is None:
            return lacking("symbol")
        if (when := time_of(row, message, key)) is None:
            if timed:
                return lacking("timestamp")
            when = stamp or time.time_ns()
        if in_units:
            if not (unit := _number(unit_of(row, message, key))) > 0:
                return Bad(f"it has no positive unit at {paths['unit']}", "bad_price")
            price, bid, ask = (v if v is None else _number(v) * unit for v in (price, bid, ask))
        return Tick(str(symbol) if type(symbol) is int else symbol, when, price, bid, ask)

    return make


def _fill_maker(table: dict[str, str], settings: MappedSettings) -> _Maker:
    paths = {name: table.get(name, name) for name in _FIELDS["fills"]}
    getters = {name: _getter(path) for name, path in paths.items()}

    def make(row: Any, message: Any, key: Any, stamp: int | None) -> Fill | Bad:
        found = {name: get(row, message, key) for name, get in getters.items()}
        found = {name: value for name, value in found.items() if value is not None and value != ""}
        if settings.book is not None:
            found["book"] = settings.book
        if found.get("cancels") in (0, "0"):  # as a field that cannot be null says "none"
            del found["cancels"]
        terms = ("symbol", "quantity", "price")
        # A price without a quantity may be a correction, which must not undo the whole fill.
        size = found.get("quantity", found.get("price", 0))
        if busts := "cancels" in found and _number(size) == 0:
            found = {name: value for name, value in found.items() if name not in terms}
        for name in ("id", "book", *(() if busts else (*terms, *{"side"} & table.keys()))):
            if name not in found:
                return Bad(f"it has no {name} at {paths[name]}")
        for name in ("id", "book", "symbol", "cancels", "reservation"):
            if name in found:
                if (text := _name(found[name])) is None:
                    return Bad(f"its {name} at {paths[name]} is neither text nor a whole number")
                found[name] = text
        side = found.pop("side", None)
        if not busts:
            for name in ("quantity", "price"):
                if not math.isfinite(number := _number(found[name])):
                    return Bad(f"its {name} at {paths[name]} is not a number")
                found[name] = number
            if isinstance(signed := _signed(found["quantity"], side, row, settings), Bad):
                return signed
            found["quantity"] = signed
        return Fill(**found)

    return make


def _name(value: object) -> str | None:
    """A larger float has lost digits, so two fills could share it as their id."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return None if isinstance(value, dict | list | bytes | bool | float) else str(value)


def _signed(quantity: float, side: object, row: Any, settings: MappedSettings) -> float | Bad:
    if side is None:
        names = row if isinstance(row, dict) and quantity > 0 else ()
        for name in filter(_LIKE_A_SIDE.fullmatch, map(str, names)):
            return Bad(f"it may be a sale; if {name} says which, name that in fields.side")
        return quantity
    text = _text(side)
    meaning = settings.sides.get(text) or _SIDES.get(re.sub(r"[\W_]", "", text).lower())
    if meaning is None:
        return Bad(f'its side is {text}; say what that is, as in sides = {{ 1 = "buy" }}')
    if meaning == "buy" and quantity < 0:
        return Bad(f"its side is {text}, and its quantity is negative")
    return abs(quantity) if meaning == "buy" else -abs(quantity)


def _getter(path: str) -> _Getter:
    if path == _KEY:
        return lambda row, message, key: key
    whole, steps = path.startswith(_MESSAGE), path.removeprefix(_MESSAGE).split(".")
    if len(steps) == 1 and not whole and not _is_index(path):
        return lambda row, message, key: row.get(path) if type(row) is dict else None
    places = [(step, int(step) if _is_index(step) else None) for step in steps]

    def get(row: Any, message: Any, key: Any) -> Any:
        value = message if whole else row
        for name, index in places:
            if type(value) is dict:
                value = value.get(name)
            elif index is not None and type(value) is list and -len(value) <= index < len(value):
                value = value[index]
            else:
                # A name may itself have dots.
                return row.get(path) if type(row) is dict else None
        return value

    return get


def _is_index(step: str) -> bool:
    return re.fullmatch("-?[0-9]{1,9}", step) is not None


def _text(value: object) -> str:
    """As JSON writes it, so that 1 in the configuration finds "1" in a record."""
    if type(value) is str:
        return value
    if isinstance(value, dict | list):
        return "a table or a list"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "missing" if value is None else str(value).lower()


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
