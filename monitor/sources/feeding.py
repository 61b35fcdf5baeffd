"""Sending ticks to a monitor or to Kafka, and keeping count of what became of them."""

import sys
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

from agents.log.kafka.address import BrokerAddress
from agents.messages.bounds import LARGEST_MESSAGE
from agents.messages.rejections import Rejection, excerpt
from monitor.clients.broker_client import BrokerClient, connect_broker
from monitor.clients.monitor_client import MonitorClient, connect
from monitor.files.options import FileOptions
from monitor.files.prices.reading import Symbols
from monitor.files.source import read_ticks
from monitor.schemas import Receipt
from monitor.sources.base.pacing import paced
from monitor.sources.json_lines import line_messages
from monitor.terminal.progress import progress_bar

_BATCH = 20_000  # within the largest message even if every tick has its own long symbol


class Feed:
    """The counts stay true when sending stops half way."""

    def __init__(
        self, destination: str | BrokerAddress, final: bool, signed: Sequence[str]
    ) -> None:
        self._destination = destination
        self._final = final
        self._signed = signed
        self.accepted = 0
        self.rejected: Counter[str] = Counter()

    async def send_files(
        self, paths: Sequence[Path], options: FileOptions, speed: float | None
    ) -> None:
        async with self._connect() as client:
            source = read_ticks(paths, options, Symbols(signed=self._signed))
            with progress_bar("Sending ticks", source.rows) as advance:
                async for ticks in paced(source.batches(_BATCH), speed):
                    self._note(await client.send_recorded(ticks))
                    advance(len(ticks))

    async def send_standard_input(self) -> None:
        # An unbuffered read returns what has arrived, and holds no lock when the process ends.
        stream = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
        async with self._connect() as client:
            async for message in line_messages(stream.read):
                await self._send(client, message)

    def summary(self) -> str:
        reasons = ", ".join(f"{reason} {count:,}" for reason, count in self.rejected.most_common())
        counts = f"{self.accepted:,} accepted, {self.rejected.total():,} rejected"
        return f"{counts} ({reasons})" if reasons else counts

    @asynccontextmanager
    async def _connect(self) -> AsyncIterator[MonitorClient | BrokerClient]:
        to = self._destination
        async with (
            connect(to) if isinstance(to, str) else connect_broker(to, self._signed) as client
        ):
            yield client
            if self._final:
                await client.finish()

    async def _send(self, client: MonitorClient | BrokerClient, message: bytes) -> None:
        if len(message) > LARGEST_MESSAGE:
            detail = f"a line is at most {LARGEST_MESSAGE:,} bytes"
            self._reject({"too_large": 1}, [Rejection("too_large", detail, excerpt(message), 0)])
        else:
            self._note(await client.send_ticks(message))

    def _note(self, receipt: Receipt) -> None:
        self.accepted += receipt.accepted
        self._reject(receipt.reasons, receipt.errors)

    def _reject(self, counts: dict[str, int], samples: list[Rejection]) -> None:
        """Count them all, and show the first of each reason as it happens."""
        for reason, sample in {each.reason: each for each in reversed(samples)}.items():
            if reason not in self.rejected:
                print(f"{reason}: {sample.detail}: {sample.text[:200]!r}", file=sys.stderr)
        self.rejected.update(counts)
