"""An order gateway's calls to one running monitor. Each test has books of its own."""

import json
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

import pytest

from tests.support.monitor_process import Monitor, eventually, tailwatch
from tests.support.order_desk import (
    check,
    entries,
    fill,
    held,
    open_market,
    reserve_at_once,
    write_desk,
    xadd,
)


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    directory = tmp_path_factory.mktemp("gateway")
    started = Monitor(directory, "run", write_desk(directory))
    try:
        yield open_market(started)
    finally:
        started.stop()
    assert "Traceback" not in started.log


def cancel(monitor, book, reservation):
    return monitor.request(f"/books/{book}/reservations/{quote(reservation, '')}", method="DELETE")


def test_concurrent_reserving_checks_fill_a_parents_limit_and_no_more(monitor):
    before = len(entries(monitor, "tailwatch:audit"))
    calls = [(monitor, book, "A", 30) for book in ("left", "right") * 50]
    made = reserve_at_once(calls)
    assert sum(map(bool, made)) == 33  # of 3,000 each, under 100,000
    audited = entries(monitor, "tailwatch:audit")[before:]
    assert sorted(each["reservation"] or "" for each in audited) == sorted(r or "" for r in made)
    assert check(monitor, "left", "A", 30)["max_quantity"] == 10
    for (_, book, *_), reservation in zip(calls, made, strict=True):
        assert reservation is None or cancel(monitor, book, reservation)[0] == 200
    assert check(monitor, "left", "A", 1000)["decision"] == "allow"


def test_orders_reserved_at_once_keep_within_a_var_limit_when_they_all_fill(monitor):
    calls = [(monitor, "risky", symbol, 40) for symbol in ("A", "B") * 50]
    made = zip(calls, reserve_at_once(calls), strict=True)
    fills = [fill(name, "risky", symbol, 40) for (_, _, symbol, _), name in made if name]
    assert monitor.request("/fills", fills)[0] == 200
    assert 0.9 < monitor.get("/books/risky")["limits"][0]["utilization"] <= 1


def test_a_reservation_ends_by_cancellation_or_timeout(monitor):
    assert check(monitor, "small", "A", 90, reserve=True, id="a/b 1")["reservation"] == "a/b 1"
    assert check(monitor, "small", "A", 1)["reason"] == "limit_exceeded"
    assert cancel(monitor, "small", "a/b 1")[0] == 200
    assert cancel(monitor, "small", "a/b 1")[1]["error"] == "unknown_reservation"
    assert cancel(monitor, "absent", "a/b 1")[1]["error"] == "unknown_book"
    assert check(monitor, "small", "A", 90, reserve=True, ttl_seconds=0.2)["decision"] == "allow"
    eventually(lambda: check(monitor, "small", "A", 90)["decision"] == "allow")
    audited = [each for each in entries(monitor, "tailwatch:audit") if each["book"] == "small"]
    assert [each["cause"] for each in audited if "cause" in each] == ["cancelled", "timed_out"]


@pytest.mark.parametrize(
    ("book", "symbol", "reason"),
    [
        ("absent", "A", "unknown_book"),
        ("risky", "ABSENT", "unknown_symbol"),
        ("risky", "GONE", "expired"),
        ("risky", "OLD", "stale_price"),
        ("risky", "SILENT", "warming"),
    ],
)
def test_what_cannot_be_worked_out_is_denied_and_audited(monitor, book, symbol, reason):
    decision = check(monitor, book, symbol, 1)
    assert (decision["decision"], decision["reason"]) == ("deny", reason)
    entry = entries(monitor, "tailwatch:audit")[-1]
    assert decision.items() <= entry.items()
    assert (entry["book"], entry["request"]["trades"][0]["symbol"]) == (book, symbol)


