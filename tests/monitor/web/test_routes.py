import gzip
import io
import json
import re
from urllib.parse import quote

import aiohttp
import pytest
from yarl import URL

from agents.errors import BackloggedError, UnavailableError
from agents.messages.bounds import LARGEST_MESSAGE
from monitor.errors import RunError
from monitor.web import listen
from monitor.web.routes.table import ROUTES
from tests.support.fake_service import book, serving

TICK = b'{"symbol": "SPY", "timestamp": 1381152600, "price": 167.41}'


async def call(url, body=None, method=None, **headers):
    async with aiohttp.request(
        method or ("GET" if body is None else "POST"),
        URL(url, encoded=True),
        data=None if body is None else io.BytesIO(body),
        headers={name.replace("_", "-"): value for name, value in headers.items()},
    ) as response:
        is_json = response.content_type == "application/json"
        return response.status, await (response.json() if is_json else response.text()), response


@pytest.mark.parametrize("good", [1, 1000])
async def test_posted_ticks_are_submitted_whole_and_accounted_for(service, url, good):
    body = b"[" + (TICK + b",") * good + TICK.replace(b"167.41", b"NaN") + b"]"
    status, receipt, _ = await call(f"{url}/ticks", body)
    assert (status, receipt["accepted"], receipt["rejected"]) == (202, good, 1)
    assert [(each["reason"], each["position"]) for each in receipt["errors"]] == [
        ("bad_price", good)
    ]
    assert service.submitted == [body]


@pytest.mark.parametrize("body", [b"\xff", b"", b"[]"])
async def test_a_message_without_a_valid_tick_is_a_400_but_is_submitted(service, url, body):
    status, receipt, _ = await call(f"{url}/ticks", body)
    assert (status, receipt["error"], service.submitted) == (400, "no_valid_ticks", [body])


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("excess", "expected"), [(0, 202), (1, 413)])
async def test_the_size_limit_applies_after_inflating(service, url, compressed, excess, expected):
    body = TICK.ljust(LARGEST_MESSAGE + excess)
    headers = {"Content_Encoding": "gzip"} if compressed else {}
    status, *_ = await call(f"{url}/ticks", gzip.compress(body) if compressed else body, **headers)
    assert (status, len(service.submitted)) == (expected, 1 - excess)


async def test_a_body_that_is_not_the_gzip_it_claims_is_a_400(url):
    status, failure, _ = await call(f"{url}/ticks", TICK, Content_Encoding="gzip")
    assert (status, failure["error"]) == (400, "bad_body")


@pytest.mark.parametrize(
    ("error", "expected", "retry"),
    [
        (BackloggedError("behind"), (429, "backlogged"), "1"),
        (UnavailableError("Redis is down"), (503, "unavailable"), "1"),
        (KeyError("secret"), (500, "internal_error"), None),
    ],
)
async def test_a_services_error_becomes_a_json_error(service, url, error, expected, retry):
    service.failures.append(error)
    status, failure, response = await call(f"{url}/ticks", TICK)
    assert (status, failure["error"]) == expected
    assert response.headers.get("Retry-After") == retry
    assert "secret" not in failure["message"]


@pytest.mark.parametrize("name", ["EUR/USD", "my book", "日経", "a%2Fb", "{x}?#+"])
@pytest.mark.parametrize("unescaped", ["", "/"])
async def test_any_name_can_be_looked_up(service, url, name, unescaped):
    service.snapshots = [book(name)]
    assert (await call(f"{url}/books/{quote(name, unescaped)}"))[1]["book"] == name
    assert (await call(f"{url}/instruments/{quote(name, unescaped)}"))[1] == {"symbol": name}


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/books/absent", (404, "unknown_book")),
        ("/instruments/%00", (404, "unknown_instrument")),
        ("/absent%ff", (404, "not_found")),
        ("/ticks", (405, "method_not_allowed")),
        *[
            (f"/events?{query}", (400, "bad_query"))
            for query in ("limit=0", "limit=1001", "limit=x", "after=x", "after=1-0%0A", "boko=a")
        ],
    ],
)
async def test_a_bad_request_gets_a_json_error(url, path, expected):
    status, failure, _ = await call(url + path)
    assert (status, failure["error"]) == expected


