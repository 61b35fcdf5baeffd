"""The statistical tests of a whole backtest."""

from collections.abc import Sequence

import numpy as np

from riskcore.results import Verdict
from riskcore.scoring.periods import Periods
from riskcore.settings import EngineSettings
from riskcore.validation import (
    christoffersen,
    conditional_coverage,
    kupiec,
    shortfall_test,
    traffic_light,
)


def verdicts(settings: EngineSettings, horizons: Sequence[Periods]) -> list[Verdict]:
    return [
        _verdict(name, periods.horizon.name, method, level, periods.scores[book, column, row])
        for book, name in enumerate(settings.books)
        for periods in horizons
        for column, method in enumerate(settings.methods)
        for row, level in enumerate(settings.confidence)
    ]


def _verdict(book: str, horizon: str, method: str, level: float, score: np.void) -> Verdict:
    count, breaches = int(score["observations"]), int(score["breaches"])
    verdict = Verdict(book, horizon, method, level, count, breaches)
    if count:
        verdict.breach_rate = breaches / count
        verdict.kupiec_p = kupiec(count, breaches, level).p_value
        verdict.zone = traffic_light(count, breaches, level)
        verdict.quantile_loss = float(score["quantile_loss"]) / count
        beyond = shortfall_test(float(score["shortfall"]), count, level)
        verdict.z2, verdict.cvar_zone = beyond.statistic, beyond.zone
    if count > 1:
        transitions = score["transitions"]
        verdict.christoffersen_p = christoffersen(transitions).p_value
        both = conditional_coverage(count, breaches, transitions, level)
        verdict.conditional_coverage_p = both.p_value
    return verdict
