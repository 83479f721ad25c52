"""What a screen reports beyond its p-values: estimates, controls, checks, and the positions of a genome."""

import bed_reader
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from statsmodels.discrete.conditional_models import ConditionalLogit

import mscrt_core as mscrt
from tests.support import is_rare


def only(frame, **options):
    (row,) = mscrt.screen(frame, ["y"], ["x"], copies=199, rng=0, **options).table.itertuples()
    return row


@pytest.mark.parametrize("coding", [(0, 1), (1, 2), ("control", "drug")])
def test_a_large_rate_ratio_is_that_of_a_full_fit_and_of_explain_in_any_coding(coding):
    rng = np.random.default_rng(0)
    on, z = rng.random(1500) < 0.05, rng.normal(size=1500) / 2
    y = rng.poisson(np.where(on, 30, 0.2) * np.exp(z) * rng.gamma(5, 0.2, 1500))
    fit = sm.GLM(y, sm.add_constant(np.c_[on, z]), sm.families.NegativeBinomial(alpha=0.2)).fit()
    row = only(pd.DataFrame({"x": np.take(coding, 1 * on), "z": z, "y": y}))
    assert row.estimate == pytest.approx(fit.params[1], abs=0.04)
    explained = mscrt.explain({"x": on, "z": z}, mscrt.response(y, "count"), "x", copies=19, rng=0).table.iloc[0]
    assert np.exp([row.lower, row.upper]) == pytest.approx([explained.lower, explained.upper], rel=0.01)
    assert (row.reference, row.level) == (coding if coding[0] == "control" else (None, None))


def test_the_table_names_the_event_and_an_interval_has_one_end_where_all_carriers_have_it():
    frame = pd.DataFrame({"x": np.arange(400) < 12, "y": np.where(np.arange(400) % 4 < 1, "well", "ill")})
    frame.loc[frame["x"], "y"] = "well"
    row = only(frame)
    # The end of the profile likelihood, with the chance 1/4 of the others taken as known: p ** 12 = exp(-3.84 / 2).
    chance = np.exp(-3.84 / 24)
    assert (row.event, row.upper) == ("well", np.inf)
    assert row.lower == pytest.approx(np.log(3 * chance / (1 - chance)), abs=0.05)
    assert row.estimate == np.inf


@pytest.mark.parametrize("between", [False, True])
def test_with_clusters_the_interval_is_the_sandwich_over_them(between):
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(100), 6)
    x = rng.normal(size=100)[cluster] + (not between) * rng.normal(size=600)
    y = (0.6 + (not between) * rng.normal(size=100)[cluster] / 2) * x + rng.normal(size=100)[cluster]
    y += rng.normal(size=600)
    design = np.c_[x, np.ones(600) if between else np.eye(100)[cluster]]
    fit = sm.OLS(y, design).fit(cov_type="cluster", cov_kwds={"groups": cluster, "use_correction": False})
    row = only(pd.DataFrame({"x": x, "y": y}), clusters=cluster)
    assert row.estimate == pytest.approx(fit.params[0])
    assert 1 < (row.upper - row.lower) / np.ptp(fit.conf_int()[0]) < 1.1


def test_in_matched_pairs_the_odds_ratio_is_the_conditional_one():
    rng = np.random.default_rng(0)
    pair, x = np.repeat(np.arange(300), 2), np.tile([0, 1], 300)
    y = 1 * (rng.logistic(size=600) < x + rng.normal(size=300)[pair])
    with pytest.warns(UserWarning, match="Dropped"):
        fit = ConditionalLogit(y, x, groups=pair).fit(disp=0)
    row = only(pd.DataFrame({"x": x, "y": y}), clusters=pair)
    assert (row.estimate, row.lower, row.upper) == pytest.approx((fit.params[0], *fit.conf_int()[0]), abs=0.1)


@pytest.fixture(scope="module")
def cells():
    """Each cell has one of 20 guides, of which the first four knock the gene down."""
    rng = np.random.default_rng(0)
    depth, guide = rng.normal(size=3000) / 2, rng.integers(20, size=3000)
    gene = rng.poisson(np.exp(depth + 2) * np.where(guide < 4, 0.3, 1))
    return pd.DataFrame(np.eye(20, dtype=int)[guide]).assign(depth=depth, gene=gene, again=gene)


def test_guides_that_exclude_each_other_are_compared_with_the_controls(cells):
    found = mscrt.screen(cells, ["gene", "again"], range(12), controls=range(12, 20), level=0.001, copies=99, rng=0)
    table, controls = found.table[found.table["response"] == "gene"], cells[list(range(12, 20))].sum().sum()
    assert table["selected"].tolist() == [True] * 4 + [False] * 16
    assert table["rows"].tolist() == [controls + cells[guide].sum() * (guide < 12) for guide in range(20)]
    assert ((table["lower"] < np.log(0.3)) & (table["upper"] > np.log(0.3))).sum() >= 3
    assert not [each for each in found.warnings if "controls" in each]
    assert "of 16 pairs have p ≤ 0.05" in str(found)
    qq = found.plot(Figure().subplots())
    assert [len(line.get_xdata()) for line in qq.lines if line.get_label() == "controls"] == [16]


