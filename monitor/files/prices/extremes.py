"""Each row's high and low, as multiples of its close."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from monitor.files.columns.numbers import parse_numbers
from monitor.files.prices.extreme_columns import ExtremeColumns

_ROUNDING = 5e-4  # half a cent in ten dollars


def extremes_of(rows: pl.DataFrame, columns: ExtremeColumns, mark: str) -> NDArray[np.float32]:
    """[row, high or low], from the text beside the prices. Both are NaN unless both are sound."""
    high, low, close = (
        parse_numbers(rows[f"beside {each.at}"], mark).to_numpy() for each in columns.columns
    )
    with np.errstate(all="ignore"):
        above, below = (high / close).astype(np.float32), (low / close).astype(np.float32)
    encloses = (above >= 1 - _ROUNDING) & (below <= 1 + _ROUNDING)
    sound = encloses & (close > 0) & (below > 0) & (above > below) & np.isfinite(above)
    extremes = np.column_stack([np.maximum(above, 1), np.minimum(below, 1)])
    extremes[~sound] = np.nan
    return extremes
