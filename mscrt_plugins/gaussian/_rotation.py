"""The Gaussian graphical family: residual rotation (algorithm 4 of Lin, Xie, Tian and Huang)."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import field, frozen
from numpy.random import Generator

from mscrt_core import Column, Columns, Covariates, Layout, one_hot, rank_bound
from mscrt_core.arrays import COLLINEAR, Floats, Ints, span, unit_length
from mscrt_plugins.gaussian._basis import check_basis, describe_mean, given_basis
from mscrt_plugins.gaussian._diagnostics import Regression, check_model
from mscrt_plugins.gaussian._learning import learn_edges
from mscrt_plugins.gaussian._mvn import boundary, unsupported_block
from mscrt_plugins.gaussian._route import Route
from mscrt_plugins.gaussian._simulation import simulate_chain
from mscrt_plugins.gaussian._support import categorical_target, too_wide

_FUSED_CELLS = 2**21
# Each of two columns with this correlation redraws a tenth of its variance in a sweep.
_TWINS = 0.95


@frozen(eq=False)
class Rotation:
    """Keeps a column's fit on its neighbours and the length of its residual, and redraws the direction.

    `basis` (n, rank) spans the given neighbours and is shared by all states. `involved` holds the positions of
    the neighbours in the target, then the column's own; `centre` and `length` bring their expansion to unit
    length, which the sweeps preserve.
    """

    involved: Ints
    kinds: tuple[Column, ...]
    centre: Floats
    length: Floats
    basis: Floats
    assumption: str
    independent: bool
    stuck: str

    @property
    def columns(self) -> tuple[int, ...]:
        return (int(self.involved[-1]),)

    def sufficient_statistic(self, state: Floats) -> Floats:
        moving = one_hot(state[:, :, self.involved], self.kinds) - self.centre
        return np.concatenate([moving[:, :, -1] @ self.basis, np.vecdot(moving.mT, moving.mT[:, -1:])], axis=1)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        from mscrt_plugins.gaussian._kernels import rotate

        positions = self.involved
        if len(self.centre) > len(positions):
            state = one_hot(state[:, :, positions], self.kinds)
            positions = np.arange(len(self.centre))
        # The chain's states are laid out like this already. numba would compile anew for any other kind.
        table = np.ascontiguousarray(state.mT).view()
        table.flags.writeable = False
        drawn = rng.standard_normal(state.shape[:2])
        rotate(table, positions, self.centre, self.length, self.basis.T, drawn, COLLINEAR)
        return drawn[:, :, None]


@frozen
class GaussianGraph:
    """Redraws numeric columns one at a time, each given its neighbours in a graph; works for p > n.

    `basis="curved"` adds powers, products and splines of the given neighbours, as far as the rows allow.
    """

    basis: str = field(default="linear", validator=check_basis)
    name = "gaussian"
    weighted = True
    assumption = "each target column is Gaussian given its neighbours"

    def unsupported(self, layout: Layout) -> str | None:
        if layout.has_graph:
            return categorical_target(layout)
        return categorical_target(layout) or too_wide(layout, rank_bound(layout.target + layout.given))

    def declines(self, covariates: Covariates) -> str | None:
        """By the correlations along edges, which the copies of either family keep."""
        layout = covariates.layout
        if not layout.has_graph or unsupported_block(layout) or 2 * len(boundary(layout)) > layout.rows:
            return None
        scores = unit_length(covariates.target)
        nearest = (np.abs(scores[:, j] @ scores[:, layout.neighbours[j].target]).max(initial=0) for j in layout.movable)
        return (
            "the target's columns are too highly correlated to be redrawn one at a time"
            if max(nearest) > _TWINS
            else None
        )

    def updates(self, covariates: Covariates) -> Sequence[Rotation]:
        # The given neighbours are factored once for the columns that share them.
        near = {j: covariates.layout.neighbours[j].given for j in covariates.layout.movable}
        distinct = {positions.tobytes(): positions for positions in near.values()}
        followed = covariates.followed_terms()
        bases = {
            key: given_basis(covariates.given.take(positions), self.basis, followed, len(distinct))
            for key, positions in distinct.items()
        }
        return [_rotation(covariates, j, *bases[positions.tobytes()]) for j, positions in near.items()]

    def fuse(self, steps: Sequence[Rotation]) -> Route | None:
        place = {update: k for k, update in enumerate(dict.fromkeys(steps))}
        expands = any(len(update.centre) > len(update.involved) for update in place)
        if expands or sum(update.basis.size for update in place) > _FUSED_CELLS:
            return None
        bounds = np.cumsum([(0, 0), *((len(update.involved), update.basis.shape[1]) for update in place)], axis=0)
        fields = zip(*((each.involved, each.centre, each.length, each.basis.T) for each in place), strict=True)
        return Route(np.array([place[update] for update in steps]), bounds, *map(np.concatenate, fields))

    def diagnose(self, covariates: Covariates, updates: Sequence[Rotation]) -> list[str]:
        if covariates.layout.has_graph and covariates.followed_terms().size:
            # Those terms may hold a column that is no neighbour, and would hide that the graph lacks its edge.
            updates = self.updates(Covariates(covariates.layout, covariates.target, covariates.given))

        def regressions() -> Iterator[Regression]:
            for update in updates:
                moving = one_hot(covariates.target[:, update.involved[:-1]], update.kinds[:-1])
                basis = update.basis
                near = covariates.layout.neighbours[update.columns[0]].given
                yield update.columns, span(np.hstack([basis[:, 1:], moving])) if moving.size else basis, near

        return check_model(covariates, regressions())

    def learn_graph(
        self, columns: Columns, *, blocks: Sequence[Ints], penalty: float | None, progress: bool | None = None
    ) -> Ints:
        return learn_edges(columns, blocks, penalty, progress)

    simulate = staticmethod(simulate_chain)


def _rotation(covariates: Covariates, position: int, basis: Floats, term_sets: Sequence[str]) -> Rotation:
    layout = covariates.layout
    involved = np.append(layout.neighbours[position].target, position)
    kinds = tuple(layout.target[j] for j in involved)
    values = one_hot(covariates.target[:, involved], kinds)
    centre = values.mean(axis=0)
    length = np.where(np.ptp(values, axis=0) > 0, np.linalg.norm(values - centre, axis=0), np.inf)
    mean = describe_mean("the given neighbours" if layout.has_graph else "the given columns", term_sets)
    assumption = (
        f"each target column is Gaussian with a constant variance and a mean that is {mean}"
        + ", and linear in its neighbours in the target" * (len(layout.target) > 1)
        + "; no edge is missing from the graph" * layout.has_graph
    )
    if rank_bound(layout.around(position)) + 1 >= layout.rows:
        stuck = f"it has too many neighbours for {layout.rows} rows. Use a sparser graph, or add unlabeled rows"
    else:
        stuck = "it is a combination of its neighbours. Leave out those that determine it"
    return Rotation(involved, kinds, centre, length, np.asfortranarray(basis), assumption, len(involved) == 1, stuck)
