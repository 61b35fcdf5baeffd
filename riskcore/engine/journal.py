"""What happens between closes, and no close would show: peaks of P&L and of limits' use."""

from collections.abc import Callable, Iterable, Sequence

import msgspec

from riskcore.books.changes import Peak, Sightings
from riskcore.books.holdings import Holdings
from riskcore.books.settings import BookSettings
from riskcore.feed.frames import Frame
from riskcore.feed.watermarks import Watermarks
from riskcore.live.peaks import Peaks
from riskcore.live.view import LiveView
from riskcore.record.recorder import Recorder
from riskcore.record.watch import Watch
from riskcore.records import State
from riskcore.results import BookSnapshot
from riskcore.settings import EngineSettings
from riskcore.times import DAY, MINUTE, NEVER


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

    def note_peaks(self, view: Callable[[], LiveView], changed: str | None = None) -> None:
        """Of the books that have a drawdown limit: all, or those that a change reaches."""
        line = None if changed is None else self._holdings.lineages.get(changed, [])
        if books := [book for book in self._watched if line is None or book in line]:
            view().note_peaks(books)

    def note_silence(self, frame: Frame, view: Callable[[int], LiveView]) -> None:
        """A market may have started its next day since the last tick, before this one's move."""
        if self._watched and len(frame.rows):
            first = int(frame.rows["time"].min())
            if first - MINUTE > self._watermarks.newest > NEVER:
                view(first).note_peaks(self._watched)

    def note_replaced(self, books: Iterable[str]) -> None:
        reached = {name for book in books for name in self._holdings.lineages.get(book, ())}
        self.peaks.reset(reached)
        if self._recorder:
            self._recorder.note_replaced(reached)

    def note_published(self, books: Sequence[BookSnapshot]) -> None:
        """Those of a recording depend on its speed, and are passed over."""
        ticks = (source.last for source in self._watermarks.sources if source.last)
        if self._recorder and any(tick.arrival - DAY <= tick.time for tick in ticks):
            self._watch.note(books, self._recorder.recorded)

    def untold(self, with_peaks: bool) -> Sightings:
        """What has been seen since the last call, for the caller to log and give back to `take`."""
        peaks = self.peaks.by_book.items() if with_peaks else ()
        risen = {
            book: peak
            for book, peak in peaks
            if peak.height > 0
            and (book not in self._told or self._told[book].height != peak.height)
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

    def _note_reconfigured(self, before: dict[str, BookSettings]) -> None:
        books, accounts, replaced = self._holdings.books, self._holdings.ledger.accounts, []
        for name in before.keys() | books.keys():
            old, new = before.get(name), books.get(name)
            if (
                old is None
                or new is None
                or (old.parent, old.currency) != (new.parent, new.currency)
            ):
                replaced += [name, (old and old.parent) or name]
            elif old.positions != new.positions and not accounts[name].live:
                replaced.append(name)
        self.note_replaced(replaced)
