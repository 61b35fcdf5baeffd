"""A wheel built from the checkout works away from it, installed where it cannot write.

The dependencies are those of the environment that runs this.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import monitor_process
from tests.support.markets import bar_ticks, closes
from tests.support.monitor_process import Monitor, eventually, write_prices

pytestmark = pytest.mark.slow  # which starts them early: they compile every kernel anew

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("agents", "monitor", "riskcore")
# Root ignores file modes until it gives up this capability.
UNPRIVILEGED = (
    ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if os.geteuid() == 0
    else []
)


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *arguments], check=True)


def files_in(directory):
    found = (path for package in PACKAGES for path in (directory / package).rglob("*"))
    return {path.relative_to(directory) for path in found if path.is_file()}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    wheels, site = tmp_path_factory.mktemp("wheels"), tmp_path_factory.mktemp("site")
    pip("wheel", "--no-deps", "--wheel-dir", wheels, ROOT)
    pip("install", "--no-deps", "--no-compile", "--target", site, *wheels.glob("*.whl"))
    subprocess.run(["chmod", "-R", "a-w", site], check=True)
    yield site
    subprocess.run(["chmod", "-R", "u+w", site], check=True)


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def variables(site, cache, monkeypatch):
    monkeypatch.setattr(monitor_process, "COMMAND", [*UNPRIVILEGED, site / "bin" / "tailwatch"])
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(cache)}


def python(code, directory, variables):
    command = [*UNPRIVILEGED, sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=directory, env=os.environ | variables, text=True)


def test_wheel_holds_every_file_of_the_packages(site):
    assert files_in(site) == {path for path in files_in(ROOT) if "__pycache__" not in path.parts}


def test_packages_are_imported_from_the_wheel(site, variables, tmp_path):
    code = f"for name in {PACKAGES}: print(*__import__(name).__path__)"
    assert python(code, tmp_path, variables).splitlines() == [str(site / p) for p in PACKAGES]


def test_demo_goes_live_and_caches_its_kernels_for_the_user(site, cache, variables, tmp_path):
    demo = Monitor(tmp_path, "demo", **variables)
    try:
        demo.wait_for_log(r"(?s)SIMULATED.*\bok\b")
        assert "Tailwatch" in eventually(lambda: demo.get("/"))
    finally:
        code = demo.stop()
    assert code == 0, demo.log
    assert list(cache.rglob("*.nbi"))
    assert not list(site.rglob("__pycache__"))


def test_replay_judges_forecasts(variables, tmp_path):
    write_prices(tmp_path / "prices.csv", bar_ticks(closes(300)))
    (tmp_path / "desk.toml").write_text('bars = ["1m"]\nbooks.desk.positions = { A = 1, B = -2 }')
    monitor = Monitor(tmp_path, "run", "desk.toml", "--replay", "prices.csv", **variables)
    try:
        monitor.wait_for_log("replayed 600 ticks")
        headline = monitor.get("/books/desk")["risk"][0]
    finally:
        monitor.stop()
    assert headline["observations"] == 49
    assert headline["var"] > 0


def test_kernels_run_with_nowhere_to_cache_them(site, variables, tmp_path):
    code = "import riskcore; print(riskcore.ewma_variances([0.5] * 100, 0.94)[-1])"
    printed = python(code, tmp_path, variables | {"XDG_CACHE_HOME": str(site)})
    assert float(printed) == pytest.approx(0.25)
