"""Columns that multiply to another, as a quantity and a price do to a value."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from monitor.files.columns.grid import Column

_MOST_COLUMNS, _MOST_ROWS = 30, 50
_ROUNDING = 0.005


@dataclass(frozen=True, slots=True)
class Product:
    factors: tuple[Column, Column]
    value: Column


def find_products(columns: Sequence[Column]) -> list[Product]:
    """A price may be in pence, or in percent of a bond's face value."""
    columns = [c for c in columns if c.is_numeric and not np.isin(np.abs(c.numbers), (0, 1)).all()]
    columns = columns[:_MOST_COLUMNS]
    sizes = np.abs(np.array([each.values[:_MOST_ROWS] for each in columns]))
    found: dict[int, list[Product]] = {1: [], 100: []}
    for (i, a), (j, b) in combinations(enumerate(columns), 2):
        product = sizes[i] * sizes[j]
        rows = product > 0
        for divisor, products in found.items():
            near = np.abs(sizes[:, rows] * divisor - product[rows]) <= _ROUNDING * product[rows]
            fits = np.flatnonzero(2 * near.sum(axis=1) > max(rows.sum(), 1))
            products += [Product((a, b), columns[k]) for k in fits if k not in (i, j)]
    return found[1] or found[100]
