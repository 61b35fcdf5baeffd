"""`tailwatch init`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.commands.file_flags import with_file_flags, with_position_flags
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.files.options import FileOptions, PositionOptions


@with_position_flags
@with_file_flags
def init(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="Price files; or with --source, SYMBOL=QUANTITY."),
    ] = None,
    positions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your holdings, such as a broker's report.")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(metavar="yahoo|ccxt:EXCHANGE", help="Take all prices from this vendor."),
    ] = None,
    *,
    options: "FileOptions",
    position_options: "PositionOptions",
) -> None:
    """Print a starter configuration for your positions, and for a vendor or price files."""
    import asyncio

    from monitor.files.advice import as_positions_flag
    from monitor.files.options import FileOptions, PositionOptions
    from monitor.files.positions.reading import read_positions
    from monitor.files.prices.reading import Symbols
    from monitor.files.source import read_ticks, tell
    from monitor.starter.files import starter_config

    if positions is None and position_options != PositionOptions():
        raise InputError("the flags for a file of positions need --positions FILE")
    holdings = read_positions(positions, position_options, as_positions_flag) if positions else None
    tell(holdings.notes if holdings else ())
    if source is None:
        paths, known = files or [], holdings.positions if holdings else ()
        if not paths:
            raise InputError("give price files, or a vendor and holdings: --source yahoo AAPL=100")
        starter = starter_config(
            paths, options, read_ticks(paths, options, Symbols(known=known)), holdings
        )
    else:
        from monitor.starter.source import given_holdings, source_starter

        if options != FileOptions():
            raise InputError("the flags for price files have no use with --source")
        if bool(files) == bool(holdings):
            raise InputError("--source needs holdings, such as AAPL=100, or else --positions FILE")
        held = holdings or given_holdings([*map(str, files or ())])
        starter = asyncio.run(source_starter(source, held, from_file=bool(holdings)))
    tell(starter.warnings)
    typer.echo(starter.text, nl=False)
