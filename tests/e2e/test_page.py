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
from riskcore.results import Estimate, EstimateReason, HistoryBacktest
from tests.support.desk_page import (
    cell,
    check_trade,
    fits_a_phone,
    names_in_tree,
    set_trading,
)
from tests.support.fake_service import book, figure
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
    expect(page.locator("#firm-stress")).to_contain_text("equity_crash")
    expect(page.locator("#firm-day .band")).to_be_attached()
    assert fits_a_phone(page)
    check_that_a_halt_binds_the_books_under_it(page)

    page.locator("#overview").get_by_role("link", name="growth").click()
    pnl = cell(page, "growth", "pnl")
    expect(pnl).not_to_have_text(pnl.inner_text())
    expect(page.locator("#contributors")).to_contain_text("SIM-CHIP")
    expect(page.locator("#tail svg .dots")).to_be_visible()

    expect(page.locator("#positions tr", has_text="SIM-CHIP")).to_contain_text("2,000")
    expect(page.locator("#history")).to_contain_text("No trading day has closed")

    expect(check_trade(page, "SIM-CHIP", -10)).to_contain_text("ALLOW")
    expect(check_trade(page, "SIM-CHIP", 1_000_000)).to_contain_text("DENY")
    expect(check_trade(page, "SIM-CHIP", -10, price=18.5)).to_contain_text("Sell 10 SIM-CHIP at")
    failed = page.locator("#decision tr", has_text="fails")
    expect(failed).to_have_text(re.compile(r"equities price_band.*%5%$"))
    assert fits_a_phone(page)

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


def check_that_a_halt_binds_the_books_under_it(page):
    """No limit of these books latches, so the crash changes nothing here."""
    tree, answer = page.locator("#overview"), page.locator("#trading-answer")
    tree.get_by_role("link", name="macro").click()
    page.get_by_role("button", name="Halt…").click()
    page.get_by_role("button", name="Halt macro and 3 under it").click()  # with no reason
    page.keyboard.press("Escape")
    expect(page.locator("#trading-form")).to_be_hidden()
    assert not [url for url in page.requested if "/trading" in url]

    earlier = check_trade(page, "SIM-BOND", 1)
    expect(earlier).to_contain_text("Checked at")
    expect(set_trading(page, "Halt…", MARKUP)).to_contain_text("macro was made halted")
    expect(earlier).to_contain_text("check again before acting")
    expect(page.locator("#restrictions .halted")).to_contain_text("macro and 3 under it")
    expect(page.locator("#restrictions .halted")).to_contain_text(MARKUP)
    expect(page.locator("#book-events")).to_contain_text(MARKUP)
    expect(cell(page, "rates", "trading")).to_contain_text("HALTED")
    assert page.locator("img").count() == 0

    tree.get_by_role("link", name="rates").click()
    expect(page.locator("#trading-state")).to_contain_text("halted until macro is resumed")
    expect(answer).to_be_empty()
    expect(check_trade(page, "SIM-BOND", -1)).to_contain_text(re.compile(r"DENY.*halted"))
    expect(set_trading(page, "Reduce only…", "thin")).to_contain_text("still keeps it halted")

    tree.get_by_role("link", name="macro").click()
    expect(page.locator("#book-heading h2")).to_have_text("macro")
    expect(set_trading(page, "Resume…", "checked")).to_contain_text("of their own: rates")
    expect(cell(page, "currencies", "trading")).to_have_text("active")
    expect(cell(page, "rates", "trading")).to_contain_text("REDUCE ONLY")
    expect(page.locator("#restrictions .halted")).to_have_count(0)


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
    value = page.locator("#overview tr.open [data-column=value]")
    expect(page.locator("#caller")).to_contain_text("viewer")
    expect(set_trading(page, "Halt…", "only looking")).to_contain_text("Refused")

    tick = {"symbol": "<b>X", "price": 100, "timestamp": time.time()}
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    assert page.request.post(f"{monitor.url}/ticks", data=tick, headers=bearer).status == 202
    expect(value).to_have_text("1,000")
    expect(page.locator("#alarms")).to_contain_text(f"STALE FEED: old prices in {MARKUP}")
    expect(value).to_have_css("text-decoration-line", "line-through")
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
    expect(tab.get_by_role("button", name="Halt…")).to_be_visible()

    tab = watched_page(page.context.browser)
    check_that_estimates_and_events_are_given_in_words(tab, f"{monitor.url}/#token={READ_TOKEN}")


def check_that_estimates_and_events_are_given_in_words(page, url):
    """The figures are made up, so it borrows another test's monitor to serve the page."""
    estimated = [Estimate(f"<b>{at}", why) for at, why in enumerate(get_args(EstimateReason))]
    estimated += [Estimate(f"S{number}", "old_price") for number in range(500)]
    backtest = HistoryBacktest("1d", "evt", 0.99, 250, 11, "red", "2023-01-02", "2023-12-29")
    books = [
        book("growth", coverage=0.99996, estimated=estimated, proxied={"<b>9": "SPY"}),
        book("whole", currency="EUR", coverage=1.0, backtest=backtest, risk=[figure(zone=None)]),
    ]
    close = {"symbol": "<b>X", "date": "2024-01-01"}
    events = {
        "bad history <b>X leapt": {"type": "bad_history", "message": "<b>X leapt"},
        "gap in history no prices": {"type": "history_gap", "message": "no prices"},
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

    expect(names_in_tree(page)).to_have_text(["growth", "whole"])
    expect(cell(page, "whole", "light")).to_have_text("■ red backtest")
    expect(cell(page, "whole", "book").locator("small")).to_have_text("EUR")
    coverage = page.locator("#overview [data-column=coverage]")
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

    day = {"horizon": "1d", "method": "evt", "confidence": 0.99, "currency": "USD", "limits": []}
    days = [("2023-12-27", 40, 100, False), ("2023-12-28", -150, 100, True)]
    records = [
        day | {"day": d, "pnl": x, "opening_positions_pnl": x, "opening_var": var, "exception": e}
        for d, x, var, e in (*days, ("2023-12-29", None, None, None))
    ]
    held = [{"symbol": f"<b>{at}", "quantity": 1, "exposure": -at} for at in range(5000)]
    page.route("**/history?*", lambda route: route.fulfill(json={"records": records}))
    page.route("**/positions?*", lambda route: route.fulfill(json={"positions": held}))
    page.get_by_role("link", name="whole").click()
    expect(page.locator("#book-heading h2")).to_have_text("whole")
    expect(page.locator("#book-heading .estimates")).to_have_count(0)
    expect(page.locator("#methods")).to_contain_text("not live: 11 breaches in 250")
    expect(page.locator("#history h2")).to_contain_text("exceptions on 1 of 2 days")
    expect(page.locator("#history .mark")).to_have_text("2023-12-28: loss 150 beyond VaR 100")
    expect(page.locator("#history tbody tr").first).to_have_text("2023-12-29" + "–" * 5)
    symbols = page.locator("#positions td:first-child")
    expect(symbols).to_have_text([f"<b>{at}" for at in range(4999, 4949, -1)])
    page.get_by_label("Search positions").fill(">1234")
    expect(symbols).to_have_text(["<b>1234"])
    assert page.locator("b").count() == 0
