"""The text that is written directly, against the text that prometheus_client writes."""

import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, Gauge, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from agents.worker.exposition import family, labels
from agents.worker.metrics import Metrics, MetricsView
from riskcore.results import Estimate, Expiring, GreekFigures, LimitFigure, Tally
from tests.support.fake_service import book, figure
from tests.support.many_books import many_instruments

AWKWARD = 'a "b" \\n \n{é},x="1"} 2\\'
# What prometheus_client wrote for `every_series()`, less the histograms.
LIBRARY_TEXT = Path(__file__).with_name("prometheus_client.txt")


def every_series():
    tested = {"kupiec_p": 1e-300, "christoffersen_p": 1 / 3, "z2": -0.25, "cvar_zone": "red"}
    full = book(
        AWKWARD,
        value=123456789.125,
        coverage=np.float64(0.93),
        estimated=[Estimate("A", "young"), Estimate("B", "old_price"), Estimate("C", "young")],
        greeks=GreekFigures(1e22, -2.5e-7, 3.0, -4.0),
        expiring=[Expiring("A", "2024-01-02")],
        limits=[LimitFigure(AWKWARD, "var", 5, 4, 1.25, "violated")],
        risk=[
            figure(var_interval=(140.5, 170.25), **tested),
            figure(horizon="1d", confidence=0.975, var=math.nan, cvar=math.inf, doubtful=True),
        ],
    )
    warming = book(
        "warming",
        status="warming",
        value=None,
        market_open=False,
        limits=[LimitFigure("gross", "gross", None, 4, None, "unknown")],
        risk=[figure(var=None, cvar=None, frozen_var=None, observations=0, breaches=0, zone=None)],
    )
    instruments = many_instruments(2)
    instruments[0].symbol, instruments[1].volatility[0].garch = AWKWARD, None
    return MetricsView(
        books=[full, warming],
        instruments=instruments,
        tally=Tally(2**53, {"late": 2}, 3, 1, 8, {"duplicate": 4}, 6),
        feed_age_seconds=1.5,
        consumer_lag=7,
        dependencies={"redis": True, "kafka": False},
        ready=True,
        checkpoint_age_seconds=12.5,
        configured={AWKWARD: "evt", "warming": "evt"},
        lost_messages=9,
        faults={"publish": False},
        redis_rollbacks=11,
    )


def parsed(text):
    return {each.name: each for each in text_string_to_metric_families(text.decode())}


def test_the_parser_reads_every_family_as_it_reads_the_librarys():
    ours, theirs = parsed(Metrics(every_series).render()), parsed(LIBRARY_TEXT.read_bytes())
    assert all(each.samples for each in theirs.values())
    for name, expected in theirs.items():
        # A later reason for a rejection may add a series.
        assert [each for each in expected.samples if each not in ours[name].samples] == []
        assert (ours[name].type, ours[name].documentation) == (
            expected.type,
            expected.documentation,
        )


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("promtool") is None, reason="promtool is not on PATH")
def test_promtool_stores_the_same_values_as_from_the_librarys_text(tmp_path):
    def promtool(*words, text=None):
        return subprocess.run(["promtool", *words], input=text, capture_output=True, check=True)

    def stored(name, text):
        # It imports only OpenMetrics, whose samples are the same but for a timestamp.
        samples = [line + b" 1\n" for line in text.splitlines() if not line.startswith(b"#")]
        source, blocks = tmp_path / f"{name}.txt", tmp_path / name
        source.write_bytes(b"".join(samples) + b"# EOF\n")
        (blocks / "wal").mkdir(parents=True)
        promtool("tsdb", "create-blocks-from", "openmetrics", source, blocks)
        lines = promtool("tsdb", "dump", blocks).stdout.splitlines()
        assert len(lines) == len(samples)
        return set(lines)

    text = Metrics(every_series).render()
    assert promtool("check", "metrics", text=text).stderr == b""
    assert stored("ours", text) >= stored("theirs", LIBRARY_TEXT.read_bytes())


@given(st.text(), st.floats(allow_nan=False, allow_infinity=False))
def test_any_label_and_number_is_written_as_the_library_would(name, value):
    registry = CollectorRegistry()
    Gauge("tailwatch_x", "X.", ["book"], registry=registry).labels(name).set(value)
    ours, number = b"".join(family("x", "X.", [labels(book=name)], [value])).rsplit(b" ", 1)
    assert (ours, float(number)) == (generate_latest(registry).rsplit(b" ", 1)[0], value)


def test_a_long_family_comes_in_pieces_and_each_value_keeps_its_labels():
    values = [None if number % 7 == 0 else number for number in range(4500)]
    pieces = list(family("x", "X.", [labels(at=str(at)) for at in range(4500)], values))
    samples = parsed(b"".join(pieces))["tailwatch_x"].samples
    assert [(int(each.labels["at"]), each.value) for each in samples] == [
        (value, value) for value in values if value is not None
    ]
    assert max(piece.count(b"\n") for piece in pieces) <= 2000
