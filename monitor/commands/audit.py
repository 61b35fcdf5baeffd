"""`tailwatch audit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.commands.address import DEFAULT_URL, UrlOption
from monitor.errors import InputError


def audit(
    out: Annotated[
        Path | None, typer.Argument(metavar="[OUT]", help="A .csv or .jsonl file to write.")
    ] = None,
    kind: Annotated[
        str, typer.Option("--type", metavar="TYPE", help="Such as trading; check gives decisions.")
    ] = "",
    book: Annotated[str, typer.Option("--book", metavar="BOOK", help="Only its own entries.")] = "",
    first: Annotated[
        str, typer.Option("--from", metavar="WHEN", help="A date or an instant, in UTC.")
    ] = "",
    last: Annotated[str, typer.Option("--to", metavar="WHEN", help="Likewise, and included.")] = "",
    url: UrlOption = DEFAULT_URL,
) -> None:
    """Show or export who changed what, when and why."""
    import asyncio

    from rich.console import Console

    from monitor.clients.monitor_client import connect
    from monitor.reports.audit_export import EXPORTS
    from monitor.reports.destination import check_report_path
    from monitor.terminal.table import audit_table

    if out:
        if out.suffix.lower() not in EXPORTS:
            raise InputError(f"cannot write {out}: name a {' or '.join(EXPORTS)} file")
        check_report_path(out, ())

    async def ask() -> list[dict[str, Any]]:
        async with connect(url) as client:
            return await client.audit(kind, book, first, last)

    entries = asyncio.run(ask())
    if out:
        EXPORTS[out.suffix.lower()](out, entries)
        print(f"wrote {len(entries):,} audit entries to {out}")
    else:
        Console().print(audit_table(entries))
