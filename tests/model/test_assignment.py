import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from qctrl_cli.model.device.assignment import best_assignment


@settings(max_examples=100)
@given(size=st.integers(1, 25), values=st.sampled_from([2, 5, 10**9]), seed=st.integers(0, 2**32))
def test_the_assignment_is_scipys_even_among_ties(size, values, seed):
    gains = np.random.default_rng(seed).integers(values, size=(size, size)) / values
    found, scipys = best_assignment(gains), linear_sum_assignment(gains, maximize=True)[1]
    if len(set(gains.argmax(axis=1))) < size:
        assert list(found) == list(scipys)
    assert sorted(found) == list(range(size))
    assert gains[range(size), found].sum() == gains[range(size), scipys].sum()
