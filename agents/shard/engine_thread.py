"""The one thread that touches engines, so that a refit stalls neither ticks nor HTTP."""

import asyncio
from collections import deque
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
        self._questions: deque[Callable[[], object]] = deque()

    async def run(
        self,
        work: Callable[_Parameters, _Result],
        *arguments: _Parameters.args,
        **keywords: _Parameters.kwargs,
    ) -> _Result:
        """Calls run one at a time, in the order that they were made."""
        loop = asyncio.get_running_loop()
        call = partial(self._after_questions, partial(work, *arguments, **keywords))
        return await loop.run_in_executor(self._executor, call)

    async def ask(self, question: Callable[[], _Result]) -> _Result:
        """Like `run`, for a call that gives no engine input, and so can be let in by `give_way`."""
        answer: Future[_Result] = Future()
        self._questions.append(partial(_settle, answer, question))
        self._executor.submit(self.give_way)
        return await asyncio.wrap_future(answer)

    def give_way(self) -> None:
        """On the thread itself: answer the questions that are waiting by now."""
        for _ in range(len(self._questions)):
            self._questions.popleft()()

    async def each(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item]
    ) -> AsyncGenerator[_Result]:
        """Work through the items without waiting for the loop. Other calls get in between."""
        results: list[Future[_Result]] = [Future() for _ in items]

        def step(at: int) -> None:
            if at < len(items) and _settle(
                results[at], partial(self._after_questions, partial(work, items[at]))
            ):
                self._executor.submit(step, at + 1)

        self._executor.submit(step, 0)
        try:
            for result in results:
                yield await asyncio.wrap_future(result)
        finally:
            for result in results:
                result.cancel()

    def _after_questions(self, work: Callable[[], _Result]) -> _Result:
        self.give_way()
        return work()

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


def _settle(future: Future[_Result], work: Callable[[], _Result]) -> bool:
    """Return whether the work was still wanted, and succeeded."""
    if not future.set_running_or_notify_cancel():
        return False
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)
        return False
    return True
