"""Selecting the smallest significant groups down a tree of correlated columns."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import mscrt_core as mscrt
from mscrt_core.cli import main
from mscrt_plugins._fitting.hierarchy import tree_of_table
from tests.support import holds_level

QUICK = {"statistic": "lm-ssr", "rng": 0}


def twins(rng, rows=120):
    """`a` has a near twin and `c` none. Both move y."""
    table = pd.DataFrame(rng.normal(size=(rows, 8)), columns=list("abcdefgh"))
    table["b"] = table.a + table.b / 100
    return table.assign(y=table.a + table.c + rng.normal(size=rows))


@pytest.fixture(scope="module")
def table():
    return twins(np.random.default_rng(0))


@pytest.fixture(scope="module")
def chosen(table):
    return mscrt.select_groups(table, "y", "tree", **QUICK)


def members(chosen):
    return sorted(chosen.groups[name] for name in chosen.selected)


def test_twins_are_found_together_and_a_lone_column_alone(table, chosen):
    assert members(chosen) == [("a", "b"), ("c",)]
    assert mscrt.select_groups(table, "y", **QUICK).selected == ["c"]
    assert (chosen.exact, chosen.procedure, chosen.warnings) == (True, "tree", ())


def test_each_group_that_was_tested_lies_in_a_significant_one(chosen):
    table = chosen.table.set_index("group")
    assert table.parent.iloc[0] is None
    for name, parent in table.parent.iloc[1:].items():
        assert set(chosen.groups[name]) < set(chosen.groups[parent])
        assert table.adjusted_pvalue[parent] <= min(chosen.level, table.adjusted_pvalue[name])
    assert (table.adjusted_pvalue >= table.pvalue - 1e-12).all()


def test_it_prints_plots_and_is_saved(chosen):
    assert "a, b" in str(chosen)
    assert {label.get_text() for label in chosen.plot(Figure().subplots()).get_yticklabels()} == set(chosen.selected)
    assert json.loads(json.dumps(chosen.to_dict()))["parents"][0] is None
    assert pickle.loads(pickle.dumps(chosen)).table.equals(chosen.table)


def test_where_nothing_matters_only_the_root_is_tested(table):
    chosen = mscrt.select_groups(table.drop(columns=list("abc")), "y", "tree", level=0.05, **QUICK)
    assert (chosen.selected, len(chosen.groups)) == ([], 1)
    assert "none" in str(chosen)
    assert chosen.plot(Figure().subplots()).collections


def test_threads_and_a_resumed_run_give_the_same_answer(table, chosen, tmp_path):
    record = tmp_path / "tree.jsonl"
    assert mscrt.select_groups(table, "y", "tree", n_jobs=2, resume=record, **QUICK).table.equals(chosen.table)
    record.write_text("".join(record.read_text().splitlines(keepends=True)[:3]))
    assert mscrt.select_groups(table, "y", "tree", resume=record, **QUICK).table.equals(chosen.table)
    with pytest.raises(mscrt.InputError, match="other options"):
        mscrt.select_groups(table, "y", "tree", resume=record, level=0.2, **QUICK)


def test_with_a_graph_the_copies_of_any_group_would_give_the_same_tree(table):
    X, graph = table.drop(columns="y"), mscrt.band_graph(list("abcdefgh"), 1)
    assert members(mscrt.select_groups(table, "y", "tree", graph=graph, **QUICK)) == [("a", "b"), ("c",)]
    edges = np.column_stack([np.r_[:7, 1:8], np.r_[1:8, :7]])
    copy = X.copy()
    copy[["d", "e"]] = mscrt.sample_copies(X, ["d", "e"], graph=graph, copies=1, rng=0)[0]
    assert tree_of_table(mscrt.Columns(copy.to_numpy()), edges) == tree_of_table(mscrt.Columns(X.to_numpy()), edges)


def test_a_marginal_tree_leaves_the_given_columns_out_and_takes_each_twin(table):
    chosen = mscrt.select_groups(table, "y", "tree", marginal=True, given=["c"], **QUICK)
    assert members(chosen) == [("a",), ("b",)]


def test_too_few_copies_are_warned_of(table):
    assert (
        "smallest p-value that 19 copies can give"
        in mscrt.select_groups(table, "y", "tree", copies=19, **QUICK).warnings[0]
    )


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [("forest", {}, "or 'tree', not 'forest'"), ("tree", {"procedure": "bh"}, "procedure=")],
)
def test_bad_arguments_are_named(table, groups, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.select_groups(table, "y", groups, **options)


def test_the_command_saves_each_groups_columns(table, tmp_path):
    table.to_csv(data := tmp_path / "data.csv", index=False)
    flags = f"--response y --groups tree --statistic lm-ssr --seed 0 --output {tmp_path / 'out.csv'}"
    assert CliRunner().invoke(main, ["select", str(data), *flags.split()]).exit_code == 0
    assert sorted(pd.read_csv(tmp_path / "out.csv").query("selected")["columns"]) == ["a, b", "c"]


@pytest.mark.slow
def test_the_family_wise_error_holds_beside_true_effects():
    def least_false(seed):
        chosen = mscrt.select_groups(
            twins(np.random.default_rng(seed)), "y", "tree", level=0.05, statistic="lm-ssr", rng=seed
        )
        false = [{"a", "c"}.isdisjoint(columns) for columns in chosen.groups.values()]
        return min(np.array(chosen.adjusted_pvalues)[false], default=1.0)

    assert holds_level([least_false(seed) for seed in range(300)])
