"""From tick messages to columns of valid ticks, and an account of everything else."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby

import numpy as np

from agents.messages.bounds import LARGEST_MESSAGE
from agents.messages.json_ticks import (
    DECODE_ERRORS,
    Tick,
    decode_carefully,
    decode_clean,
    decode_singles,
    mid_price,
)
from agents.messages.packed import MAGIC, unpack_ticks
from agents.messages.rejections import (
    MOST_SAMPLES,
    REASONS,
    MalformedError,
    Reason,
    Rejection,
    excerpt,
)
from agents.messages.structure import SHALLOW_LENGTH, nests_too_deeply, split_items
from agents.messages.tick_values import DETAILS, VALID, check_ticks
from agents.messages.timestamps import parse_timestamps
from riskcore.arrays import Ints
from riskcore.feed.ticks import Ticks

__all__ = ["REASONS", "Decoded", "Rejection", "decode_ticks", "warm_up"]

_Run = tuple[Ticks, Ints]
_UNREADABLE = Tick("", 0, math.nan)  # holds a row's place, so that positions stay true


@dataclass(slots=True)
class Decoded:
    """What a batch of messages held."""

    # Valid ticks in arrival order, with each one's arrival time. A run ends where `span` changes.
    runs: list[_Run] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)  # the first MOST_SAMPLES
    rejected_counts: dict[str, int] = field(default_factory=dict)

    @property
    def accepted(self) -> int:
        return sum(len(ticks) for ticks, _ in self.runs)


def decode_ticks(
    messages: Sequence[bytes],
    arrivals: Sequence[int],
    max_clock_skew: int,
    signed: Collection[str] = (),
) -> Decoded:
    """Decode and check messages, given when each was logged. No content makes this raise.

    Only the `signed` symbols may have a price of zero or less.
    """
    return _Batch(messages, arrivals, max_clock_skew, signed).decode()


def warm_up() -> None:
    """Compile or load the decoder's kernels now, so that the first tick does not wait for them."""
    decode_ticks([b"[0]"], [0], 0)


