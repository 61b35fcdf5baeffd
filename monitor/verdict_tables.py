"""A backtest's results, laid out for a terminal."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from riskcore.engine.results import Verdict

_SIGNIFICANCE = 0.05


def format_verdicts(verdicts: Sequence[Verdict]) -> str:
    """A row for each case, then the books pooled. Plain text: no figure is ever cut to fit."""
    counts = ("level", "obs", "breaches", "rate")
    cases = _table(
        ("book", "horizon", "method"),
        (*counts, "Kupiec p", "indep. p", "zone"),
        (_case_row(each) for each in verdicts),
    )
    groups: dict[tuple[str, str, float], list[Verdict]] = defaultdict(list)
    for each in verdicts:
        groups[each.horizon, each.method, each.confidence].append(each)
    pooled = _table(
        ("horizon", "method"),
        (*counts, "expected", f"pass Kupiec at {_SIGNIFICANCE:.0%}"),
        (_pooled_row(*key, group) for key, group in groups.items()),
    )
    return f"{cases}\n\nAll books pooled\n{pooled}"


def _case_row(case: Verdict) -> list[str]:
    return [
        case.book,
        case.horizon,
        case.method,
        *_counts(case.confidence, case.observations, case.breaches),
        *("-" if p is None else f"{p:.3f}" for p in (case.kupiec_p, case.christoffersen_p)),
        case.zone or "-",
    ]


def _pooled_row(horizon: str, method: str, level: float, cases: Sequence[Verdict]) -> list[str]:
    passes = [each.kupiec_p >= _SIGNIFICANCE for each in cases if each.kupiec_p is not None]
    observations = sum(each.observations for each in cases)
    return [
        horizon,
        method,
        *_counts(level, observations, sum(each.breaches for each in cases)),
        f"{1 - level:.2%}",
        f"{sum(passes)} of {len(passes)}" if passes else "-",
    ]


def _counts(level: float, observations: int, breaches: int) -> list[str]:
    rate = f"{breaches / observations:.2%}" if observations else "-"
    return [f"{100 * level:g}%", f"{observations:,}", f"{breaches:,}", rate]


def _table(labels: Sequence[str], figures: Sequence[str], rows: Iterable[list[str]]) -> str:
    """Labels to the left, figures to the right."""
    lines = [[*labels, *figures], *rows]
    for column in range(len(lines[0])):
        width = max(cell_len(line[column]) for line in lines)
        for line in lines:
            cell = line[column]
            padding = " " * (width - cell_len(cell))
            line[column] = cell + padding if column < len(labels) else padding + cell
    return "\n".join("  ".join(line) for line in lines)
