from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

import mscrt_core as mscrt
from mscrt_core.engine import Chosen, select_with

# Thousandths would often equal a threshold, where the oracle's rounding decides.
PVALUES = st.lists(st.integers(1, 1008).map(lambda k: (k / 1009) ** 3), min_size=1, max_size=15)


@pytest.mark.parametrize(("name", "method"), [("bh", "fdr_bh"), ("by", "fdr_by"), ("holm", "holm")])
@given(pvalues=PVALUES)
@settings(max_examples=20)
def test_procedures_agree_with_statsmodels(name, method, pvalues):
    selected, adjusted = multipletests(pvalues, 0.1, method)[:2]
    assert mscrt.procedure(name).select(pvalues, 0.1).tolist() == selected.tolist()
    assert mscrt.procedure(name).adjusted_pvalues(pvalues) == pytest.approx(adjusted)


@pytest.mark.parametrize("name", ["ebh", "rby"])
@given(pvalues=PVALUES)
def test_an_adjusted_pvalue_is_the_least_level_that_selects(name, pvalues):
    procedure = mscrt.procedure(name)
    for j, level in enumerate(procedure.adjusted_pvalues(pvalues)):
        assert not procedure.select(pvalues, 0.999 * level)[j]
        assert level == 1 or procedure.select(pvalues, level)[j]


@given(PVALUES)
def test_randomized_by_finds_all_that_by_does_in_any_order(pvalues):
    selected = mscrt.procedure("rby").select(pvalues, 0.1)
    assert (selected >= multipletests(pvalues, 0.1, "fdr_by")[0]).all()
    assert (mscrt.procedure("rby").select(pvalues[::-1], 0.1) == selected[::-1]).all()


def test_randomized_by_takes_a_lone_pvalue_at_the_kth_threshold_once_in_k():
    """Four standard errors are passed with a chance below 1e-4."""
    rng, first = np.random.default_rng(0), 0.1 / (5 * sum(1 / k for k in range(1, 6)))
    found = [mscrt.procedure("rby").select([rng.uniform(2, 3) * first, 1, 1, 1, 1], 0.1)[0] for _ in range(2000)]
    assert np.mean(found) == pytest.approx(1 / 3, abs=4 * np.sqrt(2 / 9 / 2000))


@pytest.mark.parametrize(
    ("adjust", "message"), [(lambda pvalues: pvalues[:1], "from 0 to 1"), (np.ones_like, "disagree")]
)
def test_adjusted_pvalues_are_optional_and_checked(adjust, message):
    procedure = SimpleNamespace(select=lambda pvalues, level: pvalues <= level / 2)
    chosen = Chosen(procedure, "procedure", "mine", "a test")
    assert select_with(chosen, [0.01, 0.4], 0.1)[1] is None
    procedure.adjusted_pvalues = lambda pvalues: 2 * pvalues
    assert select_with(chosen, [0.01, 0.4], 0.1)[1].tolist() == [0.02, 0.8]
    procedure.adjusted_pvalues = adjust
    with pytest.raises(mscrt.PluginError, match=message):
        select_with(chosen, [0.01, 0.4], 0.1)[1]


@given(PVALUES)
@settings(max_examples=200)
def test_ebh_equals_the_papers_boosted_e_values_in_exact_arithmetic(pvalues):
    level, groups = Fraction(1, 10), len(pvalues)
    bounds = np.cumsum([level / (groups * (1 + i)) for i in range(1, groups + 1)])
    e = [groups / (level * (1 + sum(Fraction(p) > bound for bound in bounds))) for p in pvalues]
    passed = [value for k, value in enumerate(sorted(e, reverse=True), 1) if 1 / value <= level * k / groups]
    assert mscrt.procedure("ebh").select(pvalues, 0.1).tolist() == [bool(passed) and v >= passed[-1] for v in e]


def test_ebh_beats_by_for_up_to_four_of_fifteen():
    def finds(name, count):
        pvalue = 0.1 / 15 * sum(1 / (1 + i) for i in range(1, count + 1))
        return mscrt.procedure(name).select([pvalue] * count + [1] * (15 - count), 0.1).any()

    assert all(finds("ebh", count) for count in range(1, 16))
    assert [count for count in range(1, 16) if not finds("by", count)] == [1, 2, 3, 4]


@pytest.mark.parametrize(("groups", "holm_until", "by_from"), [(15, 3, 5), (100, 2, 11)])
def test_the_thresholds_cross_where_the_manual_says(groups, holm_until, by_from):
    def level(name, rank):
        return mscrt.procedure(name).adjusted_pvalues([0] * (rank - 1) + [1e-4] + [1] * (groups - rank))[rank - 1]

    ranks = range(1, 12)
    assert [k for k in ranks[:6] if level("holm", k) < level("ebh", k)] == list(ranks[:holm_until])
    assert next(k for k in ranks if level("by", k) < level("ebh", k)) == by_from


@pytest.mark.parametrize(("pvalues", "level"), [([0.1, np.nan], 0.1), ([1.5], 0.1), ([[0.1]], 0.1), ([0.1], 0)])
def test_bad_input_is_refused(pvalues, level):
    with pytest.raises(mscrt.InputError):
        mscrt.procedure("bh").select(pvalues, level)