async def test_events_take_their_query(url):
    assert (await call(f"{url}/events"))[1] == {"events": [[100, None, None]]}
    assert (await call(f"{url}/events?limit=5&book=null&after=17-0"))[1] == {
        "events": [[5, "null", "17-0"]]
    }


async def test_home_is_a_page_that_holds_no_books(url):
    status, page, _ = await call(f"{url}/")
    assert (status, page[:15]) == (200, "<!doctype html>")
    assert "equities" not in page


async def test_metrics_are_prometheus_text(url):
    _, text, response = await call(f"{url}/metrics")
    assert text == "tailwatch_ready 1\n"
    assert "version=0.0.4" in response.headers["Content-Type"]


async def test_a_problem_fails_readiness_but_not_health(service, url):
    assert (await call(f"{url}/readyz"))[0] == 200
    service.problems = ["Redis is down"]
    status, probe, _ = await call(f"{url}/readyz")
    assert (status, probe["problems"]) == (503, ["Redis is down"])
    assert (await call(f"{url}/healthz"))[0] == 200


async def test_openapi_lists_every_route_and_resolves_every_reference(url):
    _, document, _ = await call(f"{url}/openapi.json")
    assert set(document["paths"]) == {route.path for route in ROUTES}
    referenced = set(re.findall(r'"#/components/schemas/(\w+)"', json.dumps(document)))
    assert {"Tick", "BookSnapshot"} <= referenced <= set(document["components"]["schemas"])
    assert {"Order", "Decision", "FillMessage", "LimitEvent", "RejectedFillEvent"} <= referenced
    put = document["paths"]["/books/{book}/positions"]["put"]
    assert set(put["requestBody"]["content"]) == {"application/json", "text/csv"}
    parameters = document["paths"]["/events"]["get"]["parameters"]
    assert [each["name"] for each in parameters] == ["limit", "book", "after"]


async def test_with_a_token_only_the_probes_are_open(service):
    async with serving(service, "sésame") as url:
        for route in ROUTES:
            address = url + re.sub(r"\{\w+\}", "equities", route.path)
            for wrong in ("", "Bearer", "Bearer sésam", "Basic sésame"):
                status, *_ = await call(address, method=route.method, Authorization=wrong)
                assert status == (200 if route.path in ("/healthz", "/readyz") else 401)
        assert not service.submitted
        assert (await call(f"{url}/ticks", TICK, Authorization="bearer sésame"))[0] == 202


async def test_without_a_token_only_its_own_origin_may_post(service, url):
    for origin in ("https://example.com", "null", "http://127.0.0.1:1"):
        assert (await call(f"{url}/ticks", TICK, Origin=origin))[0] == 403
    assert not service.submitted
    assert (await call(f"{url}/ticks", TICK, Origin=url))[0] == 202


@pytest.mark.parametrize(
    ("host", "expected"),
    [("localhost:80", 200), ("[::1]:80", 200), ("127.0.0.1.example.com", 403), ("[", 403)],
)
async def test_on_loopback_only_a_local_host_header_is_served(url, host, expected):
    assert (await call(f"{url}/books", Host=host))[0] == expected


def test_a_port_or_host_that_cannot_be_used_is_named():
    with listen("127.0.0.1", 0) as taken, pytest.raises(RunError, match="port is in use"):
        listen("127.0.0.1", taken.getsockname()[1])
    with pytest.raises(RunError, match="no such host"):
        listen("a..b", 0)
    with pytest.raises(RunError, match="0 to 65535"):
        listen("127.0.0.1", 70000)
