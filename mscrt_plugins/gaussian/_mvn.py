"""The multivariate normal family (algorithm 1 of Lin, Xie, Tian and Huang)."""

from collections.abc import Sequence

import numpy as np
from attrs import field, frozen
from numpy.random import Generator

from mscrt_core import Columns, Covariates, Layout, rank_bound
from mscrt_core.arrays import COLLINEAR, Floats, Ints, independent_columns, span
from mscrt_core.hookspecs import Summaries, Summarize
from mscrt_plugins.gaussian._adaptive import Basis, adaptive_basis, learned_basis
from mscrt_plugins.gaussian._basis import check_basis, describe_mean, given_basis
from mscrt_plugins.gaussian._diagnostics import check_model
from mscrt_plugins.gaussian._simulation import simulate_chain
from mscrt_plugins.gaussian._support import categorical_target, too_wide

# Standard deviations of the noise that a tail is averaged over. Beyond them lies a chance below 1e-190.
_GRID = np.linspace(-30, 30, 601)
# What the basis leaves of a direction is rounding error below this share of its square.
_IN_BASIS = 1e-13
_RUN_CELLS = 2**16
_SHORTEST_RUN = 512


@frozen(eq=False)
class BlockRotation:
    """Draws fitted + frame @ factor, with `frame` uniform among the orthonormal frames orthogonal to `basis`.

    `fitted` is (k, n) for the k columns owned, `basis` (n, rank), and `factor` (r, k) a square root of the
    residuals' cross-products. The paper's two cases differ only in r, the rank of the residuals.

    The last m columns of `basis` are not held: the target's coefficients `loose` (k, m) on each keep their size,
    and take a random sign. `mean` says in words what the others span.
    """

    columns: tuple[int, ...]
    basis: Floats
    fitted: Floats
    factor: Floats
    loose: Floats
    mean: str
    exact: bool = True
    independent = True
    stuck = "it is a combination of the given columns. Leave out those that determine it"

    @property
    def assumption(self) -> str:
        return f"the target is Gaussian with a constant covariance and a mean that is {self.mean}"

    @property
    def note(self) -> str:
        finer = (
            "The target is not linear in the given columns. That dependence was estimated, so the test is approximate."
        )
        return "" if self.exact else finer

    def sufficient_statistic(self, state: Floats) -> Floats:
        owned = state[:, :, self.columns]
        centred = owned - owned.mean(axis=1, keepdims=True)
        held, loose = np.hsplit(self.basis, [self.basis.shape[1] - self.loose.shape[1]])
        parts = held.T @ owned, np.abs(loose.T @ owned), centred.mT @ centred
        return np.concatenate([part.reshape(len(state), -1) for part in parts], axis=1)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        return self.align(rng.standard_normal((len(state), len(self.factor), len(self.basis))), rng)

    def align(self, noise: Floats, rng: Generator) -> Floats:
        """Turn `noise` (batch, r, n) into states with the data's sufficient statistic."""
        rows, rank = self.basis.shape
        flat = noise.reshape(-1, rows)
        inside = (flat @ self.basis).reshape(*noise.shape[:2], rank)
        if 10 * len(self.factor) <= rows - rank:
            # Far from square, the noise is well conditioned and Cholesky gives the same frame as QR, sooner.
            turn = self.factor.T @ np.linalg.inv(np.linalg.cholesky(noise @ noise.mT - inside @ inside.mT))
            drawn = turn @ noise
            coefficients = -turn @ inside
        else:
            drawn = self.factor.T @ _orthonormal((noise - inside @ self.basis.T).mT).mT
            coefficients = np.zeros((len(noise), len(self.columns), rank))
        if count := self.loose.shape[1]:
            coefficients[..., -count:] += self.loose * (2.0 * rng.integers(2, size=(len(drawn), 1, count)) - 1)
        # A run of rows at a time, so that the three parts meet in the processor's cache.
        step = max(_RUN_CELLS // max(drawn[..., 0].size, 1), _SHORTEST_RUN)
        for run in (slice(start, start + step) for start in range(0, rows, step)):
            shift = (coefficients.reshape(-1, rank) @ self.basis[run].T).reshape(*drawn.shape[:2], -1)
            shift += self.fitted[:, run]
            drawn[..., run] += shift
        return drawn.mT

    def draw_summaries(self, count: int, rng: Generator) -> Summarize:
        """The frame is Gaussian noise made orthonormal. Off the directions, only its Wishart matrix matters."""
        centred = self.fitted - self.fitted.mean(axis=1, keepdims=True)
        products = centred @ centred.T + self.loose @ self.loose.T + self.factor.T @ self.factor
        seed = rng.integers(2**63)
        rank = len(self.factor)

        def summarize(directions: Floats) -> Summaries:
            own = np.random.default_rng(seed)
            (on_loose, root) = self._split(directions)
            noise = own.standard_normal((count, len(root), rank))
            rest = _wishart_root(len(self.basis) - self.basis.shape[1] - len(root), rank, count, own)
            frame = _orthonormal(np.concatenate([noise, rest], axis=1))[:, : len(root)]
            signs = 2.0 * own.integers(2, size=(count, len(on_loose), 1)) - 1
            projections = (centred @ directions).T + on_loose.T @ (signs * self.loose.T) + root.T @ frame @ self.factor
            return Summaries(projections, np.broadcast_to(products, (count, *products.shape)))

        return summarize

    def projection_tail(self, direction: Floats, value: float) -> float:
        """The square of a uniform direction's cosine has a Beta law. The random signs are taken as Gaussian noise."""
        from scipy.special import betainc

        on_loose, root = self._split(direction[:, None])
        shifts = np.linalg.norm(on_loose[:, 0] * self.loose[0]) * _GRID
        gaps = value - (self.fitted[0] - self.fitted.mean()) @ direction - shifts
        cosines = (gaps / max(float(np.linalg.norm(root) * np.linalg.norm(self.factor)), 1e-150)).clip(-1, 1)
        halves = betainc(max(len(self.basis) - self.basis.shape[1] - 1, COLLINEAR) / 2, 0.5, 1 - cosines**2) / 2
        return min(float(np.average(np.where(gaps > 0, halves, 1 - halves), weights=np.exp(-(_GRID**2) / 2))), 1)

    def _split(self, directions: Floats) -> tuple[Floats, Floats]:
        """The directions' parts (m, k) on the loose terms, and a square root (q, k) of what the basis leaves."""
        inside = self.basis.T @ directions
        squares = np.vecdot(directions.T, directions.T)
        kept = np.flatnonzero(squares - np.vecdot(inside.T, inside.T) > _IN_BASIS * squares)
        outside = directions[:, kept] - self.basis @ inside[:, kept]
        frame = span(outside)[:, 1 : 1 + len(self.basis) - self.basis.shape[1]]
        root = np.zeros((frame.shape[1], directions.shape[1]))
        root[:, kept] = frame.T @ outside
        return inside[len(inside) - self.loose.shape[1] :], root


def _wishart_root(freedom: int, width: int, count: int, rng: Generator) -> Floats:
    """Matrices with the cross-products of Gaussian noise (count, freedom, width), by Bartlett's decomposition."""
    rows = np.arange(min(freedom, width))
    root = np.triu(rng.standard_normal((count, len(rows), width)), 1)
    root[:, rows, rows] = np.sqrt(rng.chisquare(freedom - rows, (count, len(rows))))
    return root


def _orthonormal(matrices: Floats) -> Floats:
    """Gram-Schmidt on the columns. A QR factor is uniform only once the signs of R's diagonal are fixed."""
    frame, triangle = np.linalg.qr(matrices)
    return frame * np.copysign(1, np.diagonal(triangle, axis1=-2, axis2=-1))[..., None, :]


def boundary(layout: Layout) -> Ints:
    """The given columns next to the target: all that its joint law depends on."""
    return layout.outside(layout.movable)[1] if layout.has_graph and layout.movable else np.arange(len(layout.given))


def block_rotation(covariates: Covariates, basis_kind: str) -> tuple[BlockRotation, Floats]:
    """Return the update, and an orthonormal frame (n, r) of the observed residuals."""
    layout = covariates.layout
    given = covariates.given.take(boundary(layout))
    values = covariates.target[:, layout.movable]
    centred = values - values.mean(axis=0)
    if basis_kind == "needed":
        # A fit of the response says what must be held. Without one, any curve of the target may matter.
        basis_kind = "linear" if covariates.knows_response else "learned"
    basis, held, term_sets, exact = _basis(basis_kind, given, covariates.followed_terms(), centred)
    coefficients = basis.T @ centred
    residuals = centred - basis @ coefficients
    loose = coefficients[held:]
    for part in (residuals, loose):
        part[:, np.linalg.norm(part, axis=0) <= COLLINEAR * np.linalg.norm(centred, axis=0)] = 0
    frame = _orthonormal(residuals[:, independent_columns(residuals)[: layout.rows - basis.shape[1]]])
    mean = describe_mean("its neighbours in the graph" if layout.has_graph else "the given columns", term_sets)
    fitted = np.ascontiguousarray((values - residuals - basis[:, held:] @ loose).T)
    # The observed signs are no part of the sufficient statistic, so the update does not keep them.
    loose = loose * np.sign(np.take_along_axis(loose, (loose != 0).argmax(axis=1)[:, None], axis=1))
    return BlockRotation(layout.movable, basis, fitted, frame.T @ residuals, loose.T, mean, exact), frame


def _basis(kind: str, given: Columns, followed: Floats, target: Floats) -> Basis:
    if kind in ("adaptive", "learned"):
        return (adaptive_basis if kind == "adaptive" else learned_basis)(given, followed, target)
    directions, term_sets = given_basis(given, kind, followed)
    return Basis(directions, directions.shape[1], term_sets)


def unsupported_block(layout: Layout) -> str | None:
    if reason := categorical_target(layout):
        return reason
    if any(len(column.levels) != 1 for j, column in enumerate(layout.target) if j not in layout.movable):
        return "it redraws the whole target at once. Use family='gaussian' for some of its columns"
    width = rank_bound(layout.given[j] for j in boundary(layout))
    if width + 1 < layout.rows:
        return None
    if layout.has_graph:
        return f"the target has {width} neighbours in all, too many for {layout.rows} rows. Use family='gaussian'"
    return too_wide(layout, width + len(layout.target))


@frozen
class MultivariateNormal:
    """Redraws a numeric target at once, keeping its regression on the given columns and its covariance.

    `basis="curved"` adds powers, products and splines of the given columns, as far as the rows allow.
    `basis="adaptive"` looks at more such terms, and spends degrees of freedom only on those that the target needs.
    `basis="learned"` is the same, but where the target plainly follows finer terms it holds those, approximately.
    `basis="needed"` holds the terms of the response's fit if `auto` shows it one, and is otherwise "learned".
    """

    basis: str = field(default="linear", validator=check_basis)
    name = "mvn"
    weighted = True
    assumption = "the target is Gaussian given the other columns"

    def unsupported(self, layout: Layout) -> str | None:
        return unsupported_block(layout)

    def updates(self, covariates: Covariates) -> Sequence[BlockRotation]:
        return [block_rotation(covariates, self.basis)[0]]

    def diagnose(self, covariates: Covariates, updates: Sequence[BlockRotation]) -> list[str]:
        return check_model(
            covariates, [(update.columns, update.basis, boundary(covariates.layout)) for update in updates]
        )

    simulate = staticmethod(simulate_chain)


@frozen
class GaussianBlock(MultivariateNormal):
    """`mvn` given the target's neighbours in a graph, for columns that `gaussian` could hardly move one at a time."""

    name = "gaussian-block"
