from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

import mscrt_core as mscrt

# Thousandths would often equal a threshold, where the oracle's rounding decides.
PVALUES = st.lists(st.integers(1, 1008).map(lambda k: (k / 1009) ** 3), min_size=1, max_size=15)


@pytest.mark.parametrize(("name", "method"), [("bh", "fdr_bh"), ("by", "fdr_by"), ("holm", "holm")])
@given(pvalues=PVALUES)
@settings(max_examples=20)
def test_procedures_agree_with_statsmodels(name, method, pvalues):
    assert mscrt.procedure(name).select(pvalues, 0.1).tolist() == multipletests(pvalues, 0.1, method)[0].tolist()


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


@pytest.mark.parametrize(("pvalues", "level"), [([0.1, np.nan], 0.1), ([1.5], 0.1), ([[0.1]], 0.1), ([0.1], 0)])
def test_bad_input_is_refused(pvalues, level):
    with pytest.raises(mscrt.InputError):
        mscrt.procedure("bh").select(pvalues, level)
