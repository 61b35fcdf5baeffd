"""When each instrument's model is fitted again."""

import zlib
from collections import defaultdict

import pytest

from riskcore.engine.engine import RiskEngine
from riskcore.feed.frames import reduce_ticks
from riskcore.times import DAY, MINUTE
from tests.support.markets import bar_ticks, closes, settings_for

SYMBOLS = "ABCDEFGH"


@pytest.mark.parametrize(("name", "bar"), [("1m", MINUTE), ("1d", DAY)])
def test_only_intraday_refits_are_spread_by_name(name, bar):
    settings, fitted = settings_for({"book": {"A": 1.0}}, bars=(name,)), defaultdict(list)

    def run(refit, instruments):
        for each in instruments:
            fitted[SYMBOLS[each]].append(int(engine.view().models[0].table["bars"][each]))
        return map(refit, instruments)

    engine = RiskEngine(settings, run_refits=run)
    engine.apply(reduce_ticks(bar_ticks(closes(170, len(SYMBOLS)), bar), settings.timing))
    for symbol in SYMBOLS:
        second = 100 + (20 if bar == DAY else 1 + zlib.crc32(symbol.encode()) % 20)
        assert fitted[symbol][:4] == [100, second, second + 20, second + 40]
