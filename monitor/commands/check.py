"""`tailwatch check`."""

import math
from typing import Annotated

import typer

from monitor.commands.address import DEFAULT_URL, UrlOption
from monitor.errors import InputError


def check(
    book: Annotated[str, typer.Argument(metavar="BOOK")],
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL")],
    quantity: Annotated[float, typer.Argument(metavar="QUANTITY", help="Negative to sell.")],
    reserve: Annotated[
        bool, typer.Option("--reserve", help="If allowed, hold the headroom for a minute.")
    ] = False,
    order_id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="Names the order and its reservation.")
    ] = None,
    price: Annotated[
        float | None, typer.Option("--price", metavar="P", help="The order's price, for a band.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the decision as JSON.")] = False,
    url: UrlOption = DEFAULT_URL,
) -> None:
    """Ask whether a book may do a trade. Exits with 0 only if it may."""
    import asyncio

    import msgspec
    from rich.console import Console

    from agents.messages.requests import Order
    from monitor.clients.monitor_client import connect
    from monitor.terminal.table import decision_table
    from riskcore.limits.decisions import Decision

    if price is not None and not math.isfinite(price):  # JSON would send it as no price
        raise InputError(f"--price is {price}; write a number")
    trades = [{"symbol": symbol, "quantity": quantity, "price": price}]
    try:
        order = msgspec.convert({"trades": trades, "reserve": reserve, "id": order_id}, Order)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(str(error).replace("`$.trades[0].", "`")) from None

    async def ask() -> Decision:
        async with connect(url) as client:
            return await client.check(book, order)

    decision = asyncio.run(ask())
    if as_json:
        print(msgspec.json.encode(decision).decode())
    else:
        Console().print(decision_table(decision))
    raise typer.Exit(0 if decision.decision == "allow" else 1)
