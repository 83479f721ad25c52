"""The likelihoods of rates, grades and times with late entry, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from mscrt_core import Response
from mscrt_plugins._fitting.likelihoods import Cox, Logistic, NegativeBinomial, ProportionalOdds, likelihood_of
from mscrt_plugins._fitting.solver import maximize

ROWS = 200


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def columns(rng):
    return rng.normal(size=(ROWS, 3))


def fit(likelihood, design):
    found = maximize(likelihood, design, offset=likelihood.intercept, tolerance=1e-14)
    return found, np.sqrt(np.diag(np.linalg.inv(found.information)))


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
@pytest.mark.parametrize("dispersion", [0, 0.5])
def test_a_rate_is_fitted_as_with_an_offset_in_any_unit(rng, columns, unit, dispersion):
    exposure, design = rng.lognormal(size=ROWS), sm.add_constant(columns)
    counts = rng.poisson(exposure * np.exp(columns[:, 0] / 2)).astype(float)
    family = sm.families.NegativeBinomial(alpha=dispersion) if dispersion else sm.families.Poisson()
    reference = sm.GLM(counts, design, family, exposure=exposure).fit(tol=1e-12)
    found, errors = fit(NegativeBinomial(counts, dispersion, exposure=unit * exposure), design)
    assert found.coefficients[1:] == pytest.approx(reference.params[1:], abs=1e-5)
    assert errors == pytest.approx(reference.bse, rel=1e-4)
    assert found.likelihood.mean(found.link) == pytest.approx(reference.mu, rel=1e-4)


@pytest.mark.parametrize("cuts", [[0.0, 1.0], [-4, -1, -0.8, 0.5, 3.5]])
def test_grades_are_fitted_as_by_the_ordered_logit(rng, columns, cuts):
    grades = np.digitize(columns @ [2, 0.5, 0] + rng.logistic(size=ROWS), cuts).astype(float)
    model = OrderedModel(grades, columns, distr="logit")
    reference = model.fit(method="newton", disp=False)
    likelihood = likelihood_of(Response(grades, "ordinal"))
    found, errors = fit(likelihood, sm.add_constant(columns))
    assert found.coefficients[1:] == pytest.approx(reference.params[:3], abs=1e-4)
    assert errors[1:] == pytest.approx(reference.bse[:3], rel=1e-3)
    assert likelihood.derivatives(found.link).value == pytest.approx(reference.llf)
    below = expit(likelihood.thresholds(found.link) - found.link[:, None])
    chances = np.diff(below, prepend=0, append=1)
    assert chances == pytest.approx(reference.predict(columns), abs=1e-4)
    assert found.variances == pytest.approx((1 - np.sum(chances**3, axis=1)) / 3)


def test_two_grades_are_logistic(rng, columns):
    events, link = 1.0 * (rng.random(ROWS) < 0.3), columns[:, 0]
    for ours, theirs in zip(
        ProportionalOdds(events).derivatives(link), Logistic(events).derivatives(link), strict=True
    ):
        assert ours == pytest.approx(theirs)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([0.1, 3, 100]))
def test_grades_stay_finite_when_separated_rare_or_absent(seed, count, strength):
    rng = np.random.default_rng(seed)
    column = rng.normal(size=25)
    grades = 2.0 * np.digitize(strength * column + rng.logistic(size=25), np.sort(strength * rng.normal(size=count)))
    likelihood = ProportionalOdds(grades)
    found = maximize(likelihood, sm.add_constant(column), offset=likelihood.intercept, precision=1e-3)
    assert np.isfinite([found.link, found.scores, found.variances]).all()
    assert (np.diff(likelihood.thresholds(found.link)) > 0).all()
    assert found.scores.sum() == pytest.approx(1e-3 * found.coefficients[0], abs=0.02)


def test_a_weight_on_a_grade_counts_its_row_so_many_times(rng, columns):
    grades, weights, design = rng.integers(4, size=ROWS) * 1.0, rng.integers(1, 4, ROWS), sm.add_constant(columns)
    weighted, errors = fit(ProportionalOdds(grades, weights=1.0 * weights), design)
    repeated, same = fit(ProportionalOdds(grades.repeat(weights)), design.repeat(weights, axis=0))
    assert weighted.coefficients == pytest.approx(repeated.coefficients, abs=1e-6)
    assert errors == pytest.approx(same)


def times_with_entry(rng, columns, *, tied):
    start = rng.uniform(0, 1, ROWS)
    times = start + rng.exponential(np.exp(-columns[:, 0] / 2))
    # No entry falls on a time of an event, where statsmodels counts the row as at risk.
    start, times = (np.floor(4 * start) / 4 + 0.01, np.ceil(4 * times) / 4) if tied else (start, times)
    return times, 1.0 * (rng.random(ROWS) < 0.7), start


@pytest.mark.parametrize("tied", [False, True])
def test_late_entry_is_fitted_as_by_phreg(rng, columns, tied):
    times, events, start = times_with_entry(rng, columns, tied=tied)
    reference = sm.PHReg(times, columns, events, entry=start, ties="efron").fit()
    found, errors = fit(likelihood_of(Response(times, "survival", event=events, start=start)), columns)
    assert found.coefficients == pytest.approx(reference.params, abs=1e-6)
    assert errors == pytest.approx(reference.bse, rel=1e-5)


@pytest.mark.parametrize("tied", [False, True])
def test_a_score_residual_is_the_slope_of_the_score_in_the_rows_weight(rng, columns, tied):
    times, events, start = times_with_entry(rng, columns, tied=tied)
    cox, link = Cox(times, events, start=start), columns[:, 0] / 2
    residuals, score = cox.score_residuals(columns, link), cox.derivatives(link).scores @ columns
    assert residuals.sum(axis=0) == pytest.approx(score)
    for row in range(10):
        weights = 1 + 1e-6 * (np.arange(ROWS) == row)
        moved = Cox(times, events, start=start, weights=weights).derivatives(link).scores @ columns
        assert (moved - score) / 1e-6 == pytest.approx(residuals[row], abs=1e-4)


def test_cutting_a_follow_up_into_periods_changes_nothing(rng, columns):
    times, events = rng.integers(2, 9, ROWS) * 1.0, 1.0 * (rng.random(ROWS) < 0.7)
    cuts, zeros, link = np.floor(times / 2), np.zeros(ROWS), columns[:, 0]
    parts = {"event": np.append(zeros, events), "start": np.append(zeros, cuts)}
    whole, split = Response(times, "survival", event=events), Response(np.append(cuts, times), "survival", **parts)
    assert split.matrix.reshape(2, ROWS).sum(axis=0) == pytest.approx(whole.matrix[:, 0])
    one, two = likelihood_of(whole), likelihood_of(split)
    assert two.derivatives(np.tile(link, 2)).value == pytest.approx(one.derivatives(link).value)
    assert two.cumulative_hazard(np.tile(link, 2))[-1] == pytest.approx(one.cumulative_hazard(link)[-1])
