"""Learning a discrete graph."""

import numpy as np
import pandas as pd
import pytest

import mscrt_core as mscrt
from mscrt_core.arrays import strata
from tests.support import load


def edges(graph):
    return {frozenset(edge) for edge in np.asarray(graph).tolist() if all(isinstance(end, str) for end in edge)}


def chain(rows, columns):
    rng = np.random.default_rng(0)
    flips = rng.random((rows, columns)) < 0.2
    flips[:, 0] = rng.random(rows) < 0.5
    return pd.DataFrame(flips.cumsum(axis=1) % 2).add_prefix("x")


@pytest.mark.parametrize("columns", [10, 150])
def test_finds_a_chain_and_not_much_more(columns):
    found = edges(mscrt.learn_graph(chain(500, columns)))
    assert found >= {frozenset((f"x{j}", f"x{j + 1}")) for j in range(columns - 1)}
    assert len(found) < 2.5 * columns


def test_joins_two_causes_of_one_effect():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2, size=(800, 140))).add_prefix("x")
    data["effect"] = rng.random(800) < 0.05 + 0.9 * (data.x0 | data.x1)
    assert frozenset(("x0", "x1")) in edges(mscrt.learn_graph(data))


def test_blocks_are_joined_whatever_the_penalty():
    found = mscrt.learn_graph(chain(200, 6), blocks=[["x0", "x3", "x5"]], penalty=5)
    assert edges(found) == edges([("x0", "x3"), ("x0", "x5"), ("x3", "x5")])


def test_a_tiny_penalty_still_leaves_room_to_move():
    data = chain(90, 30)
    found = edges(mscrt.learn_graph(data, penalty=1e-6))
    assert len(found) > 45
    for name in data:
        near = [other for other in data if frozenset((name, other)) in found]
        assert strata(data[near].to_numpy(float)).max() < 30


def test_recovers_most_of_alarm():
    # The edges that stay hidden are those around CCHL and ANES, which 5,000 rows hardly show.
    found, true = edges(mscrt.learn_graph(load("alarm"))), edges(load("alarm_graph"))
    assert len(found & true) >= 0.85 * len(true)
    assert len(found) <= 2 * len(true)


@pytest.mark.slow
def test_the_learned_graph_of_the_mice_lets_copies_move():
    data = load("mice").iloc[:, 4:]
    graph = mscrt.learn_graph(data[:300])
    copies = mscrt.sample_copies(data[300:], list(data)[::50], graph=graph, copies=5, rng=0)
    assert np.mean(copies != data[300:].iloc[:, ::50].to_numpy()) > 0.03
