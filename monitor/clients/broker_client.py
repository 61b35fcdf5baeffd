"""Sending ticks straight to Kafka, with the same calls as to a monitor."""

import time
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager

from agents.errors import TooLargeError, UnavailableError
from agents.log.client_warnings import keep_client_warnings
from agents.log.kafka.address import BrokerAddress
from agents.log.kafka.cluster import Cluster
from agents.messages.control import finish_input
from agents.messages.ticks import decode_ticks
from monitor.errors import RunError
from monitor.schemas import Receipt
from riskcore.feed.ticks import Ticks
from riskcore.times import DAY


class BrokerClient:
    """Waits out an outage of the broker, however long it lasts."""

    def __init__(self, cluster: Cluster, signed: Collection[str]) -> None:
        self._cluster = cluster
        self._signed = signed

    async def send_recorded(self, ticks: Ticks) -> Receipt:
        await self._cluster.write_ticks(ticks)
        return Receipt(len(ticks), 0, {}, [])

    async def send_ticks(self, message: bytes) -> Receipt:
        """Pack a message's valid ticks. How far ahead of the clock is too far, the monitor says."""
        decoded = decode_ticks([message], [time.time_ns()], DAY, self._signed)
        for ticks, _ in decoded.runs:
            await self._cluster.write_ticks(ticks)
        counts = decoded.rejected_counts
        return Receipt(decoded.accepted, sum(counts.values()), counts, decoded.rejected)

    async def finish(self) -> None:
        await finish_input(self._cluster)


@asynccontextmanager
async def connect_broker(
    address: BrokerAddress, signed: Collection[str] = ()
) -> AsyncIterator[BrokerClient]:
    """Only the `signed` symbols may have a price of zero or less."""
    keep_client_warnings()
    cluster = Cluster(address)
    try:
        await cluster.open(only_ticks=True)
        yield BrokerClient(cluster, signed)
    except (UnavailableError, TooLargeError) as error:
        raise RunError(str(error)) from None
    finally:
        await cluster.close()
