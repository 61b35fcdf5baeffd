"""Several files that each have closes of one symbol for the same days."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from monitor.files.advice import option
from monitor.files.options import UnreadableError
from monitor.files.prices.mending import one_for_each
from monitor.files.prices.reading import PriceTable
from monitor.files.prices.runs import Spool
from monitor.files.prices.survey import Survey
from riskcore.arrays import Ints
from riskcore.records import Records
from riskcore.times import DAY, format_instant

_VENDORS_DIFFER = 0.01  # two sources of one close may be this far apart


class Codes:
    """Each table numbers its own symbols. These number them across all the tables."""

    def __init__(self, tables: Sequence[PriceTable]) -> None:
        self.symbols = tuple(sorted({name for table in tables for name in table.symbols}))
        code = {name: index for index, name in enumerate(self.symbols)}
        self._codes = np.array([code[name] for table in tables for name in table.symbols], np.int64)
        self._offsets = np.cumsum([0, *(len(table.symbols) for table in tables)])
        self._spans = np.concatenate([table.spans for table in tables])

    def of(self, ticks: Records) -> Ints:
        codes: Ints = self._codes[self._offsets[ticks["table"]] + ticks["code"]]
        return codes

    def spans(self, ticks: Records) -> Ints:
        spans: Ints = self._spans[self._offsets[ticks["table"]] + ticks["code"]]
        return spans


def reconcile(tables: Sequence[PriceTable], spool: Spool, repeats: str | None) -> None:
    """Refuse closes that disagree, unless `repeats` says which file's to keep."""
    if not (involved := _overlapping(tables)):
        return
    codes, runs = Codes(tables), [run for table in involved for run in table.runs]
    if repeats:
        kept = one_for_each(spool.merged(runs), 1, repeats == "last", codes.of)
        involved[0].runs = [spool.add(each) for each in kept]
        for table in involved[1:]:
            table.runs = []
        return

    def renumbered() -> Iterator[Records]:
        for batch in spool.merged(runs):
            (ticks := batch.copy())["code"] = codes.of(batch)
            yield ticks

    (survey := Survey(len(codes.symbols), _VENDORS_DIFFER)).take(renumbered())
    if clash := survey.clash:
        symbol = codes.symbols[clash.code]
        files = [
            t.name for t in involved if symbol in t.symbols and t.first <= clash.time <= t.last
        ]
        raise UnreadableError(
            f"{' and '.join(files[:2])} give {symbol} the closes {clash.prices[0]:.10g} and "
            f"{clash.prices[1]:.10g} for {format_instant(clash.time)[:10]}; if they are two "
            f"instruments, name them apart, or else keep one file's with "
            f"{option('repeats', 'first')} or {option('repeats', 'last')}"
        )


def _overlapping(tables: Sequence[PriceTable]) -> list[PriceTable]:
    periods: dict[str, list[tuple[int, int, int]]] = {}
    for number, table in enumerate(tables):
        period = table.first, table.last, number
        for symbol, code in table.symbols.items():
            if table.spans[code] == DAY:
                periods.setdefault(symbol, []).append(period)
    numbers = {
        number
        for each in periods.values()
        if any(later[0] <= earlier[1] for earlier, later in pairwise(sorted(each)))
        for _, _, number in each
    }
    return [tables[number] for number in sorted(numbers)]
