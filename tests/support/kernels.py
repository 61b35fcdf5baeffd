"""`python -m tests.support.kernels` fills numba's cache before the tests start.

Otherwise each test process, and each monitor that it starts, compiles the same kernels at once.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import riskcore
from monitor.backtest.evidence import Evidence
from riskcore.pricing import options
from tests.support.markets import bar_ticks, closes, settings_for
from tests.support.monitor_process import tailwatch, write_prices

_DESK = """
bars = ["1m"]
horizons = ["1m", "2m"]
methods = ["evt", "garch", "ewma", "historical", "evt_adaptive"]
books.desk.positions = { A = 1, B = -2 }
"""


def _compile_the_monitors():
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        (directory / "desk.toml").write_text(_DESK)
        replay = ("--replay", write_prices(directory / "prices.csv", bar_ticks(closes(300))))
        options = ("--exit-when-done", "--port", 0)
        result = tailwatch("run", "desk.toml", *replay, *options, cwd=directory, timeout=None)
    assert result.returncode == 0, result.stderr


def _compile_the_optional_ones():
    returns = 0.01 * np.random.default_rng(0).standard_t(4, 1000)
    riskcore.fit_garch(returns, asymmetric=True, likelihood="t")
    riskcore.fit_student_t(returns)
    riskcore.fit_gev(returns)
    riskcore.fit_gpd(returns, 0.1)
    riskcore.fit_ewma_decay(returns)


def _compile_the_backtests():
    settings = settings_for({"desk": {"A": 1}})
    engine = riskcore.RiskEngine(settings, on_judgement=Evidence(settings).add)
    engine.apply(riskcore.reduce_ticks(bar_ticks(closes(200)), settings.timing))


def _compile_the_options():
    put, ones, rows = np.array([[-1.0, 1, 1, 0.05, 0, 1, 0.2]]), np.ones(1), np.zeros(1, np.int64)
    options.implied_volatilities(put, ones, options.option_prices(put, ones))
    options.option_greeks(put, ones)
    options.scenario_prices(put, ones[:, None], 0 * ones[:, None], rows, rows, np.zeros((1, 2)))


if __name__ == "__main__":
    with ThreadPoolExecutor() as threads:
        monitor = threads.submit(_compile_the_monitors)
        _compile_the_optional_ones()
        _compile_the_options()
        monitor.result()
        _compile_the_backtests()
