"""Terms for a tall table: they are chosen on a sample of the rows, and then fitted on all, a run of rows at a time.

A term that both sides' samples of m rows miss, with deviances G and H there, shifts a score by √(G H n) / m. So the
sample grows with √n, which keeps that bound the same as in a table of 2,300 rows.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.least_squares import LeastSquares, whitening

Builder = Callable[[Ints | slice], Floats]
"""Gives some terms (m, d) in the rows at these positions."""

Sample = tuple[Ints | slice, LeastSquares]

_ROOTS = 48
_MOST_UNEVEN = 9.0
_RUN = 4096
_NEIGHBOURS = 256


def sample_of(squares: LeastSquares) -> Ints | None:
    """The rows to search in, or None unless that halves them. Whitened rows are taken in runs of neighbours."""
    rows = len(squares.roots)
    noise = np.vecdot(squares.residual, squares.residual)
    if rows < (2 * _ROOTS) ** 2 or squares.exact:
        return None
    # Where few rows hold the evidence, as with rare events, the table counts as so many times shorter.
    unevenness = max(np.mean(noise**2) / np.mean(noise) ** 2 / 3, rows / squares.rows)
    if 2 * (size := int(_ROOTS * np.sqrt(rows * min(unevenness, _MOST_UNEVEN)))) > rows:
        return None
    run = _NEIGHBOURS if squares.whiten else 1
    # Any fixed sample will do, and keeps the fit from depending on the seed.
    starts = np.sort(np.random.default_rng(0).choice(rows // run, size // run, replace=False))
    return (run * starts[:, None] + np.arange(run)).ravel()


def thinned(squares: LeastSquares) -> Sample:
    """A sample of the rows, and the same fit in it. A fit of whitened rows cannot be cut, and keeps them all."""
    if squares.whiten or (at := sample_of(squares)) is None:
        return slice(None), squares
    roots = squares.roots[at]
    return at, LeastSquares.of(squares.outcome[at] / roots, roots[:, 0] ** 2).adding(squares.basis[at] / roots)


def fitted_part(squares: LeastSquares, builders: Sequence[Builder]) -> Floats:
    """(n, k): what all the terms add to the fit. It leaves the same residual as they would.

    They are built for a run of rows at a time, unless they must be whitened.
    """
    step = len(squares.roots) if squares.whiten else _RUN
    runs = [slice(start, start + step) for start in range(0, len(squares.roots), step)]

    def terms(run: slice) -> Floats:
        return np.vstack([build(run).T for build in builders])

    width = len(terms(slice(1)))
    sums = np.zeros((width, width + squares.basis.shape[1] + squares.residual.shape[1]))
    for run in runs:
        own = squares.transform(terms(run)) if squares.whiten else terms(run) * squares.roots[run, 0]
        sums += np.hstack([own @ own.T, own @ squares.basis[run], own @ squares.residual[run]])
    gram, inside, scores = np.hsplit(sums, [width, -squares.residual.shape[1]])
    lengths = np.sqrt(np.diagonal(gram)).clip(1e-150)
    axes = whitening((gram - inside @ inside.T) / np.outer(lengths, lengths)) / lengths[:, None]
    slopes = axes @ (axes.T @ scores)
    return np.vstack([terms(run).T @ slopes for run in runs])
