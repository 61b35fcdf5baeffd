"""Keeping the C allocator from holding on to what the process has freed. Only glibc needs it."""

import ctypes
import gc
import platform

_MMAP_THRESHOLD, _TRIM_THRESHOLD = -3, -1  # mallopt's names for its settings
_LARGE_BLOCK = 4 * 2**20


def return_large_blocks() -> None:
    """By default each thread keeps the room of the largest checkpoint or batch that it has seen."""
    if libc := _glibc():
        libc.mallopt(_MMAP_THRESHOLD, _LARGE_BLOCK)
        libc.mallopt(_TRIM_THRESHOLD, 2 * _LARGE_BLOCK)


def release_free_memory() -> None:
    gc.collect()
    if libc := _glibc():
        libc.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
