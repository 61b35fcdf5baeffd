"""The desk page in Chromium, against a running monitor."""

import json
import re
import signal
import time
from typing import get_args
from urllib.parse import parse_qs, urlencode, urlsplit

import msgspec
import numpy as np
import pytest
from playwright.sync_api import expect

from monitor.web.desk_table import table_of
from riskcore.limits.decisions import Decision
from riskcore.results import Estimate, EstimateReason
from tests.support.fake_service import book
from tests.support.monitor_process import eventually
from tests.support.servers.browser import watched_page
from tests.support.servers.feed_server import FeedServer

MARKUP = "<img src=x onerror=alert(1)>/&#"
TOKEN, READ_TOKEN = "full", "sésame+1"


@pytest.fixture(autouse=True)
def patience():
    expect.set_options(timeout=20_000)


def push_only(page, books=(), missing=(), sources=()):
    """The page's next stream for each open book gives one push and ends; later ones are empty."""
    named, served = {each["book"]: each for each in books}, set()
    encoded = {name: msgspec.json.encode(each) for name, each in named.items()}
    table = json.loads(table_of(encoded | dict.fromkeys(missing)))

    def answer(route):
        (name,) = parse_qs(urlsplit(route.request.url).query).get("book", [None])
        push = {"now": "2024-01-02T03:04:05Z", "problems": [], "sources": sources, "table": table}
        body = f"event: desk\ndata: {json.dumps(push | {'book': named.get(name)})}\n\n"
        route.fulfill(body="" if name in served else body)
        served.add(name)

    page.route("**/stream?*", answer)


def test_demo_moves_answers_a_what_if_keeps_its_chart_and_survives_silence(start, page):
    monitor = start("demo").ready()
    page.goto(monitor.url)
    expect(page.locator("#simulated")).to_be_visible()
    page.locator("#overview").get_by_role("link", name="growth").click()
    pnl = page.locator("#overview tr.open td").nth(5)
    expect(pnl).not_to_have_text(pnl.inner_text())
    expect(page.locator("#contributors")).to_contain_text("SIM-CHIP")
    expect(page.locator("#tail svg .dots")).to_be_visible()

    for quantity, decision in (("-10", "ALLOW"), ("1000000", "DENY")):
        page.get_by_label("Symbol").fill("SIM-CHIP")
        page.get_by_label("Quantity").fill(quantity)
        page.get_by_role("button", name="Check").click()
        expect(page.locator("#decision")).to_contain_text(decision)

    def stored_line():  # it breaks at a stale point, which a busy machine gives
        points = monitor.get("/books/growth/chart")["points"]
        return "".join(" " if each["status"] == "stale" else "-" for each in points)

    eventually(lambda: "----" in stored_line())
    push_only(page, books=monitor.get("/books")["books"])
    page.reload()  # with one pushed point, the rest of the line can only come from the store
    expect(page.locator("#day .main")).to_have_attribute("d", re.compile(r"(L[^L]+){3}"))
    page.unroute("**/stream?*")
    page.reload()
    expect(page.locator("#connection")).to_contain_text("connected")
    assert page.errors == []
    assert all(url.startswith((monitor.url, "data:")) for url in page.requested)

    monitor.process.send_signal(signal.SIGSTOP)  # the connection stays open, and says nothing
    try:
        expect(page.locator("#alarms")).to_contain_text("DISCONNECTED")
        expect(pnl).to_have_css("text-decoration-line", "line-through")
        expect(page.locator("#overview tr.open")).to_contain_text("NOT CURRENT")
    finally:
        monitor.process.send_signal(signal.SIGCONT)
    expect(page.locator("#alarms")).to_be_empty()
    expect(pnl).to_have_css("text-decoration-line", "none")


def test_a_source_that_is_down_shows_with_its_cause_as_text(start, page, tmp_path):
    feed = FeedServer()
    feed.greeting = [{"error": MARKUP}]
    (tmp_path / "desk.toml").write_text(
        f'books.desk.positions.A = 1\n[sources."<b>feed"]\nkind = "websocket"\n'
        f'url = "{feed.ws_url}"\nsilent_after = "1s"\n'
    )
    page.goto(start("run", "desk.toml").ready().url)
    expect(page.locator("#alarms")).to_contain_text("SOURCE DOWN: <b>feed: it is silent")
    expect(page.locator("#alarms")).to_contain_text(MARKUP)
    expect(page.locator("#sources")).to_have_text("<b>feed down")
    assert page.locator("img, b").count() == 0
    feed.greeting = lambda _: [{"symbol": "A", "price": 1}]
    expect(page.locator("#sources")).to_have_text("<b>feed up")
    feed.close()


