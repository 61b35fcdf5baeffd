"""One process's part of the monitor, put together. `life_cycle` starts and stops it."""

import time

from agents.log.transport import Transport
from agents.messages.batches import LogInput, ReducedBatch
from agents.messages.reduction import Reducer
from agents.risk_agent import add_risk_agent
from agents.shard.ownership import OwnedShards
from agents.shard.replica import History
from agents.storage.connection import Connection
from agents.supervisor import Supervisor
from agents.tick_agent import add_tick_agent
from agents.worker.health import Health
from agents.worker.metrics import Metrics, MetricsView
from agents.worker.router import RequestRouter
from riskcore.settings import EngineSettings
from riskcore.times import SECOND


class Worker:
    def __init__(
        self,
        settings: EngineSettings,
        connection: Connection,
        transport: Transport,
        history: History,
    ) -> None:
        self.connection = connection
        self.transport = transport
        self.supervisor = Supervisor()
        self.metrics = Metrics(self._metrics_view)
        self.shards = OwnedShards(
            settings, connection, transport, history, self.supervisor, self.metrics
        )
        self.health = Health(connection, transport, self.shards, self.supervisor)
        self.router = RequestRouter(connection, transport, self.shards, self.health)
        self.replaying = False  # a replay's pauses are not silence
        self._reducer = Reducer(settings)
        add_tick_agent(transport.channels, lambda: self._reducer, self.supervisor)
        add_risk_agent(transport.channels, self.shards, self._is_behind, self.supervisor)

    @property
    def settings(self) -> EngineSettings:
        return self.shards.settings

    async def reconfigure(self, settings: EngineSettings) -> None:
        """Take new books, limits and instruments. Bars, models and methods must be the same."""
        self._reducer = Reducer(settings)
        await self.shards.reconfigure(settings)

    def _is_behind(self, log_input: LogInput) -> bool:
        newest = log_input.batches[-1] if log_input.batches else None
        arrival = newest.arrival if isinstance(newest, ReducedBatch) else None
        # Lateness alone may be only the log's clock.
        late = arrival is not None and time.time_ns() - arrival > SECOND
        return self.replaying or (late and self.transport.lag > 0)

    def _metrics_view(self) -> MetricsView:
        return self.health.metrics_view()
