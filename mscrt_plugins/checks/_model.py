"""The checks of a finished test. They see the target and the response together, but only once p is settled."""

from collections.abc import Iterator

from mscrt_core.arrays import Floats
from mscrt_core.engine import FinishedTest
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins.checks._declared import declared_warnings
from mscrt_plugins.checks._labels import find_labels
from mscrt_plugins.checks._misfit import censoring_warnings, misfit_warnings
from mscrt_plugins.checks._residuals import TargetResiduals
from mscrt_plugins.checks._undeclared import undeclared_warnings
from mscrt_plugins.checks._unlabeled import unlabeled_warnings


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
        dependent = list(undeclared_warnings(target, response, _before_trees(test, residuals), labels))
        # Dependent rows also look like a misfit, whose remedy would not mend them.
        if not dependent and test.result.validity != "model-free":
            measures = test.registry.advice("doubt")[:1] if response.kind not in ("multiclass", "multivariate") else []
            yield from (" ".join([misfit, *measures]) for misfit in misfit_warnings(test, target, response))
        yield from dependent
        if test.residuals is None:
            yield from censoring_warnings(target, response, test.registry)


def _before_trees(test: FinishedTest, residuals: Floats) -> Floats:
    """Trees that overfit a trending column also fit a series' own path, and so would hide it."""
    found = None if test.residuals is None else test.target.fit()
    return found.squares.residual * found.squares.roots if isinstance(found, Fit) and found.trees else residuals
