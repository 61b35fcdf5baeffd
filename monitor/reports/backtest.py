"""The report of a backtest."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from monitor.backtest.evidence import Case, Comparison
from monitor.backtest.evidence_tables import conclusions
from monitor.backtest.pooling import SIGNIFICANCE, Pool, Standing, group, pool, rank_methods
from monitor.backtest.verdict_tables import (
    PARTIAL_NOTE,
    POOLED_FIGURES,
    RANKING_FIGURES,
    format_amount,
    format_counts,
    format_figure,
    format_level,
    pooled_figures,
    ranking_figures,
)
from monitor.reports.backtest_charts import book_views
from monitor.reports.backtest_evidence import comparison_section, runs_section
from monitor.reports.journal import Journal
from monitor.reports.markup import Html, folded, note, table, tag
from monitor.reports.page import Views, gallery, write_page
from riskcore.results import Verdict
from riskcore.settings import EngineSettings
from riskcore.times import format_instant
from riskcore.validation import Zone

_OPEN_ROWS = 120  # longer tables start folded
_RUNS_FIGURES = ("level", "chance of a breach after a breach", "DQ", "DQ p", "FZ0 loss")


def write_backtest_report(
    path: Path,
    settings: EngineSettings,
    verdicts: Sequence[Case],
    comparisons: Sequence[Comparison],
    journal: Journal,
    *,
    files: Sequence[Path],
    warnings: Sequence[str],
    fractions: bool,
) -> None:
    """With `fractions`, every book is worth 1, and its losses are shown in percent."""
    horizons = group(verdicts, lambda each: each.horizon)
    rankings = {name: rank_methods(cases) for name, cases in horizons.items()}
    sentences = (
        tag("p", sentence)
        for name, cases in horizons.items()
        for sentence in (
            *_summary(name, cases, rankings[name], journal.level),
            *conclusions([each for each in comparisons if each.horizon == name]),
        )
    )
    body = [
        note(f"Prices: {', '.join(each.name for each in files)}. {_span(settings, journal)}"),
        tag("div", *sentences, class_="summary"),
        *(tag("p", f"Caution: {each}", class_="caution") for each in warnings),
        note(
            "VaR is the loss that should be passed only rarely: the 99% VaR in 1 period of 100. "
            "A larger loss is a breach. CVaR is the average loss in a breach. Each forecast was "
            "made before its period began."
        ),
        tag("h2", "Methods ranked"),
        *_rankings(horizons, rankings, journal.level),
        *comparison_section(comparisons),
        *runs_section(verdicts),
        tag("h2", "Losses and breaches"),
        gallery("Book", "Method", _books(settings, journal, fractions)),
        tag("h2", "Tests"),
        *_tests(settings, verdicts, fractions),
    ]
    write_page(path, "VaR backtest", body)


def _span(settings: EngineSettings, journal: Journal) -> str:
    books = f"Books: {len(settings.books):,}."
    if journal.span is None:
        return books
    first, last = (format_instant(each)[:10] for each in journal.span)
    return f"{books} Judged from {first} to {last}."


def _summary(
    horizon: str, cases: Sequence[Verdict], ranking: Sequence[Standing], level: float
) -> Iterator[str]:
    headline = cases[0].method
    own = pool([each for each in cases if (each.method, each.confidence) == (headline, level)])
    if not own.observations:
        yield f"Over {horizon}, the headline method, {headline}, gave no forecast to judge."
    else:
        yield (
            f"Over {horizon}, the {format_level(level)} VaR of the headline method, {headline}, "
            f"was breached {own.breaches:,} times in {own.observations:,} forecasts: "
            f"{own.breaches / own.observations:.2%}, where {1 - level:.2%} is expected. "
            f"{_coverage(own, level)}"
        )
    if len(ranking) > 1:
        best, worst = ranking[0], ranking[-1]
        places = [f"{best.method} ranks first, and passes {_passes(best)} coverage tests"]
        places += [
            f"{each.method} is number {place}, with {_passes(each)}"
            for place, each in enumerate(ranking[1:-1], 2)
            if each.method == headline
        ]
        places.append(f"{worst.method} is last, with {_passes(worst)}")
        yield f"Of {len(ranking)} methods over all levels, {'; '.join(places)}."


def _coverage(own: Pool, level: float) -> str:
    if own.observations * (1 - level) < 5 * own.tested:
        caveat = " With fewer than 5 breaches expected in a book, this is weak evidence."
    else:
        caveat = ""
    failures = (
        f"{word} in {count}"
        for word, count in (
            ("too many", own.too_many),
            ("too few", own.tested - own.passed - own.too_many),
        )
        if count
    )
    rest = "" if own.passed == own.tested else f", and is {' and '.join(failures)}"
    return f"The count is within chance in {own.passed} of {own.tested} books{rest}.{caveat}"


def _passes(standing: Standing) -> str:
    return f"{standing.pool.passed} of {standing.pool.tested}"


def _rankings(
    horizons: dict[str, list[Case]], rankings: dict[str, list[Standing]], level: float
) -> Iterator[Html]:
    yield note(
        f"Coverage is the share of books and levels whose breach count passes Kupiec's test at "
        f"{SIGNIFICANCE:.0%}; a correct method fails about 1 in 20. Quantile loss charges for both "
        "breaches and needless caution, and is shown as the average excess over the best method of "
        "each book and level. The order is by the sum of the two ranks, then by quantile loss. "
        "Neighbours may differ only by chance."
    )
    for name, ranking in rankings.items():
        if not ranking:
            yield tag("p", f"No forecast was judged over {name}.", class_="missing")
            continue
        yield tag("h3", f"Over {name}, all books and levels")
        rows = (
            [str(at), each.method, *ranking_figures(each)] for at, each in enumerate(ranking, 1)
        )
        yield table(("rank", "method"), RANKING_FIGURES, rows)
        if any(each.partial for each in ranking):
            yield note(PARTIAL_NOTE)
        for each, cases in group(horizons[name], lambda case: case.confidence).items():
            methods = group(cases, lambda case: case.method)
            rows = ([s.method, *pooled_figures(each, methods[s.method])] for s in ranking)
            heading = f"Breaches of the {format_level(each)} VaR over {name}, all books pooled"
            yield folded(heading, table(("method",), POOLED_FIGURES, rows), is_open=each == level)


def _books(
    settings: EngineSettings, journal: Journal, fractions: bool
) -> Iterator[tuple[str, Views]]:
    for book, (name, held) in enumerate(settings.books.items()):
        for index, horizon in enumerate(settings.resolved_horizons):
            rows, currency = journal.read(book, index), None if fractions else held.currency
            views = book_views(rows, settings.methods, journal.level, currency)
            yield f"{name} over {horizon.name}", views


def _tests(settings: EngineSettings, verdicts: Sequence[Case], fractions: bool) -> Iterator[Html]:
    yield note(
        f"A p-value under {SIGNIFICANCE} rejects the method, and is marked ✗. Kupiec tests the "
        "number of breaches, independence tests whether they come in runs, and joint tests both. "
        "The zone is the Basel traffic light over all periods. Z2 tests CVaR: near 0 it is right, "
        "and below 0 too low. Only the tables that are open are printed."
    )
    tests = ("Kupiec p", "indep. p", "joint p", "zone", "Z2", "CVaR zone")
    for place, (book, cases) in enumerate(group(verdicts, lambda each: each.book).items()):
        unit, scale = ("%", 100) if fractions else (settings.books[book].currency, 1)
        figures = ("level", "obs", "breaches", "rate", *tests, f"quantile loss ({unit})")
        rows = table(("horizon", "method"), figures, (_test_row(each, scale) for each in cases))
        runs = table(("horizon", "method"), _RUNS_FIGURES, map(_runs_row, cases))
        yield folded(book, rows, runs, is_open=place == 0 or len(verdicts) <= _OPEN_ROWS)


def _test_row(case: Verdict, scale: float) -> list[str]:
    p_values = case.kupiec_p, case.christoffersen_p, case.conditional_coverage_p
    return [
        case.horizon,
        case.method,
        *format_counts(case.confidence, case.observations, case.breaches),
        *map(_marked, p_values),
        _zone(case.zone),
        format_figure(case.z2, "+.2f"),
        _zone(case.cvar_zone),
        format_amount(None if case.quantile_loss is None else scale * case.quantile_loss),
    ]


def _runs_row(case: Case) -> list[str]:
    return [
        case.horizon,
        case.method,
        format_level(case.confidence),
        format_figure(case.breach_after_breach, ".2%"),
        format_figure(case.dq_statistic, ".1f"),
        _marked(case.dq_p),
        format_figure(case.fz0_loss, ".3f"),
    ]


def _marked(p: float | None) -> str:
    return ("✗ " if p is not None and p < SIGNIFICANCE else "") + format_figure(p, ".3f")


def _zone(zone: Zone | None) -> str:
    return tag("span", zone, class_=zone) if zone else "-"
