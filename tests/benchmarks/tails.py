"""The size of extrapolated p-values: a million null pairs of each awkward kind, and the tails of single tests."""

import numpy as np
import pandas as pd
from scipy.special import expit

import mscrt_core as mscrt
from mscrt_core.testing import simulate
from mscrt_plugins.tails._pareto import fitted_tail
from tests.benchmarks.harness import data_rng, table

LEVELS = (0.05, 1e-3, 1e-4, 1e-5)
TESTS = {"omnibus": "nonlinear-low", "lm-ssr": "linear-low", "lm-l1-r-ssr": "linear-high", "maxcor": "one-active"}


# Each law maps a generator, the given column z (n, 1) and a shape (n, k) to so many columns.
def gaussian(rng, z, shape):
    return z + rng.normal(size=shape)


def lognormal(slope):
    return lambda rng, z, shape: np.exp(slope * z + 1.5 * rng.normal(size=shape))


def cauchy(rng, z, shape):
    return rng.standard_cauchy(shape)


def uneven(rng, z, shape):
    return np.exp(-(z**2) / 2) * np.sin(2 * z) * rng.normal(size=shape)


def outlier(rng, z, shape):
    return np.where(rng.permuted(np.indices(shape)[0], axis=0) == 0, 30, rng.normal(size=shape))


def two_carriers(rng, z, shape):
    return 1 * (rng.permuted(np.indices(shape)[0], axis=0) < 2)


def _between(rng, low, high, shape):
    return np.exp(rng.uniform(np.log(low), np.log(high), shape[1]))


def carriers(fewest, most):
    return lambda rng, z, shape: 1 * (rng.random(shape) < _between(rng, fewest, most, shape) * np.exp(z / 2) / len(z))


def dosages(rng, z, shape):
    return (rng.random(shape) < 10 / len(z)) * rng.uniform(0.7, 1, shape)


def reads(rng, z, shape):
    return rng.poisson(np.exp(z / 2) * (0.05 + (rng.random(shape) < 0.02) * rng.lognormal(4, 1, shape)))


def disease(share):
    return lambda rng, z, shape: 1 * (rng.random(shape) < expit(z / 2 + np.log(share)))


def mostly_zero(rng, z, shape):
    return disease(0.1)(rng, z, shape) * lognormal(0)(rng, z, shape)


def counts(low, high):
    def draw(rng, z, shape):
        dispersion = _between(rng, 0.1, 5, shape)
        return rng.poisson(
            _between(rng, low, high, shape) * np.exp(z / 2) * rng.gamma(1 / dispersion, dispersion, shape)
        )

    return draw


# The rows, and the laws of the targets and of the responses.
KINDS = {
    "Gaussian, 100 rows": (100, gaussian, gaussian),
    "lognormal": (300, lognormal(0), lognormal(0)),
    "lognormal, both scaled by z": (300, lognormal(0.5), lognormal(0.5)),
    "Cauchy": (300, cauchy, cauchy),
    "a shared spread": (400, uneven, uneven),
    "2 carriers, a 30-sd outlier": (1000, two_carriers, outlier),
    "5 to 100 carriers, 90% zeros": (1000, carriers(5, 100), mostly_zero),
    "lognormal, a 5% disease": (500, lognormal(0), disease(0.05)),
    "10 to 200 carriers, a 5% disease": (2000, carriers(10, 200), disease(0.05)),
    "10 dosages, a 1% disease": (3000, dosages, disease(0.01)),
    "a guide's raw reads, counts": (2000, reads, counts(0.1, 1)),
    "5 to 30 carriers, counts of mean 0.02 to 1": (2000, carriers(5, 30), counts(0.02, 1)),
    "5 to 30 carriers, mean 1 to 50": (2000, carriers(5, 30), counts(1, 50)),
    "30 to 300 carriers, mean 0.02 to 50": (2000, carriers(30, 300), counts(0.02, 50)),
}


def null_pvalues(seed, name, targets, responses):
    rng, (rows, *laws) = data_rng(seed, name), KINDS[name]
    z = rng.normal(size=(rows, 2))
    x, y = (law(rng, z[:, :1], (rows, count)) for law, count in zip(laws, (targets, responses), strict=True))
    try:
        found = mscrt.screen(pd.DataFrame(z), y, x, rng=seed)
    except mscrt.InputError:
        # The largest of a guide's reads can be a lone 999, which looks like a code. Any other refusal comes again.
        found = mscrt.screen(pd.DataFrame(z), y, x, rng=seed, missing_codes=[])
    return found.table["pvalue"].to_numpy()


def null_screen(seed, name, targets, responses):
    """The share of the pairs that each level rejects."""
    return (null_pvalues(seed, name, targets, responses)[:, None] <= LEVELS).mean(axis=0)


def rejections(seed, statistic, copies):
    """Each of many copies stands in for the data, against sets of 999 of the others. Return the rates of rejection."""
    data = simulate(TESTS[statistic], strength=0, rng=data_rng(seed, statistic))
    options = {"graph": data.graph, "statistic": statistic, "copies": copies, "rng": seed}
    scores = mscrt.crt(data.X, data.y, data.target, **options).null_distribution
    rates = []
    for start in range(0, min(copies - 999, 12 * 999), 999):
        ranked, others = scores[start : start + 999], np.delete(scores, slice(start, start + 999))
        pvalues = [fitted_tail(score, ranked) for score in np.sort(others[others > ranked.max()])[-25:]]
        withheld = fitted_tail(ranked.max() + 1, ranked) is None
        rates.append([*(np.sum([(p or 1) <= level for p in pvalues]) / len(others) for level in LEVELS[2:]), withheld])
    return np.mean(rates, axis=0)


def main(run):
    levels, shape = list(map("{:g}".format, LEVELS)), (10, 3) if run.quick else (1000, 50)
    names = list(KINDS)[: 2 if run.quick else None]
    rows = [[name, *run.repeat(null_screen, name, *shape, count=20)[0].mean(axis=0) / LEVELS] for name in names]
    table("A million null pairs each: rejections over the level", ["targets and responses", *levels], rows)
    found = {
        name: run.repeat(rejections, name, 1999 if run.quick else 50_000, count=6)[0].mean(axis=0) for name in TESTS
    }
    rows = [[f"`{name}`", *(each[:-1] / LEVELS[2:]), each[-1]] for name, each in found.items()]
    table("Fitted tails: rejections over the level", ["statistic", *levels[2:], "withheld"], rows)
