"""The quickest of the manual's calibration runs, held to the method's targets."""

import pytest

from tests.calibration import measures
from tests.calibration.data_sets import DATA_SETS, SEEDED
from tests.calibration.measures import AT_99

pytestmark = [pytest.mark.slow, pytest.mark.lengthy]


@pytest.mark.parametrize(
    "data_set", [SEEDED, next(each for each in DATA_SETS if each.name == "World indices and FX")]
)
def test_evt_adaptive_is_calibrated_and_sharper_than_evt(market_data, data_set):
    records = [*measures.backtest(data_set, market_data).values()]
    rates, changes = measures.breach_rates(records)[1], measures.state_changes(records)
    assert 0.009 < rates[AT_99] < 0.011
    assert rates[-1] < 0.0015
    assert measures.loss_ratios(records)[AT_99] < 0.98
    before, after = measures.runs(records)[:, AT_99]
    assert after < 0.6 * before
    assert measures.kupiec_passes(records)[1].sum() >= 0.9 * 4 * len(records)
    assert changes[1] < 1.5 * changes[0]