class _Batch:
    """Gathers JSON ticks as rows, and checks them together up to each packed message."""

    def __init__(
        self,
        messages: Sequence[bytes],
        arrivals: Sequence[int],
        max_clock_skew: int,
        signed: Collection[str],
    ) -> None:
        self._signed = signed
        self._messages = messages
        self._arrivals = np.asarray(arrivals, np.int64)
        self._max_clock_skew = max_clock_skew
        self._rows: list[Tick] = []
        self._sizes: list[int] = []  # the rows of each message since the last check
        self._malformed: dict[int, tuple[Reason, str]] = {}  # by row
        self._pieces: list[_Run] = []
        self._decoded = Decoded()

    def decode(self) -> Decoded:
        if singles := decode_singles(self._messages):
            self._rows, self._sizes = singles, [1] * len(singles)
        else:
            self._add_each()
        self._check_rows(len(self._messages))
        spans = groupby(self._pieces, key=lambda piece: piece[0].span)
        self._decoded.runs = [_join(list(pieces)) for _, pieces in spans]
        return self._decoded

    def _add_each(self) -> None:
        rows, sizes = self._rows, self._sizes
        for index, message in enumerate(self._messages):
            content = None
            if len(message) <= SHALLOW_LENGTH or _suits_typed_decoder(message):
                try:  # noqa: SIM105  (suppress() would cost as much as the decoding)
                    content = decode_clean(message)
                except DECODE_ERRORS:
                    pass
            if isinstance(content, Tick):
                rows.append(content)
                sizes.append(1)
            elif content is None:
                self._add_other(index, message)
            else:
                rows += content
                sizes.append(len(content))

    def _add_other(self, index: int, message: bytes) -> None:
        try:
            if len(message) > LARGEST_MESSAGE:
                raise MalformedError("too_large", f"a message is at most {LARGEST_MESSAGE:,} bytes")
            if message.startswith(MAGIC):
                self._add_packed(index, unpack_ticks(message))
                return
            items = split_items(message)
        except MalformedError as error:
            self._add_malformed(error)
            self._sizes.append(1)
            return
        for item in items:
            try:
                self._rows.append(decode_carefully(item))
            except MalformedError as error:
                self._add_malformed(error)
        self._sizes.append(len(items))

    def _add_malformed(self, error: MalformedError) -> None:
        self._malformed[len(self._rows)] = error.reason, error.detail
        self._rows.append(_UNREADABLE)

    def _add_packed(self, index: int, ticks: Ticks) -> None:
        def text_of(row: int, _index: int, _position: int) -> bytes:
            symbol = ticks.symbols[ticks.codes[row]][:100]
            return f"packed: {symbol!r} at {ticks.times[row]} ns, {ticks.prices[row]}".encode()

        self._check_rows(index)
        self._check(ticks, np.full(len(ticks), index), text_of)

    def _check_rows(self, next_message: int) -> None:
        if self._rows:
            items_of = cache(lambda index: _items_or_whole(self._messages[index]))
            owners = np.arange(next_message - len(self._sizes), next_message).repeat(self._sizes)
            self._check(self._columns(), owners, lambda _, index, at: items_of(index)[at])
        self._rows.clear()
        self._sizes.clear()
        self._malformed.clear()

    def _columns(self) -> Ticks:
        rows = self._rows
        names = [tick.symbol for tick in rows]
        code_of = {name: code for code, name in enumerate(dict.fromkeys(names))}
        codes = np.fromiter(map(code_of.__getitem__, names), np.int64, len(rows))
        times = parse_timestamps([tick.timestamp for tick in rows])
        prices = [
            self._mid(row) if tick.price is None else tick.price for row, tick in enumerate(rows)
        ]
        return Ticks(tuple(code_of), codes, times, np.array(prices, np.float64))

    def _mid(self, row: int) -> float:
        try:
            return mid_price(self._rows[row], self._rows[row].symbol in self._signed)
        except MalformedError as error:
            self._malformed[row] = error.reason, error.detail
            return math.nan

    def _check(self, ticks: Ticks, owners: Ints, text_of: Callable[[int, int, int], bytes]) -> None:
        """Keep the valid ticks and account for the rest. `owners` has each tick's message."""
        arrivals = self._arrivals[owners]
        faults = check_ticks(ticks, arrivals, self._max_clock_skew, self._signed)
        for row, (reason, _) in self._malformed.items():
            faults[row] = REASONS.index(reason)
        bad = np.flatnonzero(faults != VALID)
        if len(bad):
            counts, samples = self._decoded.rejected_counts, self._decoded.rejected
            for reason, count in zip(REASONS, np.bincount(faults[bad]).tolist(), strict=False):
                if count:
                    counts[reason] = counts.get(reason, 0) + count
            for row in bad[: MOST_SAMPLES - len(samples)].tolist():
                reason = REASONS[faults[row]]
                detail = self._malformed[row][1] if row in self._malformed else DETAILS[reason]
                index = int(owners[row])
                position = row - int(owners.searchsorted(index))
                text = excerpt(text_of(row, index, position))
                samples.append(Rejection(reason, detail, text, index, position))
            good = faults == VALID
            codes, times, prices = ticks.codes[good], ticks.times[good], ticks.prices[good]
            ticks, arrivals = Ticks(ticks.symbols, codes, times, prices, ticks.span), arrivals[good]
        if len(ticks):
            self._pieces.append((ticks, arrivals))


def _suits_typed_decoder(message: bytes) -> bool:
    return (
        len(message) <= LARGEST_MESSAGE
        and not message.startswith(MAGIC)
        and not nests_too_deeply(message)
    )


def _items_or_whole(message: bytes) -> list[bytes]:
    try:
        return split_items(message) if len(message) <= LARGEST_MESSAGE else [message]
    except MalformedError:
        return [message]


def _join(pieces: list[_Run]) -> _Run:
    """One run, whose symbols are those that its ticks use, each listed once."""
    code_of: dict[str, int] = {}
    codes = []
    for ticks, _ in pieces:
        used = np.flatnonzero(np.bincount(ticks.codes)).tolist()
        recode = np.empty(len(ticks.symbols), np.int64)
        recode[used] = [code_of.setdefault(ticks.symbols[code], len(code_of)) for code in used]
        codes.append(recode[ticks.codes])
    times = np.concatenate([ticks.times for ticks, _ in pieces])
    prices = np.concatenate([ticks.prices for ticks, _ in pieces])
    joined = Ticks(tuple(code_of), np.concatenate(codes), times, prices, pieces[0][0].span)
    return joined, np.concatenate([arrivals for _, arrivals in pieces])
