"""Running the refits that one bar's close brings: timed, and on several cores if they are many."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from prometheus_client import Histogram

_MOST_THREADS = 4  # about a fifth of a refit holds the interpreter
_REFITS_A_TASK = 16  # fewer are not worth handing to a thread


class RefitPool:
    def __init__(self, seconds: Histogram) -> None:
        self._seconds = seconds
        threads = min(os.cpu_count() or 1, _MOST_THREADS)
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix="refit")

    def run(self, refit: Callable[[int], bool], instruments: Sequence[int]) -> list[bool]:
        def run_from(start: int) -> list[bool]:
            outcomes = []
            for instrument in instruments[start : start + _REFITS_A_TASK]:
                with self._seconds.time():
                    outcomes.append(refit(instrument))
            return outcomes

        starts = range(0, len(instruments), _REFITS_A_TASK)
        parts = self._executor.map(run_from, starts) if len(starts) > 1 else [run_from(0)]
        return [outcome for part in parts for outcome in part]

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
