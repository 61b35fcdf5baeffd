"""The demo's job: feed the simulated market to the worker, and show the books."""

import asyncio
import time
from functools import cached_property, partial

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from agents.faults import tolerated
from agents.messages.packed import pack_ticks
from agents.shard.replica import History
from agents.worker.assembly import Worker
from monitor.sources.simulation import SimulatedMarket
from monitor.terminal.table import books_table

_TICK_SECONDS = 0.1
_REDRAW_SECONDS = 0.25
_REPRINT_SECONDS = 5.0  # where the output is no terminal


class Demo:
    def __init__(self, seed: int, url: str) -> None:
        self._seed = seed
        self._url = url

    @cached_property
    def _market(self) -> SimulatedMarket:
        """It opens when first asked for, so that a slow start does not miss the crash."""
        return SimulatedMarket(self._seed, time.time_ns())

    @property
    def history(self) -> History:
        return History(lambda _: self._market.history())

    async def run(self, worker: Worker) -> None:
        worker.supervisor.keep("simulation", partial(_feed, self._market, worker))
        await _show(self._url, worker)


async def _feed(market: SimulatedMarket, worker: Worker) -> None:
    while True:
        with tolerated():
            await worker.transport.append(pack_ticks(market.ticks(time.time_ns())))
        await asyncio.sleep(_TICK_SECONDS)


async def _show(url: str, worker: Worker) -> None:
    console = Console()
    heading = Text.assemble(
        ("Tailwatch demo: SIMULATED prices. ", "bold"),
        "A crash comes within a minute. Ctrl-C stops.\n",
        f"Desk page {url}/   Metrics {url}/metrics\n",
    )
    view = None
    with Live(console=console, auto_refresh=False) as live:
        while True:
            await asyncio.sleep(_REDRAW_SECONDS)
            if books := worker.shards.publisher.snapshots():
                view = Group(heading, books_table(books))
            elif view:  # the last table would pass for a current one
                view = Group(heading, Text("No figures: the engine is not answering.", "bold red"))
            if view:
                if console.is_terminal:
                    live.update(view, refresh=True)
                else:
                    console.print(view, "")
                    await asyncio.sleep(_REPRINT_SECONDS)
