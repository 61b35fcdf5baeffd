import asyncio
from types import SimpleNamespace
from unittest.mock import Mock

from monitor.server import demo
from tests.support.fake_service import book


async def test_when_the_engine_stops_answering_the_figures_give_way_to_a_notice(
    capsys, monkeypatch
):
    monkeypatch.setattr(demo, "_REPRINT_SECONDS", 0)
    books = [book()]
    publisher = SimpleNamespace(snapshots=books.copy)
    worker = SimpleNamespace(shards=SimpleNamespace(publisher=publisher), health=Mock(sources=[]))

    async def next_output():
        async with asyncio.timeout(10):
            while not (output := capsys.readouterr().out):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        return output

    running = asyncio.create_task(demo.show_demo("http://127.0.0.1:8750", worker))
    try:
        assert "equities" in await next_output()
        books.clear()
        notice = await next_output()
    finally:
        running.cancel()
    assert "No figures" in notice
    assert "equities" not in notice
