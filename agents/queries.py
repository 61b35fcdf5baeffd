"""The questions about a book that only read its engine. A new one is a line here."""

from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec

from riskcore.engine.moment import Moment
from riskcore.engine.positions import list_positions


class NoArguments(msgspec.Struct, forbid_unknown_fields=True):
    pass


class Question(NamedTuple):
    arguments: type[msgspec.Struct]
    answer: Callable[[Moment, str, Any], object]  # may raise UnanswerableError


QUERIES: dict[str, Question] = {
    "positions": Question(NoArguments, lambda moment, book, _: list_positions(moment, book)),
}
