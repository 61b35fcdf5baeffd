"""Which tests are slow, and how tests are dealt to the processes that run them."""

from pathlib import Path

import pytest

_TESTS = Path(__file__).resolve().parents[1]
_SLOW_PATHS = [_TESTS / name for name in ("e2e", "deploy/test_rules.py", "docs/test_readme.py")]
_KAFKA_FIXTURES = {"kafka_server", "own_kafka_server", "managed_kafka", "site"}


def mark_if_slow(item):
    if _uses_kafka(item) or "browser" in item.fixturenames or _is_in_slow_path(item):
        item.add_marker(pytest.mark.slow)


def deal(items):
    """Keep together the tests that share something costly, and put the longest work first."""
    ranks = {}
    for item in items:
        slow = item.get_closest_marker("slow") is not None
        together = not slow or _has_module_fixture(item) or _disturbs_kafka(item)
        if together:
            item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0]))
        ranks[item] = slow, slow and together, _uses_kafka(item)
    items.sort(key=ranks.get, reverse=True)


def _is_in_slow_path(item):
    return any(map(item.path.is_relative_to, _SLOW_PATHS))


def _uses_kafka(item):
    return not _KAFKA_FIXTURES.isdisjoint(item.fixturenames)


def _disturbs_kafka(item):
    return item.get_closest_marker("disturbs_kafka") is not None


def _has_module_fixture(item):
    return any(each[-1].scope == "module" for each in item._fixtureinfo.name2fixturedefs.values())