def test_with_a_token_names_stay_text_and_old_prices_are_marked(start, page, tmp_path):
    prices = 90 * np.exp(np.random.default_rng(1).normal(0, 0.01, 400).cumsum())
    prices *= 99 / prices[-1]  # or the lone live tick would be held as a bad print
    days = np.datetime64("today") - np.arange(400, 0, -1)
    rows = (f"{day},<b>X,{price}\n" for day, price in zip(days, prices, strict=True))
    (tmp_path / "closes.csv").write_text("timestamp,symbol,price\n" + "".join(rows))
    (tmp_path / "desk.toml").write_text(
        'history = ["closes.csv"]\nfeed.stale_after = "2s"\nbooks.cold.positions.Y = 1\n'
        f'books."{MARKUP}".positions."<b>X" = 10\n'
    )
    monitor = start("run", "desk.toml", TAILWATCH_TOKEN=TOKEN, TAILWATCH_READ_TOKEN=READ_TOKEN)
    response = page.goto(monitor.ready().url)
    assert response.status == 401
    assert "frame-ancestors 'none'" in response.headers["content-security-policy"]
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.locator("#sign-in")).to_contain_text("refused")
    page.get_by_label("Token").fill(READ_TOKEN)
    page.keyboard.press("Enter")
    page.get_by_role("link", name=MARKUP).click()
    page.reload()
    expect(page.locator("#book-heading h2")).to_have_text(MARKUP)
    unpriced = page.locator("#overview tr", has_text="cold").locator(".number")
    expect(unpriced).to_have_text(["–"] * 5)
    cells = page.locator("#overview tr.open td")

    tick = {"symbol": "<b>X", "price": 100, "timestamp": time.time()}
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    assert page.request.post(f"{monitor.url}/ticks", data=tick, headers=bearer).status == 202
    expect(cells.nth(4)).to_have_text("1,000")
    expect(page.locator("#alarms")).to_contain_text(f"STALE FEED: old prices in {MARKUP}")
    expect(cells.nth(4)).to_have_css("text-decoration-line", "line-through")
    expect(page.locator("#book-heading .estimates")).to_contain_text("at the last tick: <b>X")
    page.get_by_label("Symbol").fill("<b>X")
    page.get_by_label("Quantity").fill("1")
    page.keyboard.press("Enter")
    expect(page.locator("#decision")).to_contain_text("DENY Buy 1 <b>X")
    assert page.locator("img, b").count() == 0

    tab = watched_page(page.context.browser)
    tab.goto(f"{monitor.url}/#token={READ_TOKEN}&{urlencode({'book': MARKUP})}")
    expect(tab.locator("#book-heading h2")).to_have_text(MARKUP)
    assert "token" not in tab.url

    push_only(tab, missing=[MARKUP])
    tab.reload()
    expect(tab.locator("#book-heading")).to_contain_text("NO FIGURES")
    expect(tab.locator("#book-panels")).to_be_hidden()

    tab = watched_page(page.context.browser)
    check_that_estimates_and_events_are_given_in_words(tab, f"{monitor.url}/#token={READ_TOKEN}")


def check_that_estimates_and_events_are_given_in_words(page, url):
    """The figures are made up, so it borrows another test's monitor to serve the page."""
    estimated = [Estimate(f"<b>{at}", why) for at, why in enumerate(get_args(EstimateReason))]
    estimated += [Estimate(f"S{number}", "old_price") for number in range(500)]
    books = [
        book("growth", coverage=0.99996, estimated=estimated, proxied={"<b>9": "SPY"}),
        book("whole", coverage=1.0),
    ]
    close = {"symbol": "<b>X", "date": "2024-01-01"}
    events = {
        "bad history<b>X leapt": {"type": "bad_history", "message": "<b>X leapt"},
        "gap in historyno prices": {"type": "history_gap", "message": "no prices"},
        "is now 10; it was 1,000": {
            "type": "correction",
            **close,
            "old_close": 1000,
            "new_close": 10,
        },
        "is removed; it was 7": {"type": "correction", **close, "old_close": 7, "new_close": None},
        "<b>X has no close on 2024-01-01": {"type": "correction_rejected", **close},
        "c cancels <b>f, which": {"type": "cancellation_waiting", "fill": "c", "cancels": "<b>f"},
    }
    listed = [
        {"id": str(at), "cursor": f"{at}-0", "timestamp": "2024-01-02T00:00:00Z", **event}
        for at, event in enumerate(events.values())
    ]
    decision = Decision(decision="allow", reason="closes_position", message="it closes a position")
    decision.coverage, decision.estimated = 0.93, estimated[:1]
    page.route("**/events?*", lambda route: route.fulfill(json={"events": listed}))
    page.route("**/check*", lambda route: route.fulfill(json=msgspec.to_builtins(decision)))
    push_only(page, books=msgspec.to_builtins(books))
    page.goto(url)

    coverage = page.locator("#overview td:nth-child(3)")
    expect(coverage).to_have_text(["▲ 99.9% · 514 estimated", "100%"])
    for words in events:
        expect(page.locator("#all-events")).to_contain_text(words)
    assert page.locator("b").count() == 0

    page.get_by_role("link", name="growth").click()
    reasons = page.locator("#book-heading li")
    expect(reasons).to_have_count(len(get_args(EstimateReason)))
    expect(reasons.nth(4)).to_contain_text("<b>4, S0, S1, S2, S3, S4, S5, S6 and 493 more")
    expect(reasons.filter(has_text="<b>9")).to_have_text([re.compile(r": <b>9 \(proxy SPY\)$")])
    page.get_by_label("Symbol").fill("A")
    page.get_by_label("Quantity").fill("-1")
    page.keyboard.press("Enter")
    expect(page.locator("#decision")).to_contain_text("Coverage after the trade 93%")
    expect(page.locator("#decision li")).to_contain_text("so left out: <b>0")
    assert page.locator("b").count() == 0

    page.get_by_role("link", name="whole").click()
    expect(page.locator("#book-heading h2")).to_have_text("whole")
    expect(page.locator("#book-heading .estimates")).to_have_count(0)
