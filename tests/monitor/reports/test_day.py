"""`tailwatch report`, against the real HTTP server with made-up records behind it."""

import csv
import re

import msgspec
import pytest

from agents.errors import UnavailableError
from monitor.errors import InputError, RunError
from monitor.reports.day.tree import as_tree
from monitor.reports.day.wording import money, percent
from monitor.reports.day.writing import write_report
from riskcore.record.results import LimitUse
from riskcore.times import parse_day
from tests.monitor.reports.day_records import DATE, LIGHT, NAME, entry, record, words
from tests.support.fake_service import FakeService, book, serving


class Recorded(FakeService):
    def __init__(self, *records):
        super().__init__()
        self.records, self.kept, self.entries = self, records, []
        self.snapshots = [book("desk", day=DATE, backtest=LIGHT)]

    async def of_day(self, day):
        day = day or max((parse_day(each.day) for each in self.kept), default=None)
        return day, [msgspec.json.encode(r) for r in self.kept if parse_day(r.day) == day]

    async def of_book(self, name, first, last):
        own = (r for r in self.kept if r.book == name and r.final and parse_day(r.day) <= last)
        return [msgspec.json.encode(each) for each in own]

    async def events(self, limit, book, after):
        return []

    async def audit(self, wanted, after, limit):
        if isinstance(self.entries, Exception):
            raise self.entries
        return [msgspec.json.encode(each) for each in self.entries if each["type"] == wanted[0]]


@pytest.fixture
def report(tmp_path):
    async def write(service, date=None, name="day.html"):
        async with serving(service) as url:
            await write_report(url, date, tmp_path / name)
        return words(tmp_path / name)

    return write


async def test_the_page_splits_the_change_in_var_and_the_pnl(report):
    text = await report(Recorded(record()))
    assert "desk 8,900 \u22121,200 +3,300 11,000 \u22124,000 +2,500" in text
    assert "up 2,100 on the day before, mostly because of positions" in text
    assert "AAPL 300,000 5,500 50%" in text
    assert "unpriced \u2014 crash \u221280,000" in text
    assert "desk daily_var 55% 0 20,000 USD" in text
    assert not re.search("Not final|Simulated|Low coverage|Doubtful|Missing", text)


async def test_the_live_light_counts_only_finished_days_and_not_the_backtest(report):
    past = [record(ago=n, exception=n % 60 == 0 if n > 9 else None) for n in range(400, 0, -1)]
    text = await report(Recorded(*past, record(final=False, exception=True)))
    assert "Live traffic light: green 4 exceptions in 240 recorded days" in text
    assert "Backtest, not live: red 11 exceptions in 250 past days" in text
    assert f"{DATE} (so far) \u22124,000 9,000 {past[-60].day}" in text
    assert past[-300].day not in text
    assert "Not final." in text


async def test_an_open_days_loss_beyond_var_is_told_before_it_is_judged(report):
    fields = {"final": False, "exception": None, "opening_positions_pnl": -9001.0}
    text = await report(Recorded(record(**fields), record("minutes", horizon="1m", **fields)))
    assert "have so far lost more than their VaR in 1 book: desk." in text


async def test_books_of_different_currencies_each_show_their_own(report):
    text = await report(Recorded(record(), record("coins", currency="BTC")))
    assert "desk USD \u22121,500" in text
    assert "coins BTC \u22121,500" in text


async def test_an_earlier_day_has_neither_later_days_nor_todays_backtest(report):
    service = Recorded(record(ago=1), record(exception=True))
    text = await report(service, "2027-03-18")
    assert "0 exceptions in 1 recorded day;" in text
    assert "Backtest" not in text
    assert "Backtest" in await report(service, DATE)


async def test_days_of_another_currency_or_figure_are_not_counted(report):
    others = record(ago=2, currency="EUR"), record(ago=1, confidence=0.95, exception=True)
    text = await report(Recorded(*others, record()))
    assert "Left out: 2 days" in text
    assert "0 exceptions in 1 recorded day;" in text


