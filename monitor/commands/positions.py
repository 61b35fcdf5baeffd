"""`tailwatch positions`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.commands.address import DEFAULT_URL, UrlOption
from monitor.commands.file_flags import with_position_flags
from monitor.commands.reason import ReasonOption
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.files.options import PositionOptions


@with_position_flags
def positions(
    book: Annotated[str, typer.Argument(metavar="BOOK")],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Holdings, such as a broker's report.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what the file would change, and change nothing.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")] = False,
    url: UrlOption = DEFAULT_URL,
    reason: ReasonOption = None,
    *,
    position_options: "PositionOptions",
) -> None:
    """Show a book's live positions, or replace them all with a file's."""
    import asyncio

    import msgspec
    from rich.console import Console

    from monitor.clients.monitor_client import connect
    from monitor.files.positions.reading import read_positions
    from monitor.files.source import tell
    from monitor.schemas import Difference, Replacement
    from monitor.terminal.table import difference_table, positions_table
    from riskcore.live.positions import BookPositions

    if dry_run and file is None:
        raise InputError("--dry-run needs a FILE to compare with the book")
    holdings = read_positions(file, position_options) if file else None
    tell(holdings.notes if holdings else ())

    async def ask() -> BookPositions | Replacement | Difference:
        async with connect(url) as client:
            if holdings is None:
                return await client.positions(book)
            if dry_run:
                return Difference.between(
                    book, (await client.positions(book)).own, holdings.positions
                )
            return await client.replace_positions(book, holdings.positions, reason)

    answer = asyncio.run(ask())
    if as_json:
        print(msgspec.json.encode(answer).decode())
    elif isinstance(answer, Replacement):
        state = "applied" if answer.applied else "logged, and not applied yet"
        print(f"{answer.book}: {answer.count:,} position(s) {state}")
    elif isinstance(answer, Difference):
        Console().print(difference_table(answer))
    else:
        Console().print(positions_table(answer))
