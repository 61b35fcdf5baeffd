"""Trading states, latches and the audit, on a worker without a broker and a real Redis."""

import asyncio
import csv
import json
import time
from collections import deque

import pytest
import redis
from typer.testing import CliRunner

from agents.errors import StateError, UnavailableError
from agents.shard import valuer
from agents.shard.limit_keeper import LimitKeeper
from agents.shard.trading import Trading
from agents.storage import keys
from agents.storage.changes import Author, ChangeLog
from agents.storage.connection import Connection
from monitor.cli import app
from monitor.clients import monitor_client
from riskcore.books.limit_settings import LimitSettings
from riskcore.books.settings import BookSettings
from riskcore.times import DAY, format_day
from tests.riskcore.cases.desk import Desk, at, invented
from tests.support.local_worker import snapshot, until
from tests.support.markets import settings_for
from tests.support.order_desk import fill
from tests.support.served_worker import served_worker


def firm(held=10, **limit):
    """The book `left` holds 1,000 in A."""
    limits = {"size": LimitSettings(measure="gross", **limit)} if limit else {}
    left = BookSettings(parent="firm", positions={"A": held}, limits=limits)
    return settings_for({"firm": {}, "left": left, "apart": {"A": 1}})


@pytest.fixture
async def desk(redis_server):
    async with served_worker(firm(), redis_server.url) as desk:
        yield desk


@pytest.fixture
def client(redis_server):
    with redis.Redis.from_url(redis_server.url) as client:
        yield client


async def command(desk, *arguments):
    variables = {"TAILWATCH_TOKEN": "alice-secret", "COLUMNS": "200"}
    words = [*map(str, arguments), "--url", desk.url]
    result = await asyncio.to_thread(CliRunner().invoke, app, words, env=variables)
    assert result.exit_code == 0, result.exception
    return result.output


async def test_a_state_binds_descendants_and_a_resume_lifts_only_the_books_own(desk):
    assert await command(desk, "halt", "left", "--reduce-only") == "left is reduce_only.\n"
    assert await desk.check("left", 1) == "reduce_only"
    assert await desk.check("left", -1) == "within_limits"
    await command(desk, "halt", "firm", "--reason", "bad feed")
    assert (await desk.check("left", -1), await desk.check("apart")) == ("halted", "within_limits")
    assert (await desk.ok("POST /fills", fill("f", "left", "A", 1), "oms"))["applied"]
    why = "as its parent firm: bad feed (set by alice)"
    assert f"left is halted: {why}" in await command(desk, "status")

    assert "descendant left stays reduce_only" in await command(desk, "resume", "firm")
    await desk.set("firm", "halted", "bad feed")
    assert f"it is still halted, {why}" in await command(desk, "resume", "left")
    await desk.set("firm", "active")
    assert await desk.check("left") == "within_limits"
    events = (await desk.ok("GET /events?book=firm"))["events"]
    assert [(each["state"], each["by"]) for each in events if each["type"] == "trading"] == [
        ("halted", "alice"),
        ("active", "alice"),
    ] * 2


async def test_a_gateway_tightens_and_never_loosens(desk):
    async def status(state):
        return (await desk.call("PUT /books/left/trading", {"state": state}, "oms"))[0]

    states = ["active", "reduce_only", "halted", "halted", "reduce_only", "active"]
    assert [await status(each) for each in states] == [403, 200, 200, 200, 403, 403]
    assert await desk.audit("", "state", "by") == [("reduce_only", "oms"), ("halted", "oms")]
    assert (await desk.call("PUT /books/absent/trading", {"state": "halted"}))[0] == 404
    for bad in ({"state": "off"}, {}, {"state": "active", "reason": "x" * 501}):
        assert (await desk.call("PUT /books/left/trading", bad))[0] == 400


