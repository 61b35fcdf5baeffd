"""A backtest's results, laid out for a terminal. The report shares the cells."""

import math
from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from monitor.backtest.pooling import SIGNIFICANCE, Standing, group, pool, rank_methods
from riskcore.results import Verdict

_COUNTS = ("level", "obs", "breaches", "rate")
_PASSES = f"pass Kupiec at {SIGNIFICANCE:.0%}"
POOLED_FIGURES = (*_COUNTS, "expected", _PASSES, "Z2")
RANKING_FIGURES = (_PASSES, "coverage rank", "quantile loss over best", "loss rank")
PARTIAL_NOTE = "* Judged on fewer periods than another method, so not strictly comparable."


def format_verdicts(verdicts: Sequence[Verdict]) -> str:
    """Each case, the books pooled, and the methods ranked. No figure is ever cut to fit."""
    cases = format_table(
        ("book", "horizon", "method"),
        (*_COUNTS, "Kupiec p", "indep. p", "zone", "Z2", "q. loss"),
        (_case_row(each) for each in verdicts),
    )
    groups = group(verdicts, lambda each: (each.horizon, each.method, each.confidence))
    pooled = format_table(
        ("horizon", "method"),
        POOLED_FIGURES,
        ([*key[:2], *pooled_figures(key[2], each)] for key, each in groups.items()),
    )
    return f"{cases}\n\nAll books pooled\n{pooled}{_ranking(verdicts)}"


def pooled_figures(level: float, cases: Sequence[Verdict]) -> list[str]:
    pooled = pool(cases)
    return [
        *format_counts(level, pooled.observations, pooled.breaches),
        f"{1 - level:.2%}",
        f"{pooled.passed} of {pooled.tested}" if pooled.tested else "-",
        format_figure(pooled.z2, "+.2f"),
    ]


def ranking_figures(standing: Standing) -> list[str]:
    return [
        f"{standing.pool.passed} of {standing.pool.tested}",
        str(standing.coverage_rank),
        f"{'* ' if standing.partial else ''}{standing.excess_loss:+.1%}",
        str(standing.loss_rank),
    ]


def format_counts(level: float, observations: int, breaches: int) -> list[str]:
    rate = f"{breaches / observations:.2%}" if observations else "-"
    return [format_level(level), f"{observations:,}", f"{breaches:,}", rate]


def format_level(level: float) -> str:
    return f"{100 * level:g}%"


def format_figure(value: float | None, spec: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, spec)


def format_amount(value: float | None) -> str:
    """Four digits of a fraction, or whole units of money."""
    return format_figure(value, ",.0f" if value and abs(value) >= 999 else "#.4g")


def _case_row(case: Verdict) -> list[str]:
    return [
        case.book,
        case.horizon,
        case.method,
        *format_counts(case.confidence, case.observations, case.breaches),
        *(format_figure(p, ".3f") for p in (case.kupiec_p, case.christoffersen_p)),
        case.zone or "-",
        format_figure(case.z2, "+.2f"),
        format_amount(case.quantile_loss),
    ]


def _ranking(verdicts: Sequence[Verdict]) -> str:
    rankings = map(rank_methods, (horizons := group(verdicts, lambda each: each.horizon)).values())
    ranked = [
        (horizon, place, standing)
        for horizon, ranking in zip(horizons, rankings, strict=True)
        if len(ranking) > 1
        for place, standing in enumerate(ranking, 1)
    ]
    if not ranked:
        return ""
    rows = ([name, str(place), each.method, *ranking_figures(each)] for name, place, each in ranked)
    table = format_table(("horizon", "rank", "method"), RANKING_FIGURES, rows)
    footnote = f"\n{PARTIAL_NOTE}" if any(each.partial for *_, each in ranked) else ""
    return f"\n\nMethods ranked over all books and levels\n{table}{footnote}"


def format_table(labels: Sequence[str], figures: Sequence[str], rows: Iterable[list[str]]) -> str:
    """Labels to the left, figures to the right."""
    lines = [[*labels, *figures], *rows]
    for column in range(len(lines[0])):
        width = max(cell_len(line[column]) for line in lines)
        for line in lines:
            cell = line[column]
            padding = " " * (width - cell_len(cell))
            line[column] = cell + padding if column < len(labels) else padding + cell
    return "\n".join("  ".join(line) for line in lines)
