"""Figures that a release got wrong, which docs/upgrading.md lists. They need only be near."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Near:
    released: float
    relative: float = 0.0
    absolute: float = 0.0

    def __eq__(self, current):
        return isinstance(current, float) and math.isclose(
            self.released, current, rel_tol=self.relative, abs_tol=self.absolute
        )


def with_corrections(reached, release, bars):
    """In 8aa306f some live figures depended on the prices at which a book was first read."""
    if release.name == "8aa306f":
        for stage in ("opened", "carried_on"):
            for book in reached[stage]["books"].values():
                for figure in (*book["risk"], *book["tails"]):
                    _loosen(figure, several_bars=figure["horizon"] not in bars)
    return reached


def _loosen(figure, several_bars):
    if ends := figure.get("var_interval"):
        figure["var_interval"] = [Near(end, relative=0.01) for end in ends]
    if several_bars and figure["method"] == "evt":
        for name in figure.keys() & {"var", "cvar"}:
            figure[name] = Near(figure[name], relative=0.01)
        if "xi" in figure:
            figure["xi"] = Near(figure["xi"], absolute=0.01)