async def test_a_gateways_cause_is_added_to_a_halt_and_leaving_one_is_audited(desk):
    await desk.set("firm", "halted", "bad feed")
    for _ in range(2):
        body = {"state": "halted", "reason": "runaway"}
        answer = await desk.ok("PUT /books/firm/trading", body, "oms")
    assert answer["trading_reason"] == "bad feed (set by alice); runaway (set by oms)"
    assert await desk.audit("", "by", "reason") == [("alice", "bad feed"), ("oms", "runaway")]
    await desk.worker.reconfigure(settings_for({"firm": {}, "left": {"A": 10}, "apart": {"A": 1}}))
    assert await desk.audit("type=parent", "book", "before", "after") == [("left", "firm", None)]


async def test_a_halt_needs_no_log_and_stops_the_exit_that_a_backlog_leaves_open(desk, monkeypatch):
    monkeypatch.setattr(type(desk.worker.transport), "backlogged", True)
    monkeypatch.setattr(desk.worker.transport, "append", None)
    assert await desk.check("left", -1) == "closes_position"
    await desk.set("firm", "halted")
    assert await desk.check("left", -1) == "halted"


async def test_a_large_monitor_shows_a_halt_without_waiting_for_a_sweep(redis_server, monkeypatch):
    monkeypatch.setattr(valuer, "_LEGS_IN_A_ROUND", 1)
    for name in ("_SHORTEST_SWEEP", "_LONGEST_SWEEP"):
        monkeypatch.setattr(valuer, name, 600.0)
    async with served_worker(firm(), redis_server.url) as desk:
        assert desk.worker.shards.publisher.valuer.is_large
        await asyncio.sleep(0.5)
        await desk.set("firm", "halted")
        await until(lambda: snapshot(desk.worker, "left")["trading"] == "halted", 5)


async def test_a_halt_outlasts_the_books_removal_a_restart_and_an_emptied_redis(
    redis_server, client
):
    async with served_worker(firm(), redis_server.url) as desk:
        await desk.set("left", "halted")
        await desk.worker.reconfigure(settings_for({"apart": {"A": 1}}))
        client.delete(keys.CONTROLS, keys.CHANGES, keys.CHANGE_IDS)
        await until(lambda: client.exists(keys.CONTROLS), 5)
    async with served_worker(settings_for({"left": {"A": 1}}), redis_server.url) as desk:
        assert await desk.check("left") == "halted"
        assert await desk.audit("type=trading", "state") == [("halted",)]


async def test_workers_that_write_at_once_lose_nothing_and_refuse_a_newer_format(
    redis_server, client
):
    connection, seen = Connection(redis_server.url), [[], []]
    workers = [Trading(connection, ChangeLog(connection), each.append) for each in seen]
    books = [f"book{number}" for number in range(20)]
    await asyncio.gather(
        *(workers[at % 2].set(book, "halted", Author("a"), True) for at, book in enumerate(books))
    )
    for worker, restrictions in zip(workers, seen, strict=True):
        await worker.refresh()
        assert set(restrictions[-1]) == set(books)
    assert client.xlen(keys.CHANGES) == len(books)
    client.hset(keys.CONTROLS, mapping={"version": "next", "x": '{"type": "trading/2"}'})
    with pytest.raises(StateError, match="newer"):
        await workers[0].refresh()
    await connection.close()


async def test_a_limit_latches_once_in_each_episode(redis_server):
    settings = firm(max=2000, on_violation="halted")

    async def trade(identifier, quantity):
        await desk.ok("POST /fills", fill(identifier, "left", "A", quantity))

    async def shows(state):
        await until(lambda: snapshot(desk.worker, "left")["limits"][0]["state"] == state)

    async with served_worker(settings, redis_server.url) as desk:
        await trade("over", 15)
        assert await desk.check("left", -1) == "halted"
        await desk.set("left", "active")
        await trade("further", 1)
        assert await desk.check("left", -1) == "reduces_violation"
    async with served_worker(settings, redis_server.url) as desk:
        assert await desk.check("left", -1) == "reduces_violation"
        await desk.ok("PUT /books/left/positions", {"A": 26, "UNPRICED": 1e6})
        await shows("unknown")
        await desk.ok("PUT /books/left/positions", {"A": 26})
        await shows("violated")
        assert await desk.check("left", -1) == "reduces_violation"
        await trade("back", -20)
        await trade("again", 20)
        await trade("under", -20)
        assert await desk.check("left", -1) == "halted"
        by = await desk.audit("type=trading", "by")
        assert by == [("limit size",), ("alice",), ("limit size",)]
        violations = await desk.audit("type=violation", "by", "limit", "value", "max")
        assert violations == [("monitor", "size", 2500, 2000), ("monitor", "size", 2600, 2000)]


