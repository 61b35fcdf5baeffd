"""The facts of an OpenAPI document."""

from tests.compatibility.surface.schemas import schema_facts


def route_facts(document):
    definitions, facts = document["components"]["schemas"], {}
    for route, operations in document["paths"].items():
        for method, operation in operations.items():
            path = f"route {method.upper()} {route}"
            facts[path] = {"needs_token": bool(operation["security"])}
            for each in operation["parameters"]:
                if each["in"] == "query":
                    at, schema = f"{path} ?{each['name']}", each["schema"]
                    facts |= schema_facts(at, [schema], definitions, "takes")
                    default = {"default": schema.get("default")}
                    facts[at] |= {"required": True} if each["required"] else default
            if body := operation.get("requestBody"):
                facts[f"{path} body"] = {"required": body.get("required", False)}
                facts |= _content(f"{path} body", body, definitions, "takes")
            for status, response in operation["responses"].items():
                facts[f"{path} {status}"] = {}
                facts |= _content(f"{path} {status}", response, definitions, "gives")
    return facts


def _content(path, message, definitions, way):
    facts = {}
    for media, each in message.get("content", {}).items():
        at = f"{path} {media.removeprefix('application/')}"
        facts |= schema_facts(at, [each["schema"]], definitions, way)
    return facts
