"""The stream's two views, and bodies that are sent in slices."""

import asyncio
import json

import aiohttp
import msgspec
import pytest

from agents.errors import UnavailableError
from monitor.web.desk_table import DeskTable, table_of
from monitor.web.slices import json_list, slices
from riskcore.results import Estimate, LimitFigure
from tests.support.fake_service import FakeService, book, figure, serving
from tests.support.many_books import many_books


class Quiet(FakeService):
    readings = 0

    async def events(self, limit, book, after):
        return []

    async def current_books(self):
        self.readings += 1
        return await super().current_books()

    async def book(self, name):
        if name in self.missing:
            raise UnavailableError(f"{name} has no current figures")
        return await super().book(name)


async def pushes(service, query, count=1):
    async with (
        serving(service) as url,
        aiohttp.ClientSession(url, read_bufsize=2**22) as session,
        session.get("/stream", params=query) as stream,
    ):
        lines = [await stream.content.readline() for _ in range(3 * count)]
    assert set(lines[::3]) == {f"event: {query.get('view', 'books')}\n".encode()}
    return [json.loads(line.removeprefix(b"data: ")) for line in lines[1::3]]


def as_json(value):
    return json.loads(msgspec.json.encode(value))


def row_of(snapshot):
    return json.loads(table_of({snapshot.book: msgspec.json.encode(snapshot)}))["rows"][0]


def test_a_row_has_the_daily_headline_the_worst_limit_and_a_count_of_estimates():
    daily = [figure(horizon="1d", confidence=level, var=level) for level in (0.95, 0.99, 0.999)]
    limits = [("full", 0.9, "ok"), ("near", 0.8, "warning"), ("nearer", 0.85, "warning")]
    row = row_of(
        book(
            risk=[figure(), figure(horizon="1d", method="garch"), *daily],
            limits=[LimitFigure(name, "var", 1, 1, used, state) for name, used, state in limits],
            estimated=[Estimate("A", "young"), Estimate("B", "unadjusted")],
        )
    )
    assert [row["figure"][key] for key in ("horizon", "method", "var")] == ["1d", "evt", 0.99]
    assert row["limit"] == {"name": "nearer", "utilization": 0.85, "state": "warning"}
    assert (row["estimated"], row["unadjusted"]) == (2, True)


def test_a_reason_is_sent_only_for_the_book_where_a_restriction_starts():
    books = [
        book("under", parent="desk", trading="halted", trading_reason="as its parent"),
        book("desk", parent="firm", trading="halted", trading_reason="runaway"),
        book("firm", trading="reduce_only", trading_reason="year end"),
    ]
    rows = json.loads(table_of({each.book: msgspec.json.encode(each) for each in books}))["rows"]
    assert [(row["parent"], row["trading"], row["trading_reason"]) for row in rows] == [
        ("desk", "halted", None),
        ("firm", "halted", "runaway"),
        (None, "reduce_only", "year end"),
    ]


def test_a_row_falls_back_on_the_first_horizon_and_then_on_no_figure():
    risk = [figure(confidence=0.95, doubtful=True), figure(horizon="1h")]
    shown = row_of(book(risk=risk))["figure"]
    assert (shown["horizon"], shown["doubtful"]) == ("1m", True)
    assert [row_of(book(risk=[]))[key] for key in ("figure", "limit")] == [None, None]


@pytest.mark.parametrize(("count", "seconds"), [(3, 0.5), (2000, 2), (9000, 5)])
async def test_streams_share_a_table_which_lasts_longer_when_it_is_large(count, seconds):
    service, now = Quiet(), 0
    service.missing = [str(number) for number in range(count - 1)]
    tables = DeskTable(service, lambda: now)
    first, *others = await asyncio.gather(*(tables.latest() for _ in range(5)))
    now = seconds - 0.01
    assert all(each is first for each in (*others, await tables.latest()))
    assert service.readings == 1
    now = seconds
    assert await tables.latest() is not first


async def test_streams_that_wait_for_a_slow_table_all_take_it():
    service = Quiet()
    tables = DeskTable(service, lambda: 60 * service.readings)
    await asyncio.gather(*(tables.latest() for _ in range(5)))
    assert service.readings == 1


async def test_the_desk_view_sends_a_table_once_and_the_open_book_each_time(monkeypatch):
    monkeypatch.setattr("monitor.web.desk_table._SOONEST", 3600)
    monkeypatch.setattr("monitor.web.desk_table._LATEST", 3600)
    service = Quiet()
    service.snapshots, service.missing = many_books(3), ["gone"]
    first, second = await pushes(service, {"view": "desk", "book": "book-0001"}, 2)
    assert (len(first["table"]["rows"]), first["table"]["missing"]) == (3, ["gone"])
    assert first["book"] == second["book"] == as_json(service.snapshots[1])
    assert second.keys() == {"now", "problems", "simulated", "sources", "book"}


@pytest.mark.parametrize("name", ["gone", "typo", "", "\n"])
async def test_an_open_book_without_figures_is_null(name):
    service = Quiet()
    service.missing = ["gone"]
    (push,) = await pushes(service, {"view": "desk", "book": name})
    assert push["book"] is None


async def test_by_default_every_whole_snapshot_is_pushed_and_other_parameters_are_ignored():
    service = Quiet()
    service.snapshots, service.missing = many_books(60), ["gone"]
    (push,) = await pushes(service, {"_": "1"})
    assert push.keys() == {"now", "books", "missing", "problems", "simulated", "sources"}
    assert (push["books"], push["missing"]) == (as_json(service.snapshots), ["gone"])


async def test_an_unknown_view_is_refused():
    async with serving(Quiet()) as url, aiohttp.ClientSession(url) as session:
        response = await session.get("/stream?view=typo")
        assert (response.status, (await response.json())["error"]) == (400, "bad_query")


@pytest.mark.parametrize("count", [0, 1, 100])
async def test_a_list_of_any_length_arrives_whole_with_its_length(count):
    service = Quiet()
    service.snapshots = many_books(count)
    async with serving(service) as url, aiohttp.ClientSession(url) as session:
        assert await (await session.head("/books")).read() == b""
        response = await session.get("/books")
        body = await response.read()
    assert body == msgspec.json.encode({"books": service.snapshots})
    assert (response.content_length, response.content_type) == (len(body), "application/json")
    assert response.headers["Cache-Control"] == "no-store"


async def test_slices_are_short_and_let_other_tasks_run():
    parts = json_list(b"", [b"1" * 3_000_000, *[b"2" * 1000] * 3000], b"")
    other = asyncio.create_task(asyncio.sleep(0))
    sent = [each async for each in slices(parts)]
    assert other.done()
    assert b"".join(sent) == b"".join(parts)
    assert max(map(len, sent)) < 2**19
