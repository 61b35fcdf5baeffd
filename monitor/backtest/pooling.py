"""A backtest's verdicts pooled over books, and its methods ranked."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from statistics import geometric_mean
from typing import TypeVar

from riskcore.results import Verdict

SIGNIFICANCE = 0.05
USUAL_LEVEL = 0.99

_Item = TypeVar("_Item")
_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True, slots=True)
class Pool:
    observations: int
    breaches: int
    tested: int  # cases with an observation
    passed: int  # Kupiec's test
    too_many: int  # failed it with more breaches than expected
    z2: float | None  # of all the observations together, if they are at one level


@dataclass(frozen=True, slots=True)
class Standing:
    method: str
    pool: Pool
    coverage_rank: int
    excess_loss: float  # the geometric mean of quantile loss over each case's best, less 1
    loss_rank: int
    partial: bool  # another method was judged on more periods


def group(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    groups = defaultdict(list)
    for each in items:
        groups[key(each)].append(each)
    return dict(groups)


def pool(cases: Sequence[Verdict]) -> Pool:
    observations = sum(each.observations for each in cases)
    failed = [e for e in cases if e.kupiec_p is not None and e.kupiec_p < SIGNIFICANCE]
    tested = sum(each.kupiec_p is not None for each in cases)
    z2 = sum(each.z2 * each.observations for each in cases if each.z2 is not None)
    return Pool(
        observations,
        sum(each.breaches for each in cases),
        tested,
        tested - len(failed),
        sum(each.breaches > each.observations * (1 - each.confidence) for each in failed),
        z2 / observations if observations else None,
    )


def rank_methods(verdicts: Sequence[Verdict]) -> list[Standing]:
    """One horizon's judged methods, by the sum of their ranks in coverage and quantile loss.

    Quantile loss is relative to each case's best, so a book's size and currency carry no weight.
    """
    judged = [each for each in verdicts if each.observations]
    ratios = defaultdict(list)
    for cases in group(judged, lambda each: (each.book, each.confidence)).values():
        best = min(each.quantile_loss or 0 for each in cases)
        if best > 0:
            for each in cases:
                ratios[each.method].append((each.quantile_loss or 0) / best)
    pools = {name: pool(cases) for name, cases in group(judged, lambda each: each.method).items()}
    loss = {name: geometric_mean(ratios[name] or [1]) - 1 for name in pools}
    coverage = {name: each.passed / each.tested for name, each in pools.items()}
    standings = [
        Standing(
            name,
            each,
            1 + sum(other > coverage[name] for other in coverage.values()),
            loss[name],
            1 + sum(other < loss[name] for other in loss.values()),
            any(other.observations > each.observations for other in pools.values()),
        )
        for name, each in pools.items()
    ]
    return sorted(standings, key=lambda each: (each.coverage_rank + each.loss_rank, each.loss_rank))
