"""Checks and fills across crashes, outages and Kafka workers."""

import json
import signal
from urllib.parse import quote

from tests.support import chaos
from tests.support.monitor_process import eventually, tailwatch
from tests.support.order_desk import (
    check,
    entries,
    fill,
    held,
    open_market,
    reserve_at_once,
    write_desk,
    xadd,
)
from tests.support.servers.kafka_site import exported_books

# The engine takes no input while the file `pause` exists.
PAUSABLE = """
import os, time, agents.log.backlog, agents.shard.limit_keeper, agents.shard.replica
agents.log.backlog.MOST_SECONDS_BEHIND = 1
agents.shard.limit_keeper.MOST_RESERVATIONS = 1
apply = agents.shard.replica.Replica.apply
def paused(shard, shard_input):
    while os.path.exists("pause"):
        time.sleep(0.01)
    apply(shard, shard_input)
agents.shard.replica.Replica.apply = paused
"""


def limit_states(monitor):
    return [e["state"] for e in monitor.get("/events?book=watched")["events"] if "limit" in e]


def test_fills_reservations_and_limit_states_survive_a_kill(start, redis_server, tmp_path):
    command = ("run", write_desk(tmp_path), "--redis", redis_server.url)
    monitor = open_market(start(*command))
    check(monitor, "small", "A", 60, reserve=True, id="order", ttl_seconds=600)
    fills = [
        fill("part", "small", "A", 20, reservation="order"),
        fill("over", "watched", "A", 100),
        fill("back", "watched", "A", -12),  # to 98%, where only hysteresis keeps it violated
    ]
    for each in fills:
        assert monitor.request("/fills", each)[0] == 200
    eventually(lambda: limit_states(monitor)[-1] == "violated")
    states = limit_states(monitor)

    # The fills are in the log alone at the first kill, and in the checkpoint at the last.
    for number, how in enumerate((signal.SIGKILL, signal.SIGINT, signal.SIGKILL), 1):
        monitor.stop(how)
        xadd(monitor, "tailwatch:fills", fill(f"away{number}", "free", "B", 1))
        monitor = start(*command).ready()
        assert held(monitor, "free")["B"] == number
        assert monitor.request("/fills", fills)[1]["applied"]
        assert held(monitor, "small") == {"A": 30}
        [limit] = check(monitor, "small", "A", 1)["limits"]
        assert (limit["after"], limit["after_reserved"]) == (3100, 7100)
        assert monitor.get("/books/watched")["limits"][0]["state"] == "violated"
        assert limit_states(monitor) == states
        assert "small keeps its live positions" in monitor.log

    monitor.request("/fills", fill("rest", "small", "A", 40, reservation="order"))
    assert check(monitor, "small", "A", 1)["limits"][0]["after_reserved"] == 7100
    causes = [each["cause"] for each in entries(monitor, "tailwatch:audit") if "cause" in each]
    assert causes == ["filled"]


def test_a_monitor_that_is_full_behind_or_cut_off_denies(start, redis_server, tmp_path):
    patches = chaos.patched(tmp_path, PAUSABLE)
    monitor = open_market(
        start("run", write_desk(tmp_path), "--redis", redis_server.url, **patches)
    )
    reasons = [check(monitor, "small", "A", 1, reserve=True, id=each)["reason"] for each in "121"]
    assert reasons == ["within_limits", "too_many_reservations", "within_limits"]

    (tmp_path / "pause").touch()
    status, receipt = monitor.request("/fills", fill("slow", "small", "A", 5))
    reason = check(monitor, "small", "A", 1)["reason"]
    (tmp_path / "pause").unlink()
    assert (status, receipt["accepted"], receipt["applied"]) == (202, 1, False)
    assert reason == entries(monitor, "tailwatch:audit")[-1]["reason"] == "catching_up"
    eventually(lambda: held(monitor, "small") == {"A": 15})

    redis_server.stop()
    assert check(monitor, "small", "A", 1)["reason"] == "unavailable"
    assert monitor.request("/fills", fill("lost", "small", "A", 5))[0] == 503
    redis_server.start()
    eventually(lambda: check(monitor, "small", "A", 1)["decision"] == "allow")

    monitor.stop()
    unreachable = tailwatch("check", "small", "A", "1", "--url", monitor.url)
    assert (unreachable.returncode, unreachable.stdout) == (1, "")


def test_a_monitor_that_is_behind_still_lets_a_position_be_closed(start, tmp_path):
    behind = (
        "import os, agents.log.stream_transport as s\n"
        "s.StreamTransport.backlogged = property(lambda _: os.path.exists('behind'))"
    )
    monitor = open_market(start("run", write_desk(tmp_path), **chaos.patched(tmp_path, behind)))
    (tmp_path / "behind").touch()
    reasons = [check(monitor, "small", "A", n, reserve=True)["reason"] for n in (1, -11, -10, -1)]
    assert reasons == ["catching_up", "catching_up", "closes_position", "catching_up"]


def test_two_kafka_workers_answer_as_one(site, tmp_path):
    site.config = write_desk(tmp_path)
    workers = site.shared_by(site.add_worker(), site.add_worker())
    other, owner = sorted(workers, key=lambda each: "firm" in exported_books(each))
    open_market(other)
    calls = [(worker, book, "A", 30) for worker in workers for book in ("left", "right")] * 25
    made = [(call, name) for call, name in zip(calls, reserve_at_once(calls), strict=True) if name]
    assert len(made) == 33
    (_, book, *_), name = made[0]
    assert other.request(f"/books/{book}/reservations/{name}", method="DELETE")[0] == 200

    fills = [fill("http", "left", "B", 1), fill("topic", "left", "B", 2)]
    assert other.request("/fills", fills[0])[0] == 200
    assert other.get("/books/firm")["gross"] == 100
    site.produce([(None, json.dumps(each).encode()) for each in fills * 2], "fills")
    eventually(lambda: held(other, "left") == {"B": 3})
    assert other.request("/books/right/positions", {"B": 4}, "PUT")[0] == 200

    owner.stop(signal.SIGKILL)
    assert check(other, "left", "A", 1)["reason"] == "unavailable"
    [limit] = eventually(lambda: check(other, "left", "A", 1)["limits"])
    assert (limit["before"], limit["after_reserved"]) == (700, 800 + 32 * 3000)
    assert other.request("/fills", fills)[1]["applied"]
    assert held(other, "left") == {"B": 3}
    assert "Traceback" not in owner.log + other.log


def test_a_worker_whose_positions_are_not_the_leads_says_so_and_is_mended(site, tmp_path):
    files, config = {}, write_desk(tmp_path).read_text()
    for name in ("one.toml", "other.toml"):
        site.config = tmp_path / name
        site.config.write_text(config)
        files[site.add_worker()] = site.config
    site.shared_by(*files)
    other, lead = sorted(files, key=lambda each: each.metric("tailwatch_ticks_total") is not None)
    open_market(lead)

    changed = config + "left.positions = { A = 7 }\n"
    files[lead].write_text(changed)
    eventually(lambda: "differ from the lead's" in other.problems())
    own = min(exported_books(other))
    eventually(lambda: other.get(f"/books/{quote(own, '')}")["status"] == "stale")
    assert lead.request("/fills", fill("between", "left", "B", 1))[0] == 200
    files[other].write_text(changed)
    other.wait_for_log("takes the lead's checkpoint")
    site.shared_by(lead, other)
    for worker in files:
        eventually(lambda w=worker: w.get("/books/left").get("gross") == 800)
        [limit] = eventually(lambda w=worker: check(w, "left", "A", 1)["limits"])
        assert limit["before"] == 800
