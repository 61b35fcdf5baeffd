"""Write a release's folder with the code that is installed. pin.py runs this inside an export."""

import lzma
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from agents.messages.packed import pack_ticks
from riskcore import RiskEngine
from tests.compatibility import files
from tests.compatibility.market import write_history
from tests.compatibility.process import settled
from tests.compatibility.states import scenario
from tests.compatibility.states.embedded import EmbeddedSite
from tests.compatibility.states.engine import engine_settings, play_engine, to_plain
from tests.compatibility.states.figures import figures
from tests.compatibility.states.kafka import KafkaSite
from tests.compatibility.states.steps import play
from tests.compatibility.surface.commands import command_facts
from tests.compatibility.surface.configuration import configuration_facts
from tests.compatibility.surface.facts import write_facts
from tests.compatibility.surface.python import python_facts
from tests.compatibility.surface.tour import toured
from tests.support.servers.kafka_server import KafkaServer
from tests.support.servers.redis_server import RedisServer


def record(release, work):
    with toured(work) as look:
        facts = python_facts() | command_facts() | configuration_facts() | settled(look)
    write_facts(release / "surface.json", facts)

    shutil.copy(scenario.CONFIG, release / "desk.toml")
    files.write(release / "steps.json.xz", scenario.CARRIED_ON)
    (release / "ticks.packed").write_bytes(pack_ticks(scenario.as_ticks(scenario.PACKED)))
    _record_engine(release)

    # Only the first start has the history, so that no later one can hide a lost model with it.
    first_config = work / "first.toml"
    first_config.write_text(f'history = ["prices.csv"]\n{scenario.CONFIG.read_text()}')
    write_history(work / "prices.csv", scenario.HISTORY)
    _record_site(EmbeddedSite(work), release, first_config)
    with ExitStack() as servers:
        kafka, redis = KafkaServer(work / "kafka"), RedisServer(work / "redis")
        for server in (kafka, redis):
            server.start()
            servers.callback(server.kill)
        _record_site(KafkaSite(work, kafka, redis, release.name), release, first_config)
    _refuse_paths(release, [work, Path.cwd(), Path.home()])


def _record_engine(release):
    settings = engine_settings(release / "desk.toml")
    engine = RiskEngine(settings)
    engine.warm_up([scenario.as_ticks(scenario.HISTORY)], time.time_ns())
    play_engine(engine, settings, scenario.CHECKPOINTED + scenario.LOGGED)
    (release / "engine").mkdir()
    files.write(release / "engine" / "state.msgpack.xz", to_plain(engine.state()))
    reached = {
        "opened": play_engine(engine, settings, []),
        "carried_on": play_engine(engine, settings, scenario.CARRIED_ON),
    }
    files.write(release / "engine" / "figures.json.xz", reached)


def _record_site(site, release, first_config):
    """The release carries on from the original, so the tests also prove that the copy is whole."""
    folder, config = release / site.name, release / "desk.toml"
    folder.mkdir()
    with site.monitor(first_config) as monitor:
        play(scenario.CHECKPOINTED, monitor, site, release)
        settled(lambda: figures(monitor))
    with site.monitor(config) as monitor:
        play(scenario.LOGGED, monitor, site, release)
        settled(lambda: figures(monitor))
        assert monitor.metric("tailwatch_checkpoint_age_seconds"), "nothing is only in the log"
        monitor.crash()
    reached = {"stopped_at": time.time_ns()}
    site.store(folder)
    with site.monitor(config, reached["stopped_at"]) as monitor:
        # Not those from before the crash: a start refits the live tail of a book that has traded.
        reached["opened"] = settled(lambda: figures(monitor))
        reached["answers"] = play(scenario.CARRIED_ON, monitor, site, release)
        reached["carried_on"] = settled(lambda: figures(monitor))
    files.write(folder / "figures.json.xz", reached)


def _refuse_paths(release, paths):
    for file in filter(Path.is_file, release.rglob("*")):
        content = lzma.decompress(file.read_bytes()) if file.suffix == ".xz" else file.read_bytes()
        for path in paths:
            assert bytes(path) not in content, f"{file.name} holds the path {path}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        record(Path(sys.argv[1]).resolve(), Path(directory))
