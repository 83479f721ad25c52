"""The checks of a finished test. They give its warnings and notes, and never change its p-value."""

import numpy as np

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.layout import Covariates
from mscrt_core._data.study import Study
from mscrt_core._engine.chain import Chain
from mscrt_core._engine.dependence import serial_warnings
from mscrt_core._engine.misfit import Evidence, censoring_warnings, misfit_warnings
from mscrt_core._engine.scoring import CheckedScorer
from mscrt_core._engine.undeclared import undeclared_warnings
from mscrt_core._engine.unlabeled import unlabeled_warnings
from mscrt_core._registry import capabilities

_CALIBRATE = " calibrate (mscrt calibrate) measures the error on this table."


def check_model(
    study: Study, covariates: Covariates, chain: Chain, scorer: CheckedScorer, probes: Floats
) -> tuple[list[str], list[str]]:
    """Return warnings and notes. `probes` (copies, n, t) are spare copies of all rows, labelled or not."""
    # A goodness-of-fit test is itself the check of the model.
    if study.response is None or not chain.updates:
        return [], []
    found = capabilities.diagnose(chain.family, covariates, chain.updates)
    warnings, notes = (
        [each for each in found if not isinstance(each, Note)],
        [str(each) for each in found if isinstance(each, Note)],
    )
    layout, rows = covariates.layout, study.labelled
    if (structure := study.structure) is not None:
        # The checks below take the rows for independent. So are their departures from a cluster's level, and no others.
        if structure.kind != "clusters":
            return warnings, notes
        probes = np.where(structure.varies_within(covariates.target), probes, covariates.target)
    if rows < layout.rows:
        warnings += unlabeled_warnings(Evidence.of(layout, covariates.target, probes), rows)
    evidence, given = (
        Evidence.of(layout, covariates.target[:rows], probes[:, :rows]),
        covariates.given._take_rows(slice(rows)),
    )
    leftover = scorer.leftover
    left = study.response.matrix if leftover is None else leftover
    if structure is None:
        tested = {column.name for column in layout.target}
        dependent = list(
            undeclared_warnings(
                evidence, study.response, left, [each for each in study.labels if each.name not in tested]
            )
        )
    else:
        dependent = list(serial_warnings(evidence, structure, left))
    # Dependent rows also look like a misfit, whose remedy would not mend them.
    if not dependent and chain.validity != "model-free":
        misfits = misfit_warnings(evidence, layout, given, study.response, leftover, departs=bool(found))
        measurable = structure is None and study.response_kind not in ("multiclass", "multivariate")
        warnings += [misfit + _CALIBRATE * measurable for misfit in misfits]
    warnings += dependent
    if leftover is None:
        warnings += censoring_warnings(evidence, study.response)
    return warnings, notes