def test_a_symbol_with_only_a_price_is_weighed_by_an_estimate(monitor):
    small, large = (check(monitor, "risky", "NEW", quantity) for quantity in (0.01, 1000))
    assert {"symbol": "NEW", "reason": "young"} in small["estimated"]
    assert small["coverage"] > 0.9 > large["coverage"]
    assert (small["reason"], large["reason"]) == ("within_limits", "warming")


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"\xff",
        b'{"trades": []}',
        b'{"trades": [{"symbol": "A", "quantity": "nan"}]}',
        b'{"trades": [{"symbol": "A", "quantity": true}]}',
        b'{"trades": [{"symbol": "A", "quantity": 1}], "reserv": true}',
        b'{"trades": [{"symbol": "A", "quantity": 1}], "id": ""}',
        b'{"trades": [{"x": ' + b"[" * 100_000,
        {"trades": [{"symbol": "A", "quantity": 1}] * 1001},
    ],
    ids=lambda body: str(body)[:60],
)
def test_an_unreadable_check_is_an_audited_denial(monitor, body):
    before = len(entries(monitor, "tailwatch:audit"))
    status, decision = monitor.request("/books/free/check", body)
    assert (status, decision["decision"], decision["reason"]) == (400, "deny", "bad_request")
    [entry] = entries(monitor, "tailwatch:audit")[before:]
    assert decision.items() <= entry.items()


def test_a_fill_applies_once_whichever_ways_it_comes(monitor):
    for number, stream in enumerate(("tailwatch:fills", "tailwatch:ticks"), 1):
        xadd(monitor, stream, fill(stream, "free", "B", 1))
        eventually(lambda number=number: held(monitor, "free").get("B") == number)
    fills = [fill(name, "free", "B", 1) for name in ("tailwatch:fills", "tailwatch:ticks", 3, "3")]
    for _ in range(2):
        status, receipt = monitor.request("/fills", fills)
        assert (status, receipt["accepted"], receipt["applied"]) == (200, 4, True)
        assert held(monitor, "free")["B"] == 3


def test_a_receipt_names_each_rejection_and_a_rejected_id_can_be_used_again(monitor):
    bad = [fill("r1", "free", "A", 0), fill("r2", "absent", "A", 1), fill("r3", "free", "GONE", 1)]
    status, receipt = monitor.request("/fills", bad)
    assert (status, receipt["error"], receipt["rejected"]) == (400, "no_valid_fills", 3)
    causes = [(each["position"], each["reason"]) for each in receipt["errors"]]
    assert causes == [(0, "bad_fill"), (1, "unknown_book"), (2, "expired")]
    status, receipt = monitor.request("/fills", [bad[0], fill("r3", "free", "A", 1)])
    assert (status, receipt["accepted"], receipt["reasons"]) == (200, 1, {"bad_fill": 1})
    assert held(monitor, "free")["A"] == 2
    eventually(lambda: any('"r1"' in e["text"] for e in entries(monitor, "tailwatch:rejected")))
    eventually(lambda: any(e.get("fill") == "r2" for e in monitor.get("/events")["events"]))


def test_a_fill_shows_at_once_in_the_snapshot_and_soon_in_events_and_metrics(monitor):
    monitor.request("/fills", fill("w1", "watched", "A", 110, price=99))
    book = monitor.get("/books/watched")
    assert (book["pnl_today"], book["limits"][0]["state"]) == (pytest.approx(110), "violated")
    assert check(monitor, "watched", "A", -1)["reason"] == "reduces_violation"
    labels = {"book": "watched", "limit": "size"}
    eventually(lambda: monitor.metric("tailwatch_limit_utilization_ratio", **labels) == 1.2)
    assert monitor.metric("tailwatch_limit_state", **labels, state="violated") == 1
    eventually(lambda: monitor.get("/events?book=watched")["events"][-1]["state"] == "violated")


@pytest.mark.parametrize(
    ("body", "positions"),
    [
        ({"positions": {"B": 2}}, {"B": 2}),
        ({"A": "-3"}, {"A": -3}),
        ({"positions": 4}, {"positions": 4}),
        ({"positions": {}}, {}),
    ],
)
def test_positions_are_replaced_whole(monitor, body, positions):
    assert monitor.request("/books/loaded/positions", body, "PUT")[0] == 200
    assert held(monitor, "loaded") == positions


