"""A quick check of a column's logistic model. It never sees the response."""

import numpy as np
from attrs import frozen

from mscrt_core import Columns, Covariates, Note
from mscrt_core.arrays import Floats, Ints, span
from mscrt_plugins.mixed._logistic import fit, regress
from mscrt_plugins.mixed._terms import rival_terms


def check(covariates: Covariates, position: int, level: float) -> str | None:
    """Warn if the neighbours fix the column, and give a note if score tests at `level` find a missing term."""
    from scipy.special import softmax

    model, name = fit(covariates, position), covariates.layout.target[position].name
    if len(model.levels) == 1:
        return None
    terms = model.design.terms(covariates.target)
    chances = softmax(terms @ model.coefficients, axis=1)
    near = covariates.layout.neighbours[position]
    values = np.hstack([covariates.target[:, near.target], covariates.given.take(near.given).values])
    neighbours = Columns(values, covariates.layout.around(position))
    if np.mean(chances.argmax(axis=1) == model.codes) > 0.9 and _is_separated(model.codes, neighbours):
        return (
            f"A logistic model of its neighbours predicts {name!r} without error, so its copies cannot be "
            "trusted. Leave out any column that it was computed from."
        )
    pvalue, missing = _worst_omission(model.codes, chances, terms, neighbours)
    if pvalue >= level:
        return None
    return Note(f"The logistic model of {name!r} misses {missing} (p = {pvalue:.1g}).")


def _is_separated(codes: Ints, neighbours: Columns) -> bool:
    """Whether a linear rule gets every row right, with too many rows for that to be chance."""
    terms = span(neighbours.matrix)
    if len(codes) - np.bincount(codes).max() < 4 * terms.shape[1]:
        return False
    return np.array_equal((terms @ regress(terms, codes, prior_variance=1e6)).argmax(axis=1), codes)


def _worst_omission(codes: Ints, chances: Floats, terms: Floats, neighbours: Columns) -> tuple[float, str]:
    """The smallest p-value, after Bonferroni's correction, of a rival term for a common level."""
    from scipy.special import ndtr

    common = np.argsort(-np.bincount(codes), kind="stable")
    levels = common[: 1 if len(common) == 2 else 6]
    residuals = [_Residuals.of(codes == level, chances[:, level], terms) for level in levels]
    tests, largest, missing = 0, 0.0, ""
    for phrase, rivals in rival_terms(neighbours):
        scores = np.concatenate([each.scores(rivals) for each in residuals])
        tests += len(scores)
        if scores.max(initial=0) > largest:
            largest, missing = scores.max(), phrase
    return min(1.0, 2 * max(tests, 1) * ndtr(-largest)), missing


@frozen(eq=False)
class _Residuals:
    """One level's Pearson residuals (n,), their standard deviations, and a basis of the weighted terms."""

    pearson: Floats
    spread: Floats
    basis: Floats
    left_out: Floats

    @classmethod
    def of(cls, seen: Floats, chances: Floats, terms: Floats) -> "_Residuals":
        spread = np.sqrt(chances * (1 - chances)).clip(1e-4)
        pearson, basis = (seen - chances) / spread, np.linalg.qr(terms * spread[:, None])[0]
        # As if each row had been left out of the fit: with many terms, the plain residuals are too small.
        return cls(pearson, spread, basis, pearson / (1 - np.vecdot(basis, basis)).clip(0.1))

    def scores(self, rivals: Floats) -> Floats:
        """|z| of the score test for each of the `rivals` (n, k) that is not in the model already."""
        weighted = rivals * self.spread[:, None]
        fresh = weighted - self.basis @ (self.basis.T @ weighted)
        fresh = fresh[:, np.linalg.norm(fresh, axis=0) > 1e-5 * np.linalg.norm(weighted, axis=0)]
        # The larger of the model's and the observed variance: one surprising row is then no evidence.
        variance = np.maximum((fresh**2).sum(axis=0), self.left_out**2 @ fresh**2)
        return np.abs(self.pearson @ fresh) / np.sqrt(variance)
