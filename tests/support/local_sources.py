"""A worker and its sources, inside the test's own event loop."""

import json
from contextlib import asynccontextmanager

from agents.log.stream_transport import StreamTransport
from agents.messages.requests import Order, Trade
from agents.storage.connection import Connection
from agents.worker.assembly import Worker
from agents.worker.gateway import Gateway
from agents.worker.life_cycle import running
from monitor.server.jobs import configured_history
from monitor.server.reloading import Reloader
from tests.support.local_worker import snapshot, until


class Desk:
    def __init__(self, worker):
        self.worker = worker

    def source(self, name=None):
        return next(each for each in self.worker.health.sources if name in (None, each.name))

    def book(self, name="desk"):
        return snapshot(self.worker, name)

    def positions(self, book="desk"):
        return dict(self.worker.shards.replica.engine.holdings.ledger.accounts[book].positions)

    @property
    def tally(self):
        return self.worker.shards.publisher.report.tally

    async def source_is(self, state, name=None):
        await until(lambda: self.source(name).state == state, 20)
        return self.source(name)

    async def book_is(self, status, name="desk"):
        await until(lambda: self.book(name)["status"] == status, 20)
        return self.book(name)

    async def check(self, book, symbol, quantity):
        order = Order([Trade(symbol, quantity)])
        return json.loads(await Gateway(self.worker).check(book, order))


@asynccontextmanager
async def local_desk(path, text, redis_url):
    path.write_text(text)
    connection, reloader = Connection(redis_url), Reloader(path)
    board = reloader.board
    history = board.with_own(configured_history(reloader, []))
    worker = Worker(await board.load(connection), connection, StreamTransport(connection), history)
    board.attach(worker)
    try:
        async with running(worker):
            worker.supervisor.keep("sources", board.run)
            await until(lambda: not worker.health.readiness())
            yield Desk(worker)
            assert not worker.supervisor.failure.done(), worker.supervisor.failure.result()
    finally:
        await connection.close()
