import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from mscrt_core import Column, Response, one_hot
from mscrt_core.arrays import independent_columns, kernel, span, strata, unit_length


@given(st.integers(2, 12), st.integers(0, 15), st.integers(1, 6), st.integers(0, 99))
def test_span_projects_as_scipy_does(rows, width, rank, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, width))
    expected = linalg.orth(np.column_stack([np.ones(rows), matrix]), rcond=1e-10)
    basis = span(matrix * 10.0 ** rng.integers(-8, 9, width))
    np.testing.assert_allclose(basis @ basis.T, expected @ expected.T, atol=1e-8)


def test_the_earliest_of_dependent_columns_are_kept():
    a, b, c = np.random.default_rng(0).normal(size=(3, 20))
    assert independent_columns(np.column_stack([a, np.ones(20), b, a + b + 1e8, c])).tolist() == [0, 2, 4]


def test_what_is_constant_up_to_rounding_has_no_direction():
    assert not unit_length(np.array([0.1 + 0.2, 0.3, 0.3])).any()


@given(st.integers(1, 70), st.integers(0, 99))
def test_strata_agree_with_pandas(width, seed):
    values = (np.random.default_rng(seed).random((40, width)) < 0.05).astype(float)
    assert (strata(values) == pd.DataFrame(values).groupby(list(range(width))).ngroup()).all()


def test_one_hot_expands_only_unordered_levels():
    columns = [Column("dose", "discrete", (0, 1, 2)), Column("site", "categorical", tuple("xyz"))]
    assert one_hot(np.array([[2.0, 1.0]]), columns).tolist() == [[2, 0, 1, 0]]


def test_log_rank_scores_match_the_nelson_aalen_estimate():
    response = Response(np.array([1.0, 2, 2, 3]), "survival", event=np.array([1.0, 1, 0, 1]))
    assert response.matrix[:, 0] == pytest.approx([3 / 4, 5 / 12, -7 / 12, -7 / 12])


def test_a_kernel_compiles_where_no_cache_can_be_kept():
    scope = {}
    exec("def double(x): return 2 * x", scope)
    assert kernel(scope["double"])(2.0) == 4
