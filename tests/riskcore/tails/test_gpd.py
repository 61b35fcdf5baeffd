import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import genpareto

from riskcore import FitError, fit_gpd


@pytest.mark.parametrize(
    ("sign", "published"),
    [(-1, (2.930, 0.142, 1.000, 4.731, 6.195)), (1, (2.783, 0.151, 1.268, 5.082, 6.985))],
    ids=["long", "short"],
)
def test_nasdaq_gives_the_published_table(percent_returns, sign, published):
    tail = fit_gpd(sign * percent_returns("daily/nasdaq_1996_2006.csv")["IXIC"], fraction=0.05)
    assert tail.exceedances == 125
    figures = (tail.threshold, tail.xi, tail.sigma, tail.var(0.99), tail.cvar(0.99))
    assert figures == pytest.approx(published, abs=0.002)


@pytest.mark.parametrize("xi", [-0.7, -0.3, 0, 0.2, 0.6, 1.5])
@pytest.mark.parametrize("count", [50, 100, 2000])
def test_fit_matches_scipy(xi, count):
    losses = genpareto.rvs(xi, size=count * 10, random_state=count)
    tail = fit_gpd(losses)
    excesses = np.sort(losses)[-count:] - tail.threshold
    peer = genpareto.fit(excesses, floc=0)
    ours = (tail.xi, 0, tail.sigma)
    assert genpareto.nnlf(ours, excesses) < genpareto.nnlf(peer, excesses) + 1e-7
    assert ours == pytest.approx(peer, rel=2e-3, abs=2e-3)
    assert tail.var(0.99) == pytest.approx(tail.threshold + genpareto.isf(0.1, *ours))


@pytest.mark.parametrize(("fraction", "count"), [(0.29, 29), (1 - 0.9, 10), (0.07, 7), (0.079, 7)])
def test_tail_count_is_exact_despite_floats(heavy_tailed, fraction, count):
    assert fit_gpd(heavy_tailed[:100], fraction).exceedances == count


def test_zero_shape_gives_the_exponential_tail(heavy_tailed):
    tail = replace(fit_gpd(heavy_tailed), xi=0.0, sigma=2.0, threshold=1.0)
    assert tail.var(0.99) == pytest.approx(1 + 2 * math.log(10))
    assert tail.cvar(0.99) == pytest.approx(3 + 2 * math.log(10))


def test_shape_of_one_gives_infinite_cvar(heavy_tailed):
    tail = replace(fit_gpd(heavy_tailed), xi=1.0)
    assert tail.cvar(0.99) == tail.cvar(0.5) == math.inf


def test_levels_below_the_threshold_join_the_tail(heavy_tailed):
    tail = fit_gpd(heavy_tailed)
    assert tail.var(0.9 - 1e-9) == pytest.approx(tail.var(0.9 + 1e-9))
    assert tail.cvar(0.9 - 1e-9) == pytest.approx(tail.cvar(0.9 + 1e-9))
    assert tail.var(0.8) == pytest.approx(np.sort(heavy_tailed)[-201])


def test_equal_excesses_give_a_uniform_tail():
    tail = fit_gpd([0.0] * 180 + [3.0] * 20)
    assert (tail.xi, tail.sigma) == (-1, 3)


def test_constant_losses_raise_with_the_cause():
    with pytest.raises(FitError, match="too few exceedances: 0 of 500"):
        fit_gpd(np.ones(500))
