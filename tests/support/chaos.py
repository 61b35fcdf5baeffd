"""What a disturbed monitor must still arrive at: the backtest's figures on the real trades."""

import json
import os
import time
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import redis

from agents.storage import keys
from monitor.backtest.run import run_backtest
from monitor.config import load_config
from monitor.files.source import read_ticks
from riskcore.times import format_instant
from tests.support.monitor_process import environment, eventually
from tests.support.sharing import once_per_run

KILLS = int(os.environ.get("CHAOS_KILLS", "3"))
CONFIG = Path(__file__).resolve().parents[1] / "fixtures" / "chaos.toml"


@dataclass(frozen=True)
class Reference:
    ticks: int  # accepted
    figures: dict  # (book, horizon, method, confidence): (observations, breaches, frozen_var)
    breaches: list  # of the headline method: (book, horizon, confidence, timestamp, var, loss)


def trade_files(market_data, days=3):
    return tuple(sorted(market_data.glob("intraday/trades_us_*.csv.gz")))[:days]


def replay_options(files):
    return [part for file in files for part in ("--replay", file)]


@cache
def backtest_reference(files, config_path=CONFIG):
    return once_per_run(_backtest, files, config_path)


def _backtest(files, config_path):
    config, breaches = load_config(config_path), []
    names = list(config.books)
    bars = {horizon.name: horizon.bar for horizon in config.resolved_horizons}

    def note(judged):
        closed = format_instant(judged.start + bars[judged.horizon])
        for book, headline, loss in zip(judged.books, judged.var[:, 0], judged.loss, strict=True):
            breaches.extend(
                (names[book], judged.horizon, level, closed, float(var), float(loss))
                for level, var in zip(config.confidence, headline, strict=True)
                if loss > var
            )

    engine = run_backtest(config, read_ticks(files), on_judgement=note)
    figures = {
        (book.book, f.horizon, f.method, f.confidence): (f.observations, f.breaches, f.frozen_var)
        for book in map(engine.snapshot, names)
        for f in book.risk
    }
    assert breaches, "a reference without breaches would prove little"
    return Reference(engine.tally.ticks, figures, sorted(breaches))


def published_figures(redis_url, books):
    """As `Reference.figures`. A book without a snapshot is left out."""
    with redis.Redis.from_url(redis_url) as client:
        snapshots = [json.loads(each) for each in client.mget(map(keys.book, books)) if each]
    return {
        (book["book"], f["horizon"], f["method"], f["confidence"]): (
            f["observations"],
            f["breaches"],
            f["frozen_var"],
        )
        for book in snapshots
        for f in book["risk"]
    }


def published_events(redis_url):
    with redis.Redis.from_url(redis_url) as client:
        return [json.loads(entry[b"data"]) for _, entry in client.xrange(keys.EVENTS)]


def caught_up(redis_url, reference):
    """Whether every book has been judged as often as in the backtest. For `eventually`."""
    figures = published_figures(redis_url, {key[0] for key in reference.figures})
    return all(
        key in figures and figures[key][0] >= expected[0]
        for key, expected in reference.figures.items()
    )


def wait_until_caught_up(redis_url, reference):
    """For as long as the books advance: how long they need depends on the machine's load."""
    books, best = {key[0] for key in reference.figures}, 0

    def judged():
        return sum(figure[0] for figure in published_figures(redis_url, books).values())

    while not caught_up(redis_url, reference):
        eventually(lambda b=best: judged() > b or caught_up(redis_url, reference), 90)
        best = max(best, judged())
        time.sleep(0.2)


def assert_each_tick_counted_twice(exporter, files):
    """A repeat is accepted, or late, or a bad print once more."""

    def counted():
        rejected = (
            exporter.metric("tailwatch_ticks_rejected_total", reason=reason)
            for reason in ("late", "bad_print")
        )
        return exporter.metric("tailwatch_ticks_total") + sum(rejected)

    sent = 2 * read_ticks(files).rows
    eventually(lambda: counted() >= sent, 10)  # the count may trail the figures by a round
    assert counted() == sent


def assert_matches(redis_url, reference):
    """Every figure and breach equals the backtest's to the last bit, and no event came twice."""
    books = {key[0] for key in reference.figures}

    def of_every_book():  # a worker that is starved of CPU lets a snapshot expire for a moment
        figures = published_figures(redis_url, books)
        return {key[0] for key in figures} == books and figures

    figures = eventually(of_every_book)
    wrong = {k: (figures.get(k), v) for k, v in reference.figures.items() if figures.get(k) != v}
    assert not wrong, f"{len(wrong)} figures (live, backtest) differ: {list(wrong.items())[:4]}"
    events = published_events(redis_url)
    repeated = [name for name, count in Counter(e["id"] for e in events).items() if count > 1]
    assert not repeated, f"announced more than once: {repeated[:4]}"
    breaches = [
        (e["book"], e["horizon"], e["confidence"], e["timestamp"], e["var"], e["loss"])
        for e in events
        if e["type"] == "breach" and e["book"] in books
    ]
    odd = sorted(set(breaches) ^ set(reference.breaches))
    assert sorted(breaches) == reference.breaches, f"{len(odd)} breaches differ: {odd[:4]}"


def patched(directory, code):
    """Variables for a monitor that runs `code` as it starts."""
    (directory / "patch").mkdir(exist_ok=True)
    (directory / "patch" / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": os.pathsep.join([str(directory / "patch"), environment()["PYTHONPATH"]])}


def frequent_checkpoints(directory, seconds=0.3):
    """Variables for a monitor that checkpoints often enough for a short life to include some."""
    return patched(
        directory,
        f"import agents.shard.saver\nagents.shard.saver._CHECKPOINT_SECONDS = {seconds}\n",
    )
