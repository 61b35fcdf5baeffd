"""Prometheus's text format, written directly: an object for each series costs too much."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import msgspec
import numpy as np

# Series written at once. A call into C holds the GIL, and checks wait for it.
_SLICE = 2000


def labels(**values: str) -> str:
    """The text between a series' braces. Two of these may be joined by a comma."""
    return ",".join([f'{name}="{_escaped(value)}"' for name, value in values.items()])


# For label sets that recur under every book or instrument.
common_labels = lru_cache(maxsize=4096)(labels)


def family(
    name: str, meaning: str, label_sets: Sequence[str], values: Sequence[float | None]
) -> Iterator[bytes]:
    """A series for each finite value: counters if the name ends in `_total`, or else gauges."""
    name = f"tailwatch_{name}"
    kind = "counter" if name.endswith("_total") else "gauge"
    yield f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n".encode()
    for start in range(0, len(values), _SLICE):
        part = slice(start, start + _SLICE)
        lines = [
            f"{name}{{{each}}} {number}\n" if each else f"{name} {number}\n"
            for each, number in zip(label_sets[part], _numbers(values[part]), strict=True)
            if number != "null"
        ]
        yield "".join(lines).encode()


def single(name: str, meaning: str, value: float | None) -> Iterator[bytes]:
    """A family of one series, with no labels."""
    return family(name, meaning, [""], [value])


def _numbers(values: Sequence[float | None]) -> list[str]:
    """JSON's digits are as exact as `repr`'s, and far quicker. None, NaN and infinity are null."""
    floats = np.array(values, dtype=np.float64).tolist()
    return msgspec.json.encode(floats).decode()[1:-1].split(",")


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
