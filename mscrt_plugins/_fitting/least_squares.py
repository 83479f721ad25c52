"""Weighted least squares that grows: by a block of terms, or by forward selection among single ones."""

from typing import Protocol

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import COLLINEAR, Floats, Ints

# Of a term of unit length, a smaller square is rounding error in its cross-products.
_NEGLIGIBLE = 1e-9
# A forward selection takes at most one term for so many degrees of freedom.
_ROWS_PER_TERM = 3
# Below this many rows the BIC's penalty would admit nearly any term.
_FEWEST_BIC_ROWS = 20
# A row's error is scaled up at most tenfold to stand for that of a fit without the row.
MOST_LEVERAGE = 0.9
# So many degrees of freedom estimate the noise well enough.
FEWEST_LEFT = 25


class LinearMap(Protocol):
    """Of (..., n) to the same shape. It takes `rank` degrees of freedom."""

    @property
    def rank(self) -> int: ...

    def __call__(self, values: Floats) -> Floats: ...


@frozen(eq=False)
class LeastSquares:
    """A fit of `outcome` (n, k), whose columns have independent noise of one variance.

    The rows of `outcome`, `residual` and the orthonormal `basis` (n, r) have been multiplied by the `roots` (n, 1) of
    their weights. Methods take terms that have not. `rows` counts those of more than negligible weight.

    Where the rows depend on each other, `whiten` is the map that the outcome has been through, and
    `rows` the degrees of freedom that it leaves. `fitted` then means nothing.

    A block of terms joins only if it leaves `reserve` degrees of freedom.
    """

    roots: Floats
    outcome: Floats
    basis: Floats
    residual: Floats
    rows: int
    whiten: LinearMap | None = None
    reserve: int = FEWEST_LEFT

    @classmethod
    def of(cls, outcome: Floats, weights: Floats | None = None) -> "LeastSquares":
        """The fit on an intercept."""
        roots = np.ones((len(outcome), 1)) if weights is None else np.sqrt(weights / weights.mean())[:, None]
        basis = roots / np.sqrt(len(roots))
        centred = roots * outcome - basis @ (basis.T @ (roots * outcome))
        return cls(roots, centred, basis, centred, int(np.sum(roots**2 > _NEGLIGIBLE)))

    def whitened(self, whiten: LinearMap) -> "LeastSquares":
        """The fit on an intercept again, once the outcome has been through this map."""
        white = whiten(self.outcome.T).T
        white = white * (np.linalg.norm(white, axis=0) > COLLINEAR * np.linalg.norm(self.outcome, axis=0))
        return evolve(self, outcome=white, rows=self.rows - whiten.rank, whiten=whiten).restarted(white[:, :0])

    def restarted(self, terms: Floats) -> "LeastSquares":
        """The fit of the same outcome on an intercept and these `terms` (n, d) alone."""
        empty = evolve(self, basis=self.basis[:, :0], residual=self.outcome)
        return empty.adding(np.ones_like(self.roots)).adding(terms)

    @property
    def freedom(self) -> int:
        return self.rows - self.basis.shape[1]

    @property
    def squares(self) -> float:
        return float(np.vdot(self.residual, self.residual))

    @property
    def exact(self) -> bool:
        """Whether the residual is rounding error."""
        return self.squares <= COLLINEAR**2 * float(np.vdot(self.outcome, self.outcome))

    @property
    def scores(self) -> Floats:
        """(n, k): the residuals times the weights, whose product with a term is that term's score."""
        return self.roots * self.residual

    @property
    def fitted(self) -> Floats:
        """(n, k), less the outcome's mean, and not weighted."""
        return (self.outcome - self.residual) / self.roots

    def without_own_row(self, basis: Floats, residual: Floats) -> Floats:
        """`fitted` as if each row had been left out of a fit with the hat matrix basis @ basisᵀ and this `residual`."""
        return (self.outcome - residual / (1 - leverage(basis))[:, None]) / self.roots

    def transform(self, values: Floats) -> Floats:
        """Weigh and whiten (..., n), as the outcome has been."""
        weighted = values * self.roots[:, 0]
        return self.whiten(weighted) if self.whiten else weighted

    def left(self, terms: Floats) -> Floats:
        """(d, n): the residuals of `terms` (n, d), each of which had length 1 before it was whitened."""
        # Transposed, so that each term is contiguous: numpy is slow along short rows.
        left = np.multiply(terms, self.roots, order="F").T
        lengths = np.sqrt(np.vecdot(left, left))[:, None]
        left /= np.where(lengths > 0, lengths, np.inf)
        left = self.whiten(left) if self.whiten else left
        left -= (left @ self.basis) @ self.basis.T
        return left

    def beyond(self, terms: Floats) -> Floats:
        """An orthonormal basis (n, m) of what `terms` (n, d) add to the fit."""
        left = self.left(terms)
        if len(left) > len(self.basis):
            axes = whitening(left.T @ left)
            return axes / np.linalg.norm(axes, axis=0)
        return (whitening(left @ left.T).T @ left).T

    def along(self, directions: Floats) -> "LeastSquares":
        """The fit with the orthonormal `directions` that `beyond` gave."""
        if not directions.size:
            return self
        residual = self.residual - directions @ (directions.T @ self.residual)
        return evolve(self, basis=np.vstack([self.basis.T, directions.T]).T, residual=residual)

    def adding(self, terms: Floats) -> "LeastSquares":
        return self.along(self.beyond(terms)) if terms.size else self

    def deviance(self, explained: Floats | float, width: int) -> Floats:
        """The likelihood-ratio statistic of `width` more terms that explain so much, with Bartlett's correction."""
        share = np.minimum(explained / max(self.squares, 1e-300), 1 - 1e-15)
        return -(self.freedom - width / 2 - 1) * self.outcome.shape[1] * np.log1p(-share)

    def exact_deviance(self, explained: float, width: int) -> float:
        """The chi-squared with the F-test's p-value. Bartlett's correction fails where the terms take most rows."""
        from scipy.special import betainc, chdtri

        outputs = self.outcome.shape[1]
        share = min(explained / max(self.squares, 1e-300), 1.0)
        chance = betainc(outputs * (self.freedom - width) / 2, outputs * width / 2, 1 - share)
        return float(chdtri(outputs * width, chance) if 1e-300 < chance < 1 else self.deviance(explained, width))

    def sandwich_score(self, direction: Floats) -> float:
        """(Σ d e)² / Σ d² e², for the one `direction` d (n, 1) that `beyond` gave. It is 0 if that gave none."""
        if not direction.size:
            return 0.0
        products = direction * self.residual
        return float(np.square(products.sum(axis=0)).sum() / max(np.square(products).sum(), 1e-300))

    def bic(self, searched: Floats | float, odds: float = 1.0) -> Floats:
        """The extended BIC on one of `searched` terms, k log n + 2 log(odds searched) (Chen and Chen 2008)."""
        search = 2 * np.log(odds * np.maximum(searched, 1))
        return self.outcome.shape[1] * np.log(max(self.rows, _FEWEST_BIC_ROWS)) + search

    def select(
        self, terms: Floats, penalty: Floats | float, *, sandwich: float = 0.0, most: float = np.inf
    ) -> tuple[Ints, "LeastSquares"]:
        """Add the best of `terms` (n, d) while its deviance exceeds its `penalty`. Return their positions and the fit.

        Its squared score over the sandwich variance must also exceed `sandwich`, which takes at least that many rows.
        Two rare columns that meet in one row correlate strongly, and this sees through it. It adds at `most` so many.
        """
        penalty = penalty * np.ones(terms.shape[1])
        plain = terms
        terms = self.transform(terms.T).T
        lengths = np.einsum("ij,ij->j", terms, terms)
        left = lengths - np.square(self.basis.T @ terms).sum(axis=0)
        products = self.residual.T @ terms
        fit = self
        chosen = list[int]()
        while len(chosen) < min(self.freedom // _ROWS_PER_TERM, len(left), most) and not fit.exact:
            explained = np.square(products).sum(axis=0) / np.where(left > 10 * _NEGLIGIBLE * lengths, left, np.inf)
            gains = fit.deviance(explained, 1) - penalty
            # Rounding lets terms that fit equally well tie in any units.
            best = int(gains.round(5).argmax())
            if gains[best] <= 0:
                break
            left[best] = 0
            direction = fit.beyond(plain[:, [best]])
            wider = fit.along(direction)
            if not direction.size or (fit.sandwich_score(direction) < sandwich and not wider.exact):
                continue
            overlap = direction.T @ terms
            products -= (fit.residual.T @ direction) * overlap
            left -= overlap[0] ** 2
            fit = wider
            chosen.append(best)
        return np.array(chosen, dtype=np.intp), fit


def leverage(basis: Floats) -> Floats:
    """(n,), less that of the intercept: without it, a row's own value would lower its prediction."""
    return np.minimum(np.einsum("ij,ij->i", basis[:, 1:], basis[:, 1:]), MOST_LEVERAGE)


def whitening(gram: Floats) -> Floats:
    """W (d, rank) with Wᵀ gram W = I, for the cross-products of terms that had at least unit length."""
    strength, axes = np.linalg.eigh(gram)
    kept = strength > _NEGLIGIBLE * max(np.diagonal(gram).max(initial=0), 1)
    return axes[:, kept] / np.sqrt(strength[kept])


def evidence(deviance: Floats | float, degrees: Floats | float) -> Floats:
    """-log of the chi-squared tail. Where that underflows, Chernoff's bound (G - d - d log(G / d)) / 2 takes over."""
    from scipy.special import chdtrc

    ratio = np.maximum(deviance / np.maximum(degrees, 1), 1)
    tail = chdtrc(np.maximum(degrees, 1), np.maximum(deviance, 0))
    return np.maximum(-np.log(np.maximum(tail, 1e-300)), degrees * (ratio - 1 - np.log(ratio)) / 2)
