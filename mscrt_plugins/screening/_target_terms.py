"""Terms that predict the targets of a screen. They are always included in each response's fit.

Under the null the response's distribution given the other columns does not depend on the targets, so that does no harm.
A term that is too weak to be found in the response would still confound the test if it is strong in a target.
"""

import numpy as np
from attrs import frozen

from mscrt_core import Columns
from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares, evidence
from mscrt_plugins._fitting.scaling import leading_components, standardized, within_fences
from mscrt_plugins._fitting.search import CLEAR, level_beside_another_fit, search

# A term counts if one in so many of the targets follows it.
_TARGETS_PER_TERM = 4
_LEAST_LEVEL = 1e-40
_FEW_VALUES = 4
_ROWS_SEEN = 2000
# A residual's size is cut off at so many standard deviations, so that no rare target sets the common spread.
_REACH = 3.0
# A smaller spread of those sizes changes no score's variance by much, however clear it is.
_LEAST_SPREAD = 0.05


@frozen(eq=False)
class TargetTerms:
    """The `terms` (n, k) of the targets' means beyond the linear ones, and their fitted variance (n, 0 or 1)."""

    terms: Floats
    spread: Floats

    @classmethod
    def nothing(cls, rows: int) -> "TargetTerms":
        return cls(np.empty((rows, 0)), np.empty((rows, 0)))

    @classmethod
    def by(cls, given: Columns, targets: Floats) -> "TargetTerms":
        """By the `targets` (t, n), alone or together. They may have gaps.

        A term matters only if it is strong in a target, as in `level_beside_another_fit`. Taken together they add up
        its evidence, so the bar rises with their number.
        """
        dictionary = Dictionary.of(given)
        (count, rows) = targets.shape
        means = np.nansum(targets, axis=1) / np.maximum(np.count_nonzero(~np.isnan(targets), axis=1), 1)
        values = standardized(within_fences(np.where(np.isnan(targets.T), means, targets.T)))
        values -= dictionary.design @ (dictionary.design.T @ values) / rows
        start = LeastSquares.of(leading_components(values.round(9)))
        if not start.outcome.size:
            return cls.nothing(rows)
        level = np.clip(level_beside_another_fit(rows) ** (count / _TARGETS_PER_TERM), _LEAST_LEVEL, CLEAR)
        found = search(dictionary, start.adding(dictionary.linear), level)
        values -= found.fit.basis @ (found.fit.basis.T @ values)
        sizes = np.minimum(np.abs(standardized(values)), _REACH).mean(axis=1, keepdims=True)
        start = LeastSquares.of(sizes)
        fit = start.adding(dictionary.linear).adding(found.terms)
        # The variance of a discrete target follows its mean, whose terms are known.
        if len(np.unique(targets[:, :: 1 + rows // _ROWS_SEEN])) > _FEW_VALUES:
            fit = search(dictionary, fit, level, index=False).fit
        width = start.freedom - fit.freedom
        clear = evidence(start.deviance(start.squares - fit.squares, width), width) > -np.log(level)
        variances = np.square(sizes.mean() + fit.fitted)
        return cls(found.terms, variances if clear and fit.fitted.std() > _LEAST_SPREAD else variances[:, :0])
