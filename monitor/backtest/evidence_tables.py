"""Runs of breaches and comparisons of methods, as tables and sentences. The report shares them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import fmean

from monitor.backtest.evidence import Case, Comparison, Loss
from monitor.backtest.pooling import SIGNIFICANCE, USUAL_LEVEL, group
from monitor.backtest.verdict_tables import format_figure, format_level, format_table
from riskcore.validation.comparison import FEWEST_EXPECTED_BREACHES

LOSS_NAMES: dict[Loss, str] = {"quantile": "quantile loss", "fz0": "FZ0 loss"}
COMPARISON_FIGURES = ("level", "periods", "difference", "DM p", "better")
COMPARISON_NOTE = (
    "A negative difference favours the row's method. One is called better if p is below "
    f"{SIGNIFICANCE}, which\nequally good methods reach in about 1 row of 20. There is no test "
    "with fewer than\n"
    f"{FEWEST_EXPECTED_BREACHES} breaches expected, or if the forecasts are the same."
)

Table = tuple[Sequence[str], Sequence[str], list[list[str]]]  # labels, figures and rows


def format_evidence(cases: Sequence[Case], comparisons: Sequence[Comparison]) -> str:
    parts = [f"Runs of breaches and FZ0 loss, all books pooled\n{format_table(*runs_table(cases))}"]
    for own in group(comparisons, lambda each: each.loss).values():
        parts.append(f"{comparison_heading(own[0])}\n{format_table(*comparison_table(own))}")
    if comparisons:
        parts += [COMPARISON_NOTE, "\n".join(conclusions(comparisons))]
    return "\n\n".join(parts)


def runs_table(cases: Sequence[Case]) -> Table:
    """The p-values of several books cannot be pooled, so their passes are counted."""
    one_book = len({each.book for each in cases}) == 1
    rows = []
    for key, own in group(cases, lambda each: (each.horizon, each.method, each.confidence)).items():
        horizon, method, level = key
        again = sum(each.breaches_after_breach for each in own)
        after = sum(each.periods_after_breach for each in own)
        passes = [each.dq_p >= SIGNIFICANCE for each in own if each.dq_p is not None]
        passed = f"{sum(passes)} of {len(passes)}" if passes else "-"
        fz0 = [each.fz0_loss for each in own if each.fz0_loss is not None]
        complete = fz0 and len(fz0) == sum(each.observations > 0 for each in own)
        figures = [
            f"{again:,} of {after:,}" if after else "-",
            f"{again / after:.2%}" if after else "-",
            f"{1 - level:.2%}",
            format_figure(own[0].dq_p, ".3f") if one_book else passed,
            f"{fmean(fz0):.3f}" if complete else "-",
        ]
        rows.append([horizon, method, format_level(level), *figures])
    test = "DQ p" if one_book else f"pass DQ at {SIGNIFICANCE:.0%}"
    names = "level", "breach after breach", "chance", "expected", test, "FZ0 loss"
    return ("horizon", "method"), names, rows


def comparison_heading(comparison: Comparison) -> str:
    loss = LOSS_NAMES[comparison.loss]
    return f"Each method against {comparison.headline} by {loss}, all books pooled"


def comparison_table(comparisons: Sequence[Comparison]) -> Table:
    """One loss's pooled comparisons and, with several books, how many favour each side."""
    several = len({each.book for each in comparisons} - {None}) > 1
    wins = Counter(
        (each.horizon, each.method, each.confidence, each.better)
        for each in comparisons
        if each.book is not None
    )
    rows = []
    for each in comparisons:
        if each.book is None:
            sides = (each.method, each.headline) if several else ()
            won = (wins[each.horizon, each.method, each.confidence, side] for side in sides)
            books = ("-" if each.p_value is None and not count else str(count) for count in won)
            rows.append([each.horizon, each.method, *comparison_figures(each), *books])
    counts = ("books won", "books lost") if several else ()
    return ("horizon", "method"), (*COMPARISON_FIGURES, *counts), rows


def comparison_figures(comparison: Comparison) -> list[str]:
    return [
        format_level(comparison.confidence),
        f"{comparison.observations:,}",
        format_figure(comparison.difference, "+.1%" if comparison.loss == "quantile" else "+.3f"),
        format_figure(comparison.p_value, ".3f"),
        comparison.better or ("no test" if comparison.p_value is None else "cannot tell"),
    ]


def conclusions(comparisons: Sequence[Comparison]) -> Iterator[str]:
    """A sentence for each horizon and loss, at the level nearest 99% that has a test."""
    pooled = (each for each in comparisons if each.book is None)
    for (horizon, loss), own in group(pooled, lambda each: (each.horizon, each.loss)).items():
        tested = [each for each in own if each.p_value is not None] or own
        level = min((each.confidence for each in tested), key=lambda c: abs(c - USUAL_LEVEL))
        outcomes = group((each for each in own if each.confidence == level), _outcome)
        clauses = (
            wording.format(own[0].headline, _listed([each.method for each in those]))
            for wording, those in outcomes.items()
        )
        subject = f"Over {horizon} at {format_level(level)}, by {LOSS_NAMES[loss]}"
        yield f"{subject}: {'; '.join(clauses)}."


def _outcome(comparison: Comparison) -> str:
    if comparison.p_value is None:
        return "{} cannot be tested against {}"
    if comparison.better is None:
        return "the data cannot tell {} from {}"
    return (
        "{} is better than {}"
        if comparison.better == comparison.headline
        else "{} is worse than {}"
    )


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
