"""The compiled forest against scikit-learn: one tree exactly, and whole forests in distribution."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from mscrt_core import Column, Columns, Response
from mscrt_plugins.trees import _forest
from mscrt_plugins.trees._bagging import _descend
from mscrt_plugins.trees._bits import sort_rows
from mscrt_plugins.trees._forest import ForestStage, Plan, ranked
from mscrt_plugins.trees._tree import empty_tree, grow
from tests.support import FALSE_ALARM


def numeric(x):
    return ranked(x, [Column(j) for j in range(x.shape[1])])


def factor(codes, levels):
    return ranked(codes[:, None].astype(float), [Column("a", "categorical", tuple(range(levels)))])


def tree_predictions(data, y, counts, node_size):
    tree, rows = empty_tree(data, y.shape[1]), np.arange(len(y), dtype=np.uint32)
    grow(tree, data, y, counts.astype(float), len(data.levels), node_size, np.ones(1, np.uint64))
    return tree.means[_descend(tree, data, rows, -1, rows)]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.sampled_from([1, 2, 63, 64, 65, 4095, 4096, 4097, 9000]), st.integers(0, 2**32), st.floats(0, 1))
def test_bit_set_sorts(length, seed, share):
    rng = np.random.default_rng(seed)
    places = rng.permutation(length).astype(np.uint32)
    rows = rng.permutation(length)[: max(int(share * length), 1)].astype(np.uint32)
    marks, out = np.zeros(length // 64 + length // 4096 + 2, np.uint64), np.empty_like(rows)
    sort_rows(rows, 0, len(rows), places[None], 0, marks, np.empty_like(places), out)
    np.testing.assert_array_equal(out, rows[np.argsort(places[rows])])
    assert not marks.any()


@pytest.mark.parametrize(("length", "outputs"), [(60, 1), (200, 3), (5000, 1)])
def test_tree_equals_scikit_learns(length, outputs):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(length, 4))
    x[:, 1] = x[:, 1].round()
    y = np.sin(x[:, :outputs]) + x[:, [1]] + rng.normal(size=(length, outputs))
    counts = rng.multinomial(length, np.full(length, 1 / length))
    bag = np.repeat(np.arange(length), counts)
    oracle = DecisionTreeRegressor(min_samples_split=6, random_state=0).fit(x[bag], y[bag])
    ours = tree_predictions(numeric(x), y, counts, node_size=5)
    np.testing.assert_allclose(ours[bag], oracle.predict(x[bag]).reshape(length, -1), atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_split_on_levels_is_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    used = np.array([0, 3, 63, 64, 65, 129])
    codes = rng.choice(used, 80)
    y = (rng.normal(size=130)[codes] + rng.normal(size=80))[:, None]
    sides = [np.isin(codes, part) for size in (1, 2, 3) for part in combinations(used, size)]
    best = min(y[side].var() * side.sum() + y[~side].var() * (~side).sum() for side in sides)
    stump = tree_predictions(factor(codes, 130), y, np.ones(80), node_size=79)
    assert np.square(y - stump).sum() == pytest.approx(best)


def reference_forest(x, response, trees, rng):
    """Breiman's out-of-bag importances and predictions, from scikit-learn's trees."""
    (length, width), y = x.shape, response.matrix
    rises, totals, votes = np.zeros(width), np.zeros(y.shape), np.zeros((length, 1))
    for _ in range(trees):
        bag, seed = rng.integers(length, size=length), int(rng.integers(2**31))
        unseen = np.setdiff1d(np.arange(length), bag)
        versions = np.tile(x[unseen], (width + 1, 1, 1))
        for j in range(width):
            versions[j + 1, :, j] = rng.permutation(x[unseen, j])
        if response.levels:
            tree = DecisionTreeClassifier(max_features="sqrt", random_state=seed)
            fitted = tree.fit(x[bag], response.values[bag]).predict_proba(versions.reshape(-1, width))
        else:
            tree = DecisionTreeRegressor(max_features=width // 3, min_samples_split=6, random_state=seed)
            fitted = tree.fit(x[bag], y[bag]).predict(versions.reshape(-1, width))
        fitted = fitted.reshape(width + 1, len(unseen), -1)[..., -y.shape[1] :]
        errors = np.square(fitted - y[unseen]).sum(axis=2).mean(axis=1)
        rises += errors[1:] - errors[0]
        totals[unseen] += fitted[0]
        votes[unseen] += 1
    return rises / trees, totals / votes


@pytest.mark.parametrize("kind", ["continuous", "binary", "multiclass"])
@pytest.mark.slow
def test_forest_is_distributed_like_scikit_learns(kind):
    """Welch tests over 20 forests each, corrected by Bonferroni to FALSE_ALARM."""
    rng = np.random.default_rng(1)
    # Evenly spaced values, so that a cut halfway between two ranks is halfway between the values.
    x = stats.rankdata(rng.normal(size=(90, 6)), axis=0)
    y = stats.zscore(x[:, 0] + 2 * np.abs(x[:, 1] - 45) + 15 * rng.normal(size=90))
    response = {
        "continuous": Response(y),
        "binary": Response((y > 0) * 1.0, "binary", (0, 1)),
        "multiclass": Response(np.digitize(y, [-0.5, 0.5]) * 1.0, "multiclass", (0, 1, 2)),
    }[kind]

    def ours():
        plan = Plan.draw(response, 40, rng, classify=kind != "continuous")
        rises, fitted = plan.fit(numeric(x), 6)
        return rises, plan.outputs.restore(fitted)

    def summary(rises, fitted):
        projections = x.T @ fitted[:, 0]
        return [*rises, *projections, fitted[:, 0].std(), np.square(fitted - response.matrix).mean()]

    mine = np.array([summary(*ours()) for _ in range(20)])
    theirs = np.array([summary(*reference_forest(x, response, 40, rng)) for _ in range(20)])
    assert stats.ttest_ind(mine, theirs, equal_var=False).pvalue.min() > FALSE_ALARM / mine.shape[1]
    assert mine[:, :2].min() > mine[:, 2:6].mean(axis=0).max()


@pytest.mark.parametrize("classes", [0, 2, 3])
def test_codes_of_levels_do_not_matter(classes):
    rng = np.random.default_rng(2)
    codes = rng.integers(9, size=70)
    y = codes % 3 + rng.normal(size=70)
    labels = np.digitize(y, [1, 2][: classes - 1]) * 1.0
    kind = "binary" if classes == 2 else "multiclass"
    response = Response(labels, kind, tuple(range(classes))) if classes else Response(y)
    plan = Plan.draw(response, 50, rng, classify=classes > 0)
    first, second = plan.fit(factor(codes, 9), 1), plan.fit(factor(rng.permutation(9)[codes], 9), 1)
    assert first[0] > 0
    np.testing.assert_allclose(first[0], second[0])
    np.testing.assert_allclose(first[1], second[1], atol=1e-12)


def test_growing_in_parts_changes_nothing(monkeypatch):
    rng = np.random.default_rng(3)
    data, plan = (
        numeric(rng.normal(size=(40, 3))),
        Plan.draw(Response(rng.normal(size=40)), 9, rng, classify=False),
    )
    whole = plan.fit(data, 3)
    monkeypatch.setattr(_forest, "_CELLS_PER_CALL", 80)
    np.testing.assert_array_equal(plan.fit(data, 3)[0], whole[0])


def test_first_stage_does_not_predict_a_row_from_itself():
    rng = np.random.default_rng(4)
    x, noise = rng.normal(size=(400, 3)), rng.normal(size=400)
    stage = ForestStage(100, classify=False)
    # In-bag predictions correlate with pure noise at about 0.9; 0.25 is five standard errors.
    assert np.corrcoef(stage(Columns(x), Response(noise), rng)[:, 0], noise)[0, 1] < 0.25
    signal = 100 + 5 * x[:, 0]
    assert np.square(stage(Columns(x), Response(signal), rng)[:, 0] - signal).mean() < signal.var() / 4
