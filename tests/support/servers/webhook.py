"""A receiver on loopback for Alertmanager's messages, and the shipped routing pointed at it."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.support.deployment import read_yaml


@contextmanager
def receiver(on_message):
    """Gives its URL, and calls `on_message` with each message's alerts."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            on_message(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def hurried_routing(url, wait="1s"):
    settings = read_yaml("alertmanager/alertmanager.yml")
    for route in (settings["route"], *settings["route"]["routes"]):
        route.update(group_wait=wait, group_interval=wait)
    settings["receivers"][0]["webhook_configs"] = [{"url": url}]
    return settings