async def test_missing_figures_are_never_zeros_and_doubts_are_said(report):
    absent = ("pnl", "opening_positions_pnl", "opening_var", "closing_var", "closing_cvar")
    absent += ("var_change_from_markets", "exception", "contributors", "stress", "value")
    service = Recorded(record(coverage=0.5, doubtful=True, limits=[], **dict.fromkeys(absent)))
    service.simulated = True
    text = await report(service)
    for caution in ("Simulated prices.", "Missing figures.", "Low coverage.", "Doubtful figures."):
        assert caution in text
    assert "desk \u2014 \u2014 \u2014 \u2014 no limit 50%" in text
    assert not re.search(r"\s[+\u2212]?0(\.0+)?%?\s|No loss went|green", text)


async def test_the_audits_changes_are_listed_or_said_to_be_unread(report):
    service = Recorded(record())
    service.entries = [entry("trading", by="ann", reason="fat finger", state="halted")]
    service.entries.append(entry("check", by="oms"))
    text = await report(service)
    assert "14:30:00 desk trading ann fat finger state halted" in text
    assert "oms" not in text
    service.entries = UnavailableError("Redis is away")
    assert re.search("The audit could not be read: .*Redis is away", await report(service))


async def test_the_csv_has_a_row_for_each_book(report, tmp_path):
    limits = [LimitUse("a", "var", 1.0, 0.5, 0), LimitUse("b", "loss", 1.0, 1.2, 2)]
    books = record(NAME, limits=limits), record("007", pnl=None, stress=None, contributors=None)
    await report(Recorded(*books), name="day.CSV")
    first, second = csv.DictReader((tmp_path / "day.CSV").read_text().splitlines())
    wanted = {"book": f"'{NAME}", "pnl": "-1500.0", "trading_pnl": "2500.0", "final": "true"}
    wanted |= {"limit_violations": "2", "most_used_limit": "b", "peak_utilization": "1.2"}
    wanted |= {"stress:crash": "-80000.0", "breaches:1m:0.99": "5", "contributor_1": "AAPL"}
    assert first.items() >= wanted.items()
    assert second["book"] == "'007"
    assert second["pnl"] == second["trading_pnl"] == second["stress:crash"] == ""


@pytest.mark.parametrize(
    ("date", "name", "message"),
    [
        ("2027-03-01", "day.html", "there is no record of 2027-03-01"),
        ("19/03/2027", "day.html", "write a date, as"),
        ("", "day.html", "write a date, as"),
        (None, "day.pdf", "end its name with .html or .csv"),
        (None, "absent/day.csv", "cannot write"),
    ],
)
async def test_a_bad_request_is_refused_and_writes_nothing(report, tmp_path, date, name, message):
    with pytest.raises(InputError, match=message):
        await report(Recorded(record()), date, name)
    assert not list(tmp_path.iterdir())


async def test_a_monitor_with_no_day_says_so(report):
    with pytest.raises(RunError, match="no open or recorded day"):
        await report(Recorded())


def test_the_tree_has_the_worst_books_under_their_parents():
    books = [record("firm"), record("a", parent="firm"), record("b", parent="firm")]
    books += [record("a1", parent="a"), record("b1", parent="b", exception=True), record("alone")]
    shown = [(each.book, depth) for each, depth in as_tree(books)]
    assert shown == [("firm", 0), ("b", 1), ("b1", 2), ("a", 1), ("a1", 2), ("alone", 0)]
    assert [each.record.book for each in as_tree(books, 3)] == ["firm", "b", "b1"]


def test_figures_are_not_rounded_into_a_falsehood():
    assert [*map(percent, (0.9996, 1.0, 1.0002))] == ["99.9%", "100%", "100.1%"]
    assert [*map(money, (0.00123, -1e-12, -1234.6))] == ["0.00123", "0", "\u22121,235"]
