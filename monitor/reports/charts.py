"""Charts, as the data that Plotly's JavaScript draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arrays import Floats, Ints

Spec = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREEN, GREY, INK = (
    "#0072b2",
    "#e69f00",
    "#d55e00",
    "#009e73",
    "#a3abb5",
    "#1c2430",
)
_STRETCHES = 600
_DIGITS = 5


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    reading: str  # how to read it or, with no traces, why there is nothing to draw
    traces: Sequence[Spec] = ()
    x: Spec = field(default_factory=dict)
    y: Spec = field(default_factory=dict)
    wide: bool = False


def axis(title: str, **options: Any) -> Spec:
    return {"title": {"text": _as_text(title), "standoff": 8, "font": {"size": 13}}, **options}


def time_axis() -> Spec:
    return axis("Date (UTC)", type="date")


def trace(name: str, x: ArrayLike, y: ArrayLike, **options: Any) -> Spec:
    """Instants are given as datetime64. An unnamed trace stays out of the legend."""
    return {
        "name": _as_text(name),
        "showlegend": bool(name),
        "x": plain(x),
        "y": plain(y),
    } | options


def line(name: str, x: ArrayLike, y: ArrayLike, color: str, **style: Any) -> Spec:
    return trace(name, x, y, mode="lines", line={"color": color, "width": 1.6, **style})


def points(name: str, x: ArrayLike, y: ArrayLike, color: str, **style: Any) -> Spec:
    return trace(name, x, y, mode="markers", marker={"color": color, "size": 5, **style})


def band(name: str, x: ArrayLike, low: ArrayLike, high: ArrayLike, color: str) -> Spec:
    """A translucent area between two curves."""
    along, below, above = np.asarray(x), np.asarray(low, float), np.asarray(high, float)
    known = np.isfinite(below) & np.isfinite(above)
    outline = np.r_[along[known], along[known][::-1]], np.r_[below[known], above[known][::-1]]
    return trace(
        name, *outline, mode="none", fill="toself", fillcolor=f"{color}30", hoverinfo="skip"
    )


def thinned(values: Floats) -> Ints:
    """Indices that keep a line's look: its ends, and the lowest and highest of each stretch."""
    count = len(values)
    if count <= 2 * _STRETCHES:
        return np.arange(count)
    size = -(-count // _STRETCHES)
    stretches = np.pad(values, (0, -count % size), mode="edge").reshape(-1, size)
    starts = np.arange(0, count, size)
    extremes = starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)
    return np.unique(np.concatenate([[0, count - 1], *extremes]))


def plain(values: ArrayLike) -> Any:
    """Lists for JSON: instants in milliseconds, and no more digits than a reader can use."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return array.astype("datetime64[ms]").astype(np.int64).tolist()
    if array.dtype.kind != "f":
        return array.tolist()
    with np.errstate(all="ignore"):
        scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.abs(array))))
        return np.where(
            np.isfinite(scale) & (scale > 1), np.rint(array * scale) / scale, array
        ).tolist()


def _as_text(label: str) -> str:
    """Plotly reads tags in its labels."""
    return escape(label, quote=False)
