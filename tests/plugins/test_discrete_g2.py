"""The stratified likelihood ratio, against scipy's."""

import numpy as np
import pandas as pd
import pytest
from attrs import frozen
from scipy import stats

import mscrt_core as mscrt


def likelihood_ratio(data, target, strata):
    total = 0.0
    for _, rows in data.groupby(strata) if strata else [((), data)]:
        table = pd.crosstab([rows[name] for name in target], rows["y"])
        total += stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    return total


def table(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers(3, size=(rows, columns))).add_prefix("x")
    return data.assign(y=np.array(list("uvw"))[(data.x0 * (rng.random(rows) < 0.4) + data.x2) % 3])


def g2(data, target, **options):
    return mscrt.crt(data, "y", target, statistic="g2", **{"copies": 19, "rng": 0, **options})


@pytest.mark.parametrize("target", [["x0"], ["x0", "x1"]])
@pytest.mark.parametrize("given", [[], ["x2", "x3"]])
def test_equals_the_sum_over_strata(target, given):
    data = table(200, 4)
    assert g2(data, target, given=given).statistic == pytest.approx(likelihood_ratio(data, target, given))


def test_a_wide_table_is_stratified_by_the_neighbours():
    data = table(300, 40)
    result = g2(data, "x0", graph=[(f"x{j}", f"x{j + 1}") for j in range(39)] + [("x0", "x2")])
    assert result.statistic == pytest.approx(likelihood_ratio(data, ["x0"], ["x1", "x2"]))
    assert result.pvalue == 0.05


def test_singleton_strata_give_way_to_those_that_predict_the_response():
    data = table(300, 9)
    result = g2(data, "x0", family="potts")
    assert result.statistic == pytest.approx(likelihood_ratio(data, ["x0"], ["x2"]))
    assert result.pvalue == 0.05


def test_a_wide_target_is_scored_column_by_column():
    data, target = table(100, 8), [f"x{j}" for j in range(8)]
    expected = sum(likelihood_ratio(data, [name], []) for name in target)
    assert g2(data, target).statistic == pytest.approx(expected)


@frozen
class Unseen:
    """A family whose copies are the data under other names."""

    columns = (0,)

    def updates(self, covariates):
        return [self]

    def redraw(self, state, rng):
        return state + 0.25


def test_values_outside_the_levels_are_levels_of_their_own():
    result = g2(table(200, 3), "x0", family=Unseen())
    assert result.statistic > 20
    assert np.all(result.null_distribution == result.statistic)


def test_continuous_columns_are_refused_by_name():
    data = table(60, 3).assign(age=np.linspace(20, 70, 60))
    with pytest.raises(mscrt.InputError, match="g2.*'age' is continuous"):
        g2(data, "x0")
    with pytest.raises(mscrt.InputError, match="g2.*continuous response"):
        mscrt.crt(data, "age", "x0", statistic="g2")
