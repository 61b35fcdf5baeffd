"""Fits that may fail, each without ending the study."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from riskcore.errors import FitError

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class Attempts:
    def __init__(self) -> None:
        self.missing: dict[str, str] = {}

    def __call__(
        self,
        name: str,
        make: Callable[_Parameters, _Result],
        /,
        *arguments: _Parameters.args,
        **keywords: _Parameters.kwargs,
    ) -> _Result | None:
        """The result, or None with the reason kept under the name."""
        try:
            return make(*arguments, **keywords)
        except FitError as error:
            self.missing[name] = str(error)
            return None
