"""Screens beside pysceptre: real and simulated CRISPR data. Run it on an idle machine."""

import contextlib
import io
import resource
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse
from scipy.special import expit
from threadpoolctl import threadpool_limits

import mscrt_core as mscrt
from tests.benchmarks.harness import LEVEL, data_rng, table
from tests.support import DATA, load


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


def main(run):
    if (DATA / "crispr.csv.gz").exists():
        table("305 real pairs", ["test", "CPU seconds", "size", "true pairs"], _crispr_rows(run))
    sizes = [(2000, 4, 3, True)] if run.quick else [(100_000, 50, 50, True), (100_000, 125, 200, False)]
    sizes += [(100_000, 500, 200, False)] * (not run.quick)
    # In a process of its own, whose peak memory is then that of the largest screen so far.
    rows = [Parallel(2)([delayed(_large_row)(*size)])[0] for size in sizes]
    table("Simulated sparse cells", ["pairs", "CPU seconds", "ms a pair", "peak GB", "pysceptre's seconds"], rows)
