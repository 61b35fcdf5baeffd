"""Every route, in one table."""

from aiohttp import web

from monitor.web.openapi import openapi_document
from monitor.web.responses import json_response
from monitor.web.roles import READERS
from monitor.web.route import Route
from monitor.web.routes.actions import ACTION_ROUTES
from monitor.web.routes.checks import CHECK_ROUTES
from monitor.web.routes.controls import CONTROL_ROUTES
from monitor.web.routes.explanation import EXPLANATION_ROUTES
from monitor.web.routes.figures import FIGURE_ROUTES
from monitor.web.routes.fills import FILL_ROUTES
from monitor.web.routes.live import LIVE_ROUTES
from monitor.web.routes.page import PAGE_ROUTES
from monitor.web.routes.positions import POSITION_ROUTES
from monitor.web.routes.probes import PROBE_ROUTES
from monitor.web.routes.records import RECORD_ROUTES
from monitor.web.routes.ticks import TICK_ROUTES
from monitor.web.service import Service


async def _get_openapi(_service: Service, _request: web.Request) -> web.Response:
    return json_response(openapi_document(ROUTES))


ROUTES: tuple[Route, ...] = (
    *TICK_ROUTES,
    *EXPLANATION_ROUTES,
    *FIGURE_ROUTES,
    *RECORD_ROUTES,
    *CHECK_ROUTES,
    *CONTROL_ROUTES,
    *FILL_ROUTES,
    *POSITION_ROUTES,
    *ACTION_ROUTES,
    *LIVE_ROUTES,
    *PROBE_ROUTES,
    Route("GET", "/openapi.json", "This document", _get_openapi, {200: dict}, callers=READERS),
    *PAGE_ROUTES,
)
