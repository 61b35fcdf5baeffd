"""Avro as confluent-kafka's serializer writes it, and the registry that describes it."""

import io
import json
import socket
from datetime import UTC, date, datetime
from decimal import Decimal

import fastavro
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from hypothesis import given
from hypothesis import strategies as st

from monitor.sources.base.items import Bad
from monitor.sources.base.secrets import Secrets
from monitor.sources.base.source import SourceError
from monitor.sources.vendors.topic import registry as module
from monitor.sources.vendors.topic.avro import decoder
from monitor.sources.vendors.topic.registry import Registry
from tests.support.servers.redis_server import free_port
from tests.support.servers.schema_registry import PASSWORD, SchemaRegistry

MONEY = {"type": "bytes", "logicalType": "decimal", "precision": 18, "scale": 4}
SIDE = {"type": "enum", "name": "Side", "symbols": ["BUY", "SELL"]}


def record(called="Execution", **fields):
    fields = [{"name": name, "type": kind} for name, kind in fields.items()]
    return {"type": "record", "name": called, "namespace": "oms", "fields": fields}


def long(number):
    fastavro.schemaless_writer(written := io.BytesIO(), "long", number)
    return written.getvalue()


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(module, "_SPREADING_SECONDS", 0)
    with SchemaRegistry() as server:
        yield server


@pytest.fixture
def registry(server):
    return Registry(server.url, "fills", Secrets())


@pytest.fixture
def good(server):
    return server.serializer("fills", record(id="string"))({"id": "f-1"})


async def test_logical_types_unions_and_enums_become_what_json_has(server, registry):
    schema = record(
        px=["null", MONEY],
        qty={**MONEY, "type": "fixed", "name": "Quantity", "size": 8},
        side=SIDE,
        at={"type": "long", "logicalType": "timestamp-micros"},
        until={"type": "long", "logicalType": "timestamp-millis"},
        day={"type": "int", "logicalType": "date"},
        tags={"type": "map", "values": {"type": "array", "items": "Side"}},
    )
    same = {"side": "SELL", "until": 2**63 - 1, "tags": {"a": ["BUY"]}}
    at = datetime(2027, 3, 19, 8, 0, 0, 123456, UTC)
    sent = {"px": Decimal("167.41"), "qty": Decimal(-3), "at": at, "day": date(2027, 3, 19)}

    [content] = await registry.decode([server.serializer("fills", schema)(sent | same)])

    plain = {"px": "167.4100", "qty": "-3.0000", "at": 1805443200123456, "day": "2027-03-19"}
    assert content == plain | same


async def test_each_record_is_read_by_its_own_schema_which_is_fetched_once(server, registry, good):
    newer = server.serializer("fills", record(venue="string", id="long"))({"venue": "X", "id": 2})
    server.requests.clear()

    for _ in range(2):
        contents = await registry.decode([good, newer, good])

    assert contents == [{"id": "f-1"}, {"venue": "X", "id": 2}, {"id": "f-1"}]
    assert server.requests == ["/schemas/ids/1", "/schemas/ids/2"]


async def test_schemas_past_the_limit_are_forgotten(server, registry, good, monkeypatch):
    monkeypatch.setattr(module, "_MOST_SCHEMAS", 1)
    newer = server.serializer("fills", record(id="long"))({"id": 2})

    for values in ([good, newer], [good]):
        assert (await registry.decode(values))[0] == {"id": "f-1"}

    assert server.requests.count("/schemas/ids/1") == 2


async def test_references_are_followed_even_if_two_share_a_third(server, registry):
    def schema_of(schema, *names):
        references = [SchemaReference(f"oms.{name}", f"types/{name}", 1) for name in names]
        return Schema(json.dumps(schema), "AVRO", references)

    server.client.register_schema("types/Side", schema_of(SIDE | {"namespace": "oms"}))
    for name in ("Leg", "Hedge"):
        server.client.register_schema(f"types/{name}", schema_of(record(name, s="Side"), "Side"))
    schema = schema_of(record(leg="Leg", hedge=["null", "Hedge"]), "Leg", "Hedge")
    sent = {"leg": {"s": "BUY"}, "hedge": {"s": "SELL"}}

    assert await registry.decode([server.serializer("fills", schema)(sent)]) == [sent]


def test_a_union_of_events_and_a_default_of_the_wrong_type_are_read():
    trade = record("Trade", px="double", next=["null", "Trade"])
    trade["fields"][0]["default"] = "none"

    decode = decoder([[record("Ack"), trade]])

    assert decode(long(1) + bytes(8) + long(0)) == {"px": 0.0, "next": None}


def array_of(items):
    return {"type": "array", "items": items}


