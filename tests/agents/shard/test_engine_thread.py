import asyncio
import threading
from contextlib import aclosing

import pytest

from agents.shard.engine_thread import EngineThread


@pytest.fixture
def thread():
    thread = EngineThread()
    yield thread
    thread.close()


async def test_another_call_gets_in_after_the_item_under_way(thread):
    done, begun, released = [], threading.Event(), threading.Event()

    def work(item):
        begun.set()
        released.wait(5)
        done.append(item)
        return 2 * item

    async def collect():
        return [each async for each in thread.each(work, [1, 2, 3])]

    collecting = asyncio.create_task(collect())
    await asyncio.to_thread(begun.wait, 5)
    other = asyncio.create_task(thread.run(done.append, "check"))
    await asyncio.sleep(0)
    released.set()
    assert await collecting == [2, 4, 6]
    await other
    assert done == [1, "check", 2, 3]


async def test_a_failure_is_raised_in_its_turn_and_ends_the_work(thread):
    begun = []

    def invert(item):
        begun.append(item)
        return 1 / item

    results = thread.each(invert, [2, 0, 4])
    assert await anext(results) == 0.5
    with pytest.raises(ZeroDivisionError):
        await anext(results)
    assert await thread.run(list, begun) == [2, 0]


async def test_work_that_nobody_waits_for_any_more_is_not_begun(thread):
    begun, released = [], threading.Event()

    def work(item):
        begun.append(item)
        return item == 1 or released.wait(5)

    async with aclosing(thread.each(work, [1, 2, 3])) as results:
        await anext(results)
    released.set()
    await thread.run(int)
    assert 3 not in await thread.run(list, begun)


async def test_only_a_question_gets_into_the_work_that_gives_way(thread):
    done, released = [], threading.Event()

    def review():
        released.wait(5)
        thread.give_way()
        done.append("review")

    calls = asyncio.gather(
        thread.run(review),
        thread.run(done.append, "input"),
        thread.ask(lambda: 1 / 0),
        thread.ask(lambda: done.append("check")),
        return_exceptions=True,
    )
    await asyncio.sleep(0)
    released.set()
    assert [type(each) for each in await calls if each] == [ZeroDivisionError]
    assert done == ["check", "review", "input"]
