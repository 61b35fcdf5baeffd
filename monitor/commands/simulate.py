"""`tailwatch simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.commands.address import BrokerOption, broker_address
from monitor.errors import InputError


def simulate(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to keep the configuration and history.")
    ],
    broker: BrokerOption = None,
) -> None:
    """Send the demo's simulated market to Kafka, for workers that run DIR/simulated.toml."""
    import asyncio

    from monitor.sources.simulated_feed import feed_simulation

    address = broker_address(broker)
    if address is None:
        raise InputError("give --broker URL; without Kafka, use tailwatch demo")
    asyncio.run(feed_simulation(directory, address))
