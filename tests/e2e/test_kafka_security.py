"""Logging in to Kafka, and failing to."""

import json
import time
from urllib.parse import quote

import pytest

from tests.support.monitor_process import eventually, tailwatch
from tests.support.servers.kafka_server import PASSWORD, USER
from tests.support.servers.redis_server import free_port

TICK = json.dumps({"symbol": "SPY", "timestamp": time.time(), "price": 100})


def address(site, form):
    return "kafka://" + form.format(
        k=site.kafka,
        login=f"{USER}:{quote(PASSWORD, safe='')}@127.0.0.1",
        wrong=f"{USER}:secret@127.0.0.1",
        closed=free_port(),
        prefix=f"prefix={site.prefix}",
    )


def test_a_worker_with_scram_over_tls_gets_ticks_from_feeds_that_log_in_every_other_way(site):
    site.url = address(site, "{login}:{k.sasl_tls_port}?{prefix}&sasl=SCRAM-SHA-512&ca={k.ca}")
    worker = site.add_worker().ready()
    for form in [
        "{login}:{k.sasl_port}?{prefix}",
        "{login}:{k.sasl_port}?{prefix}&sasl=SCRAM-SHA-256",
        "127.0.0.1:{k.tls_port}?{prefix}&ca={k.ca}&cert={k.client_cert}&key={k.client_key}",
    ]:
        site.url = address(site, form)
        site.feed("-", input=TICK)

    def arrived():  # the tick's bar may close between two feeds
        late = worker.metric("tailwatch_ticks_rejected_total", reason="late") or 0
        return (worker.metric("tailwatch_ticks_total") or 0) + late

    eventually(lambda: arrived() == 3)
    assert "w0rd" not in worker.log


@pytest.mark.parametrize(
    ("command", "form", "cause"),
    [
        ("run", "{wrong}:{k.sasl_port}", "password"),
        ("run", "127.0.0.1:{closed}", "connection refused"),
        ("feed", "{wrong}:{k.sasl_port}?sasl=SCRAM-SHA-512", "password"),
        ("feed", "127.0.0.1:{closed}", "connection refused"),
        ("feed", "{login}:{k.sasl_tls_port}?ca={k.client_cert}", "not trusted"),
        ("feed", "127.0.0.1:{k.tls_port}?ca={k.ca}", "tls"),
        ("feed", "127.0.0.1:{k.sasl_port}", "sasl"),
        ("feed", "{login}:{k.port}", "sasl"),
        ("feed", "127.0.0.1:{k.port}?tls=true", "tls"),
        ("feed", "127.0.0.1:{k.tls_port}", "tls"),
    ],
)
def test_a_broker_that_refuses_or_is_away_is_one_line_that_names_the_cause(
    site, tmp_path, command, form, cause
):
    arguments = [site.config, "--port", 0, "--redis", site.redis.url] if command == "run" else ["-"]
    broker = address(site, form)
    result = tailwatch(command, *arguments, "--broker", broker, input=TICK, cwd=tmp_path)
    lines = [line for line in result.stderr.splitlines() if "compiling" not in line]
    assert (result.returncode, len(lines)) == (1, 1), result.stderr
    assert "Kafka at 127.0.0.1" in lines[0]
    assert cause in lines[0].lower()
    assert "secret" not in lines[0]
    assert "w0rd" not in lines[0]
