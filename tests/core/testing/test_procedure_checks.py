"""A gallery of procedures that are each wrong in one way. Each is caught, and told what to mend."""

import numpy as np
import pytest

import mscrt_core as mscrt
from mscrt_core.testing import check_procedure, parametrize_with_checks


class Claiming:
    guarantee, randomized = "It claims much.", False

    def __init__(self, select, threshold=1.0, **claims):
        self.select, self.threshold = select, threshold
        vars(self).update(claims)

    def smallest_threshold(self, groups, level):
        return self.threshold * level / groups


BH = mscrt.procedure("bh").select


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        (Claiming(lambda pvalues, level: pvalues <= level), "the_error_rate_holds.*Lower its thresholds"),
        (Claiming(BH, error_rate="fwer"), "the_error_rate_holds.*fwer"),
        (Claiming(BH, dependence="any"), "the_error_rate_holds.*adversely dependent"),
        (Claiming(BH, threshold=2), "the_smallest_threshold_is_true"),
        (Claiming(lambda pvalues, level: BH(np.sort(pvalues), level)), "order of the input"),
        (Claiming(lambda pvalues, level: np.flatnonzero(BH(pvalues, level))), "one boolean for each"),
    ],
)
def test_a_wrong_procedure_fails(procedure, message):
    with pytest.raises(AssertionError, match=message):
        check_procedure(procedure)


@parametrize_with_checks(procedures=[Claiming(BH)])
def test_the_unspoiled_procedure_passes(check):
    check()
