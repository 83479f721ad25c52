"""One factor of the joint law: a column's regression on those that come before it."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.least_squares import whitening
from mscrt_plugins.imputation._laws import Law, Normal
from mscrt_plugins.imputation._terms import Term, Values, design_of


class Regression:
    """Of the `column` of `working` values (N, k) on some `terms`, in the first `rows` rows.

    `link` (rows, outputs) is that of the last `draw`, and `move` keeps it up with the imputations.
    """

    link: Floats

    def __init__(self, column: int, law: Law, terms: Sequence[Term], working: Floats, rows: int) -> None:
        self.column = column
        self.law = law
        self.terms = terms
        self.rows = rows
        self._working = working
        self._drawn: Floats | None = None
        self.parts: dict[int, list[tuple[Term, slice]]] = defaultdict(list)
        end = 1
        for term in terms:
            for each in term.columns:
                self.parts[each].append((term, slice(end, end + term.width)))
            end += term.width
        self._mixing = _orthogonalizing(design := self.design())
        self._design = design @ self._mixing
        self._used = working[:rows, list(self.parts)]

    def values(self, column: int) -> Floats:
        return self._working[: self.rows, column]

    def design(self) -> Floats:
        return design_of(self.terms, self.values, self.rows)

    def draw(self, rng: Generator) -> None:
        """Draw the parameters, given the completed table."""
        # Only the rows whose cells have been imputed anew need their terms again.
        used = self._working[: self.rows, list(self.parts)]
        at = np.flatnonzero((used != self._used).any(axis=1))
        self._design[at] = design_of(self.terms, lambda column: self._working[at, column], len(at)) @ self._mixing
        design = self._design
        self._used = used
        self._drawn = self.law.draw(design, self.values(self.column), self._drawn, rng)
        self._coefficients = self._mixing @ self._drawn
        self.link = design @ self._drawn

    def relink(self) -> None:
        """To be called once columns with no gaps have changed."""
        self.link = self.design() @ self._coefficients

    def part(self, taken: Sequence[bool], values: Values) -> Floats:
        """(rows,): what the `taken` terms would add to the first link, given other working `values`."""
        places = np.repeat([False, *taken], [1, *(term.width for term in self.terms)])
        return design_of(list(compress(self.terms, taken)), values, self.rows)[:, 1:] @ self._coefficients[places, 0]

    def slope(self, column: int) -> float | None:
        """That of a column which enters a Gaussian regression linearly. None for any other."""
        (term, place), *others = self.parts[column]
        linear = isinstance(self.law, Normal) and term.linear and not others
        return float(self._coefficients[place.start, 0]) if linear else None

    def log_likelihood(self, column: int, rows: Ints, candidates: Floats) -> Floats:
        """(r, K): that of each of the `rows`, were its cell of the `column` one of the `candidates` (r, K)."""
        outcome = self._working[rows, self.column, None]
        return self.law.log_density(self._moved(column, rows, candidates), outcome, rows)

    def move(self, column: int, rows: Ints, values: Floats) -> None:
        """To be called before these cells take their new `values` (r,)."""
        self.link[rows] = self._moved(column, rows, values[:, None])[:, 0]

    def _moved(self, column: int, rows: Ints, candidates: Floats) -> Floats:
        """The links (r, K, outputs)."""

        def now(other: int) -> Floats:
            return self._working[rows, other, None]

        def then(other: int) -> Floats:
            return candidates if other == column else now(other)

        link = self.link[rows, None]
        for term, place in self.parts[column]:
            link = link + (term(then) - term(now)).dot(self._coefficients[place])
        return link


def _orthogonalizing(design: Floats) -> Floats:
    """M (d, rank), for which the columns of design @ M are orthogonal with mean square 1, the intercept first."""
    means = design[:, 1:].mean(axis=0)
    centred = design[:, 1:] - means
    lengths = np.linalg.norm(centred, axis=0)
    lengths[lengths < 1e-9] = np.inf
    centred /= lengths
    slopes = whitening(centred.T @ centred) / lengths[:, None] * np.sqrt(len(design))
    return np.block([[np.ones((1, 1)), -means[None] @ slopes], [np.zeros((len(slopes), 1)), slopes]])
