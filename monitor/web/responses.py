"""JSON responses, and the one place where an exception becomes one."""

import logging
from http import HTTPStatus

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from agents.errors import BackloggedError, TooLargeError, UnavailableError
from agents.messages.rejections import excerpt
from monitor.schemas import Failure
from monitor.web.slices import json_list, sliced_response
from riskcore.errors import UnanswerableError

_log = logging.getLogger(__name__)
_RETRY_SOON = {"Retry-After": "1"}
# A cached figure would pass for a current one.
_UNCACHED = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_UNANSWERABLE = {"unknown_book": 404, "catching_up": 503, "warming": 503}


class RefusedError(Exception):
    """A request that will not be served, with the status and stable code to answer."""

    def __init__(
        self, status: int, code: str, message: str, headers: dict[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.headers = headers


def json_response(
    content: object, status: int = 200, headers: dict[str, str] | None = None
) -> web.Response:
    """Bytes are taken as finished JSON."""
    body = content if isinstance(content, bytes) else msgspec.json.encode(content)
    response = web.Response(
        body=body, status=status, headers=headers, content_type="application/json"
    )
    response.headers.update(_UNCACHED)
    return response


def list_response(key: str, items: list[bytes]) -> web.Response:
    """An object with one list of finished JSON, however long."""
    parts = json_list(b"{%s:" % msgspec.json.encode(key), items, b"}")
    return sliced_response(parts, {"Content-Type": "application/json", **_UNCACHED})


@web.middleware
async def errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RefusedError as error:
        return _failure(error.status, error.code, str(error), error.headers)
    except UnanswerableError as error:
        status = _UNANSWERABLE.get(error.reason, 400)
        return _failure(status, error.reason, str(error), _RETRY_SOON if status == 503 else None)
    except TooLargeError as error:
        return _failure(413, "too_large", str(error))
    except BackloggedError as error:
        return _failure(429, "backlogged", str(error) or "the monitor is behind", _RETRY_SOON)
    except UnavailableError as error:
        return _failure(503, "unavailable", str(error) or "the monitor is not ready", _RETRY_SOON)
    except web.HTTPError as error:
        allowed = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
        message = f"{request.method} {request.path} is not a route; /openapi.json lists them"
        return _failure(error.status, HTTPStatus(error.status).name.lower(), message, allowed)
    except Exception:
        _log.exception("%s %r failed", request.method, request.path)
        return _failure(500, "internal_error", "the request failed; the monitor's log says why")


def _failure(
    status: int, code: str, message: str, headers: dict[str, str] | None = None
) -> web.Response:
    # A message may quote the request, which can be long and need not be valid Unicode.
    text = excerpt(message.encode(errors="replace"))
    return json_response(Failure(code, text), status, headers)
