import pytest
from scipy.stats import binom

from riskcore.validation import traffic_light


def test_250_days_at_99_percent_give_the_basel_zones():
    zones = [traffic_light(250, breaches, 0.99) for breaches in range(251)]
    assert zones == ["green"] * 5 + ["amber"] * 5 + ["red"] * 241


@pytest.mark.parametrize("observations", [0, 1, 5, 50])
def test_no_breaches_is_green_however_short_the_sample(observations):
    assert traffic_light(observations, 0, 0.999) == "green"


@pytest.mark.parametrize("observations", [1000, 20_000_000])
@pytest.mark.parametrize("confidence", [0.95, 0.999])
def test_zones_change_at_the_binomial_quantiles(observations, confidence):
    amber, red = binom.ppf([0.95, 0.9999], observations, 1 - confidence).astype(int)
    zones = [traffic_light(observations, x, confidence) for x in (amber - 1, amber, red - 1, red)]
    assert zones == ["green", "amber", "amber", "red"]
