"""The manual's Python and TOML, taken from the pages themselves."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from monitor.config import load_config
from riskcore import RiskEngine, reduce_ticks, risk
from riskcore.methods import METHODS, Method
from tests.support.manual import PAGES, ROOT, blocks, page_name
from tests.support.markets import bar_ticks, closes, settings_for

ARCHITECTURE = ROOT / "docs" / "architecture.md"
RETURNS = 0.01 * np.random.default_rng(0).standard_t(4, 1000)
# What the examples take as the reader's own data.
GIVEN = {
    "analysis.md": {"losses": np.random.default_rng(0).standard_t(3, 10_000)},
    "attribution.md": {
        "exposures": np.array([100.0, -50.0]),
        "covariance": np.cov(RETURNS.reshape(2, -1)),
        "losses": RETURNS.reshape(-1, 2),
    },
    "methods.md": {"returns": RETURNS},
    "validation.md": {"losses": -RETURNS, "var": np.full(1000, 0.028), "cvar": np.full(1000, 0.04)},
    "volatility.md": {"prices": 100 * np.cumprod(1 + RETURNS)},
}


def run_python(page):
    names = dict(GIVEN.get(page.name, {}))
    for number, block in enumerate(blocks(page, "python"), 1):
        exec(compile(block, f"{page.name}, example {number}", "exec"), names)
    return names


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=page_name)
def test_python_examples_run(page):
    run_python(page)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "toml")], ids=page_name)
def test_toml_examples_are_valid_configurations(page, tmp_path):
    for block in blocks(page, "toml"):
        book = "" if "[books." in block else "[books.desk]\npositions = { SPY = 1 }\n"
        (tmp_path / "desk.toml").write_text(block + book)
        assert load_config(tmp_path / "desk.toml").books


def test_method_added_as_described_matches_scipy_and_is_backtested(monkeypatch):
    names = {"Method": Method, "laplace": SimpleNamespace(**run_python(ARCHITECTURE))}
    line = blocks(ARCHITECTURE, "text")[-1]
    monkeypatch.setitem(METHODS, "laplace", eval(f"{{{line}}}", names)["laplace"])

    result, fitted = risk(RETURNS, "laplace"), stats.laplace(*stats.laplace.fit(RETURNS, floc=0))
    assert result.var == pytest.approx(fitted.ppf(0.99))
    assert result.cvar == pytest.approx(fitted.expect(lb=result.var, conditional=True))

    settings = settings_for({"one": {"A": 1}, "two": {"A": 1, "B": -1}}, methods=("laplace",))
    engine = RiskEngine(settings)
    engine.apply(reduce_ticks(bar_ticks(closes(200)), settings.timing))
    assert min(verdict.observations for verdict in engine.verdicts()) > 90
