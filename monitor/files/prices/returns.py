"""Prices that would give a file's returns."""

import polars as pl

from monitor.files.advice import option
from monitor.files.options import UnreadableError
from riskcore.times import DAY, SECOND

_START = 100.0
_DOUBTFUL_SIZE = 0.1  # a day's mean absolute return above this is hardly a fraction


def prices_from_returns(rows: pl.DataFrame, percent: bool | None) -> tuple[pl.DataFrame, bool]:
    """Each symbol starts at 100, a row before its first return. Also whether they were percents."""
    returns, rows = pl.col("price"), rows.sort("time", maintain_order=True)
    if percent is None:
        percent = _are_percents(rows)
    growth = 1 + returns / (100 if percent else 1)
    prices = rows.with_columns(price=_START * growth.cum_prod().over("symbol"))
    if not prices["price"].is_between(1e-15, 1e15).all():
        raise UnreadableError("the returns compound to nothing, or without bound; are they prices?")
    gaps = pl.col("time").diff()
    spacing = gaps.filter(gaps > 0).min().fill_null(DAY // 1000)
    starts = rows.group_by("symbol").agg(time=pl.col("time").first() - spacing)
    return pl.concat([starts.with_columns(price=_START), prices]), percent


def _are_percents(rows: pl.DataFrame) -> bool:
    returns, gaps = pl.col("price"), pl.col("time").diff().over("symbol") * 1000
    usual_gap = gaps.filter(gaps > 0).median().fill_null(DAY).clip(SECOND, DAY)
    least, size = rows.select(
        returns.min(), size=returns.abs().mean() * (DAY / usual_gap).sqrt()
    ).row(0)
    if least > -1 and size > _DOUBTFUL_SIZE:
        raise UnreadableError(
            "the returns may be percents or fractions; "
            f"give {option('percent', True)} or {option('percent', False)}"
        )
    return bool(least <= -1)
