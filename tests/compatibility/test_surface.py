"""A program written against a pinned release keeps working."""

import pytest

from tests.compatibility.files import RELEASES
from tests.compatibility.process import lasting
from tests.compatibility.surface import tour
from tests.compatibility.surface.commands import command_facts
from tests.compatibility.surface.configuration import configuration_facts
from tests.compatibility.surface.facts import breaks, read_facts
from tests.compatibility.surface.python import python_facts

DECLARED = {
    "python": python_facts,
    "command": lambda _: command_facts(),
    "configuration": lambda _: configuration_facts(),
}


@pytest.fixture(scope="module")
def live_facts(tmp_path_factory):
    with tour.toured(tmp_path_factory.mktemp("tour")) as look:
        yield look


def test_the_first_release_is_pinned():
    assert "8aa306f" in [folder.name for folder in RELEASES]


@pytest.mark.parametrize("subject", DECLARED)
def test_what_the_code_declares_is_kept(release, subject):
    released = read_facts(release / "surface.json", [subject])
    assert released
    found = breaks(released, DECLARED[subject](released))
    assert not found, "\n".join(found)


@pytest.mark.slow
def test_what_a_monitor_takes_and_gives_is_kept(release, live_facts):
    released = read_facts(release / "surface.json", tour.SUBJECTS)
    assert released
    found = lasting(lambda: breaks(released, live_facts()))
    assert not found, "\n".join(found)
