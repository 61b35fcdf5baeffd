"""The kill switch across two Kafka workers."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.client import HTTPException

from tests.support.monitor_process import eventually
from tests.support.order_desk import check, open_market, write_desk
from tests.support.servers.kafka_site import exported_books


@contextmanager
def checking(workers):
    """Two checkers on each worker. It gives (start, end, decision) for each check so far."""
    made, done = [], threading.Event()

    def keep_checking(worker, book):
        while not done.wait(0.002) and worker.process.poll() is None:
            start = time.monotonic()
            with suppress(OSError, HTTPException):  # from the worker that is killed
                decision = check(worker, book, "A", 1)
                made.append((start, time.monotonic(), decision))

    with ThreadPoolExecutor(2 * len(workers)) as threads:
        running = [threads.submit(keep_checking, w, b) for w in workers for b in ("left", "right")]
        try:
            yield made
        finally:
            done.set()
    for each in running:
        each.result()


def test_no_check_that_starts_after_a_halt_is_allowed_even_across_a_kill(site, tmp_path):
    site.config = write_desk(tmp_path)
    workers = site.shared_by(site.add_worker(), site.add_worker())
    other, keeper = sorted(workers, key=lambda each: "firm" in exported_books(each))
    open_market(other)
    halts = []  # from each acknowledgement until its resume is sent

    def put(worker, state):
        assert worker.request("/books/firm/trading", {"state": state}, "PUT")[0] == 200
        return time.monotonic()

    def wait_for(reason, since):
        def count():
            return sum(start > since and each["reason"] == reason for start, _, each in made[:])

        eventually(lambda: count() >= 8, every=0.01)

    with checking(workers) as made:
        for worker in (other, keeper) * 4:
            wait_for("within_limits", put(worker, "active"))
            wait_for("halted", halted := put(worker, "halted"))
            halts.append((halted, time.monotonic()))
        wait_for("within_limits", put(keeper, "active"))
        halted = put(keeper, "halted")
        keeper.stop(signal.SIGKILL)
        wait_for("halted", time.monotonic())
        halts.append((halted, time.monotonic()))
        wait_for("within_limits", put(other, "active"))

    allowed = [(start, end) for start, end, each in made if each["decision"] == "allow"]
    assert not [s for s, e in allowed for since, until in halts if since < s and e < until]
    states = [each["state"] for each in other.get("/audit?type=trading")["entries"]]
    assert states == ["halted", "active"] * 9
    assert "Traceback" not in keeper.log + other.log
