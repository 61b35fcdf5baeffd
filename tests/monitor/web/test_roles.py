"""Every kind of token against every route."""

import json
import re

import pytest

from agents.log.kafka.tick_reader import _unframed
from agents.messages import fills
from agents.messages.control import decode_control, encode_control
from monitor.errors import InputError
from monitor.web.access import tokens_for
from monitor.web.routes.table import ROUTES
from monitor.web.tokens import read_tokens
from riskcore.books.changes import Positions
from tests.support.markets import settings_for
from tests.support.order_desk import fill
from tests.support.served_worker import ENVIRONMENT, served_worker

SETTINGS = settings_for({"desk": {"A": 1}})
# The holder of each token, its letter in the matrix, and the code that refuses it.
HOLDERS = {
    "nobody": ("n", "unauthorized"),
    "bob": ("v", "read_only"),
    "read": ("v", "read_only"),
    "vendor": ("f", "forbidden"),
    "oms": ("g", "forbidden"),
    "alice": ("r", None),
    "full": ("r", None),
}
ADMITTED = {
    "POST /ticks": "fr",
    "POST /ticks/end": "fr",
    "GET /books": "vgr",
    "GET /books/{book}": "vgr",
    "GET /books/{book}/tail": "vgr",
    "GET /books/{book}/attribution": "vgr",
    "GET /books/{book}/stress": "vgr",
    "POST /books/{book}/stress": "vgr",
    "GET /books/{book}/chart": "vgr",
    "GET /books/{book}/history": "vgr",
    "GET /books/{book}/positions": "vgr",
    "PUT /books/{book}/positions": "r",
    "POST /books/{book}/check": "vgr",
    "DELETE /books/{book}/reservations/{id}": "gr",
    "PUT /books/{book}/trading": "gr",
    "POST /fills": "gr",
    "GET /instruments/{symbol}": "vgr",
    "POST /instruments/{symbol}/actions": "r",
    "POST /instruments/{symbol}/corrections": "r",
    "GET /records": "vgr",
    "GET /events": "vgr",
    "GET /audit": "vgr",
    "GET /stream": "vgr",
    "GET /metrics": "vgr",
    "GET /sources": "vgr",
    "GET /openapi.json": "vgr",
    "GET /": "vgr",
    "GET /whoami": "vfgr",
    "GET /healthz": "nvfgr",
    "GET /readyz": "nvfgr",
}


async def test_each_role_may_call_its_own_routes_and_no_others(redis_server):
    assert {f"{route.method} {route.path}" for route in ROUTES} == set(ADMITTED)
    async with served_worker(SETTINGS, redis_server.url) as desk:
        for route, letters in ADMITTED.items():
            for holder, (letter, code) in HOLDERS.items():
                status, answer = await desk.call(re.sub(r"\{\w+\}", "desk", route), by=holder)
                if letter in letters:
                    assert status not in (401, 403, 405, 500), (route, holder)
                else:
                    assert status == (401 if letter == "n" else 403), (route, holder)
                    assert route == "GET /" or answer["error"] == code, (route, holder)

        order = {"trades": [{"symbol": "A", "quantity": 1}], "reserve": True}
        reserving = {h: (await desk.call("POST /books/desk/check", order, h))[0] for h in HOLDERS}
        assert {h for h, status in reserving.items() if status == 200} == {"oms", "alice", "full"}
        assert await desk.ok("GET /whoami", by="vendor") == {"name": "vendor", "role": "feed"}
        assert (await desk.ok("GET /whoami", by="read"))["role"] == "viewer"


async def test_a_feed_cannot_pass_fills_or_controls_off_as_ticks(redis_server, monkeypatch):
    sent = json.dumps(fill("f", "desk", "A", 5)).encode()
    control = encode_control(Positions("p", "desk", {"A": 9}))
    logged = []

    async def append(message):
        logged.append(message)

    async with served_worker(SETTINGS, redis_server.url) as desk:
        monkeypatch.setattr(desk.worker.transport, "append", append)
        bodies = [sent, b"[%s]" % sent, fills.MAGIC + sent, control, b"\0\0\0\0\1" + sent]
        for body in bodies:
            assert (await desk.call("POST /ticks", body, "vendor"))[0] == 400
    assert len(logged) >= len(bodies)
    for message in logged:
        read = message if message[0] else _unframed(message)  # as from Kafka
        assert not fills.holds_fills(read)
        assert not isinstance(decode_control(read), Positions)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ("hush", "entry 1 of TAILWATCH_TOKENS is not NAME:ROLE:SECRET"),
        ("a:viewer:", "is not NAME:ROLE:SECRET"),
        ("a:hush:viewer", "unknown role; choose from viewer, feed, gateway, risk_manager"),
        ("limit x:viewer:hush", "a name that is not"),
        ("monitor:viewer:hush", "the audit uses itself"),
        ("a:viewer:hush b:feed:hush2", "put commas between entries"),
        ("a:viewer:hush,a:feed:hush2", "entry 2 of TAILWATCH_TOKENS repeats the name a"),
        ("a:viewer:hush,b:risk_manager:hush", "the same secret as a"),
        ("a:viewer:hush-full", "the same secret as TAILWATCH_TOKEN"),
    ],
)
def test_a_bad_entry_is_named_without_its_secret(entries, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read_tokens({"TAILWATCH_TOKENS": entries, "TAILWATCH_TOKEN": "hush-full"})
    assert "hush" not in str(raised.value)


def test_named_tokens_alone_open_a_host_beyond_loopback(monkeypatch):
    for name in ENVIRONMENT:
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(InputError, match="open to other machines"):
        tokens_for("0.0.0.0")
    monkeypatch.setenv("TAILWATCH_TOKENS", "alice:risk_manager:hush:hush")
    tokens = tokens_for("0.0.0.0")
    assert tokens.required
    assert tokens.owner_of("hush:hush").name == "alice"
    assert tokens.owner_of("hush") is tokens.owner_of("") is None
    assert "hush" not in repr(tokens)