@pytest.mark.parametrize("measure", ["loss", "drawdown"])
def test_the_historys_last_day_latches_nothing(measure):
    limits = {"day": {"measure": measure, "max": 100, "on_violation": "halted"}}
    closes = invented("2024-03-15", KO=50.0)
    closes.iloc[-2] = 51.0
    desk, keeper = (
        Desk(closes, at("2024-03-17 12:00"), {"KO": 1000}, limits),
        LimitKeeper([], deque()),
    )

    def news():
        desk.engine.review(["desk"], desk.now)
        assert desk.engine.limit_states["desk", "day"] == "violated"
        keeper.sight("desk", desk.engine, desk.snapshot, desk.now)
        return [each.limit for each in keeper.sightings]

    assert news() == []
    desk.trade_at(at("2024-03-18 10:00"), KO=49.5)
    assert news() == ["day"]


@pytest.mark.parametrize(("own", "expected"), [("active", "reduce_only"), ("halted", "halted")])
async def test_a_latch_added_to_a_violated_limit_only_tightens(redis_server, own, expected):
    async with served_worker(firm(max=500), redis_server.url) as desk:
        await desk.set("left", own)
        await desk.worker.reconfigure(firm(max=500, on_violation="reduce_only"))
        await desk.worker.shards.publisher.publish_books(["left"])
        assert await desk.check("left") == expected
        assert len(await desk.audit("type=violation")) == 1


async def test_the_configurations_changes_are_audited_once(redis_server, client):
    async with served_worker(firm(), redis_server.url) as desk:
        assert await desk.audit() == []
        await desk.worker.reconfigure(firm(max=5000))
    async with served_worker(firm(held=11, max=6000), redis_server.url) as desk:
        await desk.worker.reconfigure(firm(held=11, max=6000))
        client.delete(keys.CONFIGURED)
        await desk.worker.reconfigure(firm(held=11))
        limits = await desk.audit("type=limit")
        assert [(each["change"], each["reason"]) for each in limits] == [
            ("added", "reloaded"),
            ("changed", "found at a start"),
            ("removed", "reloaded"),
        ]
        assert (limits[1]["before"]["max"], limits[1]["after"]["max"]) == (5000, 6000)
        positions = await desk.audit("type=positions", "by", "positions")
        assert positions == [("configuration", {"A": 11})]


