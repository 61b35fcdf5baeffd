"""`tailwatch report`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.commands.address import DEFAULT_URL, UrlOption


def report(
    out: Annotated[
        Path, typer.Argument(metavar="OUT", help="A page, as day.html, or the records, as day.csv.")
    ],
    date: Annotated[
        str | None,
        typer.Option(
            metavar="D", help="The trading day, as 2027-03-19. Default: the open one, or the last."
        ),
    ] = None,
    url: UrlOption = DEFAULT_URL,
) -> None:
    """Write a day's risk report, from a running monitor."""
    import asyncio

    from monitor.reports.day.writing import write_report

    print(asyncio.run(write_report(url, date, out)))
