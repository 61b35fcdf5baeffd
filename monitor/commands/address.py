"""The options that say where a monitor and its servers are."""

from typing import TYPE_CHECKING, Annotated

import typer

from monitor.errors import InputError

if TYPE_CHECKING:
    from agents.log.kafka.address import BrokerAddress

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 8750
DEFAULT_URL = f"http://{DEFAULT_HOST}:{DEFAULT_PORT}"

UrlOption = Annotated[
    str,
    typer.Option(
        "--url", metavar="URL", help="The monitor's address. TAILWATCH_TOKEN carries its token."
    ),
]
HostOption = Annotated[
    str, typer.Option(help="The address to serve HTTP on. Set TAILWATCH_TOKEN beyond loopback.")
]
PortOption = Annotated[int, typer.Option(min=0, max=65535, help="The HTTP port; 0 picks one.")]
RedisOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL", envvar="TAILWATCH_REDIS", help="A Redis to use, not the embedded server."
    ),
]
BrokerOption = Annotated[
    str | None,
    typer.Option(metavar="URL", envvar="TAILWATCH_BROKER", help="Kafka, as kafka://host:9092."),
]


def broker_address(url: str | None) -> "BrokerAddress | None":
    from agents.log.kafka.address import parse_broker

    try:
        return parse_broker(url) if url else None
    except ValueError as error:
        raise InputError(str(error)) from None
