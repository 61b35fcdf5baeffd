"""Price files, played once at any speed."""

from collections.abc import AsyncIterator, Iterator
from pathlib import Path

from monitor.config import HistoryFile
from monitor.errors import InputError
from monitor.files.advice import as_key
from monitor.files.prices.reading import Symbols
from monitor.files.source import TickSource, read_ticks
from monitor.sources.base.pacing import paced, parse_speed
from monitor.sources.base.settings import SourceSettings
from monitor.sources.base.source import Source, Surroundings
from riskcore.errors import SettingsError
from riskcore.feed.ticks import Ticks

_BATCH = 32_768


class Replay(Source):
    class Settings(SourceSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
        files: tuple[str | HistoryFile, ...]
        speed: float | str = "max"

    def __init__(
        self, settings: Settings, surroundings: Surroundings, read: TickSource | None = None
    ) -> None:
        """`read` is the files, if the caller has them."""
        super().__init__(settings, surroundings)
        entries = [HistoryFile(path=e) if isinstance(e, str) else e for e in settings.files]
        self.paths: list[Path] = [surroundings.directory / each.path for each in entries]
        try:
            self._speed = parse_speed(str(settings.speed))
        except InputError as error:
            raise SettingsError(str(error).removeprefix("--")) from None
        files = list(zip(self.paths, entries, strict=True))
        symbols = Symbols(signed=surroundings.signed)
        self._ticks = read or read_ticks(files, symbols=symbols, spelling=as_key)
        self.recording, self.rows = self._ticks.fingerprint, self._ticks.rows

    def ticks(self) -> AsyncIterator[Ticks]:
        return paced(self._after(self.position or 0), self._speed)

    def _after(self, count: int) -> Iterator[Ticks]:
        for batch in self._ticks.batches(_BATCH):
            if count < len(batch):
                yield batch[max(count, 0) :]
            count -= len(batch)
