"""The facts of the Python API."""

import dataclasses
import inspect
from functools import cached_property
from importlib import import_module
from typing import Any, get_type_hints

import msgspec

from tests.compatibility.surface.annotations import alternatives, is_record, records_in

_MODULES = ("riskcore", "riskcore.validation", "riskcore.explanation")
# Of these the manual makes only some members public, and of those only some parameters.
_ONLY = {
    "RiskEngine": {
        "()": ["settings", "state"],
        "warm_up": ["history", "now"],
        "apply": ["frame"],
        "book": ["change"],
        "snapshot": ["book", "now"],
        "instrument": ["symbol", "now"],
        "check": ["book", "trades", "now"],
        "verdicts": [],
        "state": [],
    },
    "Frame": {"()": ["finished_at"], "finished_at": []},
    "Ticks": {},
}
_OPAQUE = ("RiskEngine () state", "RiskEngine state return", "EngineSettings timing")
# Programs build these, and the settings. Other records are results, which may gain any field.
_BUILT = ("Fill", "Positions", "Frame", "StudentT", "CornishFisher")


def python_facts(released=None):
    """A class that the `released` facts lack stays nameless in types, as it was in them."""
    names = {
        f"{module}.{name}": getattr(import_module(module), name)
        for module in _MODULES
        for name in import_module(module).__all__
    }
    if pack_ticks := getattr(import_module("agents.messages.packed"), "pack_ticks", None):
        names["agents.messages.packed.pack_ticks"] = pack_ticks
    known = [each for name, each in names.items() if not released or f"python {name}" in released]
    reader = _Reader([each for each in known if isinstance(each, type)])
    for name, value in names.items():
        reader.read(f"python {name}", value)
    return reader.facts


class _Reader:
    def __init__(self, exported):
        self.facts = {}
        self._exported = exported

    def read(self, path, value):
        if isinstance(value, type):
            self.facts[path] = {"kind": "class"}
            for base in value.__mro__[1:]:
                if issubclass(base, Exception):
                    self.facts[f"{path} is {base.__name__}"] = {}
            if not issubclass(value, Exception):
                self._class(path, value)
        elif inspect.isroutine(value) or hasattr(value, "__wrapped__"):
            self._function(path, value)
        else:
            self.facts[path] = {"gives": alternatives(value)}

    def _class(self, path, kind):
        name, only = kind.__name__, _ONLY.get(kind.__name__)
        is_settings = name.endswith("Settings")
        if name in _BUILT or is_settings or not is_record(kind):
            self._constructor(f"{path} ()", kind, only and only["()"])
        fields = get_type_hints(kind) if is_record(kind) else {}
        places = _positions(inspect.signature(kind).parameters.values()) if only is None else {}
        for member in dict.fromkeys([*fields, *dir(kind)]):
            at = f"{path} {member}"
            if member.startswith("_") or (only is not None and member not in only):
                continue
            if member in fields:
                self._gives(at, fields[member], nested=not is_settings)
                self.facts[at] |= places.get(member, {})
            elif (is_settings and not at.endswith(_OPAQUE)) or hasattr(tuple, member):
                continue
            elif isinstance(found := inspect.getattr_static(kind, member), property):
                self._gives(at, get_type_hints(found.fget).get("return", Any))
            elif isinstance(found, cached_property):
                self._gives(at, get_type_hints(found.func).get("return", Any))
            elif callable(method := getattr(kind, member)):
                self._function(at, method, only and only[member])
        if issubclass(kind, tuple):  # programs unpack it
            self.facts[path]["length"] = len(fields)

    def _constructor(self, path, kind, only):
        self.facts[path] = {}
        types = get_type_hints(kind if is_record(kind) else kind.__init__)
        self._parameters(path, kind, types, only)
        for name, factory in _factories(kind):
            if f"{path} {name}" in self.facts:
                self.facts[f"{path} {name}"]["default"] = _shown(factory())
        if kind.__name__ == "Frame":  # its place is among private fields
            self.facts.get(f"{path} finished_at", {}).pop("position", None)

    def _function(self, path, function, only=None):
        self.facts[path] = {"kind": "function"}
        types = get_type_hints(function)
        self._parameters(path, function, types, only)
        self._gives(f"{path} return", types.get("return", Any))

    def _parameters(self, path, function, types, only):
        parameters = [
            p for p in inspect.signature(function).parameters.values() if p.name != "self"
        ]
        places = _positions(parameters)
        for each in parameters:
            at = f"{path} {each.name}"
            variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
            required = each.default is each.empty and not variadic
            if not required and only is not None and each.name not in only:
                continue
            kind = Any if at.endswith(_OPAQUE) else types.get(each.name, Any)
            fact = {"takes": alternatives(kind, self._exported), **places.get(each.name, {})}
            if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
                fact["keyword"] = True
            if variadic:
                fact["kind"] = each.kind.description
            else:
                fact |= {"required": True} if required else {"default": _shown(each.default)}
            self.facts[at] = fact

    def _gives(self, path, kind, nested=True):
        kind = Any if path.endswith(_OPAQUE) else kind
        self.facts[path] = {"gives": alternatives(kind, self._exported)}
        # A result that is not exported has no public name, but programs read its fields.
        for record in records_in(kind) if nested else ():
            if record not in self._exported:
                self._class(path, record)


def _positions(parameters):
    return {
        each.name: {"position": place}
        for place, each in enumerate(parameters)
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    }


def _factories(kind):
    if issubclass(kind, msgspec.Struct):
        fields = msgspec.structs.fields(kind)
    else:
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return [(each.name, each.default_factory) for each in fields if callable(each.default_factory)]


def _shown(default):
    """Settings show only what differs from their own defaults, since they may gain fields."""
    if not isinstance(default, msgspec.Struct):
        return repr(default)
    usual = msgspec.structs.asdict(type(default)())
    changed = [f"{k}={v!r}" for k, v in msgspec.structs.asdict(default).items() if v != usual[k]]
    return f"{type(default).__name__}({', '.join(changed)})"
