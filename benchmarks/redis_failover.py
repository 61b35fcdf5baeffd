"""Seconds from when one address leads to a new Redis primary until a check is allowed again.

python -m benchmarks.redis_failover
"""

import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from tests.support.monitor_process import Monitor, eventually
from tests.support.order_desk import check, fill, open_market, write_desk
from tests.support.servers.redis_failover import OneAddress, replica_of, started
from tests.support.servers.redis_server import RedisServer

ROUNDS = 3
FATES = {
    "demoted": lambda old, new: old.command("REPLICAOF", "127.0.0.1", new.port),
    "killed": lambda old, _: old.kill(),
    "frozen": lambda old, _: old.freeze(),
}


def fail_over(fate: str) -> float:
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        old = stack.enter_context(started(RedisServer(directory / "old")))
        new = stack.enter_context(replica_of(old, directory / "new"))
        address = stack.enter_context(closing(OneAddress(old)))
        monitor = Monitor(directory, "run", write_desk(directory), "--redis", address.url)
        stack.callback(monitor.stop)
        open_market(monitor)
        new.command("REPLICAOF", "NO", "ONE")
        address.target, moved = new, time.monotonic()
        FATES[fate](old, new)
        eventually(lambda: monitor.request("/fills", fill("one", "free", "B", 1))[0] < 300)
        eventually(lambda: check(monitor, "risky", "A", 1)["decision"] == "allow")
        return time.monotonic() - moved


if __name__ == "__main__":
    for each in FATES:
        print(f"old primary {each}: at most {max(fail_over(each) for _ in range(ROUNDS)):.1f} s")
