"""What happens between closes, and no close would show: peaks of P&L and of limits' use."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

import msgspec

from riskcore.books.changes import Fill, Peak, Positions, Sightings
from riskcore.books.holdings import Holdings
from riskcore.books.settings import BookSettings
from riskcore.feed.watermarks import Watermarks
from riskcore.live.peaks import Peaks, less
from riskcore.live.view import LiveView
from riskcore.record.recorder import Recorder
from riskcore.record.watch import Watch
from riskcore.records import State
from riskcore.results import BookSnapshot
from riskcore.settings import EngineSettings
from riskcore.times import DAY


class Journal:
    def __init__(
        self,
        settings: EngineSettings,
        holdings: Holdings,
        watermarks: Watermarks,
        recorder: Recorder | None,
        state: State | None,
    ) -> None:
        self.peaks = Peaks((state or {}).get("peaks"))
        self._holdings, self._watermarks, self._recorder = holdings, watermarks, recorder
        self._watched = [
            name
            for name, book in settings.books.items()
            if any(limit.measure == "drawdown" for limit in book.limits.values())
        ]
        self.peaks.by_book = {b: p for b, p in self.peaks.by_book.items() if b in self._watched}
        self._watch = Watch()
        self._told: dict[str, Peak] = {}
        if state:
            self._note_reconfigured(
                msgspec.convert(state["settings"]["books"], dict[str, BookSettings])
            )

    def state(self) -> State:
        return {"peaks": self.peaks.state()} | (
            {"record": self._recorder.state()} if self._recorder else {}
        )

    def note_peaks(self, view: Callable[[], LiveView]) -> None:
        if self._watched:
            view().note_peaks(self._watched)

    def before_frame(self, view: Callable[[], LiveView]) -> None:
        """Keep the frame's move apart from a restatement by the configuration."""
        if any(each.restated for each in self.peaks.by_book.values()):
            self.note_peaks(view)

    @contextmanager
    def following(self, change: Fill | Positions, view: Callable[[], LiveView]) -> Iterator[None]:
        """Around the booking of a change."""
        ledger, line = self._holdings.ledger, self._holdings.lineages.get(change.book, [])
        books, version = [book for book in self._watched if book in line], ledger.version
        held = self._held(change.book) if line and isinstance(change, Positions) else None
        if books:
            (seen := view()).note_peaks(books, before := seen.parts(books))
        yield
        if ledger.version == version:
            return
        if held is not None and held != self._held(change.book):
            self._note_replaced(line)
        if not books:
            return
        after = (seen := view()).parts(books)
        for book, was, now in zip(books, before, after, strict=True):
            if isinstance(change, Fill):
                self.peaks.note_fill(book, change.id, change.cancels, gain := less(now, was))
                if self._recorder:
                    whole = {"": sum(gain.values())}
                    self._recorder.peaks.note_fill(book, change.id, change.cancels, whole)
        seen.note_peaks(books, after)

    def note_published(self, books: Sequence[BookSnapshot]) -> None:
        """Those of a recording depend on its speed, and are passed over."""
        ticks = (source.last for source in self._watermarks.sources if source.last)
        if self._recorder and any(tick.arrival - DAY <= tick.time for tick in ticks):
            self._watch.note(books, self._recorder.recorded)

    def untold(self, with_peaks: bool) -> Sightings:
        """What has been seen since the last call, for the caller to log and give back to `take`."""
        peaks = self.peaks.by_book.items() if with_peaks else ()
        risen = {
            book: msgspec.structs.replace(peak, jumps=[])
            for book, peak in peaks
            if any(peak.highs) and peak.highs != self._told.get(book, Peak()).highs
        }
        self._told |= risen
        return Sightings(self._watch.take(), risen)

    def take(self, sightings: Sightings) -> None:
        for book, peak in sightings.peaks.items():
            self.peaks.merge(book, peak)
        for each in sightings.limits:
            known = self._holdings.books.get(each.book)
            if self._recorder and known and each.limit in known.limits:
                self._recorder.see(each)

    def _held(self, book: str) -> dict[str, float]:
        positions = self._holdings.ledger.accounts[book].positions
        return {symbol: quantity for symbol, quantity in positions.items() if quantity}

    def _note_replaced(self, books: Collection[str]) -> None:
        self.peaks.restate(books)
        if self._recorder:
            self._recorder.note_replaced(books)

    def _note_reconfigured(self, before: dict[str, BookSettings]) -> None:
        """A book's positions are replaced in each line that it changes in, joins or leaves."""
        books, accounts = self._holdings.books, self._holdings.ledger.accounts
        replaced = set[str]()
        for name in before.keys() | books.keys():
            old, new, account = before.get(name), books.get(name), accounts.get(name)
            was, now = _line(before, name), _line(books, name)
            if old and new and old.currency != new.currency:
                replaced.add(name)
            if old and new and account and old.positions != new.positions and not account.live:
                replaced |= was | now
            elif (account and (account.positions or account.trades)) or (old and old.positions):
                replaced |= was ^ now
        self._note_replaced(replaced & books.keys())


def _line(books: Mapping[str, BookSettings], name: str | None) -> set[str]:
    return {name} | _line(books, books[name].parent) if name and name in books else set()
