"""Screens. Each statistical test has the false-alarm rate of `tests.support`."""

import json
import pickle
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import sparse
from statsmodels.stats.multitest import multipletests

import mscrt_core as mscrt
from mscrt_core.hookspecs import SummaryScorer
from mscrt_plugins.screening import _passes
from tests.benchmarks.dependence import visits
from tests.benchmarks.screens import simulate
from tests.notebook import Permute, covariance
from tests.support import data_path, holds_level, load

RESPONSES, TARGETS = ["count", "level", "sick"], ["guide", "other", "dose"]


@pytest.fixture(scope="module")
def cells():
    """The guide lowers the count, and the dose raises the level and the odds."""
    rng = np.random.default_rng(0)
    depth, dose, noise = rng.normal(size=(3, 3000))
    guide, other = 1 * (rng.logistic(size=(2, 3000)) < depth / 2 - 3)
    columns = {"depth": depth, "guide": guide, "other": other, "dose": dose + depth}
    columns["count"] = rng.poisson(np.exp(1 + depth / 2 - 0.7 * guide) * rng.gamma(4, 0.25, 3000))
    columns |= {"level": depth + 0.2 * dose + noise, "sick": 1 * (rng.logistic(size=3000) < depth + 0.3 * dose)}
    return pd.DataFrame(columns)


def screen(X, responses=RESPONSES, targets=TARGETS, **options):
    return mscrt.screen(X, responses, targets, **({"rng": 0} | options))


@pytest.fixture(scope="module")
def hits(cells):
    return screen(cells, level=0.01)


def test_the_true_pairs_are_selected_by_the_pvalues_in_the_table(hits):
    table = hits.table
    assert hits.selected == [("guide", "count"), ("dose", "level"), ("dose", "sick")]
    assert table.columns[:6].tolist() == ["target", "response", "pvalue", "estimate", "selected", "tail"]
    np.testing.assert_allclose(table["adjusted_pvalue"], multipletests(table["pvalue"], method="fdr_bh")[1])
    assert (table["tail"] == (table["pvalue"] < 1e-6)).all()
    assert (table["pvalue"] == table["rank_pvalue"])[~table["tail"]].all()
    assert (hits.given, hits.exact, hits.warnings) == (("depth",), False, ())


def test_estimates_and_tails_are_near_those_of_statsmodels(cells, hits):
    families = {"count": sm.families.NegativeBinomial(alpha=0.25), "level": None, "sick": sm.families.Binomial()}
    for row in hits.table.itertuples():
        fit = sm.GLM(cells[row.response], sm.add_constant(cells[[row.target, "depth"]]), families[row.response]).fit()
        assert row.estimate == pytest.approx(fit.params[row.target], abs=0.03)
        if row.tail:
            assert np.log(row.pvalue) == pytest.approx(np.log(fit.pvalues[row.target]), rel=0.2)


def test_every_container_gives_one_answer(cells, hits):
    matrix, at = sparse.csr_array(cells.to_numpy()), cells.columns.get_indexer
    own = sparse.csc_matrix(cells[RESPONSES].to_numpy()), sparse.coo_array(cells[TARGETS].to_numpy())
    for arguments in [
        (pl.from_pandas(cells),),
        (cells.astype(pd.SparseDtype(float, 0)),),
        (matrix, at(RESPONSES), at(TARGETS)),
        (cells.to_numpy(), at(RESPONSES), at(TARGETS)),
        (cells[["depth"]], *own),
    ]:
        np.testing.assert_allclose(screen(*arguments).table["pvalue"], hits.table["pvalue"], rtol=1e-6)


@pytest.mark.slow
def test_a_pair_keeps_its_answer_among_other_pairs_passes_and_workers(cells, hits, monkeypatch):
    pairs = [("dose", "sick"), ("guide", "count"), ("other", "level")]
    expected = hits.table.set_index(["target", "response"]).loc[pairs, "pvalue"].tolist()
    assert screen(cells, pairs=pairs).table["pvalue"].tolist() == expected
    assert screen(cells, pairs=pd.DataFrame(pairs), n_jobs=2).table["pvalue"].tolist() == expected
    monkeypatch.setattr(_passes, "_CELLS", 1)
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert screen(cells, pairs=pairs).table["pvalue"].tolist() == pytest.approx(expected)


