"""`tailwatch status`."""

from contextlib import suppress
from typing import Annotated

import typer

from monitor.commands.address import DEFAULT_URL, UrlOption


def status(
    watch: Annotated[bool, typer.Option("--watch", help="Refresh every second.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure as JSON.")] = False,
    url: UrlOption = DEFAULT_URL,
) -> None:
    """Show the books, their risk and their limits, from a running monitor."""
    import asyncio

    from monitor.clients.watching import show_books, watch_books

    if watch:
        with suppress(KeyboardInterrupt):
            asyncio.run(watch_books(url, as_json))
    else:
        asyncio.run(show_books(url, as_json))
