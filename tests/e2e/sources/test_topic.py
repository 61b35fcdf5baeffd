"""A firm's Avro fills reach the books once each, whatever happens to the monitor."""

import base64
import itertools
import json
import signal
import threading
from contextlib import contextmanager
from decimal import Decimal
from urllib.parse import quote

import pytest

from tests.support.monitor_process import eventually
from tests.support.order_desk import held, write_desk
from tests.support.servers.schema_registry import PASSWORD, USER, SchemaRegistry

TYPES = {
    "execId": "long",
    "account": "string",
    "sym": "string",
    "side": {"type": "enum", "name": "Side", "symbols": ["BUY", "SELL"]},
    "qty": "long",
    "px": ["null", {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}],
}
SCHEMA = {
    "type": "record",
    "name": "Execution",
    "fields": [{"name": name, "type": kind} for name, kind in TYPES.items()],
}
SOURCE = """
[sources.executions]
kind = "kafka"
topic = "{topic}"
gives = "fills"
format = "avro"
registry = "{registry}"
books = {{ ACC-7 = "free" }}
fields = {{ id = "execId", book = "account", symbol = "sym", quantity = "qty", price = "px" }}
"""
PARTITIONS = 3


class OrderSystem:
    """Writes fills, and keeps what they add up to."""

    def __init__(self, site, registry):
        site.create_topic("oms", PARTITIONS)
        self.topic, self.count, self.positions = f"{site.prefix}.oms", 0, {"A": 1, "B": 0}
        self._numbers = itertools.count(1)
        self.write, self._producer = registry.serializer(self.topic, SCHEMA), site.producer()
        url = registry.url_with("${REGISTRY_KEY}")
        self.table = SOURCE.format(topic=self.topic, registry=url)

    def send(self, count, spoil=False):
        for index, number in enumerate(itertools.islice(self._numbers, count)):
            symbol, sold = "AB"[number % 2], number % 5 == 0
            terms = {"sym": symbol, "side": "SELL" if sold else "BUY", "qty": number}
            value = self.write({"execId": number, "account": "ACC-7", "px": Decimal(100)} | terms)
            for each in [value[:-3], value] if spoil and not index else [value]:
                self._producer.produce(self.topic, each, partition=number % PARTITIONS)
            self.positions[symbol] += -number if sold else number
        self.count += count
        assert self._producer.flush(60) == 0

    @contextmanager
    def trading(self):
        def trade():
            while not done.wait(0.01):
                self.send(5)

        done, thread = threading.Event(), threading.Thread(target=trade)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def assert_applied_once(self, monitor):
        eventually(lambda: applied(monitor) >= self.count)
        eventually(lambda: held(monitor, "free") == self.positions, 10)
        assert applied(monitor) == self.count
        eventually(lambda: status(monitor)["state"] == "up")


@pytest.fixture
def registry():
    with SchemaRegistry() as registry:
        yield registry


@pytest.fixture
def orders(site, registry):
    return OrderSystem(site, registry)


def write_config(directory, table):
    path = write_desk(directory)
    path.write_text(path.read_text() + table)
    return path


def status(monitor):
    return eventually(lambda: monitor.get("/sources").get("sources"))[0]


def applied(monitor):
    return monitor.metric("tailwatch_fills_total") or 0


def test_avro_fills_apply_once_each_across_a_kill(start, site, registry, orders, tmp_path):
    config = write_config(tmp_path, f'{orders.table}broker = "{site.kafka.url}"\n')
    orders.send(3)  # before the first start, so the opening positions have them
    orders.count, orders.positions = 0, {"A": 1, "B": 0}
    first = start("run", config, REGISTRY_KEY=PASSWORD).ready()
    eventually(lambda: status(first)["state"] == "up")

    registry.failures += [(401, {})] * 2
    orders.send(30, spoil=True)
    refused = eventually(lambda: status(first)["problem"])
    assert "refused the user name or the password" in refused
    orders.assert_applied_once(first)
    assert status(first)["rejected"] == 1
    assert "partition 1 offset 1: not Avro of schema 1" in status(first)["last_rejection"]
    shown = [refused, first.get("/metrics"), json.dumps(first.get("/sources"))]

    with orders.trading():
        eventually(lambda: applied(first) > 100)
        first.stop(signal.SIGKILL)
    orders.send(1000)
    second = start("run", config, REGISTRY_KEY=PASSWORD).ready()

    orders.assert_applied_once(second)
    assert second.metric("tailwatch_source_up", source="executions") == 1
    assert status(second)["fills"] < orders.count - 30, "it read the topic again from the start"
    shown += [first.log, second.log, second.stored()]
    login = base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()
    for text, secret in itertools.product(shown, (PASSWORD, quote(PASSWORD, safe=""), login)):
        assert secret not in text
    assert "Traceback" not in first.log + second.log


def test_one_of_two_workers_runs_it_and_the_other_takes_over(site, registry, orders, tmp_path):
    site.config = write_config(tmp_path, orders.table)
    workers = [site.add_worker(REGISTRY_KEY=PASSWORD) for _ in range(2)]
    site.shared_by(*workers)
    eventually(lambda: all(status(each)["state"] == "up" for each in workers))

    with orders.trading():
        # The lead may have moved as the second joined, and its old holder takes a moment to stop.
        leader = eventually(lambda: next((each for each in workers if applied(each) > 800), None))
        # Each worker that reads the topic has to ask for the new schema.
        orders.write = registry.serializer(orders.topic, SCHEMA | {"name": "Newer"})
        changed_at = orders.count
        eventually(lambda: applied(leader) > changed_at + 100)
        assert registry.requests.count("/schemas/ids/2") == 1
        leader.stop(signal.SIGKILL)
        [survivor], killed_at = site.running, orders.count
        eventually(lambda: applied(survivor) > killed_at + 100)

    orders.assert_applied_once(survivor)
    assert registry.requests.count("/schemas/ids/2") == 2
    assert "Traceback" not in leader.log + survivor.log
