"""Decoding Avro that may be corrupt, into the values that JSON has, and bytes.

Given the wrong bytes, fastavro can loop for ever on an array of nulls, spend minutes on a decimal,
or overflow the C stack on a recursive type. So it gets a schema that is rewritten against these.
"""

import io
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

import fastavro
from fastavro import _read_py
from fastavro.read import LOGICAL_READERS

_LONGEST_DECIMAL = 128  # bytes
_KEPT = ("type", "name", "namespace", "symbols", "size", "scale")
_NAMED = ("record", "error", "enum", "fixed")


def _decimal(data: bytes, schema: Any, _reader: Any) -> str:
    if len(data) > _LONGEST_DECIMAL:
        raise ValueError(f"a decimal has {len(data):,} bytes")
    return str(Decimal(f"{int.from_bytes(data, signed=True)}e{-schema.get('scale', 0)}"))


def _date(days: int, _schema: Any, _reader: Any) -> str | int:
    try:
        return (date(1970, 1, 1) + timedelta(days)).isoformat()
    except OverflowError:
        return days


# Other logical types stay as they were written. A timestamp is then an epoch, whose size gives its
# unit, and one that stands for "never" cannot overflow a datetime.
_LOGICAL: dict[str, Any] = {"bytes-decimal": _decimal, "fixed-decimal": _decimal, "int-date": _date}
LOGICAL_READERS.update({f"{name}-text": read for name, read in _LOGICAL.items()})


def decoder(schemas: Sequence[Any]) -> Callable[[bytes], Any]:
    """For the last schema; the others define types for it. Both steps raise only ValueError."""
    rewriter, named = _Rewriter(), dict[str, Any]()
    try:
        *referenced, last = (rewriter.rewritten(each, "") for each in schemas)
        for each in referenced:
            fastavro.parse_schema(each, named)
        # fastavro parses anything but a record again for each message.
        outer = {"type": "record", "name": "tailwatch.M", "fields": [{"name": "m", "type": last}]}
        schema = fastavro.parse_schema(outer, named)
    except Exception as error:
        raise ValueError(_cause(error)) from None
    read: Any = _read_py.schemaless_reader if rewriter.recursive else fastavro.schemaless_reader

    def decode(body: bytes) -> Any:
        stream = io.BytesIO(body)
        try:
            content = read(stream, schema, None)["m"]
        except EOFError:
            raise ValueError("it is cut short, or holds a wrong length") from None
        except Exception as error:
            raise ValueError(f"it is corrupt ({_cause(error)})") from None
        # Avro has no checksum, so this is often the only sign of a wrong schema.
        if spare := len(body) - stream.tell():
            raise ValueError(f"{spare:,} of its bytes are left over")
        return content

    return decode


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


class _Rewriter:
    """It also drops defaults, which a reader never needs and a registry does not check."""

    def __init__(self) -> None:
        self.recursive = False
        self._unfinished: set[str] = set()
        self._hollow = {"null"}  # the types whose values take no bytes

    def rewritten(self, schema: Any, space: str) -> Any:
        if isinstance(schema, list):
            return [self.rewritten(each, space) for each in schema]
        if isinstance(schema, str):
            self.recursive |= _full_name(schema, space) in self._unfinished
            return schema
        kind, plain = schema["type"], {key: schema[key] for key in _KEPT if key in schema}
        if f"{kind}-{schema.get('logicalType')}" in _LOGICAL:
            plain["logicalType"] = f"{schema['logicalType']}-text"
        if kind == "map":
            plain["values"] = self.rewritten(schema["values"], space)
        elif kind == "array":
            items = self.rewritten(schema["items"], space)
            # As a union, each item needs a byte. Such an array can now be read only if it is empty.
            plain["items"] = [items] if self._is_hollow(items, space) else items
        elif kind in _NAMED:
            name = plain["name"] = _full_name(schema["name"], schema.get("namespace", space))
            inner = name.rpartition(".")[0]
            if "fields" in schema:
                self._unfinished.add(name)
                types = [self.rewritten(each["type"], inner) for each in schema["fields"]]
                self._unfinished.remove(name)
                plain["fields"] = [
                    {"name": each["name"], "type": of}
                    for each, of in zip(schema["fields"], types, strict=True)
                ]
                if all(self._is_hollow(each, inner) for each in types):
                    self._hollow.add(name)
            elif schema.get("size") == 0:
                self._hollow.add(name)
        return plain

    def _is_hollow(self, schema: Any, space: str) -> bool:
        if isinstance(schema, dict):
            return schema["name" if schema["type"] in _NAMED else "type"] in self._hollow
        return isinstance(schema, str) and bool({schema, _full_name(schema, space)} & self._hollow)


def _full_name(name: str, space: str | None) -> str:
    return name if "." in name or not space else f"{space}.{name}"
