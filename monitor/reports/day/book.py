"""One book in detail: its past days, its two traffic lights, its contributors and stress tests."""

from collections.abc import Iterator, Sequence

from monitor.reports.day.chart import pnl_chart
from monitor.reports.day.gathering import Day
from monitor.reports.day.standing import is_beyond_var, is_daily
from monitor.reports.day.wording import counted, figure_name, figure_of, flag, money, percent
from monitor.reports.markup import Html, note, table, tag
from riskcore.record.results import DayRecord
from riskcore.results import HistoryBacktest
from riskcore.validation import traffic_light

_DAYS = 250
_MOST_EXCEPTIONS = _MOST_TESTS = 25
_NO_BACKTEST = (
    "There is no light from a backtest. It may not be ready, or the book may hold options, have "
    "too short a history, be too large, or have a year of live forecasts already."
)


def book_section(day: Day, record: DayRecord, anchor: str) -> Html:
    past = [each for each in day.histories[record.book] if each.day < record.day]
    recent = [*past, record][-_DAYS:]
    alike = [
        r for r in recent if (r.currency, figure_of(r)) == (record.currency, figure_of(record))
    ]
    parts = [tag("h3", record.book), _closing_figures(record), pnl_chart(alike)]
    if others := len(recent) - len(alike):
        parts.append(note(f"Left out: {counted(others, 'day')} with another currency or VaR."))
    parts.append(_live_light(alike))
    if (live := day.snapshots.get(record.book)) and live.backtest:
        parts.append(_backtest_light(live.backtest))
    elif live and is_daily(record) and len(recent) < _DAYS:
        parts.append(note(_NO_BACKTEST))
    panels = [_contributors(record), _stress(record), *_exceptions(alike), *_breaches(record)]
    return tag("section", *parts, tag("div", *panels, class_="pair"), class_="book", id=anchor)


def _closing_figures(record: DayRecord) -> Html:
    figures = {
        "value": record.value,
        "gross exposure": record.gross,
        "VaR": record.closing_var,
        "CVaR": record.closing_cvar,
    }
    listed = "; ".join(
        f"{name} {'not available' if amount is None else money(amount)}"
        for name, amount in figures.items()
    )
    return note(f"{'At the close' if record.final else 'Now'}, in {record.currency}: {listed}.")


def _live_light(days: Sequence[DayRecord]) -> Html:
    record, heading = days[-1], tag("b", "Live traffic light: ")
    judged = [each.exception for each in days if each.final and each.exception is not None]
    if not is_daily(record):
        return tag(
            "p", heading, f"none. It needs a VaR of one day, and this is of {record.horizon}."
        )
    if not judged:
        return tag("p", heading, "none yet. No finished day has been judged.")
    zone = traffic_light(len(judged), sum(judged), record.confidence)
    words = _tally(sum(judged), len(judged), "recorded day", record.confidence)
    words += f" The light is meant for {_DAYS} days." * (len(judged) < _DAYS - 1)
    return tag("p", heading, flag(zone, zone), words, class_="live")


def _backtest_light(test: HistoryBacktest) -> Html:
    figure = figure_name(test.horizon, test.method, test.confidence)
    return tag(
        "div",
        tag(
            "p",
            tag("b", "Backtest, not live: "),
            flag(test.zone, test.zone),
            _tally(test.breaches, test.observations, "past day", test.confidence),
        ),
        note(
            f"The positions held now, against the {figure}, on the closes from {test.first_day} "
            f"to {test.last_day}. It is no part of the live count."
        ),
        class_="backtest",
    )


def _tally(exceptions: int, days: int, noun: str, confidence: float) -> str:
    expected = f"{days * (1 - confidence):.3g}"
    return f" {counted(exceptions, 'exception')} in {counted(days, noun)}; {expected} expected."


def _panel(heading: str, *content: Html) -> Html:
    return tag("div", tag("h4", heading), *content)


def _contributors(record: DayRecord) -> Html:
    heading, var = "Largest contributors to VaR", record.closing_var
    if not record.contributors:
        absent = record.contributors is None or var is None
        return _panel(heading, note("Not available for this day." if absent else "None."))
    rows = (
        [
            each.symbol,
            money(each.exposure),
            money(each.component_var),
            percent(each.component_var / var if var else None),
        ]
        for each in record.contributors
    )
    return _panel(heading, table(["Symbol"], ["Exposure", "Part of VaR", "Share"], rows))


def _stress(record: DayRecord) -> Html:
    if not record.stress:
        reason = "Not available for this day." if record.stress is None else "None is configured."
        return _panel("Stress tests", note(reason))
    tests = sorted(record.stress.items(), key=lambda each: (each[1] is not None, each[1]))
    rows = ([name, money(pnl, signed=True)] for name, pnl in tests[:_MOST_TESTS])
    rest = [note(f"The worst {_MOST_TESTS} of {len(tests):,}.")] * (len(tests) > _MOST_TESTS)
    return _panel("Stress tests", table(["Test"], ["P&L"], rows), *rest)


def _exceptions(days: Sequence[DayRecord]) -> Iterator[Html]:
    found = [each for each in reversed(days) if is_beyond_var(each)]
    rows = (
        [
            each.day + " (so far)" * (not each.final),
            money(each.opening_positions_pnl, signed=True),
            money(each.opening_var),
        ]
        for each in found[:_MOST_EXCEPTIONS]
    )
    rest = [note(f"The newest {_MOST_EXCEPTIONS} of {len(found)}.")] * (
        len(found) > _MOST_EXCEPTIONS
    )
    if found:
        yield _panel("Exceptions", table(["Day"], ["P&L", "Opening VaR"], rows), *rest)


def _breaches(record: DayRecord) -> Iterator[Html]:
    """A horizon that was judged once has told all that it can as an exception."""
    rows = [
        [
            f"{each.horizon} at {100 * each.confidence:g}%",
            f"{each.observations:,}",
            f"{each.breaches:,}",
            f"{each.observations * (1 - each.confidence):,.2f}",
        ]
        for each in record.breaches
        if each.observations > 1 and each.confidence == record.confidence
    ]
    if rows:
        figures = ["Periods", "Breaches", "Expected"]
        yield _panel("Breaches within the day", table(["VaR"], figures, rows))
