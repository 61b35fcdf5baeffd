"""The prices that warm the models up before the first tick."""

from collections.abc import Sequence
from pathlib import Path

from agents.memory import release_free_memory
from monitor.config import Config
from monitor.files.advice import as_key
from monitor.files.source import read_ticks
from riskcore.feed.ticks import Ticks


def read_history(config: Config, replayed: Sequence[Path] = ()) -> list[Ticks]:
    """The configuration's `history` files, as one batch for each span.

    A file that is also being replayed is left out, or else all its ticks would be late.
    """
    inputs = {path.resolve() for path in replayed}
    files = [
        (path, options) for path, options in config.history_files if path.resolve() not in inputs
    ]
    if not files:
        return []
    history = read_ticks(files, symbols=config.file_symbols, spelling=as_key).by_span()
    release_free_memory()
    return history
