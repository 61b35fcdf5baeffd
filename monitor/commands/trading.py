"""`tailwatch halt` and `tailwatch resume`."""

from typing import TYPE_CHECKING, Annotated

import typer

from monitor.commands.address import DEFAULT_URL, UrlOption
from monitor.commands.reason import ReasonOption

if TYPE_CHECKING:
    from riskcore.books.trading import TradingState

_Book = Annotated[str, typer.Argument(metavar="BOOK")]


def halt(
    book: _Book,
    reduce_only: Annotated[
        bool, typer.Option("--reduce-only", help="Still allow orders that only close positions.")
    ] = False,
    reason: ReasonOption = None,
    url: UrlOption = DEFAULT_URL,
) -> None:
    """Deny every order of a book and its descendants, until it is resumed."""
    _set(url, book, "reduce_only" if reduce_only else "halted", reason)


def resume(book: _Book, reason: ReasonOption = None, url: UrlOption = DEFAULT_URL) -> None:
    """Lift a book's own halt. Those of its parents and descendants stay."""
    _set(url, book, "active", reason)


def _set(url: str, book: str, state: "TradingState", reason: str | None) -> None:
    import asyncio

    from rich.console import Console

    from agents.messages.requests import BookTrading
    from monitor.clients.monitor_client import connect
    from monitor.terminal.table import trading_lines

    async def ask() -> BookTrading:
        async with connect(url) as client:
            return await client.set_trading(book, state, reason)

    Console().print(trading_lines(asyncio.run(ask())))
