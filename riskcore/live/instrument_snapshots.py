"""The live prices and volatilities of instruments."""

import math
from collections.abc import Sequence

import numpy as np

from riskcore.arrays import Ints
from riskcore.factors.models import InstrumentModels
from riskcore.live.view import LiveView
from riskcore.results import (
    BarVolatility,
    GarchParameters,
    InstrumentSnapshot,
    finite,
    known_instant,
)
from riskcore.times import NEVER, format_duration


def instrument_snapshots(view: LiveView, symbols: Sequence[str]) -> list[InstrumentSnapshot]:
    numbers = np.array([view.numbers[symbol] for symbol in symbols], np.int64)
    by_bar = [_volatilities(view, models, numbers) for models in view.models]
    snapshots = []
    for symbol, time, price, age, is_old, *volatility in zip(
        symbols,
        view.marks["time"][numbers].tolist(),
        view.prices[numbers].tolist(),
        view.quality.ages[numbers].tolist(),
        view.quality.old[numbers].tolist(),
        *by_bar,
        strict=True,
    ):
        warm = all(each.garch is not None for each in volatility)
        snapshots.append(
            InstrumentSnapshot(
                symbol=symbol,
                as_of=known_instant(time),
                status="stale" if is_old else "ok" if warm and time > NEVER else "warming",
                price=finite(price),
                price_age_seconds=finite(age),
                volatility=volatility,
            )
        )
    return snapshots


def _volatilities(view: LiveView, models: InstrumentModels, numbers: Ints) -> list[BarVolatility]:
    running, bar = models.running_returns(view.prices), format_duration(models.bar)
    table, variances = models.table, models.garch_variances(1, running)
    if (estimates := view.instruments.estimates[models.bar].current()).in_series.any():
        table = estimates.table
        variances = np.where(
            estimates.in_series, models.garch_variances(1, running, table), variances
        )
    return [
        BarVolatility(
            bar,
            length,
            finite(ewma),
            finite(garch),
            None if math.isnan(garch) else GarchParameters(*parameters),
        )
        for length, ewma, garch, parameters in zip(
            models.windows.lengths[numbers].tolist(),
            np.sqrt(models.ewma_variances(running)[numbers]).tolist(),
            (np.sqrt(variances) * models.outlook.seasons)[numbers].tolist(),
            table[["omega", "alpha", "beta", "gamma"]][numbers].tolist(),
            strict=True,
        )
    ]
