"""A whole monitor on a mapped WebSocket, beside a bare aiohttp client that only parses.

The server writes frames that it made beforehand, so it holds neither back.
"""

import argparse
import asyncio
import base64
import hashlib
import json
import re
import socket
import statistics
import tempfile
import threading
import time
from pathlib import Path

import aiohttp
import msgspec
import numpy as np

from tests.support.monitor_process import Monitor

SYMBOLS = 100
CONFIG = """
[sources.vendor]
kind = "websocket"
url = "ws://127.0.0.1:{port}/"
rows = "payload.items"
where = {{ ev = "T" }}
fields = {{ symbol = "inst.code", price = "px", timestamp = "ms" }}

[books.desk]
positions = {{ S0 = 100, S1 = -100 }}
"""


def frames(count):
    """One trade in each message."""
    prices = 100 + np.random.default_rng(0).normal(0, 0.01, count).round(4)
    now, made = int(time.time() * 1000), []
    for at, price in enumerate(prices.tolist()):
        trade = {"ev": "T", "inst": {"code": f"S{at % SYMBOLS}"}, "px": price, "qty": 100}
        text = msgspec.json.encode({"seq": at, "payload": {"items": [trade | {"ms": now}]}})
        assert len(text) < 126
        made.append(bytes([0x81, len(text)]) + text)
    return b"".join(made)


def serve_once(listening, data, go, started):
    connection, _ = listening.accept()
    key = re.search(rb"Sec-WebSocket-Key: (\S+)", connection.recv(65536), re.IGNORECASE)[1]
    accept = base64.b64encode(hashlib.sha1(key + b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11").digest())
    connection.sendall(
        b"HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        b"Sec-WebSocket-Accept: %s\r\n\r\n" % accept
    )
    go.wait()
    started.append(time.perf_counter())
    connection.sendall(data)
    while connection.recv(65536):
        pass


def rate(client, count):
    """Messages a second, from the first that is sent until the client has dealt with the last."""
    with socket.create_server(("127.0.0.1", 0)) as listening:
        go, started = threading.Event(), []
        arguments = listening, frames(count), go, started
        threading.Thread(target=serve_once, args=arguments, daemon=True).start()
        return count / (client(listening.getsockname()[1], count, go) - started[0])


def bare(parse):
    async def read(port, count, go):
        async with aiohttp.ClientSession() as session:
            connection = await session.ws_connect(f"ws://127.0.0.1:{port}/")
            go.set()
            async for message in connection:
                parse(message.data)
                if not (count := count - 1):
                    return time.perf_counter()

    return lambda *arguments: asyncio.run(read(*arguments))


def monitor(port, count, go):
    with tempfile.TemporaryDirectory() as directory:
        (config := Path(directory, "desk.toml")).write_text(CONFIG.format(port=port))
        running = Monitor(Path(directory), "run", config)
        try:
            running.ready()
            go.set()
            while running.metric("tailwatch_ticks_total") < count:
                time.sleep(0.1)
            return time.perf_counter()
        finally:
            running.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    clients = {
        "aiohttp, json.loads": bare(json.loads),
        "aiohttp, msgspec": bare(msgspec.json.decode),
        "tailwatch, to its figures": monitor,
    }
    rates = {name: [] for name in clients}
    for _ in range(options.rounds):
        for name, client in clients.items():
            rates[name].append(rate(client, options.messages))
    ours = statistics.median(rates["tailwatch, to its figures"])
    for name, each in rates.items():
        middle, spread = statistics.median(each), f"{min(each):,.0f} to {max(each):,.0f}"
        print(f"{name:26} {middle:9,.0f} a second ({spread}); ours is {ours / middle:.2f} of that")


if __name__ == "__main__":
    main()