@pytest.mark.parametrize(
    ("kind", "body", "cause"),
    [
        ("string", long(5) + b"abc", "cut short"),
        ("string", long(2**60), "wrong length"),
        ("string", long(-7), "wrong length"),
        ("string", long(1) + b"\xff", "corrupt (UnicodeDecodeError"),
        ("long", long(1) + b"ab", "2 of its bytes are left over"),
        (SIDE, long(9), "corrupt"),
        (array_of("double"), long(2**40), "wrong length"),
        # Left to itself, fastavro hangs or crashes on each of these.
        (array_of("null"), long(2**40), "wrong length"),
        (array_of(record("Empty", a={"type": "null"})), long(2**40), "wrong length"),
        (MONEY, long(900_000) + b"\1" * 900_000, "a decimal has 900,000 bytes"),
        (["null", "Execution"], long(1) * 900_000, "RecursionError"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
async def test_corrupt_avro_is_bad_and_spoils_no_other(server, registry, good, kind, body, cause):
    number = server.client.register_schema("fills-value", Schema(json.dumps(record(a=kind))))

    bad, after = await registry.decode([framed(number, body), good])

    assert f"not Avro of schema {number}" in bad.detail
    assert cause in bad.detail
    assert after == {"id": "f-1"}


_DECODE = decoder([record(px=["null", MONEY], side=SIDE, legs=array_of(record("Leg", s="string")))])


@given(st.binary(max_size=12))
def test_any_bytes_give_a_record_or_a_value_error(body):
    try:
        content = _DECODE(body)
    except ValueError:
        return
    assert content.keys() == {"px", "side", "legs"}


@pytest.mark.parametrize("value", [b"", b"\0\0", b'{"id": "f-1"}'])
async def test_a_value_without_framing_is_bad(registry, value):
    [bad] = await registry.decode([value])

    assert "zero byte and a schema's id" in bad.detail


@pytest.mark.parametrize(
    ("schema", "cause"),
    [
        (Schema('syntax = "proto3";', "PROTOBUF"), "is PROTOBUF, not Avro"),
        (Schema("{}", "JSON"), 'set format = "json"'),
        (Schema('{"type": "record"}'), "is not valid Avro"),
    ],
)
async def test_a_schema_that_is_not_avro_is_named(server, registry, good, schema, cause):
    number = server.client.register_schema("fills-value", schema)

    bad, after = await registry.decode([framed(number, b"\0"), good])

    assert cause in bad.detail
    assert after == {"id": "f-1"}


async def test_an_unknown_id_is_bad_if_the_registry_has_the_topics_subject(registry, good):
    assert await registry.decode([framed(99, b"")]) == [Bad("the schema registry has no schema 99")]


async def test_an_unknown_id_is_bad_if_the_registry_describes_a_later_record(server, good):
    contents = await Registry(server.url, "other", Secrets()).decode([framed(99, b""), good])

    assert contents == [Bad("the schema registry has no schema 99"), {"id": "f-1"}]


async def test_an_unknown_id_is_an_error_if_the_registry_may_be_the_wrong_one(server, good):
    misfit = framed(1, b"\1\2\3")

    with pytest.raises(SourceError, match="neither schema 99 nor the subject other-value"):
        await Registry(server.url, "other", Secrets()).decode([misfit, framed(99, b"")])


async def test_a_schema_that_reaches_the_node_a_moment_late_is_read(server, registry, good):
    server.failures.append((404, {"error_code": 40403}))

    assert await registry.decode([good]) == [{"id": "f-1"}]


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (403, {}, "403 Forbidden; let this user read"),
        (429, {}, "429 Too Many Requests"),
        (500, {"error_code": 50001}, "500 Internal Server Error"),
        (404, b"<html>No such backend</html>", "404, but not as a schema registry does"),
        (200, b"<html>Log in</html>", "200, but not as a schema registry does"),
        (200, b" " * 5_000_000, "sent over 4,194,304 bytes"),
        (200, {"schema": '"A"', "references": [{"subject": "a", "version": 1}]}, "lacks version 1"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
async def test_a_failing_registry_is_an_error_until_it_recovers(
    server, registry, good, status, body, cause
):
    server.failures.append((status, body))

    with pytest.raises(SourceError, match=cause) as caught:
        await registry.decode([good])

    assert caught.value.retry_after == (7 if status == 429 else 0)
    assert await registry.decode([good]) == [{"id": "f-1"}]


async def test_a_wrong_or_missing_password_is_named_and_not_shown(server, good):
    with pytest.raises(SourceError, match="refused the user name or the password") as caught:
        await Registry(server.url_with("guess-1234"), "fills", Secrets()).decode([good])
    with pytest.raises(SourceError, match="wants a login"):
        await Registry(server.bare_url, "fills", Secrets()).decode([good])

    assert "guess-1234" not in str(caught.value)


async def test_a_password_needs_no_escaping_and_is_noted_as_a_secret(server, good):
    registry = Registry(server.url_with(PASSWORD), "fills", secrets := Secrets())

    assert await registry.decode([good]) == [{"id": "f-1"}]
    assert secrets.hidden(PASSWORD) == "${REGISTRY_PASSWORD}"


async def test_an_unreachable_registry_is_an_error():
    registry = Registry(f"http://127.0.0.1:{free_port()}", "fills", Secrets())

    with pytest.raises(SourceError, match="cannot reach the schema registry at http://127"):
        await registry.decode([framed(1, b"")])


async def test_a_silent_registry_is_an_error(monkeypatch):
    monkeypatch.setattr(module, "_PATIENCE_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        registry = Registry(f"http://127.0.0.1:{silent.getsockname()[1]}", "fills", Secrets())

        with pytest.raises(SourceError, match="does not answer"):
            await registry.decode([framed(1, b"")])
