"""A week of real prices with fills: the daily records, through crashes, against a plain ledger."""

import json
import os
import random
import signal
import time

import pandas as pd
import pytest
import redis

from agents.storage import keys
from tests.support import chaos
from tests.support.monitor_process import eventually

KILLS = int(os.environ.get("CHAOS_KILLS", "2"))
FIRST, LAST = "2023-08-24", "2023-08-30"
HELD = {"long": {"AAPL": 1000, "TSLA": 300}, "short": {"NFLX": -200, "TSLA": -100}}
CONFIG = """
calendar = "XNYS"
history = ["history.csv"]
horizons = ["1d"]
feed.stale_after = "20m"
model.min_bars = 200
stress.crash.shocks = { AAPL = -0.1, TSLA = -0.2, NFLX = -0.1 }

[books.firm.limits]
risk = { measure = "var", max = 14_000 }
fall = { measure = "drawdown", max = 3000 }
size = { measure = "position", max = 200_000 }

[books.long]
parent = "firm"
positions = { AAPL = 1000, TSLA = 300 }

[books.short]
parent = "firm"
positions = { NFLX = -200, TSLA = -100 }
"""


@pytest.fixture
def prices(market_data, tmp_path):
    rows = pd.read_csv(market_data / "intraday" / "bars15m_us_equities.csv.gz")
    rows = rows[rows.timestamp.between("2022-08-26", LAST + "Z")].assign(
        day=rows.timestamp.str[:10]
    )
    closes = rows.groupby(["day", "symbol"]).price.last().unstack()
    closes[closes.index < FIRST].to_csv(tmp_path / "history.csv", index_label="date")
    (tmp_path / "week.toml").write_text(CONFIG)
    return rows[rows.day >= FIRST], closes


def week_of_messages(ticks):
    chance, messages, fills = random.Random(5), [], []
    for (day, _), rows in ticks.groupby(["day", "timestamp"]):
        messages.append(rows[["symbol", "timestamp", "price"]].to_dict("records"))
        if chance.random() < 0.4:
            row = rows.iloc[chance.randrange(len(rows))]
            fill = {
                "id": f"f-{len(fills)}",
                "book": chance.choice(list(HELD)),
                "symbol": row.symbol,
            }
            fill |= {
                "quantity": chance.randint(-150, 150) or 1,
                "price": round(row.price + 0.05, 2),
            }
            messages.append([fill])
            fills.append(fill | {"day": day})
    return messages, pd.DataFrame(fills)


def ledger(closes, fills, books):
    """Each day's change in the positions' value and the cash paid for them."""
    own = fills[fills.book.isin(books)]

    def worth(day):
        done = own[own.day <= day]
        held = sum(n * closes.loc[day, s] for book in books for s, n in HELD[book].items())
        return held + (done.quantity * (done.symbol.map(closes.loc[day]) - done.price)).sum()

    return closes.index.to_series().iloc[-6:].map(worth).diff().dropna().to_dict()


def run_week(start, messages, kills, *arguments, **variables):
    monitor = start("run", "week.toml", *arguments, **variables).ready()
    with redis.Redis.from_url(monitor.redis_url) as client:
        for number, message in enumerate(messages):
            client.xadd(keys.TICKS, {"data": json.dumps(message)})
            if kills:
                time.sleep(0.02)  # so that batches and checkpoints fall differently
            if number in kills:
                monitor.stop(signal.SIGKILL)
                monitor = start("run", "week.toml", *arguments, **variables).ready()
    assert monitor.request("/ticks/end", b"")[0] == 202
    eventually(lambda: len(history(monitor, "short")) == 5, 20)
    return monitor, {book: history(monitor, book) for book in ("firm", *HELD)}


def history(monitor, book, query=""):
    return monitor.get(f"/books/{book}/history{query}").get("records", [])


def test_a_week_with_crashes_has_the_records_of_one_without(start, prices, redis_server, tmp_path):
    ticks, closes = prices
    messages, fills = week_of_messages(ticks)
    openings = [n for n, m in enumerate(messages) if "T13:30" in m[0].get("timestamp", "")]
    chance = random.Random(KILLS)
    kills = {*chance.sample(range(len(messages)), KILLS - 1), chance.choice(openings[1:])}
    calm, expected = run_week(start, messages, ())
    calm.stop()
    often = chaos.frequent_checkpoints(tmp_path)
    monitor, records = run_week(start, messages, kills, "--redis", redis_server.url, **often)
    assert records == expected

    for name, books in {"firm": list(HELD), **{book: [book] for book in HELD}}.items():
        pnl = {each["day"]: each["pnl"] for each in records[name]}
        assert pnl == pytest.approx(ledger(closes, fills, books), abs=0.005)
        assert all(each["opening_var"] > 0 and each["coverage"] == 1 for each in records[name])
    assert sum(use["violations"] for day in records["firm"] for use in day["limits"]) > 0

    weekend = history(monitor, "firm", "?from=2023-08-25&to=2023-08-28")
    assert weekend == records["firm"][1:3]
    assert monitor.request("/books/firm/history?from=Monday")[0] == 400
    assert monitor.request("/books/nobody/history")[0] == 404
