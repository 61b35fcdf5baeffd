"""Changing the past of an instrument's models: for a split, a dividend or a mended close."""

from collections.abc import Mapping

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.factors.closes import CLOSE, daily_returns
from riskcore.factors.finer import still_true
from riskcore.factors.finer_history import FinerHistory
from riskcore.factors.models import InstrumentModels
from riskcore.markets.actions import CorporateAction
from riskcore.records import Records
from riskcore.times import DAY, FOREVER


def rebase(
    models: InstrumentModels, instrument: int, action: CorporateAction, begins: int, late: bool
) -> int:
    """Put an instrument on an action's basis, `late` if prices on it have been taken in.

    Return the end of the first bar that closed on the new basis, or FOREVER.
    """
    row, begins = models.table[instrument], action.day * DAY if models.bar == DAY else begins
    models.version += 1
    if models.adaptive and models.daily and late:
        models.adaptive.day_sums.interrupt(instrument)
    if row["closed_at"] <= begins:
        if models.daily and row["close"] and len(closes := models.daily.of(instrument)):
            closes["price"] *= action.adjust(float(row["close"])) / row["close"]
            models.daily.replace(instrument, closes)
        early = not late or not row["traded"] or models.current_bar <= begins
        for name in ("close", *(["latest"] if early else []), *([] if late else ["upcoming"])):
            row[name] = action.adjust(float(row[name]))
        return FOREVER
    ends = models.windows.ends[models.windows.of(instrument)]
    at = int(ends.searchsorted(begins, "right"))
    first_bar = int(ends[min(at, len(ends) - 1)]) if len(ends) else int(row["closed_at"])
    if action.kind == "split" and not row["additive"]:
        if models.daily:
            closes = models.daily.of(instrument)
            first = int(closes["day"].searchsorted(action.day))
            if first and action.shows_in(*closes["price"][first - 1 : first + 1].tolist()):
                closes["price"][:first] /= action.ratio
                replay(models, {instrument: closes})
        elif 0 < at < len(ends):
            erase_outliers(models, instrument, slice(at, at + 1))
    return first_bar


def erase_outliers(models: InstrumentModels, instrument: int, bars: slice) -> None:
    """Zero those of some wrong returns that stand out. Their gaps' factors are not kept."""
    returns = models.windows.returns[models.windows.of(instrument)]
    others = np.delete(returns, bars)
    if len(others) and (wrong := np.abs(returns[bars]) > 6 * np.abs(others).mean()).any():
        returns[bars][wrong], models.table["garch"][instrument] = 0.0, np.nan
        models.windows.edits[instrument] += 1
        models.rebuild(instrument)
        models.adapt_anew(instrument)
        models.rebuild_series({int(models.series.of[instrument])} - {-1})


def replay(
    models: InstrumentModels,
    series: Mapping[int, Records],
    given: Mapping[int, Floats] | None = None,
) -> None:
    """Build daily models again from other closes, as if they had always been those.

    `given` has their days' sizes by finer data, in the place of those that are kept.
    """
    assert models.daily is not None
    numbers, skipped, parts = np.array(list(series), np.int64), [], []
    sizes, filters = [], {}
    for instrument, closes in series.items():
        held, every = models.daily.of(instrument), models.settings.refit_every
        same_start = len(held) and len(closes) and held["day"][0] == closes["day"][0]
        lost = max(int(models.table["bars"][instrument]) + 1 - len(held), 0) if same_start else 0
        # Starting a whole number of refits on keeps every refit on its bar.
        more = -lost % every if len(closes) > 2 * models.settings.window + every else 0
        skipped.append(lost + more)
        parts.append(closes[more:])
        if models.adaptive:
            own = given[instrument] if given else kept_sizes(models, instrument, closes)
            sizes.append(own[more:])
            if lost:
                filters[instrument] = _filter_before(models, instrument, closes[: more + 1], own)
    owners = numbers.repeat([len(each) for each in parts])
    closes = np.frombuffer(b"".join(each.tobytes() for each in parts), CLOSE)
    keys = 2 * closes["day"].astype(np.int64) + closes["filed"]
    order, finer = keys.argsort(kind="stable"), np.concatenate(sizes) if sizes else None
    with models.rewriting():
        models.forget(numbers)
        for instrument, row in filters.items():
            assert models.adaptive is not None
            models.adaptive.table[instrument] = models.adaptive.trailing[instrument] = row[0]
        for bar in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else ():
            end, filed = (int(closes["day"][bar[0]]) + 1) * DAY, bool(closes["filed"][bar[0]])
            known = None if finer is None else finer[bar]
            models.add_closes(end, owners[bar], closes["price"][bar], filed, known)
    models.table["bars"][numbers] += skipped
    models.table["refit_at"][numbers] += skipped


def kept_sizes(models: InstrumentModels, instrument: int, closes: Records) -> Floats:
    """For each of these closes, the size by finer data that it has now, if that still holds."""
    assert models.daily is not None
    held, additive = models.daily.of(instrument), bool(models.table["additive"][instrument])
    old = held["day"], daily_returns(held, additive), models.daily.sizes_of(instrument)
    return still_true(old, closes["day"], daily_returns(closes, additive))


def finer_sizes(
    models: InstrumentModels, instrument: int, closes: Records, filed: Ints, finer: FinerHistory
) -> Floats:
    """The history's come first. A range that it no longer has for a `filed` day is dropped."""
    count, additive = len(closes), bool(models.table["additive"][instrument])
    kept, returns = kept_sizes(models, instrument, closes), daily_returns(closes, additive)
    given = finer.sizes(
        np.full(count, instrument), closes["day"], returns, np.full(count, additive)
    )
    filed_ranges = (kept < 0) & np.isin(closes["day"], filed)
    return np.where((given != 0) | filed_ranges, given, kept)


def _filter_before(
    models: InstrumentModels, instrument: int, skipped: Records, sizes: Floats
) -> Records:
    """Its adaptive filter at the last of these closes, of which the first is the oldest kept."""
    assert models.adaptive is not None
    returns = daily_returns(skipped, bool(models.table["additive"][instrument]))[1:]
    models.adaptive.add_dropped(np.full(len(returns), instrument), returns, sizes[1 : len(skipped)])
    return models.adaptive.trailing[[instrument]]
