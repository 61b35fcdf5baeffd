"""A table of thousands of rows, which rich would take seconds to measure and wrap cell by cell."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len, chop_cells
from rich.console import Console, ConsoleOptions, RenderResult
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

_FEW_ROWS = 100
_GAP = "  "
_NARROWEST = 4  # cells of a column that folds


class LongTable:
    """Draws a table that has no box, and whose cells are one line of text in one style each."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        if self._table.row_count <= _FEW_ROWS:
            yield self._table
            return
        columns = [
            [Text(str(column.header), "bold"), *map(_as_text, column.cells)]
            for column in self._table.columns
        ]
        widths = [max(cell.cell_len for cell in cells) for cells in columns]
        if not self._narrow(widths, options.max_width - len(_GAP) * (len(widths) - 1)):
            yield self._table
            return
        for row in zip(*columns, strict=True):
            yield from self._lines(console, row, widths)

    def _narrow(self, widths: list[int], room: int) -> bool:
        """Take from the widest names until the table fits. False if it cannot."""
        folding = [at for at, column in enumerate(self._table.columns) if not column.no_wrap]
        while sum(widths) > room:
            widest = max(folding, key=widths.__getitem__)
            if widths[widest] <= _NARROWEST:
                return False
            widths[widest] -= 1
        return True

    def _lines(self, console: Console, row: Sequence[Text], widths: list[int]) -> Iterator[Segment]:
        folded = [
            [cell.plain] if cell.cell_len <= width else chop_cells(cell.plain, width)
            for cell, width in zip(row, widths, strict=True)
        ]
        for line in range(max(map(len, folded))):
            plain = ""  # neighbours with no style go as one segment
            for at, (cell, pieces) in enumerate(zip(row, folded, strict=True)):
                piece = pieces[line] if line < len(pieces) else ""
                space = " " * (widths[at] - cell_len(piece))
                right = self._table.columns[at].justify == "right"
                plain += (_GAP if at else "") + (space if right else "")
                if cell.style:
                    yield Segment(plain)
                    yield Segment(piece, console.get_style(cell.style))
                    plain = piece = ""
                plain += piece + ("" if right else space)
            yield Segment(plain)
            yield Segment.line()


def _as_text(cell: object) -> Text:
    return cell if isinstance(cell, Text) else Text(str(cell))
