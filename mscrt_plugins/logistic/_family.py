"""Conditional permutation (Berrett, Wang, Barber and Samworth 2020) under a penalized logistic model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Column, Columns, Covariates, Layout, one_hot, rank_bound
from mscrt_core.arrays import Floats, Ints, independent_columns, span, unit_length
from mscrt_core.hookspecs import LocalUpdate
from mscrt_plugins._fitting.confounding import fit_target
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.keeping import kept_property
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.terms import curved_terms
from mscrt_plugins.logistic._blocks import Block, find_blocks
from mscrt_plugins.logistic._fit import fit

if TYPE_CHECKING:
    import pandas as pd

# Swaps tried in one sweep, for each row that lacks the commonest pattern.
_SWAPS_PER_ROW = 4
_ASSUMPTION = (
    "the discrete target columns follow a fitted logistic regression on {}, or else the regression of the response "
    "on the given columns is right"
)


@frozen(eq=False)
class Carried:
    """The continuous `columns` move with the discrete ones, by their regression `slopes` on the `sources`."""

    columns: tuple[int, ...]
    sources: tuple[int, ...]
    kinds: tuple[Column, ...]
    slopes: Floats

    def part(self, state: Floats) -> Floats:
        """Map states (..., n, t) to what the discrete columns add to the continuous ones."""
        return one_hot(state[..., self.sources], self.kinds) @ self.slopes


@frozen(eq=False, slots=False)
class Swaps:
    """Permutes a block's rows with the weights of the fitted model.

    The log-odds (n, patterns) are `fixed` plus `effects` times the `others`, the target's other discrete columns.
    """

    exact: ClassVar[bool] = False
    stuck: ClassVar[str] = (
        "the other columns predict it without error. Leave out any column that determines it, or test them together"
    )
    block: Block
    fixed: Floats
    others: tuple[int, ...]
    kinds: tuple[Column, ...]
    effects: Floats
    carried: Carried | None
    assumption: str

    @property
    def columns(self) -> tuple[int, ...]:
        return self.block.columns + (self.carried.columns if self.carried else ())

    @kept_property
    def _fixed_odds(self) -> Floats:
        return _odds(self.fixed)

    def sufficient_statistic(self, state: Floats) -> Floats:
        """The patterns in order: only their counts are kept."""
        return np.sort(self.block.codes_of(state), axis=1).astype(float)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        from mscrt_plugins.logistic._kernels import swap_patterns

        codes = self.block.codes_of(state)
        steps = _SWAPS_PER_ROW * int(np.count_nonzero(self.block.codes))
        seeds = rng.integers(2**64, size=len(state), dtype=np.uint64)
        if self.effects.any():
            for copy, others in enumerate(one_hot(state[:, :, self.others], self.kinds)):
                swap_patterns(codes[copy : copy + 1], _odds(self.fixed + others @ self.effects), steps, seeds[copy:])
        else:
            swap_patterns(codes, self._fixed_odds, steps, seeds)
        drawn = self.block.patterns.T.take(codes, axis=1).transpose(1, 2, 0)
        if self.carried is None:
            return drawn
        moved = state.copy()
        moved[:, :, self.block.columns] = drawn
        shifted = state[:, :, self.carried.columns] + self.carried.part(moved) - self.carried.part(state)
        return np.concatenate([drawn, shifted], axis=2)


@frozen(eq=False)
class Remainder:
    """Redraws what the discrete target columns leave of the continuous ones, by the update of another family."""

    exact: ClassVar[bool] = False
    independent: ClassVar[bool] = True
    stuck: ClassVar[str] = "it is a combination of the other columns. Leave out those that determine it"
    inner: LocalUpdate
    carried: Carried
    assumption: str

    @property
    def columns(self) -> tuple[int, ...]:
        return self.carried.columns

    def sufficient_statistic(self, state: Floats) -> Floats:
        return self.inner.sufficient_statistic(state[:, :, self.columns] - self.carried.part(state))

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        part = self.carried.part(state)
        return self.inner.redraw(state[:, :, self.columns] - part, rng) + part


@frozen
class Logistic:
    """Permutes discrete columns with the weights of a penalized logistic regression. Approximate.

    It moves where the exact families are pinned: with continuous given columns, or hundreds of discrete ones.
    Continuous columns of the same target follow a linear model of the discrete ones, and need the family `mvn`.
    """

    name: ClassVar[str] = "logistic"
    weighted: ClassVar[bool] = True
    assumption: ClassVar[str] = _ASSUMPTION.format("the given columns")

    def unsupported(self, layout: Layout) -> str | None:
        width = rank_bound(layout.given[j] for j in _boundary(layout))
        if width + 1 >= layout.rows:
            graph = "Pass a sparser graph" if layout.has_graph else "Pass a graph (graph=, --graph)"
            return (
                f"{width} {'neighbours' if layout.has_graph else 'given columns'} are too many for {layout.rows} rows. "
                f"{graph}, learn one from part of the rows (graph='learn'), add rows that have no response "
                "(unlabeled=), or condition on fewer columns (given=)"
            )
        if not _discrete(layout):
            return "it needs a discrete or categorical target column. Use family='auto'"
        if len(_discrete(layout)) < len(layout.movable):
            # Asking now lets `auto` pass this family over where the one for the continuous columns is not loaded.
            layout.registry.family("mvn")
        return None

    def updates(self, covariates: Covariates) -> list[LocalUpdate]:
        layout = covariates.layout
        given = covariates.given.take(_boundary(layout))
        discrete = _discrete(layout)
        blocks = find_blocks(covariates.target, layout.target, discrete)
        term_sets = [given.matrix[:, independent_columns(given.matrix)]]
        if covariates.knows_response:
            term_sets.append(covariates.followed_terms())
        else:
            term_sets += [terms for _, terms in curved_terms(given, local=False)]
            features = np.hstack([block.features[block.codes] for block in blocks])
            term_sets.append(fit_target(features, Dictionary.of(given), Rows()).nonlinear)
        carried = _carried(covariates, given, discrete)
        updates: list[LocalUpdate] = [_swaps(covariates, block, term_sets, carried) for block in blocks]
        return updates if carried is None else [*_remainders(covariates, given, carried), *updates]

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, None]:
        """Three binary columns of a pairwise model, whose log-odds follow a normal one."""
        import pandas as pd

        patterns = np.indices((2, 2, 2)).reshape(3, -1).T
        logits = 0.6 * patterns[:, 0] * patterns[:, 1] - 0.5 * patterns[:, 1] * patterns[:, 2]
        drawn = patterns[(logits + rng.gumbel(size=(rows, 8))).argmax(axis=1)]
        return pd.DataFrame(drawn, columns=["a", "b", "c"]), None


def _odds(logs: Floats) -> Floats:
    """Relative to each row's largest, and not so small that the product of two would vanish."""
    return np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-300))


