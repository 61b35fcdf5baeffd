"""A worker's background tasks. The first of them to fail stops the worker."""

import asyncio
from collections.abc import Collection, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any


class Supervisor:
    def __init__(self) -> None:
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    def fail(self, error: BaseException) -> None:
        """Stop the worker, without a checkpoint: the input stays in the log."""
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if not self.failure.done():
            self.failure.set_result(error)

    @contextmanager
    def fatal_errors(self) -> Iterator[None]:
        """For an agent. Faust would skip its batch and restart it, and so lose input in silence."""
        try:
            yield
        except Exception as error:
            self.fail(error)

    async def cancel_all(self, except_for: Collection[asyncio.Task[None]]) -> None:
        await cancel(*self._tasks.difference(except_for))

    def _task_ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.fail(error)


async def cancel(*tasks: asyncio.Task[None]) -> None:
    pending = set(tasks)
    while pending:  # a library may swallow a cancellation that meets one of its own timeouts
        for task in pending:
            task.cancel()
        _, pending = await asyncio.wait(pending, timeout=0.1)
