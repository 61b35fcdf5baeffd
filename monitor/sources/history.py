"""The prices that warm the models up before the first tick."""

import hashlib
import uuid
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import msgspec

from agents.memory import release_free_memory
from monitor.config import Config
from monitor.files.advice import as_key
from monitor.files.options import FileOptions
from monitor.files.source import read_ticks
from riskcore.feed.ticks import Ticks


def read_history(config: Config, replayed: Sequence[Path] = ()) -> list[Ticks]:
    """The configuration's `history` files, as one batch for each span.

    A file that is also being replayed is left out, or else all its ticks would be late.
    """
    if not (files := _files(config, replayed)):
        return []
    history = read_ticks(
        files, symbols=config.file_symbols, spelling=as_key, extremes=_needs_extremes(config)
    ).by_span()
    release_free_memory()
    return history


def history_stamp(config: Config, replayed: Sequence[Path] = ()) -> str:
    """The same only while `read_history` would give the same. Take it before reading.

    A pipe, or a file that cannot be read, gives a stamp that no other equals.
    """
    files, symbols = _files(config, replayed), config.file_symbols
    # A file's name may be its symbol, and the known symbols help to tell its columns apart.
    reading = version("tailwatch"), sorted(symbols.known), sorted(symbols.signed)
    stamp = hashlib.sha256(msgspec.json.encode(reading))
    if _needs_extremes(config):
        stamp.update(b"extremes")
    for path, options in files:
        if (contents := _contents_digest(path)) is None:
            return uuid.uuid4().hex
        # Escaped, since a path need not be valid UTF-8.
        stamp.update(ascii((str(path), options, contents)).encode())
    return stamp.hexdigest()


def _needs_extremes(config: Config) -> bool:
    return "evt_adaptive" in config.methods


def _files(config: Config, replayed: Sequence[Path]) -> list[tuple[Path, FileOptions]]:
    inputs = {path.resolve() for path in replayed}
    return [each for each in config.history_files if each[0].resolve() not in inputs]


def _contents_digest(path: Path) -> str | None:
    try:
        if not path.is_file():  # to open a pipe would wait for its writer, and use it up
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
