"""What the command does with its stored state, its Redis and a failing agent."""

import shutil
import signal
import struct
import subprocess
import time

import pytest
import redis

from agents.messages.packed import pack_ticks
from agents.storage import keys
from agents.storage.checkpoints.manifest import FORMAT
from riskcore.settings import FeedSettings
from tests.support.chaos import patched
from tests.support.markets import bar_ticks, closes
from tests.support.monitor_process import counts, eventually, tailwatch
from tests.support.servers.redis_server import free_port

TICKS = pack_ticks(bar_ticks(closes(400, 2)))
CONFIG = 'bars = ["1m"]\nbooks.kept.positions = { A = 1 }\nbooks.old.positions = { B = 1 }\n'


@pytest.fixture
def desk(tmp_path):
    (tmp_path / "desk.toml").write_text(CONFIG)
    return tmp_path / "desk.toml"


def wait_for_ticks(monitor):
    eventually(lambda: monitor.metric("tailwatch_ticks_total") == 800)


def test_acknowledged_ticks_survive_a_kill_and_counts_survive_a_new_configuration(
    start, desk, tmp_path
):
    stuck = "import time, agents.shard.replica as s\ns.Replica.apply = lambda *_: time.sleep(600)"
    monitor = start("run", desk, **patched(tmp_path, stuck)).ready()
    assert monitor.request("/ticks", TICKS)[0] == 202
    monitor.stop(signal.SIGKILL)
    monitor = start("run", desk).ready()
    assert monitor.metric("tailwatch_ticks_total") == 800
    before = counts(monitor.get("/books/kept")["risk"])
    assert min(before["1m", "evt", 0.95]) > 0

    second = tailwatch("run", desk, "--port", 0, cwd=tmp_path)
    assert (second.returncode, f"pid {monitor.process.pid}" in second.stderr) == (1, True)
    assert monitor.request("/readyz")[0] == 200
    assert monitor.stop() == 0

    desk.write_text(f'horizons = ["1m", "5m"]\nmodel.window = 300\n{CONFIG.replace("old", "new")}')
    monitor = start("run", desk).ready()
    after = counts(monitor.get("/books/kept")["risk"])
    assert {key: after[key] for key in before} == before
    assert after["5m", "evt", 0.95] == (0, 0)
    assert set(counts(monitor.get("/books/new")["risk"]).values()) == {(0, 0)}
    for note in ("zero: new", "counts: old", "zero: 5m on 1m bars", "the model changed"):
        assert note in monitor.log
    with redis.Redis.from_url(monitor.redis_url) as client:
        assert not client.exists(keys.book("old"))


def test_a_corrupt_or_newer_checkpoint_is_refused_and_nothing_is_written(
    desk, redis_server, stored_checkpoint, tmp_path
):
    corrupt = stored_checkpoint[:-1] + bytes([stored_checkpoint[-1] ^ 1])
    newer = stored_checkpoint[:9] + struct.pack("<I", FORMAT + 1) + stored_checkpoint[13:]
    with redis.Redis.from_url(redis_server.url) as client:
        client.xadd(keys.TICKS, {"data": TICKS})
        for data, cause in ((corrupt, "is corrupt"), (newer, "Run a newer tailwatch")):
            client.set(keys.checkpoint(0), data)
            before = {key: client.dump(key) for key in client.scan_iter()}
            result = tailwatch("run", desk, "--port", 0, "--redis", redis_server.url, cwd=tmp_path)
            assert (result.returncode, cause in result.stderr) == (1, True), result.stderr
            assert {key: client.dump(key) for key in client.scan_iter()} == before


@pytest.mark.skipif(shutil.which("openssl") is None, reason="openssl is not on PATH")
def test_redis_with_a_password_and_tls_works_and_a_wrong_login_is_named(
    start, desk, redis_server, tmp_path
):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "cert.pem", free_port()
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *names], check=True, capture_output=True)
    with redis.Redis.from_url(redis_server.url) as client:
        client.config_set(
            *("tls-cert-file", str(certificate), "tls-key-file", str(key), "tls-port", port),
            *("tls-auth-clients", "no", "requirepass", "s3cret/+"),
        )
    for url, cause in (
        (f"rediss://:s3cret%2F%2B@127.0.0.1:{port}", "certificate"),
        (f"redis://:s3cret@127.0.0.1:{redis_server.port}", "password"),
    ):
        result = tailwatch("run", desk, "--port", 0, "--redis", url, cwd=tmp_path)
        assert (result.returncode, cause in result.stderr) == (1, True), result.stderr
        assert "s3cret" not in result.stderr
    url = f"rediss://:s3cret%2F%2B@127.0.0.1:{port}?ssl_ca_certs={certificate}"
    monitor = start("run", desk, TAILWATCH_REDIS=url).ready()
    assert monitor.request("/ticks", TICKS)[0] == 202
    wait_for_ticks(monitor)
    assert monitor.stop() == 0
    assert "s3cret" not in monitor.log


def test_an_agents_exception_exits_with_1_and_the_next_start_applies_its_input(
    start, desk, tmp_path
):
    broken = "import agents.shard.replica\nagents.shard.replica.Replica.apply = lambda *_: 1 / 0"
    monitor = start("run", desk, **patched(tmp_path, broken)).ready()
    with redis.Redis.from_url(monitor.redis_url) as client:
        client.xadd(keys.TICKS, {"data": TICKS})
    assert monitor.process.wait(60) == 1
    assert "an agent failed with ZeroDivisionError" in monitor.log
    wait_for_ticks(start("run", desk).ready())


def test_all_the_symbols_allowed_by_default_outlast_a_restart_and_one_more_is_refused(start, desk):
    def tick(symbol):
        return {"symbol": symbol, "timestamp": time.time(), "price": 100}

    room = FeedSettings().max_symbols - 2
    monitor = start("run", desk).ready()
    assert monitor.request("/ticks", [tick(f"S{number}") for number in range(room)])[0] == 202
    eventually(lambda: monitor.metric("tailwatch_ticks_total") == room)
    assert monitor.stop(signal.SIGTERM) == 0
    monitor = start("run", desk).ready()
    assert monitor.get(f"/instruments/S{room - 1}")["price"] == 100
    assert "max_symbols" in str(monitor.request("/ticks", tick("ANOTHER"))[1])
