"""The one thread that touches engines, so that a refit stalls neither ticks nor HTTP."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar

_Parameters = ParamSpec("_Parameters")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class EngineThread:
    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1, thread_name_prefix="engine")

    async def run(
        self,
        work: Callable[_Parameters, _Result],
        *arguments: _Parameters.args,
        **keywords: _Parameters.kwargs,
    ) -> _Result:
        """Calls run one at a time, in the order that they were made."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._executor, partial(work, *arguments, **keywords))

    async def each(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item]
    ) -> AsyncGenerator[_Result]:
        """Work through the items without waiting for the loop. Other calls get in between."""
        results: list[Future[_Result]] = [Future() for _ in items]

        def step(at: int) -> None:
            if at < len(items) and results[at].set_running_or_notify_cancel():
                try:
                    results[at].set_result(work(items[at]))
                except Exception as error:
                    results[at].set_exception(error)
                else:
                    self._executor.submit(step, at + 1)

        self._executor.submit(step, 0)
        try:
            for result in results:
                yield await asyncio.wrap_future(result)
        finally:
            for result in results:
                result.cancel()

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
