import json
import time
from unittest.mock import create_autospec

from typer.testing import CliRunner

from agents.log.kafka.cluster import Cluster
from monitor.cli import app
from monitor.clients import broker_client
from tests.support.markets import rows_of


def test_a_piped_negative_price_reaches_the_broker_only_for_a_signed_symbol(monkeypatch):
    cluster = create_autospec(Cluster, instance=True)
    monkeypatch.setattr(broker_client, "Cluster", lambda _: cluster)
    now = time.time_ns()
    lines = [json.dumps({"symbol": s, "timestamp": now, "price": -37.63}) for s in ("WTI", "SPY")]
    command = ["feed", "-", "--broker", "kafka://127.0.0.1:9092", "--signed", "WTI"]
    result = CliRunner().invoke(app, command, input="\n".join(lines) + "\n")
    assert result.stdout == "1 accepted, 1 rejected (bad_price 1)\n"
    (written,) = cluster.write_ticks.await_args_list
    assert list(rows_of(*written.args)) == [("WTI", now, -37.63)]