def test_without_controls_they_are_warned_of_and_guides_that_meet_are_not(cells):
    options = {"given": "depth", "pairs": [(19, "gene")], "copies": 19, "rng": 0}
    assert "exclude each other" in mscrt.screen(cells, ["gene"], range(20), **options).warnings[0]
    shuffled = cells.apply(np.random.default_rng(0).permutation)
    found = mscrt.screen(shuffled, ["gene"], range(20), controls=[18, 19], **options)
    assert (found.table["rows"].tolist(), found.warnings) == ([3000], ())


def test_controls_that_are_not_null_are_a_warning(cells):
    found = mscrt.screen(cells, ["gene"], [10], given="depth", controls=[0, 11, 12], copies=99, rng=0)
    assert [each for each in found.warnings if "controls are badly calibrated" in each]
    assert found.table["adjusted_pvalue"].isna().tolist() == found.table["control"].tolist() == [False] + [True] * 3
    assert not found.table["selected"][1:].any()


def test_undeclared_donors_are_named_and_declaring_them_mends_it():
    rng = np.random.default_rng(0)
    donor = rng.integers(40, size=800)
    frame = pd.DataFrame({"depth": rng.normal(size=800), "patient": donor % 2, "donor": [f"d{k}" for k in donor]})
    genes = rng.poisson(np.exp(1 + rng.normal(0, 0.5, (40, 30))[donor]))
    options = {"given": "depth", "copies": 99, "rng": 0}
    found = mscrt.screen(frame, genes[:, :8], ["patient"], **options)
    assert [each for each in found.repairs if "clusters='donor'" in each]
    assert not found.selected
    declared = mscrt.screen(frame, genes, ["patient"], clusters="donor", **options)
    assert is_rare(declared.table["pvalue"] <= 0.05)


def test_the_table_is_checked_for_codes_and_repeats():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 4)), columns=["z", "x", "first", "second"])

    def screen(frame):
        return mscrt.screen(frame, ["first", "second"], ["x"], copies=99, level=0.9, rng=0)

    assert (screen(frame).warnings, screen(frame).repairs) == ((), ())
    for name in ("x", "second"):
        with pytest.raises(mscrt.InputError, match=f"{name!r} holds -999"):
            screen(frame.assign(**{name: frame[name].mask(frame.index < 5, -999)}))
    assert "repeat an earlier row" in screen(pd.concat([frame, frame[:50]], ignore_index=True)).repairs[0]


def test_a_strangers_check_sees_each_selected_pair(cells):
    class Check:
        def check_test(self, test):
            yield f"Seen with {len(test.target.spare) > 1} and p = {test.result.pvalue}."

        @mscrt.hookimpl
        def mscrt_register_checks(self, register):
            register("seen", Check)

    (registry := mscrt.Registry()).register(Check())
    found = mscrt.screen(cells, ["gene"], [0, 1], given="depth", copies=99, registry=registry, rng=0)
    (warning,) = (each for each in found.warnings if each.endswith("Seen with True and p = 0.01."))
    assert all(str(pair) in warning for pair in [(0, "gene"), (1, "gene")])


def test_a_plink_file_is_scanned_as_its_calls_are_and_gets_a_manhattan_plot(tmp_path):
    rng = np.random.default_rng(0)
    calls = np.where(rng.random((501, 40)) < 0.02, np.nan, rng.binomial(2, 0.3, (501, 40)))
    names, variants = [f"p{k}" for k in range(501)], [f"v{k}" for k in range(40)]
    about = {"chromosome": np.repeat(["2", "10"], 20), "bp_position": np.tile(np.arange(1, 21), 2) * 100}
    about |= {"iid": names, "sid": variants, "allele_1": ["T"] * 40, "allele_2": ["C"] * 40}
    bed_reader.to_bed(path := tmp_path / "cohort.bed", calls, about)
    people = pd.DataFrame({"id": names, "age": rng.normal(size=501)})
    people["y"] = np.nan_to_num(calls[:, 25]) + rng.normal(size=501)
    with pytest.raises(mscrt.InputError, match=r"'v0' has \d+ missing"):
        mscrt.screen(people, "y", path)
    rows = rng.permutation(501)[:450]
    for missing in ("drop", "fill"):
        options = {"missing": missing, "level": 0.001, "copies": 99, "rng": 0}
        found = mscrt.screen(people.iloc[rows], "y", path, **options)
        plain = mscrt.screen(people.iloc[rows, 1:], "y", calls[rows], **options)
        numbers = ["pvalue", "estimate", "rows"]
        np.testing.assert_allclose(found.table[numbers], plain.table[numbers], rtol=1e-3, atol=1e-6)
    (hit,) = found.table[found.table["selected"]].itertuples()
    assert (hit.target, hit.chromosome, hit.position, hit.level, hit.reference) == ("v25", "10", 600, "T", "C")
    manhattan = found.plot(Figure().subplots()).figure.axes[1]
    assert [label.get_text() for label in manhattan.get_xticklabels()] == ["2", "10"]
    (place,) = next(line for line in manhattan.lines if line.get_label().startswith("selected")).get_xdata()
    assert sum((line.get_xdata() < place).sum() for line in manhattan.lines) == 25
