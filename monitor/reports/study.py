"""The report of a study."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from monitor.reports.markup import folded, note, tag
from monitor.reports.page import Views, gallery, write_page
from monitor.reports.series_charts import series_charts
from monitor.reports.study_tables import fit_tables, risk_tables
from monitor.reports.tail_charts import tail_charts
from monitor.study.results import Study

_OPEN_SERIES = 2


def write_study_report(path: Path, studies: Sequence[Study]) -> None:
    """The studies must have been made with their charts and history."""
    sentences = (tag("p", tag("strong", f"{each.symbol}: "), each.conclusion) for each in studies)
    body = [
        tag("div", *sentences, class_="summary"),
        tag("h2", "Methods side by side"),
        note(
            "VaR is the loss that should be passed only rarely: the 99% VaR in 1 bar of 100. CVaR "
            "is the average loss beyond it. A long position loses when the price falls, and a "
            "short one when it rises. A method whose basis is the last bar follows the volatility "
            "at the end of the series; the others average over calm and storm. "
            "The fitted tail is the method gpd. Only the tables that are open are printed."
        ),
        *(
            folded(each.symbol, *risk_tables(each), is_open=place < _OPEN_SERIES)
            for place, each in enumerate(studies)
        ),
        tag("h2", "Charts"),
        gallery("Series", "Position", _series(studies)),
        tag("h2", "Fitted models"),
        *(
            folded(each.symbol, *fit_tables(each), is_open=place < _OPEN_SERIES)
            for place, each in enumerate(studies)
        ),
    ]
    write_page(path, "Tail risk study", body)


def _series(studies: Sequence[Study]) -> Iterator[tuple[str, Views]]:
    for study in studies:
        shared = series_charts(study.history, study.bar) if study.history else []
        yield (
            study.symbol,
            {each.side: [*shared, *tail_charts(study, each)] for each in study.sides},
        )
