"""The day's report in a browser."""

import numpy as np

from monitor.reports.day.gathering import Day
from monitor.reports.day.tree import detailed
from monitor.reports.day.writing import write_day_page
from riskcore.record.results import Contributor, LimitUse
from tests.monitor.reports.day_records import DATE, NAME, entry, record, words


def large_day(count):
    books = [record(f"book {n}", parent=f"desk {n % 20}") for n in range(count)]
    books += [record(f"desk {n}", parent="firm") for n in range(20)]
    violated = [LimitUse(NAME, "gross", 1e6, 1.3, 2)]
    hostile = {"stress": {NAME: -1.0}, "contributors": [Contributor(NAME, 1.0, 1.0)]}
    books += [record(NAME, parent="desk 7", limits=violated, **hostile), record("firm")]
    pnl = np.random.default_rng(0).standard_t(4, 250) * 3000

    def past(name):
        return [
            record(name, 250 - n, opening_positions_pnl=each, exception=each < -9000)
            for n, each in enumerate(pnl.tolist())
        ]

    histories = {each.book: past(each.book) for each in detailed(books)}
    return Day(DATE, books, histories=histories, audit=[entry("trading", reason=NAME)] * 500)


def test_2000_books_make_a_small_page_that_fits_a_phone_and_loads_nothing(page, tmp_path):
    write_day_page(path := tmp_path / "day.html", large_day(2000))
    assert path.stat().st_size < 600_000
    assert "the worst 150 of 2,022 books" in words(path)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(path.as_uri())
    assert requests == [path.as_uri()]
    assert page.locator("img, script").count() == 0
    assert page.locator(".book h3").all_text_contents()[:2] == ["firm", NAME]
    names = page.locator("tbody .name").all_text_contents()
    assert names[:3] == ["firm", "desk 7", NAME]
    assert page.evaluate("document.documentElement.scrollWidth") == 390
