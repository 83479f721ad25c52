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
from mscrt_core._registry.capabilities import Members, UpdateTraits
from mscrt_core._registry.chosen import Chosen
from mscrt_core._results.validity import Validity


def repeat(values: Floats, count: int) -> Floats:
    """Make a batch (count, n, t) of `values` (n, t), in which each column of each state is contiguous."""
    return np.repeat(values.T[None], count, axis=0).transpose(0, 2, 1)


def block_sizes(copies: int, cells: int, *, short: bool = False) -> Iterator[int]:
    """Split the copies by the problem's shape alone. Blocks start small, so that an early stop wastes little.

    Large copies still come 16 at a time where memory allows, as products of matrices are slow with fewer.
    Where only summaries are drawn (`short`), a block costs more than any copy in it.
    """
    largest = min(128, max(1, 2**20 // cells, min(16, 2**22 // cells)))
    done = 0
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
        return cls(family, steps, Members(family).call("fuse", steps) if steps else None)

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
            values = np.asarray(update.redraw(view, rng))
            columns = update.columns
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
        return bool((held == held[:1]).all()) and bool(Members(self.family, self.updates[0]).method("draw_summaries"))

    def summarize(self, count: int, rng: Generator) -> Summarize:
        """Draw spokes that are only to be summarized."""
        if not self.short:
            return summarizing(self.draw(count, rng))
        members = Members(self.family, self.updates[0])
        own = members.call("draw_summaries", count, rng)
        # The columns that the update does not own are constant, and so are 0 once centred.
        place = np.eye(self.hub.shape[1])[list(self.traits[0].columns)]

        def summarize(directions: Floats) -> Summaries:
            with self.family.running():
                part = own(directions)
            shapes = (count, directions.shape[1], len(place)), (count, len(place), len(place))
            fine = isinstance(part, Summaries) and (np.shape(part.projections), np.shape(part.products)) == shapes
            members.require(fine, "draw_summaries gave", part, f"Summaries of the shapes {shapes[0]} and {shapes[1]}")
            if np.array_equal(place, np.eye(len(place))):
                return part
            return Summaries(part.projections @ place, place.T @ part.products @ place)

        return summarize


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
