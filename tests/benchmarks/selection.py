"""Group selection: the procedures by the number of signals, and the paper's design.

That has 15 groups of 8 columns, of which the first three hold the 20 signals.
"""

import numpy as np
from scipy.special import ndtr

import mscrt_core as mscrt
from mscrt_core.testing import simulate
from tests.benchmarks.harness import data_rng, table

GROUP_OF = np.arange(120) // 8
ACTIVE = np.arange(15) < 3
STRENGTH = 1.5
PROCEDURES = ("bh", "by", "ebh")
COMPARED = ("holm", "ebh", "by", "rby", "bh")
DATA_SETS = {"lm-l1-r-ssr": 400, "omnibus": 100}


def selection_data(seed, strength):
    rng = data_rng(seed, "selection")
    data = simulate("linear-high", rng=rng)
    y = data.X.to_numpy()[:, :20] @ (strength * rng.uniform(1, 2, 20) / np.sqrt(20)) + rng.standard_normal(80)
    groups = {group: data.X.columns[group == GROUP_OF].tolist() for group in range(15)}
    return data.X, y, groups, data.graph


def _errors(mask):
    """The false discovery proportion, and the share of the active groups that is found."""
    return (mask & ~ACTIVE).sum() / max(1, mask.sum()), mask[ACTIVE].mean()


def our_errors(seed, strength, statistic):
    X, y, groups, graph = selection_data(seed, strength)
    tests = mscrt.select_groups(X, y, groups, graph=graph, statistic=statistic, rng=seed).tests
    plain, randomized = [test.pvalue for test in tests], [test.randomized_pvalue for test in tests]
    procedures = map(mscrt.procedure, PROCEDURES)
    return [_errors(each.select(randomized if each.randomized else plain, 0.1)) for each in procedures]


def group_knockoffs(X, y, seed):
    from knockpy import KnockoffFilter

    # knockpy draws from numpy's global state.
    np.random.seed(seed)  # noqa: NPY002
    return KnockoffFilter().forward(X.to_numpy(), y, groups=GROUP_OF + 1, fdr=0.1) > 0


def knockoff_errors(seed, strength):
    X, y, _, _ = selection_data(seed, strength)
    return _errors(group_knockoffs(X, y, seed))


def procedure_errors(seed, groups, signals):
    """Each procedure's false discovery proportion and power, on two-sided z-tests with correlation 0.3."""
    rng, active = data_rng(seed, "procedures"), np.arange(groups) < signals
    z = np.sqrt(0.3) * rng.normal() + np.sqrt(0.7) * rng.normal(size=groups) + 3 * active
    masks = [mscrt.procedure(name).select(2 * ndtr(-np.abs(z)), 0.1) for name in COMPARED]
    return [((mask & ~active).sum() / max(1, mask.sum()), mask[active].mean()) for mask in masks]


def compare_procedures(run):
    rows, worst = [], np.zeros(len(COMPARED))
    for groups, signals in [(15, 1), (15, 3), (15, 5), (15, 10), (100, 1), (100, 3), (100, 10), (100, 30)]:
        fdr, power = run.repeat(procedure_errors, groups, signals, count=4000)[0].mean(axis=0).T
        rows.append([f"{signals} of {groups}", *power.tolist()])
        worst = np.maximum(worst, fdr)
    rows.append(["highest false discovery rate", *(f"{rate:.3f}" for rate in worst)])
    table("Power of the procedures at level 0.1", ["signals", *(f"`{name}`" for name in COMPARED)], rows)


def main(run):
    compare_procedures(run)
    rows = []
    for statistic, count in DATA_SETS.items():
        errors, seconds = run.repeat(our_errors, STRENGTH, statistic, count=count)
        for procedure, (fdr, power) in zip(PROCEDURES, errors.mean(axis=0), strict=True):
            rows.append([f"`{statistic}` with `{procedure}`", len(errors), f"{fdr:.3f}", power, seconds])
    errors, seconds = run.repeat(knockoff_errors, STRENGTH)
    rows.append(["knockpy's group knockoffs", len(errors), f"{errors[:, 0].mean():.3f}", errors[:, 1].mean(), seconds])
    header = ["method", "data sets", "false discovery rate", "power", "seconds"]
    table(f"Group selection at level 0.1, with θ = {STRENGTH}", header, rows)
