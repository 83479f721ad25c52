"""More columns than rows and no graph: single genes, the tree on real genes and on a simulated locus, and the time."""

import time
from functools import cache

import numpy as np
import pandas as pd
from sklearn.preprocessing import scale

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, decide, table
from tests.support import DATA, load

TABLES = ("riboflavin", "leukemia")
GENES = 500
# How the other genes move the response, from their values and their correlations with the target.
CONFOUNDING = {
    "its 3 nearest": lambda z, r, rng: z @ (np.sign(r) * (np.abs(r) >= np.sort(np.abs(r))[-3])),
    "its 25 nearest": lambda z, r, rng: z @ (np.sign(r) * (np.abs(r) >= np.sort(np.abs(r))[-25])),
    "4 factors": lambda z, r, rng: np.linalg.svd(z, full_matrices=False)[0][:, :4] @ rng.normal(size=4),
    "all, at random": lambda z, r, rng: z @ rng.normal(size=len(r)),
}


@cache
def expression(name):
    """The response, and the genes on a log scale."""
    frame = pd.read_csv(DATA / f"{name}.csv.gz")
    genes = frame.iloc[:, 1:]
    return frame.iloc[:, 0], genes if name == "riboflavin" else np.log2(genes.clip(lower=1))


def variable_genes(name, count=GENES):
    genes = expression(name)[1]
    return scale(genes[genes.var().nlargest(count).index].to_numpy())


def _simulated(seed, name, confounding):
    """The genes, the target, the other genes' part in the response, and the generator."""
    X, rng = variable_genes(name), data_rng(seed, name + confounding)
    target = int(rng.integers(GENES))
    others = np.delete(X, target, axis=1)
    mean = CONFOUNDING[confounding](others, X[:, target] @ others, rng)
    return X, target, 2 * scale(mean), rng


def gene_pvalue(seed, name, confounding, effect):
    X, target, mean, rng = _simulated(seed, name, confounding)
    return decide(X, mean + effect * X[:, target] + rng.normal(size=len(X)), target, seed).pvalue


def interval_covers(seed, name, binary):
    """Whether `explain` covers a slope of 1 or a log odds ratio of 0.5, and is bounded. The confounding rotates."""
    X, target, mean, rng = _simulated(seed, name, list(CONFOUNDING)[seed % len(CONFOUNDING)])
    noise = rng.logistic(size=len(X)) if binary else rng.normal(size=len(X))
    y = mean + X[:, target] + noise
    y, truth = (mean / 2 + X[:, target] / 2 + noise > 0, np.exp(0.5)) if binary else (y, 1)
    row = mscrt.explain(X, y, target, copies=199, rng=seed).table.iloc[0]
    return not (truth < row.lower or row.upper < truth or row.interval == "empty"), row.interval == "bounded"


def _errors(chosen, causes):
    """Whether a selected group holds no cause, the share of the causes in one, and the size of the smallest."""
    groups = [set(chosen.groups[name]) for name in chosen.selected]
    found = np.isin(causes, [column for group in groups for column in group])
    return any(group.isdisjoint(causes) for group in groups), found.mean(), min(map(len, groups), default=np.nan)


def tree_on_genes(seed, name):
    X, rng = variable_genes(name, 200), data_rng(seed, name)
    causes = rng.choice(X.shape[1], 2, replace=False)
    y = 1.5 * X[:, causes].sum(axis=1) + rng.normal(size=len(X))
    return _errors(mscrt.select_groups(X, y, "tree", rng=seed), causes)


def tree_on_a_locus(seed, people=500):
    """Common variants of 50,000 bases under the coalescent, of which one has a marginal z of 8."""
    import msprime

    rng, options = data_rng(seed, "locus"), {"population_size": 10_000, "recombination_rate": 1e-8}
    ancestry = msprime.sim_ancestry(people, sequence_length=50_000, random_seed=seed + 1, **options)
    alleles = msprime.sim_mutations(ancestry, 1.25e-8, random_seed=seed + 1, model="binary").genotype_matrix()
    X = (alleles[:, ::2] + alleles[:, 1::2]).T
    X = X[:, np.abs(X.mean(axis=0) - 1) < 0.9]
    cause = rng.integers(X.shape[1])
    y = 8 / np.sqrt(people) * scale(X[:, cause]) + rng.normal(size=people)
    return _errors(mscrt.select_groups(X, y, "tree", rng=seed), [cause])


def _tree_row(run, name, trial, *arguments, count):
    values, seconds = run.repeat(trial, *arguments, count=count)
    sizes = values[np.isfinite(values[:, 2]), 2]
    return [name, len(values), *values[:, :2].mean(axis=0), float(np.median(sizes)) if sizes.size else "", seconds]


def _findings():
    (production, genes), (kind, leukemia) = map(expression, TABLES)
    sets = load("leukemia_sets")
    jobs = {
        "one gene of riboflavin": lambda: mscrt.crt(genes, production, genes.columns[0], rng=0).pvalue,
        "its tree": lambda: mscrt.select_groups(genes, production, "tree", rng=0).selected,
        "its graph": lambda: f"{len(mscrt.learn_graph(genes)):,} edges",
        "leukemia's gene sets": lambda: mscrt.select_groups(leukemia, kind, sets, rng=0).selected,
        "the tree of the mice's albinism": lambda: (
            mscrt.select_groups(load("mice"), "albino", "tree", exclude=["bmi", "hdl"], rng=0).selected
        ),
    }
    for name, job in jobs.items():
        start = time.process_time()
        yield name, job(), time.process_time() - start


def main(run):
    trees = [_tree_row(run, "a locus", tree_on_a_locus, 100 if run.quick else 500, count=30)]
    if real := (DATA / "riboflavin.csv.gz").exists() and not run.quick:
        trees += [_tree_row(run, name, tree_on_genes, name, count=30) for name in TABLES]
    header = ["table", "data sets", "any false group", "causes in a group", "smallest group", "CPU seconds"]
    table("The tree, at level 0.1", header, trees)
    if not real:
        return
    rows = [
        [
            name,
            *(
                " / ".join(f"{run.rate(gene_pvalue, name, each, effect, count=100):.2f}" for effect in (0, 1))
                for each in CONFOUNDING
            ),
        ]
        for name in TABLES
    ]
    table(f"One gene of {GENES}: size / power at {LEVEL}", ["the response follows", *CONFOUNDING], rows)
    rows = [
        [name, kind, *run.repeat(interval_covers, name, kind == "odds ratio", count=60)[0].mean(axis=0)]
        for name in TABLES
        for kind in ("slope", "odds ratio")
    ]
    table("Intervals of explain, at 95%", ["table", "effect", "coverage", "bounded"], rows)
    table("Real responses", ["question", "answer", "CPU seconds"], _findings())
