"""The study in one sentence: the normal model against the fitted tail."""

from collections.abc import Sequence

from monitor.backtest.verdict_tables import format_level
from monitor.study.results import MethodFigure, SideStudy


def conclude(
    risk: Sequence[MethodFigure], sides: Sequence[SideStudy], confidence: float, bar: str
) -> str:
    figures = {(each.side, each.method): each for each in risk if each.confidence == confidence}
    pairs = [(figures[each.side, "normal"], figures[each.side, "gpd"]) for each in sides]
    if all(tail.var is None for _, tail in pairs):
        return f"No tail can be fitted: {pairs[0][1].note}."
    long, short = (_comparison(*pair, side) for pair, side in zip(pairs, sides, strict=True))
    return (
        f"Against the fitted tail, the normal model's {format_level(confidence)} VaR over {bar} "
        f"{long}, and {short}."
    )


def _comparison(normal: MethodFigure, tail: MethodFigure, side: SideStudy) -> str:
    position = f"for a {side.side} position"
    if normal.var is None or tail.var is None or side.gpd is None:
        return f"cannot be judged {position} ({tail.note or normal.note})"
    if tail.doubtful or tail.var <= 0:
        return f"cannot be judged {position} ({tail.note or 'the fitted VaR is not a loss'})"
    gap, interval = normal.var / tail.var - 1, side.gpd.estimates["var"].profile
    slight = interval is not None and interval.low <= normal.var <= interval.high
    return (
        f"is {abs(gap):.0%} too {'low' if gap < 0 else 'high'} {position} "
        f"({normal.var:.3%} against {tail.var:.3%}{', within sampling error' if slight else ''})"
    )
