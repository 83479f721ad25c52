"""Independent draws of each row from a fitted model of a discrete target, as in sceptre (Barry et al. 2021)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Covariates, InputError, Layout, Response
from mscrt_core.arrays import Floats, Ints, strata
from mscrt_core.hookspecs import Summaries, Summarize
from mscrt_plugins._fitting.confounding import fit_target
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.likelihoods import Logistic
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.search import level_beside_another_fit
from mscrt_plugins._fitting.solver import maximize_multinomial
from mscrt_plugins._fitting.working import regress
from mscrt_plugins.screening._saddlepoint import upper_tail
from mscrt_plugins.screening._terms import too_many_given

if TYPE_CHECKING:
    import pandas as pd

# Each pattern takes a number for each row.
_MOST_PATTERNS = 64
# A row that is certain to be a carrier would take endless draws.
_SUREST = 0.9999
# Lists of more carriers than this in all are not kept, but drawn anew for each use.
_MOST_KEPT = 2**24
_ROWS_PER_PATTERN_TERM = 5
# With a larger share of carriers, and more of them, a uniform number for each row is quicker than darts.
_COMMON = 0.1
_MANY_CARRIERS = 500


@frozen(eq=False)
class Draws:
    """Most rows hold the `usual` pattern (k,). The others, the carriers, hold that plus one of the `changes` (m, k).

    A row is a carrier with the chance `carrying` (n,), and then takes each change with the chances `choice` (n, m).
    """

    exact: ClassVar[bool] = False
    independent: ClassVar[bool] = True
    stuck: ClassVar[str] = "the given columns predict it without error. Leave out any column that determines it"
    columns: tuple[int, ...]
    usual: Floats
    changes: Floats
    carrying: Floats
    choice: Floats

    @property
    def _common(self) -> bool:
        return bool(self.carrying.mean() > _COMMON and self.carrying.sum() > _MANY_CARRIERS)

    def sufficient_statistic(self, state: Floats) -> Floats:
        return np.empty((len(state), 0))

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        lists, changed = self._carriers(len(state), rng)
        drawn = np.repeat(self.usual[None, :, None], len(state), axis=0).repeat(len(self.carrying), axis=2).mT
        drawn[np.repeat(np.arange(len(state)), np.diff(lists.indptr)), lists.indices] += self.changes[changed]
        return drawn

    def draw_summaries(self, count: int, rng: Generator) -> Summarize:
        if count == 1 or count * self.carrying.sum() <= _MOST_KEPT:
            return self._kept(count, rng)
        seed = rng.integers(2**63)
        half = count // 2

        def summarize(directions: Floats) -> Summaries:
            own = np.random.default_rng(seed)
            parts = [self.draw_summaries(size, own)(directions) for size in (half, count - half)]
            return Summaries(np.vstack([p.projections for p in parts]), np.vstack([p.products for p in parts]))

        return summarize

    def projection_tail(self, direction: Floats, value: float) -> float:
        chances = np.vstack([1 - self.carrying, self.carrying * self.choice.T])
        return upper_tail(np.append(0, self.changes[:, 0])[:, None] * (direction - direction.mean()), chances, value)

    def _kept(self, count: int, rng: Generator) -> Summarize:
        rows = len(self.carrying)
        counts, sums = (self._as_codes if self._common else self._as_lists)(count, rng)
        means = (counts @ self.changes / rows)[:, None]
        products = (self.changes.T * counts[:, None]) @ self.changes - rows * means.mT @ means
        return lambda directions: Summaries(sums(directions) - directions.sum(axis=0)[:, None] * means, products)

    def _as_lists(self, count: int, rng: Generator) -> tuple[Ints, Callable[[Floats], Floats]]:
        """How often each copy has each change (count, m), and a map from directions (n, d) to sums (count, d, k)."""
        from scipy.sparse import csr_array

        (lists, changed) = self._carriers(count, rng)
        kinds = len(self.changes)
        copies = np.repeat(np.arange(count), np.diff(lists.indptr))
        counts = np.bincount(copies * kinds + changed, minlength=count * kinds).reshape(count, kinds)
        columns = [csr_array((each[changed], lists.indices, lists.indptr), lists.shape) for each in self.changes.T]
        return counts, lambda directions: np.stack([column @ directions for column in columns], axis=2)

    def _as_codes(self, count: int, rng: Generator) -> tuple[Ints, Callable[[Floats], Floats]]:
        """The same from a byte for each row: its change, or m for none."""
        bounds = np.cumsum(self.carrying * self.choice.T, axis=0)
        kinds = len(self.changes)
        codes = np.array([(rng.random(len(self.carrying)) >= bounds).sum(axis=0, dtype=np.uint8) for _ in range(count)])
        counts = np.array([[np.count_nonzero(own == kind) for kind in range(kinds)] for own in codes])
        values = np.pad(self.changes, [(0, 1), (0, 0)])
        return counts, lambda directions: np.array([directions.T @ values.take(own, axis=0) for own in codes])

    def _carriers(self, count: int, rng: Generator) -> tuple[Any, Ints]:
        """A sparse matrix (count, n) of the carriers, and each one's change.

        A row is a carrier in the copies that a Poisson number of darts hit, which takes time by the carriers.
        """
        from scipy.sparse import csc_array

        darts = rng.poisson(-count * np.log1p(-self.carrying))
        starts = np.append(0, np.cumsum(darts))
        hits = np.ones(starts[-1], dtype=bool), rng.integers(count, size=starts[-1]), starts
        lists = csc_array(hits, shape=(count, len(darts))).tocsr()
        lists.sum_duplicates()
        changed = np.zeros(lists.nnz, dtype=np.intp)
        uniform = rng.random(lists.nnz * (len(self.changes) > 1))
        for chances in self.choice.T[:-1]:
            uniform -= chances[lists.indices]
            changed += uniform > 0
        return lists, changed


@frozen
class Propensity:
    """Draws each row of a discrete target on its own, from a logistic regression on the given columns. Approximate.

    A copy of a rare target is a short list of rows, and the far tail of a sum over it has a saddlepoint formula.
    """

    name: ClassVar[str] = "propensity"
    weighted: ClassVar[bool] = True
    assumption: ClassVar[str] = (
        "the target follows a fitted logistic regression on the given columns, or else the regression of the "
        "response on the given columns is right"
    )

    def unsupported(self, layout: Layout) -> str | None:
        for column in (layout.target[j] for j in layout.movable if layout.target[j].kind == "continuous"):
            return f"it needs discrete target columns, and {column.name!r} is continuous. Use family='auto'"
        if any(len(column.levels) != 1 for j, column in enumerate(layout.target) if j not in layout.movable):
            return "it redraws the whole target at once. Use family='auto'"
        if layout.checks_graph:
            return "its copies keep the dependence within the target, and so test nothing of a graph. Use family='auto'"
        return too_many_given(layout)

    def declines(self, covariates: Covariates) -> str | None:
        patterns = len(_patterns(covariates.target[:, covariates.layout.movable])[1])
        return f"the target's rows take {patterns} patterns, more than {_MOST_PATTERNS}" * (patterns > _MOST_PATTERNS)

    def updates(self, covariates: Covariates) -> list[Draws]:
        if reason := self.declines(covariates):
            raise InputError(f"The family 'propensity' cannot be used: {reason}. Use family='logistic'.")
        columns = covariates.layout.movable
        dictionary = Dictionary.of(covariates.given)
        codes, patterns = _patterns(covariates.target[:, columns])
        carrier = (codes > 0)[:, None].astype(float)
        level = level_beside_another_fit(len(codes))
        design = fit_target(carrier, dictionary, Rows(), level).design
        link = regress(Response(carrier[:, 0], "binary"), design).link
        carrying = Logistic(carrier[:, 0]).mean(link).clip(max=_SUREST)
        return [
            Draws(columns, patterns[0], patterns[1:] - patterns[0], carrying, _choice(dictionary.design[:, 1:], codes))
        ]

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, None]:
        """Two binary columns that follow a normal one."""
        import pandas as pd

        given = rng.standard_normal(rows)
        first, second = rng.logistic(size=(2, rows)) < 0.7 * given - 0.7
        return pd.DataFrame({"a": first, "b": second, "c": given}), None


def _patterns(values: Floats) -> tuple[Ints, Floats]:
    """Each row's code, and the distinct rows (m, k), the commonest first."""
    labels = np.searchsorted(np.unique(values), values[:, 0]) if values.shape[1] == 1 else strata(values)
    order = np.argsort(-np.bincount(labels), kind="stable")
    codes = np.argsort(order)[labels]
    patterns = np.empty((len(order), values.shape[1]))
    patterns[codes] = values
    return codes, patterns


def _choice(terms: Floats, codes: Ints) -> Floats:
    """(n, m): a multinomial regression among the carriers, where they are enough for one."""
    carriers = np.flatnonzero(codes)
    shares = np.bincount(codes[carriers])[1:] / len(carriers)
    if len(shares) == 1 or not 0 < terms.shape[1] * _ROWS_PER_PATTERN_TERM <= len(carriers):
        return np.broadcast_to(shares, (len(codes), len(shares)))
    from scipy.special import softmax

    own = terms[carriers]
    variances = np.ones((terms.shape[1], len(shares)))
    coefficients, logits = maximize_multinomial(own, codes[carriers] - 1, np.eye(len(shares)), variances)
    intercepts = logits[0] - own[0] @ coefficients
    return softmax(intercepts + terms @ coefficients, axis=1)
