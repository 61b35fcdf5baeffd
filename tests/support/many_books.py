"""Made-up snapshots of a large firm, the same on every run."""

import random
from itertools import product

from riskcore.results import BarVolatility, GreekFigures, InstrumentSnapshot, LimitFigure, TailShape
from tests.support.fake_service import book, figure

HORIZONS, METHODS = ("1m", "1d"), ("evt", "garch", "historical", "normal")
CONFIDENCES = (0.95, 0.975, 0.99, 0.999)


def many_books(count):
    """Each has 32 risk figures and two limits, which it keeps. The first is the others' parent."""
    draw = random.Random(0).uniform
    return [
        book(
            f"book-{number:04}",
            parent="book-0000" if number else None,
            value=draw(1e5, 1e7),
            pnl_today=draw(-1e4, 1e4),
            coverage=1.0,
            greeks=GreekFigures(draw(1e5, 1e7), 0.0, 0.0, 0.0),
            risk=[_figure(draw, *key) for key in product(HORIZONS, METHODS, CONFIDENCES)],
            tails=[TailShape(horizon, "evt", draw(0, 0.4)) for horizon in HORIZONS],
            limits=[_limit(name, draw(0, 0.7)) for name in ("var", "gross")],
        )
        for number in range(count)
    ]


def many_instruments(count):
    draw = random.Random(0).uniform
    return [
        InstrumentSnapshot(
            symbol=f"S{number:05}",
            as_of=None,
            status="ok",
            price=draw(10, 500),
            price_age_seconds=draw(0, 5),
            volatility=[
                BarVolatility(bar, 1000, draw(0, 0.03), draw(0, 0.03), None) for bar in HORIZONS
            ],
        )
        for number in range(count)
    ]


def _figure(draw, horizon, method, confidence):
    var = draw(1e3, 1e5)
    return figure(
        horizon=horizon,
        method=method,
        confidence=confidence,
        var=var,
        cvar=var * draw(1.1, 1.5),
        frozen_var=var * draw(0.9, 1.1),
        breaches=int(draw(0, 20)),
        zone="green",
        kupiec_p=draw(0, 1),
        christoffersen_p=draw(0, 1),
        z2=draw(-1, 1),
        cvar_zone="green",
        var_interval=(0.9 * var, 1.2 * var) if (method, confidence) == ("evt", 0.99) else None,
    )


def _limit(name, used):
    return LimitFigure(name, name, used * 1e6, 1e6, used, "ok")
