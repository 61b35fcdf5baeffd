"""A data set's backtest, and the figures by which `evt_adaptive` is set beside `evt`."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import msgspec
import numpy as np

from monitor.backtest.run import run_backtest
from monitor.config import Config
from riskcore import LimitSettings, RiskEngine
from riskcore.live.limit_states import next_state
from riskcore.results import Judgement
from riskcore.validation import kupiec
from tests.calibration.data_sets import usual_books
from tests.support.markets import LATER

METHODS, LEVELS = ("evt", "evt_adaptive"), (0.95, 0.975, 0.99, 0.999)
AT_99 = LEVELS.index(0.99)
_LIMIT = 1.5  # times a book's median VaR by `evt`


@dataclass(frozen=True)
class Record:
    """One book's periods that both methods forecast."""

    var: np.ndarray  # [period, method, level]
    loss: np.ndarray

    @property
    def breached(self):
        return self.loss[:, None, None] > self.var


def backtest(data_set, data):
    source = data_set.read(data)
    symbols = sorted(source.symbols)
    books = (data_set.books or usual_books)(symbols)
    own = data_set.settings.get("instruments", {})
    settings = data_set.settings | {
        "books": {
            name: {"positions": held, "constant_value": True} for name, held in books.items()
        },
        "instruments": {symbol: {"kind": "share", **own.get(symbol, {})} for symbol in symbols},
        "methods": METHODS,
        "confidence": LEVELS,
    }
    config, judged = msgspec.convert(settings, Config), []
    if data_set.as_history:
        judged = [*_day_by_day(config, *source.by_span())]
    else:
        run_backtest(config, source, on_judgement=judged.append)
    owners, var, loss = (
        np.concatenate([getattr(each, name) for each in judged])
        for name in ("books", "var", "loss")
    )
    known = ~np.isnan(var).any(axis=(1, 2))
    rows = {name: known & (owners == number) for number, name in enumerate(books)}
    return {name: Record(var[mine], loss[mine]) for name, mine in rows.items() if mine.any()}


def _day_by_day(config, ticks):
    """As a monitor that starts each evening on a newer history, which the engine never judges."""
    engine, books = RiskEngine(config), np.arange(len(config.books))
    weights = np.array(
        [[b.positions.get(s, 0) for s in ticks.symbols] for b in config.books.values()]
    )
    starts = np.flatnonzero(np.diff(ticks.times, prepend=0, append=0)).tolist()
    var, before = None, np.full(len(ticks.symbols), np.nan)
    for start, stop in pairwise(starts):
        day, closes = ticks[start:stop], before.copy()
        closes[day.codes] = day.prices
        if var is not None:
            losses = -weights @ np.nan_to_num(closes / before - 1)
            yield Judgement(int(day.times[0]), "1d", books, var, var, losses)
        engine.warm_up([day], LATER)
        var, before = engine.view().periods[0].forecasts["var"].copy(), closes


def breach_rates(records):
    """[method, level]"""
    return np.concatenate([each.breached for each in records]).mean(axis=0)


def loss_ratios(records):
    """[level]: the mean over books of `evt_adaptive`'s quantile loss over `evt`'s."""
    ratios = []
    for each in records:
        misses = each.loss[:, None, None] - each.var
        losses = (misses * (np.array(LEVELS) - (misses <= 0))).mean(axis=0)
        ratios.append(losses[1] / losses[0])
    return np.average(ratios, axis=0, weights=[len(each.loss) for each in records])


def runs(records):
    """[method, level]: the chance of a breach just after one, over the breach rate."""
    twice = sum((each.breached[1:] & each.breached[:-1]).sum(axis=0) for each in records)
    once = sum(each.breached[:-1].sum(axis=0) for each in records)
    with np.errstate(invalid="ignore"):
        return twice / once / breach_rates(records)


def kupiec_passes(records):
    """[method, level]: how many books pass at 5%."""
    passes = np.zeros((len(METHODS), len(LEVELS)), int)
    for each in records:
        for (method, level), breaches in np.ndenumerate(each.breached.sum(axis=0)):
            test = kupiec(len(each.loss), int(breaches), LEVELS[level])
            passes[method, level] += test.p_value >= 0.05
    return passes


def state_changes(records):
    """[method]: of a default limit on the 99% VaR, in a thousand periods."""
    changes = defaultdict(int)
    for each in records:
        limit = LimitSettings(measure="var", max=_LIMIT * float(np.median(each.var[:, 0, AT_99])))
        for column, method in enumerate(METHODS):
            state = "ok"
            for value in each.var[:, column, AT_99].tolist():
                previous, state = state, next_state(limit, value, state, method)
                changes[method] += state != previous
    return 1000 * np.array([*changes.values()]) / sum(len(each.loss) for each in records)