async def test_each_change_says_who_and_why_and_outlasts_the_decisions(desk, client):
    yesterday = format_day(time.time_ns() // DAY - 1)
    await until(lambda: client.exists(keys.instrument("A")))
    await desk.ok("PUT /books/left/positions", {"positions": {"A": 3}, "reason": "recon"})
    await desk.ok("PUT /books/apart/positions?reason=drop", {"A": 2}, "full")
    await desk.ok("POST /fills", [fill("f1", "left", "A", 1), fill("f2", "left", "A", 1)])
    mended = [
        {"id": "c1", "book": "left", "cancels": "f1", "reason": "busted"},
        fill("c2", "left", "A", 2, cancels="f2", reason=7),
        {"id": "c3", "book": "absent", "cancels": "f1"},
    ]
    for _ in range(2):
        await desk.ok("POST /fills", mended, "oms")
    split = {"type": "split", "date": yesterday, "amount": 2}
    assert await desk.ok("POST /instruments/A/actions", split) == split
    close = {"date": yesterday, "price": 99, "reason": "vendor"}
    await desk.ok("POST /instruments/A/corrections", close)
    await desk.check("left")
    assert await desk.audit("type=check", "by") == [("oms",)]
    assert client.xlen(keys.AUDIT) == 7
    client.xtrim(keys.AUDIT, 0, approximate=False)

    assert await desk.audit("", "type", "book", "by", "reason") == [
        ("positions", "left", "alice", "recon"),
        ("positions", "apart", "TAILWATCH_TOKEN", "drop"),
        ("bust", "left", "oms", "busted"),
        ("fill_correction", "left", "oms", ""),
        ("split", "", "alice", ""),
        ("price_correction", "", "alice", "vendor"),
    ]
    entries = await desk.audit()
    assert "secret" not in json.dumps(entries)
    assert await desk.audit(f"after={entries[0]['cursor']}&limit=2") == entries[1:3]
    assert await desk.audit("book=apart") == [entries[1]]
    assert await desk.audit(f"to={yesterday}") == await desk.audit("from=2187-01-01") == []
    assert await desk.audit(f"from={yesterday}&to={entries[-1]['timestamp'][:10]}") == entries
    at = entries[1]["timestamp"]
    assert entries[1] in await desk.audit(f"from={at}&to={at}")
    for bad in ("type=other", "from=soon", "to=9999-01-01T00:00", "after=x", "limit=0"):
        assert (await desk.call(f"GET /audit?{bad}"))[1]["error"] == "bad_query"


async def test_nothing_changes_without_its_entry_and_an_entry_in_vain_is_marked(desk, monkeypatch):
    async def refuse(*_):
        raise UnavailableError("it is away")

    with monkeypatch.context() as broken:
        broken.setattr(ChangeLog, "record", refuse)
        assert (await desk.call("PUT /books/left/positions", {"A": 1}))[0] == 503
        assert (await desk.call("PUT /books/left/trading", {"state": "halted"}))[0] == 503
    monkeypatch.setattr(desk.worker.transport, "append", refuse)
    assert (await desk.call("PUT /books/left/positions", {"A": 2}))[0] == 503
    assert (await desk.ok("GET /books/left/positions"))["own"] == {"A": 10}
    tried, failure = await desk.audit()
    assert (failure["type"], failure["of"]) == ("failure", tried["id"])


async def test_the_export_has_every_page_and_keeps_text_as_text(desk, tmp_path, monkeypatch):
    monkeypatch.setattr(monitor_client, "_AUDIT_PAGE", 2)
    reasons = ["=1+1", 'a "b",\nc', "[red]é"]
    for reason in reasons[:2]:
        await desk.set("left", "halted", reason)
    (tmp_path / "held.csv").write_text("symbol,quantity\nA,4\n")
    await command(desk, "positions", "left", tmp_path / "held.csv", "--reason", reasons[2])
    for name in ("audit.csv", "audit.jsonl"):
        await command(desk, "audit", tmp_path / name)
    lines = (tmp_path / "audit.jsonl").read_text().splitlines()
    assert [json.loads(line)["reason"] for line in lines] == reasons
    rows = list(csv.DictReader((tmp_path / "audit.csv").read_text().splitlines(keepends=True)))
    assert [row["reason"] for row in rows] == ["'=1+1", *reasons[1:]]
    assert json.loads(rows[0]["details"])["state"] == "halted"
    shown = await command(desk, "audit", "--type", "positions")
    assert "[red]é" in shown
    assert "=1+1" not in shown


async def test_the_check_command_sends_its_price(desk):
    await command(desk, "check", "left", "A", -1, "--price", 99.5)
    [entry] = await desk.audit("type=check")
    assert entry["request"]["trades"] == [{"symbol": "A", "quantity": -1, "price": 99.5}]