def test_a_sparse_matrix_is_never_made_dense():
    matrix = sparse.random(20_000, 5000, 0.003, "csr", None, np.random.default_rng(0)).sign()
    tracemalloc.start()
    screen(matrix, range(300), [4999], given=[], family="propensity", copies=19, pairs=[(4999, 0), (4999, 299)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 300 * 8


def test_a_strangers_plugins_fit_each_response_once_and_draw_each_copy_once(cells):
    fits, drawn = [], []

    def centred(given, response, rng):
        fits.append(1)
        return response.values - response.values.mean()

    class Statistic:
        def prepare(self, context, rng):
            y = context.fit_given(centred, limit=9)
            return lambda candidates: np.abs(candidates[:, :, 0] @ y)

    class Family(Permute):
        def redraw(self, state, rng):
            drawn.append(len(state))
            return super().redraw(state, rng)

    options = {"family": Family(), "copies": 99, "early_stop": None, "sweeps": 1}
    found = screen(cells, statistic=Statistic(), **options)
    # Each target draws a hub and its copies. The checks of a selected pair take 16 more, and may repeat the test.
    assert len(fits) == 3
    assert 3 * (1 + 99) < sum(drawn) <= 3 * (1 + 99) + len(found.selected) * (1 + 99 + 16)
    assert found.table["estimate"].notna().all()
    assert found.table["pvalue"].equals(screen(cells, statistic=covariance, **options).table["pvalue"])


class Covariance:
    def prepare(self, context, rng):
        return SummaryScorer(context.response.matrix, lambda short: np.abs(short.projections).sum(axis=(1, 2)))


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e9])
def test_a_custom_scorers_ties_follow_its_units(cells, unit):
    options = {"responses": ["level"], "targets": ["dose", "other"], "given": "depth", "statistic": Covariance()}
    scaled = cells.assign(level=unit * cells["level"], dose=unit * cells["dose"])
    expected = screen(cells, **options).table["rank_pvalue"].tolist()
    assert screen(scaled, **options).table["rank_pvalue"].tolist() == expected
    assert expected[0] == 0.001 < expected[1] < 1


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_a_score_that_every_copy_shares_is_no_evidence(cells, unit):
    """The copies keep the carriers of each batch, of which the response is a function: only rounding differs."""
    frame = cells[["guide"]].assign(batch=cells.index % 7)
    frame["level"] = unit * np.sqrt(2 + frame["batch"])
    found = screen(frame, ["level"], ["guide"], family="discrete", statistic=Covariance(), copies=199)
    assert found.table["pvalue"].tolist() == [1]


@pytest.mark.parametrize(
    ("last", "options", "message"),
    [
        ("dose", {"family": "propensity"}, "Target 'dose'.*cannot be used"),
        ("name", {}, "Target 'name'.*identifier"),
        ("other", {"response_kind": "binary"}, "a binary one has 2"),
    ],
)
def test_what_cannot_be_tested_is_refused_before_any_test(cells, last, options, message):
    scored = []
    frame = cells.assign(name=[f"cell {k}" for k in cells.index])
    with pytest.raises(mscrt.InputError, match=message):
        screen(
            frame,
            ["sick", "count"],
            ["guide", last],
            given="depth",
            statistic=lambda *_: scored.append(1) or 0,
            **options,
        )
    assert scored == []


def test_groups_and_factors(cells):
    frame = cells.assign(arm=np.where(cells["guide"], "a", np.where(cells["other"], "b", "c")))[:1000]
    targets = {"both": ["guide", "other"], "mixed": ["dose", "other"], "arm": "arm"}
    found = screen(frame, ["count"], targets, given="depth", copies=99, level=0.05, tail=False)
    assert [target for target, _ in found.selected] == ["both", "arm"]
    assert found.table["estimate"].notna().tolist() == [True, True, False]


def test_with_nothing_given_the_ranks_are_model_free(cells):
    found = screen(cells, ["count"], ["guide"], given=[], tail=False)
    assert (found.validity, found.exact, found.table["pvalue"][0]) == ("model-free", True, 0.001)


@pytest.mark.slow
def test_null_pairs_hold_the_level():
    given, counts, guides = simulate(np.random.default_rng(0), 3000, 400, 400, (8, 200), (0.05, 20), (0.1, 4))
    # Each gene and guide is in one pair, so that the pairs are independent.
    assert holds_level(screen(given, counts, guides, pairs=[(j, j) for j in range(400)], copies=99).table["pvalue"])


def test_the_real_screen():
    pairs, cells = load("crispr_pairs"), pd.read_csv(data_path("crispr", ".csv.gz"))
    pvalues = mscrt.screen(cells, pairs=pairs, given=cells.columns[:6], rng=0).table["pvalue"]
    assert pvalues[pairs["kind"] == "positive"].max() < 1e-6
    assert holds_level(pvalues[pairs["kind"] == "negative"])


def test_declared_clusters():
    frame = visits(np.random.default_rng(0), 0.6).sample(frac=1, random_state=0)
    found = screen(frame, ["y"], ["x"], clusters="subject", copies=99)
    assert (found.families, found.given, found.selected) == (("clustered",), ("z",), [("x", "y")])


def test_constant_columns_get_a_pvalue_of_1(cells):
    found = screen(cells.assign(silent=0, absent=0), ["silent", "count"], ["absent", "guide"], given="depth")
    assert (found.table["pvalue"] == 1).tolist() == [True, True, True, False]
    assert "'absent' is frozen" in found.warnings[0]
    assert "'silent' is constant" in found.notes[0]


def test_missing_values(cells):
    holed = cells.assign(guide=cells["guide"].mask(cells.index < 10, -9))
    found = screen(holed, missing="fill", missing_codes={"guide": -9})
    assert found.table.equals(screen(holed.replace({"guide": {-9: 0}})).table)
    assert found.notes[0].startswith("10 ")


