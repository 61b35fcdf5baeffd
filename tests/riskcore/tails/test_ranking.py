import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskcore.tails.ranking import worst_losses


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    seed=st.integers(0, 2**32),
    count=st.integers(1, 3000),
    share=st.sampled_from([0.001, 0.05, 0.1, 0.5, 0.99]),
    arrange=st.sampled_from([np.array, np.sort, np.round, np.sign, np.exp, np.zeros_like]),
)
def test_worst_losses_equal_a_full_sort(seed, count, share, arrange):
    losses = arrange(np.random.default_rng(seed).standard_t(3, count))
    expected = np.sort(losses)[::-1][: int(share * count) + 3]
    worst = worst_losses(losses[None, :], np.array([count]), share)[0]
    np.testing.assert_array_equal(worst[: len(expected)], expected)


@pytest.mark.parametrize("counts", [[11], [-1], [5, 5]])
def test_counts_that_do_not_fit_the_rows_are_refused(counts):
    with pytest.raises(ValueError, match="count"):
        worst_losses(np.zeros((1, 10)), np.array(counts), 0.1)
