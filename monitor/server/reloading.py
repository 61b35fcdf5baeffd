"""Taking up changes to the configuration while the monitor runs."""

import asyncio
import logging
from pathlib import Path
from typing import Any

import msgspec

from agents.beat import until_beat
from agents.log.kafka.address import BrokerAddress
from agents.worker.assembly import Worker
from monitor.config import Config, load_config
from monitor.errors import InputError
from monitor.sources.running.board import SourceBoard
from monitor.sources.running.configured import check_books, configured_sources
from riskcore.errors import SettingsError

_log = logging.getLogger(__name__)
_POLL_SECONDS = 0.5
# The rest shapes frames that are already on their way, or needs kernels compiled.
_RELOADABLE = ("books", "instruments", "fx", "stress", "history")

_Versions = list[tuple[int, int, int] | None]


class Reloader:
    """Watches the file, and those of positions that it names."""

    def __init__(self, path: Path, broker: BrokerAddress | None = None) -> None:
        self._path = path
        self._files: list[Path] = []
        self._loaded: _Versions = []
        self.config = self._load()
        self.board = SourceBoard(self.config, configured_sources(self.config, path, broker))

    async def run(self, worker: Worker) -> None:
        previous = self._loaded
        while True:
            await until_beat(_POLL_SECONDS)
            current = _versions(self._files)
            if current != self._loaded and current == previous:  # it is no longer being written
                await self._reload(worker)
            previous = current

    def _load(self) -> Config:
        self._files = [self._path]
        self._loaded = _versions(self._files)  # taken first, so that a change meanwhile is seen
        try:
            return load_config(self._path, self._files)
        finally:
            self._loaded += _versions(self._files[1:])

    async def _reload(self, worker: Worker) -> None:
        try:
            wanted = await asyncio.to_thread(self._load)
            config = self._reloadable_part(wanted)
        except InputError as error:
            worker.health.configuration_current = False
            _log.error("the configuration was not reloaded, and the old one stays: %s", error)
            return
        if config != self.config:
            self.config = config
            await self.board.reconfigure(config)
            _log.info("reloaded %s", self._path)
        waiting = [n for n in Config.__struct_fields__ if getattr(wanted, n) != getattr(config, n)]
        worker.health.configuration_current = not waiting
        if waiting:
            _log.warning("the change to %s takes effect at the next start", ", ".join(waiting))

    def _reloadable_part(self, wanted: Config) -> Config:
        settings: dict[str, Any] = msgspec.structs.asdict(self.config)
        try:
            config = Config(**settings | {name: getattr(wanted, name) for name in _RELOADABLE})
            check_books(self.board.sources, config)
            return config
        except SettingsError as error:
            raise InputError(f"{self._path}: {error}, which takes a restart") from None


def _versions(paths: list[Path]) -> _Versions:
    versions: _Versions = []
    for path in paths:
        try:
            status = path.stat()
            versions.append((status.st_ino, status.st_size, status.st_mtime_ns))
        except OSError:
            versions.append(None)
    return versions
