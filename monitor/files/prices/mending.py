"""Changes to a table's ticks that only the whole of it shows the need for."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl

from monitor.files.prices.runs import in_time_order, joined
from riskcore.arrays import Flags, Ints
from riskcore.records import Records
from riskcore.times import DAY


def one_for_each(
    batches: Iterable[Records],
    unit: int,
    last: bool,
    codes: Callable[[Records], Ints] = lambda ticks: ticks["code"].copy(),
) -> Iterator[Records]:
    """A symbol's first or last tick in each `unit` of time. The batches are in time order."""
    held: Records | None = None
    for batch in batches:
        ticks = batch if held is None else joined([held, batch])
        periods = ticks["time"] // unit
        ticks, held = np.split(ticks, [periods.searchsorted(periods[-1])])
        if len(ticks):
            yield _chosen(ticks, codes(ticks), unit, last)
    if held is not None:
        yield _chosen(held, codes(held), unit, last)


def _chosen(ticks: Records, codes: Ints, unit: int, last: bool) -> Records:
    keys = pl.DataFrame({"period": ticks["time"] // unit, "code": codes})
    rows = pl.struct(pl.all())
    kept = keys.select(rows.is_last_distinct() if last else rows.is_first_distinct())
    return ticks.compress(kept.to_series().to_numpy())


def to_local_dates(batches: Iterable[Records], zone: str | None, eves: Flags) -> Iterator[Records]:
    """Local midnights, written in UTC, become their dates. `eves` are symbols known to be so."""
    for batch in batches:
        ticks, times = batch.copy(), batch["time"].copy()
        utc = pl.Series(times).cast(pl.Datetime("ns", "UTC"))
        local = utc.dt.convert_time_zone(zone or "UTC").dt.replace_time_zone(None).dt.epoch("ns")
        next_day = np.where(eves[ticks["code"]], (times + DAY * 7 // 12) // DAY * DAY, times)
        ticks["time"] = np.where(local.to_numpy() % DAY == 0, local.to_numpy(), next_day)
        yield in_time_order(ticks)
