"""The README's commands, as written but for the ports, take a price file to live risk."""

import json
import shlex
import shutil
import subprocess

import numpy as np
import pytest

from tests.support.manual import README, blocks
from tests.support.markets import closes
from tests.support.monitor_process import COMMAND, PATIENCE, Monitor, environment, eventually

INSTALL, START, LIVE, OFFLINE = (block.splitlines() for block in blocks(README, "sh"))


def shell(line, directory):
    script = f'tailwatch() {{ {shlex.join(COMMAND)} "$@"; }}\n{line}'
    options = {"cwd": directory, "env": environment(no_proxy="*"), "timeout": PATIENCE}
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
    return done.stdout


def pointed_at(monitor, line):
    command = line.partition(" #")[0].replace("localhost:8750", monitor.url)
    command = command.replace("8751", monitor.redis_url.rpartition(":")[2])
    return f"{command} --url {monitor.url}" if command.startswith("tailwatch") else command


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A directory with daily closes that end ten days ago, and the configuration made for them."""
    directory, prices = tmp_path_factory.mktemp("desk"), closes(400, symbols=1)[:, 0]
    days = np.datetime64("today") + np.arange(-410, -10)
    rows = map("{},SPY,{:.2f}\n".format, days, prices * 167 / prices[-1])
    (directory / "prices.csv").write_text("Date,Symbol,Close\n" + "".join(rows))
    shell(START[0], directory)
    return directory


def test_first_commands_are_those_that_other_checks_run():
    """.ci/test_wheel.py installs the package and runs its demo."""
    commands = [line.partition("#")[0].strip() for line in INSTALL]
    assert commands == ["pipx install .", "tailwatch demo", "make test"]


@pytest.mark.skipif(
    not (shutil.which("curl") and shutil.which("redis-cli")), reason="needs curl and redis-cli"
)
def test_price_file_gives_stale_risk_that_a_tick_makes_live(desk):
    _, run = START
    monitor = Monitor(desk, *shlex.split(run)[1:])
    try:
        book = eventually(lambda: monitor.ready().get("/books/desk"))
        assert book["status"] == "stale"
        assert all(0 < figure["var"] <= figure["cvar"] for figure in book["risk"])

        tick, *questions = (pointed_at(monitor, line) for line in LIVE)
        assert json.loads(shell(tick, desk))["accepted"] == 1
        eventually(lambda: monitor.get("/books/desk")["status"] == "ok")
        status, check, metrics, stored = (shell(line, desk) for line in questions)
    finally:
        monitor.stop()
    assert {"desk", "ok"} <= set(status.split())
    assert "allow" in check.lower()
    assert 'tailwatch_var{book="desk"' in metrics
    assert json.loads(stored)["value"] == pytest.approx(60 * 167.41)
    assert (desk / ".tailwatch").is_dir()


def test_offline_commands_judge_and_study_the_file(desk):
    backtest, study = (shell(line, desk) for line in OFFLINE)
    assert {"evt", "149"} <= set(backtest.split())  # 399 returns, less the 250 of the first fit
    assert "SPY" in study
    assert "SPY" in (desk / "study.html").read_text()
