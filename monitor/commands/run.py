"""`tailwatch run`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from monitor.commands.address import (
    DEFAULT_HOST,
    DEFAULT_PORT,
    BrokerOption,
    HostOption,
    PortOption,
    RedisOption,
    broker_address,
)
from monitor.errors import InputError


def run(
    config_path: Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML configuration.")],
    replay: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A price file to replay. Repeatable.")
    ] = None,
    speed: Annotated[
        str, typer.Option(metavar="N|max", help="Replay at N times the real speed.")
    ] = "max",
    exit_when_done: Annotated[
        bool, typer.Option("--exit-when-done", help="Stop once the replay is published.")
    ] = False,
    redis: RedisOption = None,
    broker: BrokerOption = None,
    host: HostOption = DEFAULT_HOST,
    port: PortOption = DEFAULT_PORT,
    data_dir: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the embedded server keeps its state.")
    ] = Path(".tailwatch"),
) -> None:
    """Run the monitor: ticks in, live VaR and CVaR out to HTTP, Redis and Prometheus."""
    from monitor.files import read_ticks
    from monitor.jobs import configured_history, run_job
    from monitor.lifecycle import Addresses, run_monitor
    from monitor.pacing import parse_speed
    from monitor.reloading import Reloader
    from monitor.web.access import tokens_for
    from monitor.web.server import listen

    if exit_when_done and not replay:
        raise InputError("--exit-when-done needs --replay FILE")
    reloader, pace = Reloader(config_path), parse_speed(speed)
    kafka = broker_address(broker)
    tokens = tokens_for(host)
    with listen(host, port) as http:
        job = partial(
            run_job, reloader, read_ticks(replay) if replay else None, pace, exit_when_done
        )
        history = partial(configured_history, reloader)
        run_monitor(reloader.config, Addresses(http, tokens, data_dir, redis, kafka), history, job)
