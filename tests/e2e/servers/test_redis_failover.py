"""The monitor follows Redis's primary, and makes good what the new one lacks."""

import signal
from contextlib import closing

import pytest

from agents.storage import keys
from tests.support.monitor_process import eventually
from tests.support.order_desk import check, entries, fill, held, open_market, write_desk
from tests.support.servers.redis_failover import OneAddress, replica_of, sentinels_of


@pytest.fixture
def replica(redis_server, tmp_path):
    with replica_of(redis_server, tmp_path / "replica") as replica:
        yield replica


def allows(monitor):
    return check(monitor, "risky", "A", 1)["decision"] == "allow"


@pytest.mark.parametrize("fate", ["demoted", "killed", "frozen"])
def test_behind_one_address_work_resumes_and_lost_writes_are_made_good(
    start, redis_server, replica, tmp_path, fate
):
    with closing(OneAddress(redis_server)) as address:
        run = ("run", write_desk(tmp_path), "--redis", address.url)
        monitor = open_market(start(*run))
        replica.command("REPLICAOF", "NO", "ONE")  # so it never hears of the next two
        assert monitor.request("/fills", fill("lost", "free", "B", 3))[0] < 300
        reservation = check(monitor, "small", "A", 80, reserve=True)["reservation"]
        assert reservation

        checkpoint, address.target = replica.command("GET", keys.checkpoint(0)), replica
        if fate == "demoted":
            redis_server.command("REPLICAOF", "127.0.0.1", replica.port)
        elif fate == "killed":
            redis_server.kill()
        else:
            redis_server.freeze()
        eventually(lambda: monitor.request("/fills", fill("new", "free", "B", 10))[0] < 300, 20)
        eventually(lambda: allows(monitor) and monitor.metric("tailwatch_redis_rollbacks_total"))
        assert "Redis has lost the last" in monitor.log
        audit = entries(monitor, "tailwatch:audit")
        assert [each.get("reservation") for each in audit].count(reservation) == 1

        eventually(lambda: replica.command("GET", keys.checkpoint(0)) != checkpoint, 10)
        monitor.stop(signal.SIGKILL)
        monitor = open_market(start(*run))
        assert held(monitor, "free")["B"] == 13
        assert check(monitor, "small", "A", 20)["reason"] == "limit_exceeded"


def test_a_sentinel_url_follows_the_primary(start, redis_server, replica, tmp_path):
    with sentinels_of(redis_server, tmp_path, count=1) as url:
        monitor = open_market(start("run", write_desk(tmp_path), "--redis", url))
        assert monitor.request("/fills", fill("before", "free", "B", 3))[0] < 300
        redis_server.kill()
        monitor.wait_for_log(f"the primary of risk is now 127.0.0.1:{replica.port}")
        eventually(lambda: monitor.request("/fills", fill("after", "free", "B", 10))[0] < 300)
        eventually(lambda: held(monitor, "free").get("B") == 13 and allows(monitor))
        eventually(lambda: replica.command("GET", "tailwatch:book:free"))
        assert monitor.stop() == 0
