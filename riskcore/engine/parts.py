"""The engine's state, as the steps that change it share it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags
from riskcore.books.holdings import Holdings
from riskcore.engine.intake import Intake
from riskcore.engine.pauses import Pauses
from riskcore.engine.suspects import Suspects
from riskcore.factors.instruments import Instruments
from riskcore.quotes.marking import Marking
from riskcore.records import Records
from riskcore.scoring.periods import Periods


@dataclass(frozen=True, slots=True)
class Parts:
    instruments: Instruments
    intake: Intake
    holdings: Holdings
    periods: Sequence[Periods]
    suspects: Suspects
    marking: Marking
    live_marks: Callable[[], Records]  # with the ticks that are still pending
    pauses: Pauses

    def note_moved(self, books: Iterable[str]) -> None:
        """These books' positions have changed."""
        for book in books:
            for periods in self.periods:
                periods.note_positions(self.holdings.numbers[book], self.holdings[book].legs)

    def renew_periods(self, rebuilt: Mapping[int, Flags]) -> None:
        """For each bar size, these instruments' models have been built again."""
        for periods in self.periods:
            if (instruments := rebuilt.get(periods.horizon.bar)) is not None and instruments.any():
                in_bar = periods.models.running_bar(self.intake.believed_steps())[1].any()
                periods.renew(instruments, self.holdings, bool(in_bar))

    def renew_all_periods(self, instrument: int) -> None:
        flags = np.arange(len(self.instruments.marks)) == instrument
        self.renew_periods(dict.fromkeys(self.instruments.models, flags))
