"""The demo: the simulated market as a source, and its books in the terminal."""

import asyncio
import time
from pathlib import Path

import msgspec
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from agents.worker.assembly import Worker
from monitor.sources.running.board import SourceBoard
from monitor.sources.running.configured import configured_sources
from monitor.sources.simulated_firm import demo_config
from monitor.terminal.firm_tree import firm_tree

_REDRAW_SECONDS = 0.25
_REPRINT_SECONDS = 5.0  # where the output is no terminal


def demo_board(seed: int) -> SourceBoard:
    sources = {"market": {"kind": "simulation", "seed": seed}}
    config = msgspec.structs.replace(demo_config(time.time_ns()), sources=sources)
    return SourceBoard(config, configured_sources(config, Path("demo")))


async def show_demo(url: str, worker: Worker) -> None:
    console = Console()
    heading = Text.assemble(
        ("Tailwatch demo: SIMULATED prices. ", "bold"),
        "A crash comes within a minute. Ctrl-C stops.\n",
        f"Desk page {url}/   Metrics {url}/metrics\n",
    )
    view = None
    while any(each.state == "connecting" for each in worker.health.sources):  # noqa: ASYNC110
        await asyncio.sleep(0.02)
    with Live(console=console, auto_refresh=False) as live:
        while True:
            await asyncio.sleep(_REDRAW_SECONDS)
            if books := worker.shards.publisher.snapshots():
                view = Group(heading, firm_tree(books))
            elif view:  # the last table would pass for a current one
                view = Group(heading, Text("No figures: the engine is not answering.", "bold red"))
            if view:
                if console.is_terminal:
                    live.update(view, refresh=True)
                else:
                    console.print(view, "")
                    await asyncio.sleep(_REPRINT_SECONDS)
