"""The README and the pages under docs/, as a Markdown parser reads them."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from markdown_it import MarkdownIt

from tests.support.monitor_process import COMMAND, PATIENCE, environment

ROOT = Path(__file__).resolve().parents[2]
README = ROOT / "README.md"
GUIDES = ROOT / "docs" / "guides"
REFERENCE = ROOT / "docs" / "reference"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]

# A command goes on after a backslash, and on lines that are indented by four spaces.
_STEP = re.compile(r"^\$ ((?:\\\n|\n {4}|.)+)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text())


def blocks(page, language):
    return [each.content for each in tokens(page) if (each.type, each.info) == ("fence", language)]


def steps(block):
    """Each command of a console block, with the output that is shown for it."""
    return _STEP.findall(block)


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def shell(line, directory, **variables):
    """Run a line of the manual, with its standard error among its output as on a terminal."""
    programs = {"tailwatch": COMMAND, "python3": [sys.executable]}
    script = "".join(f'{name}() {{ {shlex.join(run)} "$@"; }}\n' for name, run in programs.items())
    return subprocess.run(
        ["sh", "-c", script + line],
        cwd=directory,
        env=environment(no_proxy="*", **variables),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=PATIENCE,
        check=False,
    )
