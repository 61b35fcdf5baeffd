"""The route that takes fills."""

import json
from collections import Counter
from collections.abc import Sequence

import msgspec
from aiohttp import web

from agents.messages.fills import MAGIC, FillMessage, Fills, decode_fills
from agents.messages.rejections import MOST_SAMPLES
from agents.messages.requests import Outcome
from agents.messages.structure import split_items
from monitor.schemas import Failure, FillReceipt, RejectedFill
from monitor.web.access import author_of
from monitor.web.responses import json_response
from monitor.web.roles import GATEWAYS
from monitor.web.route import Route, decode_body, read_body
from monitor.web.service import Service

_CAUSES = {
    "unknown_book": "there is no book named {0.book!r}",
    "too_many_symbols": "fills have already brought in feed.max_symbols symbols",
    "expired": "the instrument has expired",
    "constant_value_book": "{0.book} holds constant values, so it takes no fills",
    "already_cancelled": "the fill {0.cancels!r} has been busted or corrected already",
    "wrong_book": "the fill {0.cancels!r} is not of the book {0.book!r}",
    "not_cancellable": "{0.cancels!r} is no fill, or too old to cancel; book its reverse",
}


class _Explained(msgspec.Struct):
    reason: msgspec.Raw = msgspec.Raw()  # a sender may have its own use for the name


async def _post_fills(service: Service, request: web.Request) -> web.Response:
    message = await read_body(request)
    await service.gateway.submit_fills(message)
    fills = await decode_body(
        lambda body: decode_fills(body, service.signed_symbols), MAGIC + message
    )  # exactly as it was logged
    outcomes = await service.gateway.settle(fills.valid)
    if cancelling := [
        (fill, position)
        for fill, position, outcome in zip(fills.valid, fills.positions, outcomes, strict=True)
        if fill.cancels and not outcome.rejection
    ]:
        items = await decode_body(split_items, message)
        await service.gateway.audit_cancellations(
            [(fill, author_of(request, _reason(items[at]))) for fill, at in cancelling]
        )
    receipt = _receipt(fills, outcomes)
    if receipt.accepted:
        return json_response(receipt, 200 if receipt.applied else 202)
    receipt.error = "no_valid_fills"
    receipt.message = receipt.errors[0].detail if receipt.errors else "the message holds no fills"
    return json_response(receipt, 400)


def _reason(item: bytes) -> str | None:
    sent = bytes(msgspec.json.decode(item, type=_Explained).reason)
    text = sent.decode(errors="replace")
    return str(json.loads(text)) if text.startswith('"') else None


def _receipt(fills: Fills, outcomes: Sequence[Outcome]) -> FillReceipt:
    reasons = +Counter(bad_fill=fills.rejected)
    errors = [RejectedFill("bad_fill", bad.detail, bad.text, bad.position) for bad in fills.bad]
    for fill, position, outcome in zip(fills.valid, fills.positions, outcomes, strict=True):
        if reason := outcome.rejection:
            reasons[reason] += 1
            detail, text = _CAUSES[reason].format(fill), msgspec.json.encode(fill).decode()
            errors.append(RejectedFill(reason, detail, text[:1024], position))
    errors.sort(key=lambda each: each.position)
    accepted = [each.applied for each in outcomes if not each.rejection]
    applied = bool(accepted) and all(accepted)
    return FillReceipt(len(accepted), reasons.total(), applied, reasons, errors[:MOST_SAMPLES])


FILL_ROUTES = (
    Route(
        "POST",
        "/fills",
        "Send one fill or an array of them; each id applies once",
        _post_fills,
        {200: FillReceipt, 202: FillReceipt, 400: FillReceipt, 413: Failure},
        body=FillMessage | list[FillMessage],
        callers=GATEWAYS,
    ),
)
