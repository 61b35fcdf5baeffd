"""Setting a trading state, as any worker does it. It needs Redis, and no log or engine."""

from agents.messages.requests import BookTrading
from agents.shard.ownership import OwnedShards
from agents.storage.changes import Author
from riskcore.books.settings import lineage
from riskcore.books.trading import ACTIVE, TradingState, binding, in_words
from riskcore.errors import UnanswerableError


async def set_trading(
    shards: OwnedShards, book: str, state: TradingState, author: Author, may_loosen: bool
) -> BookTrading:
    books = shards.settings.books
    if book not in books:
        raise UnanswerableError("unknown_book", f"there is no book named {book[:80]!r}")
    await shards.trading.set(book, state, author, may_loosen)
    restrictions = shards.restrictions
    whose, in_force = binding(restrictions, lineage(books, book))
    below = {
        name: own.state
        for name, own in sorted(restrictions.items())
        if name in books and book in lineage(books, name)[1:]
    }
    own_state = restrictions.get(book, ACTIVE).state
    return BookTrading(book, own_state, in_force.state, in_words(book, whose, in_force), below)
