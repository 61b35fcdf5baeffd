import json
import os
import shutil
import socket
import subprocess
import sys

import pytest
import redis

from monitor.errors import InputError, RunError
from monitor.server import embedded
from monitor.server.embedded import EmbeddedServer
from tests.support.servers.redis_server import free_port

KILLED_MONITOR = """
import os, pathlib, sys, redis
from monitor.server import embedded
embedded.PREFERRED_PORT = 0
with embedded.EmbeddedServer(pathlib.Path(sys.argv[1])) as server:
    redis.from_url(server.url).set("kept", "yes")
    os.kill(os.getpid(), 9)
"""


@pytest.fixture(autouse=True)
def port(monkeypatch):
    monkeypatch.setattr(embedded, "PREFERRED_PORT", free_port())
    return embedded.PREFERRED_PORT


def test_data_outlives_a_restart_and_the_server_does_not(tmp_path, port):
    with EmbeddedServer(tmp_path / "my dätä") as server, redis.from_url(server.url) as client:
        assert server.url == f"redis://127.0.0.1:{port}"
        assert client.config_get("bind") == {"bind": "127.0.0.1"}
        client.set("kept", "yes")
        pid = client.info()["process_id"]
        assert os.getsid(pid) != os.getsid(0)
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)
    with EmbeddedServer(tmp_path / "my dätä") as server, redis.from_url(server.url) as client:
        assert client.get("kept") == b"yes"


def test_busy_port_is_left_to_its_owner(tmp_path, port):
    with socket.create_server(("127.0.0.1", port)), EmbeddedServer(tmp_path) as server:
        assert not server.url.endswith(f":{port}")
        assert redis.from_url(server.url).ping()


def test_second_monitor_is_told_who_holds_the_directory(tmp_path):
    with EmbeddedServer(tmp_path) as server:
        with pytest.raises(RunError, match=f"pid {os.getpid()};"), EmbeddedServer(tmp_path):
            pass
        assert redis.from_url(server.url).ping()


def test_server_left_by_a_killed_monitor_is_replaced_without_loss(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED_MONITOR, tmp_path]).returncode == -9
    orphan = ("127.0.0.1", json.loads((tmp_path / "server.json").read_text())["port"])
    socket.create_connection(orphan).close()
    with EmbeddedServer(tmp_path) as server:
        assert redis.from_url(server.url).get("kept") == b"yes"
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(orphan)


def test_copy_of_a_live_directory_leaves_the_original_server_alone(tmp_path):
    with EmbeddedServer(tmp_path / "a") as original:
        with EmbeddedServer(shutil.copytree(tmp_path / "a", tmp_path / "b")) as copy:
            assert copy.url != original.url
        assert redis.from_url(original.url).ping()


def test_damaged_data_gives_the_servers_own_cause(tmp_path):
    with EmbeddedServer(tmp_path):
        pass
    next(tmp_path.glob("appendonlydir/*.incr.aof")).write_text("damaged\r\n")
    with pytest.raises(RunError, match="Bad file format"), EmbeddedServer(tmp_path):
        pass


def test_file_in_place_of_the_directory_is_refused(tmp_path):
    (tmp_path / "data").touch()
    with pytest.raises(InputError, match="is a file"), EmbeddedServer(tmp_path / "data"):
        pass
