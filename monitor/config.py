"""Reading the TOML configuration, with errors that name the key at fault."""

import difflib
import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from monitor.errors import InputError
from monitor.files.advice import as_key
from monitor.files.options import FileOptions, PositionOptions
from monitor.files.positions.reading import read_positions
from monitor.files.prices.reading import Symbols
from monitor.files.source import tell
from riskcore.errors import SettingsError
from riskcore.settings import EngineSettings

LARGEST_CONFIG = 8 * 2**20

_Keys = tuple[str, ...]
_Table = TypeVar("_Table")
_TOML_WORDS = {
    "array": "a list in [brackets]",
    "bool": "true or false",
    "float": "a number",
    "int": "a whole number",
    "object": "a table",
    "str": 'text in "quotes"',
}


class HistoryFile(FileOptions, frozen=True, kw_only=True, forbid_unknown_fields=True):
    path: str


class PositionsFile(PositionOptions, frozen=True, kw_only=True, forbid_unknown_fields=True):
    path: str


class Config(EngineSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The engine's settings, and the price files that warm it up."""

    history: tuple[str | HistoryFile, ...] = ()
    sources: dict[str, dict[str, Any]] = msgspec.field(default_factory=dict)  # by their kinds
    simulated: bool = False  # the desk page says so

    @property
    def history_files(self) -> list[tuple[Path, FileOptions]]:
        entries = (
            HistoryFile(path=each) if isinstance(each, str) else each for each in self.history
        )
        return [(Path(each.path), each) for each in entries]

    @property
    def file_symbols(self) -> Symbols:
        held = {symbol for book in self.books.values() for symbol in book.positions}
        return Symbols(known={*held, *self.instruments}, signed=self.signed_symbols)


def load_config(path: Path, files_read: list[Path] | None = None) -> Config:
    """The checked configuration, with its paths made absolute and its positions read in.

    Each file of positions is added to `files_read` before it is opened.
    """
    document = _read_toml(path)
    try:
        books = document.setdefault("books", {})
        for name, book in books.items() if isinstance(books, dict) else ():
            if isinstance(book, dict) and (entry := _positions_file(name, book.get("positions"))):
                file = path.absolute().parent / entry.path
                if files_read is not None:
                    files_read.append(file)
                holdings = read_positions(file, entry, as_key)
                tell(holdings.notes)
                book["positions"] = holdings.positions
        config = convert(document, Config)
        if not config.books:
            raise SettingsError(
                "there are no books; add one, such as [books.desk] with positions = { SPY = 100 }"
            )
    except SettingsError as error:
        raise InputError(f"{path}: {error}") from None
    history = tuple(
        str(path.absolute().parent / each)
        if isinstance(each, str)
        else msgspec.structs.replace(each, path=str(path.absolute().parent / each.path))
        for each in config.history
    )
    return msgspec.structs.replace(config, history=history)


def convert(table: dict[str, Any], shape: type[_Table], keys: _Keys = ()) -> _Table:
    """Raise SettingsError, with the key at fault. `keys` lead to the table."""
    try:
        return msgspec.convert(table, shape)
    except msgspec.ValidationError:
        _check(table, shape, keys)  # many times slower, so only to say what is wrong
        raise


def _positions_file(book: str, positions: object) -> PositionsFile | None:
    if isinstance(positions, str):
        return PositionsFile(path=positions)
    # A symbol may itself be named "path", and its quantity is no text.
    if isinstance(positions, dict) and isinstance(positions.get("path"), str):
        _check(positions, PositionsFile, ("books", book, "positions"))
        return msgspec.convert(positions, PositionsFile)
    return None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_CONFIG + 1)
        if len(content) > LARGEST_CONFIG:
            raise InputError(f"{path}: a configuration is at most {LARGEST_CONFIG >> 20} MiB")
        is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: values are nested too deeply") from None


def _check(value: object, expected: Any, keys: _Keys) -> None:
    """Convert from the leaves up, since msgspec's own error paths hide the names of books."""
    expected = _without_none(expected)
    if isinstance(value, dict) and get_origin(expected) in (Union, UnionType):
        expected = next(filter(_is_table, get_args(expected)), expected)
    if isinstance(value, dict) and get_origin(expected) is dict:
        for name, item in value.items():
            _check_entry(item, get_args(expected)[1], (*keys, name))
    elif isinstance(value, list) and get_origin(expected) is tuple:
        for item in filter(lambda each: isinstance(each, dict), value):
            _check(item, get_args(expected)[0], keys)
    elif isinstance(value, dict) and _is_struct(expected):
        fields = {each.encode_name: each.type for each in msgspec.structs.fields(expected)}
        for name, item in value.items():
            if name not in fields:
                raise SettingsError(_unknown_key((*keys, name), list(fields)))
            _check(item, fields[name], (*keys, name))
    try:
        msgspec.convert(value, expected)
    except msgspec.ValidationError as error:
        raise SettingsError(_explain(error, value, expected, keys)) from None


def _check_entry(value: object, expected: Any, keys: _Keys) -> None:
    """TOML reads the name in `BRK.B = 1` as a table BRK that holds B."""
    if isinstance(value, dict) and value and expected in (float, int, str):
        name = json.dumps(f"{keys[-1]}.{next(iter(value))}", ensure_ascii=False)
        raise SettingsError(f"{_path(keys)} is a table; put a name with a dot in quotes: {name}")
    _check(value, expected, keys)


def _unknown_key(keys: _Keys, known: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(keys[-1][:80].lower(), known, n=1)
    advice = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"
    return f"{_path(keys)} is not a setting; {advice}"


def _explain(error: msgspec.ValidationError, value: object, expected: Any, keys: _Keys) -> str:
    if isinstance(error.__cause__, SettingsError):
        return f"{_path(keys)}.{error.__cause__}" if keys else str(error.__cause__)
    if missing := re.match(r"Object missing required field `(.+?)`", str(error)):
        return f"{_path((*keys, missing[1]))} is missing"
    verb = "is"
    if isinstance(value, list) and (index := re.search(r"at `\$\[(\d+)\]`$", str(error))):
        verb, value = "has", value[int(index[1])]
    shown = "a table" if isinstance(value, dict) else json.dumps(value, default=str)[:80]
    if get_origin(expected) is Literal:
        return f"{_path(keys)} {verb} {shown}; choose from {', '.join(get_args(expected))}"
    wanted = re.match(r"Expected `(\w+)( \| null)?`, got", str(error))
    advice = f"write {_TOML_WORDS.get(wanted[1], wanted[1])}" if wanted else str(error)
    return f"{_path(keys)} {verb} {shown}; {advice}"


def _path(keys: _Keys) -> str:
    return ".".join(key[:80] if re.fullmatch(r"[\w-]+", key) else f'"{key[:80]}"' for key in keys)


def _is_struct(expected: Any) -> bool:
    return isinstance(expected, type) and issubclass(expected, msgspec.Struct)


def _is_table(expected: Any) -> bool:
    return _is_struct(expected) or get_origin(expected) is dict


def _without_none(expected: Any) -> Any:
    if get_origin(expected) in (Union, UnionType):
        options = [each for each in get_args(expected) if each is not NoneType]
        if len(options) == 1:
            return options[0]
    return expected
