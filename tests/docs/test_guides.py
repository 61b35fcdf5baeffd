"""The guides' commands, as written but for the ports, print what the guides show.

The guide to gating orders shows parts of JSON answers, and has its own test in tests/e2e/.
"""

import re
import shlex
import shutil
import time

import pytest

from tests.support.manual import GUIDES, blocks, shell, steps
from tests.support.monitor_process import Monitor

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not all(map(shutil.which, ("curl", "redis-cli", "openssl"))),
        reason="needs curl, redis-cli and openssl",
    ),
]

# Instants, ages, stream ids, and the digits of a float that depend on the processor.
VARYING = re.compile(r"20\d\d-[\d-]+T[\d:.]+Z|[\d,]+(?= s old)|\d{13}-\d+|(?<=\.\d{4})\d+")


def matches(printed, shown):
    """`...` stands for any text, and on a line of its own for any number of lines."""
    shown, printed = (VARYING.sub("#", text).strip() for text in (shown, printed))
    parts = (re.escape(part.strip("\n")) for part in shown.split("..."))
    return re.fullmatch(".*".join(parts), printed, re.DOTALL) is not None


class Terminal:
    """A reader's shell. `tailwatch run` goes on in the background, in place of any earlier one."""

    def __init__(self, directory):
        self.directory = directory
        self.addresses = {}  # as a guide writes them, and as they are in this test
        self.monitor = None
        self._variables = {}

    def follow(self, guide):
        for block in blocks(GUIDES / guide, "console"):
            if "kafka://" not in block or ":9092" in self.addresses:  # a broker is slow to start
                for command, shown in steps(block):
                    self._expect(command, shown)

    def run(self, command):
        command = self._readdressed(command)
        if export := re.fullmatch(r"export (\w+)=(.*)", command):
            self._variables[export[1]] = shell(f"printf %s {export[2]}", self.directory).stdout
            return ""
        if command.startswith("tailwatch run"):
            self.close()
            self.monitor = Monitor(self.directory, *shlex.split(command)[1:], **self._variables)
            self.addresses[":8750"] = ":" + self.monitor.ready().url.rpartition(":")[2]
            if "TAILWATCH_REDIS" not in self._variables:
                port = self.monitor.redis_url.rpartition(":")[2]
                self.addresses |= {":8751": f":{port}", "-p 8751": f"-p {port}"}
            return self.monitor.log
        if re.search(r"tailwatch (status|check|feed)(?!.*--broker)", command):
            command += f" --url {self.monitor.url}"
        done = shell(command, self.directory, **self._variables)
        assert done.returncode == int(done.stdout.startswith("deny")), f"{command}\n{done.stdout}"
        return done.stdout

    def close(self):
        if self.monitor:
            self.monitor.stop()

    def _expect(self, command, shown):
        """A tick is applied after it is accepted, so a question may have to be asked again."""
        deadline = time.monotonic() + 30
        may_repeat = self.monitor and not re.search(r" -d |xadd|tailwatch (run|feed)", command)
        while not matches(printed := self.run(command), self._readdressed(shown)):
            assert may_repeat, f"$ {command}\n{printed}"
            assert time.monotonic() < deadline, f"$ {command}\n{printed}"
            time.sleep(0.2)

    def _readdressed(self, text):
        pattern = "|".join(rf"{re.escape(each)}\b" for each in self.addresses)
        return re.sub(pattern, lambda found: self.addresses[found[0]], text) if pattern else text


@pytest.fixture
def terminal(tmp_path):
    shutil.copy(GUIDES / "sample_prices.py", tmp_path)
    terminal = Terminal(tmp_path)
    yield terminal
    terminal.close()


@pytest.fixture
def desk(terminal):
    """With the files that the first guide leaves."""
    terminal.run("python3 sample_prices.py && tailwatch init prices.csv > desk.toml")
    return terminal


def test_first_monitor_goes_from_a_file_to_live_risk(terminal):
    terminal.follow("first-monitor.md")
    assert (terminal.directory / ".tailwatch").is_dir()


def test_each_way_to_feed_ticks_delivers_them(desk):
    desk.follow("connecting-a-feed.md")


def test_backtest_and_study_give_the_figures_shown_and_their_reports(desk):
    desk.follow("validating-a-model.md")
    assert "evt" in (desk.directory / "backtest.html").read_text()
    assert "ACME" in (desk.directory / "study.html").read_text()


def test_production_monitor_asks_for_its_token(desk, redis_server):
    port = redis_server.port
    desk.addresses |= {":6379": f":{port}", "-p 6379": f"-p {port}"}
    desk.follow("production.md")
