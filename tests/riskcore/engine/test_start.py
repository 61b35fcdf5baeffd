"""Building an engine and taking a history in, whatever the sizes of the pieces."""

import msgspec
import numpy as np
import pytest

from agents.messages import arrays
from riskcore import EngineSettings, RiskEngine, Ticks
from riskcore.factors import history, past_prices
from riskcore.factors.instruments import Instruments
from riskcore.factors.models import InstrumentModels
from riskcore.factors.ragged import whole
from riskcore.products.base.hidden import Role, hidden
from riskcore.results import Tally
from riskcore.times import DAY, HOUR, format_day

FIRST_DAY = 19_000


def test_symbols_numbered_together_are_as_if_numbered_in_turn():
    names = ["B", hidden(Role.VOLATILITY, "A"), "C", hidden(Role.ONE), "A", "B"]
    together, in_turn = (Instruments(EngineSettings(books={}), Tally(), map) for _ in range(2))
    with together.numbering():
        numbers = [together.number(name) for name in names]
    assert numbers == [in_turn.number(name) for name in names] == [0, 1, 3, 4, 2, 0]
    assert arrays.encode(together.state(whole)) == arrays.encode(in_turn.state(whole))
    assert together.models[DAY].proxies.tolist() == [-1, 2, -1, -1, -1]


def test_tables_grow_a_few_times_however_many_symbols_are_configured(monkeypatch):
    grow, calls = InstrumentModels.grow, []
    monkeypatch.setattr(InstrumentModels, "grow", lambda *given: calls.append(grow(*given)))
    books = {f"b{n}": {"positions": {f"S{n}": 1}, "parent": "firm"} for n in range(50)}
    instruments = {}
    for n in range(50):
        instruments[f"P{n}"] = {"proxy": f"Q{n}"}
        instruments[f"D{n}"] = {"dividends": {"2024-01-05": 1.0}}
        instruments[f"F{n}"] = {"kind": "future", "series": f"F{n}"}
    document = {"books": {"firm": {}, **books}, "instruments": instruments}
    assert len(RiskEngine(msgspec.convert(document, EngineSettings)).symbols) == 250
    assert len(calls) <= 5


def untidy_ticks(random, span, step, steps):
    """Out of order, with repeated times and wrong prices."""
    codes = random.integers(4, size=1500)
    times = (FIRST_DAY + 200) * DAY - random.integers(steps, size=1500) * step
    prices = 100 * np.exp(0.01 * random.standard_normal(1500))
    prices[random.integers(1500, size=6)] *= [100, 100, 100, 3, 3, 3]
    return Ticks(tuple("ABCD"), codes, times, prices, span)


@pytest.mark.parametrize(("stretch", "rows"), [(7, 5), (100, 37)])
def test_history_gives_one_state_in_slices_of_any_size(monkeypatch, stretch, rows):
    random = np.random.default_rng(0)
    batches = [untidy_ticks(random, DAY, DAY, 200), untidy_ticks(random, 0, HOUR // 4, 2000)]
    paid = {format_day(FIRST_DAY + 190): 2.0}
    instruments = {"A": {"calendar": "XTKS"}, "B": {"calendar": "XNYS", "dividends": paid}}
    document = {"books": {}, "bars": ["1h", "1d"], "instruments": instruments}
    given = [each.prices.copy() for each in batches]

    def state():
        engine = RiskEngine(msgspec.convert(document, EngineSettings))
        for day in (195, 205):
            engine.warm_up(batches, (FIRST_DAY + day) * DAY)
        return arrays.encode(engine.state())

    whole = state()
    monkeypatch.setattr(history, "_ROWS_AT_ONCE", stretch)
    monkeypatch.setattr(past_prices, "_SLICE", rows)
    assert state() == whole
    assert all(np.array_equal(a, each.prices) for a, each in zip(given, batches, strict=True))
