"""`tailwatch demo`."""

import tempfile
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
    from monitor.server.demo import Demo
    from monitor.server.lifecycle import Addresses, http_url, run_monitor
    from monitor.sources.simulation import demo_config
    from monitor.web.access import tokens_for
    from monitor.web.server import listen

    tokens = tokens_for(host)
    if data_dir:
        data_dir.mkdir(parents=True, exist_ok=True)
    with (
        listen(host, port) as http,
        tempfile.TemporaryDirectory(prefix="tailwatch-demo-", dir=data_dir) as directory,
    ):
        show = Demo(seed, http_url(http))
        run_monitor(demo_config(), Addresses(http, tokens, Path(directory)), show.history, show.run)
