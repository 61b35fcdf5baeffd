"""The architecture page's product works in a copy of the package, with no other file touched."""

import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import riskcore
from tests.support.manual import ROOT, blocks

PAGE = ROOT / "docs" / "architecture.md"
# A second one, with more factors than any that exists.
BASKET = """
class Basket(Zero):
    needs, keys, most_factors = (), frozenset(), 4

    def factors(self, symbol, terms, known):
        return tuple(symbol.split("+"))

    def prices(self, legs, levels, time):
        return levels[legs["instrument"]] + levels[legs["others"]].sum(axis=1)
"""
DESK = """
import json, sys, msgspec, numpy as np
from riskcore import EngineSettings, Frame, RiskEngine, make_ticks, reduce_ticks
from riskcore.books.stress_settings import StressSettings
from riskcore.explanation.attribution import attribute
from riskcore.explanation.stress import stress

def ticks(first, rows):
    days = np.datetime64(first) + np.arange(len(rows)).repeat(5)
    return make_ticks(list("YABCD") * len(rows), days, np.ravel(rows), spacing="1d")

closes, limits = np.array(json.load(sys.stdin)), {"size": {"measure": "gross", "max": 1000}}
settings = msgspec.convert({
    "books": {
        "bonds": {"positions": {"Z": 10}, "limits": limits},
        "basket": {"positions": {"A+B+C+D": 1}},
        "shares": {"positions": dict.fromkeys("ABCD", 1)},
    },
    "instruments": {
        "Y": {"returns": "difference"},
        "Z": {"kind": "zero", "underlying": "Y", "expiry": "2025-10-26"},
        "A+B+C+D": {"kind": "basket"},
    },
}, EngineSettings)
engine = RiskEngine(settings)
engine.warm_up([ticks("2024-01-01", closes)], 2**62)
engine = RiskEngine(settings, engine.state())
answers = {
    "books": {name: engine.snapshot(name) for name in settings.books},
    "stress": stress(engine.view(), "bonds", StressSettings(shocks={"Y": 0.5})).loss,
    "parts": attribute(engine.view(), "bonds").positions,
    "check": engine.check("bonds", {"Z": 5}).decision,
}
later = reduce_ticks(ticks("2025-10-26", closes[-2:]), settings.timing)
answers["events"] = engine.apply(later) + engine.apply(Frame(finished_at=2**62))
print(msgspec.json.encode(answers).decode())
"""


@pytest.mark.slow
def test_a_product_is_one_file_and_one_line(tmp_path):
    products = shutil.copytree(Path(riskcore.__file__).parent, tmp_path / "riskcore") / "products"
    code = next(each for each in blocks(PAGE, "python") if "class Zero" in each)
    line = next(each for each in blocks(PAGE, "text") if "Zero()" in each)
    (products / "zero.py").write_text(code + BASKET)
    table = (products / "__init__.py").read_text().rstrip().removesuffix("}")
    (products / "__init__.py").write_text(
        f'from riskcore.products.zero import Basket, Zero\n{table}{line} "basket": Basket()}}\n'
    )
    moves = np.random.default_rng(0).normal(0, 0.01, (300, 5))
    closes = np.exp(moves.cumsum(axis=0)) * [4, 10, 20, 30, 40]  # to 26 October 2024
    answers = json.loads(
        subprocess.check_output(
            [sys.executable, "-c", DESK], cwd=tmp_path, input=json.dumps(closes.tolist()).encode()
        )
    )

    rate, (bonds, basket, shares) = closes[-1, 0] / 100, answers["books"].values()
    worth = 1000 * math.exp(-rate)
    losses = worth - 1000 * np.exp(-(rate + np.diff(closes[:, 0]) / 100) * 364 / 365)
    risk = {(each["method"], each["confidence"]): each["var"] for each in bonds["risk"]}
    assert (bonds["status"], bonds["value"]) == ("ok", pytest.approx(worth))
    assert risk["historical", 0.99] == pytest.approx(np.quantile(losses, 0.99))
    assert answers["stress"] == pytest.approx(worth - 1000 * math.exp(-1.5 * rate))
    assert answers["parts"][0]["component_var"] == pytest.approx(risk["evt", 0.99])
    assert answers["check"] == "deny"
    assert [each["price"] for each in answers["events"] if each["type"] == "expiry"] == [100]
    assert [r["var"] for r in basket["risk"]] == pytest.approx([r["var"] for r in shares["risk"]])
