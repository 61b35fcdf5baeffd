"""The desk page in Chromium, with 2,000 made-up books behind the real HTTP server."""

import asyncio
import threading
from contextlib import AsyncExitStack

import pytest
from playwright.sync_api import expect

from riskcore.errors import UnanswerableError
from riskcore.results import LimitFigure
from tests.support.fake_service import FakeService, serving
from tests.support.many_books import many_books


class Firm(FakeService):
    def __init__(self):
        super().__init__()
        self.snapshots = many_books(2000)

    async def events(self, limit, book, after):
        return []

    async def ask(self, request):
        raise UnanswerableError("warming", "its figures are made up")

    chart = ask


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
    names, shown = page.locator("#overview td:first-child"), page.locator("#range")
    expect(shown).to_have_text("1–100 of 2,001")
    first = names.all_inner_texts()
    assert (len(first), first[:3]) == (100, ["<b>gone", "book-1500", "book-1999"])
    expect(page.get_by_role("button", name="Previous")).to_be_disabled()

    page.get_by_role("button", name="Next").click()
    expect(shown).to_have_text("101–200 of 2,001")
    assert not set(first) & set(names.all_inner_texts())

    page.get_by_label("Filter").fill("<i>")
    expect(page.locator("#rows")).to_contain_text("No book's name")
    page.get_by_label("Filter").fill("OK-077")
    expect(shown).to_have_text("1–10 of 10")
    expect(page.locator("#alarms")).to_contain_text("STALE FEED: old prices in book-1999")
    firm.snapshots[777].value = 4321.0
    expect(page.locator("#overview tr", has_text="book-0777")).to_contain_text("4,321")
    expect(page.get_by_label("Filter")).to_be_focused()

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
