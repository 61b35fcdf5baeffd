"""Messages that the monitor writes to its own input log, so that a recovery repeats them."""

import uuid
from typing import Annotated, Protocol

import msgspec

from agents.messages.rejections import Reason
from riskcore.books.changes import Positions, Sightings
from riskcore.markets.actions import CorporateAction, Correction

MAGIC = b"\x89TWC\x01"  # the last byte is the format's version


class Advance(msgspec.Struct, frozen=True, tag="advance"):
    """The source is quiet, and event time has reached `watermark` without it."""

    watermark: int


class Finish(msgspec.Struct, frozen=True, tag="finish"):
    """A recorded input has ended, so its last bar is complete."""

    id: str


class Refused(msgspec.Struct, frozen=True, tag="refused"):
    """What a source could make nothing of, to be counted and sampled with all that is rejected."""

    ticks: dict[Reason, Annotated[int, msgspec.Meta(ge=0, le=2**32)]]
    fills: Annotated[int, msgspec.Meta(ge=0, le=2**32)]
    samples: list[tuple[str, str, str]]  # a reason, the detail and the text


Control = Advance | Finish | Refused | Positions | CorporateAction | Correction | Sightings

_DECODER = msgspec.msgpack.Decoder(Control)


def encode_control(control: Control) -> bytes:
    return MAGIC + msgspec.msgpack.encode(control)


def decode_control(message: bytes) -> Control | None:
    """None for anything else, which is then read, and perhaps rejected, as ticks."""
    if not message.startswith(MAGIC):
        return None
    try:
        control: Control = _DECODER.decode(message[len(MAGIC) :])
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError):
        return None
    return control


class Sources(Protocol):
    @property
    def sources(self) -> int: ...

    async def signal(self, source: int, control: Control) -> None: ...


async def finish_input(log: Sources) -> str:
    """Tell every source that the recording has ended. Return the id of that message."""
    token = uuid.uuid4().hex
    for source in range(log.sources):
        await log.signal(source, Finish(token))
    return token
