"""Selections in which each group is tested given `given` alone."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mscrt_core as mscrt
from tests.notebook import covariance, having
from tests.support import is_uniform

NAMES = list("abcdefg")
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 8)), columns=[*NAMES, "y"])


def shown(groups, table=TABLE, **options):
    """The covariates that the family is shown for each group, and the selection."""
    seen = []
    family = having(updates=lambda self, covariates: seen.append(covariates) or [self])
    options = {"family": family, "statistic": covariance, "copies": 1, "rng": 0, "marginal": True} | options
    return seen, mscrt.select_groups(table, "y", groups, **options)


def names(columns):
    return "".join(column.name for column in columns)


@pytest.mark.parametrize(
    ("groups", "options", "tests", "hypothesis"),
    [
        ([["b", "a"], ["c"]], {}, ["ba|", "c|"], "given nothing (marginal)"),
        ([["b", "a"], ["c"]], {"given": ["g", "d"]}, ["ba|dg", "c|dg"], "given only d, g (marginal)"),
        ([["b", "a"], ["c"]], {"given": ["a", "d"]}, ["ba|d", "c|ad"], "given only a, d, less its own columns"),
        ([["b", "a"]], {"given": ["a", "d"]}, ["ba|d"], "less its own columns"),
        (None, {"given": "b", "exclude": list("defg")}, ["a|b", "c|b"], "given only b"),
        ([["b", "a"], ["c"]], {"given": "d", "marginal": False}, ["ba|cd", "c|abd"], "given all other columns"),
    ],
)
def test_what_each_group_is_given(groups, options, tests, hypothesis):
    seen, chosen = shown(groups, **options)
    assert [f"{names(each.layout.target)}|{names(each.given)}" for each in seen] == tests
    assert ["".join(columns) for columns in chosen.groups.values()] == [test.split("|")[0] for test in tests]
    for each in seen:
        np.testing.assert_array_equal(each.target, TABLE[list(names(each.layout.target))])
        np.testing.assert_array_equal(each.given.values, TABLE[list(names(each.given))])
    assert hypothesis in " ".join(str(chosen).split())
    assert hypothesis in chosen.to_dict()["hypothesis"]


@settings(max_examples=100)
@given(st.sets(st.sampled_from(list(combinations(NAMES, 2))), max_size=9))
@pytest.mark.slow
def test_columns_are_neighbours_where_a_path_through_left_out_ones_links_them(edges):
    graph = nx.Graph(edges)
    graph.add_nodes_from(NAMES)
    # g is in no test, and e and f are each left out of one.
    for covariates in shown([["b", "a"], ["e", "f"]], given=["c", "d"], graph=graph)[0]:
        layout = covariates.layout
        kept = set(names((*layout.target, *layout.given)))
        for position, column in enumerate(layout.target):
            hidden = {column.name, *set(NAMES) - kept}
            linked = {k for k in kept - hidden if nx.has_path(graph.subgraph({k, *hidden}), column.name, k)}
            assert set(names(layout.around(position))) == linked


def test_leaving_out_a_column_that_the_graph_never_mentions_joins_the_others():
    seen, _ = shown([["a"], ["b"]], given=["c", "d"], graph=mscrt.band_graph(list("acd"), 0))
    assert [names(each.layout.around(0)) for each in seen] == ["cd", "cd"]


def test_a_learned_graph_serves():
    seen, chosen = shown([["a"], ["b"]], TABLE.assign(c=TABLE["a"] + 0.1 * TABLE["c"]), given="c", graph="learn")
    assert (names(seen[0].layout.around(0)), chosen.rows) == ("c", 40)


def test_only_the_given_columns_are_called_redundant():
    table, groups = TABLE.assign(b=TABLE["a"], c=TABLE["y"], e=TABLE["d"]), [["a"], ["b"], ["c"]]
    alone, adjusted = shown(groups, table, copies=99)[1], shown(groups, table, given=["d", "e"])[1]
    assert (alone.notes, alone.warnings) == ((), ())
    assert adjusted.notes == ("The given column 'e' duplicates others or is a combination of them.",)


@pytest.mark.parametrize("limit", [9, 2])
def test_groups_share_a_fit_only_on_their_own_given_columns(limit):
    fits, used = [], {}

    def fit(columns, response, rng):
        fits.append(names(columns))
        return fits[-1]

    def prepare(self, context, rng):
        used[names(context.layout.target)] = context.fit_given(fit, limit=limit)
        return lambda candidates: candidates[:, 0, 0]

    table = TABLE.assign(y=TABLE["y"] + 9 * TABLE["a"] + 5 * TABLE["e"])
    shown([["a"], ["b"], ["e"], ["c"]], table, given=list("defg"), statistic=having(object, prepare=prepare))
    assert len(fits) == 2
    assert used["a"] == used["b"] == used["c"]
    assert "e" in used["a"]
    assert set(used["e"]) <= set("dfg")
    assert set(used["a"]) <= set("defg")


def test_pvalues_are_uniform_where_another_group_confounds_the_graph():
    """a and c are linked only through b, which the test of a leaves out. False-alarm rate 0.001."""
    pvalues = []
    for seed in range(100):
        rng = np.random.default_rng([11, seed])
        X = pd.DataFrame(rng.normal(size=(40, 3)).cumsum(axis=1), columns=list("abc"))
        options = {"given": "c", "graph": mscrt.band_graph(list("abc"), 1), "family": "gaussian", "copies": 19}
        y = X["c"] + 0.3 * rng.normal(size=40)
        pvalues += mscrt.select_groups(X, y, marginal=True, statistic=covariance, rng=seed, **options).pvalues[:1]
    assert is_uniform(pvalues)


@pytest.mark.parametrize(
    ("options", "message"), [({"marginal": "no"}, "marginal must be True or False"), ({"given": NAMES}, "No column")]
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(mscrt.InputError, match=message):
        shown(None, **options)
