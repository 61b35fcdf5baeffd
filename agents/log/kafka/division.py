"""Dividing a message of ticks or fills into several that a topic takes, with the same meaning."""

from agents.messages import fills, packed
from agents.messages.bounds import LARGEST_MESSAGE
from agents.messages.rejections import MalformedError
from agents.messages.structure import split_items
from riskcore.feed.ticks import Ticks


def divide_input(message: bytes, largest: int) -> list[bytes]:
    """A message that cannot be divided so far comes back whole."""
    if len(message) <= largest or len(message.removeprefix(fills.MAGIC)) > LARGEST_MESSAGE:
        return [message]
    try:
        if message.startswith(packed.MAGIC):
            parts = _halved(packed.unpack_ticks(message), largest)
        elif message.startswith(fills.MAGIC):
            parts = _of_fills(message.removeprefix(fills.MAGIC), largest - len(fills.MAGIC))
        else:
            parts = _arrays(split_items(message), largest)
            if any(map(fills.holds_fills, parts)):  # what was sent as ticks must never be booked
                parts = []
    except MalformedError:
        parts = []
    return parts if parts and max(map(len, parts)) <= largest else [message]


def _halved(ticks: Ticks, largest: int) -> list[bytes]:
    if len(message := packed.pack_ticks(ticks)) <= largest or len(ticks) < 2:
        return [message]
    middle = len(ticks) // 2
    return _halved(ticks[:middle], largest) + _halved(ticks[middle:], largest)


def _of_fills(message: bytes, largest: int) -> list[bytes]:
    if len(items := split_items(message)) > fills.MOST_FILLS:
        return []  # the sender is told that none of them counts
    return [fills.MAGIC + part for part in _arrays(items, largest)]


def _arrays(items: list[bytes], largest: int) -> list[bytes]:
    groups: list[list[bytes]] = []
    room = 0
    for item in items:
        if len(item) + 1 > room:
            groups.append([])
            room = largest - 1
        groups[-1].append(item)
        room -= len(item) + 1
    # Alone, an item that is empty or is no whole value would be read in another way.
    parts = [b"[%s]" % b",".join(group) for group in groups]
    return parts if [split_items(part) for part in parts] == groups else []
