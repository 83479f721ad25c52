"""Size, power and time beside the tests that people use now, on the same data sets.

Each peer runs with its defaults. Where it requires an estimator, it gets the one that it uses inside: D0CRT a
LassoCV of 10 penalties, conditional feature importance a RidgeCV. Both treat a binary response as numeric.
"""

import contextlib
import io

import numpy as np
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import KFold

from mscrt_core.testing import DESIGNS, simulate
from tests.benchmarks.curves import power_pvalue
from tests.benchmarks.harness import DATA_SETS, LEVEL, data_rng, table

COMPARED = ["linear-low", "linear-high", "logistic-low", "nonlinear-low", "one-active"]


def _bonferroni(pvalues):
    return min(1, len(pvalues) * np.min(pvalues))


def classical(X, y, width, seed):
    """The F-test, or the likelihood-ratio test for a binary response."""
    full, reduced = sm.add_constant(X), sm.add_constant(X[:, width:])
    if len(np.unique(y)) > 2:
        return sm.OLS(y, full).fit().compare_f_test(sm.OLS(y, reduced).fit())[1]
    deviances = [sm.GLM(y, design, family=sm.families.Binomial()).fit().deviance for design in (reduced, full)]
    return stats.chi2.sf(deviances[0] - deviances[1], width)


def d0crt_pvalues(X, y, seed):
    from hidimstat import D0CRT

    test = D0CRT(LassoCV(alphas=10), random_state=seed)
    test.fit_importance(X, y)
    return test.pvalues_


def d0crt(X, y, width, seed):
    return _bonferroni(d0crt_pvalues(X, y, seed)[:width])


def desparsified_lasso(X, y, width, seed):
    from hidimstat import DesparsifiedLasso

    # By default, its nodewise lassos keep a penalty of 1 and select nothing.
    test = DesparsifiedLasso(preconfigure_model_x_path=None, random_state=seed)
    test.fit_importance(X, y)
    return _bonferroni(test.pvalues_[:width])


def feature_importance(X, y, width, seed):
    from hidimstat import CFICV

    test = CFICV(RidgeCV(), cv=KFold(5), features_groups={"target": list(range(width))}, random_state=seed)
    test.fit_importance(X, y)
    return test.pvalues_[0]


def kci(X, y, width, seed):
    from causallearn.utils.KCI.KCI import KCI_CInd

    return KCI_CInd().compute_pvalue(X[:, :width], y[:, None], X[:, width:])[0]


PEERS = {
    "F or likelihood ratio": classical,
    "D0CRT": d0crt,
    "desparsified lasso": desparsified_lasso,
    "grouped CFI": feature_importance,
    "KCI": kci,
}


def peer_pvalue(seed, design, strength, peer):
    data = simulate(design, strength=strength, rng=data_rng(seed, design))
    with contextlib.redirect_stderr(io.StringIO()):
        return PEERS[peer](data.X.to_numpy(), data.y, len(data.target), seed)


def _cell(run, trial, design, method):
    if method == "F or likelihood ratio" and not design.endswith("low"):
        return "needs n > p"
    # D0CRT takes up to half a minute for one data set in high dimensions.
    count = 100 if method in ("D0CRT", "desparsified lasso") else DATA_SETS
    null, _ = run.repeat(trial, design, 0.0, method, count=count)
    signal, seconds = run.repeat(trial, design, float(DESIGNS[design]), method, count=count)
    return f"{(null <= LEVEL).mean():.2f} / {(signal <= LEVEL).mean():.2f} / {1000 * seconds:.0f}"


def main(run):
    rows = [[peer, *(_cell(run, peer_pvalue, design, peer) for design in COMPARED)] for peer in PEERS]
    ours = ["`omnibus`", *(_cell(run, power_pvalue, design, "omnibus") for design in COMPARED)]
    table("Beside the peers: size / power / milliseconds", ["test", *COMPARED], [ours, *rows])
