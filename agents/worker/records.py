"""The daily records as any worker gives them: from Redis, or for an open day from its engine."""

import msgspec

from agents.errors import UnavailableError
from agents.storage.records import read_day, read_history
from agents.worker.assembly import Worker
from riskcore.errors import UnanswerableError

_BOOKS_AT_ONCE = 16  # so that input and checks get in between


class Records:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    async def of_book(self, book: str, first: int | None, last: int | None) -> list[bytes]:
        """One that is no longer configured keeps its records."""
        connection = self._worker.connection
        if book not in self._worker.settings.books and not (
            book.isprintable() and await read_history(connection, book, None, None)
        ):
            raise UnanswerableError("unknown_book", f"there is no book named {book[:80]!r}")
        return await read_history(connection, book, first, last)

    async def of_day(self, day: int | None) -> tuple[int | None, list[bytes]]:
        """By default the day that is open, or else the last that was recorded."""
        shards = self._worker.shards
        if shards.loaded is None or shards.position < shards.recovered_at:
            raise UnavailableError("the worker is catching up")
        engine, books = shards.replica.engine, list(shards.settings.books)
        today = await shards.thread.run(lambda: engine.open_day)
        if today is None or day not in (None, today):
            former = await shards.thread.run(list, engine.holdings.ledger.accounts)
            return await read_day(self._worker.connection, list(dict.fromkeys(books + former)), day)
        records = []
        for start in range(0, len(books), _BOOKS_AT_ONCE):
            records += await shards.thread.run(engine.day_so_far, books[start:][:_BOOKS_AT_ONCE])
        if await shards.thread.run(lambda: engine.open_day) != today:
            raise UnavailableError("the day has just closed; ask again")
        return today, [msgspec.json.encode(each) for each in records]
