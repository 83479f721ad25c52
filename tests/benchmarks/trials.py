"""Randomized trials: the size and power of the exact test, against the analysis of covariance."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from tests.benchmarks.harness import LEVEL, data_rng, decide, table

RUNS = 200
EFFECTS = {"two arms, linear": 0.55, "three arms, curved": 0.75, "24 clusters": 0.7}


def draw(rng, design, effect):
    """Arms of equal size in each of four centres, with five baseline columns. 120 rows, or 10 in each cluster."""
    units, each = (24, 10) if design == "24 clusters" else (120, 1)
    arms = 3 if design.startswith("three") else 2
    arm = rng.permuted(np.tile(np.arange(units // 4) % arms, (4, 1)), axis=1).ravel()
    unit = np.repeat(np.arange(units), each)
    X = pd.DataFrame(rng.standard_normal((len(unit), 5))).add_prefix("z")
    baseline = X["z0"] + (X["z1"] ** 2 if arms == 3 else X["z1"]) + 0.5 * (unit // (units // 4))
    y = baseline + effect * (arm[unit] == 1) + 0.5 * (each > 1) * rng.standard_normal(units)[unit]
    X = X.assign(arm=pd.Categorical(arm[unit]), centre=unit // (units // 4), unit=unit)
    return X, (y + rng.standard_normal(len(unit))).to_numpy()


def pvalues(seed, design, effect):
    """Ours, and the F-test given all linear terms. In a cluster trial that is of the clusters' mean residuals."""
    X, y = draw(data_rng(seed, design), design, effect)
    clustered = design == "24 clusters"
    ours = decide(X, y, "arm", seed, randomized="centre", **{"clusters" if clustered else "exclude": "unit"})
    terms = pd.get_dummies(X[["arm", "centre"]].astype("category"), drop_first=True, dtype=float).assign(one=1.0)
    if clustered:
        residuals = sm.OLS(y, X.filter(like="z").assign(one=1.0)).fit().resid
        fit = sm.OLS(residuals.groupby(X["unit"]).mean(), terms.groupby(X["unit"]).mean()).fit()
    else:
        fit = sm.OLS(y, terms.join(X.filter(like="z"))).fit()
    return ours.pvalue, float(fit.f_test([f"{name} = 0" for name in terms.filter(like="arm")]).pvalue)


def main(run, count=RUNS):
    rows = []
    for design, effect in EFFECTS.items():
        size, power = (
            (run.repeat(pvalues, design, each, count=count)[0] <= LEVEL).mean(axis=0) for each in (0, effect)
        )
        rows.append([design, f"{size[0]:.3f}", power[0], f"{size[1]:.3f}", power[1]])
    table("Randomized trials", ["design", "size", "power", "size of ANCOVA", "power of ANCOVA"], rows)
