"""The inversion of a test, and the descent of a tree."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

import mscrt_core as mscrt
from mscrt_core.engine import Options
from mscrt_plugins._fitting.hierarchy import Node, descend, grow_tree, smallest_rejected
from mscrt_plugins.effects._inversion import Residuals, SlopeTest

MODEL = Options.of({}).model("explain")


def slope_test(y, candidates, columns):
    return SlopeTest.of(Residuals.of(np.stack([y, candidates[0]]), columns, MODEL), candidates[0], [candidates[1:]])


@pytest.fixture(scope="module")
def parts():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(70, 2))
    return 0.4 * z[:, 0] ** 2 + rng.standard_t(2, 70), rng.exponential(size=(40, 70)) - 1, mscrt.Columns(z)


def test_at_the_true_slope_no_score_depends_on_which_candidate_is_the_data(parts):
    """This symmetry is what makes the interval exact."""
    rest, candidates, columns = parts
    scores = slope_test(rest + 3 * candidates[0], candidates, columns).scores(3)
    for shift in (1, 2, 3):
        rolled = np.roll(candidates, shift, axis=0)
        assert slope_test(rest + 3 * rolled[0], rolled, columns).scores(3) == pytest.approx(np.roll(scores, shift))


def test_the_interval_holds_just_the_slopes_that_a_fresh_test_accepts(parts):
    rest, candidates, columns = parts
    y = rest + 3 * candidates[0]
    estimate, lower, upper = slope_test(y, candidates, columns).interval(0.1)
    slopes = [lower - 1e-3, lower + 1e-3, estimate, upper - 1e-3, upper + 1e-3]
    accepted = [slope_test(y - slope * candidates[0], candidates, columns).pvalue(0) > 0.1 for slope in slopes]
    assert accepted == [False, True, True, True, False]


@given(st.lists(st.floats(1e-6, 1), min_size=2, max_size=8))
@pytest.mark.slow
def test_a_flat_tree_gives_holms_pvalues(pvalues):
    leaves = tuple(Node((j,)) for j in range(len(pvalues)))
    root = Node(tuple(range(len(pvalues))), leaves)
    adjusted = descend(root, lambda node: 0 if node is root else pvalues[node.columns[0]])
    assert [adjusted[leaf] for leaf in leaves] == pytest.approx(multipletests(pvalues, method="holm")[1])


def test_a_node_waits_for_its_parent_and_gains_from_rejected_leaves():
    a, b, c = (Node((j,)) for j in range(3))
    pair = Node((0, 1), (a, b))
    root = Node((0, 1, 2), (pair, c))
    pvalues = {root: 0.002, c: 0.004, pair: 0.04, a: 0.001, b: 0.5}
    adjusted = descend(root, pvalues.get)
    assert adjusted == pytest.approx({root: 0.002, c: 0.012, pair: 0.04, a: 0.04, b: 0.5})
    assert [smallest_rejected(adjusted, level) for level in (0.001, 0.01, 0.05)] == [[], [root], [a, c]]


def test_only_columns_that_move_together_are_joined():
    copies = np.random.default_rng(0).normal(size=(8, 200, 4))
    copies[..., 2] -= 2 * copies[..., 0]
    copies += 10 * np.arange(200)[:, None]
    root = grow_tree([mscrt.Column(j) for j in range(4)], copies)
    assert sorted(child.columns for child in root.children) == [(0, 2), (1,), (3,)]
