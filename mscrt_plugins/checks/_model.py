"""The checks of a finished test. They see the target and the response together, but only once p is settled."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from mscrt_core import Column, Response, one_hot
from mscrt_core.arrays import span
from mscrt_core.engine import FinishedTest
from mscrt_plugins._fitting.terms import curved_terms
from mscrt_plugins.checks._declared import declared_warnings
from mscrt_plugins.checks._labels import Label, find_labels
from mscrt_plugins.checks._misfit import censoring_warnings, misfit_warnings
from mscrt_plugins.checks._residuals import TargetResiduals
from mscrt_plugins.checks._undeclared import undeclared_warnings
from mscrt_plugins.checks._unlabeled import unlabeled_warnings

# The coarse fit has one curved term for so many rows. Beyond the second number, a few more terms hide no dependence.
_ROWS_PER_TERM, _MOST_ROWS_PER_FOLLOWED = 8, 1000


class ModelCheck:
    """Confounding that the copies miss, unequal variances, censoring, and rows that depend on each other."""

    def check_test(self, test: FinishedTest) -> Iterator[str]:
        study, covariates, spare = test.study, test.target.covariates, test.target.spare
        # The periods of one subject are neither independent nor a cluster, and their statistic allows for that.
        if (response := study.response) is None or response.subjects is not None:
            return
        if study.structure is not None:
            yield from declared_warnings(test, study.structure, response)
            return
        if not test.suspect:
            return
        layout, rows = covariates.layout, study.labelled
        if rows < layout.rows:
            yield from unlabeled_warnings(TargetResiduals.of(layout, covariates.target, spare), rows)
        target = TargetResiduals.of(layout, covariates.target[:rows], spare[:, :rows])
        residuals = response.matrix if test.residuals is None else test.residuals
        labels = [label for label in find_labels(study) if label.name not in test.result.target]
        dependent = list(_hidden_by_the_fit(test, response, labels))
        dependent = dependent or list(undeclared_warnings(target, response, residuals, labels))
        # Dependent rows also look like a misfit, whose remedy would not mend them.
        if not dependent and test.result.validity != "model-free":
            measures = test.registry.advice("doubt")[:1] if response.kind not in ("multiclass", "multivariate") else []
            yield from (" ".join([misfit, *measures]) for misfit in misfit_warnings(test, target, response))
        yield from dependent
        if test.residuals is None:
            yield from censoring_warnings(target, response, test.registry)


def _hidden_by_the_fit(test: FinishedTest, response: Response, labels: list[Label]) -> Iterator[str]:
    """A fine curve of a column of codes, or of one with a trend, takes out much of what rows share, and hides the rest.

    So where the copies hold terms that the response follows, the rows are first judged beyond a coarse fit.
    """
    covariates, rows = test.target.covariates, test.study.labelled
    # What the table has been warned of, such as a code for missing values, also sets groups of rows apart.
    if test.study.warnings or test.result.validity == "model-free" or 2 * len(covariates.given) >= rows:
        return
    if covariates.followed_terms().shape[1] * _MOST_ROWS_PER_FOLLOWED < rows:
        return
    given = test.study.labelled_table.take([column.position for column in covariates.layout.given])
    curved = (terms for _, terms in curved_terms(given, rows // _ROWS_PER_TERM, local=False))
    basis = span(np.hstack([given.matrix, *curved]))
    observed = one_hot(test.target.observed, covariates.layout.target)
    fitted = basis @ (basis.T @ observed)
    layout = evolve(
        covariates.layout,
        target=tuple(Column(each.name) for each in covariates.layout.target for _ in range(each.width)),
    )
    target = TargetResiduals.of(layout, observed, fitted[None])
    yield from undeclared_warnings(target, response, response.matrix - basis @ (basis.T @ response.matrix), labels)
