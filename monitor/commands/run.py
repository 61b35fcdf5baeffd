"""`tailwatch run`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from monitor.commands.file_flags import with_file_flags
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.files.options import FileOptions


@with_file_flags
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
    *,
    options: "FileOptions",
) -> None:
    """Run the monitor: ticks in, live VaR and CVaR out to HTTP, Redis and Prometheus."""
    from monitor.files.source import read_ticks
    from monitor.server.jobs import configured_history, run_job
    from monitor.server.lifecycle import Addresses, run_monitor
    from monitor.server.reloading import Reloader
    from monitor.sources.base.pacing import parse_speed
    from monitor.sources.base.source import Surroundings
    from monitor.sources.kinds.replay import Replay
    from monitor.web.access import tokens_for
    from monitor.web.server import listen

    if exit_when_done and not replay:
        raise InputError("--exit-when-done needs --replay FILE")
    kafka = broker_address(broker)
    reloader = Reloader(config_path, kafka)
    parse_speed(speed)
    tokens = tokens_for(host)
    with listen(host, port) as http:
        source = None
        if replay:
            settings = Replay.Settings(kind="replay", files=(), speed=speed)
            ticks = read_ticks(replay, options, reloader.config.file_symbols)
            source = Replay(settings, Surroundings(), ticks)
        job = partial(run_job, reloader, source, exit_when_done)
        history = configured_history(reloader, replay or [])
        run_monitor(reloader.board, Addresses(http, tokens, data_dir, redis, kafka), history, job)
