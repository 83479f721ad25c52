"""The test of a level has the power that it claims."""

import numpy as np
import pytest

from tests.support import holds_level


@pytest.mark.parametrize(("count", "slack"), [(300, 0), (700, 0.02)])
def test_a_size_of_012_fails_nine_times_in_ten(count, slack):
    """The bounds are 4 standard errors of 400 trials from 0.9, and from the false-alarm rate."""
    uniform = np.random.default_rng(0).random((400, count))
    assert np.mean([holds_level(each * 0.05 / 0.12, slack=slack) for each in uniform]) < 0.16
    assert np.mean([holds_level(each * 0.05 / (0.05 + slack), slack=slack) for each in uniform]) > 0.99


def test_too_few_pvalues_are_refused():
    with pytest.raises(ValueError, match="60 p-values"):
        holds_level(np.ones(60))
