"""The cross-validated lasso beside the libraries: five folds and the same 40 penalties, at the stocks' size.

Also the five trees that widen a fit, beside scikit-learn's.
"""

import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.tree import DecisionTreeRegressor

import mscrt_core as mscrt
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.trees import Tree
from mscrt_plugins.distill._lasso import Lasso
from tests.benchmarks.harness import seconds, table
from tests.benchmarks.speed import stock_test


def main(run):
    import celer
    import skglm
    from sklearn.model_selection import KFold

    X, y, target, _ = stock_test()
    given = mscrt.Columns(X.drop(columns=target).to_numpy())
    design, centred = np.array(given.matrix), y - y.mean()
    penalties = np.abs(centred @ design).max() / len(y) * np.geomspace(1, 0.01, 40)

    def paths(solve):
        return [solve(np.asfortranarray(design[train]), centred[train]) for train, _ in KFold(5).split(design)]

    fits = {
        "ours": lambda: Lasso()(given, mscrt.Response(y), np.random.default_rng(0)),
        "scikit-learn": lambda: LassoCV(alphas=penalties, cv=5).fit(design, y),
        "celer, the five paths only": lambda: paths(
            lambda X, y: celer.celer_path(X, y, "lasso", alphas=penalties, tol=1e-4)
        ),
        "skglm, the five paths only": lambda: paths(lambda X, y: skglm.Lasso().path(X, y, penalties)),
    }
    rows = [[name, f"{1000 * seconds(fit, run):.1f}"] for name, fit in fits.items()]
    table("The lasso's cross-validation", ["library", "milliseconds"], rows)
    table(
        "Five trees on ten columns", ["rows", "our milliseconds", "scikit-learn's"], [trees(run, 400), trees(run, 8000)]
    )


def trees(run, rows):
    rng = np.random.default_rng(0)
    z, outcomes = rng.normal(size=(rows, 10)), rng.normal(size=(5, rows, 1))
    outcomes += np.sign(z[:, :1] * z[:, 1:2] + z[:, 2:3])

    def ours():
        dictionary = Dictionary.of(mscrt.Columns(z))
        return [
            Tree.of(dictionary, np.arange(10), each, np.ones((rows, 1)), 1.0).best(rows // 20, 1.0) for each in outcomes
        ]

    def theirs():
        # A tree is pruned from a far larger one, as a weak first split may lead to strong ones.
        grower = DecisionTreeRegressor(max_depth=24, min_impurity_decrease=1 / rows)
        return [grower.fit(z, each).apply(z) for each in outcomes]

    return [rows, *(f"{1000 * seconds(work, run):.1f}" for work in (ours, theirs))]
