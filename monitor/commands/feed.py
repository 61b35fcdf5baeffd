"""`tailwatch feed`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.commands.address import DEFAULT_URL, BrokerOption, UrlOption, broker_address
from monitor.commands.file_flags import with_file_flags
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.files.options import FileOptions


@with_file_flags
def feed(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Price files, or - for JSON lines on stdin."),
    ],
    url: UrlOption = DEFAULT_URL,
    broker: BrokerOption = None,
    speed: Annotated[
        str, typer.Option(metavar="N|max", help="Send files at N times their real speed.")
    ] = "max",
    final: Annotated[
        bool, typer.Option("--final", help="The recording ends here: close its last bar.")
    ] = False,
    signed: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL", help="One whose price may be zero or less. Repeatable."),
    ] = None,
    *,
    options: "FileOptions",
) -> None:
    """Send ticks to a running monitor, or to Kafka."""
    import asyncio

    from monitor.sources.base.pacing import parse_speed
    from monitor.sources.feeding import Feed

    pace = parse_speed(speed)
    piped = Path("-") in files
    if piped and len(files) > 1:
        raise InputError("give either price files or -, not both")
    if piped and pace is not None:
        raise InputError("--speed paces files; lines from - are sent as they arrive")
    sent = Feed(broker_address(broker) or url, final, signed or ())
    try:
        asyncio.run(sent.send_standard_input() if piped else sent.send_files(files, options, pace))
    except BaseException:
        if sent.accepted or sent.rejected:
            print(f"{sent.summary()} before stopping")
        raise
    print(sent.summary())
    if sent.rejected and not sent.accepted:
        raise InputError("every tick was rejected")
