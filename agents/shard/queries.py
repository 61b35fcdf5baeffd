"""The questions about a book that only read its engine. A new one is a line here."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from msgspec import Meta, Struct

from riskcore.books.stress_settings import StressSettings
from riskcore.errors import SettingsError, UnanswerableError
from riskcore.explanation.attribution import attribute
from riskcore.explanation.stress import stress, stress_report
from riskcore.explanation.tail import book_tail
from riskcore.live.positions import list_positions
from riskcore.live.view import LiveView
from riskcore.names import LONGEST_NAME

_Name = Annotated[str, Meta(max_length=LONGEST_NAME)]


class NoArguments(Struct, forbid_unknown_fields=True):
    pass


class AttributionQuery(Struct, forbid_unknown_fields=True):
    horizon: _Name | None = None
    method: _Name | None = None
    confidence: Annotated[float, Meta(gt=0, lt=1)] | None = None


class TailQuery(Struct, forbid_unknown_fields=True):
    horizon: _Name | None = None


class StressQuery(Struct, forbid_unknown_fields=True):
    horizon: _Name | None = None
    worst: Annotated[int, Meta(ge=0, le=100)] = 5


class StressRequest(Struct, forbid_unknown_fields=True):
    """The name of a configured test, or else shocks, a default and a volatility, as returns."""

    name: _Name | None = None
    shocks: dict[str, float] = {}
    default: float | None = None
    volatility: float | None = None

    def test(self) -> StressSettings | str:
        if self.name is None:
            return StressSettings(
                shocks=self.shocks, default=self.default, volatility=self.volatility
            )
        if self.shocks or self.default is not None or self.volatility is not None:
            raise SettingsError("name comes with shocks or a default; give one or the other")
        return self.name


class Question(NamedTuple):
    arguments: type[Struct]
    ask: Callable[[LiveView, str, Any], object]

    def answer(self, view: LiveView, book: str, arguments: Struct) -> object:
        """May raise UnanswerableError."""
        try:
            return self.ask(view, book, arguments)
        except SettingsError as error:
            raise UnanswerableError("bad_query", str(error)) from None


QUERIES: dict[str, Question] = {
    "positions": Question(NoArguments, lambda view, book, _: list_positions(view, book)),
    "attribution": Question(
        AttributionQuery,
        lambda view, book, q: attribute(view, book, q.horizon, q.method, q.confidence),
    ),
    "tail": Question(TailQuery, lambda view, book, q: book_tail(view, book, q.horizon)),
    "stress": Question(StressRequest, lambda view, book, q: stress(view, book, q.test())),
    "stress_report": Question(
        StressQuery, lambda view, book, q: stress_report(view, book, q.horizon, q.worst)
    ),
}
