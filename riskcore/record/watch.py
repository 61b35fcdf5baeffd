"""What the published figures reach between two closes. It becomes input, so that every replica has
it for good."""

from collections.abc import Sequence

from riskcore.books.changes import Sighting
from riskcore.books.limit_settings import PNL_MEASURES
from riskcore.results import BookSnapshot
from riskcore.times import parse_day

_STEP = 0.001  # of a limit; a smaller rise is no news


class Watch:
    def __init__(self) -> None:
        self._told: dict[tuple[str, str], Sighting] = {}
        self._untold: dict[tuple[str, str], list[Sighting]] = {}

    def note(self, books: Sequence[BookSnapshot], recorded: int) -> None:
        for book in books:
            if not book.limits or (today := parse_day(book.day or "")) is None:
                continue
            for limit in book.limits:
                # While it is shut, P&L is still that day's, and the positions are the next day's.
                is_over = limit.measure in PNL_MEASURES and not book.market_open
                day = today if is_over else max(today, recorded + 1)
                if limit.utilization is not None and limit.state != "unknown" and day > recorded:
                    violated = limit.state == "violated"
                    self._see(Sighting(book.book, limit.name, day, limit.utilization, violated))

    def take(self) -> list[Sighting]:
        untold, self._untold = self._untold, {}
        return [each for sightings in untold.values() for each in sightings]

    def _see(self, new: Sighting) -> None:
        told = self._told.get(key := (new.book, new.limit))
        same = told is not None and (told.day, told.violated) == (new.day, new.violated)
        if told and same and new.used <= told.used + _STEP:
            return
        self._told[key], untold = new, self._untold.setdefault(key, [])
        untold[-1 if same else len(untold) :] = [new]
        del untold[:-100]  # while the log is away
