"""A Quix Streams app that keeps only an EWMA variance for each symbol.

python quix_ewma.py BROKER TOPIC state|dict

`state` keeps it in Quix's state store, as its manual does; `dict` would lose it in a crash.
Prints the number of ticks processed, at every 10,000th.
"""

import itertools
import math
import sys

from quixstreams import Application, State

DECAY = 0.94

broker, topic, keeping = sys.argv[1:]
counter = itertools.count(1)
latest: dict[str, tuple[float, float]] = {}


def advance(before: tuple[float, float] | None, price: float) -> tuple[float, float]:
    if (count := next(counter)) % 10_000 == 0:
        print(count, flush=True)
    last, variance = before or (price, 0.0)
    return price, DECAY * variance + (1 - DECAY) * math.log(price / last) ** 2


def in_state(tick: dict, state: State) -> None:
    state.set("ewma", advance(state.get("ewma"), tick["price"]))


def in_dict(tick: dict) -> None:
    latest[tick["symbol"]] = advance(latest.get(tick["symbol"]), tick["price"])


app = Application(broker, consumer_group=f"quix-{keeping}", auto_offset_reset="earliest")
ticks = app.dataframe(app.topic(topic, value_deserializer="json"))
if keeping == "state":
    ticks.update(in_state, stateful=True)
else:
    ticks.update(in_dict)
app.run()
