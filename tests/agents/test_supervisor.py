"""No background task vanishes, and only a failure that lasts is a fault."""

import asyncio
from types import SimpleNamespace

import pytest

from agents import faults
from agents.errors import KnownOutageError, UnavailableError
from agents.supervisor import Supervisor


async def raises():
    raise KeyError("a bug")


async def returns():
    pass


async def leaks_a_cancellation():
    inner = asyncio.create_task(asyncio.sleep(60))
    inner.cancel()
    await inner


@pytest.mark.parametrize(
    ("work", "words"),
    [(raises, "a bug"), (returns, "chore has ended"), (leaks_a_cancellation, "nothing stopped it")],
)
async def test_a_task_that_ends_in_any_way_stops_the_worker_and_is_named(work, words):
    supervisor = Supervisor()
    supervisor.keep("chore", work)
    assert words in str(await asyncio.wait_for(supervisor.failure, 10))
    assert supervisor.failing == {"chore": True}


async def test_a_task_that_is_stopped_on_purpose_is_no_failure():
    supervisor = Supervisor()
    supervisor.keep("chore", asyncio.Event().wait)
    await asyncio.sleep(0)
    assert supervisor.failing == {"chore": False}
    await supervisor.cancel_all()
    assert not supervisor.failure.done()


@pytest.mark.parametrize(
    ("rounds", "shown"),
    [
        ([(0, UnavailableError), (1, UnavailableError), (2, UnavailableError)], True),
        ([(0, UnavailableError), (0.5, UnavailableError), (1, UnavailableError)], False),
        ([(0, UnavailableError), (60, UnavailableError)], False),
        ([(0, UnavailableError), (1, UnavailableError), (2, None), (3, UnavailableError)], False),
        ([(second, KnownOutageError) for second in range(5)], False),
    ],
)
def test_only_repeated_failures_that_last_are_a_fault(monkeypatch, rounds, shown):
    board = faults.Faults()
    with board.of_task("chore", stops_input=True):
        for second, error in rounds:
            monkeypatch.setattr(faults, "time", SimpleNamespace(monotonic=lambda at=second: at))
            with faults.tolerated():
                if error:
                    raise error("refused")
        assert board.input_problem == ("chore is failing: refused" if shown else None)
