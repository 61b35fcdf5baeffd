"""Python types in words that name no module, so that private ones can move."""

import dataclasses
import types
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec
import numpy as np
from numpy.typing import ArrayLike


def alternatives(annotation, exported=()):
    """A record that is not among the `exported` classes has a private name, and is an "object"."""
    annotation = _plain(annotation)
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, types.UnionType):
        # What ArrayLike expands to depends on the versions of Python and numpy.
        array_like = set(get_args(_plain(ArrayLike)))
        found = {"ArrayLike"} if array_like <= set(arguments) else set()
        rest = set(arguments) - array_like if found else arguments
        return sorted(found.union(*(alternatives(each, exported) for each in rest)))
    if isinstance(annotation, TypeVar):
        options = annotation.__constraints__ or [annotation.__bound__ or Any]
        return sorted({word for each in options for word in alternatives(each, exported)})
    if origin is Literal:
        return sorted(f"={value}" for value in arguments)
    if origin is np.ndarray:
        return [f"array[{each}]" for each in alternatives(get_args(arguments[1])[0])]
    if origin is not None:
        # One alternative for each place and type, so that a type inside can be widened too.
        places = [each for each in arguments if each is not ...]
        return sorted(
            f"{origin.__name__}[{', '.join(word if n == at else '_' for n in range(len(places)))}]"
            for at, place in enumerate(places)
            for word in alternatives(place, exported)
        ) or [origin.__name__]
    if annotation in (None, types.NoneType):
        return ["null"]
    if annotation in (Any, object):
        return ["any"]
    if is_record(annotation) and annotation not in exported:
        return ["object"]
    return [getattr(annotation, "__name__", "any")]


def records_in(annotation):
    annotation = _plain(annotation)
    if is_record(annotation):
        return [annotation]
    return [record for each in get_args(annotation) for record in records_in(each)]


def is_record(kind):
    return (
        isinstance(kind, type)
        and get_origin(kind) is None
        and (dataclasses.is_dataclass(kind) or issubclass(kind, msgspec.Struct | tuple))
        and kind is not tuple
    )


def _plain(annotation):
    annotation = getattr(annotation, "__value__", annotation)  # of a `type` statement
    return _plain(get_args(annotation)[0]) if get_origin(annotation) is Annotated else annotation
