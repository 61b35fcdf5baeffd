"""How a worker is doing, for its probes and its metrics."""

import time

from agents.log.transport import Transport
from agents.messages.source_status import SourceStatus
from agents.shard.ownership import OwnedShards
from agents.storage.connection import Connection
from agents.storage.dependency import Dependency
from agents.storage.layout import LEAD
from agents.supervisor import Supervisor
from agents.worker.metrics import MetricsView
from riskcore.times import SECOND


class Health:
    def __init__(
        self,
        connection: Connection,
        transport: Transport,
        shards: OwnedShards,
        supervisor: Supervisor,
    ) -> None:
        self.started = False
        self.configuration_current = True  # the file is what is in force
        self.sources: list[SourceStatus] = []
        self._connection = connection
        self._transport = transport
        self._shards = shards
        self._supervisor = supervisor

    @property
    def dependencies(self) -> dict[str, Dependency]:
        return {"redis": self._connection.health, **self._transport.dependencies}

    def liveness(self) -> list[str]:
        """The problems that call for a restart."""
        failure = self._supervisor.failure
        problems = [f"an agent failed: {failure.result()!r}"] if failure.done() else []
        stalled = self._shards.loaded is not None and self._shards.publisher.stalled
        return problems + ["the engine has stopped answering"] * stalled

    def outages(self) -> list[str]:
        """Those problems, and the servers that are away."""
        return self.liveness() + [d.problem for d in self.dependencies.values() if d.problem]

    @property
    def input_problem(self) -> str | None:
        return self._shards.input_problem

    def readiness(self) -> list[str]:
        """The reasons not to use this worker's figures."""
        faults = self._supervisor.faults.problems
        return list(dict.fromkeys([*self.outages(), *faults, *self.hindrances()]))

    def hindrances(self) -> list[str]:
        """The reasons why it may not have heard all of its input."""
        problems, publisher = self.outages(), self._shards.publisher
        if not self.started:
            problems.append("starting or stopping")
        elif not self._transport.settled:
            problems.append("waiting for the workers to share out the books")
        if self._transport.backlogged or not all(map(publisher.is_current, self._shards.numbers)):
            problems.append("catching up with the input log")
        return problems + ([self.input_problem] if self.input_problem else [])

    def metrics_view(self) -> MetricsView:
        shards, settings, publisher = self._shards, self._shards.settings, self._shards.publisher
        lead, saver = publisher.report if publisher.is_current(LEAD) else None, shards.saver
        arrival = lead.last_arrival if lead else None
        return MetricsView(
            books=publisher.snapshots(),
            instruments=list(publisher.instruments.values()) if lead else (),
            tally=lead.tally if lead else None,
            feed_age_seconds=max(time.time_ns() - arrival, 0) / SECOND if arrival else None,
            consumer_lag=self._transport.lag,
            lost_messages=self._transport.lost,
            checkpoint_age_seconds=saver.age if saver else None,
            dependencies={name: not each.problem for name, each in self.dependencies.items()},
            configuration_current=self.configuration_current,
            configured=dict.fromkeys(settings.books, settings.methods[0]),
            ready=not self.readiness(),
            faults=self._supervisor.failing,
            redis_rollbacks=self._connection.rollbacks,
            sources=self.sources,
            runs_sources=LEAD in shards.held,
        )
