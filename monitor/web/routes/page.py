"""The desk page, as one document that holds its own styles and modules and no figures."""

import base64
import json
import secrets
from functools import cache
from importlib.resources import files
from string import Template

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.web.responses import RefusedError
from monitor.web.roles import READERS
from monitor.web.route import Route
from monitor.web.service import Service

_POLICY = (
    "default-src 'none'; script-src 'nonce-{0}'; style-src 'nonce-{0}'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


@cache
def _parts() -> tuple[Template, dict[str, str]]:
    """A browser sends no token for a script, so the import map carries the modules themselves."""
    directory = files("monitor") / "page"
    imports = {
        f"desk/{file.name.removesuffix('.js')}": "data:text/javascript;base64,"
        + base64.b64encode(file.read_bytes()).decode()
        for file in directory.iterdir()
        if file.name.endswith(".js")
    }
    document, style = ((directory / name).read_text("utf-8") for name in ("index.html", "desk.css"))
    return Template(document), {"style": style, "modules": json.dumps({"imports": imports})}


def _page(status: int, headers: dict[str, str] | None = None) -> web.Response:
    (document, parts), nonce = _parts(), secrets.token_urlsafe()
    text = document.substitute(parts, nonce=nonce)
    response = web.Response(text=text, status=status, headers=headers, content_type="text/html")
    response.headers.update(
        {
            "Content-Security-Policy": _POLICY.format(nonce),
            "Cache-Control": "no-store",
            "Referrer-Policy": "no-referrer",
            "X-Content-Type-Options": "nosniff",
            "X-Frame-Options": "DENY",
        }
    )
    return response


async def _get_page(_service: Service, _request: web.Request) -> web.Response:
    return _page(200)


@web.middleware
async def page_asks_for_token(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Makes the page the body of its own 401, so that a browser has somewhere to enter a token."""
    try:
        return await handler(request)
    except RefusedError as error:
        if (error.status, request.method, request.path) != (401, "GET", "/"):
            raise
        return _page(401, error.headers)


PAGE_ROUTES = (
    Route("GET", "/", "The desk page, in HTML", _get_page, {200: None}, callers=READERS),
)