def _discrete(layout: Layout) -> list[int]:
    return [j for j in layout.movable if layout.target[j].kind != "continuous"]


def _boundary(layout: Layout) -> Ints:
    return layout.outside(layout.movable)[1]


def _swaps(covariates: Covariates, block: Block, term_sets: Sequence[Floats], carried: Carried | None) -> Swaps:
    layout = covariates.layout
    others = tuple(j for j in _discrete(layout) if j not in block.columns)
    kinds = tuple(layout.target[j] for j in others)
    moving = one_hot(covariates.target[:, others], kinds)
    parts = [moving, *term_sets]
    terms = unit_length(np.hstack(parts)) * np.sqrt(layout.rows)
    coefficients, correction = fit(block, terms, np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts]))
    width = moving.shape[1]
    spread = moving.std(axis=0)
    effects = coefficients[:width] / np.where(spread > 0, spread, np.inf)[:, None]
    where = "their neighbours in the graph" if layout.has_graph else "the given columns"
    fixed = terms[:, width:] @ coefficients[width:] + correction
    return Swaps(block, fixed, others, kinds, effects, carried, _ASSUMPTION.format(where))


def _carried(covariates: Covariates, given: Columns, discrete: Sequence[int]) -> Carried | None:
    layout = covariates.layout
    if not (continuous := tuple(j for j in layout.movable if j not in discrete)):
        return None
    kinds = tuple(layout.target[j] for j in discrete)
    sources = one_hot(covariates.target[:, discrete], kinds)
    basis = span(given.matrix)
    lengths = np.linalg.norm(sources - sources.mean(axis=0), axis=0).clip(1e-300)
    own = (sources - basis @ (basis.T @ sources)) / lengths
    # A slight ridge settles the slopes of columns that the given ones, or each other, determine.
    slopes = np.linalg.solve(own.T @ own + 1e-6 * np.eye(own.shape[1]), own.T @ covariates.target[:, continuous])
    return Carried(continuous, tuple(discrete), kinds, slopes / lengths[:, None])


def _remainders(covariates: Covariates, given: Columns, carried: Carried) -> list[Remainder]:
    layout = covariates.layout
    count = len(carried.columns)
    near = evolve(layout.neighbours[0], given=np.arange(len(given)))
    inner = evolve(
        layout,
        target=tuple(layout.target[j] for j in carried.columns),
        given=given.columns,
        neighbours=tuple(evolve(near, target=np.delete(np.arange(count), k)) for k in range(count)),
        has_graph=False,
        movable=tuple(range(count)),
    )
    left = covariates.target[:, carried.columns] - carried.part(covariates.target)
    family = layout.registry.family("mvn", basis="linear" if covariates.knows_response else "adaptive")
    updates = family.updates(evolve(covariates, layout=inner, target=left, given=given))
    assumption = "the continuous target columns are Gaussian, with a mean that is linear in the discrete ones"
    return [Remainder(update, carried, assumption) for update in updates]
