"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def kernel(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Compile on first use, cache on disk, and release the GIL while running.

    There is no fast-math: reordered sums would let results differ between machines.
    numba's cache sees only the kernel's own file change, so a kernel calls only kernels beside it.
    """
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    return cast(Callable[_Parameters, _Result], compiled)
