"""The size of extrapolated p-values: a million null pairs of screens, and the fitted tail of single tests."""

import numpy as np

import mscrt_core as mscrt
from mscrt_core._results.tails import tail_pvalue
from mscrt_core.testing import simulate
from tests.benchmarks import screens
from tests.benchmarks.harness import data_rng, table

LEVELS = (0.05, 1e-3, 1e-4, 1e-5)
ROWS = 4000
# The range of the number of carriers, of the mean count and of the dispersion, and how many screens of each.
SCREENS = {
    "5 to 30 carriers, counts of mean 0.02 to 1": ((5, 30), (0.02, 1), (0.1, 5), 7),
    "5 to 30 carriers, mean 1 to 50": ((5, 30), (1, 50), (0.1, 5), 7),
    "30 to 300 carriers, mean 0.02 to 50": ((30, 300), (0.02, 50), (0.1, 5), 6),
}
TESTS = {"omnibus": "nonlinear-low", "lm-ssr": "linear-low", "lm-l1-r-ssr": "linear-high", "maxcor": "one-active"}


def null_screen(seed, name, genes, guides):
    """The pairs, how many of them each level rejects, and how many stay at the smallest rank."""
    given, counts, carriers = screens.simulate(data_rng(seed, name), ROWS, genes, guides, *SCREENS[name][:3])
    found = mscrt.screen(given, counts, carriers, rng=seed).table
    withheld = (found["rank_pvalue"] == 0.001) & ~found["tail"]
    return len(found), *((found["pvalue"] <= level).sum() for level in LEVELS), withheld.sum()


def fitted_tail(seed, statistic, copies):
    """Each of many copies stands in for the data, against sets of 999 of the others. Return the rates of rejection."""
    data = simulate(TESTS[statistic], strength=0, rng=data_rng(seed, statistic))
    options = {"graph": data.graph, "statistic": statistic, "copies": copies, "rng": seed}
    scores = mscrt.crt(data.X, data.y, data.target, **options).null_distribution
    rates = []
    for start in range(0, min(copies - 999, 12 * 999), 999):
        ranked, others = scores[start : start + 999], np.delete(scores, slice(start, start + 999))
        pvalues = [tail_pvalue(score, ranked) for score in np.sort(others[others > ranked.max()])[-25:]]
        withheld = tail_pvalue(ranked.max() + 1, ranked) is None
        rates.append([*(np.sum([(p or 1) <= level for p in pvalues]) / len(others) for level in LEVELS[2:]), withheld])
    return np.mean(rates, axis=0)


def main(run):
    shape = (5, 4) if run.quick else (250, 200)
    counts = {
        name: run.repeat(null_screen, name, *shape, count=each[3])[0].sum(axis=0) for name, each in SCREENS.items()
    }
    counts["all"] = sum(counts.values())
    rows = [[name, f"{each[0]:,.0f}", *(each[1:-1] / each[0] / LEVELS), int(each[-1])] for name, each in counts.items()]
    table(
        "Null pairs: rejections over the level",
        ["screens", "pairs", *map("{:g}".format, LEVELS), "left at 0.001"],
        rows,
    )
    found = {
        name: run.repeat(fitted_tail, name, 1999 if run.quick else 50_000, count=6)[0].mean(axis=0) for name in TESTS
    }
    rows = [[f"`{name}`", *(each[:-1] / LEVELS[2:]), each[-1]] for name, each in found.items()]
    table("Fitted tails: rejections over the level", ["statistic", *map("{:g}".format, LEVELS[2:]), "withheld"], rows)
