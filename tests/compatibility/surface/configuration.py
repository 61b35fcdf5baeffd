"""The facts of the configuration file."""

import msgspec

from monitor.config import Config
from tests.compatibility.surface.schemas import schema_facts

_OPTION = {"underlying": "A", "strike": 1, "expiry": "2020-01-01", "implied_volatility": 0.2}
# The schema calls these keys strings, so each value is tried in a document.
_CHOICES = {
    "methods []": (
        """cornish_fisher delta_gamma evt ewma fhs garch gev gpd historical monte_carlo normal
        student_t var_x""",
        lambda value: {"methods": [value]},
    ),
    "books * limits * measure": (
        "cvar gross loss net var",
        lambda value: {"books": {"a": {"limits": {"a": {"measure": value, "max": 1}}}}},
    ),
    "instruments * option": (
        "call put",
        lambda value: {"instruments": {"B": {"option": value, **_OPTION}}},
    ),
    "feed grace": ("500ms 30s 5m 1h 10d", lambda value: {"feed": {"grace": value}}),
}


def configuration_facts():
    schema = msgspec.json.schema(Config, schema_hook=lambda _: {"description": "anything"})
    facts = schema_facts("configuration", [{"$ref": schema["$ref"]}], schema["$defs"], "takes")
    for key, (values, document) in _CHOICES.items():
        taken = [value for value in values.split() if _is_valid(document(value))]
        facts |= {f"configuration {key} ={value}": {} for value in taken}
    return msgspec.json.decode(msgspec.json.encode(facts))  # tuples become lists, as in the file


def _is_valid(document):
    try:
        msgspec.convert({"books": {"a": {}}, **document}, Config)
    except ValueError:
        return False
    return True
