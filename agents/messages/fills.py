"""Fill messages: one fill or an array of them, in JSON."""

from collections.abc import Collection

import msgspec

from agents.messages.bounds import HIGHEST_PRICE, LARGEST_MESSAGE
from agents.messages.rejections import MOST_SAMPLES, MalformedError, excerpt
from agents.messages.structure import nests_too_deeply, split_items
from riskcore.books.changes import Fill
from riskcore.books.settings import LARGEST_QUANTITY
from riskcore.names import is_name

# Marks a logged message as fills, so that a malformed one is not taken for a malformed tick.
MAGIC = b"\x89TWO\x01"
LONGEST_ID = 128
MOST_FILLS = 10_000  # in a message

_TERMS = ("symbol", "quantity", "price")
_DECODE_ERRORS = (msgspec.MsgspecError, UnicodeError, RecursionError)


class FillMessage(msgspec.Struct):
    """A number may arrive as a string, and an id as a whole number. Other fields are ignored.

    Only a bust, which `cancels` a fill, has no symbol, quantity and price.
    """

    id: str | int
    book: str
    symbol: str | msgspec.UnsetType = msgspec.UNSET
    quantity: float | msgspec.UnsetType = msgspec.UNSET
    price: float | msgspec.UnsetType = msgspec.UNSET
    reservation: str | None = None
    side: str | None = None
    cancels: str | int | None = None


class BadFill(msgspec.Struct, frozen=True):
    detail: str
    text: str
    position: int  # within its message


class Fills(msgspec.Struct):
    valid: list[Fill] = []
    bad: list[BadFill] = []  # the first MOST_SAMPLES
    rejected: int = 0
    positions: list[int] = []  # of the valid ones, within the message


class _Marks(msgspec.Struct):
    id: msgspec.Raw
    book: msgspec.Raw
    quantity: msgspec.Raw = msgspec.Raw()
    cancels: msgspec.Raw = msgspec.Raw()

    def __post_init__(self) -> None:
        if not (self.quantity or self.cancels):
            raise ValueError("it is no fill")


_FILL = msgspec.json.Decoder(FillMessage, strict=False)
_MARKS = msgspec.json.Decoder(_Marks | list[_Marks])


def holds_fills(message: bytes) -> bool:
    """Whether a message of the ticks' log is fills: marked so, or by its fields."""
    if message.startswith(MAGIC):
        return True
    if b'"book"' not in message or len(message) > LARGEST_MESSAGE or nests_too_deeply(message):
        return False
    try:
        return bool(_MARKS.decode(message))
    except _DECODE_ERRORS:
        return False


def decode_fills(message: bytes, signed: Collection[str] = ()) -> Fills:
    """No content makes this raise, and a bad fill does not spoil its neighbours."""
    message, fills = message.removeprefix(MAGIC), Fills()
    try:
        items = split_items(message) if len(message) <= LARGEST_MESSAGE else None
        if items is None or len(items) > MOST_FILLS:
            raise MalformedError("too_large", f"a message holds at most {MOST_FILLS:,} fills")
    except MalformedError as error:
        return Fills([], [BadFill(error.detail, excerpt(message), 0)], 1)
    for position, item in enumerate(items):
        try:
            fills.valid.append(_fill(item, signed))
            fills.positions.append(position)
        except (ValueError, *_DECODE_ERRORS) as error:
            fills.rejected += 1
            if len(fills.bad) < MOST_SAMPLES:
                detail = str(error).replace("`$.", "`")[:200]
                fills.bad.append(BadFill(detail, excerpt(item), position))
    return fills


def is_id(text: str) -> bool:
    return 0 < len(text) <= LONGEST_ID and text.isprintable()


def require_side(side: str | None, quantity: float) -> None:
    """Ignoring a `side` of sell beside a positive quantity would turn a sale into a purchase."""
    if side is not None and side.lower().startswith("s") != (quantity < 0):
        raise ValueError(f"side is {side[:20]!r} and quantity {quantity:g}; a sale is negative")


def _fill(item: bytes, signed: Collection[str]) -> Fill:
    if nests_too_deeply(item):
        raise ValueError("the fill is nested too deeply")
    sent = _FILL.decode(item)
    if not is_id(str(sent.id)):
        raise ValueError(f"id is not 1 to {LONGEST_ID} printable characters")
    cancels = None if sent.cancels is None else str(sent.cancels)
    if cancels is not None and not is_id(cancels):
        raise ValueError(f"cancels is not 1 to {LONGEST_ID} printable characters")
    missing = [name for name in _TERMS if getattr(sent, name) is msgspec.UNSET]
    if cancels and len(missing) == len(_TERMS) and is_name(sent.book):
        return Fill(str(sent.id), sent.book, cancels=cancels)
    if (
        sent.symbol is msgspec.UNSET
        or sent.quantity is msgspec.UNSET
        or sent.price is msgspec.UNSET
    ):
        raise ValueError(f"Object missing required field `{missing[0]}`")
    if not (is_name(sent.book) and is_name(sent.symbol)):
        raise ValueError("book or symbol is not a valid name")
    if not 0 < abs(sent.quantity) <= LARGEST_QUANTITY:
        raise ValueError(f"quantity is {sent.quantity:g}; it is not 0, and negative for a sale")
    require_side(sent.side, sent.quantity)
    if not (sent.price > 0 or sent.symbol in signed) or not abs(sent.price) <= HIGHEST_PRICE:
        raise ValueError(f'price is {sent.price:g}; it is positive, unless returns = "difference"')
    return Fill(
        str(sent.id), sent.book, sent.symbol, sent.quantity, sent.price, sent.reservation, cancels
    )
