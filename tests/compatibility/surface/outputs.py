"""The facts of what a running monitor gives out: messages, Redis keys and metrics."""

import json

from prometheus_client.parser import text_string_to_metric_families

_STREAMS = ("events", "audit", "rejected")
_VALUES = ("book:desk", "instrument:AAA")
# Programs and alerts match on the values of these fields and labels.
_CODES = ("cause", "decision", "dependency", "model", "reason", "state", "status")
_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string"}


def redis_facts(client):
    facts = {}
    for name in ("ticks", "fills", *_STREAMS, *_VALUES):
        if (kind := client.type(f"tailwatch:{name}").decode()) != "none":
            expires = client.ttl(f"tailwatch:{name}") > 0
            facts[f"redis tailwatch:{name}"] = {"kind": kind, "expires": expires}
    for name in _VALUES:
        if value := client.get(f"tailwatch:{name}"):
            facts |= shape_facts(f"redis tailwatch:{name} json", [json.loads(value)])
    for name in _STREAMS:
        entries = [json.loads(each[b"data"]) for _, each in client.xrange(f"tailwatch:{name}")]
        for kind in {each.get("type", "entry") for each in entries}:
            alike = [each for each in entries if each.get("type", "entry") == kind]
            facts |= shape_facts(f"message {name} {kind}", alike)
            for code in ("cause", "decision", "reason"):
                values = {each[code] for each in alike if code in each}
                facts |= {f"message {name} {kind} {code} ={value}": {} for value in values}
    return facts


def metric_facts(text):
    facts = {}
    for family in text_string_to_metric_families(text):
        # The client library adds the `_created` series, which the manual does not promise.
        for sample in () if family.name.endswith("_created") else family.samples:
            path = f"metric {sample.name}"
            facts[path] = {"kind": family.type}
            for label, value in sample.labels.items():
                facts[f"{path} {label}"] = {}
                if label in _CODES:
                    facts[f"{path} {label} ={value}"] = {}
    return facts


def shape_facts(path, values):
    """The fields and types seen in JSON values. Null is left out, as it comes and goes."""
    words = {
        _JSON_TYPES.get(type(each)) or ("array" if isinstance(each, list) else "object")
        for each in values
        if each is not None
    }
    facts = {path: {"gives": sorted(words)} if words else {}}
    objects = [each for each in values if isinstance(each, dict)]
    for name in {name for each in objects for name in each}:
        facts |= shape_facts(f"{path} {name}", [each[name] for each in objects if name in each])
    if items := [item for each in values if isinstance(each, list) for item in each]:
        facts |= shape_facts(f"{path} []", items)
    return facts
