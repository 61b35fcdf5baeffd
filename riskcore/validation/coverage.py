"""Likelihood-ratio tests on breach counts. With no observations each gives a p-value of 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from riskcore.arguments import check_breaches, check_confidence
from riskcore.arrays import Ints

Transitions = Sequence[Sequence[int]] | Ints


@dataclass(frozen=True, slots=True)
class LikelihoodRatio:
    """A χ² statistic. A small p-value rejects the model."""

    statistic: float
    p_value: float


def kupiec(observations: int, breaches: int, confidence: float) -> LikelihoodRatio:
    """Whether the breach rate is p = 1 − confidence.

    With x breaches in n, 2[x ln(x/np) + (n − x) ln((n − x)/(n − np))] is χ²(1).
    """
    check_confidence(confidence)
    check_breaches(observations, breaches)
    return _one_degree(
        _log_ratio(breaches, observations * (1.0 - confidence))
        + _log_ratio(observations - breaches, observations * confidence)
    )


def christoffersen(transitions: Transitions) -> LikelihoodRatio:
    """Whether a breach is as likely after a breach as after none.

    `transitions[previous][current]` counts pairs of consecutive bars, with 1 for a breach.
    2Σ nᵢⱼ ln(nᵢⱼ / expectedᵢⱼ) is χ²(1).
    """
    table = _checked(transitions)
    total = max(sum(table[0] + table[1]), 1)
    return _one_degree(
        sum(
            _log_ratio(row[current], sum(row) * (table[0][current] + table[1][current]) / total)
            for row in table
            for current in (0, 1)
        )
    )


def conditional_coverage(
    observations: int, breaches: int, transitions: Transitions, confidence: float
) -> LikelihoodRatio:
    """Both tests at once: the sum of their statistics is χ²(2)."""
    statistic = kupiec(observations, breaches, confidence).statistic
    statistic += christoffersen(transitions).statistic
    return LikelihoodRatio(statistic, math.exp(-0.5 * statistic))


def breach_after_breach(transitions: Transitions) -> float | None:
    """The share of the periods after a breach that were breaches too: p, if the VaR is right."""
    calm, again = _checked(transitions)[1]
    return again / (calm + again) if calm + again else None


def _checked(transitions: Transitions) -> list[list[int]]:
    table = [[int(count) for count in row] for row in transitions]
    if [len(row) for row in table] != [2, 2] or min(table[0] + table[1]) < 0:
        raise ValueError(f"transitions are {table}; give a 2×2 table of counts")
    return table


def _log_ratio(count: int, expected: float) -> float:
    return float(count) * math.log(count / expected) if count else 0.0


def _one_degree(log_ratio: float) -> LikelihoodRatio:
    statistic = max(0.0, 2.0 * log_ratio)  # rounding can take an exact match below zero
    return LikelihoodRatio(statistic, math.erfc(math.sqrt(0.5 * statistic)))
