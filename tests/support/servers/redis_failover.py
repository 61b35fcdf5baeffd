"""A Redis primary with its replica, and the two ways in which clients are led to the new one."""

import socket
import threading
from contextlib import ExitStack, contextmanager, suppress

from tests.support.monitor_process import eventually
from tests.support.servers.redis_server import RedisServer, free_port

SERVICE = "risk"


@contextmanager
def started(server):
    server.start()
    try:
        yield server
    finally:
        server.kill()


@contextmanager
def replica_of(primary, directory):
    primary.command("CONFIG SET", "repl-diskless-sync-delay", 0)
    with started(RedisServer(directory, "--replicaof", "127.0.0.1", primary.port)) as replica:
        eventually(lambda: replica.command("INFO")["master_link_status"] == "up")
        yield replica


@contextmanager
def sentinels_of(primary, directory, count=3):
    """Yields a URL that names them."""
    with ExitStack() as running:
        sentinels = []
        for number in range(count):
            settings = directory / f"sentinel-{number}.conf"
            settings.write_text(
                f"sentinel monitor {SERVICE} 127.0.0.1 {primary.port} {count // 2 + 1}\n"
                f"sentinel down-after-milliseconds {SERVICE} 2000\n"
                f"sentinel failover-timeout {SERVICE} 5000\n"
            )
            server = RedisServer(directory / f"sentinel-{number}", settings, "--sentinel")
            sentinels.append(running.enter_context(started(server)))

        def knows_all(sentinel):
            known = sentinel.command("INFO")["master0"]
            return known["slaves"] == 1 and known["sentinels"] == count

        eventually(lambda: all(map(knows_all, sentinels)))
        hosts = ",".join(f"127.0.0.1:{each.port}" for each in sentinels)
        yield f"redis+sentinel://{hosts}/{SERVICE}"


class OneAddress:
    """Leads each new connection to `target`. As with a name in DNS, open ones stay as they are."""

    def __init__(self, target):
        self.target = target
        self._listener = socket.create_server(("127.0.0.1", port := free_port()))
        self.url = f"redis://127.0.0.1:{port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=[client], daemon=True).start()

    def _relay(self, client):
        address = "127.0.0.1", self.target.port
        with suppress(OSError), client, socket.create_connection(address) as server:
            answers = threading.Thread(target=_copy, args=[server, client], daemon=True)
            answers.start()
            _copy(client, server)
            answers.join()


def _copy(source, sink):
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(2**16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
