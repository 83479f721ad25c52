"""The tree statistics and the estimator wrapper, through the public interface."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import mscrt_core as mscrt
from mscrt_core.testing import simulate
from mscrt_plugins.trees import _forest
from mscrt_plugins.trees._boosting import BoostingStage
from tests.support import holds_level, is_uniform

FORESTS = ["rf", "rf-d", "rf-rr"]
BOOSTERS = ["xgb", "xgb-d", "xgb-rr"]


def build(name):
    if name in BOOSTERS:
        pytest.importorskip("xgboost")
        return mscrt.statistic(name, trees=10)
    return mscrt.statistic(name, trees=40) if name in FORESTS else mscrt.statistic(name)


def table(rows=120, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 4)), columns=list("abcd"))
    return frame, 3 * frame["a"] + frame["c"] + 0.5 * rng.normal(size=rows)


def scores(X, y, target, statistic, copies=5, **options):
    result = mscrt.crt(X, y, target, statistic=statistic, copies=copies, rng=1, **options)
    return np.append(result.statistic, result.null_distribution)


RESPONSES = {
    "continuous": lambda y: y,
    "binary": lambda y: y > 0,
    "multiclass": lambda y: pd.qcut(y, 3, labels=["low", "mid", "high"]).astype(str),
    "count": lambda y: mscrt.response((y - y.min()).round(), kind="count"),
    "survival": lambda y: mscrt.survival(np.exp(y), np.arange(len(y)) % 5 > 0),
    "multivariate": lambda y: pd.DataFrame({"u": y, "v": 1000 * np.sin(y.index)}),
}


@pytest.mark.parametrize("kind", RESPONSES)
@pytest.mark.parametrize("name", [*FORESTS, *BOOSTERS, "estimator"])
def test_strong_signal_beats_every_copy(name, kind):
    X, y = table()
    observed, *copies = scores(X, RESPONSES[kind](y), ["a", "b"], build(name))
    assert observed > max(copies)


@pytest.mark.parametrize("name", [*FORESTS, *BOOSTERS, "estimator"])
def test_without_given_columns(name):
    X, y = table()
    observed, *copies = scores(X, y, ["a"], build(name), given=[])
    assert observed > max(copies)


@pytest.mark.parametrize("name", [*FORESTS, *BOOSTERS, "estimator"])
def test_units_and_offsets_do_not_matter(name):
    X, y = table(60)
    moved = X * [1e-8, 1e8, 1, 1] + [0, 0, 1e8, -1e4]
    np.testing.assert_allclose(
        scores(moved, y * 1e-8 + 1e-3, ["a", "b"], build(name)),
        scores(X, y, ["a", "b"], build(name)),
        rtol=1e-4,
    )


class Probe:
    """Keeps the scorer of the statistic that it wraps, with three spare copies."""

    def __init__(self, statistic):
        self.statistic = statistic

    def prepare(self, context, rng):
        self.scorer, self.pilots = self.statistic.prepare(context, rng), context.pilots(3, rng)
        return self.scorer


RANDOM_ESTIMATORS = [
    make_pipeline(StandardScaler(), ExtraTreesRegressor(3)),
    LassoCV(cv=KFold(2, shuffle=True), tol=0.01),
]


@pytest.mark.parametrize("entry", [*FORESTS, *BOOSTERS, *RANDOM_ESTIMATORS], ids=lambda entry: str(entry)[:8])
def test_score_depends_on_the_candidate_alone(entry):
    statistic = build(entry) if isinstance(entry, str) else mscrt.statistic("estimator", estimator=entry, folds=2)
    before = pickle.dumps(statistic)
    probe = Probe(pickle.loads(before))
    scores(*table(40), ["a", "b"], probe, copies=1)
    together = probe.scorer(probe.pilots)
    assert len(set(together)) > 1
    assert together.tolist() == probe.scorer(probe.pilots[::-1])[::-1].tolist()
    assert repr(probe.statistic) == repr(statistic)


@pytest.mark.parametrize("name", ["rf", "rf-rr", "xgb"])
def test_unordered_levels(name):
    """The effect alternates along the codes, so that it would be hard to find in their order."""
    rng = np.random.default_rng(0)
    codes = rng.integers(20, size=200)
    X = pd.DataFrame({"a": [f"level {code:02}" for code in codes], "b": rng.choice(list("uvw"), 200)})
    observed, *copies = scores(X, codes % 2 + 0.3 * rng.normal(size=200), ["a"], build(name))
    assert observed > 2 * max(copies)


def test_estimator_score_is_the_cross_validated_loss():
    X, y = table(20)
    left_out = mscrt.statistic("estimator", estimator=LinearRegression(), folds=20)
    errors = y - cross_val_predict(LinearRegression(), X, y, cv=20)
    assert scores(X, y, ["a"], left_out, copies=1)[0] == pytest.approx(-np.mean(errors**2) / y.var(ddof=0))


@pytest.mark.parametrize(
    ("estimator", "kind"),
    [(LogisticRegression(), "multiclass"), (SVC(), "binary"), (PoissonRegressor(), "count")],
)
def test_other_estimators(estimator, kind):
    X, y = table()
    observed, *copies = scores(X, RESPONSES[kind](y), ["a"], mscrt.statistic("estimator", estimator=estimator))
    assert observed > max(copies)


def test_classifier_with_a_class_seen_once():
    X, _ = table(30)
    statistic = mscrt.statistic("estimator", estimator=LogisticRegression())
    assert np.isfinite(scores(X, np.arange(30) == 0, ["a"], statistic)).all()


def test_estimator_that_does_not_suit_the_response():
    with pytest.raises(mscrt.InputError, match="does not take a continuous response"):
        scores(*table(), ["a"], mscrt.statistic("estimator", estimator=SVC()))
    with pytest.raises(mscrt.InputError, match="PoissonRegressor.* failed"):
        scores(*table(), ["a"], mscrt.statistic("estimator", estimator=PoissonRegressor()))


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("rf", "trees", 0),
        ("rf-d", "trees", 2.5),
        ("xgb", "trees", "many"),
        ("estimator", "folds", 1),
        ("estimator", "estimator", SVC),
        ("estimator", "estimator", StandardScaler()),
    ],
)
def test_bad_option(name, option, value):
    with pytest.raises(mscrt.InputError, match=f"{option} must be"):
        mscrt.statistic(name, **{option: value})


def test_too_many_given_columns_point_to_distillation(monkeypatch):
    monkeypatch.setattr(_forest, "MOST_GIVEN", 2)
    with pytest.raises(mscrt.InputError, match="rf-d and rf-rr"):
        scores(*table(), ["a"], "rf")


@pytest.mark.parametrize("name", BOOSTERS)
def test_missing_xgboost_gives_the_install_line(monkeypatch, name):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    with pytest.raises(mscrt.InputError, match="pip install xgboost"):
        scores(*table(), ["a"], name)


@pytest.mark.parametrize("classify", [False, True])
def test_boosted_stage_predicts_out_of_fold_on_the_responses_scale(classify):
    pytest.importorskip("xgboost")
    rng = np.random.default_rng(0)
    x, stage = rng.normal(size=(400, 3)), BoostingStage(50, classify)

    def fitted(y):
        return stage(mscrt.Columns(x), mscrt.Response(y * 1.0, "binary", (0, 1)), rng)[:, 0]

    noise, signal = rng.random(400) < 0.5, x[:, 0] > 0.5
    # 0.25 is five standard errors; predictions of the training rows reach 0.6.
    assert np.corrcoef(fitted(noise), noise)[0, 1] < 0.25
    assert np.abs(fitted(signal) - signal).mean() < 0.05


def test_loading_imports_nothing_heavy():
    code = "import sys, mscrt_plugins.trees; sys.exit(bool({'numba', 'sklearn', 'xgboost'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def pvalues(design, name, count, strength=None, copies=19):
    results = []
    for seed in range(count):
        data = simulate(design, strength=strength, rng=seed)
        statistic = build(name) if strength == 0 else name
        results.append(
            mscrt.crt(data.X, data.y, data.target, graph=data.graph, statistic=statistic, copies=copies, rng=seed)
        )
    return np.array([[result.pvalue, result.randomized_pvalue] for result in results]).T


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FORESTS, "xgb-rr"])
def test_size(name):
    plain, randomized = pvalues("nonlinear-binary-low", name, 300, strength=0)
    assert holds_level(plain)
    assert is_uniform(randomized)


@pytest.mark.slow
def test_power_is_near_the_papers():
    """The authors' code has power 0.46. At a power of 0.4, the false-alarm rate is 0.0006."""
    assert (pvalues("nonlinear-high", "rf-rr", 100, copies=99)[0] <= 0.05).sum() >= 25
