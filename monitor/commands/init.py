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
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Price files.")],
    positions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your holdings, such as a broker's report.")
    ] = None,
    *,
    options: "FileOptions",
    position_options: "PositionOptions",
) -> None:
    """Print a starter configuration for price files, and for your positions."""
    from monitor.files.advice import as_positions_flag
    from monitor.files.options import PositionOptions
    from monitor.files.positions.reading import read_positions
    from monitor.files.prices.reading import Symbols
    from monitor.files.source import read_ticks, tell
    from monitor.starter import starter_config

    if positions is None and position_options != PositionOptions():
        raise InputError("the flags for a file of positions need --positions FILE")
    holdings = read_positions(positions, position_options, as_positions_flag) if positions else None
    tell(holdings.notes if holdings else ())
    source = read_ticks(files, options, Symbols(known=holdings.positions if holdings else ()))
    starter = starter_config(files, options, source, holdings)
    tell(starter.warnings)
    typer.echo(starter.text, nl=False)
