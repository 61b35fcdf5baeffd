"""From the configuration's tables to sources that are ready to run."""

import difflib
import hashlib
import importlib
import importlib.util
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from agents.log.kafka.address import BrokerAddress
from monitor.config import Config, convert
from monitor.errors import InputError
from monitor.sources.base.secrets import Secrets
from monitor.sources.base.settings import SourceSettings
from monitor.sources.base.source import Source, Surroundings
from monitor.sources.kinds import KINDS
from riskcore.errors import SettingsError
from riskcore.names import require_name

MOST_SOURCES = 100
# These are published or stored as they are.
_PUBLIC_KEYS = ("kind", "symbols", "book", "books", "id_prefix")


@dataclass(frozen=True, slots=True)
class Configured:
    name: str
    source: Source
    origin: str  # the same for as long as it reads the same vendor
    digest: str  # of all its keys

    @property
    def settings(self) -> SourceSettings:
        settings: SourceSettings = self.source.settings
        return settings

    @property
    def describes(self) -> bool:
        return self.source.offers("describe")

    def hidden(self, text: str, longest: int = 500) -> str:
        return self.source.surroundings.secrets.hidden(text[: longest + 8192])[:longest]


def configured_sources(
    config: Config, path: Path, broker: BrokerAddress | None = None
) -> list[Configured]:
    """`path` is the configuration's. Nothing is connected to."""
    surroundings = Surroundings(path.absolute().parent, broker, Secrets(), config.signed_symbols)
    try:
        if len(config.sources) > MOST_SOURCES:
            raise SettingsError(f"sources has {len(config.sources):,}; the most is {MOST_SOURCES}")
        sources = [_configured(name, table, surroundings) for name, table in config.sources.items()]
        check_books(sources, config)
        _check_ids(sources)
    except SettingsError as error:
        raise InputError(surroundings.secrets.hidden(f"{path}: {error}")) from None
    return sources


def check_books(sources: Sequence[Configured], config: Config) -> None:
    for each in sources:
        key, settings = f"sources.{each.name}.book", each.settings
        for book in [settings.book] if settings.book is not None else settings.books.values():
            if "fills" not in each.source.gives:
                raise SettingsError(f"{key} is for fills, and this source gives none")
            if book not in config.books:
                raise SettingsError(f"{key} names {book[:80]!r}; add a table [books.{book[:80]}]")
            if config.books[book].constant_value:
                raise SettingsError(f"{key} names {book}, which takes no fills: it holds money")


def _configured(name: str, table: dict[str, Any], surroundings: Surroundings) -> Configured:
    require_name("sources", name)
    try:
        kind = _kind(table.get("kind"), surroundings.directory)
        _check_credentials(table.get("credentials"))
        public = {key: table[key] for key in _PUBLIC_KEYS if key in table}
        expanded = surroundings.secrets.expanded(
            {k: v for k, v in table.items() if k not in public}
        )
    except SettingsError as error:
        raise SettingsError(f"sources.{name}.{error}") from None
    try:
        settings = convert(expanded | public, kind.Settings, ("sources", name))
    except SettingsError as error:
        # The message quotes the start of a value, in which part of a secret would go unnoticed.
        key = str(error).removeprefix(f"sources.{name}.").split(" ")[0].split(".")[0]
        if table.get(key) == (expanded | public).get(key):
            raise
        quoted = re.sub(r' (is|has) ["\[].*; ', r" \1 not as it should be; ", str(error))
        raise SettingsError(quoted) from None
    try:
        source = kind(settings, surroundings)
        if not source.gives:
            raise SettingsError("kind has neither a method `ticks` nor a method `fills`")
    except SettingsError as error:
        raise SettingsError(f"sources.{name}.{error}") from None
    own = {k: v for k, v in table.items() if k not in SourceSettings.__struct_fields__[1:]}
    return Configured(name, source, _digest(own), _digest(table))


def _digest(table: dict[str, Any]) -> str:
    return hashlib.sha256(msgspec.json.encode(table, order="deterministic")).hexdigest()[:16]


def _kind(kind: object, directory: Path) -> type[Source]:
    choices = f'{", ".join(KINDS)}, or your own as "file.py:Class"'
    if not isinstance(kind, str):
        raise SettingsError(f"kind is missing; choose from {choices}")
    place, _, name = KINDS.get(kind, kind).rpartition(":")
    if not place:
        nearest = difflib.get_close_matches(kind[:40].lower(), KINDS, n=1)
        advice = f"did you mean {nearest[0]}?" if nearest else f"choose from {choices}"
        raise SettingsError(f"kind is {kind[:40]!r}; {advice}")
    if place in KINDS:
        raise SettingsError(f'kind is {kind[:40]!r}; write kind = "{place}", and the rest as keys')
    try:
        module = (
            _run(directory / place) if place.endswith(".py") else importlib.import_module(place)
        )
    except Exception as error:
        raise SettingsError(f"kind cannot be loaded: {type(error).__name__}: {error}") from None
    found = getattr(module, name, None)
    if not (isinstance(found, type) and issubclass(found, Source)):
        raise SettingsError(
            f"kind is {kind[:200]!r}, which is no subclass of monitor.sources.Source"
        )
    return found


def _run(path: Path) -> object:
    name = f"tailwatch_source_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _check_credentials(credentials: object) -> None:
    for name, value in credentials.items() if isinstance(credentials, dict) else ():
        if not (isinstance(value, str) and re.fullmatch(r"\$\{\w+\}", value)):
            raise SettingsError(
                f'credentials.{name[:40]} is in the file; write "${{NAME}}", and set that variable'
            )


def _check_ids(sources: list[Configured]) -> None:
    """A fill whose id another source has used would be dropped as a repeat."""
    giving = [e for e in sources if "fills" in e.source.gives and not e.source.unique_ids]
    for each in giving if len(giving) > 1 else ():
        if each.settings.id_prefix is None:
            raise SettingsError(
                f"sources.{each.name}.id_prefix is missing, and several sources give fills; write "
                '"" to keep its ids as they are, or a prefix if another may use the same ids'
            )
