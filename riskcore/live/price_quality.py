"""Whether each instrument's price is current. A quiet symbol is told from a dead feed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.factors.days import TradingDays
from riskcore.factors.instruments import Instruments
from riskcore.factors.marks import usual_silences
from riskcore.live.outages import LostFeed
from riskcore.products.base.hidden import Role
from riskcore.records import Records
from riskcore.times import NEVER, SECOND

_LONGEST_UNSEEN = 60  # trading days; beyond that a price's age adds no more risk


@dataclass(frozen=True)
class PriceQuality:
    instruments: Instruments
    marks: Records
    days: TradingDays
    time: int  # event time
    now: int | None  # the wall clock, without which no price is old
    stale_after: float  # the feed's, in seconds
    unadjusted: Mapping[int, str]  # those whose positions or price await the user, and why
    lost_feeds: Mapping[str, LostFeed]

    @cached_property
    def ages(self) -> Floats:
        """In seconds, counting only the time that each market has been open."""
        if self.now is None:
            return np.full(len(self.marks), np.nan)
        return np.where(self.marks["time"] > NEVER, self._open_ages[0] / SECOND, np.nan)

    @property
    def trading(self) -> Flags:
        """Whose market is open."""
        return self._open_ages[1]

    @cached_property
    def old(self) -> Flags:
        """Silent for longer than is usual. While its feed is dead, no silence is usual."""
        own = self.instruments.stale_after[: len(self.marks)]
        old = self.ages > np.where(np.isnan(own), self.stale_after, own)
        if old.any():
            old &= ~np.isnan(own) | self._unfed | (self.ages > self._usual_silences)
        old[list(self._lost)] = True
        return old

    @cached_property
    def cut_off(self) -> Flags:
        """Old, because their feed is dead."""
        if not self.old.any():
            return self.old
        cut_off = self.old & self._unfed
        cut_off[list(self._lost)] = True
        return cut_off

    @cached_property
    def stale(self) -> Flags:
        """Old, or on the wrong basis."""
        stale = self.old.copy()
        stale[list(self.unadjusted)] = True
        return stale

    @cached_property
    def unticked(self) -> Flags:
        """They have no price, or only that of a fill."""
        roles = self.instruments.roles[: len(self.marks)]
        flags: Flags = (
            (self.marks["time"] == NEVER) & (roles != Role.ONE) & (roles != Role.VOLATILITY)
        )
        return flags

    @cached_property
    def not_open(self) -> Flags:
        """Their market has opened, and they have not traded in it yet."""
        schedule = self.instruments.schedule
        if schedule.round_the_clock:
            return np.zeros(len(self.marks), np.bool_)
        waiting = self.trading & schedule.has_hours()[: len(self.marks)] & self._ticked
        flags: Flags = waiting & (self.marks["close_day"] < self.days.by_instrument)
        return flags

    def unseen_bars(self, bar: int) -> Floats | None:
        """For how many bars each old price may have moved. A dead feed's stay as last known."""
        if not (quiet := self.old & ~self.cut_off).any():
            return None
        schedule = self.instruments.schedule
        lengths = np.array([calendar.day_length for calendar in schedule.calendars])
        days = lengths[schedule.members[: len(quiet)]]
        unseen = np.minimum(self.ages * SECOND, _LONGEST_UNSEEN * days) / np.minimum(bar, days)
        return np.where(quiet, unseen, 0.0)

    def why_stale(self, instruments: Ints) -> str | None:
        """In words, for the worst of these instruments."""
        for instrument, reason in self.unadjusted.items():
            if instrument in instruments:
                return reason
        if not (old := self.old[instruments]).any():
            return None
        for instrument in filter(self._lost.__contains__, instruments[old].tolist()):
            return self._lost[instrument]
        oldest = instruments[np.where(old, self.ages[instruments], 0).argmax()]
        return f"the price of {self.instruments.symbols[oldest]} is {self.ages[oldest]:,.0f} s old"

    @cached_property
    def _lost(self) -> dict[int, str]:
        """The instruments whose source is down, and that no other feed has priced since."""
        numbers, lost = self.instruments.numbers, dict[int, str]()
        prices, fresh_at = self.marks["price"], self.marks["fresh_at"]
        for symbol, (reason, since) in self.lost_feeds.items():
            at = numbers.get(symbol, len(prices))
            if at < len(prices) and not np.isnan(prices[at]) and fresh_at[at] <= since:
                implied = self.instruments.catalogue.sources(symbol)
                lost |= {numbers[each]: reason for each in (symbol, *implied) if each in numbers}
        return {at: reason for at, reason in lost.items() if at < len(prices)}

    @cached_property
    def _ticked(self) -> Flags:
        roles = self.instruments.roles[: len(self.marks)]
        flags: Flags = (self.marks["time"] > NEVER) & (roles != Role.IMPLIED)
        return flags

    @cached_property
    def _usual_silences(self) -> Floats:
        return usual_silences(self.marks)

    @cached_property
    def _open_ages(self) -> tuple[Ints, Flags]:
        return self.instruments.schedule.open_ages(self.marks, self.now or self.time)

    @cached_property
    def _unfed(self) -> Flags:
        """Nothing at all has ticked for `stale_after`; or nothing on their calendar has, for
        longer than is usual for its busiest symbol."""
        newest = self.marks.copy()
        newest["fresh_at"] = self.marks["fresh_at"].max()
        silences = self.instruments.schedule.open_ages(newest, self.now or self.time)[0] / SECOND
        unfed: Flags = silences > self.stale_after
        own = self.instruments.stale_after[: len(unfed)]
        usual = np.fmax(self._usual_silences, own)
        for _, mine in self.instruments.schedule.groups(np.arange(len(unfed))):
            known = self._ticked[mine]
            if known.sum() > 1:  # one symbol alone cannot show that more than itself is silent
                patience = max(usual[mine][known].min(), self.stale_after)
                unfed[mine] |= self.ages[mine][known].min() > patience
        return unfed
