"""What the alert rules make of 50 books with right models, and of ones that halve their VaR.

    python -m benchmarks.alerts [--models true evt evt_adaptive] [--days 3] [--every 5] [--rules F]

`true` is the true VaR, through the product's scoring. A method's name is the whole engine on
simulated prices, with that headline. Each day has a seed of its own and 1,440 one-minute bars.
promtool evaluates the rules at each scrape.
"""

import argparse
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np

from riskcore.books.settings import BookSettings
from riskcore.engine.engine import RiskEngine
from riskcore.feed.frames import reduce_ticks
from riskcore.scoring.scores import RECENT, record
from riskcore.settings import EngineSettings, FeedSettings
from riskcore.times import DAY, MINUTE
from tests.support.deployment import DEPLOY
from tests.support.markets import OPEN, bar_ticks
from tests.support.recorded_alerts import Recording
from tests.support.right_books import BOOKS, MINUTES, record_day, shocks

SYMBOLS = [f"S{number}" for number in range(BOOKS)]
WINDOW, VOLATILITY = 1000, 0.01 / MINUTES**0.5
SESSION = 390  # minutes in the day of a stock market


def prices(random, periods, correlation, volatility):
    """A GARCH(1, 1) for each symbol, [period, symbol]."""
    returns, variance = shocks(random, periods, BOOKS, correlation), np.ones(BOOKS)
    for row in returns:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.08 * row**2 + 0.9 * variance
    return 100 * np.cumprod(1 + volatility * returns, axis=0)


def started_engine(random, method, correlation):
    """At OPEN, with 250 live periods of each horizon behind it; and the prices of the next day."""
    books = {f"b{n}": BookSettings(positions={symbol: 1000}) for n, symbol in enumerate(SYMBOLS)}
    choices = {"books": books, "methods": (method,), "feed": FeedSettings(suspect_move=np.inf)}
    days = prices(random, WINDOW + RECENT, correlation, 0.01)
    minutes = prices(random, WINDOW + MINUTES + MINUTES + 1, correlation, VOLATILITY)
    minutes *= days[-1] / minutes[WINDOW - 1]
    # The daily periods come first, in an engine without minute bars, and the next takes its state.
    engine = RiskEngine(EngineSettings(bars=("1d",), **choices))
    ticks = bar_ticks(days, DAY, OPEN - (len(days) + 1) * DAY, symbols=SYMBOLS)
    engine.warm_up([ticks[: WINDOW * BOOKS]], OPEN - (RECENT + 1) * DAY)
    feed(engine, ticks[WINDOW * BOOKS :])
    engine = RiskEngine(EngineSettings(bars=("1m", "1d"), **choices), engine.state())
    ticks = bar_ticks(minutes, MINUTE, OPEN - (WINDOW + MINUTES) * MINUTE, symbols=SYMBOLS)
    past, today = (WINDOW + MINUTES - RECENT) * BOOKS, (WINDOW + MINUTES + 1) * BOOKS
    engine.warm_up([ticks[WINDOW * BOOKS : past]], OPEN - RECENT * MINUTE)
    feed(engine, ticks[past:today])
    return engine, ticks[today:]


def feed(engine, ticks):
    engine.apply(reduce_ticks(ticks, engine.settings.timing))


def record_halved(scores, books, forecasts, losses, levels):
    halved = forecasts.copy()
    halved["var"] /= 2
    record(scores, books, halved, losses, levels)


def record_engine_day(recording, seed, correlation, method, minutes=MINUTES, halved=False):
    engine, ticks = started_engine(np.random.default_rng(seed), method, correlation)
    with patch("riskcore.scoring.periods.record", record_halved if halved else record):
        for minute in range(0, minutes, recording.every):
            books, _ = engine.review(list(engine.settings.books), OPEN + minute * MINUTE + 1)
            assert {book.status for book in books} == {"ok"}, books[0].reason
            assert all(each.observations >= RECENT - 5 for each in books[0].risk)
            recording.scrape(books, [engine.instrument(symbol) for symbol in SYMBOLS])
            feed(engine, ticks[minute * BOOKS : (minute + recording.every) * BOOKS])


def false_alarms(model, correlation, options):
    counts = {rules: [] for rules in options.rules}
    for seed in range(options.days):
        recording = Recording(options.every, *options.rules)
        if model == "true":
            record_day(recording, seed, correlation)
        else:
            record_engine_day(recording, seed, correlation, model)
        for rules, days in counts.items():
            days.append(recording.firings(rules))
    for rules, days in counts.items():
        print(f"{model}, correlation {correlation}, {rules.name}:")
        for severity in ("warning", "critical"):
            print(f"  {severity} by day", [sum(f.severity == severity for f in d) for d in days])
        print("  in all", dict(Counter(each.alert for day in days for each in day)), flush=True)


def detection(model, options):
    """Every book is halved at once, so one run gives 50 independent times."""
    recording, minutes = Recording(options.every, *options.rules), 2 * SESSION
    if model == "true":
        record_day(recording, options.days, 0, minutes, range(BOOKS))
    else:
        record_engine_day(recording, options.days, 0, model, minutes, halved=True)
    for rules in options.rules:
        red = [each for each in recording.firings(rules, ["critical"]) if each.alert == "RedZone"]
        times = list({each.book: each.minute for each in reversed(red)}.values())
        print(
            f"{model}, halved, {rules.name}: RedZone for {len(times)} of {BOOKS} in {minutes} "
            f"minutes, {sum(each <= SESSION for each in times)} in {SESSION}; "
            f"median {np.median(times):.0f}, longest {max(times)}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["true", "evt", "evt_adaptive"])
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--every", type=int, default=5, help="minutes between scrapes")
    parser.add_argument("--rules", nargs="+", type=Path, default=[DEPLOY / "prometheus/rules.yml"])
    options = parser.parse_args()
    for model in options.models:
        detection(model, options)
        for correlation in (0, 0.8):
            false_alarms(model, correlation, options)


if __name__ == "__main__":
    main()
