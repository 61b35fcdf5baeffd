"""The calls in docs/guides/gating-orders.md give the answers that it shows."""

import json
import re
import shutil
import subprocess

import pytest

from tests.support.manual import GUIDES
from tests.support.monitor_process import environment, eventually

PAGE = GUIDES / "gating-orders.md"


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("curl") is None, reason="curl is not on PATH")
def test_each_call_gives_the_answer_shown(start, tmp_path):
    walk = PAGE.read_text()
    (tmp_path / "desk.toml").write_text(re.search(r"```toml\n(.*?)```", walk, re.DOTALL)[1])
    monitor = start("run", "desk.toml").ready()
    calls = re.findall(r"^\$ (.*?[^\\])\n(.*?)(?=^\$ |^```)", walk, re.DOTALL | re.MULTILINE)
    assert len(calls) == walk.count("curl ") > 0
    for command, shown in calls:
        script = command.replace("localhost:8750", monitor.url)
        answer = subprocess.check_output(["sh", "-c", script], env=environment(no_proxy="*"))
        answer, shown = json.loads(answer), json.loads(shown)
        assert {key: answer[key] for key in shown} == shown, command
        eventually(lambda: monitor.get("/books/equities")["value"])  # a tick is not waited for
