"""Showing a running monitor's books, once or until interrupted."""

import asyncio
import time

import msgspec
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from monitor.clients.monitor_client import MonitorClient, connect
from monitor.errors import RunError
from monitor.schemas import Failure
from monitor.terminal.sources import sources_table
from monitor.terminal.table import books_table

_REFRESH_SECONDS = 1.0


async def show_books(url: str, as_json: bool) -> None:
    async with connect(url) as client:
        if as_json:
            print(await _json(client))
        else:
            Console().print(await _tables(client))


async def watch_books(url: str, as_json: bool) -> None:
    """While the monitor cannot be read, that fact takes the place of its figures."""
    console = Console()
    async with connect(url) as client:
        if console.is_terminal and not as_json:
            with Live(console=console, auto_refresh=False) as live:
                while True:
                    live.update(await _table_or_problem(client), refresh=True)
                    await asyncio.sleep(_REFRESH_SECONDS)
        while True:
            if as_json:
                print(await _json_or_problem(client), flush=True)
            else:
                console.print(await _table_or_problem(client), "")
            await asyncio.sleep(_REFRESH_SECONDS)


async def _tables(client: MonitorClient) -> RenderableType:
    books, sources = books_table(await client.books()), await client.sources()
    return Group(books, "", sources_table(sources)) if sources else books


async def _json(client: MonitorClient) -> str:
    books, sources = await client.books_json(), await client.sources()
    listed = f',"sources":{msgspec.json.encode(sources).decode()}}}'
    return books.rstrip().removesuffix("}") + listed if sources else books


async def _table_or_problem(client: MonitorClient) -> RenderableType:
    try:
        return await _tables(client)
    except RunError as error:
        return Text(f"No figures at {time.strftime('%H:%M:%S')}: {error}", "bold red")


async def _json_or_problem(client: MonitorClient) -> str:
    try:
        return await _json(client)
    except RunError as error:
        return msgspec.json.encode(Failure("unavailable", str(error))).decode()