def test_positions_valued_at_an_old_price_say_so(monitor):
    assert monitor.request("/books/loaded/positions", {"OLD": 1}, "PUT")[0] == 200
    shown = monitor.get("/books/loaded/positions")
    assert shown["status"] == "stale"
    assert "the price of OLD is" in shown["reason"]


@pytest.mark.parametrize(
    ("book", "body", "expected"),
    [
        ("absent", {"A": 1}, (404, "unknown_book")),
        ("loaded", {"GONE": 1}, (400, "expired")),
        ("loaded", b"", (400, "bad_positions")),
        ("loaded", {"A": "nan"}, (400, "bad_positions")),
        ("loaded", {" A": 1}, (400, "bad_positions")),
        ("loaded", {f"S{number}": 1 for number in range(10_001)}, (400, "bad_positions")),
    ],
)
def test_bad_positions_replace_nothing(monitor, book, body, expected):
    before = held(monitor, "loaded")
    status, failure = monitor.request(f"/books/{book}/positions", body, "PUT")
    assert (status, failure["error"]) == expected
    assert held(monitor, "loaded") == before


def test_the_check_command_exits_with_0_only_for_an_allowed_trade(monitor):
    sale = tailwatch(
        "check", "fx/spot desk", "B", "-5", "--json", "--reserve", "--id", "o", "--url", monitor.url
    )
    assert (sale.returncode, json.loads(sale.stdout)["reservation"]) == (0, "o")
    denied = tailwatch("check", "small", "A", "-500", "--url", monitor.url)
    assert denied.returncode == 1
    assert "The largest quantity that passes is -110." in denied.stdout
    assert tailwatch("check", "small", "A", "nan", "--url", monitor.url).returncode == 2
    assert tailwatch("check", "small", "A", "1", "--reserv", "--url", monitor.url).returncode == 2


def test_a_dry_run_shows_the_difference_and_a_bad_file_changes_nothing(monitor, tmp_path):
    monitor.request("/books/loaded/positions", {"A": 1, "B": 2, "NEW": 3}, "PUT")
    (file := tmp_path / "p.csv").write_text("Ticker;Side;Qty\nA;Long;1\nB;Short;1.500\nOLD;Long;4")
    command = "positions", "loaded", file, "--url", monitor.url
    assert "--decimal ," in tailwatch(*command).stderr
    shown = tailwatch(*command, "--decimal", ",", "--dry-run")
    assert "side from Side" in shown.stderr
    assert [line.split() for line in shown.stdout.splitlines()[1:4]] == [
        ["B", "2", "-1,500", "-1,502"],
        ["NEW", "3", "0", "-3"],
        ["OLD", "0", "4", "+4"],
    ]
    assert held(monitor, "loaded") == {"A": 1, "B": 2, "NEW": 3}


def test_a_csv_body_takes_its_options_from_the_query(monitor):
    def put(query):
        body = b'account,symbol,quantity\nx,A,"1,500"\ny,B,2\n'
        url, kind = f"{monitor.url}/books/loaded/positions{query}", {"Content-Type": "text/csv"}
        try:
            return json.load(urlopen(Request(url, body, kind, method="PUT")))
        except HTTPError as error:
            return json.load(error)

    assert "?decimal=." in put("")["message"]
    assert "?where=account=x" in put("?decimal=.")["message"]
    assert "line 3 (not chosen)" in put("?decimal=.&where=account=x")["notes"][1]
    assert held(monitor, "loaded") == {"A": 1500}


def test_the_positions_command_replaces_and_shows(monitor, tmp_path):
    file, book = tmp_path / "positions.csv", "fx/spot desk"
    file.write_text("symbol,quantity\nTWIN,-1500\n")
    assert "applied" in tailwatch("positions", book, file, "--url", monitor.url).stdout
    shown = tailwatch("positions", book, "--url", monitor.url).stdout
    assert shown.splitlines()[1].split() == ["TWIN", "-1,500", "-150,000", "-150,000"]
    assert monitor.get(f"/books/{quote(book)}")["proxied"] == {"TWIN": "A"}
