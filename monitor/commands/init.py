"""`tailwatch init`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.commands.file_flags import with_file_flags

if TYPE_CHECKING:
    from monitor.files.options import FileOptions


@with_file_flags
def init(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Price files.")],
    *,
    options: "FileOptions",
) -> None:
    """Print a starter configuration for price files."""
    from monitor.files.source import read_ticks
    from monitor.starter import starter_config

    typer.echo(starter_config(files, options, read_ticks(files, options)), nl=False)
