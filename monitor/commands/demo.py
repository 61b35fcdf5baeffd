"""`tailwatch demo`."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from monitor.commands.address import DEFAULT_HOST, DEFAULT_PORT, HostOption, PortOption


def demo(
    host: HostOption = DEFAULT_HOST,
    port: PortOption = DEFAULT_PORT,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the simulated prices.")] = 1,
    data_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to make the demo's temporary directory."),
    ] = None,
) -> None:
    """Run the whole monitor on a simulated market. It keeps nothing."""
    from agents.shard.replica import History
    from monitor.server.demo import demo_board, show_demo
    from monitor.server.lifecycle import Addresses, http_url, run_monitor
    from monitor.web.access import tokens_for
    from monitor.web.server import listen

    tokens = tokens_for(host)
    if data_dir:
        data_dir.mkdir(parents=True, exist_ok=True)
    with (
        listen(host, port) as http,
        tempfile.TemporaryDirectory(prefix="tailwatch-demo-", dir=data_dir) as directory,
    ):
        addresses, no_files = Addresses(http, tokens, Path(directory)), History(lambda _: [])
        run_monitor(demo_board(seed), addresses, no_files, partial(show_demo, http_url(http)))
