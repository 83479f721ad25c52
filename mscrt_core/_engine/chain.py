"""The hub-and-spoke chain of Besag and Clifford (1989), as in algorithm 2 of Lin, Xie, Tian and Huang.

Sweeps lead from the data to a hub, and reversed sweeps from the hub to each copy. As every update is
reversible, the data are then one more spoke: given the hub, data and copies are independent and alike.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import read_only
from mscrt_core._contract.family import Family, LocalUpdate
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.summaries import Summaries, Summarize, summarizing
from mscrt_core._registry import capabilities
from mscrt_core._registry.capabilities import UpdateTraits
from mscrt_core._registry.chosen import Chosen
from mscrt_core._results.validity import Validity

# Below this share of cells that are not 0, a sum over lists of rows is quicker than a dense product.
_SPARSE = 0.1


def repeat(values: Floats, count: int) -> Floats:
    """Make a batch (count, n, t) of `values` (n, t), in which each column of each state is contiguous."""
    return np.repeat(values.T[None], count, axis=0).transpose(0, 2, 1)


def block_sizes(copies: int, cells: int, *, short: bool = False) -> Iterator[int]:
    """Split the copies by the problem's shape alone. Blocks start small, so that an early stop wastes little.

    Large copies still come 16 at a time where memory allows, as products of matrices are slow with fewer.
    Where only summaries are drawn (`short`), a block costs more than any copy in it.
    """
    largest, done = min(128, max(1, 2**20 // cells, min(16, 2**22 // cells))), 0
    while done < copies:
        size = min(min(max(128, 7 * done), 8192) if short else min(max(16, done), largest), copies - done)
        yield size
        done += size


@frozen(eq=False)
class Walk:
    """Updates to apply in turn, or else the family's `fused` equivalent."""

    family: Chosen[Family]
    steps: Sequence[LocalUpdate]
    fused: Callable[[Floats, Generator], object] | None = None

    @classmethod
    def along(cls, family: Chosen[Family], steps: Sequence[LocalUpdate]) -> "Walk":
        return cls(family, steps, capabilities.fuse(family, steps) if steps else None)

    def __call__(self, start: Floats, count: int, rng: Generator) -> Floats:
        """Walk `count` times from `start` (n, t), independently."""
        state = repeat(start, count)
        with self.family.running():
            (self.fused or self._step_by_step)(state, rng)
        if not np.isfinite(state).all():
            raise self.family.fault("drew values that are NaN or infinite.")
        return state

    def _step_by_step(self, state: Floats, rng: Generator) -> None:
        view = read_only(state)
        for update in self.steps:
            values, columns = np.asarray(update.redraw(view, rng)), update.columns
            if values.shape != (expected := (*state.shape[:2], len(columns))):
                raise self.family.fault(
                    f"has an update that returned shape {values.shape}, not {expected}. An update "
                    "returns the columns that it owns, and may change no other."
                )
            # A view of the state, such as its columns exchanged, must not change while it is read.
            values = values.copy() if np.may_share_memory(values, state) else values
            for k, column in enumerate(columns):
                state[:, :, column] = values[:, :, k]


@frozen(eq=False)
class Chain:
    family: Chosen[Family]
    updates: Sequence[LocalUpdate]
    traits: Sequence[UpdateTraits]
    sweeps: int
    hub: Floats
    spoke: Walk

    @property
    def exact(self) -> bool:
        return all(update.exact for update in self.traits)

    @property
    def validity(self) -> Validity:
        if not self.exact:
            return "approximate"
        return "model-free" if self.traits and all(update.model_free for update in self.traits) else "model"

    @property
    def assumption(self) -> str:
        """What the updates assume, as a clause."""
        clauses = dict.fromkeys(update.assumption for update in self.traits) or [capabilities.assumption(self.family)]
        return "; ".join(clauses)

    def draw(self, count: int, rng: Generator) -> Floats:
        """Draw independent spokes (count, n, t)."""
        return self.spoke(self.hub, count, rng)

    @property
    def short(self) -> bool:
        """Whether copies can be summarized without drawing them."""
        if len(self.updates) != 1 or not self.traits[0].independent:
            return False
        held = np.delete(self.hub, self.traits[0].columns, axis=1)
        return bool((held == held[:1]).all()) and capabilities.draws_summaries(self.family, self.updates[0])

    def summarize(self, count: int, rng: Generator) -> Summarize:
        """Draw spokes that are only to be summarized."""
        if not self.short:
            return _summarizing_in_blocks(self, count, rng)
        own, width = capabilities.draw_summaries(self.family, self.updates[0], count, rng), self.hub.shape[1]
        if self.traits[0].columns == tuple(range(width)):
            return own
        # The columns that the update does not own are constant, and so are 0 once centred.
        place = np.eye(width)[list(self.traits[0].columns)]

        def summarize(directions: Floats) -> Summaries:
            part = own(directions)
            return Summaries(part.projections @ place, place.T @ part.products @ place)

        return summarize


def _summarizing_in_blocks(chain: Chain, count: int, rng: Generator) -> Summarize:
    """A mostly empty target is kept as lists of rows, so that many directions can be put to it quickly."""
    from scipy import sparse

    rows, width = chain.hub.shape
    if np.count_nonzero(chain.hub) > _SPARSE * chain.hub.size:
        return summarizing(chain.draw(count, rng))
    lists, products = [], []
    for size in block_sizes(count, chain.hub.size):
        copies = chain.draw(size, rng)
        lists.append(sparse.csr_array(copies.mT.reshape(-1, rows)))
        products.append(copies.mT @ copies)
    flat = sparse.vstack(lists, format="csr")
    means = flat.sum(axis=1).reshape(count, 1, width) / rows
    centred = np.concatenate(products) - rows * means.mT @ means
    return lambda directions: Summaries(
        (flat @ directions).reshape(count, width, -1).mT - directions.sum(axis=0)[:, None] * means, centred
    )


def local_updates(family: Chosen[Family], covariates: Covariates) -> list[LocalUpdate]:
    if not covariates.layout.movable:
        return []
    with family.running():
        updates = list(family.plugin.updates(covariates))
        for update in updates:
            if not set(update.columns) <= set(range(len(covariates.layout.target))):
                raise family.fault(
                    f"has an update that claims the columns {update.columns}, which are not all positions in "
                    f"the target of {len(covariates.layout.target)} columns."
                )
    return updates


def start_chain(family: Chosen[Family], covariates: Covariates, sweeps: int, rng: Generator) -> Chain:
    updates = local_updates(family, covariates)
    traits = [capabilities.traits(family, update) for update in updates]
    # Independent updates need no hub, but one more draw keeps the observed target from the pilots' source.
    once = [update for update, its in zip(updates, traits, strict=True) if its.independent]
    repeated = [update for update, its in zip(updates, traits, strict=True) if not its.independent]
    steps = once + repeated * sweeps
    hub = Walk.along(family, steps)(covariates.target, 1, rng)[0]
    return Chain(family, updates, traits, sweeps if repeated else 1, hub, Walk.along(family, steps[::-1]))
