"""What a plugin implements: three hooks that register, and the protocols that do the work.

Shapes: n rows, t target columns. A batch of candidates for the target is an array (batch, n, t) of float64
in the data's own units, with categorical columns as codes 0, 1, ... Arrays handed to a plugin are read-only.
Updates and scorers run on several threads at once, so they keep no state between calls.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np
import pluggy
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from mscrt_core._context import Context, Covariates, Layout
from mscrt_core.arrays import Floats

_hookspec = pluggy.HookspecMarker("mscrt")
hookimpl = pluggy.HookimplMarker("mscrt")


class Register(Protocol):
    def __call__(
        self,
        name: str,
        factory: Callable[..., object],
        *,
        priority: int | None = None,
        auto: Callable[[Layout], Mapping[str, object] | None] | None = None,
        needs: Sequence[str] = (),
    ) -> None:
        """Add an entry. `factory(**options)` builds it, and the first line of its docstring describes it.

        `auto` takes the entry of highest `priority` that fits; without one, the entry must be named.
        `auto(layout)` returns the options to build it with then, or None where it must be named all the same.
        `needs` lists other plugins that the entry reaches through the registry.
        """


@_hookspec
def mscrt_register_families(register: Register) -> None:
    """Register each `Family` of this plugin."""


@_hookspec
def mscrt_register_statistics(register: Register) -> None:
    """Register each `Statistic` of this plugin."""


@_hookspec
def mscrt_register_procedures(register: Register) -> None:
    """Register each `Procedure` of this plugin."""


class LocalUpdate(Protocol):
    """Redraws some target columns, reversibly for their law given the sufficient statistic.

    Optional attributes:
        exact: False if the update is only approximately reversible. Default True.
        independent: True if a redraw does not depend on the state, so that it is made in one sweep only.
        assumption: a clause that replaces the family's, where that depends on the data's layout.
        stuck: why the columns might not move and what to do, shown if they do not.
    """

    @property
    def columns(self) -> tuple[int, ...]:
        """Positions in the target that this update owns."""

    def sufficient_statistic(self, state: Floats) -> Floats:
        """Map states (batch, n, t) to (batch, k) numbers that `redraw` keeps."""

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        """Map states (batch, n, t) to new values (batch, n, len(columns)), independently for each state."""


class Family(Protocol):
    """A model of the target given the other columns. It never sees the response.

    Optional members:
        name, and assumption (a clause: "each target column is ...").
        unsupported(layout) -> str | None: why the family cannot serve, with the remedy.
        diagnose(covariates, updates) -> Sequence[str]: warnings from a quick check of the model.
        fuse(steps) -> f(state, rng) | None: a quicker way to apply these updates in turn. f overwrites the states
            with what their `redraw` would give from the same random numbers.
        learn_graph(columns, *, blocks, penalty) -> pairs of positions: serves `mscrt_core.learn_graph`.
        normalize(values, method, name) -> values: serves `mscrt_core.normalize`.
        simulate(rows, rng) -> (X, graph): data that follow the model, for `testing.check_family`.
        example() -> Family: a configured instance for those checks, where options are required.
    """

    def updates(self, covariates: Covariates) -> Sequence[LocalUpdate]:
        """Return the updates of one sweep over the columns `covariates.layout.movable`."""


Scorer = Callable[[Floats], Floats]
"""Maps candidates (batch, n, t) to scores (batch,), larger meaning more evidence; pure in each candidate."""


class Statistic(Protocol):
    """A measure of evidence. It is prepared without the observed target, and so cannot favour it.

    Optional members:
        name.
        responses: the kinds of response that it takes. Default: continuous, binary, multiclass and count.
            Empty for a goodness-of-fit statistic.
        unsupported(layout) -> str | None: why the statistic cannot serve, with the remedy.
    A goodness-of-fit scorer may have blame(candidate (n, t)) -> (t, t): the evidence for each missing edge.
    """

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        """Do all work that the candidates share, and draw every random number that scoring needs."""


class Procedure(Protocol):
    """A rule that selects among many p-values.

    Optional attributes: name; and, for `testing.check_procedure`, error_rate ("fdr", the default, or "fwer")
    and the dependence that it holds under ("independent", the default, "positive" or "any").
    """

    @property
    def guarantee(self) -> str:
        """One sentence: which error rate is controlled, under what dependence."""

    @property
    def randomized(self) -> bool:
        """Whether the procedure is to be given randomized p-values."""

    def smallest_threshold(self, groups: int, level: float) -> float:
        """The p-value that a lone discovery among `groups` must reach."""

    def select(self, pvalues: ArrayLike, level: float) -> NDArray[np.bool_]:
        """Return the mask of the selected hypotheses."""
