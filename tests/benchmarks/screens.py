"""Screens beside pysceptre and PLINK 2, and their level where the given columns confound. Run it on an idle machine."""

import contextlib
import io
import resource
import runpy
import shutil
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse
from scipy.special import expit
from threadpoolctl import threadpool_limits

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, table
from tests.support import DATA, load

SHARED_LEVELS = (0.05, 1e-3)


def simulate(rng, rows, genes, guides, carriers=(100, 500), means=(0.02, 0.3), dispersions=(0.1, 2.0)):
    """Covariates, and sparse genes and guides that both follow the depth and the batch. No guide has an effect."""

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    def stacked(columns):
        return sparse.vstack([sparse.csr_array(each[None].astype(np.float32)) for each in columns]).T

    def gene():
        link, dispersion = depth + 0.1 * rng.normal() * depth**2 + 0.3 * rng.normal() * batch, between(*dispersions)
        mean = between(*means) * np.exp(link) / np.exp(link).mean()
        return rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, rows))

    def guide():
        return rng.random(rows) < expit(np.log(between(*carriers) / rows) + depth + 0.5 * rng.normal() * batch)

    depth, batch = 0.5 * rng.normal(size=rows), rng.integers(2, size=rows)
    given = pd.DataFrame({"depth": depth, "detected": depth + 0.2 * rng.normal(size=rows), "batch": batch})
    return given, stacked(gene() for _ in range(genes)), stacked(guide() for _ in range(guides))


def _shared(shape, rows, width, on_targets, on_responses, *, binary=False):
    def draw(rng):
        z = rng.normal(size=(rows, width))
        term = shape(z)[:, None]
        x = (
            1 * (rng.logistic(size=(rows, 200)) < on_targets * term - 1)
            if binary
            else on_targets * term + rng.normal(size=(rows, 200))
        )
        return pd.DataFrame(z), on_responses * term + rng.normal(size=(rows, 25)), x, {}

    return draw


def _spread(rng, rows=400):
    z = rng.normal(size=(rows, 3))
    x, y = (
        (0.2 + z[:, :1] ** 2) * rng.normal(size=(rows, 200)),
        np.exp(z[:, :1] ** 2 / 10) * rng.normal(size=(rows, 25)),
    )
    return pd.DataFrame(z), y, x, {}


def _scale(rng, rows=500):
    z = rng.normal(size=(rows, 8))
    x, y = 1 * (rng.logistic(size=(rows, 200)) < 2 * z[:, 3:4] - 3), np.exp(z[:, 3:4] / 2) * rng.normal(size=(rows, 25))
    return pd.DataFrame(z), y, x, {}


def _clustered(kind, *, between=False):
    def draw(rng, count=200):
        cluster = np.repeat(np.arange(count), rng.integers(1, 10, count))
        z = rng.normal(size=(len(cluster), 1))
        shift = rng.normal(size=(count, 25 if between else 1))[cluster]
        x = (
            rng.binomial(2, 0.2, (count, 200))[cluster]
            if between
            else rng.binomial(2, expit(shift + z / 2 - 1), (len(z), 200))
        )
        link = shift + z / 2 + np.zeros((len(z), 25))
        y = (
            1 * (rng.logistic(size=link.shape) < link - 1)
            if kind == "binary"
            else rng.poisson(np.exp(link) * rng.gamma(2, 0.5, link.shape))
        )
        return pd.DataFrame(z), y, x, {"clusters": cluster}

    return draw


def _wave(z):
    return np.sin(2 * np.pi * z[:, 0])


def _product(z):
    return z[:, -1] * z[:, -2]


# Each draws the given columns, 25 responses, 200 null targets and options. What is weak is too weak to be found alone.
SHARED = {
    "a fine curve": _shared(_wave, 400, 7, 1, 1),
    "the same, weak in the responses": _shared(_wave, 400, 7, 1, 0.25),
    "a step, weak in the responses": _shared(lambda z: 1 * (z[:, -1] > 0.3), 2000, 3, 3, 0.3, binary=True),
    "a product among 40 columns": _shared(_product, 1000, 40, 1, 1, binary=True),
    "a product, weak in the responses": _shared(_product, 1000, 12, 1, 0.1),
    "a spread, weak in the responses": _spread,
    "a spread that is wide among the carriers": _scale,
    "clusters, binary responses": _clustered("binary"),
    "clusters, counts": _clustered("count"),
    "targets constant in clusters": _clustered("binary", between=True),
}


def shared_pvalues(seed, name):
    *tables, options = SHARED[name](data_rng(seed, name))
    return mscrt.screen(*tables, rng=seed, **options).table["pvalue"].to_numpy()


def shared_sizes(seed, name):
    return (shared_pvalues(seed, name)[:, None] <= SHARED_LEVELS).mean(axis=0)


