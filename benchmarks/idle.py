"""The share of a core that a Kafka worker uses with no input, beside a bare aiokafka consumer.

python -m benchmarks.idle
"""

import subprocess
import sys
import time
from contextlib import ExitStack

from benchmarks.failover import kafka_site
from benchmarks.timed_process import cpu_seconds
from tests.support.order_desk import open_market, write_desk

SECONDS = 30
PEER = """
import asyncio, sys, aiokafka
async def read(server, topic):
    async with aiokafka.AIOKafkaConsumer(topic, bootstrap_servers=server, group_id="peer") as each:
        async for _ in each:
            pass
asyncio.run(read(*sys.argv[1:]))
"""


def main() -> None:
    with ExitStack() as stack:
        directory, site = kafka_site(stack)
        site.config = write_desk(directory)
        worker = open_market(site.add_worker()).process
        reading = [f"127.0.0.1:{site.kafka.port}", f"{site.prefix}.ticks"]
        peer = stack.enter_context(subprocess.Popen([sys.executable, "-c", PEER, *reading]))
        stack.callback(peer.kill)
        time.sleep(5)
        before = [cpu_seconds(each.pid) for each in (worker, peer)]
        time.sleep(SECONDS)
        ours, theirs = (
            (cpu_seconds(each.pid) - earlier) / SECONDS
            for each, earlier in zip((worker, peer), before, strict=True)
        )
    print(f"a worker with the default shards: {ours:.1%} of a core")
    print(f"a bare consumer: {theirs:.2%}; ratio {ours / theirs:.0f}")


if __name__ == "__main__":
    main()
