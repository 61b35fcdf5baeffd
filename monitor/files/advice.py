"""An option, spelled as it must be written wherever the file was named."""

import json
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from urllib.parse import quote

from monitor.files.options import TableOptions

# True for a switch, a pair for a condition, and None to name the option alone.
Value = str | float | bool | tuple[str, str] | None
Spelling = Callable[[str, Value], str]


def as_flag(key: str, value: Value) -> str:
    flag = "--fraction" if (key, value) == ("percent", False) else f"--{key.replace('_', '-')}"
    return (
        flag if value is None or isinstance(value, bool) else f"{flag} {shlex.quote(_text(value))}"
    )


def as_positions_flag(key: str, value: Value) -> str:
    """Beside price files, which have the plain flags."""
    return as_flag(f"positions_{key}" if key in TableOptions.__struct_fields__ else key, value)


def as_key(key: str, value: Value) -> str:
    if value is None:
        return f"the key {key}"
    if isinstance(value, tuple):
        return f"{key} = {{ {_toml(value[0])} = {_toml(value[1])} }}"
    return f"{key} = {_toml([value] if key == 'section' else value)}"


def as_query(key: str, value: Value) -> str:
    return f"?{key}=" + ("" if value is None else quote(_text(value), safe=",=", errors="replace"))


_SPELLING: ContextVar[Spelling] = ContextVar("spelling", default=as_flag)


def option(key: str, value: Value = None) -> str:
    return _SPELLING.get()(key, value)


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    token = _SPELLING.set(spelling)
    try:
        yield
    finally:
        _SPELLING.reset(token)


def _text(value: str | float | tuple[str, str]) -> str:
    if isinstance(value, tuple):
        return "=".join(value)
    return value if isinstance(value, str) else json.dumps(value)


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
