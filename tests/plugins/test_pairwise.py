"""The Ising and Potts families, against enumeration."""

from collections import Counter
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mscrt_core as mscrt
from mscrt_plugins.discrete._moves import find_moves
from tests.benchmarks.discrete import covariance, ising_design
from tests.support import FALSE_ALARM, is_uniform


def with_equal_tables(x, neighbours):
    """Every arrangement that has the same table as x with each column of `neighbours`."""
    levels = np.unique(x)
    candidates = np.array(list(product(levels, repeat=len(x))))
    indicators = np.hstack([column[:, None] == np.unique(column) for column in neighbours.T]).astype(int)
    same = [((candidates == level) @ indicators == (x == level) @ indicators).all(axis=1) for level in levels]
    return set(map(tuple, candidates[np.all(same, axis=0)].tolist()))


def is_uniform_on(copies, arrangements):
    seen = Counter(map(tuple, copies.astype(int).tolist()))
    return set(seen) == arrangements and stats.chisquare(list(seen.values())).pvalue > FALSE_ALARM


CUBE = np.array(list(product([0, 1], repeat=3)))
GRID = np.array(list(product(range(3), repeat=2)))


@pytest.mark.parametrize(
    ("family", "neighbours", "x"),
    [
        ("ising", CUBE, [0, 1, 1, 0, 1, 0, 0, 1]),
        ("ising", np.vstack([CUBE, CUBE[:4]]), [0, 1, 1, 0, 1, 0, 0, 1, 1, 0, 0, 1]),
        ("ising", GRID, [1, 0, 0, 0, 1, 0, 0, 0, 1]),
        ("potts", CUBE, [0, 1, 2, 0, 0, 2, 1, 0]),
    ],
)
def test_copies_are_uniform_on_the_enumerated_arrangements(family, neighbours, x):
    arrangements = with_equal_tables(np.array(x), neighbours)
    X = pd.DataFrame(neighbours).assign(x=x)
    copies = mscrt.sample_copies(X, "x", family=family, copies=3000, sweeps=10, rng=0)[:, :, 0]
    assert len(arrangements) > 1
    assert is_uniform_on(copies, arrangements)


def test_triples_move_a_latin_square_which_no_pairs_can():
    # Exchanges reach the 6 relabellings, half of the squares with these tables. Uniform on those is still exact.
    x = np.array([0, 1, 2, 1, 2, 0, 2, 0, 1])
    relabelled = {tuple(np.array(labels)[x].tolist()) for labels in permutations(range(3))}
    copies = mscrt.sample_copies(pd.DataFrame(GRID).assign(x=x), "x", family="potts", copies=3000, sweeps=10, rng=0)
    assert relabelled < with_equal_tables(x, GRID)
    assert is_uniform_on(copies[:, :, 0], relabelled)


def test_a_neighbour_in_the_target_counts_like_a_given_one():
    # Its own neighbour pins the column, so it enters as a moving neighbour that happens to stay.
    x = [0, 1, 1, 0, 1, 0, 0, 1]
    X = pd.DataFrame(CUBE, columns=list("abc")).assign(x=x, twin=CUBE[:, 2])
    graph = [("x", "a"), ("x", "b"), ("x", "c"), ("c", "twin")]
    copies = mscrt.sample_copies(X, ["x", "c"], graph=graph, family="ising", copies=3000, sweeps=10, rng=0)
    assert is_uniform_on(copies[:, :, 0], with_equal_tables(np.array(x), CUBE))


@pytest.mark.parametrize(("rows", "columns"), [(80, 9), (1700, 14)])
def test_groups_hold_disjoint_tuples_with_equal_counts(rows, columns):
    neighbours = np.random.default_rng(0).integers(2, size=(rows, columns)).astype(float)
    moves = find_moves(neighbours)
    padded = np.vstack([neighbours, np.zeros(columns)])
    assert len(moves.bounds) > rows
    for group in np.split(moves.tuples, moves.bounds[1:-1])[::7]:
        assert len(set(group[group >= 0])) == np.sum(group >= 0)
        assert np.ptp(padded[group].sum(axis=1), axis=0).max() == 0


def test_several_columns_move_and_keep_every_table():
    X = pd.DataFrame(np.random.default_rng(0).integers(3, size=(200, 7)))
    copy = mscrt.sample_copies(X, [0, 1, 2], family="potts", copies=1, rng=0)[0]
    whole = np.hstack([copy, X.to_numpy()[:, 3:]])
    for a, b in product(range(3), range(7)):
        assert Counter(map(tuple, whole[:, [a, b]])) == Counter(map(tuple, X.to_numpy()[:, [a, b]]))
    assert np.mean(copy != X.to_numpy()[:, :3]) > 0.4


@pytest.mark.parametrize(("family", "levels", "neighbours"), [("ising", 2, 14), ("potts", 3, 8)])
def test_finds_what_discrete_is_too_frozen_to_see(family, levels, neighbours):
    X, y = ising_design(400, neighbours, 0.8, np.random.default_rng(0), levels)
    frozen, moving = (
        mscrt.crt(X, y, "x", family=f, statistic="lm-ssr", copies=99, rng=0) for f in ("discrete", family)
    )
    assert frozen.mobility < 0.05
    assert moving.mobility > 0.6
    assert moving.pvalue == 0.01 < frozen.pvalue


@pytest.mark.slow
@pytest.mark.parametrize(("family", "levels", "neighbours"), [("ising", 2, 8), ("potts", 3, 5)])
def test_ranks_are_uniform_where_most_strata_are_singletons(family, levels, neighbours):
    def pvalue(seed):
        X, y = ising_design(70, neighbours, 0, np.random.default_rng(seed), levels)
        return mscrt.crt(X, y, "x", family=family, statistic=covariance, copies=19, rng=seed).randomized_pvalue

    assert is_uniform([pvalue(seed) for seed in range(300)])


def test_rows_with_nothing_in_common_are_frozen_with_a_reason():
    X = pd.DataFrame(np.random.default_rng(0).integers(2, size=(40, 71)))
    result = mscrt.crt(X, np.arange(40.0), [0], family="ising", statistic=covariance, copies=19, rng=0)
    assert result.pvalue == 1
    assert any("sparser graph" in warning for warning in result.warnings)


def test_bad_input_is_refused_by_name():
    X = pd.DataFrame({"x": [0, 1, 2] * 10, "z": [0, 1] * 15, "age": np.arange(30.0)})
    with pytest.raises(mscrt.InputError, match="'x' has 3 levels.*potts"):
        mscrt.sample_copies(X, "x", given=["z"], family="ising")
    with pytest.raises(mscrt.InputError, match="'age' is continuous"):
        mscrt.sample_copies(X, "x", family="potts")
    for effort in (0, "high", float("nan")):
        with pytest.raises(mscrt.InputError, match="effort"):
            mscrt.family("ising", effort=effort)
