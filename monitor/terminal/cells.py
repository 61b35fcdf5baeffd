"""What every table in the terminal is made of."""

from collections.abc import Sequence

from rich.table import Table
from rich.text import Text


def new_table(names: Sequence[str], numbers: Sequence[str], state: str | None = None) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
    # Only names give way to a narrow terminal: a number cut short is a wrong number.
    for heading in names:
        table.add_column(heading, overflow="fold")
    if state:
        table.add_column(state, no_wrap=True)
    for heading in numbers:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def plain_text(text: str, style: str = "") -> Text:
    """Neither markup nor terminal escapes are obeyed."""
    return Text("".join(each if each.isprintable() else "?" for each in text), style)
