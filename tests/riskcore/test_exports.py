import subprocess
import sys

import pytest

import riskcore


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("riskcore.times", {"numba", "scipy"}),
        ("riskcore.validation", {"numba", "scipy"}),
        ("riskcore.methods", {"scipy.stats"}),
    ],
)
def test_import_leaves_slow_modules_unloaded(module, unwanted, pytestconfig):
    command = [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"]
    loaded = set(subprocess.check_output(command, text=True, cwd=pytestconfig.rootpath).split())
    assert module in loaded
    assert not unwanted & loaded


def test_every_export_resolves_and_other_names_do_not():
    assert [getattr(riskcore, name).__name__ for name in riskcore.__all__] == riskcore.__all__
    assert not hasattr(riskcore, "fit_nothing")
