"""The one way that hot loops are compiled."""

from collections.abc import Callable
from functools import partial
from typing import ParamSpec, TypeVar, cast

import numba

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def kernel(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Compile on first use, cache on disk, and release the GIL while running.

    There is no fast-math: reordered sums would let results differ between machines.
    numba's cache sees only the kernel's own file change, so a kernel calls only kernels beside it.
    """
    compile_with = partial(numba.njit, nogil=True, error_model="numpy")
    # numba tries NUMBA_CACHE_DIR, the package's directory and the user's cache directory. Where it
    # can write to none of them, each process compiles for itself.
    try:
        compiled = compile_with(cache=True)(function)
    except RuntimeError:
        compiled = compile_with(cache=False)(function)
    return cast(Callable[_Parameters, _Result], compiled)
