import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import mscrt_core as mscrt
from mscrt_core._contract.response import RESPONSE_KINDS
from mscrt_core.arrays import unit_length
from mscrt_core.testing import simulate
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.fit import fit
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins.omnibus import Omnibus, _bayes
from tests.support import fails_level, holds_level, is_uniform, load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COPIES = 39
SMALLEST = 1 / (COPIES + 1)


def table(rng, rows=100, names="abcde"):
    return pd.DataFrame(rng.standard_normal((rows, len(names))), columns=list(names))


def run(X, y, target, **options):
    return mscrt.crt(X, y, target, **{"statistic": "omnibus", "copies": COPIES, "rng": 0, "n_jobs": 1} | options)


def scorer_and_pilots(X, y, target):
    kept = []

    class Keeper:
        def prepare(self, context, rng):
            kept.extend([Omnibus().prepare(context, rng), context.pilots(8, rng)])
            return kept[0]

    run(X, y, target, statistic=Keeper(), copies=1)
    return kept


def nuisance(given_columns, y, **options):
    return fit(mscrt.Response(y), Dictionary.of(mscrt.Columns(given_columns)), Rows(), **options)


def test_it_is_the_default():
    X = table(np.random.default_rng(0))
    assert run(X, "e", ["a"], statistic="auto").statistic_name == "omnibus"


def test_the_bayes_factor_is_a_ratio_of_integrated_gaussian_likelihoods():
    rng = np.random.default_rng(0)
    features, y = rng.standard_normal((3, 8)), unit_length(rng.standard_normal(8))

    def evidence(covariance):
        def density(log_variance):
            return stats.multivariate_normal(cov=np.exp(log_variance) * covariance).pdf(y)

        return integrate.quad(density, -10, 6, epsabs=0)[0]

    expected = np.log(evidence(np.eye(8) + features.T @ features) / evidence(np.eye(8)))
    eight_free = SimpleNamespace(residual=y[:, None], freedom=8)
    found = _bayes.joint(eight_free, features @ y[:, None] * np.sqrt(8), features @ features.T, np.ones((1, 1)))
    assert found == pytest.approx(expected, abs=1e-4)


def test_curves_and_products_of_the_given_columns_are_taken_out():
    rng = np.random.default_rng(0)
    columns, noise = rng.standard_normal((300, 30)), rng.standard_normal(300)
    a, b, c, d = columns.T[:4]
    found = nuisance(columns, 5 * a + 2 * b**2 + 2 * np.sin(2 * c) + 3 * a * d + noise)
    assert abs(np.corrcoef(found.residual[:, 0], noise)[0, 1]) > 0.9


def test_rows_are_weighed_only_where_the_noise_varies():
    rng = np.random.default_rng(0)
    columns, noise = rng.standard_normal((500, 4)), rng.standard_normal(500)
    assert np.allclose(nuisance(columns, columns[:, 0] + noise).weights, 1)
    weights = nuisance(columns, columns[:, 0] + noise * np.exp(columns[:, 1] / 2)).weights
    assert stats.spearmanr(weights, columns[:, 1]).statistic < -0.8


def test_columns_screened_from_many_do_not_absorb_the_response():
    rng = np.random.default_rng(0)
    columns, y = rng.standard_normal((150, 8192)), rng.standard_normal(150)
    screened = columns[:, np.argsort(np.abs(y @ columns))[-256:]]
    assert nuisance(screened, y, searched=8192).freedom > 135


SIGNALS = {
    "linear": lambda X: 0.6 * (X.a - X.b),
    "curved": lambda X: X.a**2,
    "wave": lambda X: 2 * np.sin(3 * X.a),
    "product": lambda X: 1.5 * X.a * X.b,
    "modified by a given column": lambda X: 1.5 * X.a * X.d,
    "beside a huge effect": lambda X: X.a + 1e4 * X.c + 100 * X.d**2,
    "beside a gross outlier": lambda X: X.a + 1e9 * (X.index == 7),
}


@pytest.mark.parametrize("signal", SIGNALS)
def test_each_kind_of_effect_is_found(signal):
    rng = np.random.default_rng(0)
    X = table(rng, 150)
    assert run(X, SIGNALS[signal](X) + X.c + rng.standard_normal(150), ["a", "b"]).pvalue == SMALLEST


def respond(kind, signal, rng):
    noisy = signal + rng.standard_normal(len(signal))
    time, censoring = rng.exponential(np.exp(-signal)), rng.exponential(3, len(signal))
    return {
        "continuous": noisy,
        "binary": noisy > 0,
        "multiclass": np.array(["mid", "high", "low"])[np.digitize(noisy, [-0.7, 0.7])],
        "count": mscrt.response(rng.poisson(np.exp(signal)), kind="count"),
        "survival": mscrt.survival(np.minimum(time, censoring), time <= censoring),
        "multivariate": np.column_stack([rng.standard_normal(len(signal)), noisy]),
        "ordinal": mscrt.response(np.digitize(noisy, [-0.7, 0.7]), "ordinal"),
    }[kind]


@pytest.mark.parametrize("kind", RESPONSE_KINDS)
def test_an_effect_on_each_kind_of_response_is_found(kind):
    rng = np.random.default_rng(0)
    X = table(rng, 150)
    result = run(X, respond(kind, (X.a + X.c).to_numpy(), rng), ["a", "b"])
    assert (result.response_kind, result.pvalue) == (kind, SMALLEST)


