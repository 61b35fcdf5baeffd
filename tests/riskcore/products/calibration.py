"""`python -m tests.riskcore.products.calibration DATA` prints the manual's breach rates for
options and futures. Each position is traded and judged by the engine, as it would be live."""

import os
import sys
from itertools import pairwise
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
from scipy.stats import norm

from riskcore import EngineSettings, Frame, Positions, make_ticks, reduce_ticks
from riskcore.times import DAY
from riskcore.validation import kupiec
from tests.riskcore.cases.desk import history_of, table
from tests.support.markets import LATER, Run

METHOD = os.environ.get("HEADLINE", "evt")
LEVELS = (0.95, 0.99)
# Each leg's right and strike over the spot; and whether its delta is hedged.
STRATEGIES = {
    "straddle": ([(1, 1.0), (-1, 1.0)], False),
    "strangle": ([(1, 1.05), (-1, 0.95)], False),
    "hedged put": ([(-1, 1.0)], True),
}


def black_scholes(right, spot, strike, days, volatility):
    """The price and the delta."""
    spread = volatility * np.sqrt(days / 365)
    d1 = np.log(spot / strike) / spread + spread / 2
    delta = right * norm.cdf(right * d1)
    return spot * delta - right * strike * norm.cdf(right * (d1 - spread)), delta


def feed_day(run, date, prices):
    days = np.full(len(prices), date.to_datetime64())
    ticks = make_ticks(list(prices), days, list(prices.values()), spacing="1d")
    run.apply(reduce_ticks(ticks, run.engine.settings.timing)).apply(Frame(finished_at=LATER))


def option_breaches(closes, dates, days, volatility, **underlying):
    """Breach rates by strategy, side and level, for options that are bought anew at each close.

    `volatility(date, strike over spot, days left)` prices them, then and at the next close.
    """
    terms, legs = {"SPX": underlying}, {leg for each, _ in STRATEGIES.values() for leg in each}
    books = {f"{side} {name}": {} for name in STRATEGIES for side in ("long", "short")}
    chosen = {"books": books, "methods": [METHOD], "confidence": LEVELS, "instruments": terms}
    run = Run(msgspec.convert(chosen, EngineSettings))
    run.engine.warm_up(history_of(closes[: dates[0]]), LATER)
    breached = []
    for date, following in pairwise(dates):
        spot, later = closes.SPX[[date, following]]
        left, expiry = days - (following - date).days, date.value + (days + 1) * DAY
        deltas, gains = {}, {}
        for right, share in legs:
            level = volatility(date, share, days)
            price, deltas[right, share] = black_scholes(right, spot, share * spot, days, level)
            after = volatility(following, share * spot / later, left)
            gains[right, share] = black_scholes(right, later, share * spot, left, after)[0] - price
            terms[f"{right} {share}"] = {
                "option": "call" if right > 0 else "put",
                "underlying": "SPX",
                "strike": float(share * spot),
                "expiry": pd.Timestamp(expiry).isoformat(),
                "implied_volatility": float(level),
            }
        run.restart(msgspec.convert(chosen, EngineSettings), run.engine.state())
        losses = []
        for book in books:
            side, (held, hedged) = 1 if "long" in book else -1, STRATEGIES[book.split(" ", 1)[1]]
            hedge = -hedged * sum(deltas[leg] for leg in held)
            positions = {f"{right} {share}": side for right, share in held} | {"SPX": side * hedge}
            run.engine.book(Positions(f"{book} {date}", book, positions))
            losses.append([-side * (sum(gains[leg] for leg in held) + hedge * (later - spot))])
        view = run.engine.view()
        var = view.published_forecasts(0, [*books], view.portfolio([*books]))["var"][:, 0]
        assert np.isfinite(var).all()
        breached.append(losses > var)
        for book in books:
            run.engine.book(Positions(f"{book} {date} closed", book, {}))
        feed_day(run, following, closes.loc[following].to_dict())
    return dict(zip(books, np.mean(breached, axis=0), strict=True))


def on_vix(data, first="1994", last=None, index="VIX", days=30, **underlying):
    closes = table(data / "daily" / "spx_vix.csv.gz")[list({"SPX", "VIX", index})].dropna()
    dates, levels = closes[first:last].index, closes[index] / 100
    return len(dates) - 1, option_breaches(
        closes, dates, days, lambda date, *_: levels[date], **underlying
    )


def on_surface(data, **underlying):
    surface = pd.read_csv(data / "daily" / "spx_iv_surface.csv.gz", parse_dates=["timestamp"])
    grids = {
        date: rows.pivot(index="days", columns="moneyness", values="implied_volatility")
        for date, rows in surface.groupby("timestamp")
    }

    def volatility(date, share, days):
        grid = grids[date]
        return np.interp(days, grid.index, [np.interp(share, grid.columns, r) for r in grid.values])

    closes = table(data / "daily" / "spx_vix.csv.gz")[["SPX", "VIX"]].dropna()
    dates = closes.index.intersection(list(grids))
    return len(dates) - 1, option_breaches(closes, dates, 90, volatility, **underlying)


def rolled(data, series):
    """For long and short: whether each day breached the 99% VaR, and whether it followed a roll."""
    rows = pd.read_csv(data / "daily" / "futures_es_zn_cl.csv.gz", parse_dates=["timestamp"])
    rows = rows[rows.symbol.str.startswith(series)]
    chosen = {
        "books": {"long": {}, "short": {}},
        "instruments": {each: {"kind": "future", "series": series} for each in rows.symbol},
        "methods": [METHOD],
        "confidence": [0.99],
    }
    run, held, rolls = Run(msgspec.convert(chosen, EngineSettings)), None, set()
    for date, day in rows.groupby("timestamp"):
        feed_day(run, date, dict(zip(day.symbol, day.price, strict=True)))
        if day.held.any() and (contract := day.symbol[day.held == 1].iloc[0]) != held:
            held = contract
            rolls.add(len(run.of("long")))
            for book, side in (("long", 1), ("short", -1)):
                run.engine.book(Positions(f"{book} {date}", book, {held: side}))
    breached = [[row[-1] > row[2][0][0] for row in run.of(book)] for book in ("long", "short")]
    return np.array(breached), np.isin(np.arange(len(breached[0])), list(rolls))


def _print_options(title, days, rates):
    print(f"{title}, {days:,} days")
    for book, (usual, rare) in rates.items():
        print(f"  {book:17} {usual:6.2%} {rare:6.2%}", flush=True)


if __name__ == "__main__":
    directory = Path(sys.argv[1])
    for name in ("ES", "ZN", "CL"):
        breaches, after_roll = rolled(directory, name)
        for side, flags in zip(("long", "short"), breaches, strict=True):
            p = kupiec(len(flags), int(flags.sum()), 0.99).p_value
            on_rolls = f"{flags[after_roll].sum()} of {after_roll.sum()} after a roll"
            print(f"{name} {side}: {flags.mean():.2%} of {len(flags):,}, p {p:.2f}; {on_rolls}")
    _print_options("90 days on the surface", *on_surface(directory, volatility_symbol="VIX"))
    _print_options("30 days on VIX", *on_vix(directory, volatility_symbol="VIX"))
    _print_options("30 days with no volatility symbol", *on_vix(directory, "2016"))
