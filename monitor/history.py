"""The prices that warm the models up before the first tick."""

from pathlib import Path

from monitor.config import Config
from monitor.files import read_ticks
from riskcore.engine.ticks import Ticks


def read_history(config: Config) -> list[Ticks]:
    """The configuration's `history` files, as one batch for each span."""
    if not config.history:
        return []
    return read_ticks([Path(name) for name in config.history]).by_span()
