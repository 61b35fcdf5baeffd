"""What a pinned release stored opens whole, and carries on to the figures that it reached."""

import pytest

from riskcore import RiskEngine
from tests.compatibility import files
from tests.compatibility.process import lasting
from tests.compatibility.states.corrected import with_corrections
from tests.compatibility.states.embedded import EmbeddedSite
from tests.compatibility.states.engine import engine_settings, from_plain, play_engine
from tests.compatibility.states.figures import differences, figures
from tests.compatibility.states.kafka import KafkaSite
from tests.compatibility.states.steps import play
from tests.support.chaos import patched

# By then the segments are written, and the events since the old checkpoints are announced.
CRASH_AT_THE_MANIFEST = """
import os
import tests.compatibility.clock.sitecustomize
from agents.storage.store import ShardStore
ShardStore.save_checkpoint = lambda *_: os._exit(77)
"""


def reached_by(release, site):
    bars = engine_settings(release / "desk.toml").bars
    return with_corrections(files.read(release / site / "figures.json.xz"), release, bars)


def test_an_engines_state(release):
    settings = engine_settings(release / "desk.toml")
    reached = reached_by(release, "engine")
    engine = RiskEngine(settings, from_plain(files.read(release / "engine" / "state.msgpack.xz")))
    for stage, steps in (("opened", []), ("carried_on", files.read(release / "steps.json.xz"))):
        assert_none(differences(reached[stage], play_engine(engine, settings, steps), stage))


@pytest.mark.slow
def test_an_embedded_data_directory(release, tmp_path):
    (site := EmbeddedSite(tmp_path)).restore(release / site.name)
    assert_carries_on(site, release)


@pytest.mark.slow
def test_four_kafka_shards_after_a_crash_at_the_first_checkpoint(
    release, tmp_path, kafka_server, redis_server
):
    site = KafkaSite(tmp_path, kafka_server, redis_server, release.name)
    site.restore(release / site.name)
    clock = reached_by(release, site.name)["stopped_at"]
    crashing = site.monitor(release / "desk.toml", clock, patched(tmp_path, CRASH_AT_THE_MANIFEST))
    assert crashing.exit_code() == 77
    assert_carries_on(site, release)


@pytest.mark.parametrize("site", ["embedded", "kafka"])
def test_a_stored_state_has_something_to_lose(release, site):
    reached = files.read(release / site / "figures.json.xz")
    books = reached["opened"]["books"]
    assert {book["status"] for book in books.values()} == {"ok"}
    assert all(sum(figure["breaches"] for figure in book["risk"]) for book in books.values())
    assert books["rates"]["limits"][0]["state"] == "violated"
    assert reached["opened"]["metrics"]["tailwatch_fills_total"] > 0
    reserved = reached["answers"][0]["body"]["limits"][0]
    assert reserved["after_reserved"] > reserved["after"]


def assert_carries_on(site, release):
    reached = reached_by(release, site.name)
    # The monitor's clock resumes where it stopped, or the reservation would have timed out.
    with site.monitor(release / "desk.toml", reached["stopped_at"]) as monitor:

        def assert_shows(stage):
            assert_none(lasting(lambda: differences(reached[stage], figures(monitor), stage)))

        assert_shows("opened")
        answers = play(files.read(release / "steps.json.xz"), monitor, site, release)
        assert_none(differences(reached["answers"], answers, "answers"))
        assert_shows("carried_on")


def assert_none(found):
    assert not found, "\n".join([f"{len(found)} differences from the release:", *found[:20]])