def sceptre(given, genes, guides, pairs):
    """`genes` and `guides` are matrices, and `pairs` (m, 2) their positions."""
    from pysceptre import run_discovery_analysis

    design = np.column_stack([np.ones(len(given)), pd.get_dummies(given, drop_first=True, dtype=float)])
    guides = sparse.csc_array(guides)
    cells = {str(j): guides[:, [j]].indices for j in np.unique(pairs[:, 0])}
    named = pd.DataFrame(pairs.astype(str), columns=["grna_target", "response_id"])
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
        found = run_discovery_analysis(genes.T, list(map(str, range(genes.shape[1]))), design, cells, named, seed=0)
    return named.merge(found, how="left")["p_value"].to_numpy()


def timed(work, repeats=1):
    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            found = work()
            times.append(time.process_time() - start)
    return found, min(times)


def _crispr_rows(run):
    cells, pairs = pd.read_csv(DATA / "crispr.csv.gz"), load("crispr_pairs")
    given, true = cells.iloc[:, :6], (pairs["kind"] == "positive").to_numpy()
    (guides, guide_names), (genes, gene_names) = (pd.factorize(pairs[role]) for role in ("guide", "gene"))
    matrices = cells[gene_names].to_numpy(float), cells[guide_names].to_numpy(), np.column_stack([guides, genes])
    for name, work in {
        "mscrt": lambda: mscrt.screen(cells, pairs=pairs, given=given.columns, rng=0).table["pvalue"].to_numpy(),
        "pysceptre": lambda: sceptre(given, *matrices),
    }.items():
        pvalues, seconds = timed(work, run.count(4))
        size = f"{np.mean(pvalues[~true] <= LEVEL):.3f}"
        yield [name, seconds, size, f"{pvalues[true].max():.0e} to {pvalues[true].min():.0e}"]


def _large_row(rows, genes, guides, peer):
    given, counts, carriers = simulate(data_rng(0, "large screen"), rows, genes, guides)
    _, seconds = timed(lambda: mscrt.screen(given, counts, carriers, rng=0))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    pairs = np.indices((guides, genes)).reshape(2, -1).T
    theirs = timed(lambda: sceptre(given, sparse.csc_matrix(counts), carriers, pairs))[1] if peer else ""
    return [f"{genes * guides:,} ({genes} by {guides})", seconds, 1000 * seconds / (genes * guides), peak, theirs]


def _cost_rows(run):
    """The microseconds that one more null pair costs, from screens of 500 and 2,500 variants."""
    rng, (rows, few, many) = data_rng(0, "costs"), (600, 20, 40) if run.quick else (10_000, 500, 2500)
    given = pd.DataFrame(rng.normal(size=(rows, 5))).add_prefix("z")
    site, y = rng.integers(rows // 10, size=rows), rng.normal(size=(rows, 1))
    rare, common = (np.asfortranarray(rng.binomial(2, share, (rows, many)), dtype=float) for share in (0.01, 0.3))
    for name, (X, calls, options) in {
        "rare targets": (given, rare, {}),
        "common targets": (given, common, {}),
        "`clusters=`": (given, common, {"clusters": site}),
        "a given factor": (given.assign(site=pd.Categorical(site)), common, {}),
        "2% of the calls missing": (
            given,
            np.where(rng.random(common.shape) < 0.02, np.nan, common),
            {"missing": "drop"},
        ),
    }.items():
        # At so low a level no pair is selected.
        work = partial(mscrt.screen, X, y, level=1e-9, rng=0, **options)
        small, large = (timed(partial(work, calls[:, :count]), run.count(3))[1] for count in (few, many))
        yield [name, 1e6 * (large - small) / (many - few)]


def _genome_rows():
    if not (script := DATA.parent / "genome.py").exists() or not shutil.which("plink2"):
        print("\nThe genome scan is skipped: it needs plink2, and genome.py beside the data's folder.")
        return
    genome = runpy.run_path(str(script))
    with tempfile.TemporaryDirectory() as folder:
        genome["write"](Path(folder), 20_000, 50_000)
        for trait in ("height", "disease"):
            theirs, ours = genome["scan"](Path(folder), trait)
            yield [trait, ours[0], theirs[0], ours[0] / theirs[0], f"{ours[1]:.0f}"]


def main(run):
    table("The cost of a null pair", ["screen", "µs"], _cost_rows(run))
    if not run.quick:
        table("A genome scan", ["trait", "CPU seconds", "PLINK 2", "ratio", "MB"], _genome_rows())
    rows = [
        [name, *run.repeat(shared_sizes, name, count=10)[0].mean(axis=0) / SHARED_LEVELS]
        for name in list(SHARED)[: 1 if run.quick else None]
    ]
    table("Null pairs that share something: rejections over the level", ["shared", "0.05", "0.001"], rows)
    if (DATA / "crispr.csv.gz").exists():
        table("305 real pairs", ["test", "CPU seconds", "size", "true pairs"], _crispr_rows(run))
    sizes = [(2000, 4, 3, True)] if run.quick else [(100_000, 50, 50, True), (100_000, 125, 200, False)]
    sizes += [(100_000, 500, 200, False)] * (not run.quick)
    # In a process of its own, whose peak memory is then that of the largest screen so far.
    rows = [Parallel(2)([delayed(_large_row)(*size)])[0] for size in sizes]
    table("Simulated sparse cells", ["pairs", "CPU seconds", "ms a pair", "peak GB", "pysceptre's seconds"], rows)
