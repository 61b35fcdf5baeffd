"""The sources, as a table for the terminal."""

from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from agents.messages.source_status import SourceStatus
from monitor.terminal.cells import new_table, plain_text

_STYLES = {"up": "green", "connecting": "yellow", "down": "bold red", "ended": ""}
_MOST_LINES = 10  # of each sort


def sources_table(sources: Sequence[SourceStatus]) -> RenderableType:
    table = new_table(["Source", "Kind"], ["Ticks", "Fills", "Rejected", "Reconnections"], "State")
    for each in sources:
        counts = each.ticks, each.fills, each.rejected, each.reconnections
        state = plain_text(each.state, _STYLES[each.state])
        table.add_row(
            plain_text(each.name), plain_text(each.kind), state, *(f"{n:,}" for n in counts)
        )
    return Group(table, *(line for each in sources for line in _remarks(each)))


def _remarks(source: SourceStatus) -> Iterator[Text]:
    for lines, style in (
        ([source.problem] if source.problem else [], _STYLES[source.state]),
        ([each.in_words for each in source.differences], "bold red"),
        ([f"{symbol} is not followed: {why}" for symbol, why in source.unknown.items()], "yellow"),
        ([f"last rejection: {source.last_rejection}"] if source.last_rejection else [], "yellow"),
        (source.notes, ""),
    ):
        more = [f"and {len(lines) - _MOST_LINES:,} more"] * (len(lines) > _MOST_LINES)
        yield from (
            plain_text(f"{source.name}: {each}", style) for each in lines[:_MOST_LINES] + more
        )
