"""Workers that share one Kafka prefix and one Redis, and the producers that feed them."""

import asyncio
import threading
import uuid
from functools import cached_property

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic
from prometheus_client.parser import text_string_to_metric_families

from agents.log.kafka.address import parse_broker
from monitor.clients.broker_client import connect_broker
from monitor.config import load_config
from monitor.files.source import read_ticks
from tests.support import chaos
from tests.support.monitor_process import PATIENCE, eventually, tailwatch
from tests.support.sharing import once_per_run


def exported_books(worker):
    return {
        sample.labels["book"]
        for family in text_string_to_metric_families(worker.get("/metrics"))
        for sample in family.samples
        if "book" in sample.labels and sample.name != "tailwatch_book_configured"
    }


class Site:
    """`start` is the fixture of that name."""

    def __init__(self, start, kafka, redis, **variables):
        self.kafka, self.redis = kafka, redis
        self.redis_url = redis.url  # as the workers are given it
        self._servers = kafka.url.removeprefix("kafka://")
        self.prefix = f"test-{uuid.uuid4().hex}"
        self.url = f"{kafka.url}?prefix={self.prefix}"
        self.config = chaos.CONFIG
        self.workers = []
        self._start, self._variables = start, variables

    @property
    def books(self):
        return set(load_config(self.config).books)

    @property
    def running(self):
        return [each for each in self.workers if each.process.poll() is None]

    def add_worker(self, **variables):
        addresses = ("--broker", self.url, "--redis", self.redis_url)
        self.workers.append(
            self._start("run", self.config, *addresses, **self._variables | variables)
        )
        return self.workers[-1]

    def shared_by(self, *workers):
        """Wait until these workers are ready, each has books, and no book has two of them."""
        books = sorted(self.books)

        def probe():
            owned = [exported_books(each) for each in workers]
            ready = all(each.request("/readyz")[0] == 200 for each in workers)
            return ready and all(owned) and sorted(b for each in owned for b in each) == books

        eventually(probe, PATIENCE, every=0.25)  # scraping more often slows the workers
        return workers

    def metric(self, name, **labels):
        """From the one worker that exports it; None while none or several do."""
        values = [each.metric(name, **labels) for each in self.running]
        values = [value for value in values if value is not None]
        return values[0] if len(values) == 1 else None

    def feed(self, *arguments, **options):
        result = tailwatch("feed", *arguments, "--broker", self.url, **options)
        assert result.returncode == 0, result.stderr
        return result.stdout

    @cached_property
    def admin(self):
        return AdminClient({"bootstrap.servers": self._servers, "log_level": 0})

    def create_topic(self, topic, partitions=1, settings=None):
        new = NewTopic(f"{self.prefix}.{topic}", partitions, config=settings or {})
        self.admin.create_topics([new])[new.topic].result(30)
        eventually(lambda: new.topic in self.admin.list_topics(timeout=30).topics)

    def producer(self, settings=None):
        """One that shares no code with the monitor."""
        return Producer(
            {
                "bootstrap.servers": self._servers,
                "enable.idempotence": True,
                "sticky.partitioning.linger.ms": 0,  # messages without a key go everywhere
                "log_level": 0,
                **(settings or {}),
            }
        )

    @cached_property
    def _usual_producer(self):
        return self.producer({"batch.size": 2000})

    def produce(self, messages, topic="ticks", producer=None):
        """Send each (key, value), and wait until the broker has them."""
        producer = self._usual_producer if producer is None else producer
        errors = []
        for key, value in messages:
            name = f"{self.prefix}.{topic}"
            producer.produce(name, value, key, on_delivery=lambda error, _: errors.append(error))
        assert producer.flush(60) == 0
        assert not any(errors), next(filter(None, errors))

    def assert_reaches(self, reference, exact_ticks=True):
        chaos.wait_until_caught_up(self.redis.url, reference)
        eventually(lambda: all(w.metric("tailwatch_ready") for w in self.running))
        eventually(
            lambda: not any(w.metric("tailwatch_consumer_lag_messages") for w in self.running)
        )
        chaos.assert_matches(self.redis.url, reference)
        if exact_ticks:
            # The count is taken before a round's figures, so it may trail them by a round.
            eventually(lambda: (self.metric("tailwatch_ticks_total") or 0) >= reference.ticks, 10)
            counted = self.metric("tailwatch_ticks_total")
            assert counted == reference.ticks, f"{counted} ticks, not {reference.ticks}"
        for worker in self.workers:
            assert "Traceback" not in worker.log, worker.log


def _batches(files):
    return list(read_ticks(files).batches(4000))


class Trickle:
    """Sends a recording from a thread, ever more slowly so that it lasts until `finish`.

    Two thirds of it go in about `seconds`.
    """

    def __init__(self, url, files, seconds, copies=1):
        self._batches = once_per_run(_batches, files)
        self._seconds, self._copies, self._sent = seconds, copies, 0
        self._hurry, self._finished = threading.Event(), threading.Event()
        sending = self._send(parse_broker(url))
        threading.Thread(target=asyncio.run, args=[sending], daemon=True).start()

    def finish(self):
        """Wait for as long as the sending advances, which depends on the machine's load."""
        self._hurry.set()
        sent = self._sent
        while not self._finished.wait(45):
            assert self._sent > sent, f"the sending stopped at batch {sent}"
            sent = self._sent

    async def _send(self, address):
        async with connect_broker(address) as client:
            for sent, ticks in enumerate(self._batches):
                for _ in range(self._copies):
                    await client.send_recorded(ticks)
                self._sent += 1
                pause = self._seconds / (len(self._batches) - sent)
                await asyncio.to_thread(self._hurry.wait, pause)
            await client.finish()
        self._finished.set()
