"""The routes that take ticks."""

import time

import numpy as np
from aiohttp import web

from agents.messages.json_ticks import Tick
from agents.messages.ticks import Decoded, Rejection, decode_ticks
from monitor.schemas import Failure, Receipt
from monitor.web.responses import json_response
from monitor.web.roles import FEEDS
from monitor.web.route import Route, decode_body, read_body
from monitor.web.service import Service


async def _post_ticks(service: Service, request: web.Request) -> web.Response:
    message = await read_body(request)
    arrivals, rules = [time.time_ns()], (service.max_clock_skew, service.signed_symbols)
    # Submitted first, so that a monitor that is behind spends nothing on what it refuses.
    await service.submit_ticks(message)
    decoded = await decode_body(lambda body: decode_ticks([body], arrivals, *rules), message)
    counts = decoded.rejected_counts
    receipt = Receipt(decoded.accepted, sum(counts.values()), counts, decoded.rejected)
    _reject_surplus_symbols(service, decoded, receipt)
    if receipt.accepted:
        return json_response(receipt, 202)
    receipt.error = "no_valid_ticks"
    receipt.message = receipt.errors[0].detail if receipt.errors else "the message holds no ticks"
    return json_response(receipt, 400)


def _reject_surplus_symbols(service: Service, decoded: Decoded, receipt: Receipt) -> None:
    """The engine will reject them, and the caller should hear of it now."""
    surplus = service.symbols_past_the_limit(
        [s for ticks, _ in decoded.runs for s in ticks.symbols]
    )
    if not surplus:
        return
    count = sum(
        int(np.array([symbol in surplus for symbol in ticks.symbols])[ticks.codes].sum())
        for ticks, _ in decoded.runs
    )
    if count:
        receipt.accepted, receipt.rejected = receipt.accepted - count, receipt.rejected + count
        receipt.reasons["too_many_symbols"] = count
        detail = "the monitor already follows feed.max_symbols symbols"
        receipt.errors.append(Rejection("too_many_symbols", detail, min(surplus), 0))


async def _post_end(service: Service, _request: web.Request) -> web.Response:
    await service.finish_ticks()
    return json_response({}, 202)


TICK_ROUTES = (
    Route(
        "POST",
        "/ticks",
        "Send one tick, an array of ticks or a packed message",
        _post_ticks,
        {202: Receipt, 400: Receipt, 413: Failure, 429: Failure},
        body=Tick | list[Tick],
        callers=FEEDS,
    ),
    Route(
        "POST",
        "/ticks/end",
        "End a recording: close its last bar",
        _post_end,
        {202: dict},
        callers=FEEDS,
    ),
)
