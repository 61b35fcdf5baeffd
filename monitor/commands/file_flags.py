"""The flags that every command which reads price files shares."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.files.options import FileOptions

_TEXTS = {
    "name": ("SYMBOL", "The symbol of a file that has no symbol column. By default, its name."),
    "time_column": ("COLUMN", "A heading, or a number from 1; and so for the next four."),
    "symbol_column": ("COLUMN", ""),
    "price_column": ("COLUMN", ""),
    "bid_column": ("COLUMN", ""),
    "ask_column": ("COLUMN", ""),
    "date_order": ("dmy|mdy|ymd", "How to read a date such as 01/02/2024."),
    "decimal": (".|,", "The decimal mark."),
    "timezone": ("ZONE", "Of times that name none, such as America/New_York. By default, UTC."),
    "encoding": ("NAME", "Of a text file that is not Unicode. By default, cp1252."),
    "sheet": ("NAME", "Of a workbook."),
}
_FLAGS: dict[str, tuple[object, object]] = {
    **{
        name: (Annotated[str | None, typer.Option(metavar=shown, help=text)], None)
        for name, (shown, text) in _TEXTS.items()
    },
    "returns": (Annotated[bool, typer.Option("--returns", help="The files hold returns.")], False),
    "percent": (
        Annotated[bool | None, typer.Option("--percent/--fraction", help="Their unit.")],
        None,
    ),
}


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which gets them together as its argument `options`."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        command(options=_options({name: arguments.pop(name) for name in _FLAGS}), **arguments)

    own = [
        each for each in inspect.signature(command).parameters.values() if each.name != "options"
    ]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in _FLAGS.items()
    ]
    run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
    return run


def _options(flags: dict[str, Any]) -> "FileOptions":
    from monitor.files.options import FileOptions

    for name, choices in (("date_order", ("dmy", "mdy", "ymd")), ("decimal", (".", ","))):
        if flags[name] not in (None, *choices):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} is {flags[name]!r}; write {' or '.join(choices)}")
    flags["returns"] |= flags["percent"] is not None
    try:
        return FileOptions(**flags)
    except ValueError as error:
        raise InputError(f"--{str(error).replace('_column', '-column')}") from None
