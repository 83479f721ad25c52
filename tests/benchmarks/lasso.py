"""The cross-validated lasso beside the libraries: five folds and the same 40 penalties, at the stocks' size."""

import numpy as np
from sklearn.linear_model import LassoCV

import mscrt_core as mscrt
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
