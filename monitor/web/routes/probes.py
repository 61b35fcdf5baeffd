"""The routes that say how the monitor itself is doing."""

from aiohttp import web

from agents.worker.metrics import CONTENT_TYPE
from monitor.schemas import Probe, Sources
from monitor.web.responses import json_response
from monitor.web.roles import ANYONE, READERS
from monitor.web.route import Route
from monitor.web.service import Service
from monitor.web.slices import sliced_response


async def _get_metrics(service: Service, _request: web.Request) -> web.Response:
    return sliced_response([await service.metrics()], {"Content-Type": CONTENT_TYPE})


async def _get_sources(service: Service, _request: web.Request) -> web.Response:
    return json_response(Sources(service.sources()))


async def _get_health(service: Service, _request: web.Request) -> web.Response:
    return _probe("unhealthy", service.health())


async def _get_readiness(service: Service, _request: web.Request) -> web.Response:
    return _probe("not_ready", service.readiness())


def _probe(code: str, problems: list[str]) -> web.Response:
    if problems:
        return json_response(Probe("failing", problems, code, "; ".join(problems)), 503)
    return json_response(Probe("ok", []))


_PROBED: dict[int, object] = {200: Probe, 503: Probe}

PROBE_ROUTES = (
    Route("GET", "/metrics", "Prometheus metrics", _get_metrics, {200: str}, callers=READERS),
    Route(
        "GET", "/sources", "How each source is doing", _get_sources, {200: Sources}, callers=READERS
    ),
    Route("GET", "/healthz", "Whether it is alive", _get_health, _PROBED, callers=ANYONE),
    Route("GET", "/readyz", "Whether it is ready", _get_readiness, _PROBED, callers=ANYONE),
)
