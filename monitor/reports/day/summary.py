"""The top of the report: what must be known before any figure, and what needs a person."""

from collections.abc import Callable, Iterator

from monitor.reports.day.gathering import Day
from monitor.reports.day.standing import (
    LOW_COVERAGE,
    has_low_coverage,
    is_beyond_var,
    lacks_figures,
    var_change,
    violations,
)
from monitor.reports.day.tree import firms, worst_first
from monitor.reports.day.wording import counted, instant, money, some
from monitor.reports.markup import Html, tag
from riskcore.record.results import DayRecord

_MOST_TOLD = 3


def cautions(day: Day) -> Iterator[Html]:
    def caution(heading: str, text: str) -> Html:
        return tag("p", tag("b", heading), f" {text}", class_="caution")

    if day.simulated:
        yield caution("Simulated prices.", "None of these figures comes from a real market.")
    if not day.final:
        newest = max((each.as_of for each in day.records if each.as_of), default=None)
        since = f", whose newest price is of {instant(newest)}" if newest else ""
        yield caution("Not final.", f"These are the figures so far of a day that is open{since}.")
    for problem in day.problems:
        yield caution("Not all is known.", problem)
    for heading, text, applies in (
        ("Missing figures.", "A dash stands for each. P&L or VaR is missing", lacks_figures),
        (
            "Low coverage.",
            f"Under {LOW_COVERAGE:.0%} of the exposure had a current price and a model",
            has_low_coverage,
        ),
        ("Doubtful figures.", "VaR rests on doubtful prices or a doubtful fit", _is_doubtful),
    ):
        if books := _those(day, applies):
            yield caution(heading, f"{text} in {books}.")


def summary(day: Day) -> Html:
    tops = firms(day.records) or worst_first(day.records)
    lines = [tag("p", tag("b", each.book), _in_words(each)) for each in tops[:_MOST_TOLD]]
    violated = _those(day, lambda each: violations(each) > 0)
    beyond = _those(day, is_beyond_var)
    points = [f"A limit was violated in {violated}." if violated else "No violation is recorded."]
    if beyond:
        lost = "lost" if day.final else "have so far lost"
        points.append(f"The opening positions {lost} more than their VaR in {beyond}.")
    elif judged := sum(each.exception is not None for each in day.records):
        points.append(f"No loss went beyond VaR in the {counted(judged, 'book')} judged.")
    for state, words in (("halted", "Halted"), ("reduce_only", "Reduce-only")):
        if names := [name for name, each in day.snapshots.items() if each.trading == state]:
            points.append(f"{words} now: {some(names)}.")
    return tag("div", *lines, tag("ul", *(tag("li", each) for each in points)), class_="summary")


def _is_doubtful(record: DayRecord) -> bool:
    return record.doubtful


def _those(day: Day, applies: Callable[[DayRecord], bool]) -> str:
    names = [each.book for each in worst_first(day.records) if applies(each)]
    return f"{counted(len(names), 'book')}: {some(names)}" if names else ""


def _in_words(record: DayRecord) -> str:
    pnl, var, unit = record.pnl, record.closing_var, record.currency
    if pnl is None:
        text = " has no P&L for the day."
    else:
        text = f" {'lost' if pnl < 0 else 'made'} {money(abs(pnl))} {unit}"
        text += "." if record.final else " so far."
    if var is None:
        return f"{text} Its VaR is not available."
    text += f" Its VaR {'closed at' if record.final else 'is'} {money(var)} {unit}"
    if (change := var_change(record)) is None:
        return f"{text}."
    if money(change) == "0":
        return f"{text}, as the day before."
    markets = abs(record.var_change_from_markets or 0) > abs(record.var_change_from_positions or 0)
    way, cause = "up" if change > 0 else "down", "markets" if markets else "positions"
    return f"{text}, {way} {money(abs(change))} on the day before, mostly because of {cause}."
