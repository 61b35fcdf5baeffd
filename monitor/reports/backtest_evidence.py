"""The parts of a backtest's report on which method is better, and on runs of breaches."""

from collections.abc import Iterator, Sequence

from monitor.backtest.evidence import Case, Comparison
from monitor.backtest.evidence_tables import (
    COMPARISON_FIGURES,
    COMPARISON_NOTE,
    LOSS_NAMES,
    comparison_figures,
    comparison_heading,
    comparison_table,
    runs_table,
)
from monitor.backtest.pooling import group
from monitor.reports.markup import Html, folded, note, table, tag


def comparison_section(comparisons: Sequence[Comparison]) -> Iterator[Html]:
    if not comparisons:
        return
    yield tag("h2", "Which method is better")
    yield note(
        "The Diebold-Mariano (DM) test compares each method with the headline, on the periods that "
        "both forecast. Quantile loss judges VaR, and the Fissler-Ziegel loss (FZ0) judges VaR and "
        f"CVaR together. Every book has the same weight. {COMPARISON_NOTE}"
    )
    for own in group(comparisons, lambda each: each.loss).values():
        yield folded(comparison_heading(own[0]), table(*comparison_table(own)), is_open=True)
    books = group((each for each in comparisons if each.book is not None), lambda e: e.book or "")
    if len(books) > 1:
        tables = (folded(name, _book_table(own), is_open=False) for name, own in books.items())
        yield folded("Each book's comparisons", *tables, is_open=False)


def runs_section(cases: Sequence[Case]) -> Iterator[Html]:
    yield tag("h2", "Runs of breaches")
    yield note(
        "With the right VaR, a breach is no more likely after a breach than at any other time. The "
        "dynamic quantile (DQ) test fails a method whose breaches could be predicted from the last "
        "four periods or from its own VaR. It needs 5 expected breaches in a book. FZ0 loss is the "
        "mean over books: between methods at one level and on the same periods, lower is better."
    )
    yield folded("All books pooled", table(*runs_table(cases)), is_open=True)


def _book_table(comparisons: Sequence[Comparison]) -> Html:
    rows = ([e.horizon, e.method, LOSS_NAMES[e.loss], *comparison_figures(e)] for e in comparisons)
    return table(("horizon", "method", "by"), COMPARISON_FIGURES, rows)
