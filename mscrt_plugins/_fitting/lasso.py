"""Regression where columns outnumber rows: a few principal components, and a lasso on what they leave."""

import numpy as np
from attrs import frozen

from mscrt_core import Columns, Layout, Response, rank_bound
from mscrt_core.arrays import COLLINEAR, Floats, Ints, span, unit_length
from mscrt_plugins._fitting.keeping import kept_with_argument
from mscrt_plugins._fitting.scaling import leading_components, strongest, within_fences
from mscrt_plugins._fitting.working import rough_outcome

FEWEST_ROWS = 20
"""With fewer, nothing can be selected."""

# Exact copies are of use while they keep this share of the rows' degrees of freedom, and at least so many.
_LEAST_SHARE = 0.04
_LEAST_FREEDOM = 6
# So many of the columns that break the optimality conditions join the working set at once.
_JOINING = 40
# A column may exceed the penalty by this share, which is about what the descent's own tolerance leaves.
_SLACK = 0.01
_ROUNDS = 50
_SWEEPS = 100_000
# The penalty of a scaled lasso stops falling once the residual has this length, as the fit may be exact.
_LEAST_NOISE = 0.05
# The principal components number this many times the root of the rows: 5 in 50 rows, and 22 in 1,000.
_COMPONENTS_PER_ROOT = 0.7


def leaves_room(rows: int, terms: int) -> bool:
    """Whether so many `terms` can be fitted freely."""
    return rows - 1 - terms >= max(_LEAST_SHARE * rows, _LEAST_FREEDOM)


def is_high_dimensional(layout: Layout) -> bool:
    """Whether the given columns take nearly all the rows, and no graph says which matter.

    The many levels of a few factors are no case for a lasso.
    """
    wide = not leaves_room(layout.rows, rank_bound(layout.given)) and 2 * len(layout.given) > layout.rows
    return wide and not layout.has_graph and layout.rows >= FEWEST_ROWS


def lasso(terms: Floats, outcome: Floats, penalty: float, *, scaled: bool = False, barred: int | None = None) -> Ints:
    """The positions at which β is not 0, where it minimizes ‖outcome - terms β‖² / 2 + penalty ‖β‖₁.

    `terms` (n, d) and `outcome` (n,) are centred and of at most unit length. With `scaled`, the penalty is times the
    residual's length (Sun and Zhang 2012). The term at `barred` stays out. scikit-learn's coordinate descent runs on
    a working set, which grows until no other term would join: on thousands of terms that is ten times as fast.
    """
    from sklearn.linear_model import lasso_path

    active = np.empty(0, dtype=np.intp)
    coefficients = np.empty(0)
    residual = outcome
    used = np.inf
    for _ in range(_ROUNDS):
        wanted = penalty * (max(float(np.linalg.norm(residual)), _LEAST_NOISE) if scaled else 1.0)
        pulls = np.abs(residual @ terms) - (1 + _SLACK) * wanted
        pulls[active if barred is None else np.append(active, barred)] = 0
        joining = strongest(pulls, _JOINING)
        if not joining.size and (not active.size or wanted > (1 - _SLACK) * used):
            break
        working = np.append(active, joining)
        used = wanted
        own = np.asfortranarray(terms[:, working])
        found = lasso_path(
            own,
            np.ascontiguousarray(outcome),
            alphas=[used / len(outcome)],
            coef_init=np.pad(coefficients, (0, len(joining))),
            precompute=False,
            check_input=False,
            tol=_SLACK**2,
            max_iter=_SWEEPS,
        )[1][:, 0]
        active = working[found != 0]
        coefficients = found[found != 0]
        residual = outcome - own @ found
    return np.sort(active)


@frozen(eq=False)
class Factors:
    """The `terms` (n, d) of some columns at unit length, and a `basis` (n, k) of 1 and their principal components.

    `owners` (d,) are the terms' columns, and `left` (n, d) is what the basis leaves of the terms.
    """

    terms: Floats
    owners: Ints
    basis: Floats
    left: Floats

    @staticmethod
    @kept_with_argument
    def of(columns: Columns) -> "Factors":
        from scipy.linalg import eigh

        terms = unit_length(within_fences(columns.matrix))
        rows = columns.rows
        count = round(_COMPONENTS_PER_ROOT * np.sqrt(rows))
        strength, axes = eigh(terms @ terms.T, subset_by_index=(rows - count, rows - 1))
        basis = span(axes[:, strength > COLLINEAR])
        owners = np.repeat(np.arange(len(columns)), [column.width for column in columns])
        return Factors(terms, owners, basis, terms - basis @ (basis.T @ terms))

    def select(self, values: Floats, *, for_response: bool) -> Ints:
        """The terms that a scaled lasso takes for `values` (n,) beside the basis.

        For a target the penalty is √(2 log d / n), and terms that the basis mostly holds are the harder to take.
        A term that is taken for the response by chance holds part of the target's own effect. So there the terms are
        rescaled, and the penalty is 1.1 Φ⁻¹(1 - γ / 2d) / √n with γ = 0.1 / log n (Belloni, Chen, Chernozhukov and
        Hansen 2012).
        """
        from scipy.special import ndtri

        rows, width = self.terms.shape
        outcome = values - self.basis @ (self.basis.T @ values)
        if np.linalg.norm(outcome) <= COLLINEAR * np.linalg.norm(values):
            return self.owners[:0]
        if not for_response:
            return lasso(self.left, unit_length(outcome), np.sqrt(2 * np.log(width + 1) / rows), scaled=True)
        lengths = np.linalg.norm(self.left, axis=0).clip(np.sqrt(COLLINEAR))
        penalty = -1.1 * ndtri(0.1 / np.log(rows) / (2 * width)) / np.sqrt(rows)
        return lasso(self.left / lengths, unit_length(outcome), penalty, scaled=True)


def followed_columns(given: Columns, response: Response) -> Ints:
    """The given columns that a lasso takes for the response, beside their principal components."""
    factors = Factors.of(given)
    taken = [factors.select(outcome, for_response=True) for outcome in leading_components(rough_outcome(response)).T]
    return np.unique(factors.owners[np.concatenate([factors.owners[:0], *taken])])


def condensed(given: Columns, response: Response) -> Columns:
    """What stands for more given columns than the rows can fit: their principal components, and `followed_columns`."""
    return Columns(np.hstack([Factors.of(given).basis[:, 1:], given.take(followed_columns(given, response)).matrix]))
