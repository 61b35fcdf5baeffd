"""Confluent's framing, and the schema registry whose ids it holds."""

import asyncio
import base64
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote, unquote

import aiohttp
import msgspec

from agents.messages.bounds import LARGEST_MESSAGE
from monitor.sources.base.items import Bad
from monitor.sources.base.mirror import require_url
from monitor.sources.base.secrets import Secrets
from monitor.sources.base.source import SourceError

_FRAMING = 5  # bytes: a zero, and a schema's id
_PATIENCE_SECONDS = 10
_SPREADING_SECONDS = 1.0  # for a new schema to reach every node of a registry
_LARGEST_ANSWER = 4 * 2**20  # bytes
_MOST_SCHEMAS = 1000
_MOST_REFERENCES = 200
_ACCEPT = "application/vnd.schemaregistry.v1+json, application/json"
_UNFRAMED = Bad("not Avro from a schema registry, which starts with a zero byte and a schema's id")
_TOO_LARGE = Bad(f"a message is at most {LARGEST_MESSAGE:,} bytes", "too_large")

_Decoder = Callable[[bytes], Any]


class _Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int


class _Schema(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None  # left out for Avro
    references: list[_Reference] | None = None


class _Refusal(msgspec.Struct):
    error_code: int


def unframed(value: bytes) -> tuple[int | None, bytes]:
    """The schema's id, if there is one, and the rest."""
    if len(value) < _FRAMING or value[0]:
        return None, value
    return int.from_bytes(value[1:_FRAMING]), value[_FRAMING:]


class Registry:
    """Decodes one topic's Avro. Each record is read by the schema that it was written with."""

    def __init__(self, url: str, topic: str, secrets: Secrets) -> None:
        # urlsplit would take a password's slash for the end of the host.
        scheme, _, rest = url.partition("://")
        login, _, place = rest.rpartition("@")
        self._url = f"{scheme}://{place}".rstrip("/")
        require_url("registry", self._url, ("http", "https"))
        self._name = f"the schema registry at {self._url}"
        self._headers = {"Accept": _ACCEPT}
        if login:
            user, _, password = login.partition(":")
            pair = f"{unquote(user)}:{unquote(password)}"
            for secret in (password, unquote(password), pair):
                secrets.note(secret, "REGISTRY_PASSWORD")
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        self._subject = f"{topic}-value"
        self._decoders: dict[int, _Decoder | Bad] = {}
        self._proven = False  # to be the one that the topic's producers use

    async def decode(self, values: Sequence[bytes]) -> list[Any]:
        """Each one's content, or a Bad. SourceError means that none of them may be passed over."""
        parts = [unframed(value) for value in values]
        ids = {schema_id for schema_id, _ in parts if schema_id is not None}
        if len(self._decoders) > _MOST_SCHEMAS:
            self._decoders.clear()
        if ids - self._decoders.keys() and await self._learn(ids):
            await asyncio.sleep(_SPREADING_SECONDS)
            await self._learn(ids)
        contents = [self._decode(*each) for each in parts]
        if (unknown := ids - self._decoders.keys()) and not self._proven:
            async with self._session() as session:
                if not await self._get(session, _versions(self._subject), list[int]):
                    raise SourceError(
                        f"{self._name} has neither schema {min(unknown)} nor the subject "
                        f"{self._subject}; check that it is the one that the producers use"
                    )
            self._proven = True
        return contents

    def _decode(self, schema_id: int | None, body: bytes) -> Any:
        if schema_id is None:
            return _UNFRAMED
        if len(body) > LARGEST_MESSAGE:
            return _TOO_LARGE
        if (decode := self._decoders.get(schema_id)) is None:
            return Bad(f"the schema registry has no schema {schema_id}")
        if isinstance(decode, Bad):
            return decode
        try:
            content = decode(body)
        except ValueError as error:
            return Bad(f"not Avro of schema {schema_id}: {error}")
        self._proven = True  # any registry has a schema 1, but not one that fits
        return content

    async def _learn(self, ids: set[int]) -> set[int]:
        """Return those that stay unknown. That is not remembered, since it may change."""
        async with self._session() as session:
            for schema_id in sorted(ids - self._decoders.keys()):
                if found := await self._get(session, f"schemas/ids/{schema_id}", _Schema):
                    self._decoders[schema_id] = await self._decoder(session, schema_id, found)
        return ids - self._decoders.keys()

    async def _decoder(
        self, session: aiohttp.ClientSession, schema_id: int, schema: _Schema
    ) -> _Decoder | Bad:
        from monitor.sources.vendors.topic.avro import decoder  # needs an extra

        if (kind := schema.schema_type or "AVRO") != "AVRO":
            advice = 'set format = "json"' if kind == "JSON" else "only Avro and JSON can be read"
            return Bad(f"schema {schema_id} is {kind}, not Avro; {advice}")
        texts = await self._with_references(session, schema, set())
        try:
            return decoder([msgspec.json.decode(text) for text in texts])
        except (ValueError, RecursionError) as error:
            return Bad(f"schema {schema_id} is not valid Avro: {error}")

    async def _with_references(
        self, session: aiohttp.ClientSession, schema: _Schema, seen: set[_Reference]
    ) -> list[str]:
        """Each after those that it needs."""
        texts = []
        for each in schema.references or ():
            if each in seen:
                continue
            seen.add(each)
            if len(seen) > _MOST_REFERENCES:
                raise SourceError(f"in {self._name}, a schema refers to over {_MOST_REFERENCES}")
            path = f"{_versions(each.subject)}/{each.version}?deleted=true"
            if (found := await self._get(session, path, _Schema)) is None:
                raise SourceError(
                    f"{self._name} lacks version {each.version} of {each.subject}, "
                    "which a schema refers to"
                )
            texts += await self._with_references(session, found, seen)
        return [*texts, schema.schema]

    def _session(self) -> aiohttp.ClientSession:
        timeout = aiohttp.ClientTimeout(_PATIENCE_SECONDS)
        return aiohttp.ClientSession(headers=self._headers, timeout=timeout)

    async def _get(self, session: aiohttp.ClientSession, path: str, shape: Any) -> Any:
        """None if the registry itself, and not a proxy in its place, says there is none."""
        body = bytearray()
        try:
            async with session.get(f"{self._url}/{path}", allow_redirects=False) as answer:
                self._require_answer(answer)
                async for chunk in answer.content.iter_any():
                    body += chunk
                    if len(body) > _LARGEST_ANSWER:
                        raise SourceError(f"{self._name} sent over {_LARGEST_ANSWER:,} bytes")
        except TimeoutError:
            raise SourceError(f"{self._name} does not answer") from None
        except aiohttp.ClientError as error:
            raise SourceError(f"cannot reach {self._name}: {error}") from None
        try:
            content = msgspec.json.decode(body, type=shape if answer.ok else _Refusal)
        except (ValueError, RecursionError):
            raise SourceError(
                f"{self._url}/{path} answered {answer.status}, but not as a schema registry does; "
                "check the address and its path"
            ) from None
        return content if answer.ok else None

    def _require_answer(self, answer: aiohttp.ClientResponse) -> None:
        if answer.status == 401:
            if "Authorization" in self._headers:
                raise SourceError(f"{self._name} refused the user name or the password")
            raise SourceError(f"{self._name} wants a login, as in https://user:password@host")
        if answer.status not in (200, 404):
            wait = answer.headers.get("Retry-After", "")
            advice = "; let this user read the topic's subjects" * (answer.status == 403)
            raise SourceError(
                f"{self._name} answered {answer.status} {answer.reason}{advice}",
                min(float(wait), 300) if wait.isdecimal() else 0,
            )


def _versions(subject: str) -> str:
    return f"subjects/{quote(subject, safe='')}/versions"
