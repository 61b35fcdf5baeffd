"""The desk page in Chromium, with 2,000 books: made-up figures, and then a real monitor."""

import asyncio
import re
import threading
import time
from contextlib import AsyncExitStack

import pytest
from playwright.sync_api import expect

from riskcore.errors import UnanswerableError
from riskcore.results import LimitFigure
from tests.support.desk_page import cell, check_trade, fits_a_phone, names_in_tree, set_trading
from tests.support.fake_service import FakeService, serving
from tests.support.many_books import many_books


class Firm(FakeService):
    def __init__(self):
        super().__init__()
        self.records = self
        self.snapshots = many_books(2000)
        for number, each in enumerate(self.snapshots[10:], 10):  # nine divisions
            each.parent = f"book-{1 + number % 9:04}"

    async def events(self, limit, book, after):
        return []

    async def ask(self, request):
        raise UnanswerableError("warming", "its figures are made up")

    chart = ask

    async def of_book(self, book, first, last):
        return []


@pytest.fixture
def firm():
    """It is served from another thread, because Playwright's loop occupies this one."""
    service, loop, stack = Firm(), asyncio.new_event_loop(), AsyncExitStack()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    opening = stack.enter_async_context(serving(service))
    service.url = asyncio.run_coroutine_threadsafe(opening, loop).result()
    yield service
    asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def test_the_worst_come_first_and_any_book_can_be_found_and_opened(firm, page):
    expect.set_options(timeout=20_000)
    firm.snapshots[1500].limits.append(LimitFigure("loss", "loss", 6, 5, 1.2, "violated"))
    firm.snapshots[1999].status = "stale"
    firm.missing = ["<b>gone"]
    page.goto(firm.url)
    names, shown = names_in_tree(page), page.locator("#range")
    expect(names).to_have_count(11)
    assert names.all_inner_texts()[:4] == ["<b>gone", "book-0000", "book-0007", "book-0002"]
    expect(cell(page, "book-0007", "book")).to_contain_text("221 under it, worst ■ VIOLATED")

    names.nth(1).press("ArrowDown")
    page.keyboard.press("ArrowRight")
    expect(shown).to_have_text("1–100 of 232")
    first = names.all_inner_texts()
    assert (len(first), first[3]) == (100, "book-1500")
    expect(page.get_by_role("button", name="Previous")).to_be_disabled()
    page.get_by_role("button", name="Next").click()
    expect(shown).to_have_text("101–200 of 232")
    assert set(first) & set(names.all_inner_texts()) == {"book-0000", "book-0007"}
    page.get_by_role("button", name="Books under book-0007").click()

    divisions = [each.book for each in sorted(firm.snapshots[1:10], key=lambda b: b.pnl_today)]
    for order in (divisions, divisions[::-1]):
        page.get_by_role("button", name="P&L today").click()
        expect(names).to_have_text(["book-0000", *order, "<b>gone"])
    page.get_by_role("link", name=divisions[0]).focus()
    next(each for each in firm.snapshots if each.book == divisions[0]).pnl_today = 1e9
    expect(names.nth(1)).to_have_text(divisions[0])
    expect(names.nth(1)).to_be_focused()

    search = page.get_by_label("Search books")
    search.fill("<i>")
    expect(page.locator("#rows")).to_contain_text("No book's name")
    search.fill("OK-0777")
    expect(names).to_have_text(["book-0000", "book-0004", "book-0777"])
    expect(page.locator("#alarms")).to_contain_text("STALE FEED: old prices in book-1999")
    firm.snapshots[777].value = 4321.0
    expect(cell(page, "book-0777", "value")).to_have_text("4,321")
    expect(search).to_be_focused()

    page.get_by_role("link", name="book-0777").click()
    expect(page.locator("#methods")).to_contain_text("historical")
    firm.snapshots[777].reason = "pushed later"
    expect(page.locator("#book-heading")).to_contain_text("pushed later")
    assert [url.removeprefix(firm.url) for url in page.requested if "/stream" in url][-1] == (
        "/stream?view=desk&book=book-0777"
    )

    page.goto(f"{firm.url}/#book=typo")
    expect(page.locator("#book-heading")).to_contain_text("There is no book of this name")
    assert page.locator("b, i").count() == 0
    assert [error for error in page.errors if "503" not in error] == []


def test_one_desk_among_2000_books_is_halted_and_resumed(start, page, tmp_path):
    expect.set_options(timeout=30_000)
    lines = ['methods = ["ewma"]', "confidence = [0.99]", 'feed.stale_after = "1h"', "[books]"]
    lines += ["firm = {}", *(f'desk-{desk:02}.parent = "firm"' for desk in range(19))]
    lines += [f'b{n:04} = {{ parent = "desk-{n % 19:02}", positions.A = 10 }}' for n in range(1980)]
    (tmp_path / "firm.toml").write_text("\n".join(lines))
    monitor = start("run", "firm.toml").ready()
    monitor.request("/ticks", {"symbol": "A", "price": 100, "timestamp": time.time()})
    page.goto(f"{monitor.url}/#book=desk-18")
    expect(page.locator("#overview h2")).to_contain_text("2,000")
    expect(cell(page, "firm", "value")).to_have_text("1,980,000")

    expect(set_trading(page, "Halt…", "runaway")).to_contain_text("desk-18 was made halted")
    expect(page.locator("#restrictions p")).to_have_text(re.compile("and 104 under it.*runaway"))
    expect(names_in_tree(page).nth(1)).to_have_text("desk-18")
    page.get_by_label("Search books").fill("b1975")
    page.get_by_role("link", name="b1975").click()
    expect(page.locator("#book-heading h2")).to_have_text("b1975")
    expect(check_trade(page, "A", -1)).to_contain_text(re.compile("DENY.*runaway"))
    assert fits_a_phone(page)

    page.locator("#trading-state").get_by_role("link", name="desk-18").click()
    expect(page.locator("#book-heading h2")).to_have_text("desk-18")
    expect(set_trading(page, "Resume…", "mended")).to_contain_text("desk-18 was made active")
    expect(check_trade(page, "A", -1)).to_contain_text("ALLOW")
