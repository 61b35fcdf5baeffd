"""`tailwatch positions`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.commands.address import DEFAULT_URL, UrlOption


def positions(
    book: Annotated[str, typer.Argument(metavar="BOOK")],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="CSV with symbol and quantity.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")] = False,
    url: UrlOption = DEFAULT_URL,
) -> None:
    """Show a book's live positions, or replace them all with a file's."""
    import asyncio

    import msgspec
    from rich.console import Console

    from monitor.clients.monitor_client import connect
    from monitor.files.positions import read_positions
    from monitor.schemas import Replacement
    from monitor.terminal.table import positions_table
    from riskcore.live.positions import BookPositions

    async def ask() -> BookPositions | Replacement:
        async with connect(url) as client:
            if file is None:
                return await client.positions(book)
            return await client.replace_positions(book, read_positions(file))

    answer = asyncio.run(ask())
    if as_json:
        print(msgspec.json.encode(answer).decode())
    elif isinstance(answer, Replacement):
        state = "applied" if answer.applied else "logged, and not applied yet"
        print(f"{answer.book}: {answer.count:,} position(s) {state}")
    else:
        Console().print(positions_table(answer))
