"""The OpenAPI document for a table of routes."""

import re
from collections.abc import Sequence
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

import msgspec

from monitor.schemas import EVENT_TYPES, SCHEMA_REFERENCE, Failure
from monitor.web.route import Route

_Json = dict[str, Any]


def openapi_document(routes: Sequence[Route]) -> _Json:
    used = [shape for route in routes for shape in (*route.bodies, *route.responses.values())]
    shapes = list(dict.fromkeys([Failure, *EVENT_TYPES, *used]))
    schemas, components = msgspec.json.schema_components(
        shapes, schema_hook=_untyped, ref_template=SCHEMA_REFERENCE
    )
    content: dict[object, _Json] = {
        shape: {"content": {"text/plain" if shape is str else "application/json": {"schema": each}}}
        for shape, each in zip(shapes, schemas, strict=True)
    }
    content[None] = {}
    paths: dict[str, _Json] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, content)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Tailwatch", "version": version("tailwatch")},
        "paths": paths,
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _untyped(shape: type) -> _Json:
    if shape is not object:
        raise NotImplementedError
    return {"description": "Any JSON value"}


def _operation(route: Route, content: dict[object, _Json]) -> _Json:
    responses = {
        str(status): {"description": HTTPStatus(status).phrase, **content[shape]}
        for status, shape in route.responses.items()
    }
    operation: _Json = {
        "operationId": route.handler.__name__.lstrip("_"),
        "summary": route.summary,
        "parameters": _parameters(route),
        "responses": {**responses, "default": {"description": "An error", **content[Failure]}},
        # The empty alternative is a monitor that was started without a token.
        "security": [{"token": []}, {}] if route.callers is not None else [],
    }
    if route.callers is not None:
        operation["x-roles"] = sorted(route.callers)
    if route.bodies:
        operation["requestBody"] = {"required": True, "content": _request(route, content)}
    return operation


def _request(route: Route, content: dict[object, _Json]) -> _Json:
    schemas = [
        content[shape]["content"]["application/json"]["schema"]
        for shape in route.bodies
        if shape is not str
    ]
    media = {"application/json": {"schema": {"anyOf": schemas} if schemas[1:] else schemas[0]}}
    return media | ({"text/csv": {"schema": {"type": "string"}}} if str in route.bodies else {})


def _parameters(route: Route) -> list[_Json]:
    parameters: list[_Json] = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"\{(\w+)\}", route.path)
    ]
    if route.query is not None:
        query = msgspec.json.schema(route.query)["$defs"][route.query.__name__]
        parameters += [
            {"name": name, "in": "query", "required": name in query["required"], "schema": schema}
            for name, schema in query["properties"].items()
        ]
    return parameters
