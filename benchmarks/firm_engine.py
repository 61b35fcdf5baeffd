"""The engine alone at the firm load: checks, closes, and valuing every book, in CPU time.

python -m benchmarks.firm_engine [--symbols 5000]

Each check is timed beside the same check with every case valued whole.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from agents.memory import return_large_blocks
from benchmarks.loads.firm import FIRM, FirmLoad
from riskcore.engine.engine import RiskEngine
from riskcore.engine.precompile import precompile
from riskcore.feed.frames import Frame, reduce_ticks
from riskcore.limits.check import check_trades
from riskcore.limits.worst_case import Reach
from riskcore.times import DAY, HOUR, MILLISECOND, MINUTE, SECOND

START = 20_000 * DAY + 14 * HOUR
FRAME, TICKS_A_FRAME = 10 * MILLISECOND, 500
CHECKS, WHOLE_CHECKS, RESERVED, CLOSES = 200, 10, 50, 5


class Firm:
    def __init__(self, load: FirmLoad, engine: RiskEngine, now: int) -> None:
        self.load, self.engine, self.now = load, engine, now
        self.random = np.random.default_rng(0)

    def frame(self, span: int = FRAME, count: int = TICKS_A_FRAME) -> Frame:
        ticks = self.load.ticks(self.now, self.now + span, count)
        self.now += span
        return reduce_ticks(ticks, self.engine.settings.timing, np.full(count, self.now))

    def check(self, reach: Reach, whole: bool) -> float:
        """Of a desk and a symbol chosen at random."""
        book, symbol = (
            str(each[self.random.integers(len(each))])
            for each in (self.load.desks, self.load.symbols)
        )
        began = time.thread_time()
        view = self.engine.recent_view(self.now)
        view = replace(view, kept_sums=None) if whole else view
        decision = check_trades(view, book, {symbol: 100.0}, {book: reach, FIRM: reach})
        taken = time.thread_time() - began
        assert decision.reason == "within_limits", decision
        return taken

    def stretches(self, work: Callable[[Callable[[], None]], object]) -> list[float]:
        """The time between each two of the work's chances to give way."""
        times = [time.thread_time()]
        work(lambda: times.append(time.thread_time()))
        return list(np.diff([*times, time.thread_time()]))


def time_checks(firm: Firm) -> None:
    symbols = firm.random.choice(firm.load.symbols, RESERVED, replace=False).tolist()
    reach: Reach = dict.fromkeys(symbols, (-100.0, 200.0))
    cases: dict[str, tuple[Reach, bool]] = {
        "check, on a standing view": ({}, False),
        "check, just after a frame": ({}, True),
        f"check, {RESERVED} symbols reserved": (reach, False),
    }
    for name, (reserved, ticking) in cases.items():
        lean, whole = list[float](), list[float]()
        for times, count in ((lean, CHECKS), (whole, WHOLE_CHECKS)):
            for _ in range(count):
                if ticking:
                    firm.engine.apply(firm.frame())
                times.append(firm.check(reserved, times is whole))
        median, high = 1000 * np.percentile(lean, [50, 99])
        reference = 1000 * np.median(whole)
        print(f"{name:30}{median:8.2f} ms median {high:7.2f} ms at 99% {reference:7.1f} ms whole")


def time_closes(firm: Firm) -> None:
    engine, count = firm.engine, len(firm.load.symbols)
    frames, closes, reviews = [], [], []

    def apply(frame: Frame) -> list[float]:
        def work(give_way: Callable[[], None]) -> None:
            engine.give_way = give_way
            engine.apply(frame)

        return firm.stretches(work)

    for _ in range(CLOSES):
        # About 9% of the symbols have no tick in the minute.
        engine.apply(firm.frame(MINUTE - firm.now % MINUTE, int(2.4 * count)))
        closes.append(apply(firm.frame(3 * SECOND, TICKS_A_FRAME)))
        frames.append(apply(firm.frame()))
        books = list(engine.settings.books)
        engine.review(books, firm.now)  # the first after a close also finds the VaRs' intervals
        engine.apply(firm.frame())
        reviews.append(firm.stretches(partial(engine.review, books, firm.now)))
    for name, runs in (
        ("frame of ticks", frames),
        ("close", closes),
        ("valuing every book", reviews),
    ):
        median, longest = np.median([sum(each) for each in runs]), max(map(max, runs))
        print(
            f"{name:30}{1000 * median:8.2f} ms median {1000 * longest:7.2f} ms without giving way"
        )


def time_day_ends(firm: Firm) -> None:
    """The close that ends a day also writes every book's record."""
    engine, count = firm.engine, len(firm.load.symbols)
    firm.now += DAY - firm.now % DAY - MINUTE
    engine.apply(firm.frame(MINUTE, 3 * count))
    frame = firm.frame(3 * SECOND, TICKS_A_FRAME)

    def work(give_way: Callable[[], None]) -> None:
        engine.give_way = give_way
        engine.apply(frame)

    run = 1000 * np.array(firm.stretches(work))
    print(f"{'end of a day':30}{run.sum():8.2f} ms        {run.max():7.2f} ms without giving way")


def measure(load: FirmLoad, engine: RiskEngine, now: int) -> None:
    precompile(engine.settings)
    firm = Firm(load, engine, now)
    engine.apply(firm.frame(3 * SECOND, 10 * len(load.symbols)))
    time_checks(firm)
    time_closes(firm)
    time_day_ends(firm)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=5000)
    return_large_blocks()  # the allocator's settings in a worker
    load = FirmLoad(START, parser.parse_args().symbols)
    engine = RiskEngine(load.settings(), on_record=lambda _: None)
    engine.warm_up([load.history(DAY), load.history(MINUTE)], START)
    measure(load, engine, START)


if __name__ == "__main__":
    main()
