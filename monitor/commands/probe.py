"""`tailwatch probe`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.commands.address import BrokerOption, broker_address
from monitor.errors import InputError, RunError


def probe(
    config_path: Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML configuration.")],
    source: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this source. Repeatable.")
    ] = None,
    messages: Annotated[int, typer.Option(min=1, help="How many to show of each.")] = 10,
    seconds: Annotated[float, typer.Option(min=0.1, help="How long to wait for them.")] = 10,
    broker: BrokerOption = None,
) -> None:
    """Show each source's first messages, and what they became. It needs no running monitor."""
    import asyncio

    from monitor.config import load_config
    from monitor.server.logs import log_to_stderr
    from monitor.sources.running.configured import configured_sources
    from monitor.sources.running.probe import Probe

    config = load_config(config_path)
    sources = configured_sources(config, config_path, broker_address(broker))
    if not sources:
        raise InputError(f"{config_path} has no sources; add a table such as [sources.stocks]")
    for name in set(source or ()) - config.sources.keys():
        raise InputError(
            f"there is no source named {name!r}; choose from {', '.join(config.sources)}"
        )
    log_to_stderr(sources)

    async def failing() -> list[str]:
        trial = Probe(config, sources, typer.echo)
        chosen = [each for each in sources if not source or each.name in source]
        return [each.name for each in chosen if not await trial.run(each, messages, seconds)]

    if names := asyncio.run(failing()):
        raise RunError(f"not delivering: {', '.join(names)}")