def test_levels_are_unordered():
    rng = np.random.default_rng(0)
    codes = rng.integers(5, size=(150, 2))
    y = 1.5 * (codes[:, 0] % 2) + (codes[:, 1] == 2) + rng.standard_normal(150)
    first, second = (
        run(pd.DataFrame(np.array(list(labels))[codes]), y, [0], family="discrete") for labels in ("vwxyz", "xzvyw")
    )
    assert first.pvalue == SMALLEST
    assert first.statistic == pytest.approx(second.statistic, rel=1e-6)


def test_an_effect_of_heterozygotes_and_one_of_parity_are_found():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.binomial([2, 1, 1], 0.5, (150, 3)))
    noise = rng.standard_normal(150)
    assert run(X, 1.5 * (X[0] == 1) + noise, [0]).pvalue == SMALLEST
    assert run(X, 1.5 * (X[1] ^ X[2]) + noise, [1, 2]).pvalue == SMALLEST


def test_one_column_in_150_is_found():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 155))
    assert run(X, X[:, 3] + rng.standard_normal(200), list(range(150))).pvalue == SMALLEST


def test_a_response_equal_to_the_target_gets_the_smallest_pvalue():
    X = table(np.random.default_rng(0))
    assert run(X, X.a, ["a"]).pvalue == run(X, X.a, ["a"], given=[]).pvalue == SMALLEST


@pytest.mark.parametrize("formula", ["b", "3 * b - c + 1e6", "b * c"])
def test_a_response_that_the_given_columns_determine_gives_ties(formula):
    X = table(np.random.default_rng(0))
    assert run(X, X.eval(formula), ["a"]).pvalue == 1


def test_constant_frozen_and_collinear_columns_hide_nothing():
    rng = np.random.default_rng(0)
    X = table(rng).assign(one=1.0, frozen=lambda X: X.b + X.c, triple=lambda X: 3 * X.a, twin=lambda X: X.d, zero=0.0)
    y = X.a + X.b + rng.standard_normal(100)
    assert run(X, y, ["a", "triple", "frozen", "one"]).pvalue == SMALLEST
    assert run(X.drop(columns="triple"), y, ["frozen"]).pvalue == 1


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 999), st.integers(3, 12), st.sampled_from(RESPONSE_KINDS), st.booleans())
@example(0, 12, "continuous", False)
def test_tiny_tables_get_finite_scores(seed, rows, kind, rounded):
    rng = np.random.default_rng(seed)
    X = table(rng, rows, "abcd").round(0 if rounded else 9)
    try:
        result = run(X, respond(kind, X.c.to_numpy(), rng), ["a", "b"], graph=[("a", "b"), ("c", "d")], copies=5)
    except mscrt.InputError:
        # A response may be constant, or have too few events, only by the chance of rounding or of few rows.
        assert rounded or rows < 12 or kind != "continuous"
        return
    assert np.isfinite([result.statistic, *result.null_distribution]).all()


@pytest.mark.parametrize("kind", ["continuous", "binary", "count"])
def test_units_and_offsets_do_not_matter(kind):
    rng = np.random.default_rng(0)
    X = table(rng)
    y = respond(kind, (0.2 * X.a + X.c - 0.3 * X.d**2).to_numpy(), rng)
    plain = run(X, y, ["a", "b"])
    other = run(X * [1e-8, 1e8, -1e8, 1e-8, 1] + [0, 0, 0, 0, 1e6], y * 1e8 if kind == "continuous" else y, ["a", "b"])
    assert other.statistic == pytest.approx(plain.statistic, abs=1e-4)
    assert other.pvalue == plain.pvalue


def test_effects_of_one_sign_are_favoured_only_a_little():
    rng = np.random.default_rng(0)
    X = table(rng)
    y = X.a + X.b + rng.standard_normal(100)
    same, opposite = run(X, y, ["a", "b"]), run(X.assign(b=-X.b), y, ["a", "b"])
    assert 0 < same.statistic - opposite.statistic < 4
    assert run(X, -y, ["a", "b"]).statistic == pytest.approx(same.statistic)


def test_a_score_depends_on_its_candidate_alone_and_survives_pickling():
    rng = np.random.default_rng(0)
    X = table(rng)
    scorer, pilots = scorer_and_pilots(X, X.c + rng.standard_normal(100), ["a", "b"])
    pilots[3] = 0
    pilots.flags.writeable = False
    alone = [pickle.loads(pickle.dumps(scorer))(pilot[None])[0] for pilot in pilots]
    assert np.allclose(scorer(pilots), alone, rtol=1e-11, atol=1e-11)
    assert np.allclose(scorer(np.tile(pilots, (30, 1, 1))), alone * 30, rtol=1e-11, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["nonlinear-low", "logistic-high", "counts"])
def test_the_pvalue_is_uniform_under_the_null(design):
    runs = (simulate(design, strength=0, rng=seed) for seed in range(200))
    results = [run(d.X, d.y, d.target, graph=d.graph, copies=9, rng=1000 + seed) for seed, d in enumerate(runs)]
    assert is_uniform([result.randomized_pvalue for result in results])


@pytest.mark.slow
def test_the_level_holds_on_skewed_real_columns_where_the_f_test_fails():
    X = load("hitters").select_dtypes("number").drop(columns="Salary")
    z = (X - X.mean()) / X.std()
    pvalues = []
    for seed in range(700):
        y = z.CAtBat**2 + z.Years * z.HmRun + np.random.default_rng(seed).standard_normal(len(X))
        options = {"family": "mvn", "copies": 19, "rng": 1000 + seed}
        pvalues.append([run(X, y, ["CHits", "CHmRun"], statistic=s, **options).pvalue for s in ("omnibus", "lm-ssr")])
    ours, f_test = np.transpose(pvalues)
    assert holds_level(ours, slack=0.02)
    assert fails_level(f_test)
