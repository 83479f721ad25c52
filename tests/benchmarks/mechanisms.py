"""Mechanisms from the literature on conditional independence, beside causal-learn's KCI and RCIT with their defaults.

Each returns the target, the response and the given columns. With `effect` 0 the null is true, and with 1 it is false.
The alternatives are those of the papers, or the nearest that keeps the null's law of the target.
"""

from functools import partial

import numpy as np

from tests.benchmarks.harness import LEVEL, data_rng, decide, table

ROWS = 400
# A test holds its level if it rejects at most this share of the nulls.
TOLERATED = 0.07


def post_nonlinear(rng, effect, given, active):
    """Zhang, Peters, Janzing and Schölkopf (2011): x = G(Σ F_j(z_j) + e), and y likewise. The alternative shares noise.

    Each F and G is a random mixture of t, t³ and tanh t.
    """

    def mixture(values):
        values = values / values.std()
        return rng.dirichlet(np.ones(3)) @ [values, values**3 / np.sqrt(15), np.tanh(values) / 0.63]

    z = rng.normal(size=(ROWS, given))
    shared = 0.5 * effect * rng.normal(size=ROWS)

    def column():
        mean = sum(mixture(each) for each in z.T[:active]) / np.sqrt(active)
        return mixture(mean + shared + rng.normal(size=ROWS))

    return column(), column(), z


def _wavelet(z, frequency):
    return np.exp(-(z**2) / 2) * np.sin(frequency * z)


def wavelet(rng, effect, frequency):
    """Shah and Peters (2020): x = f(z) + 0.3 e and y = f(z) + 0.2 x + 0.3 e', with f(z) = exp(-z² / 2) sin(a z)."""
    z, own, other = rng.normal(size=(3, ROWS))
    x = _wavelet(z, frequency) + 0.3 * own
    return x, _wavelet(z, frequency) + 0.2 * effect * x + 0.3 * other, z


def two_wavelets(rng, effect):
    """The same paper: x = f(z₁) - f(z₂) + 0.3 e and y = f(z₁) + f(z₂) + 0.2 x + 0.3 e', with a = 1."""
    z = rng.normal(size=(ROWS, 2))
    first, second = _wavelet(z.T, 1)
    x = first - second + 0.3 * rng.normal(size=ROWS)
    return x, first + second + 0.2 * effect * x + 0.3 * rng.normal(size=ROWS), z


def wavelet_spread(rng, effect):
    """The same paper: x = f(z) e and y = f(z) e' + 0.2 x, with a = 2."""
    z, own, other = rng.normal(size=(3, ROWS))
    x = _wavelet(z, 2) * own
    return x, _wavelet(z, 2) * other + 0.2 * effect * x, z


def sine_among_seven(rng, effect, shape):
    """Lundborg, Kim, Shah and Samworth (2024): x and y follow sin(2π z₁), among seven given columns."""
    z = rng.normal(size=(ROWS, 7))
    wave = np.sin(2 * np.pi * z[:, 0])
    if shape == "skewed":
        x = wave - wave * (rng.exponential(size=ROWS) - 1)
    else:
        x = wave + (0.1 if shape == "tight" else 1) * rng.normal(size=ROWS)
    signal = {"tight": 1.5 * x, "square": 0.2 * x**2, "skewed": 0.4 * x**2, "product": 0.4 * x * z[:, 1]}[shape]
    return x, wave + effect * signal + rng.normal(size=ROWS), z


def modulated_sine(rng, effect):
    """After the same paper: x = sin(π z₁)(1 + z₃) + e and y = sin(π z₁)(1 + z₂) + 0.25 x² + e'."""
    z = rng.normal(size=(ROWS, 7))
    wave = np.sin(np.pi * z[:, 0])
    x = wave * (1 + z[:, 2]) + rng.normal(size=ROWS)
    return x, wave * (1 + z[:, 1]) + 0.25 * effect * x**2 + rng.normal(size=ROWS), z


def sinusoid(rng, effect, frequency):
    """Runge (2018): x = sin(λ z) + e + 0.5 b and y = sin(λ z) + e' + 0.5 b."""
    z, own, other, shared = rng.normal(size=(4, ROWS))
    common = np.sin(frequency * z) + 0.5 * effect * shared
    return common + own, common + other, z


def heavy_tails(rng, effect):
    """z has Student's t₃ law and both errors t₂: x = z + e and y = z + 0.3 x + e'."""
    z = rng.standard_t(3, ROWS)
    x = z + rng.standard_t(2, ROWS)
    return x, z + 0.3 * effect * x + rng.standard_t(2, ROWS), z


def mixed_counts(rng, effect):
    """A Poisson target and a negative binomial response, whose log rates follow a curve and a column of 0, 1 and 2."""
    z = np.column_stack([rng.normal(size=ROWS), rng.integers(3, size=ROWS)])
    log_rate = 0.6 * np.sin(2 * z[:, 0]) + 0.7 * (z[:, 1] == 1)
    x = rng.poisson(np.exp(log_rate))
    return x, rng.poisson(np.exp(log_rate + 0.1 * effect * x) * rng.gamma(4, 0.25, ROWS)), z


MECHANISMS = {
    "post-nonlinear, 1 of 3 given": partial(post_nonlinear, given=3, active=1),
    "post-nonlinear, 5 of 5 given": partial(post_nonlinear, given=5, active=5),
    "wavelet, a = 2": partial(wavelet, frequency=2),
    "wavelet, a = 4": partial(wavelet, frequency=4),
    "two wavelets": two_wavelets,
    "wavelet spread": wavelet_spread,
    **{f"sine among seven, {k}": partial(sine_among_seven, shape=k) for k in ("tight", "square", "skewed", "product")},
    "modulated sine": modulated_sine,
    "sinusoid, frequency 10": partial(sinusoid, frequency=10),
    "sinusoid, frequency 30": partial(sinusoid, frequency=30),
    "heavy tails": heavy_tails,
    "mixed counts": mixed_counts,
}


def mechanism_pvalue(seed, name, effect, method):
    data = np.column_stack(MECHANISMS[name](data_rng(seed, name), effect)).astype(float)
    if method == "mscrt":
        return decide(data, 1, 0, seed).pvalue
    from causallearn.utils.cit import CIT

    # RCIT draws its features from numpy's global state.
    np.random.seed(seed)  # noqa: NPY002
    return CIT(data, method)(0, 1, list(range(2, data.shape[1])))


def main(run, methods=("mscrt", "kci", "rcit")):
    def cell(name, method):
        size = run.rate(mechanism_pvalue, name, 0, method, count=400 if method == "mscrt" else 200)
        power = run.rate(mechanism_pvalue, name, 1, method, count=200)
        return f"{size:.3f}", f"{power:.2f}" if size <= TOLERATED else f"({power:.2f})"

    rows = [[name, *(part for method in methods for part in cell(name, method))] for name in MECHANISMS]
    header = ["mechanism", *(f"{method}, {rate}" for method in methods for rate in ("size", "power"))]
    table(f"Published mechanisms, {ROWS} rows, level {LEVEL}; in brackets, where the size fails", header, rows)
