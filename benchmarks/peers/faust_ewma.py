"""A plain Faust agent that keeps only an EWMA variance for each symbol, in a dict.

python faust_ewma.py BROKER TOPIC

Prints the number of ticks processed, at every 10,000th.
"""

import math
import sys

import faust

DECAY = 0.94


class Tick(faust.Record):
    symbol: str
    timestamp: int
    price: float


broker, topic = sys.argv[1:]
app = faust.App("faust-ewma", broker=f"kafka://{broker}", web_enabled=False)


@app.agent(app.topic(topic, key_type=bytes, value_type=Tick))
async def keep_ewma(ticks: faust.StreamT[Tick]) -> None:
    latest: dict[str, tuple[float, float]] = {}
    count = 0
    async for tick in ticks:
        last, variance = latest.get(tick.symbol) or (tick.price, 0.0)
        variance = DECAY * variance + (1 - DECAY) * math.log(tick.price / last) ** 2
        latest[tick.symbol] = tick.price, variance
        count += 1
        if count % 10_000 == 0:
            print(count, flush=True)


worker = faust.Worker(app, loglevel="warning", quiet=True, redirect_stdouts=False)
worker.spinner = None  # it would write among the counts
worker.execute_from_commandline()
