"""The checks of a finished test. They see the target and the response together, but only once p is settled."""

from collections.abc import Iterator

from attrs import evolve

from mscrt_core import Columns, Response
from mscrt_core.arrays import span
from mscrt_core.engine import Doubt, FinishedTest, Repair
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.working import rough_outcome
from mscrt_plugins.checks._declared import declared_findings
from mscrt_plugins.checks._heaps import heap_repairs
from mscrt_plugins.checks._labels import find_labels, measured_columns
from mscrt_plugins.checks._misfit import censoring_warnings, misfit_findings, nearest
from mscrt_plugins.checks._pairs import Pairs
from mscrt_plugins.checks._repeats import repeat_repairs
from mscrt_plugins.checks._residuals import TargetResiduals
from mscrt_plugins.checks._undeclared import is_hidden, undeclared_repairs
from mscrt_plugins.checks._unlabeled import unlabeled_repairs
from mscrt_plugins.checks._wild import wild_repairs

_MOST_GIVEN = 24


class ModelCheck:
    """Filled gaps, confounding that the copies miss, unequal variances, censoring, and dependent rows."""

    def check_test(self, test: FinishedTest) -> Iterator[str | Repair]:
        study = test.study
        if (response := study.response) is None:
            return
        if test.suspect:
            yield from wild_repairs(test)
            yield from heap_repairs(test, response)
        # The periods of one subject are neither independent nor a cluster, and their statistic allows for that.
        if response.subjects is not None:
            return
        if study.structure is not None:
            yield from declared_findings(test, study.structure, response)
        elif test.suspect:
            yield from _independent_findings(test, response)


def _independent_findings(test: FinishedTest, response: Response) -> Iterator[str | Repair]:
    study = test.study
    covariates = test.target.covariates
    spare = test.target.spare
    layout = covariates.layout
    rows = study.labelled
    if rows < layout.rows:
        yield from unlabeled_repairs(TargetResiduals.of(layout, covariates.target, spare), rows)
    target = TargetResiduals.of(layout, covariates.target[:rows], spare[:, :rows])
    dependent = [] if study.independent else list(repeat_repairs(test, response) or _undeclared(test, target, response))
    # Dependent rows also look like a misfit, whose remedy would not mend them.
    if not dependent and test.result.validity != "model-free":
        measures = test.registry.advice("doubt")[:1] if response.kind not in ("multiclass", "multivariate") else []
        for each in misfit_findings(test, target, response):
            if isinstance(each, Repair):
                yield evolve(each, declare=" ".join([each.declare, *measures]))
            else:
                yield Doubt(" ".join([each, *measures]))
    yield from dependent
    if test.residuals is None:
        yield from censoring_warnings(target, response, test.registry)


def _undeclared(test: FinishedTest, target: TargetResiduals, response: Response) -> Iterator[Repair]:
    residuals = response.matrix if test.residuals is None else test.residuals
    if test.residuals is not None and isinstance(found := test.target.fit(), Fit) and not found.searched:
        # Trees that overfit a trending column also fit a series' own path, and so would hide it. So would the noise in
        # the mean of a few copies, where the target and the response go closely together.
        squares = found.squares
        residuals = squares.residual * squares.roots if found.trees else residuals
        target = evolve(target, observed=squares.left(target.values).T / squares.roots)
    labels = [label for label in find_labels(test.study) if label.name not in test.result.target]
    if not (pairs := Pairs.of(target, response, residuals, len(labels))):
        return
    linear = None
    if any(map(is_hidden, labels)):
        given = test.target.covariates.given
        given = nearest(Columns(given.values[: len(residuals)], given.columns), response, _MOST_GIVEN)
        basis = span(given.matrix[:, : len(residuals) // 2])
        own, theirs = (each - basis @ (basis.T @ each) for each in (target.values, rough_outcome(response)))
        linear = Pairs.of(evolve(target, observed=own), response, theirs, len(labels))
    yield from undeclared_repairs(pairs, linear or pairs, labels, measured_columns(test.study, labels))