@pytest.mark.parametrize("options", [{}, {"statistic": "lm-ssr", "copies": 99}])
def test_each_pair_is_tested_in_its_own_complete_rows(cells, options):
    holed = cells.assign(guide=cells["guide"].mask(cells.index < 600), level=cells["level"].mask(cells.index % 3 == 0))
    holed["depth"] = holed["depth"].mask(cells.index == 2999)
    found = screen(holed, ["count", "level"], ["guide", "dose"], given="depth", missing="drop", **options)
    assert (found.table["rows"].tolist(), found.dropped_rows) == ([2399, 1599, 2999, 1999], 1)
    for row in found.table[found.table["selected"]].itertuples():
        own = holed[["depth", row.target, row.response]].dropna()
        (alone,) = screen(own, [row.response], [row.target], **options).table.itertuples()
        assert (row.estimate, row.lower, np.log(row.pvalue)) == pytest.approx(
            (alone.estimate, alone.lower, np.log(alone.pvalue)), rel=0.01
        )
    assert found.selected == [("guide", "count"), ("dose", "level")]


def test_a_pair_with_too_few_rows_is_named_and_the_others_go_on(cells):
    found = screen(cells.assign(other=cells["other"].where(cells.index < 2)), ["count"], given="depth", missing="drop")
    assert (found.selected, found.table["pvalue"][1]) == ([("guide", "count")], 1)
    assert "('other', 'count') has too few complete rows" in found.warnings[0]


def test_a_resumed_screen_ends_as_an_unbroken_one(cells, hits, tmp_path):
    screen(cells, resume=(path := tmp_path / "run.jsonl"))
    path.write_bytes(path.read_bytes()[:-50])
    assert screen(cells, resume=path, rng=None, level=0.01).table.equals(hits.table)
    with pytest.raises(mscrt.InputError, match="other data"):
        screen(cells.assign(other=cells["guide"]), resume=path)
    with pytest.raises(mscrt.InputError, match="not a record of a selection"):
        mscrt.select_groups(cells, "count", resume=path)


def test_the_result_prints_saves_and_plots(hits):
    loaded = pickle.loads(pickle.dumps(hits))
    assert "3 p-values too small for the simulation to give: extrapolated" in str(loaded)
    assert json.loads(json.dumps(loaded.to_dict(), allow_nan=False))["selected"][0] == ["guide", "count"]
    figure = loaded.plot(Figure().subplots()).figure
    figure.draw_without_rendering()
    assert [
        sum(len(line.get_xdata()) for line in ax.lines if line.get_linestyle() == "None") for ax in figure.axes
    ] == [9, 9]


REFUSALS = {
    "responses names 'Count'.*Did you mean 'count'": lambda d: screen(d, ["Count"]),
    "'count', which is not among the targets": lambda d: screen(d, pairs=[("count", "guide")]),
    "twice": lambda d: screen(d, pairs=[("guide", "count")] * 2),
    "holds its response": lambda d: screen(d, ["dose"], pairs=[("dose", "dose")]),
    "pairs must be a list": lambda d: screen(d, pairs=("guide", "count")),
    "both pairs and given": lambda d: mscrt.screen(d, pairs=[("guide", "count")]),
    "given names 'dose', which is also a target": lambda d: screen(d, given=["dose"]),
    "targets is empty": lambda d: screen(d, targets=[]),
    r"has 3 rows.*responses\.T": lambda d: screen(d, sparse.csr_array(d[RESPONSES].T)),
    "index of responses differs": lambda d: screen(d, d[RESPONSES][::-1]),
    "'guide' has 1 missing.*missing=\"fill\"": lambda d: screen(d.assign(guide=d["guide"].shift())),
    r"X\.fillna\(0\)": lambda d: screen(d.assign(count=pd.arrays.SparseArray(d["count"].mask(d["count"] == 0)))),
    "298 columns are neither": lambda d: screen(sparse.eye_array(300), [0], [1]),
    "Target 'dose'.*'propensity' cannot be used": lambda d: screen(d, family="propensity"),
    "counts are 0, 1, 2": lambda d: screen(d, response_kind="count"),
    "controls names 'guid'.*Did you mean 'guide'": lambda d: screen(d, controls=["guid"]),
    "controls must be a list of one or more names": lambda d: screen(d, controls=[True, False, False]),
    "'guide' has 1 infinite": lambda d: screen(d.assign(guide=np.where(d.index, d["guide"], np.inf)), missing="drop"),
    "'dose' has values of size .* too extreme": lambda d: screen(d.assign(dose=d["dose"] * 1e200)),
    "X must be a pandas frame": lambda d: screen(d.to_numpy(), [0], Path("calls.bed")),
    "tail must be True or False": lambda d: screen(d, tail="yes"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused(cells, message):
    with pytest.raises(mscrt.InputError, match=message):
        REFUSALS[message](cells)


def test_a_mapping_of_values_is_read_as_a_frame_of_them(abc):
    X = abc.drop(columns="y")
    mapped, framed = (mscrt.screen(X, each, ["a", "b"], rng=0) for each in ({"y": abc["y"]}, abc[["y"]]))
    pd.testing.assert_frame_equal(mapped.table, framed.table)
