"""Drug resistance of the HIV protease: 209 rare binary mutations, where exact copies freeze."""

from functools import cache

import numpy as np
import statsmodels.api as sm
from sklearn.linear_model import RidgeCV
from statsmodels.stats.multitest import multipletests

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, decide, table
from tests.support import DATA, load

DRUGS = ("APV", "ATV", "IDV", "LPV", "NFV", "RTV", "SQV")
FDR = 0.2


@cache
def study(drug):
    """The mutations, the resistance and the positions, as the published analyses prepare them."""
    frame, groups = load("hiv_pi").dropna(subset=drug), load("hiv_pi_groups")
    X = frame[groups["column"]]
    X = X.loc[:, X.sum() >= 3]
    X = X.loc[:, ~X.T.duplicated(keep=False)]
    positions = groups[groups["column"].isin(X.columns)].groupby("group", sort=False)["column"].agg(list)
    return X, frame[drug], positions.to_dict()


def _counts(selected):
    listed = set(load("hiv_pi_tsm").iloc[:, 0])
    return len(set(selected) & listed), len(set(selected) - listed)


def ours(seed, drug, copies):
    X, y, positions = study(drug)
    return _counts(mscrt.select_groups(X, y, positions, procedure="bh", level=FDR, copies=copies, rng=seed).selected)


def least_squares(seed, drug):
    X, y, positions = study(drug)
    fit = sm.OLS(y, sm.add_constant(X)).fit()
    pvalues = [
        fit.f_test(np.eye(1 + X.shape[1])[1 + X.columns.get_indexer(each)]).pvalue for each in positions.values()
    ]
    return _counts(np.array(list(positions))[multipletests(pvalues, FDR, "fdr_bh")[0]])


def null_pvalue(seed, shape):
    """One position of one drug, with a response from a fit on the other positions and its shuffled errors."""
    rng = data_rng(seed, "hiv")
    X, y, positions = study(DRUGS[seed % len(DRUGS)])
    target = list(positions.values())[rng.integers(len(positions))]
    others = X.drop(columns=target)
    fitted = RidgeCV(np.logspace(-1, 2, 7)).fit(others, y).predict(others)
    errors = rng.permutation(y - fitted)
    if shape == "saturating":
        fitted = 1.5 * fitted.std() * np.tanh((fitted - fitted.mean()) / fitted.std())
    return decide(X, fitted + errors, target, seed).pvalue


def main(run):
    if not (DATA / "hiv_pi.csv").exists():
        print("\nThe HIV study is skipped: its data are not distributed with the project.")
        return
    rows = []
    for drug in DRUGS[1:2] if run.quick else DRUGS:
        found, seconds = run.repeat(ours, drug, 19 if run.quick else "auto", count=1)
        rival, _ = run.repeat(least_squares, drug, count=1)
        rows.append([drug, *found[0].astype(int), *rival[0].astype(int), round(seconds)])
    rows.append(["all", *np.sum([row[1:] for row in rows], axis=0)])
    header = ["drug", "listed", "others", "F-test: listed", "others", "CPU seconds"]
    table(f"Positions selected by `bh` at {FDR}", header, rows)
    rows = [[shape, f"{run.rate(null_pvalue, shape):.3f}"] for shape in ("linear", "saturating")]
    table(f"True nulls with p ≤ {LEVEL}", ["response in the other positions", "size"], rows)
