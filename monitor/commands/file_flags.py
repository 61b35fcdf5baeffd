"""The flags that say how to read a file, which every command that reads one shares."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.files.options import TableOptions

_Command = Callable[..., None]
_Flag = tuple[object, str | None, str]  # its type, how its value is shown, and its help

_TEXT, _TEXTS = str | None, list[str] | None
_TABLE: dict[str, _Flag] = {
    "symbol_column": (_TEXT, "COLUMN", "A heading, or a number from 1. Join several with +."),
    "where": (_TEXTS, "COLUMN=VALUE", "Read only such rows. Repeatable."),
    "skip": (_TEXTS, "COLUMN=VALUE", "Leave such rows out. Repeatable."),
    "decimal": (_TEXT, ".|,", "The decimal mark."),
    "encoding": (_TEXT, "NAME", "Of a text file that is not Unicode. By default, cp1252."),
    "sheet": (_TEXT, "NAME", "Of a workbook."),
}
_PRICES: dict[str, _Flag] = {
    "name": (_TEXT, "SYMBOL", "The symbol of a file with no symbol column. By default, its name."),
    **_TABLE,
    "time_column": (_TEXT, "COLUMN", ""),
    "price_column": (_TEXT, "COLUMN", ""),
    "bid_column": (_TEXT, "COLUMN", ""),
    "ask_column": (_TEXT, "COLUMN", ""),
    "wide": (bool, None, "Each column of numbers is a symbol."),
    "date_order": (_TEXT, "dmy|mdy|ymd", "How to read a date such as 01/02/2024."),
    "timezone": (_TEXT, "ZONE", "Of times that name none, such as Asia/Tokyo. By default, UTC."),
    "scale": (float | None, "FACTOR", "Multiply prices by this, such as 0.01 for pence."),
    "repeats": (_TEXT, "first|last", "Which to keep of a symbol's prices for one time."),
    "returns": (bool, None, "The files hold returns."),
    "percent": (bool | None, None, "Their unit."),
}
_POSITIONS: dict[str, _Flag] = {
    **_TABLE,
    "quantity_column": (_TEXT, "COLUMN", ""),
    "side_column": (_TEXT, "COLUMN|none", "Of words for long and short, or of signed values."),
    "short": (_TEXT, "WORD", "What the side column says of a short position."),
    "section": (_TEXTS, "TITLE|LINE", "The table of a statement to read. Repeatable."),
    "add_up": (bool, None, "Add up the rows of several accounts, dates, tables or names."),
    "keep_cash": (bool, None, "Hold rows of cash that have a symbol and a quantity."),
}
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "repeats": ("first", "last"),
}


def with_file_flags(command: _Command) -> _Command:
    """Add the flags for price files. The command gets them as its argument `options`."""
    return _with_flags(command, "options", _PRICES, {})


def with_position_flags(command: _Command) -> _Command:
    """Likewise, as `position_options`. Beside those for prices, the shared ones get a prefix."""
    beside_prices = "decimal" in inspect.signature(command).parameters
    names = {key: f"positions_{key}" for key in _TABLE if beside_prices}
    return _with_flags(command, "position_options", _POSITIONS, names)


def _with_flags(
    command: _Command, argument: str, flags: dict[str, _Flag], names: dict[str, str]
) -> _Command:
    @wraps(command)
    def run(**arguments: Any) -> None:
        given = {key: arguments.pop(names.get(key, key)) for key in flags}
        command(**{argument: _options(given, names)}, **arguments)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != argument]
    added = [_parameter(names.get(key, key), *flag) for key, flag in flags.items()]
    run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
    return run


def _parameter(name: str, kind: object, shown: str | None, text: str) -> inspect.Parameter:
    flag = "--percent/--fraction" if name == "percent" else _flag(name)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind, typer.Option(flag, metavar=shown, help=text)],
    )


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _options(given: dict[str, Any], names: dict[str, str]) -> "TableOptions":
    from monitor.files.options import FileOptions, PositionOptions, parse_conditions

    for key, choices in _CHOICES.items():
        if given.get(key) not in (None, *choices):
            flag = _flag(names.get(key, key))
            raise InputError(f"{flag} is {given[key]!r}; write {' or '.join(choices)}")
    try:
        for key in ("where", "skip"):
            given[key] = parse_conditions(key, given[key] or ())
        if "section" in given:
            given["section"] = tuple(given["section"] or ())
            return PositionOptions(**given)
        given["returns"] |= given["percent"] is not None
        return FileOptions(**given)
    except ValueError as error:
        key, _, rest = str(error).partition(" ")
        raise InputError(
            f"{_flag(names.get(key, key))} {rest.replace('ask_column', '--ask-column')}"
        ) from None
