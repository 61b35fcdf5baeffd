import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskcore import historical_risk


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-100, 100), min_size=2, max_size=200), st.floats(0.01, 0.9999))
def test_figures_match_numpy_and_the_rockafellar_uryasev_minimum(losses, confidence):
    var, cvar = historical_risk(losses, confidence)
    bounds = [x + np.maximum(np.array(losses) - x, 0).mean() / (1 - confidence) for x in losses]
    assert var == pytest.approx(np.quantile(losses, confidence), abs=1e-9)
    assert cvar == pytest.approx(min(bounds), abs=1e-9)
    assert cvar >= var


def test_boundary_loss_has_a_fractional_weight():
    assert historical_risk(np.arange(1, 101), 0.975)[1] == pytest.approx((100 + 99 + 49) / 2.5)


def test_confidence_in_percent_is_refused():
    with pytest.raises(ValueError, match="confidence is 99; write a fraction"):
        historical_risk([1, 2], 99)
