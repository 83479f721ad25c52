import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import mscrt_core as mscrt
from mscrt_plugins.regression import Regression

ROWS = 600


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def z(rng):
    return rng.normal(size=(ROWS, 2))


def times(link, rng):
    event, censoring = np.ceil(20 * rng.exponential([np.exp(-link), np.full(ROWS, 2)]))
    return mscrt.Response(np.minimum(event, censoring), "survival", event=(event <= censoring).astype(float))


def test_a_hazard_ratio_equals_that_of_statsmodels_with_tied_times(z, rng):
    x = 10 * (z[:, 0] + rng.normal(size=ROWS))
    y = times(0.04 * x + 0.5 * z[:, 1], rng)
    fit = sm.PHReg(y.values, np.column_stack([x, z]), y.event, ties="efron").fit()
    assert Regression.log_ratio(x, mscrt.Columns(z), y) == pytest.approx((fit.params[0], fit.bse[0]), rel=1e-5)


@pytest.mark.parametrize("kind", ["binary", "count"])
def test_a_curved_confounder_is_adjusted_for(z, rng, kind):
    """Four standard errors are passed with a chance below 1e-4."""
    bend = z[:, 0] ** 2 - 1
    x = bend + rng.normal(size=ROWS)
    drawn = rng.random(ROWS) < expit(-bend) if kind == "binary" else rng.poisson(np.exp(-bend) * rng.gamma(2, 1, ROWS))
    estimate, error = Regression.log_ratio(x, mscrt.Columns(z), mscrt.Response(drawn.astype(float), kind))
    assert abs(estimate) < 4 * error < 0.5


def test_smoothers_are_orthonormal_on_tall_and_wide_tables(z, rng):
    for values in (z, rng.normal(size=(20, 50))):
        for basis, shares in Regression.smoothers(mscrt.Columns(values)):
            assert np.abs(basis.T @ basis - np.eye(basis.shape[1])).max() < 1e-5
            assert 0 <= shares.min() <= shares.max() <= 1


def test_a_prediction_never_sees_the_outcomes_of_its_own_fold(z, rng):
    x, folds = rng.normal(size=(ROWS, 2)), np.arange(ROWS) % 3
    mean = x[:, 0] * z[:, 0] + x[:, 1] ** 2 + z[:, 1]
    y = mean + rng.normal(size=ROWS)
    first, second = (
        Regression.predictor(mscrt.Columns(x), mscrt.Columns(z), outcome, folds)(x[None])[0]
        for outcome in (y, y + 9 * (folds == 0) * x[:, 0])
    )
    assert np.mean((first - mean) ** 2) < 0.15
    assert first[folds == 0] == pytest.approx(second[folds == 0])
    assert first[folds == 1] != pytest.approx(second[folds == 1], abs=1)


def test_simulated_numbers_follow_a_step_and_a_spread(z, rng):
    mean, spread = 4.0 * (np.abs(z[:, 0]) % 1 > 0.5), np.exp(0.4 * z[:, 1])
    simulator = Regression.simulator(mscrt.Columns(z), mscrt.Response(mean + spread * rng.normal(size=ROWS)), rng)
    drawn = np.array([simulator.draw(np.zeros(ROWS), rng).values for _ in range(100)])
    assert np.corrcoef(drawn.mean(axis=0), mean)[0, 1] > 0.8
    assert np.corrcoef(drawn.std(axis=0), spread)[0, 1] > 0.5


@pytest.mark.parametrize("kind", ["binary", "count", "survival"])
def test_a_planted_shift_is_a_log_ratio(z, rng, kind):
    """Four standard errors are passed with a chance below 1e-4."""
    real = {
        "binary": mscrt.Response((rng.random(ROWS) < expit(z[:, 0])).astype(float), "binary"),
        "count": mscrt.Response(rng.poisson(np.exp(z[:, 0]) * rng.gamma(2, 0.5, ROWS)).astype(float), "count"),
        "survival": times(z[:, 0], rng),
    }[kind]
    given, x = mscrt.Columns(z), z[:, 0] + rng.normal(size=ROWS)
    drawn = Regression.simulator(given, real, rng).draw(0.6 * x, rng)
    estimate, error = Regression.log_ratio(x, given, drawn)
    assert abs(estimate - 0.6) < 4 * error < 0.6


@pytest.mark.parametrize(
    ("member", "broken", "verb"),
    [
        ("smoothers", lambda given: [(np.eye(100), np.ones((1, 100)))], mscrt.explain),
        ("predictor", lambda *data: np.sum, mscrt.explain),
        ("simulator", lambda *data: 1 / 0, mscrt.calibrate),
    ],
)
def test_a_model_of_higher_priority_is_used_and_named_in_its_faults(abc, member, broken, verb):
    class Plugin:
        @mscrt.hookimpl
        def mscrt_register_models(self, register):
            register("mine", type("Mine", (Regression,), {member: staticmethod(broken)}), priority=99)

    registry = mscrt.Registry(["gaussian", "glm", "regression"])
    registry.register(Plugin())
    with pytest.raises(mscrt.PluginError, match="The model 'mine'"):
        verb(abc, "y", "a", statistic="lm-ssr", copies=19, registry=registry)
