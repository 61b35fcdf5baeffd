"""Where a table's prices start, and the row that names their columns."""

import numpy as np

from monitor.files.columns.grid import Grid
from monitor.files.tables.headings import is_known

_STRETCH = 3


def rows_above_data(grid: Grid) -> tuple[int, list[int]]:
    """The first row of data, and the rows of words before the data settles in."""
    epochs = (grid.numeric & grid.dated).sum(axis=1)
    numbers = (grid.numeric & ~grid.dated).any(axis=1) | (epochs > 1)
    is_data = grid.dated.any(axis=1) & numbers
    is_data = np.asarray(is_data if is_data.any() else numbers)
    if not is_data.any():
        first = settled = len(is_data)
    else:
        # A title may have a date and a number too.
        stretches = np.convolve(is_data, np.ones(_STRETCH, int))[_STRETCH - 1 :]
        first, settled = int(is_data.argmax()), int(stretches.argmax())
        settled += int(is_data[settled:].argmax())
    words = np.asarray(grid.filled.any(axis=1) & ~grid.dated.any(axis=1))
    return first, [
        at
        for at in range(settled)
        if words[at] and (at < first or grid.filled[at].sum() >= grid.filled[settled].sum())
    ]


def find_header(grid: Grid) -> tuple[int, list[str]]:
    """The count of rows before the data, and the header, which is empty if there is none."""
    first, above = rows_above_data(grid)
    scores = {at: sum(map(is_known, grid.rows[at][:100])) for at in above}
    needed = min(2, int(grid.filled[min(first, len(grid.rows) - 1)].sum()))
    full = [
        at
        for at in above
        if grid.filled[at].sum() >= needed - 1
        and (scores[at] or grid.filled[at, 1:].any() or needed < 2)
    ]
    if not full:
        return first, []
    usual = (
        np.median(grid.filled[max(first, full[-1]) :].sum(axis=1)) if first < len(grid.rows) else 0
    )
    row = max(
        full,
        key=lambda at: (
            2 * grid.filled[at].sum() > usual,
            min(scores[at], 2),
            grid.filled[at].sum(),
            at,
        ),
    )
    return row + 1, grid.rows[row]
