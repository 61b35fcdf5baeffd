"""Prices that would give a file's returns."""

import polars as pl

from monitor.files.options import UnreadableError
from riskcore.times import DAY

_START = 100.0
_DOUBTFUL_SIZE = 0.1  # a mean absolute return above this is hardly a fraction


def prices_from_returns(rows: pl.DataFrame, percent: bool | None) -> tuple[pl.DataFrame, bool]:
    """Each symbol starts at 100, a row before its first return. Also whether they were percents."""
    returns = pl.col("price")
    least, size = rows.select(returns.min(), size=returns.abs().mean()).row(0)
    if percent is None:
        if least > -1 and size > _DOUBTFUL_SIZE:
            raise UnreadableError(
                "the returns may be percents or fractions; give --percent or --fraction"
            )
        percent = least <= -1
    rows = rows.sort("time", maintain_order=True)
    growth = 1 + returns / (100 if percent else 1)
    prices = rows.with_columns(price=_START * growth.cum_prod().over("symbol"))
    if not prices["price"].is_between(1e-15, 1e15).all():
        raise UnreadableError("the returns compound to nothing, or without bound; are they prices?")
    gaps = pl.col("time").diff()
    spacing = gaps.filter(gaps > 0).min().fill_null(DAY // 1000)
    starts = rows.group_by("symbol").agg(time=pl.col("time").first() - spacing)
    return pl.concat([starts.with_columns(price=_START), prices]), percent
