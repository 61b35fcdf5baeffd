"""Tables kept as numpy records, and their stored form: a plain array for each field."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]
State = dict[str, Any]


def blank(shape: int | tuple[int, ...], dtype: np.dtype[np.void], **values: float) -> Records:
    """Records of zeros, but for the fields named."""
    records = np.zeros(shape, dtype)
    for name, value in values.items():
        records[name] = value
    return records


def copied(records: Records) -> Records:
    """As `copy` does, but whole: NumPy copies records field by field, many times slower."""
    return records.view(f"V{records.itemsize}").copy().view(records.dtype)


def store(records: Records) -> State:
    return {name: records[name].copy() for name in records.dtype.names or ()}


def restore(state: State, dtype: np.dtype[np.void], **defaults: float) -> Records:
    """Rebuild stored records. A field that was added since has its default, or is zero."""
    name, column = next(iter(state.items()))
    records = blank(column.shape[: column.ndim - dtype[name].ndim], dtype, **defaults)
    for name in state.keys() & set(dtype.names or ()):
        records[name] = state[name]
    return records
